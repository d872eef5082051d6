"""Derivatives in the densities of all sectors from one run, whatever their number.

The tangent of the energy obeys a scalar linear recursion. So once a track has left a sector, the tangent in that
sector's density is a fixed multiple β of one solution: the tangent in the initial energy. The kernel carries that one,
and the one for the sector at hand. At each border it logs β, and the part σ of the score that is no such multiple.
A sector's share of a track's derivative is then β U + σ V, with two numbers U and V for the track.

U is a finite difference of the observable, for a small change of all densities together. The width over which a step
in the observable is smoothed is therefore that of the whole track, and does not shrink for a thin sector.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from proposal_jax.gradients.moments import Sums, Totals, excess
from proposal_jax.gradients.parameters import Parameters
from proposal_jax.gradients.pilot import Pilot
from proposal_jax.gradients.results import Ended, Results
from proposal_jax.gradients.sparse import Entries, sums_by_column
from proposal_jax.gradients.step import Changes, TrackTangents
from proposal_jax.gradients.tangent_tables import TangentTables
from proposal_jax.gradients.transport import TangentTransport
from proposal_jax.gradients.variation import Variation, rows_of
from proposal_jax.numerics.arrays import Index, Real
from proposal_jax.numerics.batching import map_in_batches
from proposal_jax.numerics.compiler import fast_jit, quick_jit
from proposal_jax.numerics.fast import gather, once
from proposal_jax.numerics.safe import safe_divide
from proposal_jax.numerics.vectors import Vector
from proposal_jax.records.result import Result
from proposal_jax.records.runner import Runner
from proposal_jax.runtime import loop
from proposal_jax.runtime.chunk import Chunk
from proposal_jax.runtime.driver import Driver, Finished
from proposal_jax.runtime.job import Job
from proposal_jax.runtime.loop import Carried, Lanes, Stepped
from proposal_jax.runtime.record_buffer import Entry
from proposal_jax.transport import flight as flights
from proposal_jax.transport.environment import Environment
from proposal_jax.transport.state import StopReason, Task, select
from proposal_jax.transport.step import take_step

_BLOCK = 4096  # tracks whose ends are shifted at a time


class Visit(NamedTuple):
    """A track's stay in one sector."""

    sector: Index  # −1 before the first step
    rank: Index  # the visits that have been logged
    pooled: Real  # the sum of their β


def _multiple(tangents: TrackTangents) -> tuple[Real, Real]:
    """β and σ of the present visit. Of the tangents of the energy and of the distance, one is 0."""
    both = tangents.energy + tangents.distance
    multiple = safe_divide(both[1], both[0])
    return multiple, tangents.score[1] - multiple * tangents.score[0]


class VisitTransport(TangentTransport):
    """Its two parameters are the initial energy, and the logarithm of the density during the present visit."""

    buffer_factor: ClassVar[int] = 4  # Its rows are short.

    @property
    def keeps_rows(self) -> bool:
        return True

    def admit(self, chunk: Chunk) -> tuple[Task, Carried]:
        task, first = super().admit(chunk)
        visit = Visit(jnp.full(1, -1, jnp.int32), jnp.zeros(1, jnp.int32), jnp.zeros(1))
        return task, first._replace(extras=first.extras._replace(visit=visit))

    def step(self, chunk: Chunk, lanes: Lanes, totals: Any, quorum: Index = 1) -> Stepped:
        state, recorded, extras = lanes.carried
        taken = take_step(self.env, chunk.control, lanes.task, state, loop.gate(quorum))
        visit, tangents, sector = extras.visit, extras.tangents, taken.start.sector
        leaves = once(taken.taken & (sector != visit.sector) & (visit.sector >= 0))
        multiple, score = once(_multiple(tangents))
        entry = Entry(leaves, visit.rank, {"sector": visit.sector, "multiple": multiple, "score": score})

        anew = leaves & (np.arange(2) == 1)[:, None]
        entered = extras._replace(
            tangents=jax.tree.map(lambda tangent: jnp.where(anew, 0.0, tangent), tangents),
            visit=Visit(sector, visit.rank + leaves, visit.pooled + jnp.where(leaves, multiple, 0.0)),
        )
        moved, _ = self.tangents_of(chunk, lanes, taken, entered)
        return Stepped(Carried(taken.after, recorded, select(taken.taken, moved, extras)), totals, [[entry]])


class _Shifted(NamedTuple):
    """For each track."""

    results: tuple[Result, Result, Result]  # as it is, and with all densities higher and lower
    step: Real  # of their logarithm
    visit: Visit  # the last one, and the sum of all β
    multiple: Real  # of that visit, like the next
    score: Real
    initial_score: Real
    ahead: Real  # how far a track that stopped must go on to arrive, if it does so in lighter matter
    spent: Real  # the grammage by which its end moves, per logarithm of the densities
    heading: Real


