"""Array types, and the choice between NumPy and JAX for code that serves both."""

from types import ModuleType
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

# A float, a NumPy array, a JAX array or a tracer. Type checkers cannot follow arithmetic on that union.
Real: TypeAlias = Any


def is_traced(*trees: Any) -> bool:
    """Whether any leaf is being traced by `jit`, `grad` or `vmap`."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def namespace(*trees: Any) -> ModuleType:
    """`jax.numpy` if any leaf is traced, else `numpy`.

    Outside `jit`, JAX compiles every operation on its first use, for some 20 ms each. Set-up code that must
    also be differentiable computes with this namespace.
    """
    return jnp if is_traced(*trees) else np
