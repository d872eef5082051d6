"""The kernel for a few particles, where the time of one call counts.

Each particle has a lane of its own, so there is no queue. Every array that is passed to or from the device costs
time, so the chunk and the states travel as one table, and all small arrays of the `Transport` as
another. The step is that of the large kernel, and so are the results, to the last bit.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from proposal_jax.numerics.arrays import Real
from proposal_jax.numerics.compiler import as_one_task, fast_jit
from proposal_jax.numerics.fast import once
from proposal_jax.numerics.packing import Packing, pack
from proposal_jax.runtime import record_buffer
from proposal_jax.runtime.kernel import Chunk, Transport
from proposal_jax.runtime.loop import Lanes
from proposal_jax.runtime.programs import kept
from proposal_jax.runtime.watchdog import Watchdog
from proposal_jax.transport.state import State, Task, select

FEW = 16  # particles, and lanes

_BUDGET = 10_000  # steps in one call, which bounds the delay of Ctrl-C
_LOGGED = 256  # steps in one call with recorded rows; each has a place for every lane

# The rows of the table that goes in: a `Chunk`'s numbers, index and settings, and the states to go on from.
_INDEX, _SETTINGS, _STATES = 11, 12, 13
_RESUMES = 4  # the place, behind the settings, of the flag that there are such states
# The rows of the table that comes out: the final arrays, the steps made beside the lanes that still run, the states.
_FINAL = ("position", "direction", "energy", "time", "distance", "stop", "steps")
_STEPS = 11
_ROWS = _STATES + len(State._fields) + 8  # Its fields have up to three, three, two and four parts.


class SmallDriver:
    """The small kernel for one `Transport`, with its tables on a device."""

    def __init__(self, transport: Transport, device: Any) -> None:
        self.transport = transport
        arrays, packing = pack(transport)
        self._tables, self._advance = jax.device_put(arrays, device), _compiled(packing)
        self._place = partial(jax.device_put, device=device, may_alias=False)
        self._logs = record_buffer.Spares([(_LOGGED, 1 + len(columns), FEW) for columns in transport.logged])
        self._logged = transport.logged
        self._summed = {field: i - len(transport.recorders) for field, i in transport.summed.items()}

    def finish(self, job: Any) -> tuple[dict[str, np.ndarray], list[record_buffer.Pages]]:
        """The final arrays of a `Job` of at most `FEW` particles, and the rows that were recorded."""
        table = np.zeros((_ROWS, FEW), np.uint64)
        job.write(table.view(float), table[_INDEX])
        table[_SETTINGS, :_RESUMES] = settings = job.settings()
        logs = self._logs.take(self._place)
        records = [record_buffer.Pages(columns, len(job)) for columns in self._logged]
        watchdog = Watchdog()
        while True:
            answer, logs = self._advance(self._tables, table, logs)
            answer = np.asarray(answer)
            for pages, log in zip(records, logs, strict=True):
                rows = np.asarray(log)[: int(answer[_STEPS, 0])].transpose(0, 2, 1)
                pages.add(rows[rows[..., 0] >= 0])
            if not answer.item(_STEPS, 1):
                break
            states = answer[_STEPS + 1 :].view(np.uint64)
            # The first two rows of a state are its energy and its distance.
            watchdog.check(int(answer[_STEPS, 1]), hash(states[:2].tobytes()), int(answer[_STEPS, 0]))
            table[_SETTINGS, _RESUMES], table[_STATES : _STATES + len(states)] = 1, states
        self._logs.give_back(logs)
        rows = answer[:_STEPS, : settings.item(1)].copy()
        final = {"position": rows[:3].T, "direction": rows[3:6].T, "energy": rows[6], "time": rows[7]}
        final |= {"distance": rows[8], "stop": rows[9].astype(np.int8), "steps": rows[10].astype(np.int32)}
        return final | {field: answer[row, : len(job)].copy() for field, row in self._summed.items()}, records


@cache
def _compiled(packing: Packing) -> Callable[..., Any]:
    def advance_few(tables: list[Real], table: Real, logs: list[Real]) -> list[Any]:
        return as_one_task(partial(_advance, packing.unpack))(tables, table, logs)

    return fast_jit(kept(advance_few, packing.outline), donate_argnums=2)


def _advance(unpack: Callable[[Any], Transport], tables: list[Real], table: Real, logs: list[Real]) -> list[Any]:
    """Each part unpacks the tables for itself, so that this merges with its own work."""
    task, state = as_one_task(lambda tables, table: _admit(unpack(tables), table))(tables, table)
    budget = len(logs[0]) if logs else _BUDGET

    def unfinished(carry: tuple[State, Any, Real]) -> Real:
        return unpack(tables).running(carry[0]).any() & (carry[2] < budget)

    def step(carry: tuple[State, Any, Real]) -> tuple[State, Any, Real]:
        state, logs, row = carry
        state, entries = unpack(tables).step(_chunk(table), Lanes(_slots(), task, state))
        written = (
            lax.dynamic_update_index_in_dim(log, jnp.stack(once(x)), row, 0)
            for log, x in zip(logs, entries, strict=True)
        )
        return state, tuple(written), row + 1

    state, written, steps = lax.while_loop(unfinished, step, (state, tuple(logs), jnp.int32(0)))
    answer = as_one_task(lambda tables, *rest: _answer(unpack(tables), *rest))(tables, table, task, state, steps)
    return [answer, list(written)]


def _slots() -> Real:
    return jnp.arange(FEW, dtype=jnp.int32)


def _chunk(table: Real) -> Chunk:
    return Chunk(lax.bitcast_convert_type(table[:_INDEX], jnp.float64), table[_INDEX], _slots(), table[_SETTINGS])


def _admit(transport: Transport, table: Real) -> tuple[Task, State]:
    """The tasks, and the first states or those in the table."""

    def begin() -> State:
        chunk = _chunk(table)
        first = transport.admit(chunk)[1]
        state = select(_slots() < chunk.settings[1].astype(jnp.int32), first, transport.halt(first))
        return jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, FEW), state)

    def resume() -> State:
        leaves, structure = jax.tree.flatten(jax.eval_shape(begin))
        rows = lax.bitcast_convert_type(table[_STATES:], jnp.float64)
        return jax.tree.unflatten(structure, [rows[i].astype(leaf.dtype) for i, leaf in enumerate(leaves)])

    return transport.admit(_chunk(table))[0], lax.cond(table[_SETTINGS, _RESUMES] > 0, resume, begin)


def _answer(transport: Transport, table: Real, task: Task, state: State, steps: Real) -> Real:
    final = transport.finish(_chunk(table), task, jnp.stack(transport.result(state), axis=-1))
    rows = [*(final[name].T for name in _FINAL), jnp.where(_slots() == 0, steps, transport.running(state).sum())]
    return jnp.vstack([*rows, *jax.tree.leaves(state)], dtype=jnp.float64)
