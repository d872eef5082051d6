"""The mass in each cell of a scoring grid, which turns a deposit into a dose."""

import math
from collections.abc import Sequence
from functools import partial

import jax.numpy as jnp
import numpy as np

from proposal_jax.errors import InputError
from proposal_jax.numerics.arrays import Real
from proposal_jax.numerics.batching import map_in_batches
from proposal_jax.numerics.compiler import on_device, quick_jit
from proposal_jax.numerics.fast import gather
from proposal_jax.numerics.vectors import Vector
from proposal_jax.records.grid import RecordGrid
from proposal_jax.space.densities import Densities
from proposal_jax.space.navigator import Navigator
from proposal_jax.transport.sector import Sector
from proposal_jax.transport.zones import navigator_of, zones_of

GRAY = 1.602176634e-10  # one MeV/g

_POINTS, _PER_CELL, _BATCH = 2**22, 2**18, 2**14
_EVEN_STEPS = 1.2207440846057596 ** -np.arange(1.0, 4)  # of a sequence that fills a cube evenly; x⁴ = x + 1


def cell_masses(sectors: Sequence[Sector], grid: RecordGrid) -> np.ndarray:
    """See `Cascade.cell_masses`."""
    if not isinstance(grid, RecordGrid) or grid.z is None or (grid.r is None and (grid.x is None or grid.y is None)):
        raise InputError("grid has cells without bounds, or is no RecordGrid; give one with x, y and z, or r and z.")
    # In r²/2, φ and z, as in x, y and z, a volume is the product of the widths.
    edges = (grid.x, grid.y, grid.z) if grid.r is None else (grid.r**2 / 2, np.array([0, 2 * math.pi]), grid.z)
    shape = tuple(len(axis) - 1 for axis in edges)
    count = int(np.clip(_POINTS // math.prod(shape), 1, _PER_CELL))
    world = on_device((navigator_of(sectors), Densities([x.density for x in zones_of(sectors)])))

    def densities(numbers: np.ndarray) -> np.ndarray:
        cells, shares = np.unravel_index(numbers // count, shape), (0.5 + _EVEN_STEPS[:, None] * (numbers % count)) % 1
        a, b, z = (x[i] + share * (x[i + 1] - x[i]) for x, i, share in zip(edges, cells, shares, strict=True))
        if grid.r is not None:
            a, b = (
                centre + np.sqrt(2 * a) * part for centre, part in zip(grid.centre, (np.cos(b), np.sin(b)), strict=True)
            )
        return np.asarray(partial(_density, *world)(Vector(a, b, z)))

    mean = map_in_batches(densities, (np.arange(count * math.prod(shape)),), _BATCH).reshape(*shape, count).mean(-1)
    masses = mean * np.einsum("i,j,k->ijk", *map(np.diff, edges))
    return masses if grid.r is None else masses[:, 0]


@quick_jit
def _density(layout: Navigator, densities: Densities, position: Vector) -> Real:
    region = layout.next_boundary(position, Vector(0 * position.x, 0 * position.x, 1 + 0 * position.x)).region
    return jnp.where(region < 0, 0.0, densities.density(gather(layout.sector, jnp.maximum(region, 0)), position))
