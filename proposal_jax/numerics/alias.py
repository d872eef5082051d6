"""Walker's alias method: one look-up draws from a discrete distribution of any size."""

import jax.numpy as jnp
import numpy as np

from proposal_jax.numerics.arrays import Real
from proposal_jax.numerics.fast import gather

_BELOW_ONE = 1 - 2.0**-40


def alias_table(probabilities: np.ndarray) -> np.ndarray:
    """A table for `draw_alias` from rows of probabilities that add up to 1.

    Each entry packs a bucket's alias (the whole part) and the share that the bucket keeps (the fraction).
    """
    rows, size = probabilities.shape
    every = np.arange(rows)
    load = probabilities * size
    waiting = np.ones((rows, size), bool)
    table = np.tile(np.arange(size, dtype=float), (rows, 1))
    for _ in range(size - 1):
        light = np.where(waiting, load, np.inf).argmin(1)
        waiting[every, light] = False
        heavy = np.where(waiting, load, -np.inf).argmax(1)
        kept = np.clip(load[every, light], 0, _BELOW_ONE)
        table[every, light] = heavy + kept
        load[every, heavy] -= 1 - kept
    return table


def draw_alias(table: Real, row: Real, uniform: Real) -> Real:
    """The outcome in each `row` for a uniform number in (0, 1)."""
    scaled = uniform * table.shape[1]
    bucket = scaled.astype(jnp.int32)
    entry = gather(table, row, bucket)
    alias = entry.astype(jnp.int32)
    return jnp.where(scaled - bucket < entry - alias, bucket, alias)
