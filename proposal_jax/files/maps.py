"""A `Terrain` from a file of heights."""

import os
import warnings
from typing import Any

import numpy as np

from proposal_jax.errors import InputError, PhysicsWarning, check_number
from proposal_jax.files.ascii_grid import read_ascii_grid
from proposal_jax.files.map_grid import Grid
from proposal_jax.files.map_projection import east_and_north, ground_scales
from proposal_jax.files.map_units import height_factor, horizontal_unit
from proposal_jax.files.paths import PathLike, first_bytes
from proposal_jax.files.rasters import raster_driver, read_raster
from proposal_jax.files.sidecars import declared_beside
from proposal_jax.space.checks import check_numbers
from proposal_jax.space.terrain import Terrain

_UNDECLARED = (-9999, -32767, -32768, -99999)  # what maps have in their holes, also without saying so
_TOPS = (32767, 65535)  # The greatest numbers of 16 bits mark holes too, but may be heights in a small unit.
_HIGHEST = 1e5  # m
_ON_EARTH = (-11_100, 9000)  # m, from below the deepest trench to above the highest peak
_NEARBY = 1000  # m, by which an origin may lie beside a small map
_SNIFFED_BYTES = 1024
_CONTROLS = set(range(1, 32)) - set(b"\t\n\v\f\r\x1a")  # No text has these bytes.


def read_terrain(
    path: PathLike,
    *,
    origin: Any = None,
    unit: str | None = None,
    height_unit: str | None = None,
    fill: float | None = None,
    hierarchy: int = 1,
) -> Terrain:
    """Read a map of heights.

    Args:
        path: An ESRI ASCII grid, a GeoTIFF, an SRTM tile (.hgt, also zipped) or a USGS DEM (.dem).
        origin: The place on the map, in its own two coordinates, that becomes x = y = 0. A map in degrees needs one, as
            (longitude, latitude), and so does one whose projection stretches lengths. Both are made true there.
        unit: Of the map's coordinates: "m", "km", "cm", "ft" or "deg". By default what its files say, or else "m".
        height_unit: Of its heights, likewise. A map whose coordinates are in feet has no default.
        fill: The height to put into the holes, in the unit of the heights. Without it, a map with holes is refused.
        hierarchy: That of the terrain.

    Returns:
        A `Terrain` in cm, with x to the east and y to the north. Its nodes are the centres of the cells.
    """
    name = os.fspath(path)
    origin = None if origin is None else check_numbers("origin", origin, 2, 2)
    grid = _read_grid(name)
    is_angular, size, crs = horizontal_unit(name, grid, unit)
    metres = height_factor(name, grid.declared, height_unit, is_angular or size == 1)
    if origin is not None and not is_angular:
        _check_nearby(name, grid, size, origin)
    scales = ground_scales(name, grid, is_angular, size, crs, origin)
    x, y = (100 * scale * (nodes - at) for scale, nodes, at in zip(scales, grid[:2], origin or (0, 0), strict=True))
    x, y, heights = east_and_north(crs, x, y, 100 * metres * _filled(name, grid, metres, fill))
    return Terrain(x, y, heights, hierarchy)


def _read_grid(name: str) -> Grid:
    start = first_bytes(name, _SNIFFED_BYTES)
    has_header = b"ncols" in start.replace(b"\0", b"").lower()  # in any encoding, and whatever the file's ending
    if (driver := raster_driver(name, start)) and not (has_header and driver != "GTiff"):
        grid = read_raster(name, driver)
    elif not has_header and (_CONTROLS & set(start) or b"\0" * 4 in start):
        raise InputError(
            f"{name} is a binary file, but no GeoTIFF and no SRTM tile (.hgt); unpack it if it is an archive, or "
            "convert it to a GeoTIFF, as with gdal_translate."
        )
    else:
        grid = read_ascii_grid(name)
    if not (abs(np.concatenate(grid[:2])) < 1e15).all():
        raise InputError(f"{name} has coordinates beyond 1e15; save it again with those of its place.")
    return grid._replace(declared=declared_beside(name, grid.declared))


def _check_nearby(name: str, grid: Grid, size: float, origin: Any) -> None:
    """An origin of (0, 0) keeps the map's coordinates, wherever the map lies."""
    spans = np.array([(nodes.min(), nodes.max()) for nodes in grid[:2]])
    metres = size * np.linalg.norm(origin - np.clip(origin, *spans.T))
    if any(origin) and metres > max(size * np.ptp(spans, axis=1).max(), _NEARBY):
        ranges = " and ".join(f"{low:.8g} to {high:.8g}" for low, high in spans)
        degrees = ", and not in degrees" * bool(abs(origin[0]) <= 360 and abs(origin[1]) <= 90)
        message = (
            f"origin is ({origin[0]:.8g}, {origin[1]:.8g}), which lies {metres / 1000:,.0f} km off {name}; give it in "
            f"the map's own coordinates{degrees}, within {ranges}."
        )
        warnings.warn(message, PhysicsWarning, stacklevel=3)


def _filled(name: str, grid: Grid, metres: float, fill: float | None) -> np.ndarray:
    heights = grid.heights * grid.declared.scale + grid.declared.offset
    holes = ~(abs(heights * metres) <= _HIGHEST) | np.isin(grid.heights, _UNDECLARED) | np.isin(heights, _UNDECLARED)
    unearthly = (heights * metres < _ON_EARTH[0]) | (heights * metres > _ON_EARTH[1])
    for top in _TOPS:
        if (marked := grid.heights == top).any():
            stands_alone = 0 < grid.heights.max(where=~(marked | holes), initial=0) < 0.9 * top
            holes |= marked & (unearthly | stands_alone)
    if (unearthly := unearthly & ~holes).any():
        message = (
            f"{name} has heights that no place on Earth has in {unearthly.sum():,} of {holes.size:,} cells, such as "
            f"{heights[unearthly][0] * metres:,.0f} m at {_first_place(grid, unearthly)}; check height_unit, or "
            "declare the value of its holes, as with gdal_edit -a_nodata."
        )
        warnings.warn(message, PhysicsWarning, stacklevel=3)
    if not holes.any():
        return heights
    if fill is None or holes.all():
        raise InputError(
            f"{name} has no height in {holes.sum():,} of {holes.size:,} cells, as at {_first_place(grid, holes)}; "
            "give one for them as fill, in the unit of its heights, or interpolate them, as with gdal_fillnodata."
        )
    return np.where(holes, check_number("fill", fill) * np.sign(metres), heights)


def _first_place(grid: Grid, cells: np.ndarray) -> str:
    i, j = np.unravel_index(cells.argmax(), cells.shape)
    return f"({grid.x[i]:.8g}, {grid.y[j]:.8g})"
