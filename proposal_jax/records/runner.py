"""Runs checked jobs in one world, and makes results of them."""

import copy
import dataclasses
from collections.abc import Callable, Iterable
from typing import Any, Self, TypeVar

import equinox as eqx
import jax
import numpy as np

from proposal_jax.numerics.compiler import check_runtime
from proposal_jax.records.collect import collect
from proposal_jax.records.reductions import Reducer, totals_of_rows
from proposal_jax.records.result import WORLDS, Result
from proposal_jax.records.track import Track
from proposal_jax.runtime.driver import Finished
from proposal_jax.runtime.engine import Engine
from proposal_jax.runtime.job import MAX_STEPS, Job
from proposal_jax.runtime.kernel import Transport
from proposal_jax.runtime.record_buffer import Pages
from proposal_jax.runtime.recorder import Recorder, RowRecorder
from proposal_jax.runtime.small_batch import FEW
from proposal_jax.runtime.transfer import DeviceTransfer
from proposal_jax.tables.compiled import keep_compiled_code
from proposal_jax.transport.world import World

T = TypeVar("T")

#: Called with the number of particles of each finished chunk.
Progress = Callable[[int], Any]


class Runner:
    """The part of a `Propagator` on which studies are built. Its underscored methods are for this package alone."""

    engine: Engine

    def _settle(self, world: World) -> None:
        self.world, self.sectors, self._revision = world, world.sectors, world.revision()
        rows = world.shared_rows()
        self.environment = world.environment(rows, world.rates(rows))
        self._drivers: dict[tuple[Any, ...], Any] = {}
        self._derived: dict[str, tuple[Any, Any]] = {}

    def _in(self, world: World) -> Self:
        """A copy for another world. It shares the compiled code."""
        changed = copy.copy(self)
        changed._settle(world)
        return changed

    def _kept(self, name: str, key: Any, make: Callable[[], T]) -> T:
        """What follows from this world and the `key`. The last thing of each name is kept."""
        known = self._derived.get(name)
        if known is None or known[0] != key:
            known = self._derived[name] = key, make()
        return known[1]

    def refresh(self) -> None:
        """Build the tables anew if a model of the user's own reads a variable that has changed. Every run does so."""
        if self.world.revision() != self._revision:
            self._settle(self.world)

    def __getstate__(self) -> dict[str, Any]:
        """The tables travel; compiled code and what lies on a device do not."""
        return self.__dict__ | {"_drivers": {}, "_derived": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        keep_compiled_code(self.world.folder)

    def _run(self, job: Job, recorders: tuple[Recorder, ...], progress: Progress | None = None) -> Result:
        self._check_ends(job)
        if (count := len(job)) <= FEW:
            final, records = self.driver(recorders, small=True).finish(job)
            if progress is not None:
                progress(count)
            return self._result(job, final, recorders, [(job, records)])
        driver = self.driver(recorders)
        final, chunks = Result.allocate(len(job), driver.transport.summed), []

        def consume(start: int, part: Job, outcome: Finished) -> tuple[Job, list[Pages]]:
            for name, array in final.items():
                array[start : start + len(part)] = DeviceTransfer.down(outcome.final[name])[: len(part)]
            return part, outcome.records

        for part, records in self.engine.run(driver, job, consume):
            chunks.append((part, records))
            if progress is not None:
                progress(len(part))
        return self._result(job, final, recorders, chunks)

    def _totals(
        self, jobs: Iterable[Job], reduction: Any, recorders: tuple[Recorder, ...], progress: Progress | None = None
    ) -> Any:
        total, reducer = None, Reducer(reduction)

        def consume(start: int, part: Job, outcome: Finished) -> tuple[int, Any]:
            if outcome.records:
                return len(part), totals_of_rows(reduction, self._piece(recorders, start, part, outcome))
            return len(part), reducer(part, outcome)

        for job in jobs:
            self._check_ends(job)
            for count, sums in self.engine.run(self.driver(recorders), job, consume, bounded=True):
                total = sums if total is None else jax.tree.map(np.add, total, sums)
                if progress is not None:
                    progress(count)
        return total

    def _check_ends(self, job: Job) -> None:
        """Refuse a run that might never end, and warn of initial energies outside a model's range."""
        for validity in self.world.validities:
            validity.warn(self.world.particle, job.particles.energy)
        if self.environment.field is not None:
            self.world.check_ends(job.max_distance, None if job.max_steps == MAX_STEPS else job.max_steps)

    def _piece(self, recorders: tuple[Recorder, ...], _: int, part: Job, outcome: Finished) -> Result:
        final = {name: np.array(DeviceTransfer.down(array)[: len(part)]) for name, array in outcome.final.items()}
        return self._result(part, final, recorders, [(part, outcome.records)])

    def _result(
        self, job: Job, final: dict[str, Any], recorders: tuple[Recorder, ...], chunks: list[tuple[Job, list[Pages]]]
    ) -> Result:
        records = {
            recorder.field: collect(
                recorder, [(part, x[i]) for part, x in chunks], self.environment, self.engine.threads
            )
            for i, recorder in enumerate(row_recorders(recorders))
        }
        result = Result.of_job(job, final, recorders, **records)
        if "track" in records:
            result = dataclasses.replace(
                result, track=Track(records["track"], job.particles, result.final, self.environment)
            )
        WORLDS[result] = self.world
        return result

    def driver(self, recorders: tuple[Recorder, ...] = (), small: bool = False) -> Any:
        """The driver with these recorders. The last one of each kind is kept, with its tables on the device."""
        check_runtime()
        key = (small, *map(type, recorders))
        known = self._drivers.get(key)
        if known is None or (recorders and not eqx.tree_equal(known.transport.recorders, recorders)):
            known = self._drivers[key] = self.engine.driver(Transport(self.environment, recorders), small)
        return known


def row_recorders(recorders: tuple[Recorder, ...]) -> list[Recorder]:
    return [recorder for recorder in recorders if isinstance(recorder, RowRecorder)]
