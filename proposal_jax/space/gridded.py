"""The integrals of a density that is constant in each cell of a grid."""

from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import lax

from proposal_jax.numerics.arrays import Mask, Real
from proposal_jax.numerics.fast import gather
from proposal_jax.numerics.vectors import Vector
from proposal_jax.space.density_integrals import LEAST_DENSITY, DensityIntegral, Uniform
from proposal_jax.space.solid import FAR, PARALLEL

ROUNDED_ZERO = 1e-15  # A direction's component below this is what rounding has left of 0, as in cos(π/2).
FACE = 1e-9  # of a cell; the thickness of its faces


def along_axis(xp: Any, place: Real, along: Real, size: Real) -> tuple[Real, Real]:
    """A ray's start in cells, and its length per cell. One that lies in a face belongs to the cell above that."""
    is_parallel = abs(along) < ROUNDED_ZERO
    slowness = xp.where(is_parallel, 1 / PARALLEL, size / xp.where(is_parallel, 1.0, along))
    return xp.where(is_parallel, place + FACE, place), slowness


class _Walk(NamedTuple):
    length: Real
    grammage: Real
    cell: Vector  # of whole numbers
    going: Mask


class Gridded(DensityIntegral):
    """A ray walks from cell to cell, as in Amanatides and Woo, Eurographics (1987) 3."""

    stacks: ClassVar[bool] = False

    around: Real
    values: Real
    corner: Vector
    size: Vector

    def density(self, position: Vector) -> Real:
        cell = Vector(*map(jnp.floor, self._place(position)))
        return jnp.where(self._holds(cell), self._at(cell), self.around)

    def grammage(self, position: Vector, direction: Vector, length: Real) -> Real:
        walk = self._walk(position, direction, jnp.inf, length)
        return walk.grammage + self.around * (length - walk.length)

    def length(self, position: Vector, direction: Vector, grammage: Real, limit: Real) -> Real:
        walk = self._walk(position, direction, grammage, limit)
        rest = jnp.maximum(grammage - walk.grammage, 0.0)
        length = walk.length + Uniform(self.around).length(position, direction, rest, limit)
        return jnp.where(length < limit, length, limit)

    def _place(self, position: Vector) -> Vector:
        return Vector(*((x - low) / size for x, low, size in zip(position, self.corner, self.size, strict=True)))

    def _holds(self, cell: Vector) -> Mask:
        x, y, z = ((i >= 0) & (i < size) for i, size in zip(cell, self.values.shape, strict=True))
        return x & y & z

    def _at(self, cell: Vector) -> Real:
        indices = (jnp.clip(i, 0, size - 1).astype(jnp.int32) for i, size in zip(cell, self.values.shape, strict=True))
        return gather(self.values, *indices)

    def _walk(self, position: Vector, direction: Vector, grammage: Real, limit: Real) -> _Walk:
        """Up to the `grammage`, the `limit` or the exit from the grid, whichever comes first."""
        *vectors, grammage, limit = jnp.broadcast_arrays(*self._place(position), *direction, grammage, limit)
        axes = [along_axis(jnp, *each) for each in zip(vectors[:3], vectors[3:], self.size, strict=True)]
        faces = [(-a * slow, (count - a) * slow) for (a, slow), count in zip(axes, self.values.shape, strict=True)]
        entry = jnp.maximum(jnp.stack([jnp.minimum(*each) for each in faces]).max(0), 0.0)
        leaving = jnp.minimum(jnp.stack([jnp.maximum(*each) for each in faces]).min(0), jnp.minimum(limit, FAR))
        enters = (entry < leaving) & (self.around * entry <= grammage)
        entry = jnp.where(enters, entry, 0.0)
        cell = (
            jnp.clip(jnp.floor(a + entry / slow), 0, count - 1)
            for (a, slow), count in zip(axes, self.values.shape, strict=True)
        )

        def cross(walk: _Walk) -> _Walk:
            walls = [(i + (slow > 0) - a) * slow for i, (a, slow) in zip(walk.cell, axes, strict=True)]
            wall = jnp.minimum(jnp.minimum(walls[0], walls[1]), walls[2])
            end, density = jnp.maximum(jnp.minimum(wall, limit), walk.length), self._at(walk.cell)
            added, left = density * (end - walk.length), grammage - walk.grammage
            full = added > left
            end = jnp.where(full, walk.length + jnp.where(full, left, 0.0) / jnp.maximum(density, LEAST_DENSITY), end)
            steps = (jnp.where(each <= wall, jnp.sign(slow), 0.0) for each, (_, slow) in zip(walls, axes, strict=True))
            cell = Vector(*(i + step for i, step in zip(walk.cell, steps, strict=True)))
            return _Walk(
                jnp.where(walk.going, end, walk.length),
                jnp.where(walk.going, jnp.where(full, grammage, walk.grammage + added), walk.grammage),
                cell,
                walk.going & ~full & (wall < limit) & self._holds(cell),
            )

        return lax.while_loop(
            lambda walk: walk.going.any(), cross, _Walk(entry, self.around * entry, Vector(*cell), enters)
        )


class ScaledGrid(DensityIntegral):
    """A `grid` times a `scale`. The media of one set of voxels share the grid, and differ in the scale."""

    scale: Real
    grid: Gridded

    def density(self, position: Vector) -> Real:
        return self.scale * self.grid.density(position)

    def grammage(self, position: Vector, direction: Vector, length: Real) -> Real:
        return self.scale * self.grid.grammage(position, direction, length)

    def length(self, position: Vector, direction: Vector, grammage: Real, limit: Real) -> Real:
        return self.grid.length(position, direction, grammage / self.scale, limit)
