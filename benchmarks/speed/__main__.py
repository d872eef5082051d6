"""The speed benchmark: `python -m benchmarks.speed`. docs/performance.md describes the method."""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

from benchmarks.speed.workloads import WORKLOADS

_CHILD = (
    "import json, sys; from benchmarks.speed import measures;"
    "print(json.dumps(getattr(measures, sys.argv[1])(*sys.argv[2:]), default=float))"
)


def measure(name: str, *arguments: str, cores: int | None = None) -> dict[str, Any]:
    """One function of `measures`, in a new process on so many cores. Only Linux can pin it."""

    def pin() -> None:
        if cores and hasattr(os, "sched_setaffinity"):
            os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-cores:])

    command = [sys.executable, "-c", _CHILD, name, *arguments]
    return json.loads(
        subprocess.run(command, check=True, stdout=subprocess.PIPE, preexec_fn=pin).stdout.splitlines()[-1]
    )


def plot(figures: dict[str, Any], path: Path) -> None:
    """Particles per CPU second of each program, by workload."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 4.5), layout="constrained")
    ax, names = figure.subplots(), [name for name in WORKLOADS if name in figures]
    programs = {"microseconds": "proposal_jax", "proposal": "PROPOSAL 7.6.2", "pumas": "PUMAS"}
    for place, (key, label) in enumerate(programs.items()):
        rows = [row for row, name in enumerate(names) if key in figures[name]]
        if rows:
            rates = [1e6 / figures[names[row]][key] for row in rows]
            bars = ax.barh([row + 0.28 * (place - 1) for row in rows], rates, 0.26, label=label)
            ratios = [figures[name].get("proposal", 0) / figures[name]["microseconds"] for name in names]
            ax.bar_label(bars, [f" {ratios[row]:.0f} ×" if ratios[row] and not place else "" for row in rows])
    ax.set(xscale="log", xlabel="Particles per CPU second", yticks=range(len(names)), yticklabels=names)
    ax.margins(x=0.12)
    ax.invert_yaxis()
    figure.legend(loc="outside upper center", ncols=3)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help="the measurements to make; by default all")
    parser.add_argument("--pumas", default="", help="a built copy of PUMAS, with include/ and lib/")
    parser.add_argument("--stream", default="8", help="stream up to ten to this power muons (default: 8)")
    parser.add_argument("--plot", type=Path, help="where to save the plot")
    arguments = parser.parse_args()

    plan = {name: lambda name=name: measure("throughput", name, arguments.pumas, cores=1) for name in WORKLOADS}
    for name in ("ice", "rock"):
        plan[f"gradients_{name}"] = lambda name=name: measure("gradients", name, cores=1)
        plan[f"two_cores_{name}"] = lambda name=name: measure("two_cores", name, cores=2)
    plan["two_cores_sorted"] = lambda: measure("two_cores", "spread", "sorted", cores=2)
    for name in ("single_calls", "showers", "start_up", "memory", "interrupt", "machine"):
        plan[name] = lambda name=name: measure(name)
    plan["streaming"] = lambda: measure("streaming", arguments.stream)
    if unknown := set(arguments.only) - set(plan):
        parser.error(f"{', '.join(sorted(unknown))} is unknown; choose from {', '.join(plan)}")

    figures = {}
    for name in arguments.only or plan:
        figures[name] = row = plan[name]()
        ratios = {
            f"times_{peer}": row[peer] / row["microseconds"] for peer in ("proposal", "pumas") if f"{peer}_path" in row
        }
        cells = [
            f"{key} {value:.4g}" if isinstance(value, float) else f"{key} {value}"
            for key, value in (row | ratios).items()
        ]
        print(f"{name:16}", ", ".join(cells), flush=True)
    if arguments.plot:
        plot(figures, arguments.plot)


if __name__ == "__main__":
    main()
