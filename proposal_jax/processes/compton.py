"""Compton scattering. v is the electron's share of the photon's energy, and k that energy in electron masses."""

import math
from typing import Any

import jax.numpy as jnp

from proposal_jax.matter import Component, ParticleDef
from proposal_jax.matter.constants import ELECTRON_MASS, ELECTRON_RADIUS
from proposal_jax.numerics.arrays import Real
from proposal_jax.processes import atoms
from proposal_jax.processes.base import Kind, Process, Target, switch
from proposal_jax.processes.projectiles import unless_photon
from proposal_jax.processes.special import logit


class ComptonKleinNishina(Process):
    """On electrons at rest: Klein and Nishina, Z. Phys. 52 (1929) 853.

    If they are `bound`, the incoherent scattering function of `atoms` suppresses small transfers of momentum.
    Every scattering is stochastic, unless `with_cut` makes those below the cut a continuous loss. A subclass changes
    the formula in `precise_differential`.
    """

    kind = Kind.COMPTON
    title = "Compton scattering"
    on_atomic_electron = True
    order = 24
    legacy_values = {"with_cut": True, "bound": False}

    with_cut: bool = switch(False)
    bound: bool = switch(True)

    @property
    def takes_cut(self) -> bool:
        return self.with_cut

    @property
    def needs_cut(self) -> bool:
        return False

    def refusal(self, particle: ParticleDef) -> str | None:
        return unless_photon(particle)

    def data(self, particle: ParticleDef, component: Component) -> Any:
        return atoms.of_element(atoms.incoherent, component.z) if self.bound else None

    def limits(self, target: Target, energy: Real) -> tuple[Real, Real]:
        return jnp.zeros_like(energy), 2 * energy / (ELECTRON_MASS + 2 * energy)

    def logit_support(self, target: Target, energy: Real) -> tuple[Real, Real]:
        return logit(jnp.zeros_like(energy)), jnp.log(2 * energy / ELECTRON_MASS)

    def breaks(self, target: Target, energy: Real) -> tuple[Real, ...]:
        return 0.5, 0.999

    def differential(self, target: Target, energy: Real, v: Real) -> Real:
        least = ELECTRON_MASS / (ELECTRON_MASS + 2 * energy)
        return self.precise_differential(target, energy, v, jnp.maximum(1 - v, least))

    def precise_differential(self, target: Target, energy: Real, v: Real, rest: Real) -> Real:
        k = energy / ELECTRON_MASS
        versine = v / (k * rest)  # 1 − cos θ
        free = target.electrons * math.pi * ELECTRON_RADIUS**2 / k * (rest + 1 / rest - versine * (2 - versine))
        if not self.bound:
            return free
        return free * (target.data * -jnp.expm1((-2 * energy**2 * versine)[..., None] / atoms.WIDTHS**2)).sum(-1)
