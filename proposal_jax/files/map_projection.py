"""How to lay a map flat, with x to the east and y to the north.

No projection is known by its name. How one stretches lengths is measured: short steps on the map are taken back onto
the ellipsoid with pyproj.
"""

from typing import Any

import numpy as np

from proposal_jax.errors import InputError, warn_caller
from proposal_jax.files.map_grid import Grid, lattice
from proposal_jax.files.map_system import Placement, System

MOST_STRETCH = 0.02
#: A projection that is so nearly true, as UTM and national grids are, is left as it is.
_TRUE_ENOUGH = 0.005
_TRUE_NORTH = 1e-4  # rad
_STEP = {True: 1e-4, False: 10.0}  # in degrees for a map in angles, and else in m
_PROBES = 9  # along each axis


def placement_of(grid: Grid, system: System, origin: Any, is_geographic: bool, radius: float | None) -> Placement:
    """Each axis is scaled to be true at the origin. If that is not enough for a geographic one, it is projected anew.

    Args:
        origin: In the map's coordinates, or None.
        radius: In m, of the part that is used.
    """
    at = (0.0, 0.0) if origin is None else tuple(map(float, origin))
    scales, turn = np.full(2, system.size), _east_and_north(system.crs)
    if not system.is_located:
        return Placement(system, at, tuple((turn * scales).ravel().tolist()))
    centre = grid.spans.mean(1) if origin is None else origin if is_geographic else np.clip(origin, *grid.spans.T)
    steps = _ground_steps(grid.name, centre[None], system)
    if is_geographic or (origin is not None and _stretches(steps / system.size)[0] > _TRUE_ENOUGH):
        scales = np.maximum(np.linalg.norm(steps[0], axis=0), 1e-100)
    scaled = Placement(system, at, tuple((turn * scales).ravel().tolist()))
    probes = np.vstack([centre, cropped(grid, scaled, radius).probes(_PROBES)])
    stretches = _stretches(_ground_steps(grid.name, probes, system) / scales)
    if not is_geographic:
        _check_stretches(grid.name, system, stretches, origin is not None)
        return scaled
    projected = scaled._replace(matrix=None)
    if system.is_angular:  # Its north is true, and its stretch grows no faster than the error of a flat ground.
        return scaled if stretches.max() <= MOST_STRETCH else projected
    turned = abs(projected.to_local(scaled.to_map(100 * np.eye(2))) / 100 - np.eye(2)).max()
    return scaled if turned <= _TRUE_NORTH and stretches.max() <= _TRUE_ENOUGH else projected


def cropped(grid: Grid, placement: Placement, radius: float | None) -> Grid:
    """The part of the map that holds a square about the origin, which reaches `radius` m in each direction."""
    if radius is None:
        return grid
    side = np.linspace(-radius, radius, 65)
    return grid.around(placement.to_map(lattice(side, side).reshape(-1, 2)))


def _check_stretches(name: str, system: System, stretches: np.ndarray, has_origin: bool) -> None:
    """The first of the `stretches` is that at the origin, or at the centre without one."""
    remedy = "give an origin as a longitude and a latitude, about which the lengths are made true"
    if stretches.max() > MOST_STRETCH:
        crop = ", or crop it with a radius" if has_origin and stretches[0] <= MOST_STRETCH else ""
        raise InputError(
            f"{name} is in the system {system.crs.name!r}, and would be stretched by {stretches.max():.1%} if it were "
            f"laid flat; {remedy}{crop}."
        )
    if stretches[0] > _TRUE_ENOUGH:
        warn_caller(
            f"{name} is in the system {system.crs.name!r}, in which lengths are off by {stretches[0]:.1%} here; "
            f"{remedy}."
        )


def _east_and_north(crs: Any) -> np.ndarray:
    """The matrix that turns a system that counts to the west or the south, as those of South Africa and Czechia do."""
    first, second = (axis.direction for axis in crs.axis_info[:2]) if crs is not None else ("east", "north")
    # A file has the easting first even if its system lists the northing first. Both axes of a polar map run along
    # meridians, and it stays as it is.
    if first == second or (first, second) == ("north", "east"):
        return np.eye(2)
    signs = np.diag([-1.0 if way in ("west", "south") else 1.0 for way in (first, second)])
    return signs[::-1] if first in ("north", "south") else signs


def _ground_steps(name: str, points: np.ndarray, system: System) -> np.ndarray:
    """For each of the (n, 2) `points`, the vectors in m that one unit along each axis makes in space: (n, 3, 2)."""
    is_angular, size, crs, _ = system
    step = _STEP[is_angular] / size
    x, y = np.moveaxis(points[:, None] + step * np.array([[[[1, 0], [0, 1]]], [[[-1, 0], [0, -1]]]]), -1, 0)
    longitude, latitude = np.radians([x * size, y * size]) if is_angular else _unprojected(name, crs, x, y)
    major, minor = system.semi_axes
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
