"""The files beside a map that say what its numbers mean: a .prj, and GDAL's .aux.xml."""

import importlib.util
import tempfile
import warnings
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from proposal_jax.config.text import read_text
from proposal_jax.errors import InputError, import_extra, warn_caller
from proposal_jax.files.map_grid import Declared

_MAX_BYTES = 10**7
_SMALLEST_GRID = "ncols 1\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\n0\n"


class _MissingLibraryError(Exception):
    """Its arguments are the library and the extra that has it."""


def declared_beside(name: str, own: Declared) -> Declared:
    """`own`, which the map itself declares, with what the files beside it add."""
    stem = Path(name).with_suffix("")
    readers = {f"{base}.{end}": _from_prj for base in (stem, name) for end in ("prj", "PRJ", "Prj")}
    for path, read in ({f"{name}.aux.xml": _from_auxiliary} | readers).items():
        if own.crs is not None or not Path(path).is_file():
            continue
        try:
            own = read(text, own) if (text := read_text(path, _MAX_BYTES).strip()) else own
        except _MissingLibraryError as error:
            library, extra = error.args
            message = f'{path} is not read without {library}, so check the units; or run: pip install ".[{extra}]"'
            warn_caller(message)
            break
        except (ValueError, RuntimeError, ElementTree.ParseError):  # pyproj raises the second
            return own._replace(unread=f"{path} does not describe a coordinate system in a known way")
    return own


def with_system(name: str, own: Declared, crs: Any) -> Declared:
    """`own` with the caller's coordinate system, which overrules that of the files."""
    pyproj = import_extra("pyproj", "maps")
    try:
        system = _system(crs) if isinstance(crs, str) else pyproj.CRS(crs)
    except (ValueError, RuntimeError):
        raise InputError(f"crs is {str(crs)[:100]!r}; give a coordinate system, such as 'EPSG:32632'.") from None
    if own.crs is not None and not own.crs.equals(system, ignore_axis_order=True):
        warn_caller(f"{name} is in the system {own.crs.name!r}, but the crs {system.name!r} is used.")
    return own._replace(crs=system, unread=None)


def _library(module: str, extra: str) -> Any:
    if importlib.util.find_spec(module) is None:
        raise _MissingLibraryError(module, extra)
    return importlib.import_module(module)


def _system(text: str) -> Any:
    """From well-known text, JSON, a PROJ string or a code such as EPSG:32632."""
    if not set(text) & set("[:="):
        raise InputError("a bare name")  # PROJ would take any system whose name is similar.
    return _library("pyproj", "maps").CRS(text)


def _from_prj(text: str, own: Declared) -> Declared:
    """What PROJ reads, or ArcInfo's lines of keys and values."""
    if text.split()[0].lower() != "projection":
        return own._replace(crs=_system(text))
    fields = {words[0].lower(): words[1].lower() for line in text.split("\n") if len(words := line.split()) > 1}
    unit: str | float = fields.get("zunits", "no")  # GDAL leaves this out. A number is that of the units in a metre.
    if unit != "no":
        unit = 1 / max(float(unit), 1e-300) if str(unit)[0].isdigit() else unit
        own = own._replace(height_units=(*own.height_units, unit))
    return own._replace(crs=_from_arcinfo(text, fields))


def _from_arcinfo(text: str, fields: dict[str, str]) -> Any:
    """GDAL knows this form, but only as the companion of a grid."""
    rasterio, pyproj = _library("rasterio", "geotiff"), _library("pyproj", "geotiff")
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        Path(folder, "map.prj").write_text(text + "\n", "utf-8")
        Path(folder, "map.asc").write_text(_SMALLEST_GRID)
        with rasterio.open(Path(folder, "map.asc"), driver="AAIGrid") as data:
            crs, cell = pyproj.CRS(data.crs.to_wkt(version="WKT2_2019") if data.crs else ""), data.transform.a
    # GDAL takes an unknown projection for none and an unknown unit for metres, and scales seconds of arc itself.
    units = fields.get("units", "meters")
    is_known = units in ("meters", "feet", "dd") or units[0].isdigit()
    if not is_known or cell != 1 or (crs.is_engineering and fields.get("projection") != "unknown"):
        raise InputError("ArcInfo's form")
    return crs


def _from_auxiliary(text: str, own: Declared) -> Declared:
    root = ElementTree.fromstring(text)
    system, unit, scale, offset = (
        (root.findtext(path) or "").strip()
        for path in ("SRS", "PAMRasterBand/UnitType", "PAMRasterBand/Scale", "PAMRasterBand/Offset")
    )
    return own._replace(
        crs=_system(system) if system else None,
        height_units=(*own.height_units, unit) if unit else own.height_units,
        scale=float(scale or own.scale),
        offset=float(offset or own.offset),
    )
