"""Whether an origin is a longitude and a latitude, or is in the map's own coordinates."""

from typing import Any

import numpy as np

from proposal_jax.errors import InputError, warn_caller
from proposal_jax.files.map_grid import Grid
from proposal_jax.files.map_system import System

_NEARBY = 1000  # m, by which an origin may lie beside a small map
_SAME_PLACE = 5e-5  # degrees, or about 5 m


def origin_on(grid: Grid, system: System, origin: Any, geographic: bool | None) -> tuple[np.ndarray | None, bool]:
    """The origin in the map's coordinates, and whether it was given as angles."""
    if system.is_angular:
        return _on_angles(grid, system, origin, geographic), True
    if origin is None:
        return None, False
    own, shown = np.array(origin), f"origin is ({origin[0]:.8g}, {origin[1]:.8g})"
    if geographic and not system.is_located:
        raise InputError(
            f"{grid.name} does not say where on the Earth it lies, so a longitude and a latitude cannot be found on "
            "it; give its coordinate system as crs, such as 'EPSG:32632'."
        )
    if not geographic and not own.any():  # This keeps the map's coordinates, wherever the map lies.
        return own, False
    may_be_angles = geographic is not False and abs(own[0]) <= 360 and abs(own[1]) <= 90
    projected = system.from_degrees(own, own) if may_be_angles and system.is_located else np.full(2, np.nan)
    reach = max(system.size * np.ptp(grid.spans, axis=1).max(), _NEARBY)
    own_off, projected_off = (system.size * _distance(grid, point) for point in (own, projected))
    if projected_off <= reach and (geographic or own_off > reach):
        if projected_off > _NEARBY:
            warn_caller(f"{shown}, which lies {projected_off / 1000:,.0f} km off {grid.name}; {_advice(grid, system)}.")
        return projected, True
    if geographic:
        raise InputError(f"{shown}, which is not on {grid.name}; {_advice(grid, system)}.")
    if projected_off <= reach:
        warn_caller(
            f"{shown}, which fits {grid.name} both in its own coordinates and as a longitude and a latitude. The "
            "first is used; give geographic=False to confirm that, or geographic=True."
        )
    elif own_off > reach:
        advice = f"give it in the map's own coordinates, within {_ranges(grid.spans, '.8g')}"
        if system.is_located:
            advice += f", or {_advice(grid, system)}"
        elif may_be_angles:
            advice += ", and not in degrees, unless you give the map's coordinate system as crs"
        warn_caller(f"{shown}, which lies {own_off / 1000:,.0f} km off {grid.name}; {advice}.")
    return own, False


def _on_angles(grid: Grid, system: System, origin: Any, geographic: bool | None) -> np.ndarray:
    spans = grid.spans
    if abs(spans[1]).max() * system.size > 90 + 1e-6:
        raise InputError(
            f"{grid.name} is in degrees, but its y reaches {abs(spans[1]).max():g}, which is no latitude; save it with "
            "the longitude as x, or give its true unit."
        )
    point = np.full(2, np.nan)
    if origin is not None and abs(origin[0]) * system.size <= 360 and abs(origin[1]) * system.size <= 90:
        point = (system.from_degrees if geographic else system.wrapped)(origin, spans.mean(1))
    if not (abs(point - np.clip(point, *spans.T)) <= 1).all():
        raise InputError(
            f"{grid.name} is in degrees, and origin is {origin}; give a longitude and a latitude within "
            f"{_ranges(spans, '.4f')}."
        )
    if geographic is None and any(origin) and abs(system.from_degrees(origin, point) - point).max() > _SAME_PLACE:
        warn_caller(
            f"{grid.name} has angles of the system {system.crs.name!r}, which differ from those of WGS 84. The origin "
            "is read as the map's own; give geographic=False to confirm that, or geographic=True for WGS 84."
        )
    return point


def _distance(grid: Grid, point: np.ndarray) -> float:
    return float(np.linalg.norm(point - np.clip(point, *grid.spans.T))) if np.isfinite(point).all() else np.inf


def _advice(grid: Grid, system: System) -> str:
    angles = system.to_degrees(grid.probes(5))
    return f"give a longitude and a latitude within {_ranges(np.stack([angles.min(0), angles.max(0)], 1), '.4f')}"


def _ranges(spans: np.ndarray, form: str) -> str:
    return " and ".join(f"{low:{form}} to {high:{form}}" for low, high in spans)
