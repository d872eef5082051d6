"""Where rays meet a closed surface of triangles.

A ray begins inside if it leaves the surface more often than it enters. That count needs no nearest hit, so it is right
at edges and vertices too, as long as each crossing counts once. The test is that of Woop, Benthin and Wald, JCGT 2
(2013) 65: the corners are projected along the ray, and two triangles that share an edge compare the same two products.
"""

from functools import reduce
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from proposal_jax.numerics.arrays import Index, Mask, Real, namespace
from proposal_jax.numerics.fast import added_at, gather, once
from proposal_jax.numerics.vectors import Vector
from proposal_jax.space.box_tree import Boxes, BoxTree, columns_of, spatial_order
from proposal_jax.space.surface import (
    ENTERING,
    FAR,
    LEAVING,
    PARALLEL,
    ROUNDING,
    oblique_thickness,
    passed_within,
    sidestep,
    sizes_at,
)

_SLANT = np.array([[0.8, 0.0, -0.6], [-0.168, 0.96, -0.224], [0.576, 0.28, 0.768]])  # the axes of rays in NumPy


class Crossing(NamedTuple):
    """Of a line with a triangle."""

    sense: Index  # 1 if the line leaves the body there, −1 if it enters, and 0 if it misses the triangle
    length: Real
    extent: Real  # of the triangle along the line


