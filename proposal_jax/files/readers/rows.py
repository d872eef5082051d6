"""What a reader hands on."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from proposal_jax.lists.layout import Layout

BATCH, BATCH_BYTES = 2**16, 2**24  # the most rows, and bytes, of a binary file that are read at a time
MAX_ROW = 10**6  # characters in a line, or bytes in one row of an array


class Rows(NamedTuple):
    layout: Layout
    cells: dict[int, np.ndarray]  # by the column's place
    place: str  # such as "muons.csv, line"
    numbers: Sequence[int] | np.ndarray  # of each row, to follow the place
