"""`jax.jit` with the compiler options that suit this package on a CPU."""

import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import get_opaque_trace_state

_FAST_CODE = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_enable_fast_min_max": True,
    # Kernels of a few microseconds are best run one after the other, on buffers that are still in the cache.
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
    "xla_cpu_copy_insertion_use_region_analysis": True,
    "xla_disable_hlo_passes": ",".join(
        [
            "cse_barrier_expander",  # Keeping the barriers until fusion is what makes `numerics.fast.once` work.
            "cpu-parallel-task-assigner",  # Each core has its own chunk.
            # These two split off tiny kernels, each of which takes as long to compile and to call as a large one.
            "while-loop-invariant-code-motion",
            "tree_reduction_rewriter",
        ]
    ),
}
_PROMPT_CODE = _FAST_CODE | {"xla_cpu_prefer_vector_width": 256}
_QUICK_COMPILATION = {"xla_cpu_use_fusion_emitters": False}


def fast_jit(function: Callable[..., Any], **settings: Any) -> Callable[..., Any]:
    """For the hot path."""
    return _jit(function, _FAST_CODE, settings)


def prompt_jit(function: Callable[..., Any], **settings: Any) -> Callable[..., Any]:
    """For calls so short that switching to the widest vectors would cost more than it saves."""
    return _jit(function, _PROMPT_CODE, settings)


def as_one_task(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` as a call that XLA does not inline.

    XLA's CPU back end wakes its thread pool for a program of more than eight tasks, and wherever more than eight are
    ready at once. Grouping them keeps a short program on the calling thread.
    """

    def call(*arguments: Any) -> Any:
        return set_xla_metadata(jax.jit(function)(*arguments), inlineable="false")

    return call if _backend() == "cpu" else function


def quick_jit(function: Callable[..., Any], **settings: Any) -> Callable[..., Any]:
    """For code that runs once, at start-up."""
    return _jit(function, _QUICK_COMPILATION, settings)


def _jit(function: Callable[..., Any], options: dict[str, Any], settings: dict[str, Any]) -> Callable[..., Any]:
    """Options differ among JAX versions and are refused inside another trace; both cases fall back to none."""
    plain = jax.jit(function, **settings)
    tuned = jax.jit(function, compiler_options=options, **settings)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal tuned
        if tuned is plain or _backend() != "cpu" or is_tracing():
            return plain(*arguments)
        try:
            return tuned(*arguments)
        except jax.errors.JaxRuntimeError as error:
            if "option" not in str(error):
                raise
            tuned = plain
            return plain(*arguments)

    return call


_backend = functools.cache(jax.default_backend)


def is_tracing() -> bool:
    """Whether the caller runs inside `jit`, `grad`, `vmap` or another JAX transformation."""
    return get_opaque_trace_state() != _top_level()


@functools.cache
def _top_level() -> Any:
    """The state outside any trace. A trace belongs to its thread, so a new thread sees none."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(get_opaque_trace_state).result()


def usable_cores() -> int:
    """The number of CPU cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
