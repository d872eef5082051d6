"""The running integral of a function on a uniform grid, as a quadratic spline with an exact inverse.

A stretch of the grid is given by its upper end, a `Point`, and its `span` in cells. Nothing is computed as the
difference of two nearby values, so a stretch of 1e-15 cells is as accurate as a long one.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from proposal_jax.numerics.arrays import Real, namespace
from proposal_jax.numerics.fast import gather, gather_near, once, once_together

# The guide to the inverse has one bin for each value of a float's exponent and leading mantissa bits.
_GUIDE_SHIFT = 52 - 12
_GUIDE_FIRST, _GUIDE_LAST = (np.array([2.0**-40, 2.0**88]).view(np.int64) >> _GUIDE_SHIFT).tolist()
_GUIDE_SLACK = 1  # the most cells by which the guide may fall short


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

    running: Real  # (functions · (cells + 1),): the integral up to each node
    values: Real  # the integrand there
    guide: Real  # (functions, bins): the lowest cell that holds a value of each bin; None to bisect instead
    cells: int = eqx.field(static=True)

    def __init__(self, integrand: Real, *, invertible: bool = False, from_top: bool = False) -> None:
        """`integrand` has the shape (functions, cells + 1) and is not negative.

        `invertible` speeds `inverse` up with a guide table. `from_top` counts the running integral from the
        last node, which keeps its precision where the integrand falls steeply; `inverse` then does not apply.
        """
        xp = namespace(integrand)
        areas = (integrand[:, 1:] + integrand[:, :-1]) / 2
        if from_top:
            running = -xp.pad(xp.cumsum(areas[:, ::-1], axis=1), ((0, 0), (1, 0)))[:, ::-1]
        else:
            running = xp.pad(xp.cumsum(areas, axis=1), ((0, 0), (1, 0)))
        self.running, self.values = running.ravel(), integrand.ravel()
        self.cells = areas.shape[1]
        self.guide = None
        if invertible and xp is np:
            # For each bin, the number of inner nodes at or below its lower edge.
            bins = _GUIDE_LAST - _GUIDE_FIRST + 1
            first = np.clip((running[:, 1:-1].view(np.int64) - 1 >> _GUIDE_SHIFT) + 1 - _GUIDE_FIRST, 0, bins)
            if not ((first[:, _GUIDE_SLACK:] == first[:, :-_GUIDE_SLACK]) & (first[:, _GUIDE_SLACK:] > 0)).any():
                lowest = np.minimum(np.arange(self.cells), self.cells - 1 - _GUIDE_SLACK).astype(np.int16)
                self.guide = np.stack([lowest.repeat(np.diff(row, prepend=0, append=bins)) for row in first])

    def _edges(self, table: Real, row: Real | None, cell: Real) -> list[Real]:
        """The entries of `table` at the lower and the upper edge of a cell."""
        return gather_near(table, cell if row is None else cell + row * (self.cells + 1), 0, 1)

    def integrand(self, row: Real | None, point: Point) -> Real:
        """The integrand at `point`."""
        low, high = self._edges(self.values, row, point.cell)
        return low + (high - low) * point.fraction

    def _within_cell(self, row: Real | None, point: Point) -> Real:
        """The integral from the lower edge of the point's cell to the point."""
        return point.fraction * self.integrand(row, Point(point.cell, point.fraction / 2))

    @jax.jit
    def over(self, row: Real | None, top: Point, span: Real) -> Real:
        """The integral over the `span` cells below `top`, for 0 ≤ span ≤ top.coordinate."""
        leaves = span > top.fraction
        beyond = span - top.fraction
        whole = jnp.minimum(beyond.astype(jnp.int32), top.cell - 1)
        cell = jnp.maximum(jnp.where(leaves, top.cell - 1 - whole, top.cell), 0)
        rest = jnp.where(leaves, beyond - whole, span)
        middle = jnp.where(leaves, 1.0, top.fraction) - rest / 2
        between = self._edges(self.running, row, top.cell)[0] - self._edges(self.running, row, cell)[1]
        return jnp.where(leaves, self._within_cell(row, top) + between, 0.0) + rest * self.integrand(
            row, Point(cell, middle)
        )

    @jax.jit
    def inverse(self, row: Real | None, top: Point, amount: Real) -> Real:
        """The inverse of `over`; infinite if the integral down to the first node is less than `amount`."""
        beyond, edge = once_together(amount - self._within_cell(row, top), self._edges(self.running, row, top.cell)[0])
        leaves = beyond > 0
        below = jnp.minimum(self._cell_of(row, edge - beyond), jnp.maximum(top.cell - 1, 0))
        cell = once(jnp.where(leaves, below, top.cell))
        rest = jnp.where(leaves, jnp.maximum(beyond - (edge - self._edges(self.running, row, cell)[1]), 0.0), amount)
        low, high = self._edges(self.values, row, cell)
        start = jnp.where(leaves, high, low + (high - low) * top.fraction)
        span = jnp.where(leaves, top.fraction + (top.cell - 1 - cell), 0.0) + _solve_cell(start, low - high, rest)
        return jnp.where(leaves & (edge <= beyond), jnp.inf, span)

    def up_to(self, row: Real | None, point: Point) -> Real:
        """The running integral at `point`."""
        return self._edges(self.running, row, point.cell)[0] + self._within_cell(row, point)

    def at_node(self, row: Real | None, node: Real) -> Real:
        """The running integral at a node, for one look-up."""
        return gather(self.running, node if row is None else node + row * (self.cells + 1))

    def place(self, row: Real | None, value: Real) -> Real:
        """The coordinate at which the running integral has `value`, for a positive integrand."""
        cell = once(self._cell_of(row, value))
        rest = jnp.maximum(value - self._edges(self.running, row, cell)[0], 0.0)
        low, high = self._edges(self.values, row, cell)
        return cell + _solve_cell(low, high - low, rest)

    def _cell_of(self, row: Real | None, value: Real) -> Real:
        """The last cell whose running integral starts at or below `value`."""
        first = 0 if row is None else row * (self.cells + 1)
        if self.guide is not None:
            bits = lax.bitcast_convert_type(lax.stop_gradient(value), jnp.int64) >> _GUIDE_SHIFT
            slot = (jnp.clip(bits, _GUIDE_FIRST, _GUIDE_LAST) - _GUIDE_FIRST).astype(jnp.int32)
            cell = gather(self.guide, 0 if row is None else row, slot).astype(jnp.int32)
            ahead = gather_near(self.running, first + cell, *range(1, _GUIDE_SLACK + 1))
            return cell + sum((start <= value).astype(jnp.int32) for start in ahead)

        def halve(turn: Real, cell: Real) -> Real:
            trial = jnp.minimum(cell + (1 << (turns - 1 - turn)).astype(jnp.int32), self.cells - 1)
            return jnp.where(gather(self.running, first + trial) <= value, trial, cell)

        turns = (self.cells - 1).bit_length()
        return lax.fori_loop(0, turns, halve, jnp.zeros(jnp.shape(value), jnp.int32))


