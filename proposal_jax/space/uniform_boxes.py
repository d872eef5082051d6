"""For each cell of a grid of labels, a large box of cells around it that all have its label.

A box is one 64-bit word: the label, and for each axis the number of its cells below and above the cell itself. So one
look-up tells a step its medium and how far that reaches. The boxes of different cells may overlap.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from proposal_jax.numerics.arrays import Index

_BITS, _LABEL_BITS = 8, 16
_LONGEST = 2**_BITS - 1  # cells on either side
_SAMPLE = 4096


def label_of(words: Index) -> Index:
    return words & (2**_LABEL_BITS - 1)


def extents_of(words: Index, axis: int) -> tuple[Index, Index]:
    """The cells of each box below and above its own one."""
    return words >> _shift(axis) & _LONGEST, words >> _shift(axis) + _BITS & _LONGEST


def uniform_boxes(labels: np.ndarray, cell: Sequence[float]) -> np.ndarray:
    """Of a few candidates, each cell gets the box with the longest mean chord. `cell` has the three sizes."""
    best, least = np.zeros(labels.shape, np.uint64), np.full(labels.shape, np.inf, np.float32)
    for words in _candidates(labels):
        # The surface over the volume is the inverse of the mean chord.
        surface = sum(
            np.float32(min(cell) / size) / (1 + np.add(*extents_of(words, axis)).astype(np.float32))
            for axis, size in enumerate(cell)
        )
        np.copyto(best, words, where=surface < least)
        np.minimum(least, surface, out=least)
    return best


def share_of_idle_walls(words: np.ndarray) -> float:
    """The share of the boxes' walls within the grid that have the same label behind them, from a sample."""
    cells = np.unravel_index(np.random.default_rng(0).integers(words.size, size=_SAMPLE), words.shape)
    own, idle, inner = words[cells].astype(np.int64), 0, 0
    for axis in range(3):
        for sign, extent in zip((-1, 1), extents_of(own, axis), strict=True):
            behind = cells[axis] + sign * (extent + 1)
            exists = (behind >= 0) & (behind < words.shape[axis])
            others = words[(*cells[:axis], np.where(exists, behind, 0), *cells[axis + 1 :])].astype(np.int64)
            idle, inner = idle + (exists & (label_of(others) == label_of(own))).sum(), inner + exists.sum()
    return idle / max(inner, 1)


def _candidates(labels: np.ndarray) -> Iterator[np.ndarray]:
    """Equal cells join into rows, equal rows into sheets, and those into boxes. In round bodies, cubes are larger."""
    for order in ((2, 0, 1), (0, 1, 2), (1, 2, 0)):
        words = labels.astype(np.uint64)
        for axis in order:
            _extend(words, axis, _run_below(words, axis), np.flip(_run_below(np.flip(words, axis), axis), axis))
        yield words
    from scipy import ndimage  # SciPy takes long to import.

    is_inner = ndimage.maximum_filter(labels, 3) == ndimage.minimum_filter(labels, 3)
    if is_inner.any() and not is_inner.all():
        words, radius = labels.astype(np.uint64), ndimage.distance_transform_cdt(is_inner, "chessboard")
        for axis in range(3):
            place = _places(labels, axis)
            _extend(words, axis, np.minimum(radius, place), np.minimum(radius, np.flip(place)))
        yield words


def _run_below(words: np.ndarray, axis: int) -> np.ndarray:
    """The number of equal words just below each one."""
    place = _places(words, axis)
    return place - np.maximum.accumulate(place * (words != np.roll(words, 1, axis)), axis)


def _places(grid: np.ndarray, axis: int) -> np.ndarray:
    return np.arange(grid.shape[axis], dtype=np.int32).reshape([-1 if i == axis else 1 for i in range(3)])


def _extend(words: np.ndarray, axis: int, below: np.ndarray, above: np.ndarray) -> None:
    words |= (np.minimum(below, _LONGEST) | np.minimum(above, _LONGEST) << _BITS).astype(np.uint64) << _shift(axis)


def _shift(axis: int) -> int:
    return _LABEL_BITS + 2 * _BITS * axis