def run_per_sector(runner: Runner, pilot: Pilot, varied: Sequence[Variation]) -> Iterator[tuple[int, Totals]]:
    """The particles and the totals of each chunk, for the densities of single sectors."""
    env, world, limits = runner.environment, runner.world, pilot.method([]).limits

    def make() -> Driver:
        tables = TangentTables(world.rates(rows_of(env, world)), [], world.grid, limits)
        energy, d_log_density = np.array([[0.0, 0.0], [1.0, 0.0]])[..., None], np.array([[0.0], [1.0]])
        changes = Changes(tables, energy, d_log_density, None, None, None, None, stretch_to_floor=False, timed=False)
        return runner.engine.driver(VisitTransport(env, changes=changes))

    driver, parameters = runner._kept("reverse", limits, make), Parameters.of(runner)
    shift, width = _compiled_shift(jax.tree.structure(driver.transport)), np.median([x.width / x.value for x in varied])
    sectors = [parameters.sectors(variation.name)[0] for variation in varied]
    volume = np.array([1 / variation.value for variation in varied])[:, None]

    def consume(_: int, part: Job, outcome: Finished) -> tuple[int, Totals]:
        leaves, (particles, order, settings) = driver.leaves_beside(outcome), jax.device_get(outcome.chunk)
        count, weight = len(part), np.asarray(part.particles.weight)

        def block(particles: Index, weight: Real, results: Real) -> _Shifted:
            chunk = Chunk(particles.T, order[:1], settings)
            return jax.device_get(shift(Ended(leaves, chunk, weight, results), width))

        rows = particles.T[:count], weight, np.asarray(outcome.final["results"])[:count]
        ends: _Shifted = map_in_batches(block, rows, _BLOCK)
        values, above, below = (np.where(weight != 0, pilot.observer(result), 0.0) for result in ends.results)
        slope, centred = (
            (above - below) / (2 * ends.step),
            excess(values, above, below, pilot.baseline.at(np.asarray(part.particles.energy))),
        )

        # What lies between the end of a track and the place where it arrives after a shift has its share, too.
        track, sector, grammage = _crossed(env, ends, np.flatnonzero((ends.ahead > 0) & slope.any(0)))
        spent = np.maximum(abs(ends.spent) + np.bincount(track, grammage, count), 1e-300)
        share = np.where(np.isin(np.arange(count), track), abs(ends.spent) / spent, 1.0)
        pooled = np.where(ends.visit.pooled == 0, np.inf, ends.visit.pooled)
        u = slope * share / pooled + centred * ends.initial_score

        pages = outcome.records[0]
        logged, visited = pages.spread(), np.flatnonzero(ends.visit.sector >= 0)
        entries = [
            Entries(np.arange(count).repeat(pages.counts), logged["sector"], logged["multiple"], logged["score"]),
            Entries(visited, *(x[visited] for x in (ends.visit.sector, ends.multiple, ends.score))),
            _ahead(track, sector, grammage / spent[track] * pooled[track] / share[track], ends.initial_score),
        ]
        sums = sums_by_column(entries, u, centred, weight, len(world.sectors))
        powers = Sums(volume, volume, volume**2, volume[:, 0] ** 4)
        slopes = jax.tree.map(lambda each, power: each[sectors] * power, sums, powers)
        return count, Totals.of(weight, values, pilot.baseline, slopes)

    return runner.engine.run(driver, pilot.job, consume, bounded=True)


def _ahead(track: Index, sector: Index, multiple: Real, initial_score: Real) -> Entries:
    """Sectors that a track has not been in: they have no score."""
    multiple = np.nan_to_num(multiple, posinf=0, neginf=0)
    return Entries(track, sector, multiple, -multiple * initial_score[track])


@lru_cache(maxsize=8)
def _compiled_shift(structure: Any) -> Callable[[Ended, Real], _Shifted]:
    def shift(ended: Ended, width: Real) -> _Shifted:
        results = Results(structure, ended)
        ends, (multiple, score) = results.ends, _multiple(results.tangents)
        visit = ends.extras.visit._replace(pooled=ends.extras.visit.pooled + multiple)
        pooled, step = jax.tree.map(lambda tangent: visit.pooled * tangent[0], results.tangents), width * ends.narrowing

        def changed(step: Real) -> tuple[Result, Real]:
            return results.changed(jax.tree.map(lambda tangent: step * tangent, pooled), step, 0.0)

        (above, _), (below, walked) = changed(step), changed(-step)
        arrives = ends.stopped & (below.stop != StopReason.MIN_ENERGY) & (below.stop != StopReason.DECAYED)
        spent = pooled.distance * flights.density_at(ends.env, ends.start, ends.last.position)
        return _Shifted(
            (results.last, above, below),
            step,
            visit,
            multiple,
            score,
            results.tangents.score[0],
            jnp.where(arrives, walked, 0.0),
            spent,
            ends.heading.to_array(),
        )

    return fast_jit(shift)


def _crossed(env: Environment, ends: _Shifted, tracks: Index) -> tuple[Index, Index, Real]:
    """The track, the sector and the grammage of each stretch that lies `ahead` of the `tracks`."""
    position, left = ends.results[0].final.position[tracks], ends.ahead[tracks]
    found = [(tracks[:0], tracks[:0], left[:0])]
    on_device = jax.device_put(env) if len(tracks) else env
    while len(tracks):
        rays = position, ends.heading[tracks], left
        sector, length, grammage = map_in_batches(lambda *x: jax.device_get(_stretch(on_device, *x)), rays, 256)
        found.append((tracks, sector, grammage))
        goes_on = (length < left) & (length > 0)
        tracks, position, left = (x[goes_on] for x in (tracks, position + length[:, None] * rays[1], left - length))
    track, sector, grammage = map(np.concatenate, zip(*found, strict=True))
    order = track.argsort(kind="stable")
    return track[order], sector[order], grammage[order]


@quick_jit
def _stretch(env: Environment, position: Real, direction: Real, limit: Real) -> tuple[Index, Real, Real]:
    start, heading = Vector.from_array(position), Vector.from_array(direction)
    region, border, _ = env.layout.next_boundary(start, heading)
    sector, length = (
        gather(env.layout.sector, jnp.maximum(region, 0)),
        jnp.where(region < 0, 0, jnp.minimum(border, limit)),
    )
    return sector, length, env.densities.grammage(sector, start, heading, length)
