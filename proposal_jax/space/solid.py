"""The one form that spheres, boxes and cylinders share, and where a line meets it. See also `space.surface`."""

from collections.abc import Callable
from functools import reduce
from types import ModuleType
from typing import NamedTuple

import numpy as np

from proposal_jax.numerics.arrays import Real, namespace
from proposal_jax.numerics.vectors import Vector
from proposal_jax.space.frame import Frame
from proposal_jax.space.surface import (
    ENTERING,
    FAR,
    LEAVING,
    MIN_THICKNESS,
    PARALLEL,
    ROUNDING,
    passed_within,
    thickness,
)

#: The limits of a shape's sizes, in cm.
MIN_SIZE, MAX_SIZE = 1e-6, 1e30

Stretch = tuple[Real, Real]


class Solid(NamedTuple):
    """The points within `radius` and outside `inner_radius` of `origin`, and within `half` of it along each axis.

    Radii are measured in space if `z_weight` is 1, and from the z axis if it is 0. A bound of None is absent.
    The axes are those of the `frame`, or without one those of the world.
    """

    origin: Vector
    half: Vector
    radius: Real = None
    inner_radius: Real = None
    z_weight: Real = 1.0
    frame: Frame | None = None

    def offset(self, point: Vector) -> Vector:
        """From the origin to `point`, along the solid's axes."""
        return point.minus(self.origin) if self.frame is None else self.frame.inward(point.minus(self.origin))

    def heading(self, direction: Vector) -> Vector:
        """A direction along the solid's axes."""
        return direction if self.frame is None else self.frame.heading(direction)

    def intervals(self, position: Vector, direction: Vector) -> tuple[Stretch, ...]:
        """The stretches (t_in, t_out) of the line inside the solid, in order: two if it is hollow, else one."""
        xp = namespace(self, position, direction)
        bounds = self.between_faces(position, direction)
        if self.radius is not None:
            outer, *hole = self.within_radii(position, direction)
            bounds.append(outer)
        t_in, t_out = reduce(lambda a, b: (xp.maximum(a[0], b[0]), xp.minimum(a[1], b[1])), bounds)
        if self.inner_radius is None:
            return ((t_in, t_out),)
        return (t_in, xp.minimum(t_out, hole[0][0])), (xp.maximum(t_in, hole[0][1]), t_out)

    def distances(self, point: Vector) -> tuple[Real, Real]:
        """From `point` to the solid's nearest and farthest point, for a solid with no redundant bound."""
        xp = namespace(self, point)
        offset = self.offset(point)
        spans = [(abs(x), 0.0, half) for x, half in zip(offset, self.half, strict=True) if half is not None]
        if self.radius is not None:
            spans.append((self._norm(xp, offset), 0.0 if self.inner_radius is None else self.inner_radius, self.radius))
        nearest = sum((x - xp.clip(x, low, high)) ** 2 for x, low, high in spans)
        return xp.sqrt(nearest), xp.sqrt(sum((x + high) ** 2 for x, _, high in spans))

    @property
    def half_sizes(self) -> np.ndarray:
        """Of the box around the solid, along its own axes."""
        return np.array([self.radius if x is None else x for x in self.half])

    def reach(self, direction: Vector) -> Real:
        """The largest `direction` · (point − origin), for a solid with no redundant bound."""
        direction = direction if self.frame is None else self.frame.inward(direction)
        flat = sum(abs(along) * half for along, half in zip(direction, self.half, strict=True) if half is not None)
        return flat if self.radius is None else flat + self.radius * self._norm(namespace(self, direction), direction)

    def between_faces(self, position: Vector, direction: Vector) -> list[Stretch]:
        """The stretch of the line between each pair of flat faces."""
        xp, frame = namespace(self, position, direction), self.frame
        if frame is None:
            return [
                _between_faces(xp, centre - half, centre + half, start, along)
                for centre, half, start, along in zip(self.origin, self.half, position, direction, strict=True)
                if half is not None
            ]

        def between(centre: Real, half: Real, along: Real, start: Real, size: Real) -> Stretch:
            def margin(face: Real) -> Real:
                share = xp.where((face - centre) * along > 0, LEAVING, ENTERING)
                return xp.where(frame.turned > 0, passed_within(size, along, share), thickness(face))

            return _between_faces(xp, centre - half, centre + half, start, along, margin)

        starts = frame.located(position, direction, self.origin)
        axes = zip(frame.inward(self.origin), self.half, frame.heading(direction), starts, strict=True)
        return [between(centre, half, along, *start) for centre, half, along, start in axes if half is not None]

    def round_part(self, vector: Vector) -> Vector:
        """The components in which radii are measured."""
        return Vector(vector.x, vector.y, vector.z * self.z_weight)

    def _norm(self, xp: ModuleType, vector: Vector) -> Real:
        part = self.round_part(vector)
        return xp.sqrt(part.dot(part))

    def within_radii(self, position: Vector, direction: Vector) -> list[Stretch]:
        """The stretch within the radius and, if there is one, that within the inner radius."""
        xp = namespace(self, position, direction)
        offset, along = self.round_part(self.offset(position)), self.round_part(self.heading(direction))
        slowness = 1 / xp.maximum(along.dot(along), PARALLEL**2)
        middle = -offset.dot(along) * slowness
        # Squaring the closest point, and not subtracting squares, keeps a small and distant shape accurate.
        closest = offset.moved(along, middle)
        origin_size = sum(abs(x) for x in self.round_part(self.origin))
        if self.frame is not None:
            origin_size += self.frame.turned * sum(abs(x) for x in (*position, *self.origin))

        def within(radius: Real) -> Stretch:
            tolerance = 2 * radius * (MIN_THICKNESS + ROUNDING * (radius + origin_size))
            on_surface = abs(offset.dot(offset) - radius * radius) <= tolerance
            depth = radius * radius - closest.dot(closest)
            hits = depth > tolerance  # a line that stays in the surface's thickness misses
            half_chord = xp.sqrt(xp.where(hits, depth * slowness, 1.0))
            t_in = xp.where(on_surface & (middle > 0), 0.0, middle - half_chord)
            t_out = xp.where(on_surface & (middle <= 0), 0.0, middle + half_chord)
            # A miss lies beyond every shape, so that as a hole it cuts nothing away.
            return xp.where(hits, t_in, 2 * FAR), xp.where(hits, t_out, FAR)

        return [within(radius) for radius in (self.radius, self.inner_radius) if radius is not None]


def _between_faces(
    xp: ModuleType, low: Real, high: Real, start: Real, along: Real, margin: Callable[[Real], Real] = thickness
) -> Stretch:
    """The stretch in which one coordinate is between `low` and `high`. A line in a face belongs to the side above."""
    parallel = abs(along) < PARALLEL
    slowness, on_face = 1 / xp.where(parallel, PARALLEL, along), xp.where(parallel, -MIN_THICKNESS, 0.0)
    to_low, to_high = (
        xp.where(abs(face - start) <= margin(face), on_face, face - start) * slowness for face in (low, high)
    )
    return xp.minimum(to_low, to_high), xp.maximum(to_low, to_high)
