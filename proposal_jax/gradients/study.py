"""The mean of an observable with its derivatives."""

import dataclasses
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from proposal_jax.errors import InputError, PhysicsWarning
from proposal_jax.gradients.differences import run_differences
from proposal_jax.gradients.forward import MOST_PARAMETERS, run_forward
from proposal_jax.gradients.moments import Totals
from proposal_jax.gradients.observable import CheckedObservable
from proposal_jax.gradients.parameters import Parameters
from proposal_jax.gradients.per_sector import run_per_sector
from proposal_jax.gradients.pilot import Pilot
from proposal_jax.gradients.variation import (
    NoTangentError,
    Variation,
    Width,
    changes_tables,
    is_density,
    value_of,
    variations,
)
from proposal_jax.numerics.arrays import Real
from proposal_jax.records.observables import Observable
from proposal_jax.records.runner import Progress, Runner
from proposal_jax.runtime.job import Job
from proposal_jax.runtime.recorder import Recorders

#: More densities than this go through reverse mode.
FEW_DENSITIES = 4

METHODS = ("forward", "reverse", "differences")

_FEW_EFFECTIVE = 12  # an error that rests on fewer tracks is itself uncertain by a third


@dataclasses.dataclass(frozen=True, repr=False)
class Study:
    """The weighted mean of an observable, and its derivatives by the name of the parameter.

    Errors are one standard deviation. All have the shape of one particle's observable; a derivative in an array
    has one more axis, the last.
    """

    value: Real
    error: Real
    gradient: dict[str, Real]
    gradient_error: dict[str, Real]
    parameters: dict[str, Real]  # the values at which the derivatives were taken
    count: int
    total_weight: float
    #: For each parameter "forward", "reverse" or "differences".
    methods: dict[str, str] = dataclasses.field(default_factory=dict)

    def __repr__(self) -> str:
        def show(value: Real, error: Real) -> str:
            if np.ndim(value):
                return " ± ".join(np.array2string(x, precision=4, threshold=6, edgeitems=2) for x in (value, error))
            return f"{value:.6g} ± {error:.2g}"

        rows = [f"  d/d {name}: {show(self.gradient[name], error)}" for name, error in self.gradient_error.items()]
        return "\n".join([f"Study of {self.count:,} particles: {show(self.value, self.error)}", *rows])


def total_weight(job: Job) -> float:
    total = float(np.sum(job.particles.weight))
    if total == 0:
        raise InputError(f"The weights of the {len(job)} particles add up to 0; a mean needs at least one that counts.")
    return total


def check_finite(*values: Real) -> None:
    if not all(np.isfinite(x).all() for x in values):
        raise InputError("The observable is NaN or infinite for some particles; give those a value with jnp.where.")


def check_method(method: Any) -> str | None:
    if method is not None and method not in METHODS:
        raise InputError(f"method is {method!r}; give one of {', '.join(METHODS)}, or None to let the package choose.")
    return method


def run_study(
    runner: Runner,
    job: Job,
    observable: Observable,
    names: Sequence[str] | str | None,
    width: Width,
    recorders: Recorders,
    progress: Progress | None = None,
    method: str | None = None,
) -> Study:
    """See `Propagator.sensitivity`."""
    runner.refresh()
    check_method(method)
    parameters, weight = Parameters.of(runner), total_weight(job)
    names = parameters.multipliers() if names is None else [names] if isinstance(names, str) else list(names)
    if not names:
        raise InputError("parameters has no name; give at least one of propagator.parameters.")
    arrays = {name: parameters.elements(name) for name in names}
    numbers = list(dict.fromkeys(each for name, elements in arrays.items() for each in elements or [name]))
    values = {name: value_of(parameters, job, name) for name in numbers}
    observer = CheckedObservable(observable, runner, job, recorders)
    observer.check_size()
    pilot = Pilot(runner, job, observer)
    varied = variations(parameters, job, numbers, width, pilot.initial.energy, float(pilot.path.mean()))

    runs = _runs(parameters, pilot, varied) if method is None else _runs_by(method, parameters, pilot, varied)
    value, error, slopes, methods = _estimate(runner, pilot, runs, progress)
    if method is not None:
        _refuse(method, [name for name, used in methods.items() if used != method])
    check_finite(value, error, *(x for slope in slopes.values() for x in slope[:2]))
    if len(job) >= 100 and (reason := _distrust(value, error, slopes)):
        warnings.warn(reason, PhysicsWarning, stacklevel=3)

    def by_name(entry: Any) -> dict[str, Any]:
        return {name: np.stack(list(map(entry, x)), -1) if x else entry(name) for name, x in arrays.items()}

    def shaped(row: Real) -> Real:
        return row.reshape(observer.shape)[()]

    gradient, gradient_error = (by_name(lambda name, part=part: shaped(slopes[name][part])) for part in (0, 1))
    methods = {name: ", ".join(sorted({methods[each] for each in x or [name]})) for name, x in arrays.items()}
    return Study(shaped(value), shaped(error), gradient, gradient_error, by_name(values.get), len(job), weight, methods)


