"""Tables as few arrays, because each one that is passed to compiled code costs time."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np

from proposal_jax.numerics.arrays import Real
from proposal_jax.numerics.compiler import check_runtime

_TINY = 64  # the most elements of an array that is bundled with the others


class Bundling(NamedTuple):
    """What `bundle` leaves out. Trees with an equal one can share their compiled code."""

    structure: Any
    layout: tuple[tuple[tuple[int, ...], str] | None, ...]  # the shape and type of each bundled leaf

    def restore(self, arrays: list[Real]) -> Any:
        leaves, large, start = [], iter(arrays[1:]), 0
        for packed in self.layout:
            if packed is None:
                leaves.append(next(large))
            else:
                size = math.prod(packed[0])
                leaves.append(arrays[0][start : start + size].reshape(packed[0]).astype(packed[1]))
                start += size
        return jax.tree.unflatten(self.structure, leaves)

    def outline(self, label: str) -> Any:
        """All of it and a `label` as one tree structure."""
        tree = jax.tree.unflatten(self.structure, [0] * len(self.layout))
        return jax.tree.structure((tree, {f"{label} {self.layout}": 0}))


def bundle(tree: Any) -> tuple[list[np.ndarray], Bundling]:
    """One array of floats for all small leaves, and then the large ones."""
    leaves, structure = jax.tree.flatten(jax.tree.map(np.asarray, tree))
    layout = tuple((leaf.shape, leaf.dtype.name) if leaf.size <= _TINY else None for leaf in leaves)
    packed = np.concatenate([[], *(leaf.ravel() for leaf in leaves if leaf.size <= _TINY)], dtype=float)
    return [packed, *(leaf for leaf in leaves if leaf.size > _TINY)], Bundling(structure, layout)


def host_device() -> Any:
    """The CPU, for work so small that an accelerator gains nothing. None if JAX is restricted to another platform."""
    check_runtime()
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        return None
