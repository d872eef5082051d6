"""The ways in which people write a formula, brought into the one form that the periodictable package reads.

That package takes every full stop for a decimal point and every capital for an element. So a hydrate, a dopant, an
isotope or a symbol in capitals would become another material. What is clear is rewritten, and the rest is refused.
"""

import re

from proposal_jax.errors import InputError

_SIGNS = str.maketrans("₀₁₂₃₄₅₆₇₈₉·•∙⋅*", "0123456789+++++")
_SYMBOL = r"[A-Z][a-z]?"
_NUMBER = r"(?:\d+(?:\.\d+)?)"
#: A full stop before water of crystallization, but not the point of a share such as 0.5.
_HYDRATE = re.compile(rf"(?<!\D0)\.(?= ?{_NUMBER}? ?(?:[HD]2O|\([HD]2O\))\d*(?:$|[.+ ]))")
_ADDUCT = re.compile(r"\d+ ?(?:NH3|HCl|HF|CO2|H2O)(?![a-z])")
_NON_METALS = {"H", "D", "T", "B", "C", "N", "O", "F", "P", "S", "Cl", "As", "Se", "Br", "Te", "I", "Si"}
#: Trade names and abbreviations that happen to spell a row of elements.
_ABBREVIATION = re.compile(
    r"PV(?:C|T|B|DF|DC)|P[PSCI]|PP[OS]|POPOP|HIPS|PCB|SS\d*|BC\d{3}|[PC]WO|[YB]SO|BBO|KDP|ITO|YBCO"
)
#: Pairs of these letters, such as the CO and PO of CH3COOH and H3PO4, are two elements within a formula.
_ORGANIC = set("CHONSPFD")
#: At its start they are a metal in capitals, as in CSF and HFO2, except in these molecules.
_MOLECULE = re.compile(r"(?:CO|HO|PO|OS|CF)(?!\d*O\d*$).+|CO|HOO|HF|CS2|CD[2-4].*|ND[34].*|SCN")


def standard_form(shown: str, text: str) -> str:
    """`text` with a + between the parts of a compound, and round brackets for its groups.

    Errors start with `shown`.
    """
    plain = re.sub(r"\[(?!\d+\])(.*?)\](?!\])", r"(\1)", text.strip().translate(_SIGNS))
    plain = _with_parts(shown, plain)
    for check in (_check_brackets, _check_charges, _check_isotopes, _check_capitals):
        if problem := check(plain):
            raise InputError(f"{shown}, {problem}.")
    return plain


def _with_parts(shown: str, text: str) -> str:
    """A full stop either joins two compounds, as in CuSO4.5H2O, or is a decimal point, as in Lu1.8Y0.2SiO5."""
    text = re.sub(r"(?<=[\w)]) ?\. ?(?=[A-Z(])", "+", text)
    for stop in _HYDRATE.finditer(text):
        if len(re.findall(_SYMBOL, text[: stop.start()].rpartition("+")[2])) > 1:  # Only a compound holds water.
            text = f"{text[: stop.start()]}+{text[stop.start() + 1 :]}"
    if re.search(r"[A-Za-z)]0\.", text):  # Its writer uses decimal points.
        return text
    for stop in re.finditer(r"\.(?=\d+ ?[A-Z(])", text):
        before, after = text[: stop.start()].rpartition("+")[2], text[stop.end() :]
        repeats = set(re.findall(_SYMBOL, before)) & set(re.findall(_SYMBOL, after.partition("+")[0]))
        if re.search("[A-Z]", before) and (repeats or _ADDUCT.match(after)):
            raise InputError(
                f"{shown}, whose full stop may be a decimal point or join two compounds; write "
                f"{text[: stop.start()]}+{after} for a sum, or give the atoms by symbol, as in {{'Si': 1, 'O': 1.5}}."
            )
    return text


def _check_brackets(text: str) -> str | None:
    if found := re.search(r"\((?:I{1,3}|IV|VI{1,3})\)", text):
        return f"where {found[0]} is an oxidation state and no atom; write the formula without it"
    if found := re.search(rf"(?<=[\w) ])\(({_SYMBOL})(?:\d?\+)?\)(?![\d.])", text):
        host = (text[: found.start()] + text[found.end() :]).strip()
        remedy = f"write {host}, or add its atoms as in {host}{found[1]}0.001"
        return f"where {found[0]} is a dopant of unknown amount; {remedy}"
    return None


def _check_charges(text: str) -> str | None:
    for found in re.finditer(rf"({_SYMBOL})[2-6]\+", text):
        if found[1] not in _NON_METALS:
            return f"where {found[0]} reads like the charge of an ion; write the numbers of atoms alone"
    return None


def _check_isotopes(text: str) -> str | None:
    """A mass number, as in 6LiF or U235, would count as a number of atoms."""
    import periodictable

    leading, alone = re.match(rf"(\d+) ?({_SYMBOL})(.*)", text), re.fullmatch(rf"({_SYMBOL})(\d+)", text)
    if leading and not (leading[2] == "H" and "+" in text):
        number, symbol, rest = leading.groups()
    elif alone and text not in ("H1", "H2"):
        (symbol, number), rest = alone.groups(), ""
    else:
        return None
    if int(number) in getattr(getattr(periodictable, symbol, None), "isotopes", ()):
        return f"where {number} would count atoms; for the isotope, write {symbol}[{number}]{rest}"
    return None


def _check_capitals(text: str) -> str | None:
    """A formula without a small letter may come from somebody who writes SIO2 for SiO2."""
    import periodictable

    if not text.isupper():
        return None
    if _ABBREVIATION.fullmatch(text):
        return "which is a trade name or an abbreviation; give the chemical formula, such as C2H3Cl for PVC"
    symbols = {atom.symbol.upper() for atom in periodictable.elements if 1 <= atom.number <= 100}
    for found in re.finditer("(?=([A-Z]{2}))", text):
        pair, place = found[1], found.start()
        is_usual = set(pair) <= _ORGANIC and (place > 0 or _MOLECULE.fullmatch(text))
        if pair in symbols and not is_usual and all(letter in symbols | {"D", "T"} for letter in pair):
            return (
                f"where {pair} may be one element or two; mind the letter case and write {pair.capitalize()}, or "
                f"write {pair[0]}1{pair[1]} for both"
            )
    return None
