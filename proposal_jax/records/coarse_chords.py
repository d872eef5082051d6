"""Warns where the straight chords of scattered steps are too coarse for a recorder's cells or shapes.

A chord is true to the path at its two ends. Steps shorten beside a sector's border, but not for a recorder, which
changes no track.
"""

import math
import warnings
from collections.abc import Iterable
from typing import Any

import equinox as eqx
import numpy as np

from proposal_jax.errors import PhysicsWarning
from proposal_jax.numerics.arrays import is_traced
from proposal_jax.runtime.job import Job
from proposal_jax.runtime.recorder import Recorders
from proposal_jax.space.shapes import Shape
from proposal_jax.transport.environment import Environment
from proposal_jax.transport.world import World

_SAG = 0.15  # A chord lies so much of the step's offset too far out at its middle: 1/2 − (1/2)^(3/2).
_TOLERATED = 0.05  # of the finest width
_HIGHLAND = 13.6  # MeV


def warn_of_coarse_chords(world: World, env: Environment, job: Job, recorders: Recorders) -> None:
    """Looks at the usual first step of the softer particles of `job`, in each sector that scatters."""
    if not (recorders and env.scatterer.scatters and len(job)) or is_traced(job.particles.energy, job.max_distance):
        return
    borders = [shape for sector in world.sectors for shape in sector.shapes]
    widths = {name: _finest(recorder.resolves, borders) for name, recorder in recorders.items()}
    name = min(widths, key=widths.__getitem__)
    if widths[name] == math.inf:
        return
    grid, energies = env.grid, job.particles.energy
    kinetic = max(float(np.quantile(energies[:: len(job) // 1000 + 1], 0.1)) - grid.mass, grid.lowest)
    node = min(round(math.log(kinetic / grid.lowest) / grid.spacing), grid.cells)
    p_beta = kinetic * (kinetic + 2 * grid.mass) / (kinetic + grid.mass)
    tables: Any = env.integrals
    for i, sector in enumerate(world.zones):
        if sector.is_empty or sector.scattering is None or sector.scattering.multiple is None:
            continue
        place, density = node + (0 if env.physics is None else env.physics[i] * (grid.cells + 1)), sector.density
        cells = min(1 / max(tables.interactions.values[place], 1e-300), math.log(2) / grid.spacing)
        length = cells * tables.grammage.values[place] / density.mass_density
        thickness = max(map(least_size, sector.shapes))
        length = min(length, thickness, sector.scattering.max_step, float(np.max(job.max_distance)))
        angle = sector.scattering.multiplier * _HIGHLAND / p_beta  # after one radiation length
        sag = _SAG * angle * math.sqrt(length**3 * density.mass_density / sector.medium.radiation_length / 3)
        if sag > _TOLERATED * widths[name]:
            enough = 0.7 * length * (_TOLERATED * widths[name] / sag) ** (2 / 3)
            warn_of_long_steps(f"the record {name!r}, which resolves {widths[name]:.3g} cm", length, enough)
            return


def warn_of_long_steps(what: str, length: float, enough: float) -> None:
    message = (
        f"Scattered steps of about {length:.3g} cm are too long for {what}: as straight chords, they spread the tracks "
        f"too widely. Give the sector Scattering(..., max_step={enough:.2g})."
    )
    warnings.warn(message, PhysicsWarning, stacklevel=6)


def _finest(resolved: Iterable[Shape | float], borders: list[Shape]) -> float:
    """The least of the widths, and of the sizes of those shapes that are no sector's."""
    sizes = {least_size(x): x for x in resolved if isinstance(x, Shape)}
    free = (size for size in sorted(sizes) if not any(eqx.tree_equal(sizes[size], border) for border in borders))
    return min([next(free, math.inf), *(x for x in resolved if not isinstance(x, Shape))])


def least_size(shape: Shape) -> float:
    solid = shape.solid or shape.hull.solid
    hole = 0.0 if solid.inner_radius is None else solid.inner_radius
    round_sizes = [] if solid.radius is None else [solid.radius - hole if hole else 2 * solid.radius]
    return float(min([*round_sizes, *(2 * half for half in solid.half if half is not None)]))