def _distrust(value: Real, error: Real, slopes: dict[str, tuple[Real, Real, Real]]) -> str | None:
    """Why the errors cannot be trusted."""
    if not any(np.any(x) for x in (value, error, *(slope[0] for slope in slopes.values()))):
        return "The observable is 0 for every particle, so the errors of 0 say nothing; run more."
    few = [name for name, (*_, effective_count) in slopes.items() if effective_count < _FEW_EFFECTIVE]
    listed = ", ".join(few[:3]) + (f" and {len(few) - 3} more" if len(few) > 3 else "")
    message = f"A few tracks hold most of the error of the derivative in {listed}; do not trust it, and run more."
    return message if few else None


def _runs(parameters: Parameters, pilot: Pilot, varied: list[Variation]) -> list[tuple[str, list[Variation]]]:
    """The method and the parameters of each run."""
    densities = [each for each in varied if _reverses(parameters, pilot, each.name)]
    runs = _runs_by("reverse", parameters, pilot, densities) if len(densities) > FEW_DENSITIES else []
    reversed_ = set(densities if runs else ())
    rest = [each for each in varied if each not in reversed_]
    followed = [each for each in rest if _follows(pilot, each.name)]
    paired = [each for each in rest if not _follows(pilot, each.name)]
    return runs + _runs_by("forward", parameters, pilot, followed) + _runs_by("differences", parameters, pilot, paired)


def _runs_by(
    method: str, parameters: Parameters, pilot: Pilot, varied: list[Variation]
) -> list[tuple[str, list[Variation]]]:
    """The runs of one method, which must suit all that is `varied`."""
    if method == "differences":
        return [(method, [each]) for each in varied]
    varied = sorted(varied, key=lambda each: (not changes_tables(parameters, each.name), each.name))
    if method == "forward":
        _refuse(method, [each.name for each in varied if not _follows(pilot, each.name)])
        return [(method, varied[start : start + MOST_PARAMETERS]) for start in range(0, len(varied), MOST_PARAMETERS)]
    _refuse(method, [each.name for each in varied if not _reverses(parameters, pilot, each.name)])
    if pilot.straggles:
        message = (
            "With the randomization of legacy mode at these coarse cuts, reverse mode gives the derivatives of "
            "survival and range up to 3 % too small. Lower e_cut to a thousandth of the energy, or turn legacy off."
        )
        warnings.warn(message, PhysicsWarning, stacklevel=5)
    return [(method, varied)]


def _follows(pilot: Pilot, name: str) -> bool:
    return not (pilot.needs_differences(name) or pilot.straggles)


def _reverses(parameters: Parameters, pilot: Pilot, name: str) -> bool:
    is_single = name.startswith("sectors[") and is_density(name) and not changes_tables(parameters, name)
    return is_single and not pilot.needs_differences(name) and pilot.reverses


def _refuse(method: str, names: list[str]) -> None:
    if names:
        raise InputError(
            f"method is {method!r}, which would miss a part of the derivative in {names[0]!r} in this study; leave "
            "method out, or give 'differences'."
        )


def _estimate(
    runner: Runner, pilot: Pilot, runs: list[tuple[str, list[Variation]]], progress: Progress | None
) -> tuple[Real, Real, dict[str, tuple[Real, Real, Real]], dict[str, str]]:
    """The mean and its error; and by name a derivative with its error and `Sums.effective_count`, and its method."""
    estimate: Any = None
    slopes: dict[str, Any] = {}
    methods: dict[str, str] = {}
    done, reported = 0.0, 0
    while runs:
        method, varied = runs.pop(0)
        chunks: Iterator[tuple[int, Totals]]
        try:
            if method == "differences":
                chunks = run_differences(runner, pilot, varied[0], valued=estimate is None)
            else:
                chunks = (run_per_sector if method == "reverse" else run_forward)(runner, pilot, varied)
        except NoTangentError as error:
            runs += [(method, rest)] if (rest := [each for each in varied if each.name != error.name]) else []
            runs.append(("differences", [each for each in varied if each.name == error.name]))
            continue
        totals: Any = None
        share = (1 - done / len(pilot.job)) / (1 + len(runs))
        for count, more in chunks:
            totals, done = more.plus(totals), done + count * share
            if progress is not None:
                progress(round(done) - reported)
                reported = round(done)
        estimate = estimate or totals.values.mean_and_error(totals.weights)
        rows = zip(*totals.slopes.mean_and_error(totals.weights), totals.slopes.effective_count, strict=True)
        slopes |= {variation.name: row for variation, row in zip(varied, rows, strict=True)}
        methods |= dict.fromkeys((variation.name for variation in varied), method)
    return pilot.baseline.centre + estimate[0], estimate[1], slopes, methods
