"""The single models of `pp.scattering`, which sample an angle from given random numbers."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, ClassVar

from proposal_jax.compat import lookups
from proposal_jax.compat.calculators import Displacement
from proposal_jax.compat.component import Component
from proposal_jax.compat.definitions import TYPE_OF_KIND
from proposal_jax.compat.facade import Cached, Facade, abstract, expect, uniforms, unwrap, within
from proposal_jax.compat.medium import Medium
from proposal_jax.compat.particle_def import ParticleDef
from proposal_jax.compat.scalar.function import scalar
from proposal_jax.compat.vectors import Cartesian3D, UnitSphericalVector, turned, unit
from proposal_jax.errors import InputError, look_up
from proposal_jax.numerics.arrays import Real
from proposal_jax.numerics.variates import Level
from proposal_jax.numerics.vectors import Vector
from proposal_jax.processes.cross_section import MAX_ENERGY
from proposal_jax.processes.legacy import as_legacy
from proposal_jax.transport.scattering import DEFLECTIONS, IonizNaive, Scatterer, Scattering
from proposal_jax.transport.scattering.turns import Turn, tilted


@dataclass(slots=True)
class scattering_offset:
    """The slopes in two planes of a step's chord (`s`), and of the direction at its end (`t`)."""

    sx: float = 0.0
    sy: float = 0.0
    tx: float = 0.0
    ty: float = 0.0


def scatter_initial_direction(direction: Any, offset: scattering_offset) -> tuple[Cartesian3D, Cartesian3D]:
    """The direction of the chord, and that at the end."""
    axis, offset = unit("direction", direction), expect("offset", offset, scattering_offset)
    chord, end = (
        _tilt()(within("offset", x), within("offset", y)) for x, y in ((offset.sx, offset.sy), (offset.tx, offset.ty))
    )
    return Cartesian3D(*turned(axis, *chord)), Cartesian3D(*turned(axis, *end))


@cache
def _tilt() -> Callable[..., Any]:
    return scalar(lambda _, *slope: tilted(Vector(0.0, 0.0, 1.0), slope), None, "dd")


class _Model(Facade, Cached):
    """A native `Scattering` with one model, for the particle and the medium that it was made with."""

    _native_way = "pj.Scattering"
    _settings: Scattering
    _particle: Any
    _medium: Any

    def _call(self, formula: Callable[..., Any], *numbers: float) -> Any:
        if formula not in self._known:
            scatterer = Scatterer(self._particle.native, [unwrap("medium", self._medium, Medium)], [self._settings])
            self._known[formula] = scalar(formula, scatterer, "d" * len(numbers))
        return self._known[formula](*numbers)

    def _energies(self, initial: float, final: float) -> tuple[float, float]:
        mass = unwrap("particle_def", self._particle, ParticleDef).mass
        initial = within("The initial energy", initial, mass, MAX_ENERGY)
        return initial, within("The final energy", final, mass, initial)

    @cached_property
    def _known(self) -> dict[Any, Any]:
        return {}


class MultipleScattering(_Model):
    """A model of multiple scattering. Its methods take the grammage of a step, and the energies at its two ends."""

    native: ClassVar[str]

    def __init__(self, particle_def: Any, medium: Any, cross: Any = None) -> None:
        if type(self) is MultipleScattering:
            abstract(self)
        self._particle, self._medium, self._cross = particle_def, medium, cross and list(cross)
        self._settings = as_legacy(Scattering(self.native))

    def scatter(self, grammage: float, e_i: float, e_f: float, random_numbers: Any) -> scattering_offset:
        """From four uniform numbers."""
        return scattering_offset(*self._call(_slopes, *self._step(grammage, e_i, e_f), *uniforms(random_numbers, 4)))

    def scattering_angle(self, grammage: float, e_i: float, e_f: float, rnd: float) -> float:
        """The quantile `rnd` of the angle projected on one plane."""
        return self._call(_angles, *self._step(grammage, e_i, e_f), *uniforms([rnd], 1))

    def scattering_angle_2d(self, grammage: float, e_i: float, e_f: float, rnd1: float, rnd2: float) -> float:
        """The angle in space, from the quantiles in two planes."""
        return math.hypot(*(self.scattering_angle(grammage, e_i, e_f, rnd) for rnd in (rnd1, rnd2)))

    def _step(self, grammage: float, initial: float, final: float) -> tuple[float, float, float]:
        """The energy, the grammage, and the integral if the model needs it."""
        return self._energies(initial, final)[0], within("grammage", grammage, 0), 0.0


