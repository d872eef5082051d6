"""Which shape is in force at a point, and how far along a ray that holds."""

import reprlib
from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from proposal_jax.errors import InputError
from proposal_jax.numerics.arrays import Real, namespace
from proposal_jax.numerics.vectors import Vector
from proposal_jax.space.shapes import Shape
from proposal_jax.space.solid import FAR, ROUNDING, Solid

MAX_SHAPES = 10_000

_UNROLLED = 4  # more shapes than this are visited in a loop, so that compile time does not grow with them
_UNBOUNDED = 1e35
# What stands in for a bound that one shape lacks and another has.
_FILLER = Solid(Vector(0.0, 0.0, 0.0), Vector(_UNBOUNDED, _UNBOUNDED, _UNBOUNDED), _UNBOUNDED, 0.0, 1.0)


class Layout(eqx.Module):
    """The shapes of all sectors. A *region* is the index of a shape, counted through the sectors in order.

    Only the number of shapes and the kinds of bounds in use are static: other sizes, positions and hierarchies
    compile nothing.
    """

    sector: Real  # of each region, like hierarchy
    hierarchy: Real
    _regions: Real  # from the lowest priority to the highest, like _rows
    _rows: Real  # the numbers of each `Solid`
    _in_use: tuple[bool, ...] = eqx.field(static=True)  # for each column, whether any shape has that bound

    def __init__(self, shapes_per_sector: Sequence[Sequence[Shape]]) -> None:
        shapes = [shape for group in shapes_per_sector for shape in group]
        if not 1 <= len(shapes) <= MAX_SHAPES:
            raise InputError(f"The sectors have {len(shapes)} shapes; give from 1 to {MAX_SHAPES}.")
        for shape in shapes:
            if not isinstance(shape, Shape):
                raise InputError(f"shapes holds {reprlib.repr(shape)}; give a Sphere, a Box or a Cylinder.")
        self.sector = np.array([i for i, group in enumerate(shapes_per_sector) for _ in group], np.int32)
        self.hierarchy = np.array([shape.hierarchy for shape in shapes], np.int32)
        self._regions = np.argsort(-self.hierarchy, kind="stable")[::-1].astype(np.int32)
        rows = [_columns(shapes[region].solid) for region in self._regions]
        self._in_use = tuple(any(x is not None for x in column) for column in zip(*rows, strict=True))
        filler = _columns(_FILLER)
        filled = [[fill if x is None else x for x, fill in zip(row, filler, strict=True)] for row in rows]
        self._rows = namespace(filled).array(filled, dtype=float)

    @property
    def is_single_convex(self) -> bool:
        """Whether the world is one shape without a hole."""
        return len(self.sector) == 1 and self._solid(self._in_use).inner_radius is None

    @jax.jit
    def trace(self, position: Vector, direction: Vector) -> tuple[Real, Real]:
        """The region just ahead of `position` along `direction`, and the distance > 0 until it may change.

        Outside all shapes the region is −1, and the distance is `FAR` if the ray meets none. Moving by the distance
        reaches or just passes the border. A long, grazing ray may fall short by rounding, and need one more step.
        """

        def overlay(below: tuple[Real, Real], shape: tuple[Real, Real]) -> tuple[tuple[Real, Real], None]:
            (region, distance), (index, row) = below, shape
            # The later stretch comes first, so that the nearer one has the last word.
            for t_in, t_out in reversed(self._solid(row).intervals(position, direction)):
                ahead = (t_out > 0) & (t_in < t_out)
                inside = ahead & (t_in <= 0)
                region = jnp.where(inside, index, region)
                distance = jnp.where(inside, t_out, jnp.where(ahead & (t_in < distance), t_in, distance))
            return (region, distance), None

        lanes = jnp.broadcast_shapes(*(jnp.shape(x) for x in (*position, *direction)))
        found = jnp.full(lanes, -1, jnp.int32), jnp.full(lanes, FAR)
        if len(self.sector) > _UNROLLED:
            found, _ = lax.scan(overlay, found, (self._regions, self._rows))
        else:
            for i in range(len(self.sector)):
                found, _ = overlay(found, (self._regions[i], self._rows[i]))
        return found[0], jnp.minimum(found[1] * (1 + ROUNDING), FAR)

    def _solid(self, row: Real) -> Solid:
        columns = [row[i] if used else None for i, used in enumerate(self._in_use)]
        return jax.tree.unflatten(jax.tree.structure(_FILLER), columns)


def _columns(solid: Solid) -> list[Real]:
    return jax.tree.leaves(solid, is_leaf=lambda x: x is None)
