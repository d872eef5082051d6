"""Lines of flight that enter a shape, drawn evenly over its outline as seen along each."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from proposal_jax.errors import InputError
from proposal_jax.numerics.arrays import Real
from proposal_jax.numerics.batching import map_in_batches
from proposal_jax.numerics.compiler import on_device, quick_jit
from proposal_jax.numerics.vectors import Vector
from proposal_jax.space.axes import CartesianAxis
from proposal_jax.space.own_shapes import check_hull
from proposal_jax.space.volume import Stretch, Volume, check_shapes, listed

LARGEST = 1e7  # cm

_BATCH = 4096
_MARGIN = 1e-3  # cm


class Entries:
    """For one shape, or for a list that counts as one body."""

    def __init__(self, shape: Any) -> None:
        shapes = check_shapes("shape", shape)
        for each in listed(shapes):
            check_hull(each)
        spans = np.array([[CartesianAxis(axis).span(each) for axis in np.eye(3)] for each in listed(shapes)])
        low, high = spans[..., 0].min(0), spans[..., 1].max(0)
        if (high - low).max() > LARGEST:
            raise InputError(
                f"shape is {(high - low).max():g} cm wide; give a hall or a detector up to {LARGEST:g} cm."
            )
        #: Of the box around it.
        self.centre, self.size = (low + high) / 2, high - low + 2 * _MARGIN
        self._volume = on_device(Volume(shapes))

    def draw(self, direction: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """For each `direction` of flight, a point at which it first enters, and the area in cm² for which that stands.

        The lines are even over the outline of the box. One that misses the shape has the area 0.
        """
        areas = (abs(direction) * self.size.prod() / self.size).cumsum(1)
        face = (areas[:, :2] < random.random((len(areas), 1)) * areas[:, 2:]).sum(1)
        place = np.where(np.arange(3) == face[:, None], -np.sign(direction) / 2, random.random(direction.shape) - 0.5)
        start = self.centre + place * self.size
        to_walls = (0.5 - place * np.sign(direction)) * self.size / np.maximum(abs(direction), 1e-100)
        rays = start, direction, to_walls.min(1)
        distance = map_in_batches(lambda *each: jax.device_get(_to_entry(self._volume, *each)), rays, _BATCH)
        hits = distance < np.inf
        return start + np.where(hits, distance, 0.0)[:, None] * direction, areas[:, 2] * hits


@quick_jit
def _to_entry(volume: Volume, position: Real, direction: Real, length: Real) -> Real:
    def visit(nearest: Real, stretch: Stretch) -> Real:
        return jnp.where(stretch.exists & stretch.inside, jnp.minimum(nearest, stretch.begin), nearest)

    start, along = Vector.from_array(position), Vector.from_array(direction)
    return volume.along(start, along, length, length > 0, visit, jnp.full_like(length, jnp.inf))
