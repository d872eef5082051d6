"""Runs samplers over a batch of any size, in chunks of two shapes, and collects what they produce."""

import math
import reprlib
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from proposal_jax.errors import InputError, check_each
from proposal_jax.numerics import random
from proposal_jax.numerics.arrays import Real, is_traced
from proposal_jax.numerics.compiler import quick_jit
from proposal_jax.numerics.vectors import Vector
from proposal_jax.products.container import Products
from proposal_jax.transport.scattering.inputs import as_directions, as_numbers, as_rows, common_shape

#: The rows in one call of a sampler, and those in a large batch. Each size is compiled by itself.
CHUNK, LARGE_CHUNK = 1024, 2**15

Columns = dict[str, np.ndarray]

_uniforms = quick_jit(random.uniforms, static_argnums=3)


class Outgoing(NamedTuple):
    """One of the particles that leave each decay or interaction of a batch."""

    pdg: Real  # the same for the whole batch
    energy: Real  # total, in MeV
    direction: Vector


def as_whole_numbers(field: str, values: Any, limit: int, dtype: type = np.int64) -> np.ndarray:
    """`values` as an array of integers from 0 to just below `limit`."""
    array, remedy = np.asarray(values), f"give whole numbers from 0 to {limit - 1}"
    if array.size and array.dtype.kind not in "iu":
        raise InputError(f"{field} is {reprlib.repr(values)}; {remedy}.")
    check_each(field, array, (array >= 0) & (array <= limit - 1), remedy)
    return array.astype(dtype)


def as_columns(position: Any, direction: Any, time: Any, parent: Any, **numbers: Any) -> Columns:
    """The arguments, broadcast to one row per event. Where `parent` is None, it counts the events."""
    if is_traced(position, direction, time, parent, numbers):
        raise InputError("The number of products is not known under jit or grad; use a sampler object there.")
    vectors = {"position": as_rows("position", position, 3), "direction": as_directions(direction)}
    numbers["time"] = as_numbers("time", time)
    numbers["parent"] = None if parent is None else as_whole_numbers("parent", parent, 2**63)
    shape = common_shape(numbers, vectors) or (1,)
    if len(shape) > 1:
        raise InputError(f"The batch has the shape {shape}; give flat arrays.")
    if parent is None:
        numbers["parent"] = np.arange(shape[0])
    columns = {name: np.broadcast_to(array, shape) for name, array in numbers.items() if array is not None}
    return columns | {name: np.broadcast_to(array, (*shape, 3)) for name, array in vectors.items()}


def draw(seed: Real, index: np.ndarray, step: Real, stream: int, count: int) -> list[Real]:
    """`count` arrays of uniform numbers for a chunk, four from each step that follows `step`."""
    steps = (np.broadcast_to(step, index.shape).astype(np.uint64) + np.uint64(i) for i in range(math.ceil(count / 4)))
    return [u for step in steps for u in _uniforms(seed, index.astype(np.uint64), step, stream)][:count]


def chunks(rows: np.ndarray) -> Iterable[tuple[np.ndarray, np.ndarray]]:
    """Pieces of `rows`, each also padded to the length of a chunk by repetition."""
    size = LARGE_CHUNK if len(rows) >= 2 * LARGE_CHUNK else CHUNK
    for start in range(0, len(rows), size):
        piece = rows[start : start + size]
        yield piece, np.resize(piece, size)


def collect(
    events: Columns, group: np.ndarray, sizes: dict[int, int], sample: Callable[[int, np.ndarray], Sequence[Outgoing]]
) -> tuple[Products, np.ndarray]:
    """The products of `events`, without targets, and the row of `events` that each came from.

    Each event of the `group` g has `sizes[g]` products, which `sample(g, rows)` makes for a chunk of such events.
    """
    counts = np.zeros(len(group), np.int64)
    for label, size in sizes.items():
        counts[group == label] = size
    first, total = np.cumsum(counts) - counts, counts.sum()
    pdg, energy, direction = np.empty(total, np.int32), np.empty(total), np.empty((total, 3))
    for label in sizes:
        for rows, padded in chunks(np.flatnonzero(group == label)):
            for slot, product in enumerate(jax.device_get(sample(label, padded))):
                at = first[rows] + slot
                pdg[at], energy[at] = product.pdg, product.energy[: len(rows)]
                direction[at] = product.direction.to_array()[: len(rows)]
    origin = np.repeat(np.arange(len(group)), counts)
    parent, position, time = (events[name][origin] for name in ("parent", "position", "time"))
    return Products(parent, pdg, energy, direction, position, time, np.zeros(total), np.zeros(total)), origin
