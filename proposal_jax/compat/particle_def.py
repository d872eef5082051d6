"""Kinds of particle with their decay tables."""

import math
import reprlib
from typing import Any

import numpy as np

from proposal_jax import matter
from proposal_jax.compat.definitions import DEFINED, PARTICLES, BaseParticleDef, Particle_Type
from proposal_jax.compat.facade import Facade, expect, subclass
from proposal_jax.errors import InputError, check_number


def _decay() -> Any:
    from proposal_jax.compat import decay  # A run without decays does without it.

    return decay


class ParticleDef(BaseParticleDef):
    """A kind of particle: a copy of another `ParticleDef` or of a native one, or one of your own, as

    `ParticleDef(name, mass, low, lifetime, charge, hard_component, decay_table, particle_type, weak_partner)`.
    """

    __slots__ = ("_table",)
    _default: matter.ParticleDef | None = None

    def __init__(self, *source: Any, **fields: Any) -> None:
        other = source[0] if source else self._default
        self._table: Any = None
        if fields or len(source) > 1:
            self._define(*source, **fields)
        elif isinstance(other, ParticleDef):
            self.native, self.low = other.native, other.low
            self._table = other._table and _decay().DecayTable(other._table)
        elif isinstance(other, matter.ParticleDef):
            super().__init__(other)
        else:
            raise InputError(f"The argument of ParticleDef is {reprlib.repr(other)}; use a ParticleDefBuilder.")

    def _define(
        self,
        name: str,
        mass: float,
        low: float,
        lifetime: float,
        charge: float,
        hard_component: Any,
        decay_table: Any,
        particle_type: int,
        weak_partner: int,
    ) -> None:
        """A negative `lifetime` means a stable particle. `low` is kept, and as in PROPOSAL not used."""
        if np.size(hard_component):
            raise InputError(
                f"hard_component is {reprlib.repr(hard_component)}; give []. The tables of the muon and the tau are "
                "built in, and go by the particle_type."
            )
        lifetime = math.inf if check_number("lifetime", lifetime, infinite=True) < 0 else lifetime
        codes = int(Particle_Type(particle_type)), int(Particle_Type(weak_partner))
        self.native = matter.ParticleDef(name, mass, charge, lifetime, *codes)
        self.low = check_number("low", low, at_least=0)
        self._table = _decay().DecayTable(expect("decay_table", decay_table, _decay().DecayTable))
        if codes[0] and codes[0] not in _BUILT_IN:
            DEFINED[codes[0]] = ParticleDef(self)

    @property
    def decay_table(self) -> Any:
        self._table = self._table or _decay().standard_table(self.native)
        return self._table


def _setter(field: str) -> Any:
    def set_field(self: "ParticleDefBuilder", value: Any) -> "ParticleDefBuilder":
        self._fields[field] = value
        return self

    return set_field


class ParticleDefBuilder(Facade):
    """Collects the arguments of a `ParticleDef`. Each method but `build` returns the builder."""

    __slots__ = ("_fields",)
    _native_way = ParticleDef._native_way

    def __init__(self) -> None:
        self._fields: dict[str, Any] = {"name": "", "lifetime": math.inf, "charge": -1.0}
        self._fields |= {"mass": 0.0, "low": 0.0, "particle_type": 0, "weak_partner": 0}
        self._fields["decay_table"] = _decay().DecayTable().add_channel(1.0, _decay().StableChannel())

    SetName, SetMass, SetLow, SetLifetime = _setter("name"), _setter("mass"), _setter("low"), _setter("lifetime")
    SetCharge, SetDecayTable = _setter("charge"), _setter("decay_table")
    SetParticleType, SetWeakPartner = _setter("particle_type"), _setter("weak_partner")

    def SetParticleDef(self, particle_def: ParticleDef) -> "ParticleDefBuilder":
        """Take all values from `particle_def`."""
        source = ParticleDef(expect("particle_def", particle_def, ParticleDef))
        self._fields = {field: getattr(source, field) for field in self._fields}
        return self

    def build(self) -> ParticleDef:
        low = max(check_number(field, self._fields[field]) for field in ("low", "mass"))
        return ParticleDef(hard_component=[], **self._fields | {"low": low})


#: `MuMinusDef` and the like.
DEFINITIONS = {f"{name}Def": subclass(ParticleDef, f"{name}Def", _default=p) for name, p in PARTICLES.items()}
globals().update(DEFINITIONS)
DEFINED |= {particle.pdg: ParticleDef(particle) for particle in PARTICLES.values()}
_BUILT_IN = frozenset(DEFINED)
