"""Recorders whose record is a table, with any number of rows for each particle."""

import itertools
import reprlib
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from proposal_jax.errors import InputError
from proposal_jax.numerics.threads import Workers
from proposal_jax.particles import Particles
from proposal_jax.records.ragged import Ragged
from proposal_jax.runtime.job import Job
from proposal_jax.runtime.record_buffer import Pages
from proposal_jax.runtime.recorder import Recorder, Row
from proposal_jax.runtime.step_view import StepView
from proposal_jax.transport.environment import Environment

Table = dict[str, np.ndarray]


class Logged(NamedTuple):
    """The rows that one recorder has kept in consecutive chunks, and the run that they come from."""

    chunks: Sequence[tuple[Job, Pages]]
    initial: Particles
    final: Particles
    env: Environment
    threads: int = 1

    @property
    def offsets(self) -> np.ndarray:
        if len(self.chunks) == 1:
            return self.chunks[0][1].offsets
        return np.concatenate([[0], *(pages.counts for _, pages in self.chunks)]).cumsum()

    @property
    def rows_in_all(self) -> int:
        return sum(pages.rows for _, pages in self.chunks)

    def filled(self, columns: Table, fill: Callable[[Table, Job, Pages], Any]) -> Table:
        """The `columns`, after `fill` has been called with each chunk's part of them."""
        starts = list(itertools.accumulate((pages.rows for _, pages in self.chunks), initial=0))

        def one(number: int) -> None:
            fill({name: x[starts[number] : starts[number + 1]] for name, x in columns.items()}, *self.chunks[number])

        if len(self.chunks) == 1:
            one(0)
        else:
            with Workers(self.threads) as pool:
                list(pool.map(one, range(len(self.chunks))))
        return columns

    def spread(self) -> Table:
        """The logged columns in the order of the tracks. The pages are used up."""
        return self.filled(self.chunks[0][1].allocate(self.rows_in_all), lambda part, _, pages: pages.spread(part))


class RowRecorder(Recorder):
    """A `Recorder` whose record is a table. A subclass defines `rows`, and may keep a state for each track too.

    The table is ragged, like `result.losses`, and has its columns in alphabetical order. It is never cut off, so it
    cannot be made under `jit`.
    """

    keeps_rows: ClassVar[bool] = True

    def init(self) -> Any:
        return ()

    def update(self, state: Any, step: StepView) -> Any:
        return state

    def rows(self, state: Any, step: StepView) -> Sequence[Row]:
        """One or two pairs (kept, columns): which lanes add a row in this step, and a dict of arrays or vectors.

        `state` is that before the step. Both pairs have the same columns. Idle lanes add no row.
        """
        raise NotImplementedError(f"{type(self).__name__} must define rows(state, step).")

    def finish(self, state: Any) -> Any:
        """The record, from the table in NumPy arrays. It must be such a table too; by default the same."""
        return state

    def table(self, logged: Logged) -> Any:
        """The table for `finish`. The built-in recorders log less than they give, and work the rest out here."""
        return Ragged(logged.offsets, **logged.spread())


def tabulated(recorder: Any, logged: Logged) -> Any:
    """The record of a `RowRecorder`."""
    table = recorder.table(logged)
    record = recorder.finish(table)
    if record is not table and not (isinstance(record, Ragged) and len(record.counts) == len(logged.initial)):
        raise InputError(
            f"{type(recorder).__name__}.finish returns {reprlib.repr(record)}; give a table for the same particles, "
            "such as table.where(mask)."
        )
    return record


class StepRecorder(RowRecorder):
    """Logs some attributes of the steps that it `wants`."""

    def columns(self, env: Environment) -> tuple[str, ...]:
        """The names of those attributes."""
        raise NotImplementedError

    def wants(self, step: StepView) -> Any:
        return True

    def rows(self, state: Any, step: StepView) -> Sequence[Row]:
        return [Row(self.wants(step), {name: getattr(step, name) for name in self.columns(step.env)})]
