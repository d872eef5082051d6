"""A run of any size into a file, which resumes after a kill."""

import dataclasses
import hashlib
import os
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from typing import Any

import numpy as np

from proposal_jax.errors import InputError
from proposal_jax.files.columns import Columns, from_columns, to_columns
from proposal_jax.files.lock import locked
from proposal_jax.files.malloc_trim import release_freed_memory
from proposal_jax.files.metadata import describe_run, limit_columns
from proposal_jax.files.particle_list import ParticleList, fingerprint, named_arrays
from proposal_jax.files.parts import PartsFolder
from proposal_jax.files.paths import PathLike, check_output, writing
from proposal_jax.files.results import check_destination, check_fits, exported, write_parts
from proposal_jax.particles import Particles
from proposal_jax.propagator import Propagator
from proposal_jax.records.collect import check_recorders
from proposal_jax.records.recorders import RecordTrack
from proposal_jax.records.result import WORLDS, Result
from proposal_jax.records.runner import row_recorders
from proposal_jax.runtime.job import Job
from proposal_jax.runtime.recorder import Recorder

#: A part is stored once it has this size or has taken this long.
PART_BYTES, PART_SECONDS = 2**26, 10.0


def propagate_to_file(
    path: PathLike,
    particles: Particles | ParticleList,
    propagator: Propagator,
    *,
    record: Recorder | Sequence[Recorder] | None = None,
    overwrite: bool = False,
    each: Callable[[Result], Any] = lambda _: None,
    **limits: Any,
) -> int:
    """Propagate into a file as of `save_result`, with memory that does not grow with the particles.

    Finished parts wait in the folder `<path>.parts`. If the run is killed or the disk fills up, the same call goes
    on from there, to the same result. `each` is called with every piece of the result in order, recovered ones
    included. `record` and `limits` are those of `propagate`. Returns the number of particles that were recovered.
    While it runs, another run on the same `path` is refused.
    """
    target, container = check_destination(path, overwrite)
    jobs, recorders = _Jobs(propagator, particles, limits), check_recorders(record)
    if any(isinstance(recorder, RecordTrack) for recorder in recorders):
        raise InputError("record has RecordTrack, but files hold no tracks; give RecordLosses or RecordCheckpoints.")
    check_fits(container, [recorder.field for recorder in row_recorders(recorders)])
    metadata = describe_run(propagator, jobs.first, recorders) | {"count": jobs.count}
    with locked(target):
        check_output(target, overwrite)  # Another run may have finished in the meantime.
        with writing(target):
            folder = PartsFolder(target, metadata | {"particles": jobs.fingerprint()}, overwrite)
        for columns in folder.recover():
            piece = from_columns(columns)
            part = jobs.first.part(folder.done - len(piece), folder.done)
            piece = dataclasses.replace(piece, settings=Result.of_job(part, piece.arrays(), recorders).settings)
            WORLDS[piece] = propagator.world
            each(piece)
        recovered = folder.done

        note = f"The finished parts are kept in {folder.path}, and the same run goes on from them."
        if not folder.parts or recovered < jobs.count:
            with closing(_pieces(propagator, jobs.after(recovered), recorders, each)) as pieces:
                for group in _grouped(exported(container, piece, metadata) for piece in pieces):
                    with writing(target, note):
                        folder.add(group)
                    release_freed_memory()
        with writing(target, note):
            write_parts(folder.whole, container, folder.parts, metadata)
            check_output(target, overwrite)  # A file may have appeared in the meantime.
            os.replace(folder.whole, target)
        folder.remove()
    return recovered


class _Jobs:
    """One job for `Particles`, and one for each batch of a list."""

    def __init__(self, propagator: Propagator, particles: Any, limits: dict[str, Any]) -> None:
        self._grid, self._limits = propagator.world.grid, limits
        self._source = particles if isinstance(particles, ParticleList) else Particles.of(particles)
        self.count = len(self._source)
        if isinstance(particles, ParticleList):
            for name in (name for name, value in limits.items() if np.ndim(value)):
                raise InputError(f"{name} is an array, but the particles come in batches; give one value for all.")
            self.first = Job.checked(self._grid, next(iter(particles))[:0], **limits)
        else:
            self.first = next(self.after(0))

    def after(self, done: int) -> Iterator[Job]:
        """Without the first `done` particles."""
        for job in Job.each(self._grid, self._source, self._limits):
            if done < len(job) or not self.count:
                yield job.part(done, len(job))
            done = max(done - len(job), 0)

    def fingerprint(self) -> str:
        digest = hashlib.sha256()
        for job in self.after(0):
            arrays = named_arrays(job.particles) | limit_columns(job)
            digest.update(repr(list(arrays)).encode())
            fingerprint(digest, *arrays.values(), np.atleast_1d(job.index))
        return digest.hexdigest()


def _pieces(
    propagator: Propagator, jobs: Iterable[Job], recorders: Sequence[Recorder], each: Callable[[Result], Any]
) -> Any:
    for job in jobs:
        done, per_particle = 0, limit_columns(job)
        for result in propagator.stream(record=recorders, **vars(job)):
            each(result)
            yield to_columns(result) | {name: x[done : done + len(result)] for name, x in per_particle.items()}
            done += len(result)


def _grouped(pieces: Iterable[Columns]) -> Iterator[list[Columns]]:
    group, size, began = [], 0, time.monotonic()
    for piece in pieces:
        group.append(piece)
        size += sum(column.nbytes for column in piece.values())
        if size >= PART_BYTES or time.monotonic() - began >= PART_SECONDS:
            yield group
            group, size, began = [], 0, time.monotonic()
    if group:
        yield group
