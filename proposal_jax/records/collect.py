"""From the rows that a recorder kept to the records that users see."""

from collections.abc import Sequence

import numpy as np

from proposal_jax.errors import InputError
from proposal_jax.numerics.batching import map_in_batches
from proposal_jax.records.deposit import RecordDeposit
from proposal_jax.records.loss_rows import gather_losses
from proposal_jax.records.ragged import Ragged, States
from proposal_jax.records.recorders import RecordCheckpoints, RecordLosses, RecordTrack
from proposal_jax.records.track import BATCH
from proposal_jax.runtime.job import Job
from proposal_jax.runtime.record_buffer import Pages, untagged
from proposal_jax.runtime.recorder import Recorder
from proposal_jax.transport import replay
from proposal_jax.transport.environment import Environment
from proposal_jax.transport.scattering.multiple import Crossed

_RECORDERS = (RecordTrack, RecordLosses, RecordCheckpoints, RecordDeposit)


def check_recorders(record: Recorder | Sequence[Recorder] | None) -> tuple[Recorder, ...]:
    """The `record` argument of `propagate` as a tuple."""
    if record is None:
        return ()
    recorders = tuple(record) if isinstance(record, list | tuple) else (record,)
    kinds = [type(recorder) for recorder in recorders]
    if len(set(kinds) & set(_RECORDERS)) < len(kinds):
        raise InputError(
            f"record is {record!r}; give at most one each of {', '.join(f'{k.__name__}(...)' for k in _RECORDERS)}."
        )
    return recorders


def collect(recorder: Recorder, chunks: Sequence[tuple[Job, Pages]], env: Environment, threads: int = 1) -> Ragged:
    """The records of consecutive `chunks`, whose pages are used up."""
    if isinstance(recorder, RecordLosses):
        return gather_losses(chunks, env, threads)
    if isinstance(recorder, RecordCheckpoints):
        return States.join([_checkpoints(recorder.distances, *chunk, env) for chunk in chunks], use_up=True)
    return Ragged.join([_steps(pages, env) for _, pages in chunks], use_up=True)


def _steps(pages: Pages, env: Environment) -> Ragged:
    columns = pages.spread()
    _, channel, sector = untagged(columns.pop("tag"))
    kind, component = env.losses.kinds[channel].astype(np.int8), env.losses.components[channel]
    return Ragged(pages.offsets, **columns, sector=sector, kind=kind, component=component)


def _checkpoints(distances: np.ndarray, job: Job, pages: Pages, env: Environment) -> States:
    """Each step again for each checkpoint that it passes, cut short there."""
    steps, parent = pages.spread(), np.repeat(np.arange(len(job)), pages.counts)
    steps["step"], _, steps["sector"] = untagged(steps["tag"])
    first, stop = (np.searchsorted(distances, steps[name], side="right") for name in ("start_distance", "distance"))
    step = np.repeat(np.arange(len(parent)), stop - first)
    checkpoint = (stop - np.cumsum(stop - first))[step] + np.arange(len(step))
    parent, distance = parent[step], distances[checkpoint]
    names = ("sector", "start_energy", "start_position", "start_direction")
    arguments = (
        replay.Beginning(*(steps[name][step] for name in names)),
        Crossed(steps["start_thickness"][step], steps["start_integral"][step]),
        job.indices[parent],
        steps["step"][step],
        np.broadcast_to(job.min_energy, len(job))[parent],
        distance - steps["start_distance"][step],
    )
    energy, position, direction, duration = map_in_batches(
        lambda *rows: replay.cut_short(env, job.seed, *rows), arguments, 8 * BATCH
    )
    return States.by_parent(
        parent,
        len(job),
        energy=energy,
        position=position,
        direction=direction,
        time=steps["start_time"][step] + duration,
        distance=distance,
        checkpoint=checkpoint.astype(np.int32),
    )
