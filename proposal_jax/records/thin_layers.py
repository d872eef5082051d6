"""Warns where a result is shaped by losses below the cut that do not fluctuate as they should."""

from typing import Any

import equinox as eqx
import numpy as np

from proposal_jax.errors import warn_caller
from proposal_jax.numerics.arrays import is_traced
from proposal_jax.records.coarse_chords import least_size
from proposal_jax.records.deposit import RecordDeposit
from proposal_jax.runtime.job import Job
from proposal_jax.runtime.recorder import Recorders
from proposal_jax.transport.environment import Environment
from proposal_jax.transport.straggling import critical_energy
from proposal_jax.transport.world import World

#: With fewer stochastic losses than this, on average, those below the cut shape a track and a deposit.
_FEW_ON_TRACK, _FEW_IN_DETECTOR = 1.5, 3.0
_HIGHEST_CUT = 0.3  # over the energy. Above it, straggling misses the tail of radiative losses.
_DISTRIBUTION = 100  # the fewest particles that make one
_MOST_SHAPES = 100  # that are looked at


def warn_of_thin_layers(world: World, env: Environment, job: Job, recorders: Recorders) -> None:
    """Looks at a particle with the median energy of `job`."""
    if (
        len(job) < _DISTRIBUTION
        or world.legacy
        or not env.grid.mass
        or is_traced(job.particles.energy, job.max_distance)
    ):
        return
    matter = [i for i, sector in enumerate(world.zones) if not sector.is_empty]
    if not matter or sum(len(sector.shapes) for sector in world.sectors) > _MOST_SHAPES:
        return
    energy = float(np.median(job.particles.energy[:: len(job) // 1000 + 1]))
    counter, warned = _Counter(world, env, energy), False
    if energy > 0.1 * critical_energy(env):
        for cuts in {world.zones[i].cuts for i in matter if world.zones[i].cuts.cont_rand}:
            if min(cuts.e_cut / energy, cuts.v_cut) > _HIGHEST_CUT:
                _warn(f"With {cuts}, losses below the cut can take most of the energy", "Give v_cut=0.05")
    for name, recorder in recorders.items():
        if isinstance(recorder, RecordDeposit) and recorder.inside is not None:
            shape, size = min(recorder.resolves, key=least_size), sum(map(least_size, recorder.resolves))
            own = [i for i in matter if any(eqx.tree_equal(shape, x) for x in world.zones[i].shapes)]
            densest = max(own or matter, key=lambda i: counter.losses(i, size))
            straggles = world.zones[densest].cuts.cont_rand
            if counter.losses(densest, size) < _FEW_IN_DETECTOR and not (own and straggles):
                remedy = "Make its shapes a sector of their own" + ("" if straggles else ", with cont_rand=True")
                remedy = "Give its sector Cuts(..., cont_rand=True)" if own else remedy
                _warn(f"The record {name!r} is so thin that losses below the cut shape its spectrum", remedy)
                warned = True
    if not warned and not any(world.zones[i].cuts.cont_rand for i in matter):
        longest = float(np.max(job.max_distance))
        lengths = (min(sum(map(least_size, world.zones[i].shapes)), longest) for i in matter)
        if longest > 0 and sum(map(counter.losses, matter, lengths)) < _FEW_ON_TRACK:
            what = "Many of these tracks have no loss above the cut, so those below it shape their energies and ranges"
            _warn(what, "Give Cuts(..., cont_rand=True), or --cont-rand")


class _Counter:
    def __init__(self, world: World, env: Environment, energy: float) -> None:
        self._world, self._env, grid = world, env, env.grid
        self._node = min(round(np.log(max((energy - grid.mass) / grid.lowest, 1)) / grid.spacing), grid.cells)

    def losses(self, sector: int, length: float) -> float:
        """The mean number of stochastic losses over a `length` of one sector, or up to rest."""
        env, density = self._env, self._world.zones[sector].density.mass_density
        first = 0 if env.physics is None else env.physics[sector] * (env.grid.cells + 1)
        tables: Any = env.integrals.grammage, env.integrals.interactions
        ranges, counts = (table.running[first : first + self._node + 1] for table in tables)
        return float(counts[-1] - np.interp(ranges[-1] - density * length, ranges, counts))


def _warn(what: str, remedy: str) -> None:
    warn_caller(f"{what}. Their mean is right, but not their fluctuation. {remedy}.")
