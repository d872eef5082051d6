"""The mean of an observable with its derivatives, from one run."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any
from weakref import WeakKeyDictionary

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from proposal_jax.engine import Engine
from proposal_jax.errors import InputError
from proposal_jax.gradients.moments import Sums
from proposal_jax.gradients.shift import Ends
from proposal_jax.gradients.straight import StraightTransport
from proposal_jax.gradients.transport import TangentTransport
from proposal_jax.gradients.variation import Variation, tangent_transport, variations
from proposal_jax.job import Job
from proposal_jax.numerics.arrays import Real
from proposal_jax.numerics.compiler import fast_jit
from proposal_jax.numerics.fast import once
from proposal_jax.particles import Particles
from proposal_jax.reductions import Observable, chunk_result, chunk_weights, observed, per_particle
from proposal_jax.result import Result
from proposal_jax.transport.driver import Driver, Finished
from proposal_jax.transport.kernel import Chunk, Inputs
from proposal_jax.transport.state import State
from proposal_jax.world import World

MAX_COMPONENTS = 1024

_last_drivers: WeakKeyDictionary[World, tuple[Any, Driver]] = WeakKeyDictionary()


@dataclasses.dataclass(frozen=True, repr=False)
class Study:
    """The weighted mean of an observable, and its derivatives by the name of the parameter.

    Errors are one standard deviation. All have the shape of one particle's observable.
    """

    value: Real
    error: Real
    gradient: dict[str, Real]
    gradient_error: dict[str, Real]
    parameters: dict[str, float]  # the values at which the derivatives were taken
    count: int
    total_weight: float

    def __repr__(self) -> str:
        def show(value: Real, error: Real) -> str:
            if np.ndim(value):
                return " ± ".join(np.array2string(x, precision=4, threshold=6, edgeitems=2) for x in (value, error))
            return f"{value:.6g} ± {error:.2g}"

        rows = [f"  d/d {name}: {show(self.gradient[name], error)}" for name, error in self.gradient_error.items()]
        return "\n".join([f"Study of {self.count:,} particles: {show(self.value, self.error)}", *rows])


def run_study(
    world: World,
    engine: Engine,
    job: Job,
    observable: Observable,
    names: Sequence[str] | str | None,
    width: float | Mapping[str, float],
    progress: Callable[[int], Any] | None = None,
) -> Study:
    """See `Propagator.sensitivity`."""
    total_weight = float(np.sum(job.particles.weight))
    if total_weight == 0:
        raise InputError(f"The weights of the {len(job)} particles add up to 0; a mean needs at least one that counts.")
    varied = variations(world, job, names, width)
    shape, timed = inspect(observable)
    driver = _driver(world, engine, tuple(varied), timed)
    widths = np.array([variation.width for variation in varied])
    fixed, numbers = eqx.partition(observable, lambda leaf: not eqx.is_array(leaf))
    summarize = _summarizer(jax.tree.structure(driver.transport), fixed)

    def consume(_: int, part: Job, outcome: Finished) -> tuple[int, Sums]:
        arguments = outcome.chunk, chunk_weights(part, outcome.chunk), outcome.final["results"], widths
        return len(part), observed(summarize, driver.leaves_beside(outcome), numbers, *arguments)

    total: Any = None
    for count, sums in engine.run(driver, job, consume):
        total = sums if total is None else total.plus(sums)
        if progress is not None:
            progress(count)
    value, error, gradient, gradient_error = total.estimates()
    if not all(np.isfinite(x).all() for x in (value, error, gradient, gradient_error)):
        raise InputError("The observable is NaN or infinite for some particles; give those a value with jnp.where.")
    gradients, errors = (
        {variation.name: row.reshape(shape)[()] for variation, row in zip(varied, rows, strict=True)}
        for rows in (gradient, gradient_error)
    )
    values = {variation.name: variation.value for variation in varied}
    return Study(value.reshape(shape)[()], error.reshape(shape)[()], gradients, errors, values, len(job), total_weight)


def _driver(world: World, engine: Engine, varied: tuple[Variation, ...], timed: bool) -> Driver:
    key, last = (engine, varied, timed), _last_drivers.get(world)
    if last is None or last[0] != key:
        transport = tangent_transport(world, varied, timed)
        if StraightTransport.suits(transport):
            transport = StraightTransport.of(transport)
        last = _last_drivers[world] = key, engine.driver(transport)
    return last[1]


def inspect(observable: Observable) -> tuple[tuple[int, ...], bool]:
    """The shape of one particle's observable, and whether it reads the final time."""
    if not callable(observable):
        raise InputError(f"observable is {observable!r}; give a function such as lambda result: result.final.energy.")
    count = 7
    example = Result.of(Particles(np.ones(count)), np.zeros(count, np.uint64), Result.allocate(count))

    def with_time(time: Real, result: Result) -> Real:
        result.final.time = time
        return per_particle(observable, result)

    traced = jax.make_jaxpr(with_time)(example.final.time, example)
    shape = traced.out_avals[0].shape[1:]
    if math.prod(shape) > MAX_COMPONENTS:
        raise InputError(
            f"The observable has the shape {shape} per particle; give at most {MAX_COMPONENTS} components."
        )
    read = [*traced.jaxpr.outvars, *(variable for equation in traced.jaxpr.eqns for variable in equation.invars)]
    return shape, any(variable is traced.jaxpr.invars[0] for variable in read)


@lru_cache(maxsize=32)
def _summarizer(structure: Any, fixed: Any) -> Callable[..., Sums]:
    def summarize(leaves: list[Real], numbers: Any, *arguments: Real) -> Sums:
        return _sums(jax.tree.unflatten(structure, leaves), eqx.combine(fixed, numbers), *arguments)

    return fast_jit(summarize)


def _sums(
    transport: TangentTransport, observable: Observable, chunk: Chunk, weight: Real, results: Real, widths: Real
) -> Sums:
    given = Inputs.from_rows(chunk.numbers)
    task, (last, extras) = once(transport.unpack(chunk, results))
    ends = Ends(transport.env, chunk.control, task, given.distance, last, extras)
    used, weights = weight != 0, jnp.stack([weight, weight**2])

    def observe(energy: Real, state: State) -> Real:
        """(components, particles)."""
        first = given._replace(energy=energy)
        values = per_particle(observable, chunk_result(first, chunk.index, weight, transport.final(first, task, state)))
        return jnp.where(used, values.reshape(len(weight), -1).T, 0.0)

    values = once(observe(given.energy, last))
    centre = values.sum(1) / jnp.maximum(used.sum(), 1)
    f = once(values - centre[:, None])

    def total(x: Real) -> Real:
        return weights @ x.T

    def one_parameter(inputs: tuple[Any, Real, Real]) -> tuple[Real, ...]:
        tangent, initial, width = inputs
        above, below = (
            observe(given.energy + step * initial, ends.shifted(jax.tree.map(lambda x, step=step: step * x, tangent)))
            for step in (width, -width)
        )
        s = jnp.where(used, tangent.log_probability, 0.0)[None]
        # The difference is a mean slope over the width, so the score's term takes the mean over the width as well.
        a = once((above - below) / (2 * width) + (f + (above + below - 2 * values) / 4) * s)
        return tuple(map(total, (s, s * s, a, a * s, a * a)))

    by_parameter = lax.map(one_parameter, (extras.tangents, transport.initial_tangent(given.energy), widths))
    common = (x[:, None] for x in (weights.sum(1, keepdims=True), total(f), total(f * f)))
    return Sums(centre, *common, *(x.swapaxes(0, 1) for x in by_parameter))
