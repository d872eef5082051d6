"""Derivatives in all knots of a `Distorted` process from one run; `gradients.reverse` has the method.

A knot adds losses of its own sizes. How these enter depends on what the observable can resolve:

- A *hard* loss is scored: it counts 1 where it occurs, less its expected number along each flight.
- A *soft* one above the cut takes energy. Half of that is taken where such losses occur, and half evenly along the
  flight. The errors of second order in its size then cancel.
- One below the cut takes its mean evenly. Its variance δV widens the flight's own straggling, of the variance V, by
  the factor 1 + δV/2V.

The kernel logs a row for each flight, in which one random place stands for the whole. No row depends on the knots.
A step that takes less than a hard loss is logged only by chance, and then counts for more.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from proposal_jax.gradients.energy import Slowing
from proposal_jax.gradients.knot_tables import KnotTables
from proposal_jax.gradients.moments import Totals
from proposal_jax.gradients.parameters import Parameters
from proposal_jax.gradients.pilot import Pilot
from proposal_jax.gradients.reverse import Responses, ReverseTransport, reverse_changes
from proposal_jax.gradients.sparse import DenseSums
from proposal_jax.gradients.step import StageTangents
from proposal_jax.gradients.variation import Variation
from proposal_jax.numerics.arrays import Index, Real
from proposal_jax.numerics.compiler import serial_jit
from proposal_jax.numerics.fast import gather, once, pick
from proposal_jax.numerics.random import to_uniform
from proposal_jax.numerics.safe import safe_divide
from proposal_jax.numerics.spline import Point
from proposal_jax.records.runner import Runner
from proposal_jax.runtime import loop
from proposal_jax.runtime.chunk import Chunk
from proposal_jax.runtime.driver import Driver, Finished
from proposal_jax.runtime.job import Job
from proposal_jax.runtime.loop import Carried, Lanes, Stepped
from proposal_jax.runtime.record_buffer import Entry
from proposal_jax.transport import flight as flights
from proposal_jax.transport.draws import Draws
from proposal_jax.transport.state import select
from proposal_jax.transport.step import Outcome, take_step

_TRACKS, _ROWS = 1024, 2048  # that are summed at a time
_OF_FLIGHT, _OF_LOSS = ("node", "mean", "spread", "score", "grammage"), ("loss_node", "fraction", "beta", "sigma")
_AMOUNTS = "mean", "spread", "grammage", "beta", "sigma"
_LEAST_CHANCE = 0.02


class KnotTransport(ReverseTransport):
    """Logs what any distortion of the process of one `kind` would do."""

    kind: Index = None
    soft_limit: Real = None  # the lost fraction above which a loss is hard
    first_nodes: Index = None  # for each sector, where it begins in the `KnotTables`; −1 without the distortion

    def step(self, chunk: Chunk, lanes: Lanes, totals: Any, quorum: Index = 1) -> Stepped:
        state, recorded, extras = lanes.carried
        taken = take_step(self.env, chunk.control, lanes.task, state, loop.gate(quorum))
        moved, stages = self.tangents_of(chunk, lanes, taken, extras)
        first = once(pick(self.first_nodes, taken.start.sector) + jnp.zeros_like(state.step))
        place, lot = map(to_uniform, Draws.of(chunk.control.seed, lanes.task.index, state.step).spare)
        flight, loss = self._of_flight(taken, stages, extras.tangents.score[0], place), self._of_loss(taken, stages)
        lost = state.energy - jnp.minimum(taken.vertex.after, taken.mean - (taken.vertex.before - taken.vertex.after))
        chance = once(jnp.clip(lost / (self.soft_limit * taken.vertex.before), _LEAST_CHANCE, 1.0))
        columns = dict(zip(_OF_FLIGHT + _OF_LOSS, flight + loss, strict=True))
        columns = {name: (x / chance if name in _AMOUNTS else x).astype(jnp.float32) for name, x in columns.items()}
        columns |= {name: (columns[name] + 0.5).astype(jnp.int32) + first for name in ("node", "loss_node")}
        kept, visit = taken.taken & (first >= 0) & (lot < chance), extras.visit
        after = visit._replace(rank=visit.rank + kept, pooled=visit.pooled + stages.slowing.stretch_multiple()[0])
        carried = Carried(taken.after, recorded, select(taken.taken, moved._replace(visit=after), extras))
        return Stepped(carried, totals, [[Entry.of(kept, visit.rank, columns)]])

    def _of_flight(self, taken: Outcome, stages: StageTangents, score: Real, place: Real) -> tuple[Real, ...]:
        """At a random `place`: its node, β per mean loss and per share of the variance, the score, and the grammage."""
        whole, span = stages.slowing, taken.flight.delta_log_energy
        point: Point = once(flights.point_at(self.env, taken.start, place * span))
        slowed = Slowing(whole.rows, taken, whole.energy, point).flown(None)
        grammage = once(span * self.env.integrals.grammage.integrand(taken.start.physics, point))  # type: ignore[union-attr]
        excess = jnp.where(taken.ending.at_floor, 0.0, taken.mean - taken.vertex.before)
        multiples = -safe_divide(grammage, slowed.energy[0]), -safe_divide(excess, 2 * stages.energy[0])
        return point.coordinate, *multiples, score + slowed.score[0], grammage

    def _of_loss(self, taken: Outcome, stages: StageTangents) -> tuple[Real, ...]:
        """Its node and lost fraction, and β and σ; these are 0 for any other process."""
        vertex = taken.vertex
        is_own = vertex.happens & (gather(self.env.losses.kinds, vertex.loss.channel) == self.kind)
        lost = vertex.before - vertex.after
        is_hard = lost > self.soft_limit * vertex.before
        beta = once(jnp.where(is_own & ~is_hard, -safe_divide(lost, 2 * stages.left[0]), 0.0))
        sigma = jnp.where(is_own & is_hard, 1.0, -beta * stages.after.score[0])
        point = stages.slowing.end if self.env.randomized is None else self.env.grid.locate(vertex.before)
        return point.coordinate, lost / vertex.before, beta, sigma


def run_per_knot(runner: Runner, pilot: Pilot, varied: Sequence[Variation]) -> Iterator[tuple[int, Totals]]:
    """The particles and the totals of each chunk, for knots of one distortion."""
    parameters, limits, soft_limit = Parameters.of(runner), pilot.limits, pilot.soft_limit
    processes, columns = parameters.processes(varied[0].name), [parameters.element(each.name) for each in varied]

    def make() -> tuple[Driver, KnotTables]:
        tables, first_nodes = KnotTables.of(runner.world, processes, soft_limit)
        own = np.int32(next(iter(processes.values())).kind), np.float64(soft_limit), first_nodes
        changes = reverse_changes(runner, limits, with_density=False)
        transport = KnotTransport(
            runner.environment, changes=changes, kind=own[0], soft_limit=own[1], first_nodes=own[2]
        )
        return runner.engine.driver(transport), tables

    driver, tables = runner._kept(f"knots of {varied[0].name}", (limits, soft_limit), make)
    width = float(np.median([each.width for each in varied]))

    def consume(start: int, part: Job, outcome: Finished) -> tuple[int, Totals]:
        found, weight = Responses.of(pilot, driver, width, part, outcome), np.asarray(part.particles.weight)
        pages, sketch = outcome.records[0], pilot.sketch.at(start)
        sums = DenseSums(found.per_multiple(), found.centred, weight, len(columns), sketch)
        for first, beta, sigma in _by_knot(tables, pages.spread(), pages.counts):
            if columns != list(range(beta.shape[1])):
                beta, sigma = beta[:, columns], sigma[:, columns]
            sums.add(first, beta, sigma)
        return len(part), Totals.of(weight, found.values, pilot.baseline, sums.totals(), sketch)

    return runner.engine.run(driver, pilot.job, consume, bounded=True)


def _by_knot(tables: KnotTables, rows: dict[str, np.ndarray], counts: np.ndarray) -> Iterator[tuple[int, Real, Real]]:
    """For one block of tracks after the other: its first track, and β and σ as (tracks, knots)."""
    tables, track = jax.device_put(tables), np.arange(len(counts), dtype=np.int32).repeat(counts)
    losses = np.flatnonzero((rows["beta"] != 0) | (rows["sigma"] != 0))
    kinds: list[tuple[Any, list[Any]]] = [
        (_add_flights, [track, *map(rows.get, _OF_FLIGHT)]),
        (_add_losses, [x[losses] for x in (track, *(rows[name] for name in _OF_LOSS))]),
    ]
    for first in range(0, len(counts), _TRACKS):
        sums = None
        for add, columns in kinds:
            start, stop = columns[0].searchsorted(np.array([first, first + _TRACKS], np.int32))
            for row in range(start, max(stop, start + (sums is None)), _ROWS):
                own = [x[row : row + _ROWS] for x in columns]
                own = own if len(own[0]) == _ROWS else [np.pad(x, (0, _ROWS - len(x))) for x in own]
                sums = add(sums, tables, np.array([first, stop - row], np.int32), *own)
        beta, sigma = np.asarray(sums).reshape(2, _TRACKS, -1)[:, : len(counts) - first]
        yield first, beta, sigma


def _added(sums: Real, tables: KnotTables, span: Index, track: Index, node: Index, beta: Real, sigma: Real) -> Real:
    """`span` has the block's first track and the number of rows that count. β and σ are (rows, fractions)."""
    energies = tables.energies
    sums = jnp.zeros((2, _TRACKS * energies, beta.shape[1]), jnp.float32) if sums is None else sums
    counts, place = jnp.arange(_ROWS) < span[1], gather(tables.places, node)
    low, row = place.astype(jnp.int32), jnp.where(counts, track - span[0], 0) * energies
    both = once(jnp.where(counts[:, None], jnp.stack([beta, sigma]), 0))
    for knot, share in ((low, 1 + low - place), (jnp.minimum(low + 1, energies - 1), place - low)):
        sums = sums.at[:, row + knot].add(both * share[:, None], mode="promise_in_bounds")
    return sums


@partial(serial_jit, donate_argnums=0)
def _add_flights(sums: Real, tables: KnotTables, span: Index, track: Index, node: Index, *weights: Real) -> Real:
    mean, spread, score, grammage = (x[:, None] for x in weights)
    own = tables.rates.at[node].get(mode="promise_in_bounds")
    beta = mean * own[:, 0] + spread * own[:, 1]
    return _added(sums, tables, span, track, node, beta, -score * beta - grammage * own[:, 2])


@partial(serial_jit, donate_argnums=0)
def _add_losses(sums: Real, tables: KnotTables, span: Index, track: Index, node: Index, *columns: Real) -> Real:
    shares = tables.shares_of(columns[0])
    return _added(sums, tables, span, track, node, columns[1][:, None] * shares, columns[2][:, None] * shares)
