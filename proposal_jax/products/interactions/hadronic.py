"""Interactions that end in hadrons, for which one pseudo-particle stands."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import equinox as eqx
import jax.numpy as jnp

from proposal_jax.matter import ParticleDef
from proposal_jax.matter.particles import HADRONIC_SHOWER
from proposal_jax.numerics.arrays import Real
from proposal_jax.numerics.safe import safe_divide, safe_sqrt
from proposal_jax.processes import Process, weak
from proposal_jax.processes.base import Kind, Target
from proposal_jax.processes.empirical import WEAK_RANGE
from proposal_jax.processes.photonuclear import PhotoAbramowiczLevinLevyMaor97, VirtualPhoton
from proposal_jax.processes.projectiles import unless_photon
from proposal_jax.products.batch import Outgoing
from proposal_jax.products.interactions.variant import Loss, Variant
from proposal_jax.products.inversion import logarithmic_quantile


class Photonuclear(Variant):
    """The parent, and hadrons with the energy that it lost, both forward."""

    kind = Kind.PHOTO
    default = "always"

    def sample(self, loss: Loss, prepared: Any, u: Sequence[Real]) -> tuple[Outgoing, ...]:
        return loss.survivor(loss.direction), Outgoing(HADRONIC_SHOWER, loss.lost, loss.direction)


class PhotonuclearQ2(Photonuclear):
    """Q² follows d²σ/dv dQ² of `process`, and fixes the parent's angle. The hadrons go along the virtual photon."""

    default = "unless legacy"
    is_costly = True

    process: VirtualPhoton = eqx.field(default_factory=PhotoAbramowiczLevinLevyMaor97)

    def sample(self, loss: Loss, prepared: Any, u: Sequence[Real]) -> tuple[Outgoing, ...]:
        def excess(target: Target, energy: Real, v: Real, u: Real) -> Real:
            low, high = self.process.q2_limits(target, energy, v)
            high = jnp.minimum(high, 4 * energy**2 * (1 - v))
            is_open = (low > 0) & (low < high)
            low, high = jnp.where(is_open, low, 1.0), jnp.where(is_open, high, 2.0)
            q2 = logarithmic_quantile(lambda q2: self.process.q2_spectrum(target, energy, v, q2) / q2, low, high, u)
            return jnp.where(is_open, jnp.maximum(q2 - low, 0), 0.0)

        left = jnp.maximum(loss.energy - loss.lost, loss.mass)
        before, after = loss.momentum, safe_sqrt((left - loss.mass) * (left + loss.mass))
        transfer = loss.each(excess, loss.energy, loss.lost / loss.energy, u[0])
        versine = jnp.minimum(safe_divide(transfer, 2 * before * after), 2)
        sine, slowing = (
            safe_sqrt(versine * (2 - versine)),
            safe_divide(loss.lost * (loss.energy + left), before + after),
        )
        parent, hadrons = loss.opposite(u[1], (sine, 1 - versine), (after * sine, slowing + after * versine))
        return loss.survivor(parent), Outgoing(HADRONIC_SHOWER, loss.lost, hadrons)


class Photoproduction(Variant):
    """Hadrons with all the energy of the photon."""

    kind = Kind.PHOTOPRODUCTION
    count = 1
    absorbs = True
    default = "always"

    def refusal(self, particle: ParticleDef) -> str | None:
        return unless_photon(particle)

    def sample(self, loss: Loss, prepared: Any, u: Sequence[Real]) -> tuple[Outgoing, ...]:
        return (Outgoing(HADRONIC_SHOWER, loss.energy, loss.direction),)


class WeakCooperSarkarMertsch(Variant):
    """The parent's neutrino, and hadrons whose share y follows dσ/dy at the nearest energy that `process` covers."""

    kind = Kind.WEAK
    absorbs = True
    default = "always"
    is_costly = True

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
