"""Muons through 100³ voxels of four media, beside Geant4: `python -m benchmarks.voxels --geant4 APPLICATION`.

The application uses option 0, follows no secondaries, and takes these arguments as key=value: `cells`, a file of one
byte for each cell in C order; `size`, the cells along an edge of the cube, which is centred on the origin; `cell` in
cm; `media`, the NIST names; `rays`, a file with the kinetic energy, position and direction of each of `n` muons as
seven doubles; `nav`, "regular" or "nested"; `cut`, the range cut in cm; and `out`, a stem. It writes the same seven
numbers at the end of each track to STEM.ev, and `n`, `steps` and their CPU seconds `cpu` to STEM.json.

`python -m benchmarks.voxels mixtures` gives the time and the memory that the tables of 50 media take, and
`python -m benchmarks.voxels likelihood` the cost of `ScatteredTracks`.
"""

import argparse
import json
import os
import resource
import statistics
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

SIZE, CELL, KINETIC = 100, 1.0, 4000.0
MEDIA = {"air": "G4_AIR", "water": "G4_WATER", "aluminium": "G4_Al", "iron": "G4_Fe"}
#: With the muons that take this package about a second, and Geant4 as long.
PHANTOMS = {"blocks": (200_000, 20_000), "balls": (100_000, 10_000), "random": (30_000, 5000), "uneven": (30_000, 0)}
#: With its usual range cut, Geant4 spends its time on secondaries that are not followed here.
RANGE_CUT = 1000.0
ROUNDS = 3


def phantom(name: str) -> np.ndarray:
    """Air that holds 30 blocks or 30 balls of 10 to 40 cm; or a medium at random for each cell.

    "uneven" has the blocks, whose cells then get densities of their own. Geant4 does not run that.
    """
    random = np.random.default_rng(1)
    if name == "random":
        return random.integers(len(MEDIA), size=(SIZE,) * 3).astype(np.uint8)
    index, places = np.zeros((SIZE,) * 3, np.uint8), np.moveaxis(np.indices((SIZE,) * 3), 0, -1) + 0.5
    for body in range(30):
        offsets = abs(places - random.uniform(10, 90, 3)) / random.uniform(5, 20, 1 if name == "balls" else 3)
        index[np.linalg.norm(offsets, 2 if name == "balls" else np.inf, -1) < 1] = 1 + body % 3
    return index


def rays(count: int) -> np.ndarray:
    """From the top face, with zenith angles as those of cosmic muons through a level surface."""
    random, half = np.random.default_rng(2), SIZE * CELL / 2
    (x, y), (u, azimuth) = random.uniform(-half, half, (2, count)), random.random((2, count))
    cosine, sine, azimuth = u**0.25, np.sqrt(1 - u**0.5), 2 * np.pi * azimuth
    across = sine * np.cos(azimuth), sine * np.sin(azimuth)
    return np.column_stack([np.full(count, KINETIC), x, y, np.full(count, half), *across, -cosine])


def summary(start: np.ndarray, end: np.ndarray) -> str:
    loss, angle = start[:, 0] - end[:, 0], 1e3 * np.linalg.norm(np.cross(start[:, 4:], end[:, 4:]), axis=1)
    offset = np.linalg.norm(np.cross(start[:, 4:], end[:, 1:4] - start[:, 1:4]), axis=1)
    quantiles = (" ".join(f"{x:.4g}" for x in np.quantile(y, [0.5, 0.9, 0.99])) for y in (loss, angle, offset))
    names = "loss in MeV", "angle in mrad", "offset in cm"
    mean = f"mean loss {loss.mean():.1f} ± {loss.std() / len(loss) ** 0.5:.1f} MeV; 50, 90 and 99 % of the "
    return mean + ", ".join(f"{name} {x}" for name, x in zip(names, quantiles, strict=True))


def geant4(application: str, index: np.ndarray, start: np.ndarray, **options: Any) -> tuple[float, float, np.ndarray]:
    """The seconds and the steps per muon, and the ends of the tracks."""
    with tempfile.TemporaryDirectory() as folder:
        index.tofile(f"{folder}/cells")
        start.tofile(f"{folder}/rays")
        options |= {"size": SIZE, "cell": CELL, "media": ",".join(MEDIA.values()), "n": len(start)}
        options |= {name: f"{folder}/{name}" for name in ("cells", "rays", "out")}
        subprocess.run([application, *(f"{key}={x}" for key, x in options.items())], check=True, capture_output=True)
        report = json.loads(Path(folder, "out.json").read_text())
        return (
            report["cpu"] / report["n"],
            report["steps"] / report["n"],
            np.fromfile(f"{folder}/out.ev").reshape(-1, 7),
        )


