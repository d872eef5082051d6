"""A `Terrain` from a file of heights."""

import os
from typing import Any

import numpy as np

from proposal_jax.errors import InputError, check_number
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
_HIGHEST = 1e5  # m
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


def _filled(name: str, grid: Grid, metres: float, fill: float | None) -> np.ndarray:
    heights = grid.heights * grid.declared.scale + grid.declared.offset
    holes = ~(abs(heights * metres) <= _HIGHEST) | np.isin(grid.heights, _UNDECLARED) | np.isin(heights, _UNDECLARED)
    if not holes.any():
        return heights
    if fill is None or holes.all():
        x, y = (nodes[i] for nodes, i in zip(grid[:2], np.unravel_index(holes.argmax(), holes.shape), strict=True))
        raise InputError(
            f"{name} has no height in {holes.sum():,} of {holes.size:,} cells, as at ({x:.8g}, {y:.8g}); "
            "give one for them as fill, or interpolate them, as with gdal_fillnodata."
        )
    return np.where(holes, check_number("fill", fill) * np.sign(metres), heights)