class Triangles(eqx.Module):
    """The corners of each face run anticlockwise when seen from outside."""

    vertices: Real
    faces: Index
    tree: BoxTree
    thickness: Real
    _largest: Real  # of each coordinate

    def __init__(self, vertices: np.ndarray, faces: np.ndarray) -> None:
        """The `faces` must be in the order of `in_spatial_order`."""
        self.vertices, self.faces = vertices, faces
        self._largest = abs(vertices).max(0)
        self.thickness = np.float64(oblique_thickness(2 * self._largest.sum()))
        self.tree = BoxTree(*_bounds(vertices, faces), margin=self.thickness)

    def corners(self, face: Index, origin: Vector) -> Vector:
        """From `origin`. Each component is (3, n)."""
        places = 3 * columns_of(self.faces, face)
        return once(Vector(*(gather(self.vertices.ravel(), places + i) - x for i, x in enumerate(origin))))

    def ahead(self, position: Vector, direction: Vector, lanes: Mask) -> tuple[Mask, Real]:
        """`Shape.ahead`, for flat arrays."""
        winding, distance = _ahead(self, position, direction, lanes)
        return winding > 0, distance

    def cast(self, position: Vector, direction: Vector, lanes: Mask) -> tuple[Index, Real, Index]:
        """The sum of the senses of the crossings ahead; and the distance and the face of the first."""
        start = once(position.moved(sidestep(direction, sizes_at(position, self._largest)), 1.0))
        slowness = Vector(*(1 / jnp.where(abs(x) < PARALLEL, PARALLEL, x) for x in direction))
        offset = start.minus(Vector(*self.tree.centre))
        for_boxes, for_faces = packed(offset, slowness), packed(start, *axes_along(direction))

        def enters(state: Real, lane: Index, boxes: Boxes, exists: Mask) -> tuple[Real, Mask]:
            return state, _meets(boxes, *unpacked(for_boxes, lane))

        def visits(state: tuple[Real, ...], lane: Index, face: Index, exists: Mask) -> tuple[Real, ...]:
            (winding, distance, nearest), (origin, *axes) = state, unpacked(for_faces, lane)
            corners = self.corners(face, origin)
            sense, length, extent = crossing(once(projected(corners, axes)))
            normal = unit(normal_of(corners))
            slope = jnp.maximum(abs(normal.dot(axes[2])), PARALLEL)
            size = Vector(*map(abs, normal)).dot(sizes_at(origin, self._largest))
            share = jnp.where(sense > 0, LEAVING, ENTERING)
            is_ahead = length * slope > passed_within(size, slope, share, length <= extent)
            counts = once(exists & (sense != 0) & is_ahead)
            length = once(jnp.where(counts, length, FAR))
            distance = lowered_at(distance, lane, length)
            first = jnp.where(counts & (length <= gather(distance, lane)), lane, len(nearest))
            return (
                added_at(winding, lane, jnp.where(counts, sense, 0)),
                distance,
                nearest.at[first].set(face, mode="drop"),
            )

        zeros = jnp.zeros(len(lanes), jnp.int32)
        lanes &= _meets(self.tree.root, offset, slowness)
        return self.tree.search(lanes, enters, visits, (zeros, jnp.full(len(lanes), FAR), zeros))

    def crossed_from(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """In NumPy, for one ray from each of the (n, 3) `points`: the ray, the face and the sense of each crossing."""
        offsets, slowness = (points - self.tree.centre).T, Vector(*1 / _SLANT[2])
        ray, face = self.tree.pairs(len(points), lambda lane, boxes: _meets(boxes, Vector(*offsets[:, lane]), slowness))
        corners = Vector(*(self.vertices[self.faces[face]] - points[ray, None]).T)
        sense, length, _ = crossing(projected(corners, [Vector(*axis) for axis in _SLANT]))
        counts = (sense != 0) & (length > 0)
        return ray[counts], face[counts], sense[counts]


@jax.custom_jvp
def _ahead(triangles: Triangles, position: Vector, direction: Vector, lanes: Mask) -> tuple[Index, Real]:
    return triangles.cast(position, direction, lanes)[:2]


@_ahead.defjvp
def _ahead_tangent(values: tuple[Real, ...], tangents: tuple[Real, ...]) -> tuple[Real, Real]:
    """The end of a ray that moves stays in the plane of its face."""
    triangles, position, direction, lanes = values
    winding, distance, face = triangles.cast(position, direction, lanes)
    normal, hits = normal_of(triangles.corners(face, position)), distance < FAR
    closing = jnp.where(hits, normal.dot(direction), 0.0)
    per_shift = jnp.where(closing != 0, -1 / jnp.where(closing != 0, closing, 1.0), 0.0)
    shift = tangents[1].moved(tangents[2], jnp.where(hits, distance, 0.0))
    return (winding, distance), (np.zeros(winding.shape, jax.dtypes.float0), normal.dot(shift) * per_shift)


def in_spatial_order(vertices: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """The order of the faces that their tree needs."""
    return spatial_order(np.add(*_bounds(vertices, faces)))


def crossing(corners: Vector) -> Crossing:
    """Of the z axis with triangles."""
    xp, (x, y, z) = namespace(corners), corners
    sides, weights = [], []
    for a, b in ((1, 2), (2, 0), (0, 1)):
        # A difference might be fused with one of its products, and then round otherwise for the neighbour.
        first, second = x[a] * y[b], y[a] * x[b]
        on_tie = xp.where(y[a] == y[b], x[b] > x[a], y[a] > y[b])  # as if the line lay a little further along x
        sides.append(xp.where(first == second, on_tie, first > second))
        weights.append(abs(first - second))
    has_extent = (x[0] != x[1]) | (y[0] != y[1]) | (x[0] != x[2]) | (y[0] != y[2])
    hits = (sides[0] == sides[1]) & (sides[1] == sides[2]) & has_extent
    length = z[0] + (weights[1] * (z[1] - z[0]) + weights[2] * (z[2] - z[0])) / xp.maximum(sum(weights), 1e-300)
    extent = reduce(xp.maximum, z) - reduce(xp.minimum, z)
    return Crossing(xp.where(hits, xp.where(sides[0], 1, -1), 0), length, extent)


def normal_of(corners: Vector) -> Vector:
    """It points outwards, and its length is twice the area."""
    first, second = (Vector(*(x[i] - x[0] for x in corners)) for i in (1, 2))
    return first.cross(second)


def unit(vector: Vector) -> Vector:
    """A vector of length 0 stays so."""
    return vector.scaled(1 / jnp.sqrt(jnp.maximum(vector.dot(vector), 1e-300)))


def axes_along(direction: Vector) -> tuple[Vector, Vector, Vector]:
    """Right-handed axes, of which `direction` is the last."""
    first = direction.turned(1.0, 0.0, 0.0)
    return first, direction.cross(first), direction


def projected(vector: Vector, axes: list[Vector]) -> Vector:
    return Vector(*(axis.dot(vector) for axis in axes))


def packed(*vectors: Vector) -> Real:
    """One row for each lane, so that one look-up fetches all."""
    return once(jnp.stack(jnp.broadcast_arrays(*(x for vector in vectors for x in vector)), axis=1))


def unpacked(rows: Real, lane: Index) -> list[Vector]:
    columns = columns_of(rows, lane)
    return [Vector(*columns[i : i + 3]) for i in range(0, len(columns), 3)]


def lowered_at(least: Real, lane: Index, values: Real) -> Real:
    return least.at[lane].min(once(values), mode="promise_in_bounds", wrap_negative_indices=False)


def _meets(boxes: Boxes, offset: Vector, slowness: Vector) -> Mask:
    """Whether a ray meets each box. Rounding can only add some."""
    xp = namespace(boxes, offset)
    ends = [((low - x) * per, (high - x) * per) for low, high, x, per in zip(*boxes, offset, slowness, strict=True)]
    enter = reduce(xp.maximum, (xp.minimum(*pair) for pair in ends), 0.0)
    return enter <= reduce(xp.minimum, (xp.maximum(*pair) for pair in ends)) * (1 + 4 * ROUNDING)


def _bounds(vertices: np.ndarray, faces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The corners of each face's box, as (3, faces)."""
    columns = np.ascontiguousarray(vertices.T)
    first, second, third = (columns.take(faces[:, i], axis=1) for i in range(3))
    return np.minimum(np.minimum(first, second), third), np.maximum(np.maximum(first, second), third)
