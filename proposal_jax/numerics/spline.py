"""The running integral of a function on a uniform grid, as a quadratic spline with an exact inverse.

A stretch of the grid is given by its upper end, a `Point`, and its `depth` in cells. Nothing is computed as the
difference of two nearby values, so a stretch of 1e-15 cells is as accurate as a long one.
"""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax

from proposal_jax.numerics.arrays import Real, namespace
from proposal_jax.numerics.fast import gather, once

# The guide to the inverse has one bin for each value of a float's exponent and leading mantissa bits.
_GUIDE_SHIFT = 52 - 10
_GUIDE_FIRST, _GUIDE_LAST = (np.array([2.0**-40, 2.0**88]).view(np.int64) >> _GUIDE_SHIFT).tolist()
_USUAL_BISECTIONS = 2


class Point(NamedTuple):
    """A place on the grid: `fraction` of the way through `cell`."""

    cell: Real
    fraction: Real

    @classmethod
    def at(cls, coordinate: Real, cells: int) -> "Point":
        """The point at `coordinate`, clamped to a grid of so many cells."""
        coordinate = jnp.clip(coordinate, 0, cells)
        cell = jnp.minimum(coordinate.astype(jnp.int32), cells - 1)
        return cls(cell, coordinate - cell)

    @property
    def coordinate(self) -> Real:
        return self.cell + self.fraction


class Integral(eqx.Module):
    """Integrals of one or more functions that are linear between the nodes of a grid.

    The methods take `row`, which selects the function for each element; None selects the first.
    """

    nodes: Real  # (functions · (cells + 1), 2): the running integral and the integrand
    guide: Real  # (functions, bins): the lowest cell that holds a value of each bin
    cells: int = eqx.field(static=True)
    bisections: int = eqx.field(static=True)

    def __init__(self, integrand: Real, *, invertible: bool = False, from_top: bool = False) -> None:
        """`integrand` has the shape (functions, cells + 1) and is not negative.

        `invertible` speeds `depth` up with a guide table. `from_top` counts the running integral from the
        last node, which keeps its precision where the integrand falls steeply; `depth` then does not apply.
        """
        xp = namespace(integrand)
        areas = (integrand[:, 1:] + integrand[:, :-1]) / 2
        if from_top:
            running = -xp.pad(xp.cumsum(areas[:, ::-1], axis=1), ((0, 0), (1, 0)))[:, ::-1]
        else:
            running = xp.pad(xp.cumsum(areas, axis=1), ((0, 0), (1, 0)))
        self.nodes = xp.stack([running, integrand], axis=-1).reshape(-1, 2)
        self.cells = areas.shape[1]
        self.guide, self.bisections = None, (self.cells - 1).bit_length()
        if invertible and xp is np:
            edges = (np.arange(_GUIDE_FIRST, _GUIDE_LAST + 1) << _GUIDE_SHIFT).view(np.float64)
            lowest = np.stack([np.searchsorted(values[1:-1], edges, side="right") for values in running])
            if np.diff(lowest, append=self.cells - 1).max() < 2**_USUAL_BISECTIONS:
                self.guide, self.bisections = lowest.astype(np.int16), _USUAL_BISECTIONS

    def _node(self, row: Real | None, cell: Real, column: int) -> Real:
        return gather(self.nodes, cell if row is None else cell + row * (self.cells + 1), column)

    def integrand(self, row: Real | None, point: Point) -> Real:
        """The integrand at `point`."""
        low, high = self._node(row, point.cell, 1), self._node(row, point.cell + 1, 1)
        return low + (high - low) * point.fraction

    def _within_cell(self, row: Real | None, point: Point) -> Real:
        """The integral from the lower edge of the point's cell to the point."""
        return point.fraction * self.integrand(row, Point(point.cell, point.fraction / 2))

    def over(self, row: Real | None, top: Point, depth: Real) -> Real:
        """The integral over the `depth` cells below `top`, for 0 ≤ depth ≤ top.coordinate."""
        leaves = depth > top.fraction
        beyond = depth - top.fraction
        whole = jnp.minimum(beyond.astype(jnp.int32), top.cell - 1)
        cell = jnp.maximum(jnp.where(leaves, top.cell - 1 - whole, top.cell), 0)
        rest = jnp.where(leaves, beyond - whole, depth)
        middle = jnp.where(leaves, 1.0, top.fraction) - rest / 2
        above = self._within_cell(row, top) + (self._node(row, top.cell, 0) - self._node(row, cell + 1, 0))
        return jnp.where(leaves, above, 0.0) + rest * self.integrand(row, Point(cell, middle))

    def depth(self, row: Real | None, top: Point, amount: Real) -> Real:
        """The inverse of `over`; infinite if the integral down to the first node is less than `amount`."""
        edge = self._node(row, top.cell, 0)
        beyond = amount - self._within_cell(row, top)
        beyond, target = once((beyond, edge - beyond))
        leaves = beyond > 0
        cell = once(jnp.where(leaves, jnp.clip(self._cell_of(row, target), 0, jnp.maximum(top.cell - 1, 0)), top.cell))
        rest = jnp.where(leaves, jnp.maximum(beyond - (edge - self._node(row, cell + 1, 0)), 0.0), amount)
        low, high = self._node(row, cell, 1), self._node(row, cell + 1, 1)
        start = jnp.where(leaves, high, low + (high - low) * top.fraction)
        depth = jnp.where(leaves, top.fraction + (top.cell - 1 - cell), 0.0) + _solve_cell(start, low - high, rest)
        return jnp.where(leaves & (target <= 0), jnp.inf, depth)

    def up_to(self, row: Real | None, point: Point) -> Real:
        """The running integral at `point`."""
        return self._node(row, point.cell, 0) + self._within_cell(row, point)

    def place(self, row: Real | None, value: Real) -> Real:
        """The coordinate at which the running integral has `value`, for a positive integrand."""
        cell = once(self._cell_of(row, value))
        rest = jnp.maximum(value - self._node(row, cell, 0), 0.0)
        low, high = self._node(row, cell, 1), self._node(row, cell + 1, 1)
        return cell + _solve_cell(low, high - low, rest)

    def _cell_of(self, row: Real | None, value: Real) -> Real:
        """The last cell whose running integral starts at or below `value`."""
        cell = jnp.zeros(jnp.shape(value), jnp.int32)
        if self.guide is not None:
            bits = lax.bitcast_convert_type(lax.stop_gradient(value), jnp.int64) >> _GUIDE_SHIFT
            slot = (jnp.clip(bits, _GUIDE_FIRST, _GUIDE_LAST) - _GUIDE_FIRST).astype(jnp.int32)
            cell = gather(self.guide, 0 if row is None else row, slot).astype(jnp.int32)
        for power in reversed(range(self.bisections)):
            trial = jnp.minimum(cell + 2**power, self.cells - 1)
            cell = jnp.where(self._node(row, trial, 0) <= value, trial, cell)
            if self.guide is None:
                cell = once(cell)
        return cell


def _solve_cell(start: Real, slope: Real, area: Real) -> Real:
    """The width over which a linear integrand holds `area`."""
    return 2 * area / (start + jnp.sqrt(jnp.maximum(start * start + 2 * slope * area, 1e-300)))
