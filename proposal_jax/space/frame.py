"""The axes of a shape that is turned."""

import reprlib
from typing import Any, NamedTuple

import numpy as np

from proposal_jax.errors import InputError, check_size
from proposal_jax.numerics.arrays import Real, is_traced, namespace
from proposal_jax.numerics.inputs import as_reals
from proposal_jax.numerics.vectors import Vector
from proposal_jax.space.surface import ROUNDING, sidestep, sizes_at

Rotation = tuple[tuple[Real, ...], ...]

_WANTED = "a 3 × 3 rotation matrix, or a SciPy Rotation such as Rotation.from_euler('y', 90, degrees=True)"
_TYPED = 1e-3  # A matrix that is this near to a rotation was written with few digits.


class Frame(NamedTuple):
    """A shape's own axes, as unit vectors in the world."""

    x: Vector
    y: Vector
    z: Vector
    #: 1, or 0 for an upright solid that is listed among turned ones.
    turned: Real = 1.0

    @classmethod
    def of(cls, rotation: Any) -> "Frame":
        """From a matrix, whose columns are the axes."""
        x, y, z = (Vector(*column) for column in zip(*rotation, strict=True))
        return cls(x, y, z)

    def inward(self, vector: Vector) -> Vector:
        """The components of a vector along these axes."""
        return Vector(self.x.dot(vector), self.y.dot(vector), self.z.dot(vector))

    def heading(self, direction: Vector) -> Vector:
        """The same for a direction. A component that is only rounding is 0."""
        xp = namespace(self, direction)
        return Vector(*(xp.where(abs(x) < ROUNDING * self.turned, 0.0, x) for x in self.inward(direction)))

    def located(self, position: Vector, direction: Vector, origin: Vector) -> list[tuple[Real, Real]]:
        """For each axis: the coordinate of a ray after its `sidestep`, and the size for `passed_within`."""
        sizes = sizes_at(position, origin)
        shift = sidestep(direction, sizes).scaled(self.turned)
        return [
            (axis.dot(position) + axis.dot(shift), Vector(*map(abs, axis)).dot(sizes))
            for axis in (self.x, self.y, self.z)
        ]


def check_rotation(rotation: Any) -> Rotation | None:
    """`rotation` as the rows of an orthonormal matrix; None if it turns nothing."""
    if rotation is None:
        return None
    rotation = rotation.as_matrix() if hasattr(rotation, "as_matrix") else rotation
    check_size("rotation", rotation, 100, f"give {_WANTED}")
    matrix = as_reals("rotation", rotation, _WANTED)
    if matrix.shape != (3, 3):
        raise InputError(f"rotation has the shape {matrix.shape}; give {_WANTED}.")
    if is_traced(matrix):
        return tuple(tuple(row) for row in matrix)
    shown = reprlib.repr(matrix.tolist())
    error = abs(matrix.T @ matrix - np.eye(3)).max() if (abs(matrix) < 2).all() else np.inf
    if error > _TYPED:
        raise InputError(f"rotation is {shown}, whose columns are no perpendicular unit vectors; give {_WANTED}.")
    if np.linalg.det(matrix) < 0:
        raise InputError(f"rotation is {shown}, which is a reflection; change the sign of one column.")
    if error > 2 * ROUNDING:
        left, _, right = np.linalg.svd(matrix)
        matrix = left @ right
    matrix = np.where(abs(matrix) < ROUNDING / 2, 0.0, matrix)  # such as the cosine of a right angle
    return None if (matrix == np.eye(3)).all() else tuple(map(tuple, matrix.tolist()))
