"""How one parameter changes the probability of each step of a cascade: its *score*.

A particle hands the sum of its scores on to its products. A deposit times the score of its ancestors then has the mean
of its derivative. This is the differential operator of neutron transport: Rief, Ann. Nucl. Energy 11 (1984) 455.

The score of each step has the mean 0. So a flight that reaches an interaction includes the mean score of that,
which the collision then takes back.

Interactions and the angles of hinges have exact scores. A continuous loss has no probability, so it is given one: each
flight's stopping power is raised or lowered by a share a, at random. The sign over a is its score. That errs by a².
"""

from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from proposal_jax.cascade.channels import Channel, Channels, channel_count
from proposal_jax.numerics.arrays import Index, Mask, Real
from proposal_jax.numerics.fast import gather, once, pick
from proposal_jax.numerics.spline import Point
from proposal_jax.tables.cache import Arrays
from proposal_jax.tables.losses import logit_level
from proposal_jax.tables.quantiles import COLUMNS, LOGIT_HIGH, LOGIT_LOW

_LEVELS = np.linspace(LOGIT_LOW, LOGIT_HIGH, COLUMNS)
#: The most a where a stopping power must stay positive.
STILL_SLOWS = 0.7

_MOST_SHARE = 0.3  # a, for a flight of the full length
_MERGED = 2  # columns of the quantiles in each bin of a spectrum
_BINS = (COLUMNS - 1) // _MERGED


class Sides(NamedTuple):
    """The `arrays` of the channel lists of each physics: as they are, and at two values of the parameter."""

    base: Sequence[Arrays]
    above: Sequence[Arrays]
    below: Sequence[Arrays]
    span: float  # between those values, in units of the parameter's scale

    def slopes(self, name: str) -> list[np.ndarray]:
        return [(high[name] - low[name]) / self.span for high, low in zip(self.above, self.below, strict=True)]


class RateChanges(eqx.Module):
    """The derivatives of the tables of `Channels`."""

    _total: Real  # (physics · nodes,): that of the sum of the rates
    _growth: Real  # (physics · nodes · channels,): that of the logarithm of each
    _shapes: Real  # (physics · channels · rows · bins,): that of the logarithm of a bin's probability; None if it is 0

    def __init__(self, sides: Sides) -> None:
        size, slopes = channel_count(sides.base), sides.slopes("rates")
        self._total = np.concatenate([slope.sum(0) for slope in slopes], dtype=np.float32)
        pairs = ((slope, own["rates"]) for slope, own in zip(slopes, sides.base, strict=True))
        growth = (np.divide(slope, rate, out=0 * rate, where=rate > 1e-30) for slope, rate in pairs)
        self._growth = np.ravel([np.pad(x, ((0, size - len(x)), (0, 0))).T for x in growth]).astype(np.float32)
        self._shapes = None
        if any(slope.any() for slope in sides.slopes("quantiles")):
            shapes = (_shape_scores(*each, sides.span) for each in zip(*sides[:3], strict=True))
            self._shapes = np.ravel([np.pad(x, ((0, size - len(x)), (0, 0), (0, 0))) for x in shapes])

    def of_rate(self, channels: Channels, physics: Index, node: Index, denser: Real, rate: Real) -> Real:
        """The derivative of the `rate` of all channels at a `node`, with that of the density's logarithm."""
        return gather(self._total, channels.node_row(physics, node)) + denser * rate

    def of_draw(self, channels: Channels, physics: Index, node: Index, chosen: Index, point: Point, u: Real) -> Real:
        """The score of the channel that was `chosen` at a `node`, and of its quantile `u` at a `point`."""
        score = gather(self._growth, channels.node_row(physics, node) * channels.size + chosen)
        if self._shapes is None:
            return score
        stride, own = channels.grid.stride, chosen if physics is None else chosen + physics * channels.size
        row = own * (channels.grid.cells // stride + 1) + (point.cell + stride // 2) // stride
        place = (logit_level(u) - LOGIT_LOW) * (_BINS / (LOGIT_HIGH - LOGIT_LOW))
        return score + gather(self._shapes, row * _BINS + jnp.clip(place, 0, _BINS - 1).astype(jnp.int32))


def _shape_scores(base: Arrays, above: Arrays, below: Arrays, span: float) -> np.ndarray:
    """(channels, rows, bins), for the bins between the quantiles of the `base`."""

    def shares(levels: np.ndarray) -> np.ndarray:
        return -np.diff(1 / (1 + np.exp(levels)), prepend=1, append=0)

    scores, usual = np.zeros((*base["quantiles"].shape[:2], _BINS), np.float32), shares(_LEVELS[_MERGED:-1:_MERGED])
    for place in zip(*np.nonzero((above["quantiles"] != below["quantiles"]).any(-1)), strict=True):
        edges = base["quantiles"][place][_MERGED:-1:_MERGED]
        high, low = (shares(np.interp(edges, side["quantiles"][place], _LEVELS)) for side in (above, below))
        scores[place] = (high - low) / (span * usual)
    return scores[base["channels"][:, Channel._fields.index("table")].astype(int)]


class Perturbation(eqx.Module):
    """All derivatives are in the parameter over its scale."""

    density: Real  # for each sector, that of its logarithm
    photons: RateChanges
    electrons: RateChanges
    loss: Real  # (electrons' rows · nodes,): that of the logarithm of the stopping power
    #: The share a for the longest flight of a primary, and the most for any flight.
    shares: tuple[Real, Real]
    #: True to weight all tallies with the ancestors' score. False leaves them, for the score of the whole cascade.
    weights_tallies: Real

    def density_in(self, sector: Index | None) -> Real:
        return once(pick(self.density, sector))

    def random_loss(self, change: Real, flown: Real, softer: Real, ends: Mask, u: Real) -> tuple[Real, Real]:
        """The signed share a and its score.

        A larger a has less noise, but blurs ranges. So it is larger for a short flight, and for a particle far below
        its primary, whose range is one among many. Above 1, a flight may gain energy.

        Args:
            change: The derivative of the logarithm of the flight's loss.
            flown: Its grammage without the change, over the longest that a flight may have.
            softer: The primary's energy over the particle's.
            ends: Whether the longest flight would end at the floor.
        """
        full = jnp.minimum(self.shares[0] * jnp.cbrt(jnp.maximum(softer, 1.0).astype(jnp.float32)), _MOST_SHARE)
        share = jnp.minimum(full / jnp.sqrt(jnp.maximum(flown, 1e-12)), self.shares[1])
        share = jnp.where(ends, jnp.minimum(share, STILL_SLOWS), share)
        share = once(jnp.where(u < 0.5, share, -share) * jnp.sqrt(jnp.minimum(abs(change), 1.0)))
        return share, change / jnp.where(change == 0, 1.0, share)
