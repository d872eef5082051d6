"""The medium of each cell of a grid."""

import reprlib
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import numpy as np

from proposal_jax.errors import InputError, check_size
from proposal_jax.matter import Medium, get_medium
from proposal_jax.numerics.arrays import is_traced
from proposal_jax.space.uniform_boxes import share_of_idle_walls, uniform_boxes

MAX_MEDIA, MAX_CELLS = 256, 2**26


class CellMedia(eqx.Module):
    """`media[index[i, j, k]]` fills a cell."""

    media: tuple[Medium, ...]
    index: np.ndarray
    #: The `uniform_boxes`. Their labels count among the media that are `present`.
    boxes: np.ndarray
    #: The numbers of the media that fill any cell.
    present: tuple[int, ...] = eqx.field(static=True)
    #: Whether most walls of the boxes lie within one medium.
    is_patchy: bool = eqx.field(static=True)

    @classmethod
    def of(cls, media: tuple[Medium, ...], index: np.ndarray, cell: Sequence[float]) -> "CellMedia":
        """From checked input."""
        is_present = np.bincount(index.ravel()) > 0
        labels = (is_present.cumsum() - 1).astype(np.uint8)[index]
        boxes, present = uniform_boxes(labels, cell), tuple(np.flatnonzero(is_present).tolist())
        return cls(media, index, boxes, present, bool(share_of_idle_walls(boxes) > 0.5))

    def check_vacuum(self, field: str, densities: np.ndarray) -> None:
        """Refuse matter in a cell whose medium is a vacuum."""
        if (bad := np.array([x.is_vacuum for x in self.media])[self.index] & (densities > 0)).any():
            first = [int(i) for i in np.unravel_index(bad.argmax(), bad.shape)]
            raise InputError(
                f"{field}{first} is {densities[tuple(first)]}, but that cell's medium is a vacuum; give 0, or a medium."
            )


def check_media(media: Any) -> tuple[Medium, ...]:
    if isinstance(media, str) or not isinstance(media, Sequence | np.ndarray) or not 1 <= len(media) <= MAX_MEDIA:
        raise InputError(
            f"media is {reprlib.repr(media)}; give a list of 1 to {MAX_MEDIA} names or Medium objects. Cells of one "
            "medium may differ in their densities."
        )
    return tuple(get_medium(str(x) if isinstance(x, str) else x) for x in media)


def check_index(index: Any, count: int) -> np.ndarray:
    """`index` as an array of its own, for `count` media."""
    if is_traced(index):
        raise InputError("index is traced; make the voxels outside jit and grad.")
    check_size("index", index, MAX_CELLS, "give fewer and larger cells")
    try:
        values = np.asarray(index)
    except ValueError as error:
        raise InputError("index has rows of different lengths; give an array with three axes.") from error
    if values.ndim != 3 or not values.size or values.dtype.kind not in "biuf":
        raise InputError(
            f"index has the shape {values.shape} and the type {values.dtype}; give whole numbers along three axes, "
            f"and 1 to {MAX_CELLS:,} cells."
        )
    bad = ~((values >= 0) & (values < count))
    if (bad := bad | (values != np.floor(values)) if values.dtype.kind == "f" else bad).any():
        first = [int(i) for i in np.unravel_index(bad.argmax(), bad.shape)]
        raise InputError(
            f"index{first} is {values[tuple(first)]}; give whole numbers from 0 to {count - 1}, for the {count} media."
        )
    return np.array(values, np.uint8, order="C")
