"""The input of the kernel: a chunk of particles with their limits, and the settings that they share."""

from functools import cache
from typing import NamedTuple

import jax
import numpy as np

from proposal_jax.numerics.arrays import Index, Real
from proposal_jax.numerics.fast import gather
from proposal_jax.numerics.packing import WORD, Packing
from proposal_jax.numerics.vectors import Vector
from proposal_jax.transport.scattering.multiple import Crossed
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
    crossed: Crossed | None = None  # None unless the scattering goes on from what earlier runs have crossed


class Reads(NamedTuple):
    """Which of the optional `Inputs` a kernel takes."""

    weight: bool = False
    crossed: bool = False

    def blank(self, real: Real = 0.0, index: Index = 0) -> Inputs:
        """Inputs with these fields, which all hold `real`."""
        vector, crossed = Vector(real, real, real), Crossed(real, real) if self.crossed else None
        return Inputs(real, vector, vector, real, real, real, real, index, real if self.weight else None, crossed)


@cache
def inputs_packing(reads: Reads) -> Packing:
    return Packing.of(reads.blank(np.float64(0), np.uint64(0)))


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
        particles = inputs_packing(Reads(inputs.weight is not None, inputs.crossed is not None)).pack(
            inputs, len(order)
        )
        return cls(particles, order, SETTINGS.pack(settings, 1)[:, 0])

    @classmethod
    def types(cls, size: int, reads: Reads) -> "Chunk":
        fields = ((inputs_packing(reads).words, size), WORD), ((size,), "int32"), ((SETTINGS.words,), WORD)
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
        """Each choice of inputs has its own number of words."""
        packings = (inputs_packing(Reads(weight, crossed)) for crossed in (False, True) for weight in (False, True))
        return next(packing for packing in packings if packing.words == len(self.particles))
