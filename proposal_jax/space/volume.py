"""The space within any of several shapes, as a recorder sees it."""

import reprlib
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax.numpy as jnp
from jax import lax

from proposal_jax.errors import InputError
from proposal_jax.numerics.arrays import Mask, Real
from proposal_jax.numerics.vectors import Vector
from proposal_jax.space.landscape import navigator_for
from proposal_jax.space.navigator import Navigator
from proposal_jax.space.shapes import Shape

T = TypeVar("T")


def check_shapes(field: str, shapes: Any) -> Shape | tuple[Shape, ...]:
    """One shape as it is, and a list of them as a tuple."""
    if isinstance(shapes, Shape):
        return shapes
    if isinstance(shapes, list | tuple) and shapes and all(isinstance(shape, Shape) for shape in shapes):
        return tuple(shapes)
    raise InputError(
        f"{field} is {reprlib.repr(shapes)}; give a Sphere, a Box, a Cylinder, a Terrain or a list of them."
    )


def listed(shapes: Shape | tuple[Shape, ...] | None) -> tuple[Shape, ...]:
    return shapes if isinstance(shapes, tuple) else () if shapes is None else (shapes,)


class Stretch(NamedTuple):
    """A part of each lane's chord that lies wholly inside or wholly outside."""

    exists: Mask
    inside: Mask
    begin: Real
    end: Real


class Volume(eqx.Module):
    """The union of shapes, which may overlap or touch. Its cost does not grow with their number."""

    _navigator: Navigator

    def __init__(self, shapes: Shape | tuple[Shape, ...]) -> None:
        self._navigator = navigator_for([listed(shapes)])

    def ahead(self, position: Vector, direction: Vector) -> tuple[Mask, Real]:
        """Whether a ray begins inside, and a length above 0 up to which that holds.

        On the surface, the direction decides.
        """
        region, distance, _ = self._navigator.next_boundary(position, direction)
        return region >= 0, distance

    def along(
        self, position: Vector, chord: Vector, length: Real, lanes: Mask, visit: Callable[[T, Stretch], T], first: T
    ) -> T:
        """Calls `visit` with each stretch of the chords of the given `lanes`, in order. Each has at least one."""

        def following(carry: tuple[T, Mask, Vector, Real]) -> tuple[T, Mask, Vector, Real]:
            found, exists, place, begin = carry
            inside, distance = self.ahead(place, chord)
            end = jnp.minimum(begin + distance, length)
            # The place moves on by itself: far along a chord, a short stretch would be lost in its length.
            return (
                visit(found, Stretch(exists, inside, begin, end)),
                exists & (end < length),
                place.moved(chord, distance),
                end,
            )

        start = first, lanes, Vector(*jnp.broadcast_arrays(*position, length)[:3]), jnp.zeros_like(length)
        return lax.while_loop(lambda carry: carry[1].any(), following, start)[0]
