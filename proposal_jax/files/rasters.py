"""Binary maps, which GDAL reads through the rasterio package."""

import math
import os
import re
import warnings
from typing import Any

import numpy as np

from proposal_jax.errors import InputError, import_extra
from proposal_jax.files.map_grid import Declared, Grid, check_cells
from proposal_jax.files.map_units import size_of
from proposal_jax.files.paths import reading

_SIGNATURES = dict.fromkeys((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), "GTiff")
#: GDAL's drivers for formats that are known by their ending. One that follows links to other data is not among them.
_ENDINGS = {".hgt": "SRTMHGT", ".hgt.zip": "SRTMHGT", ".hgt.gz": "SRTMHGT", ".dem": "USGSDEM"}
#: By default GDAL leaves out the vertical system of an older GeoTIFF, and writes a note beside a gzipped file.
_OPTIONS = {"GTIFF_REPORT_COMPD_CS": True, "CPL_VSIL_GZIP_WRITE_PROPERTIES": False}
_TILE = re.compile(r"[NS]\d\d[EW]\d{3}", re.IGNORECASE)
_HEIGHT_UNIT = re.compile(r"(?:vert(?:ical)?|elev(?:ation)?|height|alt(?:itude)?|z)[\W_]?units?(?:_?name)?", re.I)
_NOT_METRES = re.compile(
    r"(?<![a-z])(?:feet|foot|ft(?:us)?|in (?:[cdm]m|(?:centi|deci|milli)met(?:er|re)s))(?![a-z])", re.I
)


def raster_driver(name: str, start: bytes) -> str | None:
    """GDAL's name for the format of a file that begins with `start`, or None if it is not one of these."""
    by_ending = next((driver for ending, driver in _ENDINGS.items() if name.lower().endswith(ending)), None)
    return _SIGNATURES.get(start[:4], by_ending)


def read_raster(name: str, driver: str) -> Grid:
    rasterio, pyproj = import_extra("rasterio", "geotiff"), import_extra("pyproj", "geotiff")
    if driver == "SRTMHGT" and not _TILE.match(os.path.basename(name)):
        raise InputError(f"{name} is an SRTM tile, whose place is in its name alone; give it one like N45E007.hgt.")
    path = "/vsigzip/" * (driver == "SRTMHGT" and name.lower().endswith(".gz")) + os.path.abspath(name)
    with reading(name), warnings.catch_warnings(), rasterio.Env(**_OPTIONS):
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        with rasterio.open(path, driver=driver) as data:
            _check(name, data)
            place, heights = data.transform, data.read(1, masked=True).astype(float).filled(np.nan)
            crs = pyproj.CRS(data.crs.to_wkt(version="WKT2_2019")) if data.crs else None
            declared = Declared(crs, _height_units(data), data.scales[0], data.offsets[0], mention=_mention(data))
    columns, rows = (np.arange(size) + 0.5 for size in heights.T.shape)
    return Grid(place.c + place.a * columns, place.f + place.e * rows, heights.T, declared)


def _check(name: str, data: Any) -> None:
    place = data.transform
    if data.count != 1:
        raise InputError(f"{name} has {data.count} bands, like a picture; give a map with one band of heights.")
    if "complex" in data.dtypes[0]:
        raise InputError(f"{name} holds complex numbers; give a map of heights.")
    if place.is_identity or place.b or place.d:
        raise InputError(f"{name} has no coordinates, or is rotated; save it north up, as with gdalwarp.")
    check_cells(name, data.width, data.height)


def _height_units(data: Any) -> tuple[str, ...]:
    """The band's own unit; those among its tags, where a conversion from netCDF leaves them; and VERTICAL_UNITS."""
    tags = [value for key, value in data.tags(1).items() if key.lower() in ("unit", "units")]
    tags += [value for key, value in _tags(data) if _HEIGHT_UNIT.fullmatch(key) and math.isfinite(size_of(value))]
    return tuple(unit for unit in (data.units[0], *tags) if unit)


def _mention(data: Any) -> str | None:
    return next((f"{key}={value}" for key, value in _tags(data) if _NOT_METRES.search(value)), None)


def _tags(data: Any) -> list[tuple[str, str]]:
    """Those of the file and of its band."""
    return [*data.tags().items(), *data.tags(1).items(), ("DESCRIPTION", data.descriptions[0] or "")]
