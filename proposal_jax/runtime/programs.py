"""Keeps traced kernels on disk.

JAX's compilation cache finds compiled code by the lowered program, so it saves neither tracing nor lowering, which
are most of a warm start. Here the program is kept as StableHLO text and spliced into the caller's.
"""

import json
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from proposal_jax.numerics.compiler import is_tuning, program_text, run_program
from proposal_jax.tables.cache import cached
from proposal_jax.tables.compiled import code_folder


def kept(function: Callable[..., Any], structure: Any) -> Callable[..., Any]:
    """`function`, for use under `jit`. Its results must be arrays in lists and dicts.

    It may depend on nothing but its arguments, this package's code, and the tree `structure`.
    """

    def call(*arguments: Any) -> Any:
        if code_folder() is None or not is_tuning():
            return function(*arguments)
        leaves, tree = jax.tree.flatten(arguments)
        types = [jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves]

        def build() -> dict[str, np.ndarray]:
            lowered = jax.jit(function, keep_unused=True).lower(*jax.tree.unflatten(tree, types))
            text = program_text(lowered, len(leaves)) or ""
            return {"text": _encoded(text), "results": _encoded(_named(lowered.out_info))}

        program = cached(_key(function, structure, tree, types), code_folder(), build, "programs")
        if not program["text"].size:
            return function(*arguments)
        results, outline = jax.tree.flatten(_types(program["results"]))
        return jax.tree.unflatten(outline, run_program(program["text"].tobytes().decode(), leaves, results))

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
