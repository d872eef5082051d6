"""`pp.geometry`: shapes about a `position`, with lengths in cm. A propagator reads them when it is created."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from proposal_jax.compat.facade import Cached, Facade, enumeration, module_getattr
from proposal_jax.compat.scalar.function import scalar
from proposal_jax.compat.vectors import Cartesian3D, coordinates
from proposal_jax.errors import InputError, check_number
from proposal_jax.numerics.arrays import Real
from proposal_jax.numerics.vectors import Vector
from proposal_jax.space import shapes
from proposal_jax.space.solid import MAX_SIZE, MIN_SIZE, Solid

Shape = enumeration("Shape", "Sphere Box Cylinder", __name__, start=0)


class _Built(Cached):
    """The native shape for some `settings`."""

    def __init__(self, settings: tuple[Any, ...], shape: shapes.Shape | None) -> None:
        self.settings, self.shape = settings, shape

    @cached_property
    def intervals(self) -> Callable[..., tuple[float, ...]]:
        return (lambda *_: ()) if self.shape is None else scalar(_intervals, self.shape.solid, "dddddd")


def _intervals(solid: Solid, *line: Real) -> Any:
    return solid.intervals(Vector(*line[:3]), Vector(*line[3:]))


class Geometry(Facade):
    """A shape with settable sizes, `position` and `hierarchy`. A point on its surface is on the side it heads for."""

    __slots__: tuple[str, ...] = ("_built", "hierarchy", "position")
    _native_way = "pj.Sphere, pj.Box and pj.Cylinder"
    _shape: Any
    position: Cartesian3D
    _sizes: tuple[str, ...]

    def __init__(self, position: Any, *sizes: Any) -> None:
        self.hierarchy = 0
        if isinstance(other := position, type(self)):
            position, sizes, self.hierarchy = other.position, other._values(), other.hierarchy
        self.position = Cartesian3D(position)
        for name, size in zip(self._sizes, sizes, strict=True):
            setattr(self, name, size)
        self._built = self._build()

    def _values(self) -> tuple[Any, ...]:
        return tuple([getattr(self, name) for name in self._sizes])

    def _settings(self) -> tuple[Any, ...]:
        return *self._values(), *coordinates(self.position), self.hierarchy

    def _build(self) -> _Built:
        sizes = {name: MAX_SIZE if x == np.inf else x for name, x in zip(self._sizes, self._values(), strict=True)}
        sizes = {name: check_number(name, size, at_least=0) for name, size in sizes.items()}
        hole = sizes.get("inner_radius", 0.0)
        if hole == sizes.get("radius") or any(
            size < MIN_SIZE for name, size in sizes.items() if name != "inner_radius"
        ):
            return _Built(self._settings(), None)
        return _Built(
            self._settings(), self._shape(**sizes, origin=coordinates(self.position), hierarchy=self.hierarchy)
        )

    def _current(self) -> _Built:
        if self._built.settings != self._settings():
            self._built = self._build()
        return self._built

    @property
    def native(self) -> shapes.Shape | None:
        """None if the shape has no volume. Every line misses such a shape."""
        return self._current().shape

    @property
    def name(self) -> str:
        return self._shape.__name__

    def stretches(self, position: Any, direction: Any) -> list[tuple[float, float]]:
        """Where the whole line enters and leaves the shape, as distances from `position`."""
        line = *coordinates(position), *coordinates(direction)
        if not math.isfinite(sum(line)):
            raise InputError(f"position and direction are {line[:3]} and {line[3:]}; give finite numbers.")
        ends = self._current().intervals(*line)
        return [(ends[i], ends[i + 1]) for i in range(0, len(ends), 2) if ends[i] < ends[i + 1]]

    def distance_to_border(self, position: Any, direction: Any) -> tuple[float, float]:
        """The distances to the entry and the exit; from inside, that to the exit and −1; for a miss, −1 twice."""
        for t_in, t_out in self.stretches(position, direction):
            if t_out > 0:
                return (t_in, t_out) if t_in > 0 else (t_out, -1.0)
        return -1.0, -1.0

    def is_infront(self, position: Any, direction: Any) -> bool:
        return self.distance_to_border(position, direction)[1] > 0

    def is_inside(self, position: Any, direction: Any) -> bool:
        first, second = self.distance_to_border(position, direction)
        return first > 0 > second

    def is_behind(self, position: Any, direction: Any) -> bool:
        return self.distance_to_border(position, direction)[0] < 0

    def distance_to_closet_approach(self, position: Any, direction: Any) -> float:
        """The distance along the line to the point nearest to the centre. The spelling is PROPOSAL's."""
        return (Cartesian3D(self.position) - Cartesian3D(position)) * Cartesian3D(direction)

    def __repr__(self) -> str:
        return f"{self.name}({', '.join(map(repr, (self.position, *self._values())))})"


class Sphere(Geometry):
    """A ball or a shell."""

    __slots__ = _sizes = ("radius", "inner_radius")
    _shape = shapes.Sphere

    def __init__(self, position: Any, radius: Any = None, inner_radius: float = 0.0) -> None:
        super().__init__(position, *_outer_first(radius, inner_radius))


class Box(Geometry):
    """A cuboid with the edges `x`, `y` and `z`."""

    __slots__ = _sizes = ("length", "width", "height")
    _shape = shapes.Box

    def __init__(self, position: Any, x: Any = None, y: Any = None, z: Any = None) -> None:
        super().__init__(position, x, y, z)


class Cylinder(Geometry):
    """A cylinder or a tube along z."""

    __slots__ = _sizes = ("height", "radius", "inner_radius")
    _shape = shapes.Cylinder

    def __init__(self, position: Any, height: Any = None, radius: Any = None, inner_radius: float = 0.0) -> None:
        super().__init__(position, height, *_outer_first(radius, inner_radius))


def _outer_first(radius: Any, inner_radius: float) -> tuple[Any, Any]:
    """PROPOSAL takes the two radii in either order."""
    return (inner_radius, radius) if radius is not None and 0 <= radius < inner_radius else (radius, inner_radius)


__getattr__ = module_getattr(globals(), Geometry._native_way)
