"""Multiple scattering of electrons in steps of large angle: the random hinge of Fernández-Varea et al., Nucl. Instrum.
Methods B 73 (1993) 447.

A track is divided into *segments*, each of a scattering strength (see `electron_tables`). It turns once in each, at a
random place, by an angle whose mean cosine is that of the whole segment. Lengths are counted in strength, as in EGS5,
so a plan outlasts the interactions on its way. A border ends it: on average, the share of the turns that have been made
is that of the strength behind.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from proposal_jax.cascade.electron_tables import Scatter
from proposal_jax.numerics.arrays import Index, Mask, Real
from proposal_jax.numerics.fast import fast_expm1, once
from proposal_jax.numerics.variates import quick_unit_circle

#: The strength of a segment beside a border, and anywhere unless it is shorter than the range_cut.
NEAR, FAR = 0.2, 1.0
#: A segment that is cut to the next border has at least this share of the strength of the one before.
_SHRINKING = 0.25
_LEAST = 1e-36  # for single precision


class Plan(NamedTuple):
    """The segment that a track is in. It fits into the track's `memo`."""

    ahead: Real  # the strength to its hinge; after that, minus the strength to its end
    strength: Real
    behind: Real  # the share of the segment that lies behind its hinge

    @classmethod
    def from_memo(cls, memo: Index) -> "Plan":
        low = memo.astype(jnp.int32)
        ahead, strength = (
            lax.bitcast_convert_type(x, jnp.float32) for x in ((memo >> 32).astype(jnp.int32), low & -(2**16))
        )
        return cls(ahead.astype(float), strength.astype(float), ((low & 2**16 - 1) + 0.5) * 2.0**-16)

    def to_memo(self) -> Index:
        ahead, strength = (lax.bitcast_convert_type(x.astype(jnp.float32), jnp.int32) for x in self[:2])
        low = strength & -(2**16) | (self.behind * 2**16).astype(jnp.int32)
        return ahead.astype(jnp.int64) << 32 | low.astype(jnp.int64)

    @property
    def detour(self) -> Real:
        """The path over its straight legs. With it, a chain of segments diffuses as fast as the true track."""
        return jnp.sqrt(jnp.sqrt(1 + self.strength**2 * (1 / 3)))

    @property
    def per_density(self) -> Real:
        """How the grammage of a leg of fixed length grows with the density, in logarithms. The `detour` grows too."""
        square = self.strength**2 * (1 / 3)
        return (1 + square) / (1 + square / 2)

    def after(self, flown: Real, turns: Mask, at_border: Mask) -> Index:
        """The `memo` after a flight of this strength."""
        ahead = jnp.where(turns, -self.behind * self.strength, jnp.maximum(self.ahead - flown, _LEAST))
        return jnp.where(at_border, 0, self._replace(ahead=ahead).to_memo())


def planned(memo: Index, longest: Real, to_border: Real, safety: Real, range_cut: Real, u: Real) -> Plan:
    """The plan in `memo`, or the next if its hinge has passed. The arguments are strengths.

    Args:
        longest: Of the segment that the loss of energy allows.
        to_border: Of the straight way to the next border. A thin layer thus gets one whole segment.
    """
    old = Plan.from_memo(memo)
    free = safety + old.ahead
    strength = jnp.minimum(longest, jnp.clip(free, NEAR, FAR))
    strength = jnp.maximum(strength, jnp.minimum(jnp.where(range_cut > NEAR, range_cut, 0.0), free))
    strength = jnp.minimum(strength, jnp.maximum(to_border + old.ahead, _SHRINKING * old.strength))
    # The strength is rounded for the memo before the hinge is placed.
    new = Plan.from_memo(Plan(old.ahead, jnp.clip(strength, _LEAST, 1e3), u).to_memo())
    new = new._replace(ahead=jnp.maximum((1 - new.behind) * new.strength - old.ahead, _LEAST))
    return Plan.from_memo(once(jnp.where(old.ahead > 0, memo, new.to_memo())))


def hinge_haversine(scatter: Scatter, strength: Real, u: list[Real]) -> Real:
    """sin²(θ/2) of a segment's deflection, from three uniform numbers.

    The hardest collision is drawn by itself. The softer ones add up to a distribution that is Gaussian for small
    angles, isotropic for large ones, and has their mean cosine. So the whole has the exact mean cosine, and Molière's
    tail.
    """
    hardest, softer = _collisions(scatter, strength, u[0])
    mean = -0.5 * fast_expm1(-once(softer))
    rest = once(-fast_expm1(once(_log(u[1]) * mean / (1 - mean))))
    first, second = hardest * (1 - rest), rest * (1 - hardest)
    return first + second + 2 * jnp.sqrt(first * second) * quick_unit_circle(u[2])[0]


def hinge_score(scatter: Scatter, strength: Real, u: list[Real]) -> Real:
    """The derivative of the logarithm of that deflection's probability in the logarithm of the `strength`."""
    hardest, softer = _collisions(scatter, strength, u[0])
    expected = strength / (2 * scatter.logarithm) * (1 / scatter.screening - 1 / (scatter.widest + scatter.screening))
    softer = jnp.clip(softer, 1e-6, 50.0)
    return jnp.where(hardest > 0, 1 + _log(u[0]) - (1 + _log(u[1])) * softer / jnp.sinh(softer), -expected)


def _collisions(scatter: Scatter, strength: Real, u: Real) -> tuple[Real, Real]:
    """sin²(θ/2) of the hardest, and the strength of all softer ones."""
    scale, screening = strength / (2 * scatter.logarithm), scatter.screening
    hardest = scale / (scale / (scatter.widest + screening) - _log(u)) - screening
    hardest = once(jnp.maximum(hardest, 0.0))
    return hardest, 2 * scale * jnp.maximum(_log(1 + hardest / screening) - hardest / (hardest + screening), 0.0)


def _log(x: Real) -> Real:
    return jnp.log(x.astype(jnp.float32)).astype(float)
