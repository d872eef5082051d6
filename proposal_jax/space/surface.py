"""The thickness of a surface, and the side to which a ray on it belongs.

Every surface has a thickness of a few units in the last place. A point within it counts as lying exactly on the
surface, so its direction alone says on which side it is about to be. Each surface's thickness depends on that
surface only, so shapes that share one agree about it.

For a ray that lies in an oblique face, rounding would pick the side. So turned solids and meshes look at the ray after
a tiny `sidestep`, which is the same for all of them, and which agrees with the rule of the upright solids.
"""

import numpy as np

from proposal_jax.numerics.arrays import Real, namespace
from proposal_jax.numerics.vectors import Vector

#: A distance beyond every shape, in cm. It is finite so that products with 0 and derivatives are too.
FAR = 1e40
#: The relative rounding error of a distance to a surface.
ROUNDING = 8 * float(np.finfo(np.float64).eps)

MIN_THICKNESS = 1e-7  # cm; joins faces that differ only by the rounding of origin ± height/2
PARALLEL = 1e-50  # stands in for a direction's component of 0

#: A ray that meets an oblique surface at a smaller sine than this counts as grazing it.
GRAZING = 1e-4
_SIDEWAYS = (1.0, 0.7548776662466927, 0.5698402909980532)  # No plane that a user is likely to choose holds it.


def thickness(coordinate: Real) -> Real:
    """Of a surface that is defined by numbers of this size."""
    return MIN_THICKNESS + ROUNDING * abs(coordinate)


def oblique_thickness(size: Real) -> Real:
    """Of a surface that is not normal to an axis, where the coordinates add up to `size`."""
    return thickness(4 * size)


def sidestep(direction: Vector, depth: Real) -> Vector:
    """A shift well within a surface that is `depth` thick. Along each axis it follows the ray, or else leads up."""
    xp = namespace(direction, depth)
    return Vector(*(xp.where(x <= -PARALLEL, -y, y) * (depth / 16) for x, y in zip(direction, _SIDEWAYS, strict=True)))


def passed_within(depth: Real, slope: Real) -> Real:
    """The gap within which a ray has passed an oblique surface that is `depth` thick, and that it meets at `slope`.

    It shrinks for a grazing ray, which may run in the plane of a face long before it reaches the face.
    """
    return depth * namespace(depth, slope).minimum(abs(slope) * (1 / GRAZING), 1.0)
