"""From a map's coordinates to lengths on the ground, with x to the east and y to the north.

No projection is known by its name. How one stretches lengths is measured: short steps on the map are taken back onto
the ellipsoid with pyproj.
"""

import warnings
from typing import Any

import numpy as np

from proposal_jax.errors import InputError, PhysicsWarning
from proposal_jax.files.map_grid import Grid

#: A projection that is so nearly true, as UTM and national grids are, is left as it is.
_TRUE_ENOUGH = 0.005
_MOST_STRETCH = 0.02
_WGS84 = 6378137.0, 6356752.314245  # the semi-axes in m
_STEP = {True: 1e-4, False: 10.0}  # in degrees for a map in angles, and else in m
_PROBES = 9  # along each axis


def ground_scales(name: str, grid: Grid, is_angular: bool, size: float, crs: Any, origin: Any) -> tuple[float, float]:
    """The metres for one unit along each axis of the map, whose unit is `size` degrees or metres."""
    if not is_angular and (crs is None or not crs.is_projected):
        return size, size
    spans = np.array([(nodes.min(), nodes.max()) for nodes in grid[:2]])
    if is_angular:
        _check_origin(name, spans, size, origin)
    centre = spans.mean(1) if origin is None else origin if is_angular else np.clip(origin, *spans.T)
    probes = np.stack(np.meshgrid(*(np.linspace(low, high, _PROBES) for low, high in spans)), -1).reshape(-1, 2)
    steps = _ground_steps(name, np.vstack([centre, probes]), is_angular, size, crs)
    scales = np.full(2, size)
    if is_angular or (origin is not None and _stretches(steps[:1] / size)[0] > _TRUE_ENOUGH):
        scales = np.maximum(np.linalg.norm(steps[0], axis=0), 1e-100)
    stretches = _stretches(steps / scales)
    projection = "degrees" if is_angular else f"the system {crs.name!r}"
    remedy = "warp it to UTM, as with gdalwarp"
    if origin is None and stretches[0] > _TRUE_ENOUGH:
        remedy = f"give an origin, at which the lengths are made true, or {remedy}"
    if stretches.max() > _MOST_STRETCH:
        crop = "crop it, or " if stretches[0] <= _MOST_STRETCH else ""
        raise InputError(
            f"{name} is in {projection}, and would be stretched by {stretches.max():.1%} if it were laid flat; "
            f"{crop}{remedy}."
        )
    if stretches[0] > _TRUE_ENOUGH:
        message = f"{name} is in {projection}, in which lengths are off by {stretches[0]:.1%} here; {remedy}."
        warnings.warn(message, PhysicsWarning, stacklevel=3)
    return float(scales[0]), float(scales[1])


def east_and_north(crs: Any, x: np.ndarray, y: np.ndarray, heights: np.ndarray) -> tuple[np.ndarray, ...]:
    """The map turned, if its system counts to the west or the south, as those of South Africa and Czechia do."""
    first, second = (axis.direction for axis in crs.axis_info[:2]) if crs is not None else ("east", "north")
    # A file has the easting first even if its system lists the northing first. Both axes of a polar map run along
    # meridians, and it stays as it is.
    if first == second or (first, second) == ("north", "east"):
        return x, y, heights
    x, y = (-nodes if way in ("west", "south") else nodes for nodes, way in ((x, first), (y, second)))
    return (y, x, heights.T) if first in ("north", "south") else (x, y, heights)


def _check_origin(name: str, spans: np.ndarray, size: float, origin: Any) -> None:
    if abs(spans[1]).max() * size > 90 + 1e-6:
        raise InputError(
            f"{name} is in degrees, but its y reaches {abs(spans[1]).max():g}, which is no latitude; save it with the "
            "longitude as x, or give its true unit."
        )
    if origin is None or not all(low - 1 <= x <= high + 1 for x, (low, high) in zip(origin, spans, strict=True)):
        ranges = " and ".join(f"{low:.4f} to {high:.4f}" for low, high in spans)
        raise InputError(
            f"{name} is in degrees, and origin is {origin}; give a longitude and a latitude within {ranges}."
        )


def _ground_steps(name: str, points: np.ndarray, is_angular: bool, size: float, crs: Any) -> np.ndarray:
    """For each of the (n, 2) `points`, the vectors in m that one unit along each axis makes in space: (n, 3, 2)."""
    step = _STEP[is_angular] / size
    x, y = np.moveaxis(points[:, None] + step * np.array([[[[1, 0], [0, 1]]], [[[-1, 0], [0, -1]]]]), -1, 0)
    longitude, latitude = np.radians([x * size, y * size]) if is_angular else _unprojected(name, crs, x, y)
    major, minor = _WGS84 if crs is None else (crs.ellipsoid.semi_major_metre, crs.ellipsoid.semi_minor_metre)
    across, up = major**2 * np.cos(latitude), minor**2 * np.sin(latitude)
    ends = np.stack([across * np.cos(longitude), across * np.sin(longitude), up], -2)
    ends /= np.hypot(across / major, up / minor)[..., None, :]
    return (ends[0] - ends[1]) / (2 * step)


def _unprojected(name: str, crs: Any, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The longitudes and latitudes in rad."""
    import pyproj

    try:
        angles = np.array(pyproj.Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True).transform(x, y))
    except pyproj.exceptions.ProjError:
        angles = np.array(np.nan)
    if not np.isfinite(angles).all():
        raise InputError(
            f"{name} has coordinates such as ({x.mean():.8g}, {y.mean():.8g}), which its system {crs.name!r} cannot "
            "place on the Earth; save the map with the right system."
        )
    return angles * crs.geodetic_crs.axis_info[0].unit_conversion_factor


def _stretches(steps: np.ndarray) -> np.ndarray:
    """At each point, the greatest relative error of a length in any direction, for `steps` that should be unit ones."""
    return abs(np.linalg.svd(steps, compute_uv=False) - 1).max(-1)
