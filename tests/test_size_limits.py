"""An input over a stated limit is refused before it is converted, under a cap on memory."""

import contextlib
import sys
from pathlib import Path

import numpy as np
import pytest
import rasterio

import proposal_jax as pj
from proposal_jax import files
from proposal_jax.flux.request import Request
from proposal_jax.space import CartesianAxis, Polynomial, Spline
from proposal_jax.space.landscape import navigator_for

resource = pytest.importorskip("resource")
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce the cap")


@contextlib.contextmanager
def capped(more=2**27):
    before = resource.getrlimit(resource.RLIMIT_AS)
    used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + more, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)


def huge(*shape):
    """An array that takes one byte, and gigabytes as floats."""
    return np.broadcast_to(np.uint8(1), shape)


LONG, SIDE = huge(10**9), np.arange(30_000.0)
TOO_LARGE = {
    "voxels": lambda: pj.Voxels(huge(1000, 1000, 1000), (0, 0, 0), 1.0),
    "voxels in lists": lambda: pj.Voxels([[[1.0] * 1000] * 1000] * 1000, (0, 0, 0), 1.0),
    "voxels in slices": lambda: pj.Voxels([huge(1000, 1000)] * 1000, (0, 0, 0), 1.0),
    "heights": lambda: pj.Terrain(SIDE, SIDE, huge(30_000, 30_000)),
    "axis of a terrain": lambda: pj.Terrain(range(10**9), [0, 1], np.zeros((2, 2))),
    "cells of a grid": lambda: pj.RecordGrid(SIDE, SIDE, SIDE),
    "bins of a histogram": lambda: pj.Histogram((abs, abs), (SIDE, SIDE)),
    "edges of a grid": lambda: pj.RecordGrid(LONG),
    "edges of a histogram": lambda: pj.Histogram(abs, LONG),
    "checkpoints": lambda: pj.RecordCheckpoints(range(10**9)),
    "knots": lambda: Spline(1.0, CartesianAxis(), LONG, LONG),
    "coefficients": lambda: Polynomial(1.0, CartesianAxis(), LONG),
    "shapes": lambda: navigator_for([[pj.Sphere(1.0)] * 16_001]),
    "terrains": lambda: navigator_for([[pj.Terrain([0, 1], [0, 1], np.zeros((2, 2)))] * 33]),
    "lines of sight": lambda: Request.along(None, None, (0, 0, 0), None, LONG, None),
    "source table": lambda: pj.sources.Table(LONG, [1], huge(10**9, 1), variable="total", unit="GeV"),
}


@pytest.mark.parametrize("name", TOO_LARGE)
def test_an_argument(name):
    with capped(), pytest.raises(pj.InputError, match=r"\d"):
        TOO_LARGE[name]()


@pytest.mark.parametrize(
    ("cells", "size", "message"),
    [(15_000, 9 * 10**8, "15,000 × 15,000 cells"), (9000, 2 * 10**9, "larger than"), (9000, 0, "has 3 heights")],
)
def test_an_ascii_grid(tmp_path, cells, size, message):
    with open(tmp_path / "map.asc", "w") as file:
        file.write(f"ncols {cells}\nnrows {cells}\nxllcorner 0\nyllcorner 0\ncellsize 1\n1 2 3\n")
        if size:
            file.write("1 " * 2**20)
            file.truncate(size)  # This takes no room on the disk.
    with capped(), pytest.raises(pj.InputError, match=message):
        files.read_terrain(tmp_path / "map.asc")


def test_a_geotiff(tmp_path):
    shape = {"width": 30_000, "height": 30_000, "count": 1, "dtype": "int16", "tiled": True, "sparse_ok": True}
    rasterio.open(tmp_path / "map.tif", "w", "GTiff", transform=rasterio.Affine.scale(2, -2), **shape).close()
    with capped(), pytest.raises(pj.InputError, match="30,000 × 30,000 cells"):
        files.read_terrain(tmp_path / "map.tif")
