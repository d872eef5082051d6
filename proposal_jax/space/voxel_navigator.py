"""The way through a world in which voxels have several media.

A *zone* is a sector, or all cells of one medium in a sector's voxels. The zones of cells are numbered after the
sectors, and their regions after those of the shapes, so the step treats them like any other. A box of one medium
around its cell tells how far it may go; see `space.uniform_boxes`. Outside the grid, that box is the space beyond one
face.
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
from proposal_jax.space.box_grid import BoxGrid, Walls
from proposal_jax.space.clearance import OVERSHOOT, SafetyLimits
from proposal_jax.space.landscape import Landscape
from proposal_jax.space.navigator import Navigator, NextBoundary
from proposal_jax.space.shapes import Shape
from proposal_jax.space.solid import FAR
from proposal_jax.space.uniform_boxes import label_of
from proposal_jax.space.voxels import Voxels

_FURTHER = 8  # boxes of one medium that a step may cross after its first


class _Place(NamedTuple):
    """The `cell` of a `NextBoundary` here."""

    among_shapes: NextBoundary
    walls: Walls
    to_walls: Real


class VoxelNavigator(Landscape):
    """A `Navigator` whose `sector` of a region is a zone. `voxels` has those of several media, by their sector.

    Where round bodies break the grid into small boxes, a step crosses several. With `short_steps` that does not pay.
    With `uneven`, which tells for each zone whether its cells differ in density, each of those cells is a box.
    """

    _grids: tuple[BoxGrid, ...]
    _owners: Index  # the sector of each zone
    _shapes: Index  # the shape of each region
    _ends_at_cells: bool = eqx.field(static=True)

    def __init__(
        self,
        shapes_per_sector: Sequence[Sequence[Shape]],
        voxels: Mapping[int, Voxels],
        outside: Shape | None = None,
        short_steps: bool = False,
        uneven: np.ndarray | None = None,
    ) -> None:
        super().__init__(shapes_per_sector, outside)
        zones, shapes, owners = list(self.sector), list(range(len(self.sector))), list(range(len(shapes_per_sector)))
        grids = []
        for sector, each in voxels.items():
            filling: Any = each.filling
            own, media = np.flatnonzero(self.sector == sector), len(filling.present)
            numbers = np.array([sector, len(owners), len(zones), own[0], len(own), media], np.int32)
            corner, size = (Vector(*np.array(x, float)) for x in (each.origin, each.cell))
            further = _FURTHER if filling.is_patchy and not short_steps else 0
            boxes = filling.boxes
            if uneven is not None:
                boxes, further = np.where(uneven[len(owners) :][label_of(boxes)], label_of(boxes), boxes), 0
            grids.append(BoxGrid(boxes, further, corner, size, *numbers))
            zones += [*range(len(owners), len(owners) + media)] * len(own)
            shapes += own.repeat(media).tolist()
            owners += [sector] * media
        self.sector, self._shapes, self._owners = (np.array(x, np.int32) for x in (zones, shapes, owners))
        self.hierarchy, self._grids = self.hierarchy[self._shapes], tuple(grids)
        self._ends_at_cells = uneven is not None

    @property
    def has_cells(self) -> bool:
        return True

    @property
    def most_borders(self) -> int:
        return super().most_borders + sum(sum(grid.boxes.shape) for grid in self._grids)

    def owner(self, zone: Index) -> Index:
        return gather(self._owners, zone)

    def voxel_middle(self, next_boundary: NextBoundary) -> Vector | None:
        place: Any = next_boundary.cell
        return place.walls.low.moved(place.walls.high, 1.0).scaled(0.5) if self._ends_at_cells else None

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
        to_walls = once(jnp.minimum(found.distance, walls.distance(position, direction)))
        place: Any = _Place(found, walls, to_walls)
        return NextBoundary(
            region, self._onward(region, found.region, position, direction, to_walls, found.distance), place
        )

    @jax.jit
    def border(self, next_boundary: NextBoundary, position: Vector, chord: Vector, limit: Real = FAR) -> Real:
        place: Any = next_boundary.cell
        found = self._among_shapes.border(self, place.among_shapes, position, chord, limit)
        to_walls, shape = once(jnp.minimum(found, place.walls.distance(position, chord))), place.among_shapes.region
        return self._onward(next_boundary.region, shape, position, chord, to_walls, found)

    @jax.jit
    def step_limit(
        self, next_boundary: NextBoundary, position: Vector, direction: Vector, safety_limits: SafetyLimits
    ) -> Real:
        place: Any = next_boundary.cell
        gaps = place.walls.gaps(position)
        longest = jnp.minimum(OVERSHOOT * place.to_walls, safety_limits.longest)
        allowed = reduce(jnp.minimum, map(safety_limits.allows, gaps, map(abs, direction)), longest**3)
        cube = jnp.maximum(reduce(jnp.minimum, gaps) ** 3, allowed)
        if any(grid.further for grid in self._grids):  # A ray that meets all faces steeply may go on to further boxes.
            longest = jnp.minimum(OVERSHOOT * next_boundary.distance, safety_limits.longest)
            steep = safety_limits.allows(0.0, reduce(jnp.minimum, map(abs, direction)))
            cube = jnp.maximum(cube, jnp.minimum(steep, longest**3))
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

    def _onward(
        self, region: Index, shape: Index, position: Vector, direction: Vector, length: Real, limit: Real
    ) -> Real:
        """See `BoxGrid.onward`."""
        for grid in (grid for grid in self._grids if grid.further):
            rank = shape - grid.first_shape
            label = jnp.where((rank >= 0) & (rank < grid.shapes), region - grid.first_region - rank * grid.media, -1)
            length = grid.onward(once(label), position, direction, length, limit)
        return length

    def _refined(self, shape: Index, position: Vector, direction: Vector) -> tuple[Index, Walls]:
        """The region and the walls, for rays that begin in this `shape`."""
        region, walls = shape, Walls(Vector(-FAR, -FAR, -FAR), Vector(FAR, FAR, FAR))
        for grid in self._grids:
            (label, own), rank = grid.locate(position, direction), shape - grid.first_shape
            counts = (rank >= 0) & (rank < grid.shapes)
            region = jnp.where(counts & (label >= 0), grid.first_region + rank * grid.media + label, region)
            walls = jax.tree.map(lambda new, old, counts=counts: jnp.where(counts, new, old), own, walls)
        return region, walls
