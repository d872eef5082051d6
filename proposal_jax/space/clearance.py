"""How long a scattered step may be near a solid.

A step is drawn as one chord, which is true to the path at its two ends only. That is enough if the path keeps clear of
a surface, or meets it steeply and at the end of the step. With the scattering power T, the offset after the length s
is √(T s³/3). It is held to a third of the gap h to a surface, or to a third of the gap a s that a slope a opens or
closes. With λ = 1/(3T), that is

    s³ ≤ λ max(h, λ a³)².

All lengths here are cubed, so that one root serves for all solids.
"""

from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp

from proposal_jax.numerics.arrays import Mask, Real
from proposal_jax.numerics.vectors import Vector
from proposal_jax.space.solid import FAR, Solid, Stretch

#: A step aims this far, relative to the distance of a surface, so that a slightly tilted chord still gets there.
OVERSHOOT = 1.001


class SafetyLimits(NamedTuple):
    """What a step must allow for, in cm."""

    stiffness: Real  # λ
    shortest: Real  # keeps a track that runs within a surface going
    longest: Real  # for a step that can reach a surface at all

    def allows(self, gap: Real, slope: Real) -> Real:
        width = jnp.maximum(abs(gap), self.stiffness * slope**3)
        return jnp.maximum(self.stiffness * width * width, self.shortest**3)


class _Side(NamedTuple):
    """One of the conditions that a point of the solid meets."""

    gap: Real  # to its surface; negative where it is met
    met: Mask
    allowed: Real  # the cubed length up to which it is safe to assume that this stays so

    def reversed(self) -> "_Side":
        return _Side(-self.gap, ~self.met, self.allowed)


def clearance(solid: Solid, position: Vector, direction: Vector, safety_limits: SafetyLimits) -> tuple[Mask, Real]:
    """Whether the step begins inside `solid`, and the cube of the length that it may have."""
    sides = _flat_sides(solid, position, direction, safety_limits) + _round_sides(
        solid, position, direction, safety_limits
    )
    inside = reduce(jnp.logical_and, (side.met for side in sides))
    # Inside, every surface counts. Outside, any one that stands between the track and the solid shields the others.
    within = reduce(jnp.minimum, (side.allowed for side in sides))
    beyond = reduce(jnp.maximum, (jnp.where(side.met, 0.0, side.allowed) for side in sides))
    beyond = jnp.maximum(beyond, safety_limits.stiffness * _miss(solid, position, direction) ** 2)
    safety = abs(reduce(jnp.maximum, (side.gap for side in sides)))
    return inside, jnp.maximum(safety**3, jnp.minimum(jnp.where(inside, within, beyond), safety_limits.longest**3))


def safety(solid: Solid, position: Vector) -> Real:
    """The distance to the surface of a solid. Outside it is negative, and its size is a lower bound."""
    offset = solid.offset(position)
    depths = [half - abs(x) for half, x in zip(solid.half, offset, strict=True) if half is not None]
    if solid.radius is not None:
        part = solid.round_part(offset)
        radius = jnp.sqrt(part.dot(part))
        depths.append(solid.radius - radius)
        if solid.inner_radius is not None:
            depths.append(jnp.where(solid.inner_radius > 0, radius - solid.inner_radius, FAR))
    return reduce(jnp.minimum, depths)


def _next_crossing(stretch: Stretch) -> tuple[Mask, Real]:
    """Whether the stretch has begun, and the distance to its next end."""
    t_in, t_out = stretch
    met = (t_in <= 0) & (t_out > 0)
    return met, jnp.where(met, t_out, jnp.where(t_in > 0, t_in, FAR))


def _flat_sides(solid: Solid, position: Vector, direction: Vector, safety_limits: SafetyLimits) -> list[_Side]:
    axes = zip(solid.half, solid.offset(position), solid.heading(direction), strict=True)
    faces = [(abs(offset) - half, abs(along)) for half, offset, along in axes if half is not None]
    sides = []
    for (gap, slope), stretch in zip(faces, solid.between_faces(position, direction), strict=True):
        met, distance = _next_crossing(stretch)
        sides.append(_Side(gap, met, jnp.minimum((OVERSHOOT * distance) ** 3, safety_limits.allows(gap, slope))))
    return sides


def _round_sides(solid: Solid, position: Vector, direction: Vector, safety_limits: SafetyLimits) -> list[_Side]:
    if solid.radius is None:
        return []
    offset, along = solid.round_part(solid.offset(position)), solid.round_part(solid.heading(direction))
    middle = -offset.dot(along) / jnp.maximum(along.dot(along), 1e-100)
    closest = offset.moved(along, middle)
    here, nearest = jnp.sqrt(offset.dot(offset)), jnp.sqrt(closest.dot(closest))

    def side(radius: Real, stretch: Stretch) -> _Side:
        met, distance = _next_crossing(stretch)
        misses = stretch[0] > stretch[1]
        # The slope is that at which the line meets the surface. One that misses it is at risk where it is nearest.
        slope = jnp.where(
            misses, 0.0, (stretch[1] - stretch[0]) * along.dot(along) * (0.5 / jnp.maximum(radius, 1e-30))
        )
        distance = jnp.where(misses & (middle > 0), middle, distance)
        allowed = jnp.minimum((OVERSHOOT * distance) ** 3, safety_limits.allows(here - radius, slope))
        return _Side(
            here - radius, met, jnp.maximum(allowed, jnp.where(misses, safety_limits.allows(nearest - radius, 0), 0))
        )

    outer, *hole = solid.within_radii(position, direction)
    if solid.inner_radius is None:
        return [side(solid.radius, outer)]
    gap, met, allowed = side(solid.inner_radius, hole[0]).reversed()
    hollow = solid.inner_radius > 0
    return [side(solid.radius, outer), _Side(jnp.where(hollow, gap, -FAR), met, jnp.where(hollow, allowed, FAR**3))]


def _miss(solid: Solid, position: Vector, direction: Vector) -> Real:
    """The distance by which the line misses a ball around the solid. For a sphere, its round side says the same."""
    if solid.half.z is None:
        return 0.0
    squares = []
    if solid.half.x is not None:
        squares.append(solid.half.dot(solid.half))
    if solid.radius is not None:
        squares.append(solid.radius**2 + (1 - solid.z_weight) * solid.half.z**2)
    offset = position.minus(solid.origin)
    closest = offset.moved(direction, -offset.dot(direction))
    return jnp.maximum(jnp.sqrt(closest.dot(closest)) - jnp.sqrt(reduce(jnp.minimum, squares)), 0.0)
