"""Finds the medium of a point among voxels, and how far that medium reaches along a ray."""

from functools import reduce
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import lax

from proposal_jax.numerics.arrays import Index, Real
from proposal_jax.numerics.fast import gather, once
from proposal_jax.numerics.vectors import Vector
from proposal_jax.space.gridded import FACE, ROUNDED_ZERO
from proposal_jax.space.solid import FAR, PARALLEL, ROUNDING
from proposal_jax.space.uniform_boxes import extents_of, label_of


class Walls(NamedTuple):
    """Of each lane's box. They lie a little outside it, so that a step which ends there has left it."""

    low: Vector
    high: Vector

    def distance(self, position: Vector, direction: Vector) -> Real:
        lengths = (
            jnp.where(abs(d) < ROUNDED_ZERO, FAR, (jnp.where(d < 0, low, high) - x) / jnp.where(d == 0, 1.0, d))
            for low, high, x, d in zip(*self, position, direction, strict=True)
        )
        return jnp.clip(reduce(jnp.minimum, lengths), 0.0, FAR)

    def gaps(self, position: Vector) -> list[Real]:
        """To the nearer wall on each axis."""
        return [jnp.maximum(jnp.minimum(x - low, high - x), 0.0) for low, high, x in zip(*self, position, strict=True)]


class BoxGrid(eqx.Module):
    """The `uniform_boxes` of one sector's voxels, and the numbers of their zones and regions."""

    boxes: Index
    further: int = eqx.field(static=True)  # the boxes that a ray may cross after its first
    corner: Vector
    size: Vector
    sector: Index
    first_zone: Index
    first_region: Index  # The regions count through the media for each of the sector's shapes in turn.
    first_shape: Index
    shapes: Index
    media: Index

    def locate(self, position: Vector, direction: Vector) -> tuple[Index, Walls]:
        """The label of the cell just ahead, or −1 outside the grid; and the walls."""
        counts, margins, cells = self.boxes.shape, [], []
        for x, d, corner, size in zip(position, direction, self.corner, self.size, strict=True):
            margins.append(FACE * size + ROUNDING * (abs(x) + abs(corner)))
            cells.append(jnp.floor((x - corner + jnp.where(d <= -ROUNDED_ZERO, -1, 1) * margins[-1]) * (1 / size)))
        cells = once(cells)
        nearest = [jnp.clip(cell, 0, count - 1) for cell, count in zip(cells, counts, strict=True)]
        words = once(gather(self.boxes, *(cell.astype(jnp.int32) for cell in nearest)))
        beyond = [abs(a - b) * size for a, b, size in zip(cells, nearest, self.size, strict=True)]
        furthest = reduce(jnp.maximum, beyond)
        inside, is_taken, lows, highs = furthest == 0, furthest == 0, [], []
        for axis, (cell, corner, size) in enumerate(zip(cells, self.corner, self.size, strict=True)):
            shields = (beyond[axis] == furthest) & ~is_taken
            is_taken |= shields
            below, above = (x.astype(jnp.int32) for x in extents_of(words, axis))
            low, high = jnp.where(inside, cell - below, counts[axis]), jnp.where(inside, cell + above + 1, 0)
            lows.append(jnp.where(inside | (shields & (cell > 0)), corner + low * size - margins[axis] / 2, -FAR))
            highs.append(jnp.where(inside | (shields & (cell < 0)), corner + high * size + margins[axis] / 2, FAR))
        return jnp.where(inside, label_of(words).astype(jnp.int32), -1), Walls(Vector(*lows), Vector(*highs))

    def onward(self, label: Index, position: Vector, direction: Vector, length: Real, limit: Real) -> Real:
        """A `length` that ends at a wall, continued through further boxes of the `label`, up to the `limit`."""
        axes: list[Any] = []  # Each counts in cells along the ray, so that the next wall is always the upper one.
        for x, d, corner, size in zip(position, direction, self.corner, self.size, strict=True):
            sign, margin = jnp.where(d <= -ROUNDED_ZERO, -1.0, 1.0), FACE + ROUNDING * (abs(x) + abs(corner)) / size
            speed = jnp.where(abs(d) < ROUNDED_ZERO, PARALLEL, abs(d) / size)
            axes.append((sign * (x - corner) / size + margin, speed, 1 / speed, margin))
        axes = once(axes)

        def cross(_: Any, length: Real) -> Real:
            cells = [jnp.floor(start + speed * length) for start, speed, _, _ in axes]
            own = [jnp.where(d <= -ROUNDED_ZERO, -1 - cell, cell) for cell, d in zip(cells, direction, strict=True)]
            nearest = [jnp.clip(cell, 0, count - 1) for cell, count in zip(own, self.boxes.shape, strict=True)]
            flat = (nearest[0] * self.boxes.shape[1] + nearest[1]) * self.boxes.shape[2] + nearest[2]
            words = once(gather(self.boxes.ravel(), once(flat.astype(jnp.int32))))
            goes_on, end = label_of(words).astype(jnp.int32) == label, limit
            for axis, (start, _, slowness, margin) in enumerate(axes):
                ahead = jnp.where(direction[axis] <= -ROUNDED_ZERO, *extents_of(words, axis)).astype(jnp.int32)
                end = jnp.minimum(end, (cells[axis] + ahead + 1 + 1.5 * margin - start) * slowness)
                goes_on &= own[axis] == nearest[axis]
            return jnp.where(goes_on, jnp.maximum(end, length), length)

        return lax.fori_loop(0, self.further, cross, length)
