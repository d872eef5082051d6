"""The recorder of stochastic losses. Each column of its table is written once, in its final place."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from proposal_jax.errors import InputError, check_number
from proposal_jax.matter.constants import SPEED_OF_LIGHT
from proposal_jax.numerics.arrays import Mask, Real
from proposal_jax.numerics.packing import Packing
from proposal_jax.particles import Particles, distinct
from proposal_jax.records.losses import Losses
from proposal_jax.records.rows import Logged, StepRecorder, Table
from proposal_jax.runtime.job import Job
from proposal_jax.runtime.record_buffer import Pages
from proposal_jax.runtime.recorder import Row
from proposal_jax.runtime.step_view import StepView
from proposal_jax.space.shapes import Shape
from proposal_jax.transport.environment import Environment

_BLOCK = 2**14  # rows whose temporaries stay in the cache
#: A step's number, channel and sector share one word, which the host moves at once.
_TAG = Packing.of((np.int32(0), np.uint16(0), np.int16(0)))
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


def check_inside(inside: Any) -> Shape | None:
    if not isinstance(inside, Shape | None):
        raise InputError(f"inside is {inside!r}; give one shape, such as a Box.")
    return inside


class RecordLosses(StepRecorder):
    """Keeps stochastic losses. The record is a table of `Losses`, by default `result.losses`.

    Args:
        min_energy: The least loss to keep, in MeV.
        inside: A shape outside of which none is kept.
    """

    field = "losses"

    min_energy: Real
    inside: Shape | None

    def __init__(self, min_energy: float = 0.0, inside: Shape | None = None) -> None:
        self.min_energy = check_number("min_energy of RecordLosses", min_energy, at_least=0)
        self.inside = check_inside(inside)

    def columns(self, env: Environment) -> tuple[str, ...]:
        """On a straight track, the place and the time follow from the distance and the delay."""
        return "loss", "energy", "distance", *(("position", "direction", "time") if env.turns else ["delay"])

    def rows(self, state: Any, step: StepView) -> Sequence[Row]:
        ((kept, columns),), tag = super().rows(state, step), (step.number, step.channel, step.sector)
        return [Row(kept, columns | {"tag": _TAG.blocks(tag, len(step.number))[0]})]

    def wants(self, step: StepView) -> Mask:
        wanted = (step.channel > 0) & (step.loss >= self.min_energy)
        return wanted if self.inside is None else wanted & self.inside.contains(step.position.to_array())

    def table(self, logged: Logged) -> Losses:
        count = logged.rows_in_all
        columns: Table = {name: np.empty((count, *shape), dtype, "F") for name, (shape, dtype) in _COLUMNS.items()}
        return Losses(logged.offsets, **logged.filled(columns, partial(_fill, logged.env)))


def _fill(env: Environment, columns: Table, job: Job, pages: Pages) -> None:
    # Until they are worked out, the tag waits in the place of z on a straight track, and the delay in that of the time.
    tag = np.empty(pages.rows) if env.turns else columns["position"][:, 2]
    renamed = {"loss": columns["energy"], "energy": columns["parent_energy"], "delay": columns["time"], "tag": tag}
    pages.spread(columns | renamed)
    offsets, first = pages.offsets, 0
    while first < len(job):
        stop = max(int(offsets.searchsorted(offsets[first] + _BLOCK, "right")) - 1, first + 1)
        block = {name: column[offsets[first] : offsets[stop]] for name, column in columns.items()}
        block["step"][:], channel, block["sector"][:] = _TAG.unpack(tag[None, offsets[first] : offsets[stop]])
        channel = channel.astype(np.intp)
        block["kind"][:], block["component"][:] = env.losses.kinds.take(channel), env.losses.components.take(channel)
        if not env.turns:
            _place(block, job.particles, slice(first, stop), pages.counts[first:stop])
        first = stop


def _place(block: Table, initial: Particles, tracks: slice, counts: np.ndarray) -> None:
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
