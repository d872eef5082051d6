"""The components of a medium from a formula, from numbers of atoms, or from shares of the mass."""

import reprlib
from collections.abc import Mapping, Sequence
from typing import Any

from proposal_jax.errors import InputError, check_number
from proposal_jax.matter.components import ELEMENTS, Component
from proposal_jax.matter.formulas import element, parse_formula
from proposal_jax.matter.materials import DEFINITIONS, ByMass, built_in_name
from proposal_jax.numerics.arrays import Real

Composition = str | Sequence[Component] | Mapping[Any, Real]
#: Each component, with the excitation energy of the medium that it came from if that is known.
Parts = list[tuple[Component, float | None]]

MOST_COMPONENTS = 100
_SLACK = 0.01 + 1e-12  # by which mass fractions may miss their sum, with room for the rounding of that sum


def parts_of(name: str, composition: Composition) -> Parts:
    """The components of the medium `name`. In a mixture, one element may occur several times."""
    field = f"components of {name}"
    if isinstance(composition, ByMass):
        return _mixed(f"mass_fractions of {name}", composition)
    if isinstance(composition, str):
        composition = _of_formula(field, composition)
    elif isinstance(composition, Mapping):
        composition = [Component(symbol, atoms) for symbol, atoms in composition.items()]
    listed = isinstance(composition, Sequence) and all(isinstance(part, Component) for part in composition)
    if not listed or not 1 <= len(composition) <= MOST_COMPONENTS:
        remedy = f"give 1 to {MOST_COMPONENTS}, as in 'SiO2' or {{'Fe': 1}}"
        raise InputError(f"{field} is {reprlib.repr(composition)}; {remedy}.")
    return [(component, None) for component in composition]


def merged(components: Sequence[Component]) -> list[Component]:
    """With one entry for each nucleus."""
    atoms: dict[tuple[str, float, float], float] = {}
    for part in components:
        atoms[part.name, part.z, part.a] = atoms.get((part.name, part.z, part.a), 0.0) + part.atoms
    return [Component(name, count, z=z, a=a) for (name, z, a), count in atoms.items()]


def _of_formula(field: str, text: str) -> list[Component]:
    return [
        Component(name, atoms) if name in ELEMENTS else Component(name, atoms, z=z, a=a)
        for name, atoms, z, a in parse_formula(field, text)
    ]


def _mixed(field: str, fractions: ByMass) -> Parts:
    shares = [check_number(f"{field} ({getattr(key, 'name', key)})", x, at_least=0) for key, x in fractions.items()]
    total = sum(shares)
    if not any(abs(total / whole - 1) <= _SLACK for whole in (1, 100)):
        raise InputError(f"{field} add up to {total:g}; give shares that add up to 1, or to 100 per cent.")
    per_gram = []
    for key, share in zip(fractions, shares, strict=True):
        parts = _ingredient(field, key)
        moles = share / sum(part.atoms * part.a for part, _ in parts)
        per_gram += [(part, moles * part.atoms, known) for part, known in parts if share > 0]
    atoms = sum(moles for _, moles, _ in per_gram)
    return [(Component(part.name, moles / atoms, z=part.z, a=part.a), known) for part, moles, known in per_gram]


def _ingredient(field: str, key: Any) -> Parts:
    """An element, a formula, a nucleus, or a medium or its name."""
    if isinstance(key, Component):
        return [(key, None)]
    if hasattr(key, "components") and not key.is_vacuum:
        return [(part, key.excitation_energy) for part in key.components]
    if not isinstance(key, str):
        shown = reprlib.repr(getattr(key, "name", key))
        raise InputError(f"{field} holds {shown}; give elements, formulas or media with matter.")
    if name := built_in_name(key):
        composition, _, excitation_energy, _ = DEFINITIONS[name]
        return [(part, excitation_energy) for part, _ in parts_of(name, composition)]
    if element(key):
        return [(Component(key.strip().capitalize()), None)]
    return [(part, None) for part in _of_formula(f"{field} has a part that", key)]
