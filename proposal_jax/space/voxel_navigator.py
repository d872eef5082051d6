"""The way through a world in which voxels have several media.

A *zone* is a sector, or all cells of one medium in a sector's voxels. The zones of cells are numbered after the
sectors, and their regions after those of the shapes, so the step treats them like any other. It ends at the walls of
the cell's box of one medium at the latest; see `space.uniform_boxes`. Outside the grid, that box is the space beyond
one face.
"""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from proposal_jax.numerics.arrays import Index, Real
from proposal_jax.numerics.fast import fast_power, gather, once
from proposal_jax.numerics.vectors import Vector
from proposal_jax.space.clearance import OVERSHOOT, SafetyLimits
from proposal_jax.space.gridded import FACE, ROUNDED_ZERO
from proposal_jax.space.landscape import Landscape
from proposal_jax.space.navigator import Navigator, NextBoundary
from proposal_jax.space.shapes import Shape
from proposal_jax.space.solid import FAR, ROUNDING
from proposal_jax.space.uniform_boxes import extents_of, label_of
from proposal_jax.space.voxels import Voxels


class Walls(NamedTuple):
    """Of each lane's box. They lie a little outside it, so that a step which ends there has left it."""

    low: Vector
    high: Vector

    def distance(self, position: Vector, direction: Vector) -> Real:
        lengths = (
            jnp.where(abs(d) < ROUNDED_ZERO, FAR, (jnp.where(d < 0, low, high) - x) / jnp.where(d == 0, 1.0, d))
            for low, high, x, d in zip(*self, position, direction, strict=True)
        )
        return jnp.clip(reduce(jnp.minimum, lengths), 0.0, FAR)

    def gaps(self, position: Vector) -> list[Real]:
        """To the nearer wall on each axis."""
        return [jnp.maximum(jnp.minimum(x - low, high - x), 0.0) for low, high, x in zip(*self, position, strict=True)]


class _Place(NamedTuple):
    """The `cell` of a `NextBoundary` here."""

    among_shapes: NextBoundary
    walls: Walls


class _Grid(eqx.Module):
    """The voxels of one sector."""

    boxes: Index
    corner: Vector
    size: Vector
    sector: Index
    first_zone: Index
    first_region: Index  # The regions count through the media for each of the sector's shapes in turn.
    first_shape: Index
    shapes: Index
    media: Index

    def locate(self, position: Vector, direction: Vector) -> tuple[Index, Walls]:
        """The label of the cell just ahead, or −1 outside the grid; and the walls."""
        counts, margins, cells = self.boxes.shape, [], []
        for x, d, corner, size in zip(position, direction, self.corner, self.size, strict=True):
            margins.append(FACE * size + ROUNDING * (abs(x) + abs(corner)))
            cells.append(jnp.floor((x - corner + jnp.where(d <= -ROUNDED_ZERO, -1, 1) * margins[-1]) * (1 / size)))
        cells = once(cells)
        nearest = [jnp.clip(cell, 0, count - 1) for cell, count in zip(cells, counts, strict=True)]
        words = once(gather(self.boxes, *(cell.astype(jnp.int32) for cell in nearest)))
        beyond = [abs(a - b) * size for a, b, size in zip(cells, nearest, self.size, strict=True)]
        furthest = reduce(jnp.maximum, beyond)
        inside, is_taken, lows, highs = furthest == 0, furthest == 0, [], []
        for axis, (cell, corner, size) in enumerate(zip(cells, self.corner, self.size, strict=True)):
            shields = (beyond[axis] == furthest) & ~is_taken
            is_taken |= shields
            below, above = (x.astype(jnp.int32) for x in extents_of(words, axis))
            low, high = jnp.where(inside, cell - below, counts[axis]), jnp.where(inside, cell + above + 1, 0)
            lows.append(jnp.where(inside | (shields & (cell > 0)), corner + low * size - margins[axis] / 2, -FAR))
            highs.append(jnp.where(inside | (shields & (cell < 0)), corner + high * size + margins[axis] / 2, FAR))
        return jnp.where(inside, label_of(words).astype(jnp.int32), -1), Walls(Vector(*lows), Vector(*highs))


