"""A job of several species: each runs apart, and the outcomes go back into the order of the input."""

import contextlib
from collections.abc import Generator, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from proposal_jax.particles import FIELDS, Particles
from proposal_jax.records.ragged import Ragged
from proposal_jax.records.recorders import RecordTrack
from proposal_jax.records.result import Result, unfinished_in
from proposal_jax.records.track import Track
from proposal_jax.runtime import totals
from proposal_jax.runtime.job import Job
from proposal_jax.runtime.recorder import Recorders
from proposal_jax.runtime.recording import Recording
from proposal_jax.runtime.totals import Unfinished
from proposal_jax.transport.environment import Environment
from proposal_jax.transport.state import StopReason


class Share(NamedTuple):
    """The outcome for some particles of one species, and their ascending places in the job."""

    places: np.ndarray
    final: dict[str, Any]
    tables: dict[str, Ragged]
    totals: dict[str, Unfinished]

    @classmethod
    def of(cls, places: np.ndarray, result: Result) -> "Share":
        tables = {name: x.steps if isinstance(x, Track) else x for name, x in result.tables().items()}
        return cls(places, result.arrays(), tables, unfinished_in(result))

    def between(self, start: int, stop: int) -> "Share":
        """Those with a place from `start` to `stop`, which then counts from `start`. Totals cannot be divided."""
        first, last = self.places.searchsorted([start, stop]).tolist()
        final = jax.tree.map(lambda x: x[first:last], self.final)
        tables = {name: x.of_particles(first, last) for name, x in self.tables.items()}
        return Share(self.places[first:last] - start, final, tables, {})


class MixedTrack(Track):
    """Each step is retraced with the tables of its own species."""

    def __init__(self, steps: Ragged, initial: Particles, final: Particles, envs: Mapping[int, Environment]) -> None:
        super().__init__(steps, initial, final, next(iter(envs.values())))
        self._envs = envs

    @property
    def _curves(self) -> bool:
        return any(env.curves for env in self._envs.values())

    def _replay(self, function: Any, step: np.ndarray, *arguments: np.ndarray) -> Any:
        codes = self.initial.pdg[self._parent[step]]
        groups = [np.flatnonzero(codes == code) for code in self._envs]
        parts = [
            self._replay_in(env, function, step[rows], *(x[rows] for x in arguments))
            for env, rows in zip(self._envs.values(), groups, strict=True)
        ]
        order = np.argsort(np.concatenate(groups))
        return jax.tree.map(lambda *columns: np.concatenate(columns)[order], *parts)


def merged(job: Job, shares: Sequence[Share], recorders: Recorders, envs: Mapping[int, Environment]) -> Result:
    """The result of `job`. A particle that is in none of the `shares` has been set aside."""
    final = jax.tree.map(lambda x: np.zeros((len(job), *x.shape[1:]), x.dtype), shares[0].final)
    final.pop("crossed", None)
    if sum(len(share.places) for share in shares) < len(job):
        final["stop"][:] = StopReason.NOT_PROPAGATED
        for name in FIELDS[:-1]:
            final[name][:] = getattr(job.particles, name)
        untouched = Recording(recorders).untouched(1)
        for column, first in zip(*map(jax.tree.leaves, (final.get("records"), untouched)), strict=True):
            column[:] = first
    for share in shares:
        for column, found in zip(*map(jax.tree.leaves, (final, {x: share.final[x] for x in final})), strict=True):
            column[share.places] = found
    if scattered := [share for share in shares if "crossed" in share.final]:
        final["crossed"] = np.zeros((len(job), 2)) + (0 if job.particles.crossed is None else job.particles.crossed)
        for share in scattered:
            final["crossed"][share.places] = share.final["crossed"]
    others: dict[str, Any] = totals.merged(share.totals for share in shares)
    for name, first in shares[0].tables.items():
        others[name] = type(first).interleave([(share.places, share.tables[name]) for share in shares], len(job))
        if isinstance(recorders[name], RecordTrack):
            others[name] = MixedTrack(others[name], job.particles, Result.of(job.particles, 0, final).final, envs)
    return Result.of_job(job, final, recorders, others)


def in_order(
    streams: Sequence[tuple[np.ndarray, Generator[Result, None, None]]], count: int
) -> Iterator[tuple[int, int, list[Share]]]:
    """Consecutive spans of a job, each with its shares, from each species' places and its stream of pieces.

    A span ends where the first of the streams' present pieces does, so one piece of each is held at a time.
    """
    shares: dict[int, Share] = {}
    taken, start = [0] * len(streams), 0
    ends = [0] * len(streams)  # the place of each stream's first particle that is still to come
    with contextlib.ExitStack() as stack:
        for _, pieces in streams:
            stack.enter_context(contextlib.closing(pieces))
        while start < count:
            for i, (places, pieces) in enumerate(streams):
                if ends[i] <= start:
                    piece = next(pieces)
                    shares[i] = Share.of(places[taken[i] : taken[i] + len(piece)], piece)
                    taken[i] += len(piece)
                    ends[i] = int(places[taken[i]]) if taken[i] < len(places) else count
            yield start, min(ends), [share.between(start, min(ends)) for share in shares.values()]
            start = min(ends)
