"""The planes at which a cascade is scored: the depths along each primary's axis, and the observation level."""

import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from proposal_jax.cascade.primaries import Uploader, rounded
from proposal_jax.cascade.step_view import ShowerStepView
from proposal_jax.errors import PhysicsWarning
from proposal_jax.numerics.arrays import Index, Mask, Real
from proposal_jax.numerics.batching import map_in_batches
from proposal_jax.numerics.compiler import quick_jit
from proposal_jax.numerics.fast import Pair, added_at, gather, once, pick
from proposal_jax.numerics.narrowing import until_done
from proposal_jax.numerics.safe import safe_divide
from proposal_jax.numerics.vectors import Vector
from proposal_jax.particles import Particles, distinct
from proposal_jax.records.rows import RowRecorder
from proposal_jax.runtime.recorder import Row
from proposal_jax.space.axes import CartesianAxis
from proposal_jax.space.densities import Densities
from proposal_jax.space.layout import Layout
from proposal_jax.space.solid import thickness

#: The primaries of a chunk times their (depths + 1).
CELLS = 2**18
#: The profiles, in the order in which they lie on the device.
PROFILES = ("deposited", "photons", "charged", "muons")

_BATCH, _FEW = 1024, 31
_JUST_BEFORE = 1 - 1e-9  # so that, despite rounding, a ray reaches the full depth of a slab


class Planes(NamedTuple):
    """For each primary, parallel planes at rising `distances` from its start along the `normal`."""

    normal: Vector
    distances: Real  # flat
    stride: Index  # from one primary's distances to the next one's; 0 if all share them
    count: Index  # type: ignore[assignment]

    @property
    def are_few(self) -> bool:
        """Whether all primaries have the same start and the same few planes, which then need no look-up."""
        return len(self.distances) == _FEW

    def ends_of(self, step: ShowerStepView) -> Pair:
        """The distances of a flight's start and end."""
        primary = None if self.are_few else step.primary
        origin, normal = (Vector(*(pick(x, primary) for x in v)) for v in (step.primaries.position, self.normal))
        return Pair.of(*(place.minus(origin).dot(normal) for place in (step.start_position, step.position)))

    def cells_of(self, first: Index, ends: Pair) -> tuple[Index, Index]:
        """The number of planes before both `ends`, for the distances from the place `first` on."""
        if self.are_few:
            counts = (_count_below([self.distances[i] for i in range(_FEW)], end) for end in ends.parts)
            before, after = (once(count.astype(jnp.int32)) for count in Pair.of(*counts).parts)
            return before, after

        def halve(carry: tuple[Index, list[Index]]) -> tuple[Index, list[Index]]:
            trials = [jnp.minimum(cell + carry[0], self.count) for cell in carry[1]]
            passed = [
                gather(self.distances, first + trial - 1) < end for trial, end in zip(trials, ends.parts, strict=True)
            ]
            return carry[0] >> 1, list(map(jnp.where, passed, trials, carry[1]))

        top = jnp.int32(1) << 31 - lax.clz(self.count)
        before, after = lax.while_loop(lambda carry: carry[0] > 0, halve, (top, [jnp.zeros_like(first)] * 2))[1]
        return before, after


def _count_below(rising: list[Real], value: Real) -> Real:
    """By bisection without a look-up, among 2ⁿ − 1 numbers."""
    count: Real = 0.0
    while rising:
        half = len(rising) // 2
        passed = rising[half] < value
        count += jnp.where(passed, half + 1.0, 0.0)
        rising = [jnp.where(passed, high, low) for low, high in zip(rising[:half], rising[half + 1 :], strict=True)]
    return count


def with_step(profiles: Real, planes: Planes, step: ShowerStepView, counted: int) -> Real:
    """The flat `profiles` after a step of particles whose forward crossings go into the one of the number `counted`.

    The whole loss goes to the cell in which the flight ends. Each plane on the way hands back what came before it.
    """
    ends, first = planes.ends_of(step), once(step.primary * planes.stride)
    (before, after), row = planes.cells_of(first, ends), once(step.primary * (planes.count + 1))
    weight = jnp.where(step.taken, step.thinning_weight, 0.0)
    total = jnp.where(step.taken, rounded(weight * step.total_loss, step.initial_energy), 0.0)
    profiles = added_at(profiles, row + after, total)
    if not step.flies:
        return profiles
    profile, loss_before = step.loss_profile(None, weight) if step.slows else (None, None)

    def cross(profiles: Real, fixed: Any, cell: Index) -> tuple[Real, Index]:
        after, row, first, weight, slowing = fixed
        rises, falls = after > cell, after < cell
        plane, following = jnp.maximum(cell - falls, 0), cell + rises - falls
        profiles = added_at(profiles, counted * CELLS + row + plane, jnp.where(rises, weight, 0.0))
        if loss_before is not None:
            ends, profile, length, initial = slowing
            start, end = ends.parts
            share = jnp.clip(safe_divide(gather(planes.distances, first + plane) - start, end - start), 0, 1)
            earlier = once(jnp.where(rises | falls, rounded(loss_before(profile, share * length), initial), 0.0))
            profiles = added_at(added_at(profiles, row + cell, earlier), row + following, -earlier)
        return profiles, following

    slowing = (ends, profile, step.length, step.initial_energy) if step.slows else None
    fixed = after, row, first, weight, slowing
    return until_done(
        lambda fixed, cell: cell != fixed[0], cross, profiles, fixed, jnp.where(step.taken, before, after)
    )


