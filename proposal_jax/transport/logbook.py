"""The logs of the recorders: arrays (steps, fields, lanes) whose first field marks an entry with its slot, or is −1."""

from collections.abc import Sequence

import numpy as np
from jax import lax

from proposal_jax.numerics.arrays import Real
from proposal_jax.transport.recorders import Recorder


def blank(recorders: Sequence[Recorder], rows: int, lanes: int) -> list[np.ndarray]:
    """A log for each recorder."""
    return [np.empty((rows, 1 + len(recorder.columns), lanes)) for recorder in recorders]


def written(logs: tuple[Real, ...], entries: tuple[Real, ...], row: Real) -> tuple[Real, ...]:
    """The logs with one step's entries in the given row."""
    return tuple(lax.dynamic_update_index_in_dim(*pair, row, 0) for pair in zip(logs, entries, strict=True))


def marked(log: np.ndarray) -> np.ndarray:
    """The marked entries of a log (steps, fields, lanes), as (fields, records)."""
    _, fields, width = log.shape
    places, flat = np.flatnonzero(log[:, 0] >= 0), log.ravel()
    places += places // width * ((fields - 1) * width)
    records = np.empty((fields, len(places)))
    for field, column in enumerate(records):
        flat[field * width :].take(places, out=column, mode="clip")
    return records


def by_slot(parts: list[np.ndarray]) -> np.ndarray:
    """Joins the parts, which are in the order of time, and groups their records by slot."""
    slots = np.concatenate([part[0] for part in parts])
    order = np.argsort(slots.astype(np.min_scalar_type(int(slots.max(initial=0)))), kind="stable")  # a radix sort
    records = np.empty((len(parts[0]), len(slots)))
    for field, column in enumerate(records):
        np.concatenate([part[field] for part in parts], out=slots).take(order, out=column, mode="clip")
    return records
