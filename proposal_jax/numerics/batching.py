"""Calling a compiled function on arrays of any length, without compiling it again."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from proposal_jax.numerics.arrays import namespace


def map_in_batches(function: Callable[..., Any], arguments: Sequence[Any], size: int) -> Any:
    """`function(*arguments)`, called on `size` rows at a time. All leaves, in and out, have rows first.

    The last batch is filled up with copies of the last row. Without any row, it is made of zeros.
    """
    count = len(jax.tree.leaves(arguments)[0])

    def batch(leaf: Any, start: int) -> Any:
        if count == 0:
            return np.zeros((size, *leaf.shape[1:]), leaf.dtype)
        if start + size <= count:
            return leaf[start : start + size]
        return leaf[np.minimum(np.arange(start, start + size), count - 1)]

    parts = [
        function(*jax.tree.map(lambda leaf, start=start: batch(leaf, start), tuple(arguments)))
        for start in range(0, max(count, 1), size)
    ]
    return jax.tree.map(lambda *leaves: namespace(leaves).concatenate(leaves)[:count], *parts)
