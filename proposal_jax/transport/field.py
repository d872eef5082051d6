"""A uniform magnetic field in each sector: du/ds = k q (u × B)/p."""

from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from proposal_jax.matter import ParticleDef
from proposal_jax.matter.constants import SPEED_OF_LIGHT
from proposal_jax.numerics.arrays import Index, Real
from proposal_jax.numerics.fast import once, pick
from proposal_jax.numerics.variates import sincos
from proposal_jax.numerics.vectors import Vector
from proposal_jax.space.clearance import SafetyLimits

_K = SPEED_OF_LIGHT * 1e-10  # MeV/(T cm)

#: The most by which a step turns at its initial momentum, in rad. Its chord is then within 1e-4 of its arc.
_MOST_ANGLE = 0.05
_SHORTEST = 1e-3  # beside a surface, over the longest step
_HUGE = 1e30  # cm


class Field(eqx.Module):
    """The fields of all sectors, as one type of particle feels them."""

    axis: Vector  # per sector, the unit vector about which a track turns in the right-handed sense
    rate: Real  # per sector, k |q| B/m: the angle per cm of proper time

    @classmethod
    def of(cls, particle: ParticleDef, fields: Sequence[tuple[float, ...] | None]) -> "Field | None":
        """None if no track would bend."""
        turning = -_K * particle.charge * np.array([field or (0.0, 0.0, 0.0) for field in fields])
        if particle.mass == 0 or not turning.any():
            return None
        size = np.linalg.norm(turning, axis=1)
        return cls(Vector(*(turning.T / np.where(size > 0, size, 1))), size / particle.mass)

    def longest(self, sector: Index, beta_gamma: Real) -> Real:
        """The length of a step that turns by the most."""
        return _MOST_ANGLE * beta_gamma / jnp.maximum(pick(self.rate, sector), beta_gamma * (_MOST_ANGLE / _HUGE))

    @staticmethod
    def with_bend(safety_limits: SafetyLimits, longest: Real) -> SafetyLimits:
        """With the bend taken for scattering that gives the `longest` step the same offset."""
        return SafetyLimits(
            1 / (1 / safety_limits.stiffness + 2.25 * _MOST_ANGLE**2 / longest),
            jnp.minimum(safety_limits.shortest, _SHORTEST * longest),
            jnp.minimum(safety_limits.longest, longest),
        )

    def bend(self, sector: Index, sign: Real) -> "Bend":
        """For lanes whose charge is `sign` times the particle's."""
        return Bend(Vector(*(once(pick(x, sector)) for x in self.axis)), once(sign * pick(self.rate, sector)))


class Bend(NamedTuple):
    """The field that each lane is in."""

    axis: Vector
    rate: Real

    def turned(self, direction: Vector, ageing: Real) -> Vector:
        """After so many cm of proper time, by Rodrigues's formula."""
        sine, cosine = once(sincos(once(self.rate * ageing)))
        sideways, along = self.axis.cross(direction), self.axis.dot(direction) * (1 - cosine)
        return once(direction.scaled(cosine).moved(sideways, sine).moved(self.axis, along))
