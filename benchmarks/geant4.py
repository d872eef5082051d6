"""Beside Geant4: `python -m benchmarks.geant4 values` and `speed` for cascades, and `muons` for their values.

The values are compared with the stored ones of Geant4's option 4. For the speed, `--geant4` names a built application,
which is then timed with option 0 in the same run. It must take the `arguments` of a case in `tests/data/geant4.json`
and `out=STEM`, and write its number of events `n` and their CPU seconds `cpu` to STEM.json.
"""

import argparse
import json
import os
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

#: The cases that are timed, with the primaries that take this package about a second, and Geant4 as long.
TIMED = {
    "gamma_662keV_NaI_3x3": (2**22, 250_000),
    "gamma_1MeV_concrete_10cm": (2**21, 150_000),
    "e_10MeV_water_dose": (2**18, 40_000),
    "e_1GeV_lead_shower": (4000, 500),
    "e_10GeV_lead_argon_sampling": (200, 20),
}
ROUNDS = 5


def values(names: list[str], factor: float, cut_factors: list[float]) -> None:
    from tests.geant4 import showers

    print("| Case | Quantity | Geant4 |", " | ".join(f"`range_cut` × {x:g}" for x in cut_factors), "|")
    for name in names or showers.SHOWERS:
        case = showers.SHOWERS[name]
        runs = [showers.measured(case, showers.cascade_of(case, x), int(factor * case.primaries)) for x in cut_factors]
        for quantity in case.values:
            _print_row(case, quantity, [run[quantity] for run in runs], showers.excess)


def muon_values(names: list[str], factor: float) -> None:
    from tests.geant4 import muons

    print("| Case | Quantity | Geant4 | Fast cuts |")
    for name in names or muons.MUONS:
        case = muons.MUONS[name]
        for quantity, found in muons.measured(case, int(factor * case.primaries)).items():
            _print_row(case, quantity, [found], muons.excess)


def _print_row(case: Any, quantity: str, runs: list[tuple[float, float]], excess: Callable[..., float]) -> None:
    expected, error = case.values[quantity]
    cells = [
        f"{100 * (value / expected - 1):+.1f} ± {100 * own / expected:.1f} %"
        + " (outside the tolerance)" * int(excess(case, quantity, value, own) > 1)
        for value, own in runs
    ]
    print(f"| {case.name} | {quantity} | {expected:.4g} ± {100 * error / expected:.1f} % |", " | ".join(cells), "|")


def speed(names: list[str], application: str | None) -> None:
    """Both programs on one core, in turns. The figure is the median of the CPU time per primary."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-1:])
    from tests.geant4 import showers

    for name in names or TIMED:
        case, (count, peer_count) = showers.SHOWERS[name], TIMED[name]
        cascade, options, ours, theirs = showers.cascade_of(case), showers.options_of(case), [], []
        cascade.run(case.beam(count // 10), case.particle, **options)
        for seed in range(ROUNDS):
            began = time.process_time()
            steps = cascade.run(case.beam(count), case.particle, seed=seed, **options).effort.steps
            ours.append((time.process_time() - began) / count)
            theirs += [_geant4_seconds(application, case, peer_count)] if application else []
        each = statistics.median(ours)
        line = f"{name:28} {1e6 * each:9.3f} µs, {steps / count:8.1f} steps of {1e9 * each * count / steps:.0f} ns"
        if theirs:
            line += f"; Geant4 {1e6 * statistics.median(theirs):9.2f} µs, {statistics.median(theirs) / each:.1f} times"
        print(line, flush=True)


def _geant4_seconds(application: str, case: Any, count: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        arguments = dict(word.split("=") for word in case.arguments.split()) | {
            "em": 0,
            "n": count,
            "out": f"{folder}/run",
        }
        subprocess.run([application, *(f"{key}={x}" for key, x in arguments.items())], check=True, capture_output=True)
        report = json.loads(Path(folder, "run.json").read_text())
    return report["cpu"] / report["n"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["values", "speed", "muons"])
    parser.add_argument("cases", nargs="*", help="by default all")
    parser.add_argument("--geant4", help="the built application")
    parser.add_argument("--primaries", type=float, default=10, help="as a multiple of Geant4's (default: 10)")
    parser.add_argument("--cuts", type=float, nargs="+", default=[1, 0.5], help="factors on the range_cut")
    arguments = parser.parse_args()
    if arguments.what == "values":
        values(arguments.cases, arguments.primaries, arguments.cuts)
    elif arguments.what == "muons":
        muon_values(arguments.cases, arguments.primaries)
    else:
        speed(arguments.cases, arguments.geant4)


if __name__ == "__main__":
    main()
