"""The compiled unit of work: a chunk of particles from their input to their final states."""

from functools import partial
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

from proposal_jax.matter.constants import SPEED_OF_LIGHT
from proposal_jax.numerics.arrays import Index, Mask, Real
from proposal_jax.numerics.compiler import as_one_task
from proposal_jax.numerics.fast import gather, once
from proposal_jax.numerics.vectors import Vector
from proposal_jax.runtime import loop
from proposal_jax.runtime.record_buffer import Log
from proposal_jax.runtime.recorder import Columns, Recorder, RowRecorder, StepView
from proposal_jax.runtime.watchdog import trace_of
from proposal_jax.transport.along_step import along_step_of
from proposal_jax.transport.decay import lifetime_of
from proposal_jax.transport.environment import Environment
from proposal_jax.transport.state import RUNNING, Control, State, StopReason, Task
from proposal_jax.transport.step import Outcome, take_step

_REASONS = 16  # a result packs the steps and the stop reason into one number


class Inputs(NamedTuple):
    """The particles of a chunk and their limits, by the rows of `Chunk.numbers`."""

    energy: Real
    position: Vector
    direction: Vector
    time: Real
    distance: Real
    min_energy: Real
    max_distance: Real

    @classmethod
    def from_rows(cls, rows: Real) -> "Inputs":
        return cls(rows[0], Vector(*rows[1:4]), Vector(*rows[4:7]), *rows[7:])


class Chunk(NamedTuple):
    """The input of the kernel, packed into few arrays because each costs time to pass."""

    numbers: Real  # float64 (11, size): the leaves of `Inputs`
    index: Index  # uint64 (size,): keys each particle's random numbers
    order: Index  # int32 (size,): the slots in the order in which they are started
    settings: Index  # uint64 (4,): the seed, particles in use, max_steps, hierarchy_condition

    @classmethod
    def types(cls, size: int) -> "Chunk":
        fields = ((11, size), "float64"), ((size,), "uint64"), ((size,), "int32"), ((4,), "uint64")
        return cls(*(jax.ShapeDtypeStruct(*field) for field in fields))

    @property
    def control(self) -> Control:
        return Control(self.settings[0], self.settings[2].astype(jnp.int32), self.settings[3].astype(jnp.int32))


class Transport(eqx.Module):
    """What the loop does with a particle. The gradient estimator extends it."""

    env: Environment
    recorders: tuple[Recorder, ...] = ()

    #: A factor on the rows of its logs, and on those of a chunk in a stream.
    buffer_factor: ClassVar[int] = 1

    @property
    def logged(self) -> list[Columns]:
        """The columns of each recorder that keeps rows."""
        return [recorder.columns(self.env) for recorder in self.recorders if isinstance(recorder, RowRecorder)]

    @property
    def summed(self) -> dict[str, int]:
        """For each other recorder, its field in a result and its place in `State.sums`."""
        return {each.field: i for i, each in enumerate(self.recorders) if not isinstance(each, RowRecorder)}

    def admit(self, chunk: Chunk) -> tuple[Task, Any]:
        """The task and the first state of every slot."""
        env, given = self.env, Inputs.from_rows(chunk.numbers)
        min_energy = jnp.maximum(given.min_energy, env.grid.mass)
        max_distance = (
            jnp.minimum(given.max_distance, self._end_of_world(given)) if env.straight else given.max_distance
        )
        task = Task(chunk.index, min_energy, env.grid.coordinate(min_energy), max_distance)

        life, trial = lifetime_of(env).born(chunk.control.seed, chunk.index)
        state = State(
            energy=given.energy,
            distance=given.distance,
            delay=jnp.float64(0),
            life=life,
            step=jnp.int32(0),
            stop=jnp.int32(RUNNING),
            trial=trial,
            sums=(jnp.float64(0),) * len(self.recorders),
            **along_step_of(env).placed(given.position, given.direction),
        )
        return task, jax.tree.map(jnp.atleast_1d, state)

    def step(self, chunk: Chunk, lanes: loop.Lanes, quorum: Index = 1) -> tuple[Any, tuple[Any, ...]]:
        outcome = take_step(self.env, chunk.control, lanes.task, lanes.state, loop.gate(quorum))
        return self.recorded(chunk, lanes, outcome)

    def recorded(self, chunk: Chunk, lanes: loop.Lanes, outcome: Outcome) -> tuple[State, tuple[Any, ...]]:
        """The state after a step with the recorders' sums, and their rows."""
        if not self.recorders:
            return outcome.after, ()
        view, sums, rows = self.view(chunk, lanes, outcome), [], []
        for recorder, before in zip(self.recorders, outcome.before.sums, strict=True):
            added = once(jnp.where(outcome.taken, recorder.added(view), 0.0))
            sums.append(before + added)
            if isinstance(recorder, RowRecorder):
                rows.append(recorder.row(view, lanes.slot, before, added > 0))
        return outcome.after._replace(sums=tuple(sums)), tuple(rows)

    def running(self, state: Any) -> Mask:
        return state.stop == RUNNING

    def trace(self, state: Any) -> Real:
        """A number that changes whenever a lane moves."""
        return trace_of(state.energy, state.distance)

    def halt(self, state: Any) -> Any:
        return state._replace(stop=jnp.int32(StopReason.STEP_LIMIT))

    def result(self, state: Any) -> list[Real]:
        code = state.step.astype(jnp.float64) * _REASONS + state.stop
        place, sums = [*(state.position or ()), *(state.direction or ())], (state.sums[i] for i in self.summed.values())
        return [state.energy, state.distance, state.delay, code, *place, *sums]

    def ended(self, results: Real) -> State:
        """The fields of the last states that `result` wrote into the first columns of `results`."""
        energy, distance, delay, code = (results[:, i] for i in range(4))
        code = code.astype(jnp.int64)
        position, direction = (None if self.env.straight else Vector.from_array(results[:, i : i + 3]) for i in (4, 7))
        step, stop = code >> 4, code & (_REASONS - 1)
        return State(energy, distance, delay, None, step, stop, None, position, direction, None, None)

    def finish(self, chunk: Chunk, task: Task, results: Real) -> dict[str, Any]:
        """The final states, from the columns that `result` wrote."""
        sums = {field: results[:, i - len(self.summed)] for i, field in enumerate(self.summed)}
        return self.final(Inputs.from_rows(chunk.numbers), task, self.ended(results)) | sums

    def final(self, given: Inputs, task: Task, last: State) -> dict[str, Any]:
        """The arrays of a result, from the first and the last states."""
        path, stop = last.distance - given.distance, last.stop
        if self.env.straight:
            left = (stop == StopReason.MAX_DISTANCE) & (task.max_distance < given.max_distance)
            stop = jnp.where(left, StopReason.LEFT_WORLD, stop)
        return {
            "energy": last.energy,
            "position": (last.position or given.position.moved(given.direction, path)).to_array(),
            "direction": (last.direction or given.direction).to_array(),
            "time": given.time + (path + last.delay) * (1 / SPEED_OF_LIGHT),
            "distance": last.distance,
            "stop": stop.astype(jnp.int8),
            "steps": last.step.astype(jnp.int32),
        }

    def _end_of_world(self, given: Inputs) -> Real:
        """The distance at which a straight track leaves the world's one shape."""
        region, border = self.env.layout.trace(given.position, given.direction)
        return given.distance + jnp.where(region < 0, 0.0, border)

    def view(self, chunk: Chunk, lanes: loop.Lanes, outcome: Outcome) -> StepView:
        slot = jnp.minimum(lanes.slot, len(chunk.order) - 1)
        return StepView(self.env, outcome, Inputs.from_rows([gather(chunk.numbers, row, slot) for row in range(11)]))


