"""One kilometre of ice with the fast cuts, beside PROPOSAL at its usual cuts and at its cheapest adequate ones."""

import json
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import ks_2samp

import proposal_jax as pj
from benchmarks.speed import peers
from benchmarks.speed.workloads import CONFIGS
from proposal_jax.transport.sector import DEFAULT_CUTS, FAST_CUTS

LENGTH, USUAL = 1e5, pj.Cuts(500, 0.05)
#: PROPOSAL's relative cuts are tried from the cheapest on, each without and with its randomization.
_V_CUTS = (0.05, 0.02, 0.01, 0.005, 0.002, 0.001, 5e-4)
_REFERENCE, _SAMPLE = 1_000_000, 400_000
#: A Kolmogorov distance of 0.01, beyond what chance gives once in a hundred times.
_ADEQUATE = 0.01 + 1.63 * (1 / _REFERENCE + 1 / _SAMPLE) ** 0.5

Run = Callable[[int], np.ndarray]


def compare(energy: float, seconds: Callable[..., list[float]]) -> dict[str, Any]:
    """Microseconds for each muon, and the distances of the final energies from those at the default cuts."""
    slow = int(5e3 * (1e6 / energy) ** 0.33)
    runs = {"fast": (_ours(energy, FAST_CUTS), 2**21)}
    runs |= {name: (_ours(energy, cuts), 40 * slow) for name, cuts in (("default", DEFAULT_CUTS), ("mean_loss", USUAL))}
    figures: dict[str, Any] = {"fast_distance": _distance(runs["fast"][0], runs["default"][0](_REFERENCE))}
    if pp := peers.proposal():
        reference = _ours(energy, DEFAULT_CUTS, legacy=True)(_REFERENCE)
        cuts = cheapest_cuts(energy, reference)
        runs["cheapest"] = _theirs(pp, energy, cuts), 20_000
        figures |= {"cheapest_cuts": repr(cuts), "cheapest_distance": _distance(runs["cheapest"][0], reference)}
        runs["usual"] = _theirs(pp, energy, USUAL), slow
    times = seconds(*(lambda run=run, count=count: run(count) for run, count in runs.values()))
    figures |= {name: 1e6 * time / count for (name, (_, count)), time in zip(runs.items(), times, strict=True)}
    return figures | {f"times_{x}": figures[x] / figures["fast"] for x in ("usual", "cheapest") if x in figures}


def cheapest_cuts(energy: float, reference: np.ndarray) -> pj.Cuts:
    """They are sought in legacy mode, since PROPOSAL needs minutes for the tables of each."""
    candidates = (pj.Cuts(v_cut=v_cut, cont_rand=x) for v_cut in _V_CUTS for x in (False, True))
    return next(x for x in candidates if _distance(_ours(energy, x, legacy=True), reference) < _ADEQUATE)


def _distance(run: Run, reference: np.ndarray) -> float:
    return ks_2samp(run(_SAMPLE), reference, method="asymp").statistic


def _ours(energy: float, cuts: pj.Cuts, legacy: bool = False) -> Run:
    ice = pj.Propagator("MuMinus", pj.Sector("ice", cuts=cuts), legacy=legacy)
    return lambda count: ice.propagate(pj.Particles(energy, count=count), max_distance=LENGTH, seed=count).final.energy


def _theirs(pp: Any, energy: float, cuts: pj.Cuts) -> Run:
    config = json.loads((CONFIGS / "ice.json").read_text())
    config["global"]["cuts"] = {"e_cut": min(cuts.e_cut, 1e20), "v_cut": cuts.v_cut, "cont_rand": cuts.cont_rand}
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "ice.json")).write_text(json.dumps(config))
        ice = pp.Propagator(pp.particle.MuMinusDef(), str(path))
    state = pp.particle.ParticleState()
    state.energy, state.position, state.direction = energy, pp.Cartesian3D(0, 0, 0), pp.Cartesian3D(0, 0, 1)
    return lambda count: np.array([ice.propagate(state, LENGTH).final_state().energy for _ in range(count)])
