"""Quantiles of a density that is known on a grid, and tables of them."""

import jax.numpy as jnp

from proposal_jax.numerics.arrays import Real
from proposal_jax.numerics.fast import gather, once


def bilinear(table: Real, row: Real, column: Real, *layer: Real) -> Real:
    """`table[*layer]` between its nodes, for `row` and `column` that run from 0 to 1 along its last two axes."""
    cells, shares = [], []
    for x, nodes in zip((row, column), table.shape[-2:], strict=True):
        x = jnp.clip(x, 0, 1) * (nodes - 1)
        cells.append(once(jnp.clip(x.astype(jnp.int32), 0, nodes - 2)))
        shares.append(x - cells[-1])
    a, b, c, d = (gather(table, *layer, cells[0] + i, cells[1] + j) for i in (0, 1) for j in (0, 1))
    low, high = a + shares[1] * (b - a), c + shares[1] * (d - c)
    return once(low + shares[0] * (high - low))
