"""The ways in which people write a formula, brought into the one form that the periodictable package reads.

That package takes every full stop for a decimal point and every capital for an element. So a hydrate, a dopant, an
isotope or a symbol in capitals would become another material. What is clear is rewritten, and the rest is refused.
"""

import re

from proposal_jax.errors import InputError, warn_caller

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
#: A number of atoms that may be a number, the letter O, and perhaps another number, as in H20 and Al203.
_ZERO_FOR_O = re.compile(rf"({_SYMBOL})([2-9]|[1-9][1-9])0([2-9]|[1-9]\d)?(?![\d.])")
#: Those of the usual oxides of one element.
_OXIDE = re.compile(rf"(?!C20$|He|Ne|Ar|O\d)({_SYMBOL})(20[2-7]?|30[248]|40(?:6|7|10)|6011)")
_MIXTURE = "give mass fractions, as in {'Ar': 0.7, 'CO2': 0.3} or --medium Ar=0.7,CO2=0.3"


def standard_form(shown: str, text: str) -> str:
    """`text` with a + between the parts of a compound, and round brackets for its groups.

    Errors start with `shown`.
    """
    plain = re.sub(r"\[(?!\d+\])(.*?)\](?!\])", r"(\1)", text.strip().translate(_SIGNS))
    plain = _with_parts(shown, plain)
    checks = _check_brackets, _check_signs, _check_charges, _check_zeros, _check_isotopes, _check_capitals, _check_ells
    for check in checks:
        if problem := check(plain):
            raise InputError(f"{shown}, {problem}.")
    for part in plain.split("+"):
        if found := _doubtful_zero(part):
            warn_caller(
                f"{shown}, where {found[0]} is read as that many atoms; for oxygen, write the letter O as in "
                f"{found[1]}{found[2]}O{found[3] or ''}, or confirm the number as {found[0]}.0."
            )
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


def _check_signs(text: str) -> str | None:
    """Isotopes, dopants, minerals and mixtures have notations of their own, which are no formulas."""
    if found := re.fullmatch(rf"({_SYMBOL})-(\d+)|(\d+)-({_SYMBOL})|\^(\d+)({_SYMBOL})", text):
        symbol, number = sorted(filter(None, found.groups()), key=str.isdigit)
        return f"which names an isotope; write {symbol}[{number}]"
    if found := re.fullmatch(rf"({_SYMBOL}\w*[A-Z\d]\w*) ?: ?({_SYMBOL})(?:\d?\+)?", text):
        remedy = f"write {found[1]}, or add its atoms as in {found[1]}{found[2]}0.001"
        return f"where {found[2]} is a dopant of unknown amount; {remedy}"
    if found := re.search(rf"\({_SYMBOL}(?:, ?{_SYMBOL})+\)", text):
        return f"where {found[0]} leaves the shares open; give each its atoms, as in Mg1.8Fe0.2SiO4, or {_MIXTURE}"
    if re.search(r"\d,\d", text):
        return "with a comma in a number; write a decimal point, as in Mg1.8Fe0.2SiO4"
    if re.search(r"%|[\w)] ?[/:,;-] ?[\d.]* ?[A-Z]", text):
        return f"which reads like a mixture; {_MIXTURE}. For gases by volume, write a formula such as Ar0.7(CO2)0.3"
    return None


def _check_zeros(text: str) -> str | None:
    """A zero for the letter O makes a pure element of an oxide, and hydrogen of water."""
    if found := _OXIDE.fullmatch(text):
        remedy = f"for oxygen, write the letter O as in {found[1]}{found[2].replace('0', 'O', 1)}"
        isotope = f"; for the isotope, write {found[1]}[{found[2]}]" * bool(_check_isotopes(text))
        return f"with a zero that would make it a pure element; {remedy}{isotope}"
    found = re.search(rf"[.+] ?{_NUMBER}? ?([HD])20(?![\d.])", text)
    if found and (found[0][0] == "+" or len(re.findall(_SYMBOL, text[: found.start()])) > 1):
        return f"with a zero in its water; for oxygen, write the letter O as in {found[1]}2O"
    return None


def _doubtful_zero(compound: str) -> re.Match[str] | None:
    """As in MgAl204. Alloys such as Ni80Cr20, fullerenes and the hydrogen that carbon can bind are not doubtful."""
    atoms = [(symbol, float(count or 1)) for symbol, count in re.findall(rf"({_SYMBOL})({_NUMBER})?", compound)]
    symbols, total = {symbol for symbol, _ in atoms}, sum(count for _, count in atoms)
    if "O" in symbols or total in (100, 1000):
        return None
    for found in _ZERO_FOR_O.finditer(compound):
        count = float(found[0].removeprefix(found[1]))
        is_organic = "C" in symbols and (found[1] == "C" or count <= 2 * (total - count) + 2)
        is_alone_large = sum(x >= 10 for _, x in atoms) == 1
        if len(atoms) == 1:
            if _OXIDE.fullmatch(found[0]):
                return found
        elif not is_organic and (found[3] or is_alone_large):
            return found
    return None


def _check_ells(text: str) -> str | None:
    """A capital I and a small l look alike."""
    if text != "CI4" and (found := re.search(r"([ACT])I(?![a-z])", text)):
        meant = re.sub(r"([ACT])I(?![a-z])", r"\1l", text)
        both = f", or write {found[1]}1I for iodine" * (found[1] != "A")
        return f"where {found[0]} has a capital I; write {meant} with a small L{both}"
    if found := re.search(r"(Li|Na|Rb|Cs|Sr|Ag|Hg|Pb)l(?![a-z])", text):
        return f"where {found[0]} has a small L; for iodine, write {found[1]}I with a capital i"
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
