"""The input of the kernel: a chunk of particles with their limits, and the settings that they share."""

from functools import cache
from typing import NamedTuple

import jax
import numpy as np

from proposal_jax.numerics.arrays import Index, Real
from proposal_jax.numerics.fast import gather
from proposal_jax.numerics.packing import WORD, Packing
from proposal_jax.numerics.vectors import Vector
from proposal_jax.transport.state import Control


class Inputs(NamedTuple):
    """The particles of a chunk, and their limits."""

    energy: Real
    position: Vector
    direction: Vector
    time: Real
    distance: Real
    min_energy: Real
    max_distance: Real
    index: Index  # type: ignore[assignment]  # keys each particle's random numbers
    weight: Real = None  # None unless there are recorders, which alone read it


@cache
def inputs_packing(weighted: bool) -> Packing:
    real = np.float64(0)
    vector = Vector(real, real, real)
    return Packing.of(Inputs(real, vector, vector, real, real, real, real, np.uint64(0), real if weighted else None))


class Settings(NamedTuple):
    control: Control
    count: Index  # type: ignore[assignment]  # the particles in use


SETTINGS = Packing.of(Settings(Control(np.uint64(0), np.int32(0), np.int32(0)), np.int32(0)))


class Chunk(NamedTuple):
    """It is packed into few arrays, because each costs time to pass."""

    particles: Index  # (words, size): the `Inputs`
    order: Index  # int32 (size,): the slots in the order in which they are started
    settings: Index  # (words,): the `Settings`

    @classmethod
    def of(cls, inputs: Inputs, order: Index, settings: Settings) -> "Chunk":
        """Under `jit`."""
        particles = inputs_packing(inputs.weight is not None).pack(inputs, len(order))
        return cls(particles, order, SETTINGS.pack(settings, 1)[:, 0])

    @classmethod
    def types(cls, size: int, weighted: bool) -> "Chunk":
        fields = ((inputs_packing(weighted).words, size), WORD), ((size,), "int32"), ((SETTINGS.words,), WORD)
        return cls(*(jax.ShapeDtypeStruct(*field) for field in fields))

    @property
    def inputs(self) -> Inputs:
        return self._packing.unpack(self.particles)

    def inputs_at(self, slot: Index) -> Inputs:
        return self._packing.unpack([gather(self.particles, word, slot) for word in range(len(self.particles))])

    @property
    def control(self) -> Control:
        return SETTINGS.unpack(self.settings).control

    @property
    def used(self) -> Index:
        """The number of particles."""
        return SETTINGS.unpack(self.settings).count

    @property
    def _packing(self) -> Packing:
        return inputs_packing(len(self.particles) > inputs_packing(False).words)
