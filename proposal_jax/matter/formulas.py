"""Elements and chemical formulas, read with the periodictable package. It is imported when first needed."""

import re
import reprlib
from typing import Any

from proposal_jax.errors import InputError
from proposal_jax.matter.notation import standard_form

HEAVIEST = 100
_LONGEST, _DEEPEST = 200, 4  # characters, and pairs of brackets within one another
_REMEDY = "give a formula such as SiO2 or CaMg(CO3)2"


def element(symbol: str) -> tuple[int, float] | None:
    """Z and the atomic mass for a symbol such as "Si" or "si". None for any other text, as for "CO"."""
    import periodictable

    text = symbol.strip()
    known = {str(atom): atom for atom in (*periodictable.elements, periodictable.D, periodictable.T)}
    atom = known.get(text.capitalize() if text.islower() else text)
    return (atom.number, atom.mass) if atom is not None and 1 <= atom.number <= HEAVIEST else None


def parse_formula(field: str, text: str) -> list[tuple[str, float, int, float]]:
    """The name, the number, Z and the atomic mass of each kind of atom. An isotope is written as in "Li[6]F"."""
    import periodictable

    shown = f"{field} is {reprlib.repr(text)}"
    if not 0 < len(text.strip()) <= _LONGEST:
        raise InputError(f"{shown}; {_REMEDY}, of 1 to {_LONGEST} characters.")
    plain = standard_form(shown, text)
    if _depth(plain) > _DEEPEST:
        raise InputError(f"{shown}; {_REMEDY}, with at most {_DEEPEST} brackets within one another.")
    if sign := re.search(r"[^A-Za-z0-9.+ ()\[\]]", plain):
        remedy = f"{_REMEDY}, an isotope as in He[3], or a mixture by its mass fractions"
        raise InputError(f"{shown}, where {sign[0]!r} has no meaning; {remedy}.")
    if re.search(r"(?<![0-9.])0(?![.])", plain):
        raise InputError(f"{shown}, with a zero where no number can start; for oxygen, write the letter O.")
    try:
        atoms: dict[Any, float] = periodictable.formula(plain).atoms
    except Exception as error:  # Its parser raises errors of many kinds.
        cause = f" ({error})" if str(error).startswith("unknown element") else ""
        raise InputError(f"{shown}{cause}; {_REMEDY}, and mind the letter case.") from None
    if not atoms or not all(1 <= atom.number <= HEAVIEST for atom in atoms):
        raise InputError(f"{shown}; {_REMEDY}, of elements with Z from 1 to {HEAVIEST}.")
    return [(str(atom), count, atom.number, atom.mass) for atom, count in atoms.items()]


def _depth(text: str) -> int:
    level = deepest = 0
    for character in text:
        level += (character == "(") - (character == ")")
        deepest = max(deepest, level)
    return deepest