def _angles(scatterer: Scatterer, energy: Real, grammage: Real, integral: Real, *u: Real) -> list[Real]:
    return scatterer.projected_angles(
        None, energy - scatterer.mass, grammage, integral, list(map(Level.from_uniform, u))
    )


def _slopes(scatterer: Scatterer, *numbers: Real) -> Turn:
    return Turn.of_quantiles(_angles(scatterer, *numbers))


def _width(scatterer: Scatterer, energy: Real, grammage: Real, integral: Real) -> Real:
    step = scatterer.step(energy - scatterer.mass, grammage, integral)
    return sum(x.formulas.width(*scatterer.constants[first + 1 : stop, 0], step) for x, first, stop in scatterer.models)


class NoScattering(MultipleScattering):
    native = "NoScattering"


class Highland(MultipleScattering):
    native = "Highland"

    def CalculateTheta0(self, grammage: float, e_i: float, e_f: float) -> float:
        """The standard deviation of the projected angle."""
        return self._call(_width, *self._step(grammage, e_i, e_f))


class HighlandIntegral(Highland):
    """Outside a propagator, it needs the cross sections."""

    native = "HighlandIntegral"

    def _step(self, grammage: float, initial: float, final: float) -> tuple[float, float, float]:
        energy, grammage, _ = super()._step(grammage, initial, final)
        return energy, grammage, self._tables.between(lookups.scattering_integral, energy, float(final))

    @cached_property
    def _tables(self) -> lookups.Tables:
        if self._cross is None:
            raise InputError("cross is None, and HighlandIntegral needs it; give it to make_multiple_scattering.")
        return Displacement(self._cross).tables


class Moliere(MultipleScattering):
    native = "Moliere"


class MoliereInterpol(Moliere):
    native = "MoliereInterpol"


class StochasticDeflection(_Model):
    """A model of the deflection in one type of interaction."""

    def __init__(self, name: str, particle_def: Any = None, medium: Any = None) -> None:
        self.native = look_up("stochastic deflection", name, DEFLECTIONS)().as_in_proposal()
        self._particle, self._medium, self._settings = particle_def, medium, Scattering(deflections=self.native)

    def type(self) -> Any:
        return TYPE_OF_KIND[self.native.kind]

    def n_rnd(self) -> int:
        """The last one gives the azimuth."""
        return 1 if isinstance(self.native, IonizNaive) else 2

    def stochastic_deflection(
        self, initial_energy: float, final_energy: float, random_numbers: Any, component: int
    ) -> UnitSphericalVector:
        """The angles by which a loss turns the particle. `component` is the hash of the target."""
        numbers = uniforms(random_numbers, self.n_rnd())
        z = float(Component.for_hash(component).nuclear_charge) if self.native.needs_charge else 1.0
        zenith = self._call(_polar_angle, *self._energies(initial_energy, final_energy), z, numbers[0])
        return UnitSphericalVector(zenith, 2 * math.pi * numbers[-1])


def _polar_angle(scatterer: Scatterer, initial: Real, final: Real, z: Real, u: Real) -> Real:
    energies = initial - scatterer.mass, initial - final, final - scatterer.mass
    return sum(scatterer.polar_angle(None, int(model.kind), *energies, z, u) for model in scatterer.deflections)
