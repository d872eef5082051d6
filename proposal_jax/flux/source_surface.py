"""Where the source holds, and which way is up there."""

from typing import Any, NamedTuple

import numpy as np

from proposal_jax.errors import InputError, check_number
from proposal_jax.numerics.compiler import on_device
from proposal_jax.numerics.vectors import Vector
from proposal_jax.records.runner import Runner
from proposal_jax.space.axes import CartesianAxis, RadialAxis
from proposal_jax.space.checks import check_point
from proposal_jax.space.landscape import navigator_for
from proposal_jax.space.shapes import Box, Shape, Sphere
from proposal_jax.space.solid import thickness
from proposal_jax.space.terrain import Terrain
from proposal_jax.space.voxels import Voxels
from proposal_jax.transport.world import World

_ENDLESS = 1e15  # cm; a shape that reaches so high has no top
_DEPTH = 1e5  # cm, of the shape above the altitude


class SourceSurface(NamedTuple):
    """The `altitude` is a z, or a distance from the `centre`. Without one, the source holds where the world ends."""

    altitude: float | None
    centre: tuple[float, ...] | None

    @classmethod
    def over(cls, world: World, altitude: Any, centre: Any) -> "SourceSurface":
        """A world that has no top gets an altitude of 0, or that of its highest terrain or voxel."""
        centre = None if centre is None else check_point("centre", centre)
        if altitude is not None:
            return cls(check_number("altitude", altitude, above=0 if centre else -_ENDLESS, at_most=_ENDLESS), centre)
        axis = CartesianAxis() if centre is None else RadialAxis(centre)
        shapes = [shape for sector in world.sectors for shape in sector.shapes]
        tops = np.array([x.heights.max() if isinstance(x, Terrain) else axis.span(x)[1] for x in shapes])
        if tops.max() < _ENDLESS:
            return cls(None, centre)
        grids = [x for sector in world.sectors if isinstance(x := sector.density, Voxels)]
        of_maps = [top for top, shape in zip(tops, shapes, strict=True) if isinstance(shape, Terrain)]
        highest = max([0.0, *of_maps, *(x.origin[2] + x.cell[2] * x.densities.shape[2] for x in grids)])
        if centre is not None or (tops[tops < _ENDLESS] > highest + thickness(highest)).any():
            raise InputError(
                "altitude is not given, and the world has no top; give the height at which the source holds."
            )
        return cls(float(highest), None)

    @property
    def shape(self) -> Shape | None:
        """What lies just above the altitude."""
        if self.altitude is None:
            return None
        if self.centre is None:
            return Box(1e29, 1e29, _DEPTH, (0.0, 0.0, self.altitude + _DEPTH / 2))
        return Sphere(self.altitude + _DEPTH, self.centre, self.altitude)

    def heights(self, points: np.ndarray) -> np.ndarray:
        return points[:, 2] if self.centre is None else np.linalg.norm(points - self.centre, axis=1)

    def up(self, points: np.ndarray) -> np.ndarray:
        if self.centre is None:
            return np.broadcast_to([0.0, 0.0, 1.0], points.shape)
        return (points - self.centre) / np.maximum(self.heights(points), 1e-300)[:, None]

    def cosine(self, points: np.ndarray, direction: np.ndarray) -> np.ndarray:
        """Of the zenith angle of muons that fly along `direction`."""
        return np.clip(-(direction[:, 2] if self.centre is None else (self.up(points) * direction).sum(1)), -1, 1)

    def towards(self, points: np.ndarray, azimuth: np.ndarray, elevation: np.ndarray) -> np.ndarray:
        """The lines of sight."""
        east, north, up = self._compass(points)
        level = north.scaled(np.cos(azimuth)).moved(east, np.sin(azimuth))
        return up.scaled(np.sin(elevation)).moved(level, np.cos(elevation)).to_array()

    def angles(self, points: np.ndarray, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inverse of `towards`."""
        east, north, up = (axis.dot(Vector.from_array(lines)) + 0.0 for axis in self._compass(points))
        return np.arctan2(east, north), np.arctan2(up, np.hypot(east, north))

    def _compass(self, points: np.ndarray) -> tuple[Vector, Vector, Vector]:
        """East, north and up. North is along y; about a centre, it is the level direction nearest to that."""
        up = Vector.from_array(self.up(points))
        across = np.where(abs(up.y[:, None]) < 1, Vector(0.0, 1.0, 0.0).cross(up).to_array(), [1.0, 0.0, 0.0])
        east = Vector.from_array(across / np.linalg.norm(across, axis=1, keepdims=True))
        return east, up.cross(east), up

    def matter(self, runner: Runner) -> tuple[Any, Any]:
        """The navigator of the world below this sky, and its densities, on the device."""

        def make() -> tuple[Any, Any]:
            layout = navigator_for([sector.shapes for sector in runner.sectors], self.shape)
            return on_device((layout, runner.environment.densities))

        return runner._kept("sky", (self, runner.engine), make)
