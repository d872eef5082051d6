"""The kernel with running tangents and scores. They take the same memory however many steps a track has."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from proposal_jax.gradients.deposit import deposited
from proposal_jax.gradients.step import StageTangents, StepTangent, Straggling, TrackTangents
from proposal_jax.numerics.arrays import Index, Real
from proposal_jax.numerics.fast import once
from proposal_jax.records.deposit import RecordDeposit
from proposal_jax.records.recorders import RecordLosses
from proposal_jax.runtime import loop
from proposal_jax.runtime.kernel import Chunk, Transport
from proposal_jax.runtime.recorder import Columns
from proposal_jax.transport.draws import Draws
from proposal_jax.transport.environment import Environment
from proposal_jax.transport.state import State, Task, select
from proposal_jax.transport.step import Outcome, take_step

#: A particle is slow in this last share of its mean range.
SLOW = 0.02
#: A loss may cross the cut unscored if it is below this share of the kinetic energy, and of the usual loss.
SMALL = 0.01


class Extras(NamedTuple):
    """What is carried beside the `State`."""

    tangents: TrackTangents
    after_loss: Real  # the energy after the loss with which the last flight began; infinite if there was none
    straggling: Straggling | None
    heading: Any  # see `StepTangent`, like the next two; None if tracks do not turn
    level: Index
    slow: Real
    visit: Any = None  # see `gradients.per_sector`


class Carried(NamedTuple):
    state: State
    extras: Extras


def slow_energy(env: Environment, ranges: Any, energy: Real) -> Real:
    """Below it, a particle that began with `energy` is slow."""
    grid = env.grid
    place = ranges.place(None, SLOW * ranges.up_to(None, grid.locate(energy)))
    return grid.mass + grid.lowest * jnp.exp(grid.spacing * place)


class TangentTransport(Transport):
    """`Transport` that also carries the derivatives with respect to a list of parameters."""

    changes: Any = None

    def recorder(self, kind: type) -> Any:
        return next((recorder for recorder in self.recorders if isinstance(recorder, kind)), None)

    @property
    def logged(self) -> list[Columns]:
        """Beside the recorded losses go the tangents of their energies, and of those of their parents."""
        count = self.changes.energy.shape[1]
        tangents = tuple((f"{name}{row}", None) for name in ("energy", "parent_energy") for row in range(count))
        return super().logged + [tangents] * (self.recorder(RecordLosses) is not None)

    def admit(self, chunk: Chunk) -> tuple[Task, Carried]:
        env, changes, (task, state) = self.env, self.changes, super().admit(chunk)
        straggling = None if env.randomized is None else Straggling(state.energy, state.energy, jnp.zeros(1))
        position, direction, crossed = (
            x if changes.leaves else None for x in (state.position, state.direction, state.crossed)
        )
        outline = TrackTangents(
            0, 0, 0, changes.timed or None, position, direction, crossed, straggling, self.recorder(RecordDeposit) and 0
        )
        tangents = jax.tree.map(lambda _: jnp.zeros_like(changes.energy[0]), outline)
        limits, level, slow = changes.tables.limits, None, jnp.zeros(1)
        if len(limits) > 1:
            level = (limits[1:, None] <= SMALL * (state.energy - env.grid.mass)).sum(0, dtype=jnp.int32)
        if env.grid.mass and not changes.stretch_to_floor:
            slow = slow_energy(env, changes.tables.ranges, state.energy)
        tangents = tangents._replace(energy=once(self.initial_tangent(state.energy)))
        heading = state.direction if env.turns else None
        return task, Carried(state, Extras(tangents, state.energy, straggling, heading, level, slow))

    def initial_tangent(self, energy: Real) -> Real:
        return self.changes.energy[0] + self.changes.energy[1] * energy

    def step(self, chunk: Chunk, lanes: loop.Lanes, quorum: Index = 1) -> tuple[Carried, tuple[Any, ...]]:
        state, extras = lanes.state
        taken = take_step(self.env, chunk.control, lanes.task, state, loop.gate(quorum))
        after, rows = self.recorded(chunk, lanes, taken)
        moved, tangents_of = self.tangents_of(chunk, lanes, taken, extras)
        if rows:
            shifts = [*(tangents_of.energy - tangents_of.left), *tangents_of.energy]
            rows += ([rows[0][0], *(lax.bitcast_convert_type(shift, jnp.int64) for shift in shifts)],)
        return Carried(after, select(taken.taken, moved, extras)), rows

    def tangents_of(
        self, chunk: Chunk, lanes: loop.Lanes, taken: Outcome, extras: Extras
    ) -> tuple[Extras, StageTangents]:
        """The extras after the step `taken`, and its stages."""
        draws = Draws.of(chunk.control.seed, lanes.task.index, taken.before.step)
        heading = extras.heading and select(taken.vertex.after < extras.slow, extras.heading, taken.after.direction)
        along = heading or taken.before.direction
        tangent = StepTangent(self.env, self.changes, lanes.task, draws, taken, extras.level, extras.slow, along)
        step = tangent.of(extras.tangents)
        tangents = step.after
        if (recorder := self.recorder(RecordDeposit)) is not None:
            added = deposited(recorder.inside, self.view(chunk, lanes, taken), step)
            tangents = tangents._replace(deposit=tangents.deposit + added)
        after_loss = jnp.where(taken.ending.at_floor, extras.after_loss, jnp.inf)
        after_loss = jnp.where(taken.vertex.happens, taken.after.energy, after_loss)
        moved = extras._replace(tangents=tangents, after_loss=after_loss, straggling=step.straggling, heading=heading)
        return moved, step

    def running(self, state: Carried) -> Real:
        return super().running(state.state)

    def trace(self, state: Carried) -> Real:
        return super().trace(state.state)

    def halt(self, state: Carried) -> Carried:
        return state._replace(state=super().halt(state.state))

    def result(self, state: Carried) -> list[Real]:
        rows = [row.astype(jnp.float64) for leaf in jax.tree.leaves(state.extras) for row in jnp.atleast_2d(leaf)]
        return super().result(state.state) + rows

    def finish(self, chunk: Chunk, task: Task, results: Real) -> dict[str, Any]:
        return {"results": results}

    def unpack(self, chunk: Chunk, results: Real) -> tuple[Task, Carried]:
        """The tasks and the last states of a finished chunk. Their `sums` hold the deposit alone."""
        task, first = self.admit(chunk)
        leaves, structure = jax.tree.flatten(first.extras)
        column, extras = len(super().result(first.state)), []
        last = self.ended(results)._replace(sums=(results[:, column - 1],) * len(self.summed))
        for leaf in leaves:
            values = results[:, column] if leaf.ndim == 1 else results[:, column : column + len(leaf)].T
            extras.append(values.astype(leaf.dtype))
            column += 1 if leaf.ndim == 1 else len(leaf)
        return task, Carried(last, jax.tree.unflatten(structure, extras))
