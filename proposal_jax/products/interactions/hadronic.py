"""Interactions that end in hadrons, for which one pseudo-particle stands. Everything goes forward."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import equinox as eqx
import jax.numpy as jnp

from proposal_jax.matter import ParticleDef
from proposal_jax.matter.particles import HADRONIC_SHOWER
from proposal_jax.numerics.arrays import Real
from proposal_jax.processes import Process, weak
from proposal_jax.processes.base import Kind, Target
from proposal_jax.processes.empirical import WEAK_RANGE
from proposal_jax.processes.projectiles import unless_photon
from proposal_jax.products.batch import Outgoing
from proposal_jax.products.interactions.variant import Loss, Variant
from proposal_jax.products.inversion import logarithmic_quantile


class Photonuclear(Variant):
    """The parent, and hadrons with the energy that it lost."""

    kind = Kind.PHOTO

    def sample(self, loss: Loss, prepared: Any, u: Sequence[Real]) -> tuple[Outgoing, ...]:
        return loss.survivor(loss.direction), Outgoing(HADRONIC_SHOWER, loss.lost, loss.direction)


class Photoproduction(Variant):
    """Hadrons with all the energy of the photon."""

    kind = Kind.PHOTOPRODUCTION
    count = 1
    absorbs = True

    def refusal(self, particle: ParticleDef) -> str | None:
        return unless_photon(particle)

    def sample(self, loss: Loss, prepared: Any, u: Sequence[Real]) -> tuple[Outgoing, ...]:
        return (Outgoing(HADRONIC_SHOWER, loss.energy, loss.direction),)


class WeakCooperSarkarMertsch(Variant):
    """The parent's neutrino, and hadrons whose share y follows dσ/dy at the nearest energy that `process` covers."""

    kind = Kind.WEAK
    absorbs = True

    process: Process = eqx.field(default_factory=weak.WeakCooperSarkarMertsch)

    def refusal(self, particle: ParticleDef) -> str | None:
        return self.process.refusal(particle)

    def sample(self, loss: Loss, prepared: Any, u: Sequence[Real]) -> tuple[Outgoing, ...]:
        def share(target: Target, energy: Real, u: Real) -> Real:
            density = partial(self.process.differential, target, energy)
            return logarithmic_quantile(density, *self.process.limits(target, energy), u)

        hadrons = loss.energy * loss.each(share, jnp.clip(loss.energy, *WEAK_RANGE), u[0])
        return (
            Outgoing(loss.weak_partner, loss.energy - hadrons, loss.direction),
            Outgoing(HADRONIC_SHOWER, hadrons, loss.direction),
        )
