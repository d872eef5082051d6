"""The base classes of `pp.parametrization` that have methods of their own."""

from typing import Any

import jax.numpy as jnp

from proposal_jax.compat.component import Component
from proposal_jax.compat.definitions import get_ParticleDef_for_type
from proposal_jax.compat.facade import unwrap, within
from proposal_jax.compat.models import (
    Fixed,
    Parametrization,
    ParametrizationDirect,
    ParametrizationForComponent,
    ParametrizationForMedium,
    total_energy,
)
from proposal_jax.compat.particle_def import ParticleDef
from proposal_jax.compat.settings import EnergyCutSettings, KinematicLimits
from proposal_jax.matter.constants import AVOGADRO
from proposal_jax.numerics.arrays import Real
from proposal_jax.processes.ionization import BergerSeltzer
from proposal_jax.processes.pair_production import HeavyPairProduction

_MUON, _PHOTON = get_ParticleDef_for_type(13), get_ParticleDef_for_type(22)


class Ionization(ParametrizationForMedium):
    """The `target` may also be given as `medium`."""

    energy_cuts: EnergyCutSettings

    def differential_crosssection(
        self, particle_def: ParticleDef, target: Any = None, energy: Any = None, v: Any = None, medium: Any = None
    ) -> float:
        return super().differential_crosssection(particle_def, target or medium, energy, v)

    def kinematic_limits(
        self, particle_def: ParticleDef, target: Any = None, energy: Any = None, medium: Any = None
    ) -> KinematicLimits:
        return super().kinematic_limits(particle_def, target or medium, energy)

    def dEdx_integrand(self, particle_def: ParticleDef, target: Any, energy: float, v: float) -> float:
        """For electrons and positrons it is, as in PROPOSAL, the whole dE/dX below the cut, whatever `v` is."""
        if not isinstance(self.native, BergerSeltzer):
            return super().dEdx_integrand(particle_def, target, energy, v)
        energy = total_energy(particle_def, energy)
        cut = float(unwrap("energy_cuts", self.energy_cuts, EnergyCutSettings).fraction(energy))
        return self.formula(_stopping_power, particle_def, target, energy, cut)


def _stopping_power(fixed: Fixed, energy: Real, cut: Real) -> Real:
    return fixed[0].stopping_power(fixed[1], energy, cut)


class EpairProduction(ParametrizationForComponent):
    pass


class MupairProduction(ParametrizationForComponent):
    pass


def _pair_integrand(
    self: Parametrization, particle_def: ParticleDef, component: Component, energy: float, v: float, rho: float
) -> float:
    """d²σ/dv d|ρ| in cm² per atom. As in PROPOSAL, `rho` is 1 − |ρ| for e⁺e⁻ from a heavy particle."""
    energy, v, rho = total_energy(particle_def, energy), within("v", v, 0, 1), within("rho", rho, -1, 1)
    return self.formula(_pair_density, particle_def, component, energy, v, rho)


def _pair_density(fixed: Any, energy: Real, v: Real, rho: Real) -> Real:
    process, target = fixed
    rho, (low, high) = 1 - abs(rho) if isinstance(process, HeavyPairProduction) else rho, process.limits(target, energy)
    density = 2 * process.double_differential(target, energy, v, rho) * target.component.a / AVOGADRO
    return jnp.where((low < v) & (v < high), density, 0.0)


class EpairProductionRhoIntegral(EpairProduction):
    function_to_integral = _pair_integrand


class MupairProductionRhoIntegral(MupairProduction):
    function_to_integral = _pair_integrand


class Photonuclear(ParametrizationForComponent):
    pass


class PhotoQ2Integral(Photonuclear):
    pass


class PhotoRealPhotonAssumption(Photonuclear):
    def calculate_parametrization(self, component: Component, nu: float) -> float:
        """The cross section in µb of a photon of `nu` MeV on a nucleon."""
        return self.formula(_on_a_nucleon, _MUON, component, total_energy(_PHOTON, nu))


class Photoproduction(ParametrizationDirect):
    def PhotonNucleonCrossSection(self, energy: float, component: Component) -> float:
        """In µb."""
        return self.formula(_on_a_nucleon, _PHOTON, component, total_energy(_PHOTON, energy))


def _on_a_nucleon(fixed: Any, energy: Real) -> Real:
    return fixed[0].sigma(fixed[1].component, energy)


class Photoeffect(ParametrizationDirect):
    def PhotonAtomCrossSection(self, energy: float, component: Component) -> float:
        """In cm²."""
        return self.formula(_on_an_atom, _PHOTON, component, total_energy(_PHOTON, energy))


def _on_an_atom(fixed: Any, energy: Real) -> Real:
    return fixed[0].rate(fixed[1], energy) * fixed[1].component.a / AVOGADRO
