"""Sums over particles that are formed chunk by chunk: on the device, unless they need recorded rows."""

from collections.abc import Callable
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from proposal_jax.errors import InputError
from proposal_jax.numerics.arrays import Real
from proposal_jax.numerics.compiler import quick_jit
from proposal_jax.numerics.revisions import Revised, jit_by_revision, revision
from proposal_jax.particles import Particles
from proposal_jax.records.histogram import Histogram
from proposal_jax.records.observables import UNTRACEABLE, per_particle, per_row
from proposal_jax.records.result import Result
from proposal_jax.runtime.chunk import Chunk, Inputs
from proposal_jax.runtime.driver import Finished
from proposal_jax.runtime.job import Job


def totals_of_rows(reductions: Any, result: Result) -> Any:
    """The totals over a result that has records, in the structure of `reductions`."""

    def total(reduction: Any) -> Any:
        if isinstance(_checked(reduction), Histogram):
            return reduction.total_of_rows(result)
        values, parent = per_row(reduction, result)
        weight = result.initial.weight[parent]
        return (np.where(weight != 0, values.T, 0.0) * weight).T.sum(0)

    return jax.tree.map(total, reductions, is_leaf=callable)


def _checked(reduction: Any) -> Any:
    if not callable(reduction):
        raise InputError(
            f"reduction holds {reduction!r}; give a Histogram, a function of the result, or a record's name."
        )
    return reduction


def chunk_result(given: Inputs, weight: Real, final: dict[str, Any]) -> Result:
    """The result of a whole chunk, under `jit`."""
    vectors = given.position.to_array(), given.direction.to_array()
    initial = Particles.unchecked(given.energy, *vectors, given.time, given.distance, weight)
    return Result.of(initial, given.index, final)


def chunk_weights(part: Job, chunk: Chunk) -> np.ndarray:
    """The weight of each slot; 0 for those that are not in use."""
    weight = np.zeros(len(chunk.order))
    weight[: len(part)] = part.particles.weight
    return weight


def weighted(values: Real, weight: Real) -> Real:
    """Each particle's row times its weight. Slots that are not in use may hold anything, and give 0."""
    return (jnp.where(weight != 0, values.T, 0.0) * weight).T


def _result(chunk: Chunk, weight: Real, final: dict[str, Real]) -> Result:
    return chunk_result(chunk.inputs, weight, final)


class Reducer:
    """Gives the totals over one chunk, in the structure of `reductions`."""

    def __init__(self, reductions: Any, result_of: Callable[..., Any] = _result) -> None:
        """`result_of` makes what the observables see from the arguments of `on_device`."""
        self._reductions, self._traceable = reductions, True
        numbers, fixed = eqx.partition(reductions, eqx.is_array)
        self._numbers, self._fixed = jax.device_get(numbers), (fixed, result_of)
        self._revised: Revised | None = None

    def __call__(self, part: Job, outcome: Finished) -> Any:
        arguments = outcome.chunk, chunk_weights(part, outcome.chunk), outcome.final
        if self._traceable:
            try:
                return self.on_device(*arguments)
            except UNTRACEABLE:
                self._traceable = False
        return self._finished(_totals(self._reductions, jax.device_get(_compiled_result(*arguments))))

    def on_device(self, *arguments: Any) -> Any:
        """Raises one of `UNTRACEABLE` if an observable needs NumPy."""
        if self._revised is None:
            code = revision(partial(_chunk_totals, self._fixed), self._numbers, *arguments)
            self._revised = Revised(self._fixed, code)
        return self._finished(_compiled_totals(self._revised, self._numbers, *arguments))

    def _finished(self, sums: Any) -> Any:
        def finished(reduction: Any, sums: Any) -> Any:
            return reduction.binned(sums) if isinstance(reduction, Histogram) else sums

        return jax.tree.map(finished, self._reductions, jax.device_get(sums), is_leaf=callable)


def _totals(reductions: Any, result: Result) -> Any:
    weight = result.initial.weight

    def total(reduction: Any) -> Any:
        if isinstance(_checked(reduction), Histogram):
            return reduction.sums(result, weight)
        return weighted(per_particle(reduction, result), weight).sum(0)

    return jax.tree.map(total, reductions, is_leaf=callable)


def _chunk_totals(fixed: Any, numbers: Any, *arguments: Any) -> Any:
    return _totals(eqx.combine(fixed[0], numbers), fixed[1](*arguments))


_compiled_result = quick_jit(_result)
_compiled_totals = jit_by_revision(_chunk_totals)
