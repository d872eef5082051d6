"""The space within any of several shapes, as a recorder sees it."""

import reprlib
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from proposal_jax.errors import InputError
from proposal_jax.numerics.arrays import Mask, Real
from proposal_jax.numerics.batching import map_in_batches
from proposal_jax.numerics.compiler import on_device, quick_jit
from proposal_jax.numerics.vectors import Vector
from proposal_jax.space.landscape import navigator_for
from proposal_jax.space.navigator import Navigator
from proposal_jax.space.shapes import Shape

T = TypeVar("T")

_BATCH = 8192


def check_shapes(field: str, shapes: Any) -> Shape | tuple[Shape, ...]:
    """One shape as it is, and a list of them as a tuple."""
    if isinstance(shapes, Shape):
        return shapes
    if isinstance(shapes, list | tuple) and shapes and all(isinstance(shape, Shape) for shape in shapes):
        return tuple(shapes)
    raise InputError(f"{field} is {reprlib.repr(shapes)}; give a shape, such as a Box, or a list of shapes.")


def listed(shapes: Shape | tuple[Shape, ...] | None) -> tuple[Shape, ...]:
    return shapes if isinstance(shapes, tuple) else () if shapes is None else (shapes,)


def is_one_solid(shapes: Shape | tuple[Shape, ...]) -> bool:
    """Whether they are one sphere, box or cylinder, whose `intervals` need no loop."""
    return isinstance(shapes, Shape) and shapes.solid is not None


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

    def ahead_of_all(self, position: np.ndarray, direction: np.ndarray) -> Any:
        """`ahead` for any number of rays, as (n, 3) arrays in NumPy."""
        if not len(position):
            return np.zeros(0, bool), np.zeros(0)
        return map_in_batches(lambda *rays: jax.device_get(_ahead(self, *rays)), (position, direction), _BATCH)

    def pieces(self, position: np.ndarray, direction: np.ndarray, length: np.ndarray) -> tuple[np.ndarray, ...]:
        """The parts of rays that lie inside and begin within their `length`: the ray, the begin and the end of each.

        They are in the order of the rays, and along each. An end may lie beyond the length.
        """
        rays, along, volume = np.arange(len(length)), np.zeros(len(length)), on_device(self)
        found = [(rays[:0], along[:0], along[:0])]
        while len(rays):
            inside, distance = volume.ahead_of_all(position, direction[rays])
            end = along + distance
            found.append((rays[inside], along[inside], end[inside]))
            goes_on = end < length[rays]
            rays, along, position = (
                rays[goes_on],
                end[goes_on],
                (position + distance[:, None] * direction[rays])[goes_on],
            )
        ray, begin, end = map(np.concatenate, zip(*found, strict=True))
        ray, begin, end = (x[ray.argsort(kind="stable")] for x in (ray, begin, end))
        is_first = (np.diff(ray, prepend=-1) > 0) | (begin > np.roll(end, 1))
        return ray[is_first], begin[is_first], end[np.roll(is_first, -1)]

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


@quick_jit
def _ahead(volume: Volume, position: Real, direction: Real) -> tuple[Mask, Real]:
    return volume.ahead(Vector.from_array(position), Vector.from_array(direction))
