"""The matter along straight lines of sight, traced once for all tracks on a line."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from proposal_jax.numerics.arrays import Index, Real
from proposal_jax.numerics.batching import map_in_batches
from proposal_jax.numerics.compiler import fast_jit, quick_jit
from proposal_jax.numerics.vectors import Vector
from proposal_jax.space.densities import Densities
from proposal_jax.space.navigator import Navigator
from proposal_jax.space.solid import FAR, thickness

_BATCH = 2064  # With a power of two, the arrays would compete for the same cache sets.
#: In g/cm². Behind more than this, which is 1000 km of water, a line is not followed, and has no flux.
_OPAQUE = 1e8
_SLOWING = 2.0  # MeV cm²/g, for a guess of the momentum along a line
_CRITICAL, _RADIATIVE = 5e5, 4e-6  # ε in MeV and b in cm²/g, for a guess of the mean loss as b (ε + E)
_TOLERANCE = 1e-4  # of the chance to decay in a leg that is taken as uniform
_PROBES = np.array([0, 1 / 256, 1 / 64, 1 / 16, 1 / 8, 1 / 4, 3 / 8, 1 / 2, 5 / 8, 3 / 4, 7 / 8, 1])
_MOST_SPLITS = 16


class Stretches(NamedTuple):
    """Pieces of lines, by line and then from the detector outwards."""

    line: Index
    sector: Index
    start: Real  # the distance from the detector
    length: Real
    grammage: Real

    def take(self, which: Any) -> "Stretches":
        return Stretches(*(field[which] for field in self))

    @staticmethod
    def joined(parts: list["Stretches"]) -> "Stretches":
        every = Stretches(*map(np.concatenate, zip(*parts, strict=True)))
        return every.take(np.lexsort((every.start, every.line)))

    @property
    def opens(self) -> np.ndarray:
        """Whether each is the first of its line in its sector, or the first after another sector."""
        return (np.diff(self.line, prepend=-1) != 0) | (np.diff(self.sector, prepend=-1) != 0)

    @property
    def before(self) -> np.ndarray:
        """The grammage between the detector and each."""
        matter = np.minimum(self.grammage, _OPAQUE)
        running = matter.cumsum() - matter
        return running - running[self.line.searchsorted(self.line)]

    def merged(self, opens: np.ndarray | None = None) -> "Stretches":
        """With neighbours joined: by default those in one sector."""
        first = np.flatnonzero(self.opens if opens is None else opens)
        sums = (np.add.reduceat(x, first) if len(first) else x for x in (self.length, self.grammage))
        return Stretches(self.line[first], self.sector[first], self.start[first], *sums)


class LineOfSight(NamedTuple):
    """Lines from `position` along `direction`, each (lines, 3), up to where they leave the world."""

    position: np.ndarray
    direction: np.ndarray
    visits: Stretches  # a sector each
    length: np.ndarray  # per line, like the rest
    grammage: np.ndarray
    returns: np.ndarray  # whether the line meets a shape again, further out

    @property
    def is_open(self) -> np.ndarray:
        return self.grammage < _OPAQUE

    def at(self, line: Any, distance: np.ndarray) -> np.ndarray:
        return self.position[line] + distance[:, None] * self.direction[line]


def look(
    layout: Navigator, densities: Densities, position: np.ndarray, direction: np.ndarray, top: float = FAR
) -> LineOfSight:
    """A line that rises to the z of `top` is known to leave the world there."""
    count = len(position)
    line, length, grammage, ahead, parts = np.arange(count), np.zeros(count), np.zeros(count), np.zeros(count), []
    here = position
    while len(line):
        sector, step, matter = _batched(partial(_next, layout, densities), here, direction[line])
        inside = sector >= 0
        ahead[line[~inside]] = step[~inside]
        line, here, sector, step, matter = (x[inside] for x in (line, here, sector, step, matter))
        parts.append(Stretches(line, sector, length[line], step, matter))
        length[line] += step
        grammage[line] += matter
        here = here + step[:, None] * direction[line]
        goes_on = (grammage[line] < _OPAQUE) & (step < FAR) & (here[:, 2] < top - thickness(top))
        grammage[line[step >= FAR]] = np.inf
        line, here = line[goes_on], here[goes_on]
    return LineOfSight(
        position, direction, Stretches.joined(parts).merged(), length, grammage, (ahead > 0) & (ahead < FAR)
    )


def uniform_legs(
    densities: Densities, sight: LineOfSight, visits: Stretches, momentum: Real, decays: float
) -> Stretches:
    """The `visits` in pieces that may count as uniform. Only decay minds where in a piece its matter lies.

    `momentum` is a low one at each line's detector, and `decays` is m/(cτ) in MeV/cm.
    """
    if densities.homogeneous:
        return visits
    initial = momentum[visits.line] + _SLOWING * visits.before
    done, pending = [], visits
    for _ in range(_MOST_SPLITS):
        rays = pending.sector, sight.at(pending.line, pending.start), sight.direction[pending.line], pending.length
        running = np.pad(_batched(partial(_profile, densities), *rays).cumsum(1), ((0, 0), (1, 0)))
        true, even = (initial[:, None] + _SLOWING * x for x in (running, running[:, -1:] * _PROBES))
        error = decays * pending.length * (abs(_mean_inverse(true) - _mean_inverse(even)) @ np.diff(_PROBES))
        done.append(pending.take(error <= _TOLERANCE))
        rough = np.flatnonzero(error > _TOLERANCE)
        place = (abs(1 / true - 1 / even) * _PROBES)[rough, 1:-1].argmax(1) + 1
        old, share, first = pending.take(rough), _PROBES[place], running[rough, place]
        near = old._replace(length=old.length * share, grammage=first)
        far = Stretches(
            *old[:2], old.start + near.length, old.length - near.length, np.maximum(old.grammage - first, 0)
        )
        pending = Stretches(*map(np.concatenate, zip(near, far, strict=True)))
        initial = np.append(initial[rough], true[rough, place])
        if not len(rough):
            break
    return Stretches.joined([*done, pending])


def open_knee(cosine: Real) -> Real:
    """Roughly, the energy in MeV below which the open sky's spectrum is flat, at this cosine of the zenith angle."""
    return 4e3 / np.maximum(cosine, 0.1) ** 1.25