class RisingIntegral(Integral):
    """An `Integral` whose stretches lead up from their point."""

    def __init__(self, integrand: Real, **options: bool) -> None:
        super().__init__(integrand, **options)

    def _rest_of_cell(self, row: Real | None, point: Point) -> Real:
        return (1 - point.fraction) * self.integrand(row, Point(point.cell, (1 + point.fraction) / 2))

    @jax.jit
    def over(self, row: Real | None, bottom: Point, span: Real) -> Real:
        """The integral over the `span` cells above `bottom`, which must lie on the grid."""
        end = bottom.fraction + span
        cell = jnp.minimum(bottom.cell + end.astype(jnp.int32), self.cells - 1)
        leaves = cell > bottom.cell
        rest = jnp.where(leaves, end - (cell - bottom.cell), span)
        between = self._edges(self.running, row, cell)[0] - self._edges(self.running, row, bottom.cell)[1]
        last = rest * self.integrand(row, Point(cell, jnp.where(leaves, 0.0, bottom.fraction) + rest / 2))
        return jnp.where(leaves, self._rest_of_cell(row, bottom) + between, 0.0) + last

    @jax.jit
    def inverse(self, row: Real | None, bottom: Point, amount: Real) -> Real:
        """The inverse of `over`. If the grid holds less than `amount`, it leads at least into the last cell."""
        edge = self._edges(self.running, row, bottom.cell)[1]
        beyond, edge = once_together(amount - self._rest_of_cell(row, bottom), edge)
        above = jnp.minimum(jnp.maximum(self._cell_of(row, edge + beyond), bottom.cell + 1), self.cells - 1)
        cell = once(jnp.where(beyond > 0, above, bottom.cell))
        leaves = cell > bottom.cell
        rest = jnp.where(leaves, jnp.maximum(beyond - (self._edges(self.running, row, cell)[0] - edge), 0.0), amount)
        low, high = self._edges(self.values, row, cell)
        start = jnp.where(leaves, low, low + (high - low) * bottom.fraction)
        return jnp.where(leaves, (cell - bottom.cell) - bottom.fraction, 0.0) + _solve_cell(start, high - low, rest)

    def with_slope(self, row: Real | None, point: Point) -> tuple[Real, Real]:
        """The integrand, and its change per cell."""
        low, high = self._edges(self.values, row, point.cell)
        return low + (high - low) * point.fraction, high - low


def _solve_cell(start: Real, slope: Real, area: Real) -> Real:
    """The width over which a linear integrand holds `area`."""
    return 2 * area / (start + jnp.sqrt(jnp.maximum(start * start + 2 * slope * area, 1e-300)))
