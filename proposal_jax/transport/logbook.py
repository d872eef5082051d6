"""The logs of the recorders: arrays (steps, fields, lanes) whose first field marks an entry with its slot, or is −1."""

from collections.abc import Callable, Sequence

import numpy as np
from jax import lax

from proposal_jax.numerics.arrays import Real
from proposal_jax.transport.recorders import Recorder


class Spares:
    """Logs that are not in use. The kernel writes them in place, and they serve one chunk after the other."""

    def __init__(self, recorders: Sequence[Recorder], rows: int, lanes: int) -> None:
        self._shapes = [(rows, 1 + len(recorder.columns), lanes) for recorder in recorders]
        self._sets: list[list[Real]] = []

    def take(self, place: Callable[[list[np.ndarray]], list[Real]]) -> list[Real]:
        """A log for each recorder. If none is spare, `place` puts new ones on the device."""
        try:
            return self._sets.pop()
        except IndexError:
            return place([np.empty(shape) for shape in self._shapes])

    def give_back(self, logs: list[Real]) -> None:
        self._sets.append(logs)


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
