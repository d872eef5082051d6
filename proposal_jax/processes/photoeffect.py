"""Photoelectric absorption."""

import math

import jax.numpy as jnp

from proposal_jax.matter import ParticleDef
from proposal_jax.matter.constants import ALPHA, ELECTRON_MASS, ELECTRON_RADIUS
from proposal_jax.numerics.arrays import Real
from proposal_jax.processes.base import Absorption, Kind, Target
from proposal_jax.processes.projectiles import unless_photon


class PhotoeffectSauter(Absorption):
    """The K shell of Sauter, Ann. Phys. 403 (1931) 454, scaled to all shells after Hubbell, NSRDS-NBS 29 (1969).

    It is 0 below the hydrogen-like K edge (Zα)² m/2, and so valid only above the highest such edge of the medium.
    The formula is for two K electrons; `hydrogen_factor` scales it for hydrogen.
    """

    kind = Kind.PHOTOEFFECT
    legacy_values = {"hydrogen_factor": 1.0}

    hydrogen_factor: Real = 0.5

    def refusal(self, particle: ParticleDef) -> str | None:
        return unless_photon(particle)

    def rate(self, target: Target, energy: Real) -> Real:
        z = target.component.z
        excess = energy / ELECTRON_MASS - (z * ALPHA) ** 2 / 2
        t = jnp.where(excess > 0, excess, 1.0)
        gamma, p = 1 + t, jnp.sqrt(t * (t + 2))  # of the ejected electron
        born = p**3 * (4 / 3 + gamma * (gamma - 2) / (gamma + 1) * (1 - jnp.arcsinh(p) / (gamma * p)))
        eta = z * ALPHA * gamma / p
        coulomb = (
            (1 + eta**2) * 2 * math.pi * eta / -jnp.expm1(-2 * math.pi * eta) * jnp.exp(-4 * eta * jnp.arctan(1 / eta))
        )
        shells = 1 + 0.01481 * jnp.log(z) ** 2 - 0.000788 * jnp.log(z) ** 3
        shells = jnp.where(target.component.is_hydrogen, self.hydrogen_factor, shells)
        per_electron = 4 * math.pi * ELECTRON_RADIUS**2 * (z * ALPHA) ** 4 * (ELECTRON_MASS / energy) ** 5
        return jnp.where(excess > 0, target.electrons * per_electron * born * coulomb * shells, 0.0)