def knee_behind(grammage: np.ndarray) -> np.ndarray:
    """Roughly, the energy below which a falling spectrum is flat after a `grammage`."""
    return -_CRITICAL * np.expm1(-_RADIATIVE * grammage)


def energy_needed(energy: np.ndarray, grammage: np.ndarray) -> np.ndarray:
    """Roughly, the energy that leaves a muon with `energy` after a `grammage`."""
    return (energy + knee_behind(grammage)) * np.exp(_RADIATIVE * grammage)


def rough_flux(energy: np.ndarray, grammage: np.ndarray) -> np.ndarray:
    """In rough proportion to the flux above `energy` behind a `grammage`."""
    return energy_needed(energy + open_knee(1.0), np.minimum(grammage, _OPAQUE / 10)) ** -2.2


def chance_to_decay(legs: Stretches, momentum: Real, decays: float) -> np.ndarray:
    """A guess for each leg. The arguments are those of `uniform_legs`."""
    initial = momentum[legs.line] + _SLOWING * legs.before
    return decays * legs.length * _mean_inverse(np.stack([initial, initial + _SLOWING * legs.grammage], 1))[:, 0]


def depth_reaching(densities: Densities, sight: LineOfSight, grammage: np.ndarray) -> np.ndarray:
    """The length of each line that holds its `grammage`, which it must have."""
    visits, lines = sight.visits, np.arange(len(grammage))
    left = grammage[visits.line] - visits.before
    begun = np.flatnonzero((left >= 0) | (visits.start == 0))
    last = begun[visits.line[begun].searchsorted(lines, "right") - 1]
    rays = visits.sector[last], sight.at(lines, visits.start[last]), sight.direction, left[last], visits.length[last]
    return visits.start[last] + _batched(partial(_length, densities), *rays)


def grammage_along(densities: Densities, *rays: np.ndarray) -> np.ndarray:
    """Of rays within one sector each. They are given by that sector, a position, a direction and a length."""
    return _batched(partial(_grammage, densities), *rays)


def _mean_inverse(values: np.ndarray) -> np.ndarray:
    """Of a function that is linear between its `values`."""
    rise = np.diff(values) / values[:, :-1] + 1e-12
    return np.log1p(rise) / (rise * values[:, :-1])


def _batched(function: Callable[..., Any], *arrays: np.ndarray) -> Any:
    return map_in_batches(lambda *rows: jax.tree.map(np.asarray, function(*rows)), arrays, _BATCH)


@fast_jit
def _next(layout: Navigator, densities: Densities, position: Real, direction: Real) -> tuple[Index, Real, Real]:
    """The sector ahead or −1, how far it may reach, and its grammage up to there."""
    start, along = Vector.from_array(position), Vector.from_array(direction)
    region, length, _ = layout.next_boundary(start, along)
    length = lax.cond(
        (region < 0).any(), lambda: jnp.where(region < 0, layout.to_return(start, along), length), lambda: length
    )
    sector = layout.sector[jnp.maximum(region, 0)]
    return (
        jnp.where(region < 0, -1, sector),
        length,
        densities.grammage(sector, start, along, jnp.where(region < 0, 0, length)),
    )


@quick_jit
def _profile(densities: Densities, sector: Index, position: Real, direction: Real, length: Real) -> Real:
    """The grammage between neighbouring probes."""
    start, along = Vector.from_array(position), Vector.from_array(direction)

    def between(span: Real) -> Real:
        return densities.grammage(sector, start.moved(along, span[0] * length), along, span[1] * length)

    return lax.map(between, np.stack([_PROBES[:-1], np.diff(_PROBES)], 1)).T


@quick_jit
def _grammage(densities: Densities, sector: Index, position: Real, direction: Real, length: Real) -> Real:
    return densities.grammage(sector, Vector.from_array(position), Vector.from_array(direction), length)


@quick_jit
def _length(densities: Densities, sector: Index, position: Real, direction: Real, grammage: Real, limit: Real) -> Real:
    return densities.length(sector, Vector.from_array(position), Vector.from_array(direction), grammage, limit)
