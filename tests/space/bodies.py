"""Meshes that are made here, and a shape such as a user would write."""

import itertools

import jax.numpy as jnp
import numpy as np
from scipy.spatial import ConvexHull

import proposal_jax as pj
from proposal_jax.numerics.vectors import Vector


def convex(points):
    """The vertices and the outward faces of the points' convex hull."""
    hull = ConvexHull(points)
    a, b, c = np.transpose(hull.points[hull.simplices], (1, 0, 2))
    outward = (np.cross(b - a, c - a) * hull.equations[:, :3]).sum(1) > 0
    return hull.points, np.where(outward[:, None], hull.simplices, hull.simplices[:, ::-1])


_CORNERS, _SIDES = convex(list(itertools.product([-0.5, 0.5], repeat=3)))


def cuboid(box, splits=0):
    """The surface of a `Box`. Each split cuts every triangle into four, with vertices of their own."""
    corners = _CORNERS[_SIDES]
    for _ in range(splits):
        middles = (corners + np.roll(corners, -1, 1)) / 2
        corners = np.concatenate([middles, *np.stack([corners, middles, np.roll(middles, 1, 1)], 2).swapaxes(0, 1)])
    rotation = np.eye(3) if box.rotation is None else np.array(box.rotation)
    vertices = corners.reshape(-1, 3) * [box.length, box.width, box.height] @ rotation.T + box.origin
    return vertices, np.arange(len(vertices)).reshape(-1, 3)


def mesh_of(box, splits=0):
    return pj.Mesh(*cuboid(box, splits), box.hierarchy)


def together(*parts):
    starts = np.cumsum([0, *(len(vertices) for vertices, _ in parts)])
    return np.concatenate([x for x, _ in parts]), np.concatenate(
        [x + n for (_, x), n in zip(parts, starts, strict=False)]
    )


def inside_out(part):
    return part[0], part[1][:, ::-1]


class Ellipsoid(pj.Shape):
    axes: tuple
    origin: tuple = (0.0, 0.0, 0.0)
    hierarchy: int = 1

    @property
    def hull(self):
        return pj.Box(*(2 * x for x in self.axes), self.origin)

    def intervals(self, position, direction):
        offset = position.minus(Vector(*self.origin))
        p, d = (Vector(*(x / a for x, a in zip(v, self.axes, strict=True))) for v in (offset, direction))
        middle = -p.dot(d) / d.dot(d)
        nearest = p.moved(d, middle)
        square = (1 - nearest.dot(nearest)) / d.dot(d)
        half = jnp.where(square > 0, jnp.sqrt(abs(square)), -1.0)
        return [(middle - half, middle + half)]
