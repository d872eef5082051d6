"""A costly function of one number, replaced by polynomials where it is asked for."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

_DEGREE = 8
_NODES = -np.cos(np.pi * np.arange(2 * _DEGREE + 1) / (2 * _DEGREE))  # The even ones are fitted, the odd ones tested.
_FIT = np.linalg.inv(np.vander(_NODES[::2]))
_TEST = np.vander(_NODES[1::2], _DEGREE + 1)
_DEEPEST = 12  # halvings of a cell


class ChebyshevPieces:
    """`function`, which maps n points to an array of n rows, to a relative `tolerance` in each column.

    The axis is divided into cells of the given `width`, each of which is fitted on first use. A cell that misses the
    tolerance, as at a threshold, is halved; in the smallest, the function itself answers. So no value depends on the
    calls before it.
    """

    def __init__(self, function: Callable[[np.ndarray], np.ndarray], width: float, tolerance: float) -> None:
        self._function, self._width, self._tolerance = function, width, tolerance
        self._cells: dict[tuple[int, int], Any] = {}  # for each column the coefficients, or None

    def __call__(self, x: float, column: int) -> float:
        place = x / self._width
        for depth in range(_DEEPEST + 1):
            cell = math.floor(place)
            if (columns := self._cells.get((depth, cell))) is None:
                columns = self._cells[depth, cell] = self._fitted(depth, cell)
            if (coefficients := columns[column]) is not None:
                t, total = 2 * (place - cell) - 1, 0.0
                for coefficient in coefficients:
                    total = total * t + coefficient
                return total
            place *= 2
        return float(self._function(np.array([x]))[0, column])

    def _fitted(self, depth: int, cell: int) -> list[list[float] | None]:
        values = self._function((cell + (_NODES + 1) / 2) * (self._width / 2**depth))
        coefficients = _FIT @ values[::2]
        error = abs(_TEST @ coefficients - values[1::2]).max(0)
        fits = error <= self._tolerance * abs(values).min(0)
        return [column if good else None for column, good in zip(coefficients.T.tolist(), fits, strict=True)]