class Observed(RowRecorder):
    """Keeps the particles that cross the observation level forward."""

    def rows(self, state: Any, step: Any) -> Sequence[Row]:
        (start, end), level = (
            step.level.ends_of(step).parts,
            gather(step.level.distances, step.primary * step.level.stride),
        )
        share = once(safe_divide(level - start, end - start))
        columns = {
            "pdg": step.pdg,
            "energy": step.start_energy - step.loss_before(share * step.length),
            "position": step.start_position.moved(step.chord, share * step.length),
            "direction": step.chord,
            "time": step.start_time + share * (step.time - step.start_time),
            "weight": step.weight,
        }
        return [Row((start <= level) & (level < end), columns)]


def planes_at(
    layout: Layout, densities: Densities, primaries: Particles, depths: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The normals and distances of the planes across each primary's axis at these grammages; one row if all agree.

    Those beyond the world lie at infinity.
    """
    position, direction = np.broadcast_arrays(distinct(primaries.position), distinct(primaries.direction))
    axis, depth = np.divmod(np.arange(len(position) * len(depths)), len(depths))
    rays, reach = (position[axis], direction[axis], depths[depth] * _JUST_BEFORE), partial(_reach, layout, densities)
    distances = map_in_batches(lambda *rows: np.asarray(reach(*rows)), rays, _BATCH).reshape(len(position), -1)
    return primaries.direction, _just_before(distances, position, np.True_)


def level_across(axis: CartesianAxis, primaries: Particles) -> tuple[np.ndarray, np.ndarray]:
    """The same for the plane across an `axis` through its origin.

    One that faces a primary which is still on its way there, as the ground does, counts in the primary's sense.
    """
    position, direction = np.broadcast_arrays(distinct(primaries.position), distinct(primaries.direction))
    normal = np.array(axis.direction)
    distance, heading = (np.array(axis.origin) - position) @ normal, direction @ normal
    turned = (heading < 0) & (distance < -_margin(distance[:, None], position)[:, 0])
    sign = np.where(turned, -1.0, 1.0)[:, None]
    return sign * normal, _just_before(sign * distance[:, None], position, (heading >= 0)[:, None])


def warn_if_turned(axis: CartesianAxis, primaries: Particles) -> None:
    if len(primaries) and (level_across(axis, primaries)[0] @ axis.direction < 0).any():
        message = (
            "observation_level faces the primaries that come to it, and counts particles in their sense. Give its "
            "direction that sense, or use RecordCrossings for the particles that come back."
        )
        warnings.warn(message, PhysicsWarning, stacklevel=5)


def _margin(distances: np.ndarray, position: np.ndarray) -> np.ndarray:
    size = np.where(np.isfinite(distances), abs(distances), 0) + abs(position).sum(1, keepdims=True)
    return 2 * thickness(size)


def _just_before(distances: np.ndarray, position: np.ndarray, forward: Mask) -> np.ndarray:
    """A flight that ends on a sector's face must be behind a plane there. A primary that starts on one is before it."""
    margin = _margin(distances, position)
    return np.where((abs(distances) <= margin) & forward, 0.0, distances - margin)


def uploaded(
    name: str, normal: np.ndarray, distances: np.ndarray, columns: Uploader, cells: Uploader, are_shared: bool
) -> Planes:
    """`are_shared` says that all primaries have one start and one axis."""
    stride, count = np.int32(distances.shape[1] * (len(distances) > 1)), np.int32(distances.shape[1])
    if are_shared and count <= _FEW:
        flat = np.pad(distances[0], (0, _FEW - int(count)), constant_values=np.inf)
    else:
        flat = cells.column(name, distances.ravel())
    return Planes(columns.vector(name, normal), flat, stride, count)


@quick_jit
def _reach(layout: Layout, densities: Densities, origin: Real, along: Real, grammage: Real) -> Real:
    """The length of each ray that holds `grammage`; infinite if it leaves the world first."""
    direction = Vector.from_array(along)
    most_turns = layout.most_borders

    def march(state: tuple[Real, ...]) -> tuple[Real, ...]:
        turn, going, position, left, travelled = state
        region, border = layout.trace(position, direction)
        sector, limit = gather(layout.sector, jnp.maximum(region, 0)), jnp.where(going & (region >= 0), border, 0.0)
        length = densities.length(sector, position, direction, left, limit)
        left = jnp.maximum(left - densities.grammage(sector, position, direction, length), 0.0)
        travelled = jnp.where(going & (region < 0), jnp.inf, travelled + length)
        return turn + 1, going & (length >= border), position.moved(direction, length), left, travelled

    start = (0, grammage > 0, Vector.from_array(origin), grammage, jnp.zeros_like(grammage))
    _, going, _, _, travelled = lax.while_loop(lambda state: state[1].any() & (state[0] < most_turns), march, start)
    return jnp.where(going, jnp.inf, travelled)
