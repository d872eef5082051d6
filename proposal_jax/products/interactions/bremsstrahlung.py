"""The angle of a bremsstrahlung photon. The parent recoils; the nucleus takes no transverse momentum."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp

from proposal_jax.matter import ParticleDef
from proposal_jax.matter.constants import ELECTRON_MASS
from proposal_jax.numerics.arrays import Real
from proposal_jax.numerics.fast import once
from proposal_jax.numerics.variates import angle_from_haversine, sincos
from proposal_jax.processes.base import Kind, Target
from proposal_jax.processes.projectiles import unless_electron_or_positron
from proposal_jax.products.batch import Outgoing
from proposal_jax.products.interactions.variant import PHOTON, Loss, Variant, forward_haversine
from proposal_jax.products.inversion import angle_quantile
from proposal_jax.transport.scattering.recoil import photon_angles


class BremsNoDeflection(Variant):
    """The parent and the photon, both forward."""

    kind = Kind.BREMS

    def angle(self, loss: Loss, u: Real) -> Real:
        """Of the photon, in rad."""
        return jnp.zeros_like(loss.energy)

    def haversine(self, kinetic: Real, mass: Real, u: Real) -> Real:
        """sin²(θ/2) of the `angle`, for the `CHEAP` models."""
        return jnp.zeros_like(kinetic)

    def sample(self, loss: Loss, prepared: Any, u: Sequence[Real]) -> tuple[Outgoing, ...]:
        sine, cosine = once(sincos(self.angle(loss, u[0])))
        parent, photon = loss.opposite(u[1], (loss.lost * sine, loss.momentum - loss.lost * cosine), (sine, cosine))
        return loss.survivor(parent), Outgoing(PHOTON, loss.lost, photon)


class BremsEGS4Approximation(BremsNoDeflection):
    """The photon leaves at M/E, with M the parent's mass: Nelson, Hirayama, Rogers, SLAC-265."""

    default = "always"

    def angle(self, loss: Loss, u: Real) -> Real:
        return loss.mass / loss.energy

    def haversine(self, kinetic: Real, mass: Real, u: Real) -> Real:
        return sincos(0.5 * mass / (kinetic + mass))[0] ** 2


class BremsDipole(BremsNoDeflection):
    """The density 1/(E − p cos θ)² in cos θ, which is the leading term of the formula of Koch and Motz."""

    def angle(self, loss: Loss, u: Real) -> Real:
        return angle_from_haversine(self.haversine(loss.energy - loss.mass, loss.mass, u))

    def haversine(self, kinetic: Real, mass: Real, u: Real) -> Real:
        return forward_haversine(kinetic, mass, u)


class BremsKochMotz(BremsNoDeflection):
    """Formula 2BS of Koch and Motz, Rev. Mod. Phys. 31 (1959) 920, for electrons and positrons."""

    is_costly = True

    def refusal(self, particle: ParticleDef) -> str | None:
        return unless_electron_or_positron(particle)

    def angle(self, loss: Loss, u: Real) -> Real:
        def draw(target: Target, gamma: Real, v: Real, u: Real) -> Real:
            return angle_quantile(photon_angles(target.component.z, gamma, v), gamma, u)

        return loss.each(draw, loss.energy / ELECTRON_MASS, loss.lost / loss.energy, u)


#: The models whose angle depends on the parent's energy alone.
CHEAP = (BremsNoDeflection, BremsEGS4Approximation, BremsDipole)
