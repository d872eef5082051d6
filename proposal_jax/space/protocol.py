"""What the package asks of a shape, and the answers that follow from its `intervals` and its `hull`."""

import dataclasses
import inspect
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from proposal_jax.errors import InputError
from proposal_jax.numerics.arrays import Mask, Real, namespace
from proposal_jax.numerics.inputs import as_reals
from proposal_jax.numerics.vectors import Vector
from proposal_jax.space import clearance as clearances
from proposal_jax.space import probes
from proposal_jax.space.clearance import OVERSHOOT, SafetyLimits
from proposal_jax.space.solid import Stretch
from proposal_jax.space.surface import FAR, oblique_thickness, sizes_at, thickness

_ANY_WAY = Vector(0.36, 0.48, 0.8)


class Shape(eqx.Module):
    """A region of space, in cm. Where shapes overlap, the one with the highest `hierarchy` is in force.

    A subclass has the fields `origin` (a point that stands for the shape) and `hierarchy`, and defines `intervals` and
    `hull`. All else follows from those. Its methods are traced by JAX, and get a `Vector` of arrays for many rays.
    A shape whose rays have no fixed number of intervals defines `ahead` in their place.
    """

    origin: eqx.AbstractVar[tuple[Real, ...]]
    hierarchy: eqx.AbstractVar[int]

    @property
    def solid(self) -> Any:
        """The `Solid` of a sphere, a box or a cylinder, of which a world may have thousands. None for other shapes."""
        return None

    @property
    def hull(self) -> "Shape":
        """A `Sphere`, a `Box` or a `Cylinder` that holds this shape tightly, and is not turned."""
        if self.solid is None:
            raise self._lacks("the property hull", "a Sphere, a Box or a Cylinder that holds the shape")
        return self

    def intervals(self, position: Vector, direction: Vector) -> tuple[Stretch, ...]:
        """The stretches (t_in, t_out) in which `position` + t `direction` is inside the shape, in order of t.

        t is in cm and may be negative. The number of stretches is fixed, and an empty one has t_in > t_out. A solid has
        two if it is hollow or traced, else one.
        """
        if self.solid is None:
            raise self._lacks("intervals(position, direction)", "a list of the pairs (t_in, t_out) along a line")
        return self.solid.intervals(position, direction)

    def ahead(
        self, position: Vector, direction: Vector, limit: Real = FAR, may_stop_short: bool = False
    ) -> tuple[Mask, Real]:
        """Whether a ray begins inside, and the distance above 0 up to which that holds; `FAR` if it always does.

        On the surface, the direction decides. A surface beyond `limit` may be missed, and where `limit` is negative no
        answer is needed. With `may_stop_short`, a costly search may give the distance that it has found free so far.
        """
        size = sum(sizes_at(position, self.origin))
        return probes.first_change(self.intervals(position, direction), thickness(size / 2))

    def contains(self, points: Any) -> Real:
        """Whether each of the `points`, of shape (..., 3), is inside the shape or on its surface."""
        xp = namespace(self, points)
        point, solid = Vector.from_array(xp.asarray(as_points(points))), self.solid
        if solid is None:
            return xp.asarray(self.ahead(point, _ANY_WAY)[0] | self.ahead(point, _ANY_WAY.scaled(-1.0))[0])
        gap = solid.distances(point)[0]
        return gap == 0 if solid.frame is None else gap <= oblique_thickness(sum(sizes_at(point, self.origin)))

    def safety(self, position: Vector) -> Real:
        """A distance, on either side, within which there is no surface. It may be too small, but never too large."""
        if self.solid is not None:
            return abs(clearances.safety(self.solid, position))
        return jnp.maximum(-clearances.safety(self.hull.solid, position), 0.0)

    def clearance(self, position: Vector, direction: Vector, safety_limits: SafetyLimits, border: Real) -> Real:
        """The cube of the length that a scattered step may have; see `space.clearance`.

        `border` is the distance along the ray to the next border of any shape.
        """
        if self.solid is not None:
            return clearances.clearance(self.solid, position, direction, safety_limits)[1]
        in_hull, cube = clearances.clearance(self.hull.solid, position, direction, safety_limits)
        longest = jnp.minimum(safety_limits.longest, OVERSHOOT * border)
        length = jnp.where(in_hull, jnp.minimum(longest, self.hull.solid.distances(position)[1]), -1.0)
        beside = self._beside(position, direction, safety_limits, length)
        return jnp.where(in_hull, jnp.maximum(jnp.minimum(longest**3, beside), self._room(position) ** 3), cube)

    def _beside(self, position: Vector, direction: Vector, safety_limits: SafetyLimits, length: Real) -> Real:
        """The cubed length that the surfaces beside a step of this `length` allow."""
        return probes.beside(self.ahead, position, direction, safety_limits, length)

    def _room(self, position: Vector) -> Real:
        """The `safety`, as far as it pays to know it in each scattered step."""
        return self.safety(position)

    def span_along(self, direction: Vector, origin: Vector) -> tuple[float, float]:
        """Bounds of `direction` · (point − `origin`) within the shape."""
        solid = self.solid or self.hull.solid
        centre, reach = solid.origin.minus(origin).dot(direction), solid.reach(direction)
        return centre - reach, centre + reach

    def span_around(self, point: Vector) -> tuple[float, float]:
        """Bounds of the distance from `point` within the shape."""
        return (self.solid or self.hull.solid).distances(point)

    def parameters(self) -> tuple[str, ...]:
        """The fields whose numbers a `sensitivity` may vary."""
        fields = {field.name for field in dataclasses.fields(self) if field.init}
        if self.solid is None and fields != set(inspect.signature(type(self)).parameters):
            return ()  # It cannot be made anew from its fields, so some of them may follow from others.
        return tuple(x for x in self._public_fields() if x in fields - {"hierarchy", "rotation"})

    def outline(self) -> dict[str, Any]:
        """What stands for the shape in a description."""
        fields = {name: getattr(self, name) for name in self._public_fields()}
        return {name: value for name, value in fields.items() if name != "rotation" or value is not None}

    def _public_fields(self) -> list[str]:
        return [field.name for field in dataclasses.fields(self) if field.name[0] != "_"]

    def _lacks(self, what: str, result: str) -> InputError:
        return InputError(f"The shape {type(self).__name__} lacks {what}; define it to return {result}.")


def as_points(points: Any) -> Real:
    points = as_reals("points", points)
    if np.shape(points)[-1:] != (3,):
        raise InputError(f"points has the shape {points.shape}; give three coordinates along the last axis.")
    return points
