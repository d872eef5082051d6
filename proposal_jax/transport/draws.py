"""The random numbers of a step."""

from typing import NamedTuple

from proposal_jax.numerics.arrays import Index
from proposal_jax.numerics.random import Stream, Words, random_words


class Draws(NamedTuple):
    """Four words for each purpose. Those that no stage reads are never computed."""

    interaction: Words  # its place, its channel (two), its loss
    scattering: Words
    collisions: Words
    extra: Words  # randomization, deflection (two), LPM rejection

    @classmethod
    def of(cls, seed: Index, index: Index, step: Index) -> "Draws":
        streams = Stream.INTERACTION, Stream.SCATTERING, Stream.COLLISIONS, Stream.EXTRA
        return cls(*(random_words(seed, index, step, stream) for stream in streams))
