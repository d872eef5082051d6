"""A grid of nearly even steps in the logarithm, on which a number is found from its bits alone."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import lax

from proposal_jax.numerics.arrays import Index, Real


@dataclass(frozen=True)
class Octaves:
    """Each factor of two from `lowest` to `highest` is divided into 2^`bits` equal cells."""

    lowest: float
    highest: float
    bits: int

    def _number(self, value: float) -> int:
        return int(np.float64(value).view(np.int64)) >> 52 - self.bits

    def __len__(self) -> int:
        return self._number(self.highest) - self._number(self.lowest) + 1

    @property
    def edges(self) -> np.ndarray:
        return (self._number(self.lowest) + np.arange(len(self) + 1) << 52 - self.bits).view(float)

    @property
    def centres(self) -> np.ndarray:
        return (self.edges[1:] + self.edges[:-1]) / 2

    def cell(self, value: Real, row: Index | None = None) -> Index:
        """The cell of each value, or the nearest; in a flat table, that in the given `row`."""
        number = (lax.bitcast_convert_type(value, jnp.int64) >> 52 - self.bits).astype(jnp.int32)
        cell = jnp.clip(number - self._number(self.lowest), 0, len(self) - 1)
        return cell if row is None else cell + row * len(self)
