"""What a result file says about its run."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

from proposal_jax.job import Job
from proposal_jax.processes.base import Kind
from proposal_jax.propagator import Propagator
from proposal_jax.transport.recorders import Recorder
from proposal_jax.transport.state import StopReason
from proposal_jax.version import __version__

FORMAT_VERSION = 1
PER_PARTICLE = "per particle"


def describe_run(propagator: Propagator, job: Job, recorders: Sequence[Recorder]) -> dict[str, Any]:
    """The settings that, with the particles, fix the result, in the types of strict JSON."""
    from proposal_jax.config.description import (
        describe,
        plain,  # Pydantic takes long to import.
    )

    limits = {name: PER_PARTICLE if len(x) != 1 else x[0] for name, x in _limits(job).items()}
    return plain(
        {
            "format_version": FORMAT_VERSION,
            "package_version": __version__,
            "units": {"energy": "MeV", "length": "cm", "time": "s"},
            "count": len(job),
            "particle": dataclasses.asdict(propagator.particle),
            "config": describe(propagator.sectors, propagator.particle),
            "legacy": bool(propagator.legacy),
            "max_energy": propagator.world.grid.max_energy,
            "seed": int(job.seed),
            "limits": limits | {"hierarchy_condition": job.hierarchy_condition, "max_steps": job.max_steps},
            "record": list(recorders),
            "stop_reasons": {reason.name: reason.value for reason in StopReason},
            "loss_kinds": {kind.key: kind.value for kind in Kind},
        }
    )


def limit_columns(job: Job) -> dict[str, Any]:
    """The limits that are given per particle. They are stored as columns."""
    return {name: values for name, values in _limits(job).items() if len(values) != 1}


def restore_limits(limits: dict[str, Any], columns: dict[str, Any]) -> dict[str, Any]:
    """The `limits` of the metadata as arguments of `propagate`."""
    return {name: columns[name] if x == PER_PARTICLE else math.inf if x == "inf" else x for name, x in limits.items()}


def _limits(job: Job) -> dict[str, Any]:
    return {"max_distance": job.max_distance, "min_energy": job.min_energy}
