"""The run behind a result, checked against what the caller says about it."""

import json
import math
import reprlib
from typing import Any

import numpy as np

from proposal_jax.errors import InputError
from proposal_jax.files.metadata import CODE_KEYS, PHYSICS_KEYS, as_json, describe_physics, describe_run
from proposal_jax.numerics.arrays import is_traced
from proposal_jax.propagator import Propagator
from proposal_jax.records.naming import as_given, named
from proposal_jax.records.result import WORLDS, Result
from proposal_jax.runtime.job import Job
from proposal_jax.transport.state import StopReason

_GIVE_PROPAGATOR = "give the propagator that made the result"


def describe_result(
    result: Result, propagator: Propagator, record: Any, given: dict[str, Any]
) -> tuple[Job, dict[str, Any]]:
    """The job and the metadata of `result`. Raises if `record` or the `given` arguments of `propagate` are false."""
    _check_savable(result)
    job = _job(result, propagator, given)
    _check_limits(result, job)
    _check_particle(result, propagator)
    metadata = describe_run(propagator, job, _recorders(result, record))
    if (world := WORLDS.get(result, propagator.world)) is not propagator.world:
        for key, truth in describe_physics(world).items():
            _check_same(key, truth, metadata[key])
    if result.origin is not None:
        origin = json.loads(result.origin)
        for key in PHYSICS_KEYS:
            _check_same(key, origin[key], metadata[key])
        if any(origin["code"][key] != metadata[key] for key in CODE_KEYS):
            metadata["propagated_by"] = origin["code"]
    return job, metadata


def _check_savable(result: Result) -> None:
    if not isinstance(result, Result):
        raise InputError(f"result is a {type(result).__name__}; give the Result of propagate, or one piece of stream.")
    if is_traced(result.stop):
        raise InputError("result is traced; return it from jit, and save it outside.")
    if np.ndim(result.stop) != 1:
        raise InputError(f"result has the shape {np.shape(result.stop)}, as from vmap; save each run on its own.")
    if not np.array_equal(result.initial.weight, result.final.weight):
        raise InputError(
            "result has final weights that differ from its initial ones, as after reweight, and a file holds one "
            "weight. Save the original result and keep the ratio beside it, or propagate with with_parameters."
        )


def _job(result: Result, propagator: Propagator, given: dict[str, Any]) -> Job:
    known = {"index": result.index}
    if result.settings is not None:
        known |= {name: value for name, value in result.settings._asdict().items() if name != "record"}
    elif "seed" not in given:
        raise InputError("seed is missing, and result has no settings; give the seed and the limits of its run.")
    known = {name: np.asarray(x) if np.ndim(x) else np.asarray(x).item() for name, x in known.items()}
    said = Job.checked(propagator.world.grid, result.initial, **known | given)
    for name in (name for name in known if name in given):
        claim, truth = (said.indices, result.indices) if name == "index" else (getattr(said, name), known[name])
        claim, truth = np.broadcast_arrays(claim, np.asarray(truth, np.asarray(claim).dtype))
        if (rows := np.flatnonzero(claim != truth)).size:
            where = f" for particle {rows[0]}" if claim.size > 1 else ""
            raise InputError(
                f"{name} is {claim.flat[rows[0]]}{where}, but the result was made with {truth.flat[rows[0]]}; "
                f"leave {name} out, since the result knows it."
            )
    return Job.checked(propagator.world.grid, result.initial, **given | known)


def _recorders(result: Result, record: Any) -> Any:
    def comparable(given: Any) -> Any:
        described = as_json(given)
        return described if isinstance(described, dict) else sorted(described, key=lambda recorder: recorder["class"])

    if result.settings is None:
        return as_given(named(record))
    if record is not None:
        claim, truth = comparable(as_given(named(record))), comparable(result.settings.record)
        if claim != truth:
            raise InputError(
                f"record is {reprlib.repr(claim)}, but the result was made with {reprlib.repr(truth)}; "
                "leave record out, since the result knows it."
            )
    return result.settings.record


def _check_limits(result: Result, job: Job) -> None:
    """A stop at a limit shows that there was one, also where the result has no settings."""
    for name, reason, absent in (
        ("max_distance", StopReason.MAX_DISTANCE, math.inf),
        ("hierarchy_condition", StopReason.HIERARCHY, 0),
    ):
        if count := np.count_nonzero((np.asarray(result.stop) == reason) & (getattr(job, name) == absent)):
            first = "" if result.settings is None else "set the result's settings to None with dataclasses.replace and "
            raise InputError(
                f"{name} is {absent}, but {count:,} particles stopped with {reason.name}; "
                f"{first}give the seed and the limits of the run."
            )


def _check_particle(result: Result, propagator: Propagator) -> None:
    """Refuse the outcomes that the propagator's particle cannot have."""
    particle, stop = propagator.particle, np.asarray(result.stop)
    if result.initial.pdg is not None:
        stop = np.where(result.initial.pdg == particle.pdg, stop, StopReason.NOT_PROPAGATED)
    decayed = stop == StopReason.DECAYED
    if decayed.any() and particle.lifetime == math.inf:
        raise InputError(f"propagator is for the stable {particle.name}, but particles decayed; {_GIVE_PROPAGATOR}.")
    lowest = np.asarray(result.final.energy)[decayed | (stop == StopReason.MAX_DISTANCE)].min(initial=math.inf)
    if lowest < particle.mass * (1 - 1e-9):
        raise InputError(
            f"propagator is for {particle.name}, but the final energy {lowest:.7g} MeV is below its mass; "
            f"{_GIVE_PROPAGATOR}."
        )


def _check_same(field: str, stored: Any, present: Any) -> None:
    """Keys that only the `present` description has, such as those of a later release, are no contradiction."""
    if isinstance(stored, dict) and isinstance(present, dict):
        for key in [*stored, *(present if field.endswith("CrossSections") else ())]:
            _check_same(f"{field}.{key}", stored.get(key), present.get(key))
    elif isinstance(stored, list) and isinstance(present, list) and len(stored) == len(present):
        for place, pair in enumerate(zip(stored, present, strict=True)):
            _check_same(f"{field}[{place}]", *pair)
    elif stored != present:
        raise InputError(
            f"propagator has {field} = {reprlib.repr(present)}, but the result was made with {reprlib.repr(stored)}; "
            f"{_GIVE_PROPAGATOR}."
        )
