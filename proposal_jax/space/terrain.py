"""The ground under a map of heights."""

import hashlib
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from proposal_jax.errors import InputError, check_each, check_integer, check_size
from proposal_jax.numerics.arrays import Mask, Real
from proposal_jax.numerics.fast import once
from proposal_jax.numerics.inputs import as_reals
from proposal_jax.numerics.vectors import Vector
from proposal_jax.space.clearance import SafetyLimits
from proposal_jax.space.heightfield import BEYOND, Heightfield
from proposal_jax.space.protocol import Shape, as_points
from proposal_jax.space.shapes import Box
from proposal_jax.space.solid import FAR, MIN_SIZE

MAX_NODES = 10**8
_LARGEST = 1e12  # cm
_TURNS = 40  # of the walk in one step, so that the lanes do not all wait for a ray that grazes the ground


class Terrain(Shape):
    """All that lies below `heights[i, j]` at (`x[i]`, `y[j]`), in cm.

    Between the nodes the surface is bilinear. Beyond the map it keeps the height of the nearest edge.
    """

    heightfield: Heightfield
    origin: tuple[Real, ...]  # the point of the surface in the middle of the map
    hierarchy: int = eqx.field(static=True)

    def __init__(self, x: Any, y: Any, heights: Any, hierarchy: int = 1) -> None:
        for field, values, most in (
            ("heights", heights, MAX_NODES),
            ("x", x, MAX_NODES // 2),
            ("y", y, MAX_NODES // 2),
        ):
            check_size(field, values, most, "crop or thin the map")
        x, y, heights = _check_axis("x", x), _check_axis("y", y), np.asarray(as_reals("heights", heights))
        if heights.shape != (len(x), len(y)):
            hint = "; an image with rows along y needs .T" if heights.shape == (len(y), len(x)) else ""
            raise InputError(f"heights has the shape {heights.shape}; give {(len(x), len(y))} for x and y{hint}.")
        if count := np.count_nonzero(holes := ~(abs(heights) <= _LARGEST)):
            i, j = np.unravel_index(holes.argmax(), holes.shape)
            others = f" ({count - 1:,} more like it)" if count > 1 else ""
            raise InputError(f"heights[{i}, {j}] is {heights[i, j]}{others}; fill the map's holes with heights in cm.")
        along_x, along_y = (slice(None, None, 1 if each[1] > each[0] else -1) for each in (x, y))
        self.heightfield = Heightfield(x[along_x], y[along_y], heights[along_x, along_y])
        middle = float(x[0] + x[-1]) / 2, float(y[0] + y[-1]) / 2
        self.origin = (*middle, float(self.heightfield.height(*np.array(middle))))
        self.hierarchy = check_integer("hierarchy", hierarchy, at_least=0, at_most=2**31 - 1)

    @property
    def x(self) -> np.ndarray:
        """In rising order, like `y`."""
        return self.heightfield.x.walls[1:-1]

    @property
    def y(self) -> np.ndarray:
        return self.heightfield.y.walls[1:-1]

    @property
    def heights(self) -> np.ndarray:
        return self.heightfield.heights[1:-1, 1:-1]

    @property
    def hull(self) -> Shape:
        return Box(BEYOND, BEYOND, 2 * _LARGEST, (0.0, 0.0, float(self.heights.max()) - _LARGEST))

    def height_at(self, x: Any, y: Any) -> Real:
        """The height of the surface. The arguments broadcast."""
        return self.heightfield.height(*np.broadcast_arrays(as_reals("x", x), as_reals("y", y)))

    def covers(self, points: np.ndarray) -> np.ndarray:
        """Whether each of the `points` lies above or below the map."""
        (x, y, _), margin = Vector.from_array(points), 1e-3
        within = (
            abs(2 * p - nodes[0] - nodes[-1]) <= np.ptp(nodes) + margin for p, nodes in ((x, self.x), (y, self.y))
        )
        return np.logical_and(*within)

    def contains(self, points: Any) -> Real:
        point = Vector.from_array(as_points(points))
        return point.z <= self.heightfield.height(point.x, point.y)

    def ahead(
        self, position: Vector, direction: Vector, limit: Real = FAR, may_stop_short: bool = False
    ) -> tuple[Mask, Real]:
        lanes = jnp.broadcast_shapes(*map(jnp.shape, (*position, *direction, limit)))
        inside = once(self.heightfield.holds(position, direction) | jnp.zeros(lanes, bool))
        return inside, self.heightfield.distance(position, direction, inside, limit, _TURNS if may_stop_short else None)

    def safety(self, position: Vector) -> Real:
        return self.heightfield.safety(position)

    def clearance(self, position: Vector, direction: Vector, safety_limits: SafetyLimits, border: Real) -> Real:
        return self.heightfield.clearance(position, direction, safety_limits)

    def parameters(self) -> tuple[str, ...]:
        return ()

    def outline(self) -> dict[str, Any]:
        """What stands for the map in a description."""
        digest = hashlib.sha256(b"".join(each.tobytes() for each in (self.x, self.y, self.heights))).hexdigest()
        spans = {name: [each.min(), each.max()] for name, each in (("x", self.x), ("y", self.y), ("z", self.heights))}
        return {"nodes": self.heights.shape, **spans, "sha256": digest, "hierarchy": self.hierarchy}

    def __repr__(self) -> str:
        low, high = self.heights.min(), self.heights.max()
        return f"Terrain({len(self.x)} × {len(self.y)} heights from {low:g} to {high:g} cm, hierarchy={self.hierarchy})"


def _check_axis(field: str, values: Any) -> np.ndarray:
    nodes = np.asarray(as_reals(field, values, "a list of coordinates"))
    if nodes.ndim != 1 or len(nodes) < 2:
        raise InputError(f"{field} has the shape {nodes.shape}; give a list of at least 2 coordinates.")
    check_each(field, nodes, abs(nodes) <= _LARGEST, f"give finite coordinates within {_LARGEST:g} cm")
    ordered = np.append(True, np.diff(nodes) * np.sign(nodes[-1] - nodes[0]) >= MIN_SIZE)
    check_each(field, nodes, ordered, "give coordinates in rising or falling order, each once")
    return nodes
