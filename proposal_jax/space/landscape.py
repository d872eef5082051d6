"""A world in which some shapes are terrains. Their surfaces are laid over what the `Navigator` finds of the rest."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from proposal_jax.errors import InputError
from proposal_jax.numerics.arrays import Index, Mask, Real
from proposal_jax.numerics.fast import fast_power, gather, once
from proposal_jax.numerics.vectors import Vector
from proposal_jax.space.clearance import SafetyLimits
from proposal_jax.space.heightfield import Heightfield
from proposal_jax.space.navigator import Navigator, NextBoundary
from proposal_jax.space.shapes import Shape
from proposal_jax.space.solid import FAR
from proposal_jax.space.terrain import Terrain

MAX_TERRAINS = 16

_TURNS = 40  # of the walk in one step, so that the lanes do not all wait for a ray that grazes the ground


def navigator_for(shapes_per_sector: Sequence[Sequence[Shape]], outside: Shape | None = None) -> Navigator:
    """See `Layout`."""
    has_terrain = any(isinstance(shape, Terrain) for group in shapes_per_sector for shape in group)
    return (Landscape if has_terrain else Navigator)(shapes_per_sector, outside)


class Landscape(Navigator):
    """A `Navigator` with terrains. A step also ends at a surface that a terrain buries, where nothing changes."""

    _heightfields: tuple[Heightfield, ...]
    _grounds: Index  # the region of each height field
    _ranks: Index  # the priority of each region

    def __init__(self, shapes_per_sector: Sequence[Sequence[Shape]], outside: Shape | None = None) -> None:
        super().__init__(shapes_per_sector, outside)
        shapes = [shape for group in shapes_per_sector for shape in group]
        terrains = {region: shape for region, shape in enumerate(shapes) if isinstance(shape, Terrain)}
        if len(terrains) > MAX_TERRAINS:
            raise InputError(f"The sectors have {len(terrains)} terrains; give at most {MAX_TERRAINS}.")
        self._heightfields = tuple(terrain.heightfield for terrain in terrains.values())
        self._grounds = np.array(list(terrains), np.int32)
        self._ranks = np.argsort(np.argsort(-self.hierarchy, kind="stable")[::-1]).astype(np.int32)

    def _takes(self, shape: Shape) -> bool:
        return not isinstance(shape, Terrain)

    @property
    def is_single_convex(self) -> bool:
        return False

    @jax.jit
    def trace(self, position: Vector, direction: Vector) -> tuple[Index, Real]:
        region, distance = self._trace_solids(position, direction)
        return self._overlaid(position, direction, region, distance, FAR, None)

    @jax.jit
    def next_boundary(self, position: Vector, direction: Vector) -> NextBoundary:
        region, distance, cell = Navigator.next_boundary(self, position, direction)
        return NextBoundary(*once(self._overlaid(position, direction, region, distance, FAR, _TURNS)), cell)

    @jax.jit
    def border(self, next_boundary: NextBoundary, position: Vector, chord: Vector, limit: Real = FAR) -> Real:
        ahead, distance = self._overlaid(
            position, chord, *self._trace(next_boundary.cell, position, chord), limit, None
        )
        return once(jnp.where(ahead == next_boundary.region, distance, 0.0))

    @jax.jit
    def step_limit(
        self, next_boundary: NextBoundary, position: Vector, direction: Vector, safety_limits: SafetyLimits
    ) -> Real:
        length = Navigator.step_limit(
            self, Navigator.next_boundary(self, position, direction), position, direction, safety_limits
        )
        for heightfield in self._heightfields:
            cube = once(jnp.clip(heightfield.clearance(position, direction, safety_limits), 1e-100, FAR**3))
            length = jnp.minimum(length, fast_power(cube, 1 / 3))
        return length

    @jax.jit
    def safety_at(self, next_boundary: NextBoundary, position: Vector) -> Real:
        found = Navigator.safety_at(self, next_boundary, position)
        for heightfield in self._heightfields:
            found = jnp.minimum(found, heightfield.safety(position))
        return found

    def _overlaid(
        self, position: Vector, direction: Vector, region: Index, distance: Real, limit: Real, turns: int | None
    ) -> tuple[Index, Real]:
        """The region and the distance that the solids give, with the terrains. Surfaces beyond `limit` do not count."""
        is_out: Mask = self._is_outside(position, direction)
        rank = jnp.where(region < 0, -1, gather(self._ranks, jnp.maximum(region, 0)))
        insides = [
            once(heightfield.holds(position, direction) | jnp.zeros(region.shape, bool))
            for heightfield in self._heightfields
        ]
        for inside, ground in zip(insides, self._grounds, strict=True):
            wins = inside & (self._ranks[ground] > rank) & ~is_out
            region, rank = jnp.where(wins, ground, region), jnp.where(wins, self._ranks[ground], rank)
        for heightfield, inside, ground in zip(self._heightfields, insides, self._grounds, strict=True):
            reach = jnp.where(self._ranks[ground] >= rank, jnp.minimum(distance, limit), 0.0)
            found = heightfield.distance(position, direction, inside, reach, turns)
            distance = jnp.where(found < reach, found, distance)
        return region, distance
