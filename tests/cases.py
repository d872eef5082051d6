"""The propagation cases that were measured with PROPOSAL 7.6.2, and the rule by which a sample matches one."""

import contextlib
import json
from functools import cache

import jax
import numpy as np

import proposal_jax as pj
from tests.reference import DATA

_REFERENCE = json.loads((DATA / "propagation.json").read_text())
CASES = {case["name"]: case for case in _REFERENCE["cases"]}


@cache
def propagator(config, particle="MuMinus", legacy=False):
    """A propagator for one of tests/data/configs, shared among the tests."""
    return pj.Propagator.from_config(DATA / "configs" / f"{config}.json", particle, legacy=legacy)


def run_case(case, count, seed=0):
    particles = pj.Particles(case["energy"], case["position"], case["direction"], count=count)
    limits = {name: case[name] for name in ("max_distance", "min_energy")}
    return propagator(case["config"], case["particle"], legacy=True).propagate(particles, seed=seed, **limits)


def observables(result):
    first, last = result.initial, result.final
    sine = np.linalg.norm(np.cross(first.direction, last.direction), axis=1)
    return {
        "energy": last.energy,
        "distance": last.distance,
        "time": last.time,
        "angle": np.arctan2(sine, (first.direction * last.direction).sum(1)),
        "offset": np.linalg.norm(np.cross(first.direction, last.position - first.position), axis=1),
    }


def mismatches(case, result):
    """Means and quantiles that are off by over 0.5 % (2 % for angles and electrons) and four standard errors."""
    found, noise = [], np.sqrt(1 / len(result) + 1 / case["n"])
    ours = observables(result)
    for name, reference in case["observables"].items():
        x = ours[name]
        margin = 0.02 if name in ("angle", "offset") or case["particle"] in ("EMinus", "EPlus") else 0.005
        if not abs(x.mean() - reference["mean"]) <= margin * abs(reference["mean"]) + 4 * reference["std"] * noise:
            found.append(f"mean of {name}: {x.mean():.7g}, not {reference['mean']:.7g}")
        for level, quantile in zip(_REFERENCE["levels"], reference["quantiles"], strict=True):
            slack = 4 * np.sqrt(level * (1 - level)) * noise
            at_most, below = np.mean(x <= quantile * (1 + margin)), np.mean(x < quantile * (1 - margin))
            if at_most < level - slack or below > level + slack:
                found.append(f"{name} at level {level}: between {below:.5f} and {at_most:.5f}")
    return found


def assert_same_final(one, other):
    """Equal histories: the same steps and fate, and the same numbers to the last bit."""
    for name, array in one.arrays().items():
        np.testing.assert_array_equal(array, other.arrays()[name], err_msg=name)


@contextlib.contextmanager
def compilations():
    """A list that gets an entry for each function that JAX compiles, or loads from its cache, in the block."""
    seen = []

    def listen(event, _, **details):
        if event.endswith("backend_compile_duration"):
            seen.append(details.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield seen
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
