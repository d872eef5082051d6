"""The medium that --medium and its companions describe."""

import argparse
import re
from typing import Any

from proposal_jax.errors import InputError
from proposal_jax.matter import Medium, get_medium
from proposal_jax.matter.formulas import parse_formula
from proposal_jax.matter.materials import LIQUID_ELEMENTS, SOLID_ELEMENTS


def chosen_medium(options: argparse.Namespace) -> Medium:
    """A built-in medium, a formula such as SiO2, or mass fractions such as rock=0.9,water=0.1."""
    text, density, state = options.medium, options.density, options.at_density
    if density is not None and state is not None:
        raise InputError(f"--density is {density:g} and --at-density is {state:g}; give one of them.")
    excitation_energy = options.excitation_energy
    is_element = (density, state) != (None, None) and text.strip() in SOLID_ELEMENTS  # then it is a formula
    if "=" not in text and not is_element and (medium := _built_in(text)) is not None:
        medium = medium if state is None else medium.at_density(state)
        return medium if excitation_energy is None else medium.with_excitation_energy(excitation_energy)
    if density is None and state is None:
        liquid = f", or give {LIQUID_ELEMENTS[text]}" if text in LIQUID_ELEMENTS else ""
        raise InputError(f"--medium is {text[:100]!r}, whose density is not known; add --density, in g/cm³{liquid}.")
    build: Any = Medium.from_mass_fractions if "=" in text else Medium
    return build(
        text, _fractions(text) if "=" in text else text, density if state is None else state, excitation_energy
    )


def _built_in(text: str) -> Medium | None:
    """None for a formula. What is neither is refused as what it looks like."""
    try:
        return get_medium(text)
    except InputError as unknown:
        try:
            parse_formula("--medium", text)
        except InputError:
            if re.search(r"[a-z]{3}|^[a-z]*$", text):
                raise InputError(f"{unknown} Or give a formula, such as SiO2.") from None
            raise
    return None


def _fractions(text: str) -> dict[str, float]:
    fractions: dict[str, float] = {}
    for entry in text.split(","):
        part, _, share = (piece.strip() for piece in entry.partition("="))
        if part in fractions:
            raise InputError(f"--medium has {part[:100]!r} twice; keep one.")
        try:
            fractions[part] = float(share.removesuffix("%"))
        except ValueError:
            remedy = "give mass fractions with a point for decimals, as in SiO2=0.9,water=0.1"
            raise InputError(f"--medium has the entry {entry[:100]!r}; {remedy}.") from None
    return fractions
