"""What every reader of maps gives."""

from collections.abc import Callable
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
    #: That of the coordinates, if the titles of a list give it.
    unit: str | None = None


class Grid(NamedTuple):
    """A map in its own coordinates. Its nodes are the centres of the cells, and its heights are read on demand."""

    name: str
    shape: tuple[int, int]  # columns and rows
    first: np.ndarray  # the coordinates of the node (0, 0)
    steps: np.ndarray  # (2, 2): the node (i, j) lies at first + steps @ (i, j)
    read: Callable[[slice, slice], np.ndarray]  # the heights in these columns and rows, with NaN in declared holes
    declared: Declared

    def coordinates(self, indices: Any) -> np.ndarray:
        return self.first + np.asarray(indices) @ self.steps.T

    def indices(self, points: Any) -> np.ndarray:
        """The inverse of `coordinates`, with fractions."""
        return (np.asarray(points) - self.first) @ np.linalg.inv(self.steps).T

    def probes(self, count: int) -> np.ndarray:
        """The coordinates of `count` × `count` points from edge to edge, of shape (count², 2)."""
        return self.coordinates(lattice(*(np.linspace(0, size - 1, count) for size in self.shape))).reshape(-1, 2)

    @property
    def spans(self) -> np.ndarray:
        """The least and the greatest of each coordinate, of shape (2, 2)."""
        corners = self.probes(2)
        return np.stack([corners.min(0), corners.max(0)], 1)

    def around(self, points: np.ndarray) -> "Grid":
        """The smallest part of at least 2 × 2 nodes that holds those of the (n, 2) `points` that are on the map."""
        indices, shape = self.indices(points[np.isfinite(points).all(1)]), np.array(self.shape)
        i, j = low = np.clip(np.floor(indices.min(0)), 0, shape - 2).astype(int)
        columns, rows = (np.clip(np.ceil(indices.max(0)) + 1, low + 2, shape).astype(int) - low).tolist()

        def read(x: slice, y: slice) -> np.ndarray:
            return self.read(slice(x.start + i, x.stop + i), slice(y.start + j, y.stop + j))

        return self._replace(shape=(columns, rows), first=self.coordinates(low), read=read)

    def heights(self) -> np.ndarray:
        """All of them, of the grid's shape."""
        check_cells(self.name, *self.shape, "give an origin and a smaller radius, or thin it")
        return self.read(slice(0, self.shape[0]), slice(0, self.shape[1]))

    def first_place(self, cells: np.ndarray, start: tuple[int, int] = (0, 0)) -> str:
        """For a message: the coordinates of the first true one of the `cells`, which begin at the node `start`."""
        x, y = self.coordinates(np.add(np.unravel_index(cells.argmax(), cells.shape), start))
        return f"({x:.8g}, {y:.8g})"


def lattice(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """All pairs, of shape (len(x), len(y), 2)."""
    return np.stack(np.meshgrid(x, y, indexing="ij"), -1)


def check_cells(name: str, columns: int, rows: int, remedy: str = "crop or thin it") -> None:
    """To be called before the heights are read."""
    if columns * rows > MAX_NODES:
        raise InputError(f"{name} has {columns:,} × {rows:,} cells; {remedy} to {MAX_NODES:,}.")
