"""Densities on a grid of boxes."""

import hashlib
from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from proposal_jax.errors import InputError, check_number, check_size
from proposal_jax.numerics.arrays import Index, Mask, Real, is_traced
from proposal_jax.numerics.fast import gather
from proposal_jax.numerics.inputs import as_reals
from proposal_jax.numerics.vectors import Vector
from proposal_jax.space.checks import check_numbers, check_point
from proposal_jax.space.density import Density
from proposal_jax.space.density_integrals import LEAST_DENSITY, DensityIntegral, Uniform
from proposal_jax.space.solid import FAR, MAX_SIZE, MIN_SIZE, PARALLEL

MAX_VOXELS = 2**28

_CROSSINGS = 2**20  # that are held at a time
_ROUNDED_ZERO = 1e-15  # A direction's component below this is what rounding has left of 0, as in cos(π/2).
_FACE = 1e-9  # of a cell; the thickness of its faces for a ray along them


class Voxels(Density):
    """`densities[i, j, k]` in g/cm³, in cells of the size `cell` that are counted from the lowest corner `origin`.

    Outside them the density is `mass_density`, by default that of the sector's medium.
    """

    densities: Real
    origin: tuple[Real, ...]
    cell: tuple[Real, ...]

    def __init__(self, densities: Any, origin: Any, cell: Any, mass_density: Real = None) -> None:
        self.densities = check_densities("densities", densities)
        self.origin = check_point("origin", origin)
        sizes = (cell,) * 3 if np.isscalar(cell) else cell
        self.cell = check_numbers("cell", sizes, 3, 3, at_least=MIN_SIZE, at_most=MAX_SIZE)
        given = mass_density is not None
        self.mass_density = check_number("mass_density", mass_density, at_least=0, at_most=MAX_SIZE) if given else None

    @property
    def law(self) -> DensityIntegral:
        if self.mass_density is None:
            raise InputError("These Voxels have no density around them; give mass_density, or put them in a Sector.")
        return Gridded(self.mass_density, self.densities, Vector(*self.origin), Vector(*self.cell))

    def outline(self) -> dict[str, Any]:
        """What stands for the voxels in a description."""
        grid = {"cells": self.densities.shape, "origin": self.origin, "cell": self.cell}
        return grid | {
            "mass_density": self.mass_density,
            "sha256": hashlib.sha256(self.densities.tobytes()).hexdigest(),
        }

    def lengths(
        self, start: np.ndarray, direction: np.ndarray, length: np.ndarray
    ) -> Iterator[tuple[Index, Index, Real]]:
        """For rays of a `length`, in batches: a ray's number, a cell's flat index, and the length within it."""
        shape, rows = self.densities.shape, max(_CROSSINGS // sum(self.densities.shape), 1)
        for first in range(0, len(start), rows):
            part = slice(first, first + rows)
            place, slowness = _along_axis(
                np, (start[part] - self.origin) / self.cell, direction[part], np.array(self.cell)
            )
            planes = [(np.arange(size + 1) - place[:, [i]]) * slowness[:, [i]] for i, size in enumerate(shape)]
            walls = np.sort(np.clip(np.concatenate(planes, axis=1), 0, length[part, None]), axis=1)
            ray, wall = np.nonzero(walls[:, 1:] > walls[:, :-1])
            near, far = walls[ray, wall], walls[ray, wall + 1]
            middle, begin, slow = ((near + far) / 2)[:, None], place[ray], slowness[ray]
            cells = np.floor(begin + middle / slow)
            # Close to a face, that sum rounds onto it. The distances to the faces still tell the side.
            cells += np.sign(slow) * ((cells + (slow > 0) - begin) * slow <= middle)
            cells -= np.sign(slow) * ((cells + (slow < 0) - begin) * slow > middle)
            inside = ((cells >= 0) & (cells < shape)).all(1)
            yield (
                first + ray[inside],
                np.ravel_multi_index(tuple(cells[inside].T.astype(int)), shape),
                (far - near)[inside],
            )

    def __repr__(self) -> str:
        return f"Voxels({' × '.join(map(str, self.densities.shape))} cells of {self.cell} cm from {self.origin})"


def check_densities(field: str, values: Any) -> Real:
    """`values` as an array of its own that is fit for `Voxels`."""
    check_size(field, values, MAX_VOXELS, "give fewer and larger cells")
    densities = as_reals(field, values)
    if densities.ndim != 3 or not densities.size:
        raise InputError(f"{field} has the shape {densities.shape}; give three axes, and 1 to {MAX_VOXELS:,} cells.")
    if is_traced(densities):
        return densities
    if count := np.count_nonzero(bad := ~((densities >= 0) & (densities <= MAX_SIZE))):
        others = f" ({count - 1:,} more like it)" if count > 1 else ""
        first = [int(i) for i in np.unravel_index(bad.argmax(), bad.shape)]
        value = densities[tuple(first)]
        raise InputError(f"{field}{first} is {value}{others}; give finite densities of at least 0 g/cm³.")
    return np.array(densities, order="C")


def _along_axis(xp: Any, place: Real, along: Real, size: Real) -> tuple[Real, Real]:
    """A ray's start in cells, and its length per cell. One that lies in a face belongs to the cell above that."""
    is_parallel = abs(along) < _ROUNDED_ZERO
    slowness = xp.where(is_parallel, 1 / PARALLEL, size / xp.where(is_parallel, 1.0, along))
    return xp.where(is_parallel, place + _FACE, place), slowness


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
        axes = [_along_axis(jnp, *each) for each in zip(vectors[:3], vectors[3:], self.size, strict=True)]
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
