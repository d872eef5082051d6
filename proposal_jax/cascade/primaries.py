"""A chunk of primaries, as the kernel of a cascade takes it."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from proposal_jax.cascade.tracks import MASSES, StackShape, Tracks, at_birth, by_species, tag_of, window
from proposal_jax.numerics.arrays import Index, Mask, Real, namespace
from proposal_jax.numerics.random import descend
from proposal_jax.numerics.vectors import Vector
from proposal_jax.particles import distinct
from proposal_jax.runtime.job import Job

_HEADROOM = 96.0  # see `rounded`


class Primaries(NamedTuple):
    """Each column has the chunk's full size and a margin. A primary's index is `first` plus its `offset`."""

    energy: Real  # total
    species: Index
    position: Vector
    direction: Vector
    time: Real
    weight: Real
    offset: Index
    first: Index
    key: Index  # of the seed
    count: Index  # type: ignore[assignment]

    def tracks(self, cursor: Index, shape: StackShape) -> tuple[Tracks, Mask]:
        """Those from the place `cursor` on, and the lanes that get one."""
        columns, structure = jax.tree.flatten(self[:7])
        energy, species, position, direction, time, _, offset = jax.tree.unflatten(
            structure, window(columns, cursor, shape.lanes)
        )
        key, place = descend(self.key, self.first + offset), cursor + jnp.arange(shape.lanes, dtype=jnp.int32)
        tracks = Tracks(
            energy=energy - by_species(MASSES, species),
            key=key,
            position=position,
            direction=direction,
            memo=np.int64(0),
            time=time if shape.timed else None,
            weight=np.float64(1) if shape.weighted else None,
            paths=at_birth(key)[0],
            tag=tag_of(place, species, is_first=True),
            score=np.float64(0) if shape.scored else None,
        )
        return tracks, place < self.count


def rounded(amount: Real, initial: Real) -> Real:
    """An energy, rounded to 1e-14 of its primary's `initial` one. Sums of these are exact in any order."""
    xp = namespace(amount, initial)
    anchor = (initial.view(np.int64) & 0x7FF << 52).view(np.float64) * _HEADROOM
    return (amount + anchor) - anchor if xp is np else lax.optimization_barrier(amount + anchor) - anchor


class Uploader:
    """Puts columns of a fixed `size` on a device. One that has a single value is kept there for the next chunk."""

    def __init__(self, size: int, device: Any) -> None:
        self._size, self._device = size, device
        self._constant: dict[str, tuple[bytes, Any]] = {}

    def column(self, name: str, values: Any, dtype: Any = np.float64) -> Any:
        values = distinct(np.atleast_1d(values))
        if len(values) > 1:
            room = np.empty(self._size, dtype)
            room[: len(values)], room[len(values) :] = values, values[0]
            return jax.device_put(room, self._device)
        value = (values if len(values) else np.ones(1)).astype(dtype)
        if self._constant.get(name, (None,))[0] != value.tobytes():
            self._constant[name] = value.tobytes(), jax.device_put(np.full(self._size, value[0]), self._device)
        return self._constant[name][1]

    def vector(self, name: str, rows: np.ndarray) -> Vector:
        return Vector(*(self.column(f"{name} {axis}", rows[:, axis]) for axis in range(3)))

    def primaries(self, job: Job, species: np.ndarray) -> Primaries:
        given = job.particles
        if np.ndim(job.index):
            offset, first = self.column("index", job.index, np.uint64), np.uint64(0)
        else:
            if "offset" not in self._constant:
                self._constant["offset"] = b"", jax.device_put(np.arange(self._size, dtype=np.uint64), self._device)
            offset, first = self._constant["offset"][1], job.index
        return Primaries(
            self.column("energy", given.energy),
            self.column("species", species, np.int32),
            self.vector("position", given.position),
            self.vector("direction", given.direction),
            self.column("time", given.time),
            self.column("weight", given.weight),
            offset,
            *jax.device_put((first, descend(np.array([job.seed]), 0)[0], np.int32(len(job))), self._device),
        )
