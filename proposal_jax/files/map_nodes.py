"""The nodes of a terrain: the map's own if they run east and north, and else those of a new grid."""

from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage
from scipy.interpolate import RectBivariateSpline

from proposal_jax.errors import InputError
from proposal_jax.files.map_grid import Grid, check_cells, lattice
from proposal_jax.files.map_heights import filled
from proposal_jax.files.map_projection import MOST_STRETCH, cropped
from proposal_jax.files.map_system import Placement

#: A new grid is finer than the map, which keeps its ridges: by each factor, if it then has at most so many nodes.
_REFINED = {4: 4e6, 2: 16e6}
_FEWEST = 64  # cells along the longer side of a new grid
_KNOTS, _EXACT = 33, 1e-3  # of the spline that stands for a projection, and its greatest error in cells


class Nodes(NamedTuple):
    x: np.ndarray  # cm, like the next two
    y: np.ndarray
    heights: np.ndarray
    #: Of a map that was resampled: the first node, the steps and the shape, as eight numbers.
    footprint: tuple[float, ...] | None = None


def nodes_of(grid: Grid, placement: Placement, radius: float | None, fill: Any, origin: np.ndarray | None) -> Nodes:
    """From a map with heights in cm. The `radius` is in m."""
    part = cropped(grid, placement, radius)
    if placement.matrix is not None:
        steps, first = np.reshape(placement.matrix, (2, 2)) @ part.steps, placement.to_local(part.first)
        drifts = abs(steps) * part.shape > 1e-6 * abs(steps).max(0)  # whether an index moves a coordinate
        if drifts.sum() == 2:
            heights = filled(part, fill, origin)
            heights, steps = (heights, steps) if drifts[0, 0] else (heights.T, steps[:, ::-1])
            x, y = (100 * (first[i] + steps[i, i] * np.arange(heights.shape[i])) for i in (0, 1))
            return Nodes(x, y, heights)
    x, y = _new_axes(part, placement, radius)
    indices = _indices(grid, placement, x, y)
    part = grid.around(grid.coordinates([np.nanmin(indices, (1, 2)), np.nanmax(indices, (1, 2))]))
    indices -= grid.indices(part.first).round()[:, None, None]
    heights = ndimage.map_coordinates(filled(part, fill, origin), indices, order=1, mode="nearest")
    return Nodes(100 * x, 100 * y, heights, (*grid.first.tolist(), *grid.steps.ravel().tolist(), *grid.shape))


def _new_axes(grid: Grid, placement: Placement, radius: float | None) -> tuple[np.ndarray, np.ndarray]:
    """In m. They hold the map, and have a node at the origin."""
    outline = placement.to_local(grid.probes(65))
    low, high = (np.clip(x, -(radius or np.inf), radius or np.inf) for x in (outline.min(0), outline.max(0)))
    if placement.matrix is None:
        angle = np.hypot(*np.maximum(-low, high)) / placement.system.semi_axes[0]
        if not np.sinc(min(angle / np.pi, 1)) * (1 + MOST_STRETCH) >= 1:
            raise InputError(
                f"{grid.name} reaches {np.maximum(-low, high).max() / 1000:,.0f} km from the origin, and would be "
                f"stretched by over {MOST_STRETCH:.0%} if it were laid flat; crop it with a radius, such as 50 km."
            )
    middle = grid.coordinates((np.array(grid.shape) - 1) / 2)
    sides = np.linalg.norm(placement.to_local(middle + grid.steps.T) - placement.to_local(middle[None]), axis=1)
    cell = max(sides.min(), sides.max() / 4)
    allowed = (max(cell / factor, np.sqrt((high - low).prod() / most)) for factor, most in _REFINED.items())
    cell = min(cell, *allowed, (high - low).max() / _FEWEST)
    first, last = np.floor(low / cell), np.ceil(high / cell)
    columns, rows = (int(count) for count in last - first + 1)
    check_cells(f"{grid.name}, turned to the north,", columns, rows, "give an origin and a smaller radius, or thin it")
    return cell * (first[0] + np.arange(columns)), cell * (first[1] + np.arange(rows))


def _indices(grid: Grid, placement: Placement, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Where the new nodes lie on the map, of shape (2, x, y). A spline saves most of the projection's work."""

    def exact(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.moveaxis(grid.indices(placement.to_map(lattice(x, y))), -1, 0)

    u, v = (np.linspace(each[0], each[-1], 2 * _KNOTS - 1) for each in (x, y))
    if not np.isfinite(known := exact(u, v)).all():
        raise InputError(f"{grid.name} reaches the limits of its projection; crop it with a smaller radius.")
    splines = [RectBivariateSpline(u[::2], v[::2], each[::2, ::2]) for each in known]
    if abs(np.array([spline(u, v) for spline in splines]) - known).max() > _EXACT:
        return exact(x, y)
    return np.array([spline(x, y) for spline in splines])
