"""Sums of many random terms that arrive at a constant rate per grammage, such as the losses below the cut.

The *rank* of a term is the rate of larger ones. Over the grammage X, the largest term has the rank Γ/X, where Γ is
exponential with the mean 1: Ferguson and Klass, Ann. Math. Stat. 43 (1972) 1634. The table gives its size, and the mean
and the variance of all smaller terms. The size is linear in the rank within a cell, and both moments are its exact
integrals. So the mean and the variance of the whole sum are exact, however a path is divided.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from proposal_jax.numerics.arrays import Index, Real

#: A rank is found from its exponent and three leading bits in single precision, after adding the first of these.
_LEAST_RANK, _MOST_RANK, _SHIFT = 2.0**-38, 2.0**24, 23 - 3
_FIRST, _LAST = (np.array([_LEAST_RANK, _MOST_RANK], np.float32).view(np.int32) >> _SHIFT).tolist()
CELLS = _LAST - _FIRST
_NODES = (np.arange(_FIRST, _LAST + 1, dtype=np.int32) << _SHIFT).view(np.float32).astype(float) - _LEAST_RANK


class RankCell(NamedTuple):
    """The sizes at the two ends of a cell, and the sums per grammage of all terms beyond it, and of their squares."""

    larger: Real
    smaller: Real
    first: Real
    second: Real


class Largest(NamedTuple):
    """The largest term, and the mean and the variance per grammage of the others."""

    size: Real
    mean: Real
    variance: Real


def rank_cells(sizes: np.ndarray, rates: np.ndarray, steady: np.ndarray) -> RankCell:
    """The cells as (rows, cells), from terms of these rising `sizes` and `rates` in the shape (rows, bins).

    `steady` has the part of each row's mean that does not fluctuate.
    """
    ranks, sums = (np.pad(x[:, ::-1].cumsum(1), ((0, 0), (1, 0))) for x in (rates, rates * sizes))
    # Each node gets the mean size of the ranks around it, so that straight lines between the nodes keep the sum.
    bounds = np.append(0, (_NODES[1:] + _NODES[:-1]) / 2)
    below = np.array([np.interp(bounds, *row) for row in zip(ranks, sums, strict=True)])
    nodes = np.pad(np.diff(below) / np.diff(bounds), ((0, 0), (0, 1)))
    larger, smaller, width = nodes[:, :-1], nodes[:, 1:], np.diff(_NODES)

    def beyond(integrals: np.ndarray) -> np.ndarray:
        return np.pad(integrals[:, :0:-1].cumsum(1)[:, ::-1], ((0, 0), (0, 1)))

    first = beyond(width * (larger + smaller) / 2) + (steady + sums[:, -1] - below[:, -1])[:, None]
    return RankCell(larger, smaller, first, beyond(width * (larger**2 + larger * smaller + smaller**2) / 3))


class Rank(NamedTuple):
    """A rank in single precision, with its cell."""

    shifted: Real
    cell: Index

    @classmethod
    def of(cls, rank: Real) -> "Rank":
        shifted = jnp.minimum(rank + np.float32(_LEAST_RANK), np.float32(_MOST_RANK * (1 - 2.0**-24)))
        return cls(shifted, (lax.bitcast_convert_type(lax.stop_gradient(shifted), jnp.int32) >> _SHIFT) - _FIRST)

    def largest(self, entry: RankCell) -> Largest:
        """From the `entry` of its cell."""
        low, high = (lax.bitcast_convert_type(self.cell + _FIRST + i << _SHIFT, jnp.float32) for i in (0, 1))
        left, smaller = high - self.shifted, entry.smaller
        size = smaller + (entry.larger - smaller) * (left / (high - low))
        squares = size * (size + smaller) + smaller * smaller
        return Largest(size, entry.first + left * (size + smaller) * 0.5, entry.second + left * squares * (1 / 3))