def speed(names: list[str], application: str | None, scattering: str, rounds: int, cut: float) -> None:
    """Both programs on one core, in turns. The figure is the median of the CPU time per muon."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-1:])
    import proposal_jax as pj

    for name in names:
        index, (count, peer_count), edge = phantom(name), PHANTOMS[name], SIZE * CELL
        voxels = pj.Voxels.of_media(list(MEDIA), index, origin=(-edge / 2,) * 3, cell=CELL)
        if name == "uneven":
            densities = voxels.densities * np.random.default_rng(3).uniform(0.9, 1.1, index.shape) ** (index > 0)
            voxels = pj.Voxels.of_media(list(MEDIA), index, voxels.origin, CELL, densities)
        sector = pj.Sector("air", pj.Box(edge, edge, edge), density=voxels, scattering=scattering)
        world, start = pj.Propagator("MuMinus", sector), rays(count)
        muons = pj.Particles(start[:, 0] + world.particle.mass, start[:, 1:4], start[:, 4:])
        world.propagate(muons)
        ours: list[float] = []
        theirs: dict[str, list[Any]] = {nav: [] for nav in ("regular", "nested") if application and peer_count}
        for seed in range(rounds):
            began = time.process_time()
            result = world.propagate(muons, seed=seed)
            ours.append((time.process_time() - began) / count)
            for nav, runs in theirs.items():
                runs.append(geant4(str(application), index, start[:peer_count], nav=nav, cut=cut))
        each, final = statistics.median(ours), result.final
        end = np.column_stack([final.energy - world.particle.mass, final.position, final.direction])
        print(f"{name}: {1e6 * each:.2f} µs, {result.steps.mean():.1f} steps")
        print(f"    {summary(start[: peer_count or count], end[: peer_count or count])}")
        for nav, runs in theirs.items():
            seconds = statistics.median(run[0] for run in runs)
            print(f"  Geant4, {nav}: {1e6 * seconds:.1f} µs, {runs[0][1]:.1f} steps, {seconds / each:.1f} times")
            print(f"    {summary(start[:peer_count], runs[0][2])}", flush=True)


def mixtures() -> None:
    import proposal_jax as pj

    media = [
        pj.Medium.from_mass_fractions(f"wet {i}", {"standardrock": 1 - water, "water": water}, 2.65 - 1.65 * water)
        for i, water in enumerate(np.linspace(0.01, 0.5, 50))
    ]
    voxels = pj.Voxels.of_media(media, np.arange(50).reshape(2, 5, 5), origin=(0, 0, 0), cell=100.0)
    began, cpu = time.perf_counter(), time.process_time()
    pj.Propagator("MuMinus", pj.Sector(media[0], density=voxels), cache=False)
    seconds = f"{time.perf_counter() - began:.1f} s, {time.process_time() - cpu:.1f} s of CPU time"
    print(f"50 mixtures: {seconds}, {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB at the peak")


def likelihood() -> None:
    import jax

    import proposal_jax as pj

    start, edge = rays(10_000), SIZE * CELL
    length = edge / -start[:, 6:]
    ends = [pj.Particles(KINETIC, start[:, 1:4] + x * start[:, 4:], start[:, 4:]) for x in (0, length)]

    def total(inverse_lengths: Any, tracks: Any) -> Any:
        return tracks.log_likelihood(inverse_lengths).sum()

    for size in (10, 30, 100):
        grid = pj.Voxels(np.ones((size,) * 3), (-edge / 2,) * 3, edge / size)
        arguments, times = (jax.numpy.asarray(grid.densities / 36), pj.ScatteredTracks(grid, *ends)), []
        for function in map(jax.jit, (total, jax.grad(total))):
            function(*arguments).block_until_ready()
            began = time.process_time()
            for _ in range(5):
                function(*arguments).block_until_ready()
            times.append(1e6 * (time.process_time() - began) / (5 * len(start)))
        print(f"{size}³ cells: the likelihood takes {times[0]:.2f} µs per track, and its gradient {times[1]:.2f} µs")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "cases", nargs="*", help=f"among {', '.join(PHANTOMS)}, by default all; or mixtures, or likelihood"
    )
    parser.add_argument("--geant4", help="the built application")
    parser.add_argument("--scattering", default="Moliere")
    parser.add_argument("--rounds", type=int, default=ROUNDS)
    parser.add_argument("--cut", type=float, default=RANGE_CUT, help="Geant4's range cut in cm")
    arguments = parser.parse_args()
    if arguments.cases == ["mixtures"]:
        mixtures()
    elif arguments.cases == ["likelihood"]:
        likelihood()
    else:
        speed(
            arguments.cases or list(PHANTOMS), arguments.geant4, arguments.scattering, arguments.rounds, arguments.cut
        )


if __name__ == "__main__":
    main()
