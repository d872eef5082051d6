"""The units of a map's coordinates and heights: the caller's, else those of its files, else metres."""

import importlib.util
import math
from typing import Any

from proposal_jax.errors import InputError, look_up, warn_caller
from proposal_jax.files.map_grid import Declared, Grid
from proposal_jax.files.map_system import System

_METRES = {"m": 1.0, "km": 1e3, "cm": 0.01, "ft": 0.3048}
_LEVEL = {key: (False, x) for key, x in _METRES.items()} | {"deg": (True, 1.0)}
_SAME = 1e-4  # The survey feet of the US and of others differ from the international one by less than this.
_NO_UNIT = ("unknown", "unspecified")
_VERTICAL = {"up": 1.0, "down": -1.0}


def horizontal_system(grid: Grid, unit: str | None) -> System:
    """The meaning of the coordinates. It has their coordinate system only if `unit` fits that."""
    name, datum = grid.name, grid.declared.crs
    crs, stated, stated_name = _level_part(name, datum), _LEVEL.get(grid.declared.unit or ""), grid.declared.unit
    datum = datum.sub_crs_list[0] if crs is not None and datum.is_compound else datum
    if crs is not None:
        size, stated_name = crs.axis_info[0].unit_conversion_factor, crs.axis_info[0].unit_name
        stated = crs.is_geographic, math.degrees(size) if crs.is_geographic else size
    if unit is None:
        if stated is None:
            _check_metres(name, grid)
        return System(*(stated or (False, 1.0)), crs, crs and datum)
    given = look_up("unit", unit, _LEVEL)
    if stated is not None and not (stated[0] == given[0] and math.isclose(stated[1], given[1], rel_tol=_SAME)):
        warn_caller(f"{name} gives its coordinates in the unit {stated_name!r}, but unit={unit!r} is used.")
        crs = None
    return System(*given, crs, crs and datum)


def height_factor(name: str, declared: Declared, unit: str | None, is_metric: bool) -> float:
    """The metres upward in one unit of the map's heights. `is_metric` is false if the coordinates are in feet or so."""
    axes = [axis for axis in (declared.crs.axis_info if declared.crs else ()) if axis.direction in _VERTICAL]
    sizes = {each: size_of(each) for each in declared.height_units if str(each).lower() not in _NO_UNIT}
    sizes |= {axis.unit_name: axis.unit_conversion_factor for axis in axes}
    sign, stated = _VERTICAL[axes[0].direction] if axes else 1.0, " and ".join(map(repr, sizes))
    if unit is not None:
        size = look_up("height_unit", unit, _METRES)
        if sizes and not any(math.isnan(x) or math.isclose(x, size, rel_tol=_SAME) for x in sizes.values()):
            warn_caller(f"{name} gives its heights in the unit {stated}, but height_unit={unit!r} is used.")
        return sign * size
    remedy = "give height_unit, such as 'm' or 'ft'"
    if sizes:
        *others, size = sizes.values()
        if not (size > 0 and all(math.isclose(x, size, rel_tol=_SAME) for x in others)):
            raise InputError(f"{name} gives its heights in the unit {stated[:200]}, which is no one length; {remedy}.")
        return sign * size
    if declared.unread:
        raise InputError(f"{declared.unread}; save it again, or give unit and height_unit.")
    if not is_metric:
        raise InputError(f"{name} is not in metres, so its heights may not be either; {remedy}.")
    if declared.mention:
        warn_caller(f"{name} has the tag {declared.mention[:200]!r}, but its heights are read in metres; {remedy}.")
    return 1.0


def _level_part(name: str, crs: Any) -> Any:
    """The system of x and y alone."""
    while crs is not None and (crs.is_compound or crs.is_bound):
        crs = crs.source_crs if crs.is_bound else crs.sub_crs_list[0]
    if crs is None or crs.is_vertical:
        return None
    if not (crs.is_geographic or crs.is_projected or crs.is_engineering) or len(crs.axis_info) < 2:
        raise InputError(f"{name} has a {crs.type_name}, which is not that of a map; warp it to UTM, as with gdalwarp.")
    return crs


def _check_metres(name: str, grid: Grid) -> None:
    if grid.declared.unread:
        raise InputError(f"{grid.declared.unread}; save it again, or give unit and height_unit.")
    cell = math.hypot(*grid.steps[:, 0])
    if cell < 0.1 and (abs(grid.spans).max(1) <= (361, 91)).all():
        raise InputError(
            f"{name} has cells of {cell:.3g} and no unit, so it may be in degrees; give unit='deg' or unit='m'."
        )


def size_of(unit: str | float) -> float:
    """In m, by the names in the EPSG's register; NaN for another."""
    if not isinstance(unit, str):
        return unit
    known = _METRES | {"dm": 0.1, "decimetre": 0.1, "metre": 1.0, "foot": _METRES["ft"]}
    if importlib.util.find_spec("pyproj") is not None:
        from pyproj.database import get_units_map

        for each in get_units_map("EPSG", "linear").values():  # PROJ's own additions have a decimetre of 0.01 m.
            known |= dict.fromkeys((each.name.lower(), each.proj_short_name or ""), each.conv_factor)
    spelled = unit.strip().lower().replace("meter", "metre").replace("feet", "foot").replace("_", " ")
    return known.get(spelled.removesuffix("s") or "?", math.nan)
