"""What the classes of `pp.parametrization` have in common."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp

from proposal_jax import matter
from proposal_jax.compat.component import Component, Hashed
from proposal_jax.compat.definitions import TYPE_OF_KIND
from proposal_jax.compat.facade import Cached, Facade, abstract, digest, expect, unwrap, within
from proposal_jax.compat.integrals import DE2DX, DEDX, Integrals
from proposal_jax.compat.medium import Medium
from proposal_jax.compat.particle_def import ParticleDef
from proposal_jax.compat.scalar.function import scalar
from proposal_jax.compat.settings import EnergyCutSettings, KinematicLimits
from proposal_jax.numerics.arrays import Real
from proposal_jax.numerics.revisions import spelled_out
from proposal_jax.processes import CrossSection, Cuts, Process, Target, check_applies
from proposal_jax.processes.base import as_floats
from proposal_jax.processes.cross_section import MAX_ENERGY, within_limits
from proposal_jax.processes.legacy import as_legacy

Fixed = tuple[Process, Target]


def identity(process: Process) -> Any:
    """All that tells one model from another."""
    leaves, structure = jax.tree.flatten(as_floats(process))
    return spelled_out(structure), leaves


def native_cuts(cuts: EnergyCutSettings | None) -> Cuts | None:
    return None if cuts is None else unwrap("cuts", cuts, EnergyCutSettings)


class Parametrization(Facade, Cached):
    """A native `Process`. With the LPM effect, `lpm_medium` is the medium at the density for which it is evaluated."""

    _native_way = "pj.cross_section"
    _model: ClassVar[type[Process]]

    __init__ = abstract

    def _create(self, lpm_medium: matter.Medium | None = None, **fields: Any) -> None:
        self.native: Any = as_legacy(self._model(**fields))
        self.lpm_medium, self.lpm_density = lpm_medium, lpm_medium and lpm_medium.mass_density

    def bound(self, particle_def: ParticleDef, target: Medium, cuts: EnergyCutSettings | None) -> CrossSection:
        """The native cross section of this model."""
        medium = unwrap("target", target, Medium)
        medium = medium if self.lpm_density is None else medium.with_density_alone(self.lpm_density)
        return CrossSection(self.native, unwrap("particle_def", particle_def, ParticleDef), medium, native_cuts(cuts))

    def formula(self, formula: Callable[..., Any], particle_def: ParticleDef, target: Hashed, *numbers: float) -> Any:
        """`formula((process, native target), *numbers)`."""
        particle = unwrap("particle_def", particle_def, ParticleDef)
        key = formula, particle, expect("target", target, Component if self.native.per_component else Medium).hash
        if (function := self._known.get(key)) is None:
            fixed = as_floats(self.native.refined()), self._target(particle, target.native)
            function = self._known[key] = scalar(formula, fixed, "d" * len(numbers))
        return function(*numbers)

    def _target(self, particle: matter.ParticleDef, target: Any) -> Target:
        check_applies(self.native, particle)
        if not self.native.per_component:
            return self.native.targets(particle, target)[0][1]
        # Of the medium, the formulas for one nucleus read nothing but what the LPM effect needs.
        found = self.native.targets(particle, self.lpm_medium or matter.Medium(target.name, [target], 1, 1))[0][1]
        nucleus = jax.tree.unflatten(jax.tree.structure(found.component), jax.tree.leaves(target))
        return eqx.tree_at(lambda x: x.component, found, as_floats(nucleus))

    @cached_property
    def _known(self) -> dict[Any, Any]:
        return {}

    def __repr__(self) -> str:
        return repr(self.native)


def total_energy(particle_def: ParticleDef, energy: Any) -> float:
    return within("energy", energy, unwrap("particle_def", particle_def, ParticleDef).mass or 1e-30, MAX_ENERGY)


class _WithSpectrum(Parametrization):
    """Its values are per gram of the `target`, and 0 outside the kinematic limits."""

    @property
    def hash(self) -> int:
        return digest(identity(self.native), self.lpm_medium and Medium.of(self.lpm_medium).hash)

    def differential_crosssection(self, particle_def: ParticleDef, target: Hashed, energy: float, v: float) -> float:
        """dσ/dv in cm²/g."""
        return self.formula(
            within_limits, particle_def, target, total_energy(particle_def, energy), within("v", v, 0, 1)
        )

    def dEdx_integrand(self, particle_def: ParticleDef, target: Hashed, energy: float, v: float) -> float:
        """v dσ/dv, less the part whose integral is known in closed form."""
        return self.formula(_loss, particle_def, target, total_energy(particle_def, energy), within("v", v, 0, 1))

    def dE2dx_integrand(self, particle_def: ParticleDef, target: Hashed, energy: float, v: float) -> float:
        """v² dσ/dv."""
        return self.differential_crosssection(particle_def, target, energy, v) * float(v) ** 2

    def kinematic_limits(self, particle_def: ParticleDef, target: Hashed, energy: float) -> KinematicLimits:
        """They are equal where the process is closed."""
        low, high = self.formula(_limits, particle_def, target, total_energy(particle_def, energy))
        return KinematicLimits(low, max(low, high))


def _loss(fixed: Fixed, energy: Real, v: Real) -> Real:
    value = within_limits(fixed, energy, v)
    return jnp.where(value != 0, v * value * fixed[0].loss_share(fixed[1], energy, v), 0.0)


def _limits(fixed: Fixed, energy: Real) -> tuple[Real, Real]:
    return fixed[0].limits(fixed[1], energy)


class ParametrizationForComponent(_WithSpectrum):
    """A model whose `target` is a component."""


class ParametrizationForMedium(_WithSpectrum):
    """A model whose `target` is a whole medium."""


class ParametrizationDirect(Parametrization):
    """A model with a total rate alone. The methods are those of a `CrossSection` with the last three arguments."""

    def _of(self, particle_def: ParticleDef, medium: Medium, cut: Any) -> Integrals:
        native_cuts(cut)
        key = unwrap("particle_def", particle_def, ParticleDef), expect("medium", medium, Medium).hash
        if key not in self._known:
            self._known[key] = Integrals(self.bound(particle_def, medium, None), medium)
        return self._known[key]

    def calculate_dEdx(self, energy: float, particle_def: ParticleDef, medium: Medium, cut: Any) -> float:
        return self._of(particle_def, medium, cut).column(energy, DEDX)

    def calculate_dE2dx(self, energy: float, particle_def: ParticleDef, medium: Medium, cut: Any) -> float:
        return self._of(particle_def, medium, cut).column(energy, DE2DX)

    def calculate_dNdx(self, energy: float, *rest: Any, hash: int | None = None, **named: Any) -> float:
        """`calculate_dNdx(energy, [hash,] particle_def, medium, cut)`."""
        if rest and not isinstance(rest[0], ParticleDef):
            hash, rest = rest[0], rest[1:]
        return self._of(*rest, **named).rate(energy, hash)

    def calculate_dNdx_PerTarget(self, energy: float, particle_def: ParticleDef, medium: Medium, cut: Any) -> Any:
        return self._of(particle_def, medium, cut).per_target(energy)

    def calculate_cumulative_crosssection(
        self, energy: float, hash: int, v: float, particle_def: ParticleDef, medium: Medium, cut: Any
    ) -> float:
        """As in PROPOSAL, it raises: these processes have no spectrum."""
        return self._of(particle_def, medium, cut).cumulative(energy, hash, v)

    def calculate_stochastic_loss(
        self, hash: int, energy: float, rate: float, particle_def: ParticleDef, medium: Medium, cut: Any
    ) -> float:
        return self._of(particle_def, medium, cut).loss(hash, energy, rate)

    def lower_energy_limit(self, particle_def: ParticleDef, medium: Medium, cut: Any) -> float:
        return self._of(particle_def, medium, cut).lower_limit

    def hash(self, particle_def: ParticleDef, medium: Medium, cut: Any) -> int:
        return digest(identity(self.native), self._of(particle_def, medium, cut).native.particle, medium.hash)

    def GetInteractionType(self) -> Any:
        return TYPE_OF_KIND[self.native.kind]
