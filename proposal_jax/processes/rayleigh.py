"""Coherent scattering of a photon on a whole atom."""

import math
from typing import Any

import jax.numpy as jnp

from proposal_jax.matter import Component, Medium, ParticleDef
from proposal_jax.matter.constants import AVOGADRO, ELECTRON_RADIUS, PROTON_MASS
from proposal_jax.numerics.arrays import Real
from proposal_jax.processes import atoms
from proposal_jax.processes.base import Kind, Process, Target, Validity
from proposal_jax.processes.projectiles import unless_photon

_LARGEST_Q = 4 * float(atoms.WIDTHS[-1])
_LEAST_V = 1e-15  # A smaller loss would be rounded away. This removes over 1 % of the rate only above 10 GeV.


def recoil_mass(z: Real) -> Real:
    """The atom's mass in MeV, roughly. It only carries the angle, and cancels there."""
    return 2 * z * PROTON_MASS


def haversine(energy: Real, loss: Real, z: Real) -> Real:
    """sin²(θ/2) of a photon that leaves `loss` to the atom."""
    return recoil_mass(z) * loss / (2 * energy**2)


class RayleighFormFactor(Process):
    """Thomson's cross section times the squared form factor of `atoms`, without anomalous scattering at the edges.

    v is the share q²/(2ME) that the recoil of the atom takes, at most some 1e-6. So it fixes the angle, as the loss
    does in Compton scattering.
    """

    kind = Kind.RAYLEIGH
    title = "Rayleigh scattering"
    order = 24
    haversine = staticmethod(haversine)

    @property
    def takes_cut(self) -> bool:
        return False

    def refusal(self, particle: ParticleDef) -> str | None:
        return unless_photon(particle)

    def validity(self, particle: ParticleDef, medium: Medium) -> Validity:
        return Validity(atoms.LOWEST, math.inf, "Rayleigh scattering is extrapolated below 1 keV")

    def data(self, particle: ParticleDef, component: Component) -> Any:
        return atoms.of_element(atoms.coherent, component.z)

    def limits(self, target: Target, energy: Real) -> tuple[Real, Real]:
        least = _share(target, energy, 0.003 * jnp.minimum(2 * energy, 2e-3))
        return jnp.maximum(least, _LEAST_V), _share(target, energy, jnp.minimum(2 * energy, _LARGEST_Q))

    def breaks(self, target: Target, energy: Real) -> tuple[Real, ...]:
        return tuple(_share(target, energy, q) for q in (2e-3, 2e-2, 0.2))

    def differential(self, target: Target, energy: Real, v: Real) -> Real:
        nucleus = target.component
        versine = jnp.minimum(2 * haversine(energy, v * energy, nucleus.z), 2)
        form = (target.data * jnp.exp((-2 * energy**2 * versine)[..., None] / atoms.WIDTHS**2)).sum(-1)
        per_versine = math.pi * (nucleus.z * ELECTRON_RADIUS) ** 2 * (1 + (1 - versine) ** 2) * form
        return AVOGADRO / nucleus.a * per_versine * recoil_mass(nucleus.z) / energy


def _share(target: Target, energy: Real, q: Real) -> Real:
    return q**2 / (2 * recoil_mass(target.component.z) * energy)
