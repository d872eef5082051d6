"""The rows that a recorder keeps, on their way from the lanes to the order of the tracks.

The loop appends the kept rows to a log on the device, and pauses when that is full. The host takes them as a page. So
no record is cut off, and only what is kept leaves the device. A row knows its particle and its rank in that particle's
track, so nothing is sorted.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from proposal_jax.numerics.arrays import Index, Mask
from proposal_jax.numerics.fast import once, running_count
from proposal_jax.numerics.packing import WORD, Packing, as_rows

_TURNED, _BLOCK = 2**11, 2**16  # rows that are transposed and spread at a time, while they are in the cache


class _Key(NamedTuple):
    rank: Index
    slot: Index


_KEY = Packing.of(_Key(np.int32(0), np.int32(0)))  # It comes before the columns of a row.


class Entry(NamedTuple):
    """What each lane offers to a log in one pass."""

    kept: Mask
    rank: Index  # the rows that its track has kept before
    columns: Any  # a pytree; for `Pages.spread` a dict of arrays, with a list of three for a vector

    @classmethod
    def of(cls, kept: Mask, rank: Index, columns: dict[str, Any]) -> "Entry":
        def full(leaf: Any) -> Any:
            return jnp.broadcast_to(jnp.asarray(leaf, jnp.result_type(leaf)), (*np.shape(leaf)[:-1], len(kept)))

        plain = {name: list(x) if isinstance(x, tuple) else x for name, x in columns.items()}
        return cls(once(kept), rank, jax.tree.map(full, plain))


def words_in_a_row(columns: Packing) -> int:
    return _KEY.words + columns.words


class Log(NamedTuple):
    rows: Index  # (capacity, words)
    filled: Index

    def appended(self, slot: Index, entries: Sequence[Entry]) -> "Log":
        """With the rows that are kept in one pass. The caller has made sure of room for all."""
        rows, filled = self
        for kept, rank, columns in entries:
            blocks = _KEY.blocks(_Key(rank, slot), len(slot)) + Packing.of(columns).blocks(columns, len(slot))
            if len(slot) == 1:  # A row that is not kept is written too, and the next one takes its place.
                rows = lax.dynamic_update_index_in_dim(
                    rows, jnp.concatenate([x.ravel() for x in blocks]), filled, 0, allow_negative_indices=False
                )
                filled = filled + kept[0]
                continue
            # The rows that are not kept get places of their own beyond the end, and are dropped.
            count, beyond = running_count(kept), len(rows) + jnp.arange(len(kept), dtype=jnp.int32)
            places = rows.at[once(jnp.where(kept, filled + count - 1, beyond))]
            rows = places.set(as_rows(once(blocks)), mode="drop", unique_indices=True, wrap_negative_indices=False)
            filled = filled + count[-1]
        return Log(rows, filled)


def columns_in(rows: np.ndarray) -> np.ndarray:
    """The words of the columns in the rows of a log."""
    return rows[:, _KEY.words :]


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
            return make([np.empty(shape, WORD) for shape in self._shapes])

    def give_back(self, logs: list[Index]) -> None:
        self._sets.append(logs)


class Pages:
    """All that one recorder has kept of `particles` tracks."""

    def __init__(self, packing: Packing, particles: int) -> None:
        self._packing, self.counts, self.rows = packing, np.zeros(particles, np.int64), 0
        self._pages: list[np.ndarray] = []

    def add(self, rows: np.ndarray) -> None:
        """Keeps a copy with contiguous words, which NumPy scatters faster."""
        page = np.empty(rows.shape[::-1], WORD)
        for start in range(0, len(rows), _TURNED):
            page[:, start : start + _TURNED] = rows[start : start + _TURNED].T
        self._pages.append(page)
        self.counts += np.bincount(_KEY.unpack(page).slot, minlength=len(self.counts))
        self.rows += len(rows)

    @cached_property
    def offsets(self) -> np.ndarray:
        offsets = np.zeros(len(self.counts) + 1, np.int64)
        self.counts.cumsum(out=offsets[1:])
        return offsets

    def unordered(self) -> tuple[np.ndarray, Any]:
        """Each row's particle, and the columns, in the order in which they were logged."""
        page = np.concatenate([np.empty((words_in_a_row(self._packing), 0), WORD), *self._pages], axis=1)
        return _KEY.unpack(page).slot, self._packing.unpack(page[_KEY.words :])

    def allocate(self, rows: int) -> dict[str, np.ndarray]:
        """Room for so many rows of each column. Each part of a vector is contiguous."""
        columns = {}
        for name, example in self._packing.unpack(np.empty((self._packing.words, 0), WORD)).items():
            example = np.asarray(example)
            columns[name] = np.moveaxis(np.empty((*example.shape[:-1], rows), example.dtype), -1, 0)
        return columns

    def spread(self, targets: dict[str, np.ndarray] | None = None) -> dict[str, np.ndarray]:
        """The columns in the order of the tracks, in the `targets` or in new arrays. The pages are used up."""
        targets = self.allocate(self.rows) if targets is None else targets
        while self._pages:
            page = self._pages.pop()
            for start in range(0, page.shape[1], _BLOCK):
                block = page[:, start : start + _BLOCK]
                rank, slot = _KEY.unpack(block)
                places = self.offsets.take(slot.astype(np.intp)) + rank.astype(np.intp)
                for name, values in self._packing.unpack(block[_KEY.words :]).items():
                    if isinstance(values, list):
                        for output, part in zip(targets[name].T, values, strict=True):
                            output[places] = part
                    else:
                        targets[name][places] = (
                            np.moveaxis(values, -1, 0) if values.ndim > 1 else np.ascontiguousarray(values)
                        )
        return targets
