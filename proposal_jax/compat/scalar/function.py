"""A JAX formula as a quick function of single Python numbers.

The formula is traced once and written out as plain Python, which needs no compiler and has no cost per call beyond
its arithmetic. One that is too long for that, such as a quadrature, is compiled, with few arrays to pass.
"""

import functools
import struct
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from proposal_jax.compat.scalar.elementwise import FAULTS, NAMESPACE
from proposal_jax.compat.scalar.listing import Listing, UnsupportedError
from proposal_jax.compat.scalar.unrolling import Unroller
from proposal_jax.numerics.bundling import Bundling, bundle, host_device
from proposal_jax.numerics.compiler import as_one_task, check_precision, fast_jit

_TYPES: dict[str, Any] = {"d": np.float64, "q": np.int64, "Q": np.uint64}
_LONGEST = 1500  # operations; they take about twice as long as a compiled call

Formula = Callable[..., Any]


def scalar(formula: Formula, fixed: Any, kinds: str, longest: int = _LONGEST) -> Callable[..., Any]:
    """`formula(fixed, *numbers)` as a function of the numbers. It gives one float, or a flat tuple of several.

    `fixed` is a pytree, and `kinds` has a letter for each number: "d" for a float, "q" for an integer and "Q" for an
    unsigned one. What the formula computes in float32 may be computed in float64.
    """
    check_precision()
    leaves, structure = jax.tree.flatten(fixed)
    arrays = list(map(np.asarray, leaves))
    bind = _written(formula, structure, tuple((x.shape, x.dtype) for x in arrays), kinds, longest)
    if bind is not None:
        spare = functools.cache(lambda: _compiled(formula, fixed, kinds))
        try:
            return bind(lambda *numbers: spare()(*numbers), *map(_flat, arrays))
        except FAULTS:
            pass
    return _compiled(formula, fixed, kinds)


def _flat(array: Any) -> Any:
    """A view whose elements are read as Python numbers."""
    return array.ravel().data.cast("B").cast(array.dtype.char)


def _floats(results: Any) -> list[Any]:
    return [jnp.ravel(leaf).astype(float) for leaf in jax.tree.leaves(results)]


@functools.lru_cache(maxsize=512)
def _written(formula: Formula, structure: Any, types: tuple[Any, ...], kinds: str, longest: int) -> Any:
    """The `bind` of a `Listing`, or None if the formula has to be compiled."""

    def flat(leaves: list[Any], *numbers: Any) -> Any:
        return _floats(formula(jax.tree.unflatten(structure, leaves), *numbers))

    traced = jax.make_jaxpr(flat)([jax.ShapeDtypeStruct(*x) for x in types], *(_TYPES[kind](0) for kind in kinds))
    listing, names = Listing([f"x{i}" for i in range(len(kinds))], longest), [f"c{i}" for i in range(len(types))]
    unroller = Unroller(listing)
    try:
        leaves = [unroller.given(name, shape) for name, (shape, _) in zip(names, types, strict=True)]
        results = unroller.call(traced, [*leaves, *(np.array(name, object) for name in listing.arguments)])
        source = listing.source(names, [name for result in results for name in result.tolist()])
    except (UnsupportedError, AttributeError, KeyError):  # The last two: a release of JAX that lays jaxprs out anew.
        return None
    namespace = NAMESPACE | {name: _flat(table) for name, table in unroller.tables.items()}
    exec(compile(source, f"<scalar {formula.__name__}>", "exec"), namespace)  # It holds only names and numbers.
    return namespace["bind"]


def _compiled(formula: Formula, fixed: Any, kinds: str) -> Callable[..., Any]:
    arrays, bundling = bundle(fixed)
    tables, program, to_bytes = (
        jax.device_put(arrays, host_device()),
        _program(formula, bundling, kinds),
        struct.Struct(kinds).pack,
    )

    def compiled(*numbers: Any) -> Any:
        results = np.asarray(program(np.frombuffer(to_bytes(*numbers), np.uint64), *tables)).tolist()
        return results[0] if len(results) == 1 else tuple(results)

    return compiled


@functools.lru_cache(maxsize=512)
def _program(formula: Formula, bundling: Bundling, kinds: str) -> Callable[..., Any]:
    def run(bits: Any, *tables: Any) -> Any:
        numbers = (jax.lax.bitcast_convert_type(bits[i], _TYPES[kind]) for i, kind in enumerate(kinds))
        return jnp.concatenate(_floats(formula(bundling.restore(list(tables)), *numbers)))

    return fast_jit(as_one_task(run))
