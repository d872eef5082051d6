"""What every reader of maps gives."""

from typing import Any, NamedTuple

import numpy as np

from proposal_jax.errors import InputError
from proposal_jax.space.terrain import MAX_NODES


class Declared(NamedTuple):
    """What a map's files say about its numbers."""

    crs: Any = None  # a pyproj.CRS
    #: The names that the files give to the unit of the heights, or its size in m.
    height_units: tuple[str | float, ...] = ()
    scale: float = 1.0  # A height is `offset` + `scale` × the stored number.
    offset: float = 0.0
    #: A declaration that is there but was not understood, as the start of a message.
    unread: str | None = None
    #: A tag that mentions a unit other than metres, without declaring it for the heights.
    mention: str | None = None


class Grid(NamedTuple):
    """A map in the file's own numbers."""

    x: np.ndarray  # of the cells' centres, like the next
    y: np.ndarray
    heights: np.ndarray  # (x, y); NaN in the declared holes
    declared: Declared


def check_cells(name: str, columns: int, rows: int) -> None:
    """For a reader to call before it reads the heights."""
    if columns * rows > MAX_NODES:
        raise InputError(f"{name} has {columns:,} × {rows:,} cells; crop or thin it to {MAX_NODES:,}.")
    if min(columns, rows) < 2:
        raise InputError(f"{name} has {columns:,} × {rows:,} cells; give a map of at least 2 × 2.")