def beginning(transport: Transport, chunk: Chunk, lanes: int, zeros: Any) -> loop.Progress:
    """The progress of a chunk that has not begun."""

    def shapes(transport: Transport, chunk: Chunk) -> tuple[Any, list[Real]]:
        queue = transport.admit(chunk)
        return queue, transport.result(queue[1])

    queue, columns = jax.eval_shape(shapes, transport, chunk)
    return loop.beginning(queue, len(chunk.order), lanes, len(columns), zeros)


def advance(
    transport: Transport, chunk: Chunk, progress: loop.Progress, logs: tuple[Index, ...], orders: Index
) -> tuple[loop.Progress, dict[str, Any], tuple[Index, ...], Index]:
    """Work on `chunk` until it is done or the loop pauses. `orders` are the loop's `budget` and `hands_over`.

    Returns the progress, the final states (once all is done), the rows of the logs, and the numbers of a `Status`.
    """
    queue = as_one_task(type(transport).admit)(transport, chunk)
    progress, logs, status = resume(transport, chunk, queue, progress, logs, orders[0], orders[1] > 0)
    return progress, transport.finish(chunk, queue[0], progress.results), logs, status


class Status(NamedTuple):
    """What the host learns from a call."""

    unfinished: int  # particles
    trace: int  # of the lanes
    waiting: int  # in the queue
    passes: int
    sparse: int  # see `loop.Effort`
    filled: list[int]  # the rows in each log

    @classmethod
    def of(cls, numbers: Any) -> "Status":
        return cls(*numbers[:5], numbers[5:])  # type: ignore[call-arg]


def resume(
    transport: Transport,
    chunk: Chunk,
    queue: Any,
    progress: loop.Progress,
    logs: tuple[Index, ...],
    budget: Index,
    hands_over: Mask = False,
) -> tuple[loop.Progress, tuple[Index, ...], Index]:
    """The loop of `advance`, on the `queue` that `admit` gave."""
    count, empty = chunk.settings[1].astype(jnp.int32), tuple(Log(rows, jnp.int32(0)) for rows in logs)
    rules = loop.Rules(partial(transport.step, chunk), transport.running, transport.halt, transport.result)
    progress, written, effort = loop.run(rules, queue, chunk.order, count, progress, empty, budget, hands_over)
    waiting = count - progress.started
    status = [waiting + progress.busy, transport.trace(progress.lanes.state), waiting, *effort]
    return progress, tuple(log.rows for log in written), jnp.stack([*status, *(log.filled for log in written)])
