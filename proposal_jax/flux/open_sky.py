"""Where a backward track leaves a site for the open sky.

Above the ground a site is filled with one sector, which is *open*. A track ends as soon as it is in an open sector
with nothing else ahead, and at or above that sector's *level*. Ordinary air has no level, since the standard
atmosphere takes its place. Any other filling, such as a sea, counts up to z = 0.
"""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax

from proposal_jax.flux.line_of_sight import LineOfSight, grammage_along
from proposal_jax.numerics.arrays import Index, Mask, Real
from proposal_jax.numerics.fast import gather, once
from proposal_jax.numerics.vectors import Vector
from proposal_jax.space.densities import Densities
from proposal_jax.space.navigator import Navigator
from proposal_jax.space.solid import FAR
from proposal_jax.transport.limits import Way

_AT_LEVEL = 1e-2  # cm


class OpenSky(eqx.Module):
    """The open sectors of a site."""

    levels: Real  # for each sector; −inf for ordinary air, and inf for one that is not open
    top: Real  # the z at which the navigator's world ends
    #: Whether an open sector reaches that top without any border or wall of a cell on the way.
    is_undivided: bool = eqx.field(static=True)

    def cut(self, sight: LineOfSight, densities: Densities) -> LineOfSight:
        """The lines up to where they reach the open sky."""
        visits = sight.visits
        last = np.flatnonzero(np.diff(visits.line, append=-1))
        line, sector, start = visits.line[last], visits.sector[last], visits.start[last]
        begin, direction = sight.at(line, start), sight.direction[line]
        rise = self.levels[sector] - begin[:, 2]
        kept = np.where(rise <= 0, 0.0, np.minimum(rise, FAR) / np.maximum(direction[:, 2], 1e-100))
        ends = kept < visits.length[last]
        last, line, sector, begin, direction, kept = (x[ends] for x in (last, line, sector, begin, direction, kept))

        lengths, grammages = visits.length.copy(), visits.grammage.copy()
        lengths[last], grammages[last], some = kept, 0.0, kept > 0
        if some.any():
            grammages[last[some]] = grammage_along(densities, sector[some], begin[some], direction[some], kept[some])
        visits = visits._replace(length=lengths, grammage=grammages).take(lengths > 0)
        length, grammage = sight.length.copy(), sight.grammage.copy()
        length[line] = start[ends] + kept
        grammage[line] = np.bincount(visits.line, visits.grammage, len(length))[line]
        return sight._replace(visits=visits, length=length, grammage=grammage)

    def reached(self, layout: Navigator, position: Any, direction: Any, way: Way) -> tuple[Mask, Way]:
        """Whether each track has reached the open sky, and its `way`, which now ends at the level."""
        level = once(self._level(layout, way.region))
        may_leave = (level < jnp.inf) & (direction.z > 0)
        if self.is_undivided:
            is_clear = may_leave & (position.z + direction.z * way.next_boundary.distance >= self.top - 1)
        else:
            is_clear = self._leaves(layout, position.moved(direction, way.next_boundary.distance), direction, may_leave)
        rise = level - position.z
        to_level = jnp.where(is_clear & (rise > _AT_LEVEL), rise / direction.z, jnp.inf)
        return once(is_clear & (rise <= _AT_LEVEL)), way._replace(length=jnp.minimum(way.length, to_level))

    def _level(self, layout: Navigator, region: Index) -> Real:
        return gather(self.levels, gather(layout.sector, jnp.maximum(region, 0)))

    def _leaves(self, layout: Navigator, position: Vector, direction: Vector, asked: Mask) -> Mask:
        """Whether the `asked` rays meet only open sectors until they leave the world."""

        def onward(carry: tuple[Vector, Mask, Mask]) -> Any:
            place, going, has_left = carry
            region, distance, _ = layout.next_boundary(place, direction)
            goes_on = going & (region >= 0) & (self._level(layout, region) < jnp.inf)
            return place.moved(direction, jnp.where(goes_on, distance, 0.0)), goes_on, has_left | (going & (region < 0))

        return lax.while_loop(lambda carry: carry[1].any(), onward, (position, asked, jnp.zeros_like(asked)))[2]
