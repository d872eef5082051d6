"""The geometry as the step asks for it, at a cost that does not grow with the number of shapes."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax

from proposal_jax.numerics.arrays import Index, Real, is_traced
from proposal_jax.numerics.fast import fast_power, gather, once
from proposal_jax.numerics.vectors import Vector
from proposal_jax.space.cells import Cell, Cells
from proposal_jax.space.clearance import SafetyLimits, clearance, safety
from proposal_jax.space.layout import FEW, Layout, past, ray
from proposal_jax.space.partition import Shapes
from proposal_jax.space.shapes import Shape
from proposal_jax.space.solid import FAR, Solid

T = TypeVar("T")


class NextBoundary(NamedTuple):
    """What lies ahead of each lane."""

    region: Index
    distance: Real
    cell: Cell | None


class Navigator(Layout):
    """A `Layout` that is divided into cells if it has more than a few shapes. Their axes are static too."""

    _cells: Cells | None

    def __init__(self, shapes_per_sector: Sequence[Sequence[Shape]], outside: Shape | None = None) -> None:
        super().__init__(shapes_per_sector, outside)
        rows, self._cells = self._rows, None
        if len(rows) > FEW and not is_traced(rows):
            self._cells = Cells(Shapes.of(rows), self._regions)

    @property
    def has_cells(self) -> bool:
        return self._cells is not None

    def voxel_middle(self, next_boundary: NextBoundary) -> Vector | None:
        """If no step passes a change of the density: a point that has the density of each lane's next step."""
        return None

    @jax.jit
    def next_boundary(self, position: Vector, direction: Vector) -> NextBoundary:
        """Like `trace`, but the distance may also end at the wall of a cell."""
        cell = self._cells.locate(position, direction) if self._cells else None
        return NextBoundary(*once(self._trace(cell, position, direction)), cell)

    @jax.jit
    def border(self, next_boundary: NextBoundary, position: Vector, chord: Vector, limit: Real = FAR) -> Real:
        """The `next_boundary`'s distance along another direction. From a border, that may lead straight back out.

        A border beyond the `limit` may be missed.
        """
        ahead, distance = self._trace(next_boundary.cell, position, chord)
        return once(jnp.where(ahead == next_boundary.region, distance, 0.0))

    @jax.jit
    def step_limit(
        self, next_boundary: NextBoundary, position: Vector, direction: Vector, safety_limits: SafetyLimits
    ) -> Real:
        """The length that a scattered step may have; see `space.clearance`."""

        def overlay(below: Real, _: Index, solid: Solid) -> Real:
            inside, cube = clearance(solid, position, direction, safety_limits)
            return jnp.where(inside, cube, jnp.minimum(cube, below))

        cube = self._fold_in(next_boundary.cell, overlay, jnp.full(jnp.shape(position.x), FAR**3))
        if self._cells and next_boundary.cell:
            cube = jnp.minimum(
                cube,
                self._cells.clearance(next_boundary.cell, position, direction, safety_limits, next_boundary.distance),
            )
        return fast_power(jnp.maximum(once(cube), 1e-100), 1 / 3)

    @jax.jit
    def safety_at(self, next_boundary: NextBoundary, position: Vector) -> Real:
        """A distance within which there is no border, for a `position` on the way to the `next_boundary`."""

        def overlay(below: Real, _: Index, solid: Solid) -> Real:
            depth = safety(solid, position)
            return jnp.where(depth > 0, depth, jnp.minimum(-depth, below))

        found = self._fold_in(next_boundary.cell, overlay, jnp.full(jnp.shape(position.x), FAR))
        if self._cells and next_boundary.cell:
            found = jnp.minimum(found, self._cells.safety(next_boundary.cell, position))
        return jnp.maximum(found, 0.0)

    def _trace(self, cell: Cell | None, position: Vector, direction: Vector) -> tuple[Index, Real]:
        if self._cells is None or cell is None:
            return self._trace_solids(position, direction)
        region, distance = self._fold_in(cell, ray(position, direction), (cell.floor, jnp.full(cell.floor.shape, FAR)))
        return region, past(jnp.minimum(distance, self._cells.to_walls(cell, position, direction)))

    def _fold_in(self, cell: Cell | None, overlay: Callable[[T, Index, Solid], T], below: T) -> T:
        """Lays the shapes that the `cell` lists over one another; without one, all shapes."""
        if self._cells is None or cell is None:
            return self._fold(overlay, below)
        entries, (_, _, first, listed) = self._cells.entries, cell

        def each(turn: Index, below: T) -> T:
            rank = once(gather(entries, jnp.where(turn < listed, first + turn, 0)))
            row = [once(gather(self._rows, rank, i)) if used else None for i, used in enumerate(self._in_use)]
            above = overlay(below, gather(self._regions, rank), self._solid(row))
            return jax.tree.map(lambda new, old: jnp.where(turn < listed, new, old), above, below)

        return lax.fori_loop(jnp.int32(0), listed.max(), each, below)
