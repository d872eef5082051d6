"""From the rows of `RecordLosses` to `Losses`. Each column is written once, in its final place."""

from collections.abc import Sequence

import numpy as np

from proposal_jax.matter.constants import SPEED_OF_LIGHT
from proposal_jax.numerics.threads import Workers
from proposal_jax.particles import Particles, distinct
from proposal_jax.records.losses import Losses
from proposal_jax.runtime.job import Job
from proposal_jax.runtime.record_buffer import Pages, untagged
from proposal_jax.transport.environment import Environment

_BLOCK = 2**14  # rows whose temporaries stay in the cache
_COLUMNS: dict[str, tuple[tuple[int, ...], type]] = {
    "energy": ((), float),
    "parent_energy": ((), float),
    "position": ((3,), float),
    "direction": ((3,), float),
    "time": ((), float),
    "distance": ((), float),
    "sector": ((), np.int32),
    "step": ((), np.int32),
    "kind": ((), np.int8),
    "component": ((), np.int32),
}


def gather_losses(chunks: Sequence[tuple[Job, Pages]], env: Environment, threads: int) -> Losses:
    """The losses of consecutive `chunks`."""
    starts = [0]
    for _, pages in chunks:
        starts.append(starts[-1] + pages.rows)
    columns: dict[str, np.ndarray] = {
        name: np.empty((starts[-1], *shape), dtype, order="F") for name, (shape, dtype) in _COLUMNS.items()
    }

    def fill(number: int) -> None:
        job, pages = chunks[number]
        _fill({name: x[starts[number] : starts[number + 1]] for name, x in columns.items()}, job.particles, pages, env)

    if len(chunks) == 1:
        fill(0)
        return Losses(chunks[0][1].offsets, **columns)
    with Workers(threads) as pool:
        list(pool.map(fill, range(len(chunks))))
    return Losses(np.concatenate([[0], *(pages.counts for _, pages in chunks)]).cumsum(), **columns)


def _fill(columns: dict[str, np.ndarray], initial: Particles, pages: Pages, env: Environment) -> None:
    # Until they are worked out, the tag waits in the place of z on a straight track, and the delay in that of the time.
    targets = columns | {"loss": columns["energy"], "energy": columns["parent_energy"], "delay": columns["time"]}
    tag = pages.spread(**targets, **({} if env.turns else {"tag": columns["position"][:, 2].view(np.int64)}))["tag"]
    offsets, first = pages.offsets, 0
    while first < len(initial):
        stop = max(int(offsets.searchsorted(offsets[first] + _BLOCK, "right")) - 1, first + 1)
        block = {name: column[offsets[first] : offsets[stop]] for name, column in columns.items()}
        block["step"][:], channel, block["sector"][:] = untagged(tag[offsets[first] : offsets[stop]])
        block["kind"][:], block["component"][:] = env.losses.kinds.take(channel), env.losses.components.take(channel)
        if not env.turns:
            _place(block, initial, slice(first, stop), pages.counts[first:stop])
        first = stop


def _place(block: dict[str, np.ndarray], initial: Particles, tracks: slice, counts: np.ndarray) -> None:
    """The position, direction and time on straight tracks."""

    def per_row(values: np.ndarray) -> np.ndarray:
        values = distinct(values[tracks])
        return values if len(values) == 1 else values.repeat(counts)

    path, time = block["distance"] - per_row(initial.distance), block["time"]
    time += path
    time *= 1 / SPEED_OF_LIGHT
    time += per_row(initial.time)
    for axis in range(3):
        direction, position = block["direction"][:, axis], block["position"][:, axis]
        direction[:] = per_row(initial.direction[:, axis])
        np.multiply(path, direction, out=position)
        position += per_row(initial.position[:, axis])
