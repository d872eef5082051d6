"""Keeps traced kernels on disk.

JAX's compilation cache finds compiled code by the lowered program, so it saves neither tracing nor lowering, which
are most of a warm start. Here the program is kept as StableHLO text and spliced into the caller's, as `jax.export`
would do after importing SciPy for a third of a second.
"""

import json
from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import mlir

from proposal_jax.tables.cache import cached, code_folder

_splice = Primitive("proposal_jax_program")
_splice.multiple_results = True
_splice.def_abstract_eval(lambda *_, text, results: list(results))


def _lower(context: Any, *arguments: Any, text: str, results: Any) -> Any:
    outer = context.module_context
    name = mlir.merge_mlir_modules(outer.module, "kept", mlir.ir.Module.parse(text), outer.symbol_table)
    types = outer.symbol_table[name].type.results
    callee: dict[str, Any] = {"callee": mlir.ir.FlatSymbolRefAttr.get(name)}
    return mlir.ir.Operation.create("func.call", list(types), list(arguments), callee).results


mlir.register_lowering(_splice, _lower)


def kept(function: Callable[..., Any], structure: Any) -> Callable[..., Any]:
    """`function`, for use under `jit`. Its results must be arrays in lists and dicts.

    It may depend on nothing but its arguments, this package's code, and the tree `structure`.
    """

    def call(*arguments: Any) -> Any:
        if code_folder() is None or jax.default_backend() != "cpu" or not _splicing_works():
            return function(*arguments)
        leaves, tree = jax.tree.flatten(arguments)
        types = [jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves]

        def build() -> dict[str, np.ndarray]:
            lowered = jax.jit(function, keep_unused=True).lower(*jax.tree.unflatten(tree, types))
            return {"text": _encoded(lowered.as_text()), "results": _encoded(_named(lowered.out_info))}

        program = cached(_key(function, structure, tree, types), code_folder(), build, "programs")
        results, outline = jax.tree.flatten(_types(program["results"]))
        avals = tuple(jax.core.ShapedArray(result.shape, result.dtype) for result in results)
        return jax.tree.unflatten(
            outline, _splice.bind(*leaves, text=program["text"].tobytes().decode(), results=avals)
        )

    call.__name__ = function.__name__
    return call


def kept_types(function: Callable[..., Any], structure: Any, *arguments: Any) -> Any:
    """`jax.eval_shape` of a function as in `kept`."""
    leaves, tree = jax.tree.flatten(arguments)

    def build() -> dict[str, np.ndarray]:
        return {"results": _encoded(_named(jax.eval_shape(function, *arguments)))}

    return _types(cached(_key(function, structure, tree, leaves), code_folder(), build, "programs")["results"])


def _key(function: Callable[..., Any], structure: Any, tree: Any, leaves: list[Any]) -> Any:
    outline = jax.tree.unflatten(structure, [0] * structure.num_leaves)
    return function.__qualname__, jax.__version__, outline, str(tree), _named(leaves)


def _named(types: Any) -> str:
    return json.dumps(jax.tree.map(lambda leaf: " ".join(map(str, (leaf.dtype, *leaf.shape))), types))


def _types(named: np.ndarray) -> Any:
    def parse(name: str) -> Any:
        dtype, *shape = name.split()
        return jax.ShapeDtypeStruct(tuple(map(int, shape)), dtype)

    return jax.tree.map(parse, json.loads(named.tobytes()))


def _encoded(text: str) -> np.ndarray:
    return np.frombuffer(text.encode(), np.uint8)


_SAMPLE = "func.func @main(%x: tensor<i32>) -> tensor<i32> { return %x : tensor<i32> }"


@cache
def _splicing_works() -> bool:
    """JAX does not promise to keep the interface that `_lower` uses."""
    try:
        results = (jax.core.ShapedArray((), np.int32),)
        jax.jit(lambda x: _splice.bind(x, text=_SAMPLE, results=results)).lower(jax.ShapeDtypeStruct((), np.int32))
    except Exception:
        return False
    return True
