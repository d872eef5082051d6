"""The types of particles and of interactions."""

import dataclasses
from typing import Any

import numpy as np

from proposal_jax import matter
from proposal_jax.compat.facade import Facade, enumeration, forward
from proposal_jax.errors import InputError
from proposal_jax.matter.constants import ELECTRON_MASS, KAON_MASS
from proposal_jax.matter.particles import HADRONIC_SHOWER
from proposal_jax.processes import Kind

PARTICLES = matter.PARTICLES | {"K0": dataclasses.replace(matter.PARTICLES["K0"], mass=KAON_MASS)}  # as in PROPOSAL


Particle_Type = enumeration(
    "Particle_Type",
    {"None": 0, "Hadron": HADRONIC_SHOWER}
    | {name.replace("Stau", "STau"): particle.pdg for name, particle in PARTICLES.items()},
    __name__,
)
Interaction_Type = enumeration(
    "Interaction_Type",
    "particle brems ioniz epair photonuclear mupair hadrons continuousenergyloss weakint compton decay annihilation "
    "photopair photoproduction photomupair photoeffect",
    __name__,
    start=1_000_000_001,
)

_RENAMED = {Kind.PHOTO: "photonuclear", Kind.WEAK: "weakint"}
#: The `Interaction_Type` of each native `Kind` that PROPOSAL has.
TYPE_OF_KIND: dict[Kind, Any] = {
    kind: Interaction_Type[_RENAMED.get(kind, kind.key)]
    for kind in Kind
    if _RENAMED.get(kind, kind.key) in Interaction_Type.__members__
}
KIND_OF_TYPE = {code: kind for kind, code in TYPE_OF_KIND.items()}


def kind_of(code: Any) -> Kind:
    """The native `Kind` of an `Interaction_Type`."""
    if not isinstance(code, int | np.integer) or code not in KIND_OF_TYPE:
        raise InputError(f"type is {code!r}; give the Interaction_Type of a stochastic loss.")
    return KIND_OF_TYPE[code]


class BaseParticleDef(Facade):
    """A `ParticleDef` without its decay table, which is all that states and decay channels need of one."""

    __slots__ = ("low", "native")
    _native_way = "pj.ParticleDef"
    _public_name = "ParticleDef"
    native: matter.ParticleDef
    low: float

    def __init__(self, native: matter.ParticleDef) -> None:
        self.native, self.low = native, 2 * ELECTRON_MASS if native.name == "Gamma" else native.mass

    name, mass, charge, lifetime = forward("name"), forward("mass"), forward("charge"), forward("lifetime")
    particle_type, weak_partner = forward("pdg"), forward("weak_partner")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, BaseParticleDef) and self.native == other.native

    def __hash__(self) -> int:
        return hash(self.native)

    def __repr__(self) -> str:
        return repr(self.native)


#: The `ParticleDef` of each PDG code: the built-in one, or else the user's last.
DEFINED: dict[int, Any] = {}


def get_ParticleDef_for_type(particle_type: int) -> Any:
    """The definition for a PDG code: the built-in one, or else the last of your own."""
    if particle_type not in DEFINED:
        raise InputError(f"particle_type is {particle_type!r}; give one of {', '.join(map(str, DEFINED))}.")
    known = DEFINED[particle_type]
    return type(known)(known)