class VoxelNavigator(Landscape):
    """A `Navigator` whose `sector` of a region is a zone. `voxels` has those of several media, by their sector."""

    _grids: tuple[_Grid, ...]
    _owners: Index  # the sector of each zone
    _shapes: Index  # the shape of each region

    def __init__(
        self, shapes_per_sector: Sequence[Sequence[Shape]], voxels: Mapping[int, Voxels], outside: Shape | None = None
    ) -> None:
        super().__init__(shapes_per_sector, outside)
        zones, shapes, owners = list(self.sector), list(range(len(self.sector))), list(range(len(shapes_per_sector)))
        grids = []
        for sector, each in voxels.items():
            filling: Any = each.filling
            own, media = np.flatnonzero(self.sector == sector), len(filling.present)
            numbers = np.array([sector, len(owners), len(zones), own[0], len(own), media], np.int32)
            corner, size = (Vector(*np.array(x, float)) for x in (each.origin, each.cell))
            grids.append(_Grid(filling.boxes, corner, size, *numbers))
            zones += [*range(len(owners), len(owners) + media)] * len(own)
            shapes += own.repeat(media).tolist()
            owners += [sector] * media
        self.sector, self._shapes, self._owners = (np.array(x, np.int32) for x in (zones, shapes, owners))
        self.hierarchy, self._grids = self.hierarchy[self._shapes], tuple(grids)

    @property
    def has_cells(self) -> bool:
        return True

    @property
    def most_borders(self) -> int:
        return super().most_borders + sum(sum(grid.boxes.shape) for grid in self._grids)

    def owner(self, zone: Index) -> Index:
        return gather(self._owners, zone)

    def shape_of(self, region: Index) -> Index:
        return jnp.where(region < 0, region, gather(self._shapes, jnp.maximum(region, 0)))

    @jax.jit
    def zone_at(self, sector: Index, position: Vector, direction: Vector) -> Index:
        zone = jnp.asarray(sector, jnp.int32)
        for grid in self._grids:
            label = grid.locate(position, direction)[0]
            zone = jnp.where((sector == grid.sector) & (label >= 0), grid.first_zone + label, zone)
        return zone

    @jax.jit
    def trace(self, position: Vector, direction: Vector) -> tuple[Index, Real]:
        region, distance = self._among_shapes.trace(self, position, direction)
        region, walls = self._refined(region, position, direction)
        return region, jnp.minimum(distance, walls.distance(position, direction))

    @jax.jit
    def next_boundary(self, position: Vector, direction: Vector) -> NextBoundary:
        found = self._among_shapes.next_boundary(self, position, direction)
        region, walls = once(self._refined(found.region, position, direction))
        place: Any = _Place(found, walls)
        return NextBoundary(region, once(jnp.minimum(found.distance, walls.distance(position, direction))), place)

    @jax.jit
    def border(self, next_boundary: NextBoundary, position: Vector, chord: Vector, limit: Real = FAR) -> Real:
        place: Any = next_boundary.cell
        found = self._among_shapes.border(self, place.among_shapes, position, chord, limit)
        return once(jnp.minimum(found, place.walls.distance(position, chord)))

    @jax.jit
    def step_limit(
        self, next_boundary: NextBoundary, position: Vector, direction: Vector, safety_limits: SafetyLimits
    ) -> Real:
        place: Any = next_boundary.cell
        gaps = place.walls.gaps(position)
        longest = jnp.minimum(OVERSHOOT * next_boundary.distance, safety_limits.longest)
        allowed = reduce(jnp.minimum, map(safety_limits.allows, gaps, map(abs, direction)), longest**3)
        cube = jnp.maximum(reduce(jnp.minimum, gaps) ** 3, allowed)
        found = self._among_shapes.step_limit(self, place.among_shapes, position, direction, safety_limits)
        return jnp.minimum(found, fast_power(jnp.maximum(once(cube), 1e-100), 1 / 3))

    @jax.jit
    def safety_at(self, next_boundary: NextBoundary, position: Vector) -> Real:
        place: Any = next_boundary.cell
        found = self._among_shapes.safety_at(self, place.among_shapes, position)
        return reduce(jnp.minimum, place.walls.gaps(position), found)

    @property
    def _among_shapes(self) -> Any:
        """The class whose methods answer for the shapes alone."""
        return Landscape if self._others else Navigator

    def _refined(self, shape: Index, position: Vector, direction: Vector) -> tuple[Index, Walls]:
        """The region and the walls, for rays that begin in this `shape`."""
        region, walls = shape, Walls(Vector(-FAR, -FAR, -FAR), Vector(FAR, FAR, FAR))
        for grid in self._grids:
            (label, own), rank = grid.locate(position, direction), shape - grid.first_shape
            counts = (rank >= 0) & (rank < grid.shapes)
            region = jnp.where(counts & (label >= 0), grid.first_region + rank * grid.media + label, region)
            walls = jax.tree.map(lambda new, old, counts=counts: jnp.where(counts, new, old), own, walls)
        return region, walls
