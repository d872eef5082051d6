"""The kernel for one particle after the other. It takes the package's step, and writes PROPOSAL's points.

A *point* is a row with the numbers of `ParticleState.as_row`, a label and a target. A track has a point for its start,
for the end of each step, and for the state after each loss. Its final state follows them as one more row.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from proposal_jax.numerics.arrays import Index, Mask
from proposal_jax.numerics.bundling import host_device
from proposal_jax.runtime.chunk import SETTINGS, Chunk, Reads, Settings, inputs_packing
from proposal_jax.runtime.job import MAX_STEPS
from proposal_jax.runtime.kernel import Transport
from proposal_jax.runtime.loop import Carried, Kept, Lanes, Stepped
from proposal_jax.runtime.record_buffer import Entry, columns_in
from proposal_jax.runtime.small_batch import Call, Paused, SmallKernel, follow
from proposal_jax.transport.environment import Environment
from proposal_jax.transport.state import Task, select
from proposal_jax.transport.step import take_step

#: The column with the `Kind` of a loss, 0 at any other point, and minus the `StopReason` for the final state.
LABEL = 9
#: The column with the step's sector times `TARGETS`, plus 2 for its first component and so on, or 1 for its medium.
TARGET, TARGETS = 10, 2**16

_ROWS = 1024  # the points of one call


class Request(NamedTuple):
    """All that decides a particle's history, apart from its index."""

    state: tuple[float, ...]  # see `ParticleState.as_row`
    seed: int
    max_distance: float
    min_energy: float
    hierarchy_condition: int


class Kernel:
    """The small kernel with one lane for one environment, with its tables on the CPU."""

    def __init__(self, env: Environment) -> None:
        self._kernel = SmallKernel(_Points(env), host_device(), _one_after_another, 1, _ROWS)
        self._inputs, self._settings = inputs_packing(Reads()).one_lane, SETTINGS.one_lane

    def points(self, request: Request, first: int, most: int = 1) -> np.ndarray:
        """The whole tracks of a checked `request` from the index `first` on: at least one, and at `most` so many."""
        state, seed, max_distance, min_energy, hierarchy = request

        def order(index: int, count: int) -> bytes:
            particle = self._inputs((*state, min_energy, max_distance, index))
            return particle + self._settings((seed, MAX_STEPS, hierarchy, count))

        def resumed(logs: list[np.ndarray]) -> bytes:
            return order(first + int(np.count_nonzero(columns_in(logs[0])[:, LABEL] < 0)), 1)

        _, calls = self._kernel.run(order(first, most), resumed)
        return columns_in(calls[0][0].copy() if len(calls) == 1 else np.concatenate([rows for (rows,) in calls]))


def _point(kept: Mask, *parts: Any) -> Entry:
    return Entry(jnp.ravel(kept), 0, [jnp.asarray(part, float) for part in jax.tree.leaves(parts)])


class _Points(Transport):
    """Logs the points of each step."""

    @property
    def reads(self) -> Reads:
        return Reads()

    @property
    def keeps_rows(self) -> bool:
        return True

    def step(self, chunk: Chunk, lanes: Lanes, totals: Any, quorum: Index = 1) -> Stepped:
        outcome = take_step(self.env, chunk.control, lanes.task, lanes.carried.state)
        step = self.view(chunk, lanes, outcome)
        target = step.sector.astype(jnp.int32) * TARGETS
        # A step that only finds the particle finished has no point.
        is_real = step.taken & ((step.distance > step.start_distance) | (step.next_energy != step.start_energy))
        end = _point(is_real, step.energy, step.position, step.direction, step.time, step.distance, 0, target)
        state = step.next_energy, step.position, step.next_direction, step.time, step.distance
        loss = _point(is_real & (step.channel > 0), state, step.kind, target + 2 + step.component)
        return Stepped(lanes.carried._replace(state=outcome.after), totals, [[end, loss]])

    def finish(self, chunk: Chunk, task: Task, results: Index) -> dict[str, Any]:
        """The points say all. But `one_function_jit` needs its result to depend on every table."""
        return {"read": jnp.atleast_1d(sum(table.ravel()[:1].sum(dtype=float) for table in jax.tree.leaves(self)))}


def _one_after_another(read: Callable[[], Call], kept: Kept) -> tuple[Task, Paused]:
    """The `Program` that runs one particle with consecutive indices, for as long as the log is half empty."""
    transport, chunk, resumes, held = read()
    given = chunk.inputs

    def with_point(paused: Paused, point: Entry) -> Paused:
        return paused._replace(kept=paused.kept.after(chunk.order, Stepped(paused.carried, {}, [[point]])))

    def goes_on(carry: tuple[Index, Paused]) -> Mask:
        done, paused = carry
        is_early = paused.can_go_on & (paused.kept.logs[0].filled < _ROWS // 2) & ~paused.carried.running[0]
        return (done == 0) | ((done < chunk.used) & is_early)

    def one_track(carry: tuple[Index, Paused]) -> tuple[Index, Paused]:
        done, paused = carry
        inputs = given._replace(index=given.index + done.astype(jnp.uint64))
        own = Chunk.of(inputs, chunk.order, Settings(chunk.control, 1))
        task, first = transport.admit(own)
        start = _point(~resumes, given.energy, given.position, given.direction, given.time, given.distance, 0, 0)
        carried: Carried = select(resumes, paused.carried, first)
        paused = follow(lambda: (transport, own), task, with_point(paused._replace(carried=carried), start))
        last = transport.final(given, task, paused.carried)
        state = last["energy"], *last["position"].T, *last["direction"].T, last["time"], last["distance"]
        return done + 1, with_point(paused, _point(~paused.carried.running, state, -last["stop"], 0))

    return transport.admit(chunk)[0], lax.while_loop(
        goes_on, one_track, (jnp.int32(0), Paused(held, kept, jnp.int32(0)))
    )[1]
