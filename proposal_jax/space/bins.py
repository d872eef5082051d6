"""The bins of a scoring grid along one coordinate, and where a ray leaves them.

Bin 0 lies below the first edge, and the last one above the last edge. A bin holds its lower edge.
"""

import math
import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax

from proposal_jax.numerics.arrays import Index, Mask, Real
from proposal_jax.numerics.fast import Pair, gather
from proposal_jax.numerics.safe import safe_sqrt
from proposal_jax.numerics.vectors import Vector
from proposal_jax.space.solid import FAR, PARALLEL

_NUDGE = 1e-9  # of a bin, so that rounding does not put a point on an edge into the bin below


class Bins(eqx.Module):
    """What all kinds of coordinate share. Even edges need no look-up."""

    edges: Real
    even: bool = eqx.field(static=True)

    def __init__(self, edges: np.ndarray) -> None:
        self.edges = edges
        self.even = bool(abs(edges - np.linspace(edges[0], edges[-1], len(edges))).max() < 1e-2 * _NUDGE * self._width)

    @property
    def size(self) -> int:
        """With the two outer bins."""
        return len(self.edges) + 1

    @property
    def _width(self) -> Real:
        return (self.edges[-1] - self.edges[0]) / (len(self.edges) - 1)

    def _bin_of(self, value: Real) -> Index:
        if not self.even:
            return jnp.searchsorted(self.edges, value, side="right", method="scan_unrolled").astype(jnp.int32)
        place = (value - self.edges[0]) * (1 / self._width) + (1 + _NUDGE)
        return jnp.clip(place, 0, self.size - 1).astype(jnp.int32)

    def _edge(self, number: Index) -> Real:
        """Any number for one that does not exist."""
        if self.even:
            return self.edges[0] + self._width * number
        return gather(self.edges, jnp.clip(number, 0, len(self.edges) - 1))


class Planes(Bins):
    """Along x, y or z."""

    axis: int = eqx.field(static=True)

    def __init__(self, edges: np.ndarray, axis: int) -> None:
        super().__init__(edges)
        self.axis = axis

    def bin_of(self, position: Vector) -> Index:
        return self._bin_of(position[self.axis])

    def ray(self, position: Vector, direction: Vector) -> Pair:
        """What `exit` needs of a ray: its start, and its length per unit of the coordinate; 0 along the planes."""
        along = direction[self.axis]
        return Pair.of(position[self.axis], jnp.where(abs(along) < PARALLEL, 0.0, 1 / along))

    def exit(self, ray: Pair, bin_: Index, length: Real) -> tuple[Real, Mask]:
        """For a ray that is in `bin_` after `length`: where it leaves, `FAR` if never; and whether upward."""
        start, slowness = ray.parts
        rises = slowness > 0
        never = (slowness == 0) | (bin_ == jnp.where(rises, self.size - 1, 0))
        return jnp.where(never, FAR, (self._edge(jnp.where(rises, bin_, bin_ - 1)) - start) * slowness), rises


class _Passage(NamedTuple):
    """A ray as it passes an axis."""

    middle: Real  # the length to its nearest point
    nearest: Real  # the squared radius there
    slowness: Real  # 1/sin² of its angle to the axis; 0 along it


class Rings(Bins):
    """In the distance from a line along z."""

    centre: tuple[Real, Real]

    def __init__(self, edges: np.ndarray, centre: tuple[Real, Real]) -> None:
        super().__init__(edges)
        self.centre = centre

    def bin_of(self, position: Vector) -> Index:
        return self._bin_of(jnp.sqrt((position.x - self.centre[0]) ** 2 + (position.y - self.centre[1]) ** 2))

    def ray(self, position: Vector, direction: Vector) -> _Passage:
        x, y, across = position.x - self.centre[0], position.y - self.centre[1], direction.x**2 + direction.y**2
        slowness = jnp.where(across < PARALLEL, 0.0, 1 / across)
        middle = -(x * direction.x + y * direction.y) * slowness
        return _Passage(middle, (x + middle * direction.x) ** 2 + (y + middle * direction.y) ** 2, slowness)

    def exit(self, ray: _Passage, bin_: Index, length: Real) -> tuple[Real, Mask]:
        rises = (length >= ray.middle) | (bin_ == 0) | (self._edge(bin_ - 1) ** 2 <= ray.nearest)
        half = safe_sqrt((self._edge(jnp.where(rises, bin_, bin_ - 1)) ** 2 - ray.nearest) * ray.slowness)
        never = (ray.slowness == 0) | (rises & (bin_ == self.size - 1))
        return jnp.where(never, FAR, ray.middle + jnp.where(rises, half, -half)), rises


class CellWalk:
    """Follows rays from cell to cell of a grid with these `axes`.

    A *cell* is a 64-bit word in a double: the bin of each axis in its upper half, and the flat index in the lower.
    """

    def __init__(self, axes: Sequence[Planes | Rings]) -> None:
        self._axes, sizes = axes, [axis.size for axis in axes]
        self._shifts = np.cumsum([32, *(size.bit_length() for size in sizes)]).tolist()
        #: What a cell gains with each bin along an axis.
        self._strides = [(1 << self._shifts[i]) + math.prod(sizes[i + 1 :]) for i in range(len(sizes))]
        self._cells = math.prod(sizes)

    def cell_of(self, position: Vector, copy: Index) -> Real:
        """The flat index counts through the given `copy` of the grid."""
        bins = (axis.bin_of(position).astype(jnp.int64) for axis in self._axes)
        word = copy.astype(jnp.int64) * self._cells + sum(map(operator.mul, bins, self._strides))
        return lax.bitcast_convert_type(word, float)

    @staticmethod
    def flat_index(cell: Real) -> Index:
        return lax.bitcast_convert_type(cell, jnp.int64).astype(jnp.int32)

    def rays(self, position: Vector, direction: Vector) -> list[Any]:
        return [axis.ray(position, direction) for axis in self._axes]

    def next_cell(self, rays: list[Any], length: Real, cell: Real, end: Real) -> tuple[Real, Real]:
        """For rays that are in `cell` after `length`: where they enter the next, and that cell.

        One that reaches its `end` first stays in its cell. Each call crosses one wall, also at a corner.
        """
        word, length = lax.bitcast_convert_type(cell, jnp.int64), jnp.maximum(length, 0)
        nearest: Real = end * (1 - _NUDGE)
        change: Index = 0
        for axis, ray, shift, stride in zip(self._axes, rays, self._shifts, self._strides, strict=False):
            bin_ = (word >> shift).astype(jnp.int32) & (1 << axis.size.bit_length()) - 1
            exit_, rises = axis.exit(ray, bin_, length)
            change = jnp.where(exit_ < nearest, jnp.where(rises, stride, -stride), change)
            nearest = jnp.minimum(exit_, nearest)
        crosses = (change != 0) & (length < end)
        following = lax.bitcast_convert_type(word + jnp.where(crosses, change, 0), float)
        return jnp.where(crosses, jnp.maximum(nearest, length), end), following
