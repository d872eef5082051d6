"""The cost of a step among many triangles and many turned boxes: `python -m benchmarks.geometry [meshes|boxes]`.

Each row runs in a process of its own, on one thread. Times are CPU times, and the memory is the process's peak.
"""

import argparse
import multiprocessing
import resource
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

import proposal_jax as pj

RADIUS = 300.0  # cm


def timed(run: Callable[[], Any]) -> tuple[float, Any]:
    began = time.process_time()
    value = run()
    return time.process_time() - began, value


def boulder(triangles: int) -> tuple[np.ndarray, np.ndarray]:
    """A lumpy ball with about so many triangles. Each pole is one row of vertices, which `Mesh` joins."""
    rows = round((triangles / 4) ** 0.5) + 1
    polar, azimuth = np.meshgrid(np.linspace(0, np.pi, rows + 1), np.arange(2 * rows) * np.pi / rows, indexing="ij")
    points = np.stack([np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)], -1)
    points *= RADIUS * (1 + 0.15 * np.sin(5 * points + 1).prod(-1, keepdims=True))
    corner = np.arange(polar.size).reshape(polar.shape)
    a, b, c, d = corner[:-1], corner[1:], np.roll(corner[1:], -1, 1), np.roll(corner[:-1], -1, 1)
    return points.reshape(-1, 3), np.stack([a, b, c, a, c, d], -1).reshape(-1, 3)


def scattered_boxes(count: int) -> list[pj.Box]:
    """At random places and angles. They fill a tenth of a cube."""
    random, side = np.random.default_rng(0), 2 * RADIUS / (10 * count) ** (1 / 3)
    places, turns = random.uniform(-RADIUS, RADIUS, (count, 3)), Rotation.random(count, random).as_matrix()
    return [pj.Box(2 * side, side, side / 2, place, 1, turn) for place, turn in zip(places, turns, strict=True)]


def measure(kind: str, size: int, scattering: str | None, count: int) -> dict[str, float]:
    """Muons of 10 GeV start all over the rock and the air around it, in all directions."""
    if kind == "meshes":
        vertices, faces = boulder(size)
        building, shapes = timed(lambda: pj.Mesh(vertices, faces))
        size = len(shapes.faces)
    else:
        building, shapes = timed(lambda: scattered_boxes(size))
    air = pj.Sector("air", pj.Sphere(2 * RADIUS), scattering=scattering)
    propagator = pj.Propagator("MuMinus", [air, pj.Sector("standardrock", shapes, scattering=scattering)], threads=1)
    random = np.random.default_rng(1)
    muons = pj.Particles(1e4, random.uniform(-RADIUS, RADIUS, (count, 3)), random.normal(size=(count, 3)))
    first, _ = timed(lambda: propagator.propagate(muons, seed=0))
    runs = [timed(lambda: propagator.propagate(muons, seed=0).steps.sum()) for _ in range(4)]
    seconds, steps = min(runs)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024e-9
    return {
        "size": size,
        "building": building,
        "first": first,
        "steps": steps / count,
        "step": seconds / steps,
        "peak": peak,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", nargs="?", choices=["meshes", "boxes"], default="meshes")
    parser.add_argument("--count", type=int, default=30_000, help="muons in each run")
    options = parser.parse_args()
    name, sizes = {"meshes": ("Triangles", (10**3, 10**6)), "boxes": ("Boxes", (100, 10_000))}[options.kind]
    print(f"| {name} | Scattering | Making the shapes | First run | Steps of a muon | One step | Ratio | Memory |")
    print("|---" * 8 + "|")
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for scattering in (None, "Highland"):
            rows = [pool.apply(measure, (options.kind, size, scattering, options.count)) for size in sizes]
            for row in rows:
                print(
                    f"| {row['size']:,} | {scattering} | {row['building']:.2f} s | {row['first']:.1f} s | "
                    f"{row['steps']:.1f} | {1e6 * row['step']:.2f} µs | {row['step'] / rows[0]['step']:.2f} | "
                    f"{row['peak']:.2f} GB |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
