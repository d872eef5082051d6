"""`jax.jit` with the compiler options that suit this package on a CPU."""

import functools
import os
from collections.abc import Callable
from typing import Any

import jax
from jax.extend.core import get_opaque_trace_state

_FAST_CODE = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_enable_fast_min_max": True,
    # Kernels of a few microseconds are best run one after the other, on buffers that are still in the cache.
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
    # Keeping the barriers until fusion is what makes `numerics.fast.once` work. Each core has its own chunk.
    "xla_disable_hlo_passes": "cse_barrier_expander,cpu-parallel-task-assigner",
}
_QUICK_COMPILATION = {"xla_cpu_use_fusion_emitters": False}


def fast_jit(function: Callable[..., Any], **settings: Any) -> Callable[..., Any]:
    """For the hot path."""
    return _jit(function, _FAST_CODE, settings)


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
        if tuned is plain or jax.default_backend() != "cpu" or is_tracing():
            return plain(*arguments)
        try:
            return tuned(*arguments)
        except jax.errors.JaxRuntimeError as error:
            if "option" not in str(error):
                raise
            tuned = plain
            return plain(*arguments)

    return call


def is_tracing() -> bool:
    """Whether the caller runs inside `jit`, `grad`, `vmap` or another JAX transformation."""
    return get_opaque_trace_state() != _top_level()


@functools.cache
def _top_level() -> Any:
    with jax.ensure_compile_time_eval():
        return get_opaque_trace_state()


def usable_cores() -> int:
    """The number of CPU cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
