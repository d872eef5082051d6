"""The parts of cross sections that `pp.parametrization` offers on their own: LPM effect, shadowing, hard component."""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax.numpy as jnp

from proposal_jax.compat.component import Component
from proposal_jax.compat.facade import Facade, abstract, expect, unwrap, within
from proposal_jax.compat.medium import Medium
from proposal_jax.compat.models import Parametrization, total_energy
from proposal_jax.compat.particle_def import ParticleDef
from proposal_jax.compat.scalar.function import scalar
from proposal_jax.errors import InputError
from proposal_jax.numerics.arrays import Real
from proposal_jax.processes import EpairForElectronPositron, EpairKelnerKokoulinPetrukhin, Kind, Target
from proposal_jax.processes.hard_component import hard_cross_section
from proposal_jax.processes.pair_production import Pair
from proposal_jax.processes.shadowing import SHADOWING

_TINY, _ALMOST_ONE = 1e-30, 1 - 2.0**-53


class _Suppression(Parametrization):
    """The factor by which the LPM effect scales a cross section, at `density_correction` times the medium's density."""

    def _adopt(self, model: Any, particle_def: ParticleDef, medium: Medium) -> None:
        self._model, self._particle = model, expect("particle_def", particle_def, ParticleDef)  # type: ignore[misc]
        self._create(unwrap("medium", medium, Medium), lpm=True)

    def _like(self, field: str, other: Any, kind: Kind, particle_def: ParticleDef, medium: Medium) -> None:
        if unwrap(field, other, Parametrization).kind != kind:
            raise InputError(f"{field} is {type(other).__name__}; give a model of pp.parametrization.{field}.")
        self._adopt(other._model, particle_def, medium)

    def _factor(
        self, formula: Any, nucleus: Component, correction: float, energy: float, v: float, *rest: float
    ) -> float:
        energy, v = total_energy(self._particle, energy), within("The share of the energy", v, _TINY, _ALMOST_ONE)
        correction = within("density_correction", correction, _TINY)
        return self.formula(formula, self._particle, nucleus, correction, energy, v, *rest)


def _denser(target: Target, correction: Real) -> Target:
    return eqx.tree_at(lambda x: x.mass_density, target, target.mass_density * correction)


def _migdal(fixed: Any, correction: Real, energy: Real, v: Real) -> Real:
    return fixed[0].suppression(_denser(fixed[1], correction), energy, v)


def _ternovskii(fixed: Any, correction: Real, energy: Real, v: Real, rho2: Real, b: Real, xi: Real) -> Real:
    pair = Pair(rho2, 1 - rho2, b, xi, jnp.log1p(xi), jnp.log1p(1 / xi))
    return fixed[0].suppression(_denser(fixed[1], correction), energy * v, pair)


class brems_lpm(_Suppression):
    def __init__(self, particle_def: ParticleDef, medium: Medium, bremsstrahlung: Parametrization) -> None:
        self._like("bremsstrahlung", bremsstrahlung, Kind.BREMS, particle_def, medium)

    def supression_factor(
        self, energy: float, v: float, component: Component, density_correction: float = 1.0
    ) -> float:
        return self._factor(_migdal, component, density_correction, energy, v)


class photopair_lpm(_Suppression):
    def __init__(self, particle_def: ParticleDef, medium: Medium, photopair: Parametrization) -> None:
        self._like("photopair", photopair, Kind.PHOTOPAIR, particle_def, medium)

    def supression_factor(
        self, energy: float, x: float, component: Component, density_correction: float = 1.0
    ) -> float:
        return self._factor(_migdal, component, density_correction, energy, x)


class epair_lpm(_Suppression):
    def __init__(self, particle_def: ParticleDef, medium: Medium) -> None:
        is_electron = abs(unwrap("particle_def", particle_def, ParticleDef).pdg) == 11
        self._adopt(EpairForElectronPositron if is_electron else EpairKelnerKokoulinPetrukhin, particle_def, medium)
        self._nucleus = medium.components[0]  # The factor is the same for all.

    def supression_factor(
        self, energy: float, v: float, r2: float, beta: float, xi: float, density_correction: float = 1.0
    ) -> float:
        """`r2` is ρ², `beta` is v²/(2 (1 − v)), and `xi` is (M v/2m)² (1 − ρ²)/(1 − v)."""
        pair = within("r2", r2, 0, _ALMOST_ONE), within("beta", beta, 0), within("xi", xi, _TINY)
        return self._factor(_ternovskii, self._nucleus, density_correction, energy, v, *pair)


class ShadowEffect(Facade):
    """A model of nuclear shadowing."""

    __slots__ = ()
    _native_way = "the option 'shadow' of pj.cross_section"

    __init__ = abstract

    def calculate_shadow_effect(self, component: Component, x: float, nu: float) -> float:
        """The factor at Bjorken's `x`, for an energy transfer of `nu` MeV."""
        factor = _shadow(self.native, expect("component", component, Component).hash)
        return factor(within("x", x, _TINY, _ALMOST_ONE), within("nu", nu, _TINY))


@functools.lru_cache(maxsize=256)
def _shadow(name: str, component: int) -> Callable[..., float]:
    return scalar(_shadow_factor, (SHADOWING[name](), Component.for_hash(component).native), "dd")


def _shadow_factor(fixed: Any, x: Real, nu: Real) -> Real:
    return fixed[0].factor(fixed[1], nu, x, jnp.log(x))


class RealPhoton(Facade):
    """The perturbative part of photonuclear scattering."""

    __slots__ = ("_code",)
    _native_way = "the option 'hard_component' of pj.cross_section"
    _code: int

    __init__ = abstract

    def calculate_hard_component(self, energy: float, v: float) -> float:
        """dσ/dv in µb per nucleon."""
        return _hard()(self._code, within("energy", energy, _TINY), within("v", v, _TINY, 1))


@functools.cache
def _hard() -> Callable[..., float]:
    return scalar(lambda _, *numbers: hard_cross_section(*numbers), None, "qdd")


class SoftComponent(RealPhoton):
    """None."""

    __slots__ = ()

    def __init__(self) -> None:
        self._code = 0


class HardComponent(RealPhoton):
    """That of a muon or a tau; none for any other particle."""

    __slots__ = ()

    def __init__(self, particle_def: ParticleDef) -> None:
        self._code = unwrap("particle_def", particle_def, ParticleDef).pdg
