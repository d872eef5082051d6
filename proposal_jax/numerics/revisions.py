"""Tells whether users' code still computes what it did.

JAX's caches, and this package's, take one function or class to mean one formula. But a formula keeps the values of the
variables that it read when it was traced. So users' code is traced anew in each call, and its *revision*, a digest of
the operations and their constants, joins the key of whatever is kept.
"""

import dataclasses
import functools
import hashlib
import uuid
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from proposal_jax.numerics.compiler import constants_of, fast_jit


def revision(function: Callable[..., Any], *arguments: Any) -> str:
    """A digest of what `function` computes now, for any arguments of these types."""
    digest = _digest(function, *arguments)
    return digest if _sees_constants() else uuid.uuid4().hex


def _digest(function: Callable[..., Any], *arguments: Any) -> str:
    # JAX would answer for a function that it has seen from its cache.
    traced, results = jax.make_jaxpr(lambda *given: function(*given), return_shape=True)(*arguments)
    text = f"{traced} {jax.tree.structure(results)}"
    digest = hashlib.sha256(text.encode())
    if "callback" in text:  # What Python does there is not in the trace.
        return uuid.uuid4().hex
    for constant in constants_of(traced):
        if isinstance(constant, jax.core.Tracer):
            return uuid.uuid4().hex
        if jax.dtypes.issubdtype(getattr(constant, "dtype", float), jax.dtypes.prng_key):
            constant = jax.random.key_data(constant)
        digest.update(np.asarray(constant).tobytes())
    return digest.hexdigest()


@functools.cache
def _sees_constants() -> bool:
    """Whether this release of JAX keeps constants where `constants_of` looks. If not, nothing is used twice."""

    def digest(size: int, last: float) -> str:
        table = np.append(np.zeros(size), last)
        return _digest(lambda x: jax.lax.cond(x > 0, jax.jit(lambda: x * table), lambda: x + table[::-1] * 0), 1.0)

    return all(digest(size, 1.0) != digest(size, 2.0) for size in (1, 2000))


def is_foreign(model: Any) -> bool:
    """Whether a model is, or holds, an object of a class that is not this package's."""
    structure = jax.tree.structure(model)
    return spelled_out(type(model) if jax.tree_util.treedef_is_leaf(structure) else structure) is None


def cached_unless_foreign(function: Callable[..., Any]) -> Callable[..., Any]:
    """Remembers `function(model, ...)`, except for users' models."""
    remembered = functools.lru_cache(maxsize=256)(function)
    return lambda model, *rest: (function if is_foreign(model) else remembered)(model, *rest)


def spelled_out(item: Any) -> str | None:
    """A tree structure with all its static data in full, or None if any of it is not this package's or Python's."""
    parts: Any
    if isinstance(item, jax.tree_util.PyTreeDef):
        parts = item.node_data(), *item.children()
    elif isinstance(item, type):
        name = f"{item.__module__}.{item.__qualname__}"
        return name if name.startswith(("proposal_jax.", "builtins.")) else None
    elif isinstance(item, tuple | list):
        parts = item
    elif dataclasses.is_dataclass(item):
        parts = type(item), *(getattr(item, field.name) for field in dataclasses.fields(item))
    else:
        plain = (
            item is None
            or isinstance(item, int | float | str | np.dtype)
            or type(item).__module__.startswith("equinox.")
        )
        return repr(item) if plain else None
    described = list(map(spelled_out, parts))
    return None if None in described else f"({','.join(map(str, described))})"


@dataclasses.dataclass(frozen=True)
class Revised:
    """Users' code as a static argument: equal to any other of the same `key`."""

    code: Any = dataclasses.field(compare=False)
    key: Any


def jit_by_revision(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compiles `function(code, *arrays)`, to be called with a `Revised` code. The last few programs are kept."""

    @functools.lru_cache(maxsize=32)
    def compiled(key: Any) -> Callable[..., Any]:
        return fast_jit(lambda revised, *arrays: function(revised.code, *arrays), static_argnums=0)

    return lambda revised, *arrays: compiled(revised.key)(revised, *arrays)
