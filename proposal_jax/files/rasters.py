"""The maps that GDAL reads, through the rasterio package."""

import math
import os
import re
from typing import Any

import numpy as np

from proposal_jax.errors import InputError, check_integer, import_extra, look_up
from proposal_jax.files.map_grid import Declared, Grid
from proposal_jax.files.map_units import size_of
from proposal_jax.files.raster_access import driver_of, opened

_MOST_LISTED = 20
_TILE = re.compile(r"[NS]\d\d[EW]\d{3}", re.IGNORECASE)
_HEIGHT_UNIT = re.compile(r"(?:vert(?:ical)?|elev(?:ation)?|height|alt(?:itude)?|z)[\W_]?units?(?:_?name)?", re.I)
_NOT_METRES = re.compile(
    r"(?<![a-z])(?:feet|foot|ft(?:us)?|in (?:[cdm]m|(?:centi|deci|milli)met(?:er|re)s))(?![a-z])", re.I
)


def read_raster(name: str, is_text: bool, band: int | str | None, variable: str | None) -> Grid | None:
    """None if GDAL does not know the format."""
    is_tile = name.lower().endswith((".hgt", ".hgt.zip", ".hgt.gz"))
    if is_tile and not _TILE.match(os.path.basename(name)):
        raise InputError(f"{name} is an SRTM tile, whose place is in its name alone; give it one like N45E007.hgt.")
    if (driver := "SRTMHGT" if is_tile else driver_of(name, is_text)) is None:
        return None
    pyproj = import_extra("pyproj", "geotiff")
    path = "/vsigzip/" * (is_tile and name.lower().endswith(".gz")) + os.path.abspath(name)
    with opened(name, path, driver) as data:
        path = _variable(name, data, variable) or path
    with opened(name, path, driver) as data:
        number = _band(name, data, band)
        shape, place = (data.width, data.height), data.transform
        if "complex" in data.dtypes[number - 1]:
            raise InputError(f"{name} holds complex numbers; give a map of heights.")
        if place.is_identity or place.is_degenerate:
            raise InputError(f"{name} has no coordinates for its cells; give it some, as with gdal_edit or gdalwarp.")
        crs = pyproj.CRS(data.crs.to_wkt(version="WKT2_2019")) if data.crs else None
        scaling = data.scales[number - 1], data.offsets[number - 1]
        declared = Declared(crs, _height_units(data, number), *scaling, None, _mention(data, number), _level_unit(data))

    def read(columns: slice, rows: slice) -> np.ndarray:
        with opened(name, path, driver) as data:
            window = (rows.start, rows.stop), (columns.start, columns.stop)
            return data.read(number, window=window, masked=True).astype(float).filled(np.nan).T

    steps = np.array([[place.a, place.b], [place.d, place.e]])
    return Grid(name, shape, (place.c, place.f) + steps.sum(1) / 2, steps, read, declared)


def _variable(name: str, data: Any, variable: str | None) -> str | None:
    """GDAL's path of the variable, in a file that has several."""
    paths = [path for key, path in data.tags(ns="SUBDATASETS").items() if key.endswith("_NAME")]
    known = {path.rpartition(":")[2].strip('/"'): path for path in paths}
    if variable is None:
        if data.count or len(known) == 1:
            return None if data.count else paths[0]
        if not known:
            raise InputError(f"{name} holds no grid; give a map of heights.")
        listed = ", ".join(list(known)[:_MOST_LISTED])
        raise InputError(f"{name} has the variables {listed}; name the one that holds heights as variable.")
    if not known and (own := data.count and data.tags(1).get("NETCDF_VARNAME")):
        return look_up("variable", variable, {own: None})
    if not known:
        raise InputError(f"variable is {variable!r}, but {name} has no variables; leave it out, or give a band.")
    return look_up("variable", variable, known)


def _band(name: str, data: Any, band: int | str | None) -> int:
    named = {title: number for number, title in enumerate(data.descriptions, 1) if title}
    if band is None and data.count > 1:
        titles = f" ({', '.join(list(named)[:_MOST_LISTED])})" if named else ""
        raise InputError(
            f"{name} has {data.count} bands{titles}, like a picture; if one holds heights, give its number as band."
        )
    if isinstance(band, str) and named:
        return look_up("band", band, named)
    return check_integer("band", 1 if band is None else band, at_least=1, at_most=data.count)


def _level_unit(data: Any) -> str | None:
    """A netCDF file may have no coordinate system, but units for its axes."""
    units = {key.lower()[:-6]: value.lower() for key, value in data.tags().items() if key.endswith("#units")}
    if any(re.fullmatch(r"degrees?_?e(ast)?", unit) for unit in units.values()):
        return "deg"
    size = size_of(units.get("x", units.get("easting", "")))
    return next((unit for unit in ("m", "km", "cm", "ft") if math.isclose(size, size_of(unit), rel_tol=1e-4)), None)


def _height_units(data: Any, band: int) -> tuple[str, ...]:
    """The band's own unit; those among its tags, where a conversion from netCDF leaves them; and VERTICAL_UNITS."""
    tags = [value for key, value in data.tags(band).items() if key.lower() in ("unit", "units")]
    tags += [value for key, value in _tags(data, band) if _HEIGHT_UNIT.fullmatch(key) and math.isfinite(size_of(value))]
    return tuple(unit for unit in (data.units[band - 1], *tags) if unit)


def _mention(data: Any, band: int) -> str | None:
    return next((f"{key}={value}" for key, value in _tags(data, band) if _NOT_METRES.search(value)), None)


def _tags(data: Any, band: int) -> list[tuple[str, str]]:
    """Those of the file and of its band."""
    return [*data.tags().items(), *data.tags(band).items(), ("DESCRIPTION", data.descriptions[band - 1] or "")]
