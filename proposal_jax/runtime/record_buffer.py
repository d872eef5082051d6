"""The rows that a recorder keeps, on their way from the lanes to the order of the tracks.

The loop appends the kept rows to a log on the device, and pauses when that is full. The host takes them as a page. So
no record is cut off, and only what is kept leaves the device. A row knows its particle and its rank in that particle's
track, so nothing is sorted.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from proposal_jax.numerics.arrays import Index
from proposal_jax.numerics.fast import once, running_count
from proposal_jax.runtime.recorder import SECTOR_BITS, Columns

_TURNED, _BLOCK = 2**11, 2**16  # rows that are transposed and spread at a time, while they are in the cache


class Log(NamedTuple):
    rows: Index  # int64 (capacity, fields); see `RowRecorder.row`
    filled: Index

    def appended(self, fields: Sequence[Index]) -> "Log":
        """With the kept rows of one pass. The others get places of their own beyond the end, and are dropped."""
        kept = once(fields[0] >= 0)
        count, beyond = running_count(kept), len(self.rows) + jnp.arange(len(kept), dtype=jnp.int32)
        places = self.rows.at[once(jnp.where(kept, self.filled + count - 1, beyond))]
        rows = jnp.stack(once(fields), axis=-1)
        return Log(
            places.set(rows, mode="drop", unique_indices=True, wrap_negative_indices=False), self.filled + count[-1]
        )


class Spares:
    """Logs that are not in use. The kernel writes them in place, and they serve one chunk after the other."""

    def __init__(self, shapes: Sequence[tuple[int, ...]]) -> None:
        self._shapes = shapes
        self._sets: list[list[Index]] = []

    def take(self, make: Callable[[list[np.ndarray]], list[Index]]) -> list[Index]:
        """A log for each recorder. If none is spare, `make` puts new ones like those given on the device."""
        try:
            return self._sets.pop()
        except IndexError:
            return make([np.empty(shape, np.int64) for shape in self._shapes])

    def give_back(self, logs: list[Index]) -> None:
        self._sets.append(logs)


class Pages:
    """All that one recorder has kept of `particles` tracks."""

    def __init__(self, columns: Columns, particles: int) -> None:
        self.columns, self.counts, self.rows = columns, np.zeros(particles, np.int64), 0
        self._pages: list[np.ndarray] = []

    def add(self, rows: np.ndarray) -> None:
        """Keeps a copy with contiguous fields, which NumPy scatters faster."""
        page = np.empty(rows.shape[::-1], np.int64)
        for start in range(0, len(rows), _TURNED):
            page[:, start : start + _TURNED] = rows[start : start + _TURNED].T
        self._pages.append(page)
        self.counts += np.bincount(page[0] >> 32, minlength=len(self.counts))
        self.rows += len(rows)

    @cached_property
    def offsets(self) -> np.ndarray:
        offsets = np.zeros(len(self.counts) + 1, np.int64)
        self.counts.cumsum(out=offsets[1:])
        return offsets

    def unordered(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's particle, and the bits of its columns, in the order in which they were logged."""
        page = np.concatenate(self._pages, axis=1)
        return page[0] >> 32, page[1:].T

    def spread(self, **targets: np.ndarray) -> dict[str, np.ndarray]:
        """The columns in the order of the tracks, in the `targets` or in new arrays. The pages are used up."""
        for name, axis in self.columns:
            if name not in targets:
                shape = self.rows if axis is None else (self.rows, 3)
                targets[name] = np.empty(shape, np.int64 if name == "tag" else float, order="F")
        outputs = [
            (targets[name] if axis is None else targets[name][:, axis]).view(np.int64) for name, axis in self.columns
        ]
        while self._pages:
            page = self._pages.pop()
            for start in range(0, page.shape[1], _BLOCK):
                key, *fields = page[:, start : start + _BLOCK]
                places = self.offsets.take(key >> 32) + (key & 0xFFFFFFFF)
                for output, field in zip(outputs, fields, strict=True):
                    output[places] = field
        return targets


def untagged(tag: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The step, the channel and the sector in a `StepView.tag`."""
    low = tag.astype(np.int32)
    return (tag >> 32).astype(np.int32), low >> SECTOR_BITS, low & (2**SECTOR_BITS - 1)
