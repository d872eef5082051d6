"""Between a map's coordinates, longitudes and latitudes, and metres east and north of an origin."""

import functools
from typing import Any, NamedTuple

import numpy as np

from proposal_jax.errors import InputError, import_extra

WGS84 = 6378137.0, 6356752.314245  # the semi-axes in m


class System(NamedTuple):
    """What a map's coordinates mean. Points have the shape (..., 2); one that has no counterpart is not finite."""

    is_angular: bool
    size: float  # of the unit, in degrees or m
    crs: Any  # the pyproj.CRS of x and y, or None
    datum: Any = None  # the same, with the shift to WGS 84 if the file gives one

    @property
    def is_located(self) -> bool:
        """Whether the coordinates say where on the Earth a point is."""
        return self.is_angular or (self.crs is not None and self.crs.is_projected)

    @property
    def semi_axes(self) -> tuple[float, float]:
        return WGS84 if self.crs is None else (self.crs.ellipsoid.semi_major_metre, self.crs.ellipsoid.semi_minor_metre)

    def from_degrees(self, points: Any, near: Any) -> np.ndarray:
        """From longitudes and latitudes. Of a longitude's equivalents, a map in angles takes that `near` a point."""
        return self.wrapped(self._transformed(points, "FORWARD"), near)

    def to_degrees(self, points: Any) -> np.ndarray:
        return self._transformed(points, "INVERSE")

    def wrapped(self, points: Any, near: Any) -> np.ndarray:
        points, turn = np.array(points, float), 360 / self.size
        if self.is_angular:
            with np.errstate(invalid="ignore"):
                points[..., 0] += turn * np.round((near[0] - points[..., 0]) / turn)
        return points

    def _transformed(self, points: Any, direction: str) -> np.ndarray:
        points = np.asarray(points, float)
        if self.crs is None:
            return points
        return np.stack(_transformer(self).transform(points[..., 0], points[..., 1], direction=direction), -1)


class Placement(NamedTuple):
    """How a map is laid flat. It is hashable, so that a shape can hold it as a static field."""

    system: System
    origin: tuple[float, ...]  # the map's coordinates of x = y = 0
    #: From the map's coordinates to m east and north, row by row. None stands for the azimuthal equidistant
    #: projection, which keeps each point's distance and bearing from the origin.
    matrix: tuple[float, ...] | None

    def to_local(self, points: np.ndarray) -> np.ndarray:
        """From the map's coordinates to m."""
        if self.matrix is not None:
            return (points - self.origin) @ np.reshape(self.matrix, (2, 2)).T
        bearing, _, metres = self._geodesic("inv", *np.moveaxis(self.system.to_degrees(points), -1, 0))
        return np.stack([metres * np.sin(np.radians(bearing)), metres * np.cos(np.radians(bearing))], -1)

    def to_map(self, points: np.ndarray) -> np.ndarray:
        if self.matrix is not None:
            return self.origin + points @ np.linalg.inv(np.reshape(self.matrix, (2, 2))).T
        x, y = np.moveaxis(points, -1, 0)
        ends = self._geodesic("fwd", np.degrees(np.arctan2(x, y)), np.hypot(x, y))[:2]
        return self.system.from_degrees(np.stack(ends, -1), self.origin)

    def _geodesic(self, way: str, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, ...]:
        major, minor = WGS84 if _is_earth(self.system) else self.system.semi_axes
        start = (np.full(np.shape(first), angle) for angle in self.system.to_degrees(self.origin))
        return getattr(import_extra("pyproj", "maps").Geod(a=major, b=minor), way)(*start, first, second)


def _is_earth(system: System) -> bool:
    return abs(system.semi_axes[0] / WGS84[0] - 1) < 0.005


@functools.lru_cache(16)
def _transformer(system: System) -> Any:
    """From WGS 84, as a satellite receiver gives it; on another planet, from that planet's own angles."""
    import pyproj

    try:
        degrees = "EPSG:4326" if _is_earth(system) else system.crs.geodetic_crs
        return pyproj.Transformer.from_crs(degrees, system.datum or system.crs, always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"The system {system.crs.name!r} has no known way to longitudes and latitudes; give another as crs."
        ) from None
