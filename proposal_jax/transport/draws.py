"""The random numbers of a step."""

from typing import NamedTuple

from proposal_jax.numerics.arrays import Index
from proposal_jax.numerics.fast import once
from proposal_jax.numerics.random import Stream, Words, descend, random_words


class Draws(NamedTuple):
    """Four words for each purpose. Those that no stage reads are never computed."""

    interaction: Words  # its place, its channel (two), its loss
    scattering: Words
    collisions: Words
    extra: Words  # legacy mode's randomization, deflection (two), LPM rejection

    @property
    def soft(self) -> tuple[Index, Index]:
        """Two words for the losses below the cut.

        They are a hash of the two that choose the channel, which takes only a few of their 64 bits. That costs a third
        of four new words.
        """
        return self._hashed(0)

    @property
    def soft_deflections(self) -> tuple[Index, ...]:
        """Six more, likewise."""
        return *self._hashed(1), *self._hashed(2), *self._hashed(3)

    @property
    def spare(self) -> tuple[Index, Index]:
        """Two that no stage reads, for estimators."""
        return self._hashed(4)

    def _hashed(self, branch: int) -> tuple[Index, Index]:
        word = once(descend(self.interaction[1] << 32 | self.interaction[2], branch))
        return word >> 32, word & 0xFFFFFFFF

    @classmethod
    def of(cls, seed: Index, index: Index, step: Index) -> "Draws":
        streams = Stream.INTERACTION, Stream.SCATTERING, Stream.COLLISIONS, Stream.EXTRA
        return cls(*(random_words(seed, index, step, stream) for stream in streams))
