"""Scattering tomography: what voxels predict for the angles and offsets of measured tracks, as functions for JAX.

In each of two planes through the incoming track, a particle leaves with an angle θ and an offset x. Fermi-Eyges theory
gives ⟨θ²⟩, ⟨θ x⟩ and ⟨x²⟩ as ∫ T uᵏ ds for k = 0, 1 and 2, where u is the length that is left to the end of the path.
The scattering power is that of `HighlandIntegral`: T = (13.6 MeV/βp)² (1 + 0.038 ln y)²/X₀, with the thickness y of the
whole path in radiation lengths.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from proposal_jax.errors import InputError, check_each, check_number
from proposal_jax.matter import Medium, ParticleDef, get_medium, get_particle
from proposal_jax.numerics.arrays import Index, Real, is_traced
from proposal_jax.numerics.inputs import as_reals
from proposal_jax.numerics.vectors import Vector
from proposal_jax.particles import Particles
from proposal_jax.space.voxels import Voxels
from proposal_jax.transport.scattering.multiple import HIGHLAND_ENERGY, HighlandIntegral

#: The most crossings of a track with a cell. Each takes 20 bytes, and about 100 while a gradient is computed.
MAX_CROSSINGS = 2**26

_THINNEST = 1e-9  # radiation lengths; the logarithm's factor levels off there, well above 0
_LEAST_ANGLE, _LEAST_OFFSET = 1e-9, 1e-7  # rad and cm; they keep the likelihood of an empty path finite


class _Pieces(NamedTuple):
    """The parts of all paths within one cell each, by track. The cell after the last stands for all around the grid."""

    track: Index
    cell: Index
    length: Real
    left: Real  # from its middle to the end of the path
    power: Real  # (13.6 MeV z/βp)²


class ScatteredTracks(eqx.Module):
    """Tracks that are measured before and behind a grid. It is a pytree, so it can be an argument of `jax.jit`.

    A path runs straight from the incoming position to the point where the two tracks are closest, and on to the
    outgoing position. If that point does not lie between the two, the path is one straight line.

    Args:
        voxels: The grid. Its densities only share a track's energy loss among the cells, so a rough guess serves.
        incoming: The positions, directions and total energies before the grid, as `Particles`.
        outgoing: The same behind it, row by row. If the loss is not known, give the incoming energies again.
        particle: Their type.
        around: The medium outside the grid.
        angle_error: The standard deviation in rad of a measured projected angle, of both trackers together.
        offset_error: The same in cm for the offset from the incoming line. It counts as independent of the angle's.
    """

    #: (tracks, 2, 2): for each of the two planes, the measured angle in rad and the offset in cm.
    deviations: Real
    _pieces: _Pieces
    _noise: Real  # the variances of the two measurements
    _around: Real  # 1/X₀ in 1/cm
    #: That of the grid.
    shape: tuple[int, ...] = eqx.field(static=True)

    def __init__(
        self,
        voxels: Voxels,
        incoming: Particles,
        outgoing: Particles,
        particle: str | int | ParticleDef = "MuMinus",
        around: str | Medium = "air",
        angle_error: float = 0.0,
        offset_error: float = 0.0,
    ) -> None:
        species, medium = get_particle(particle), get_medium(around)
        _check(voxels, incoming, outgoing, species)
        errors = (
            check_number("angle_error", angle_error, at_least=0),
            check_number("offset_error", offset_error, at_least=0),
        )
        self.shape, self.deviations = voxels.densities.shape, jnp.asarray(_deviations(incoming, outgoing))
        self._noise = jnp.square(jnp.maximum(jnp.array(errors), jnp.array([_LEAST_ANGLE, _LEAST_OFFSET])))
        self._around = jnp.asarray(medium.mass_density / medium.radiation_length, float)
        self._pieces = jax.tree.map(jnp.asarray, _pieces_of(voxels, incoming, outgoing, species, medium.mass_density))

    def __len__(self) -> int:
        return len(self.deviations)

    def covariance(self, inverse_lengths: Any) -> Real:
        """[[⟨θ²⟩, ⟨θ x⟩], [⟨θ x⟩, ⟨x²⟩]] of each track in one plane, with the errors of measurement; (tracks, 2, 2).

        `inverse_lengths` has 1/X₀ of each cell in 1/cm, in the shape of the grid. Angles are in rad and offsets in cm.
        """
        angle, mixed, offset = _moments(self, self._checked(inverse_lengths))
        return jnp.stack([angle, mixed, mixed, offset], -1).reshape(-1, 2, 2)

    def log_likelihood(self, inverse_lengths: Any, degrees_of_freedom: float = math.inf) -> Real:
        """The logarithm of the probability density of each track's `deviations`, as (tracks,). See `covariance`.

        By default the distribution is Gaussian. With finite `degrees_of_freedom` it is Student's, with the covariance
        as its scale matrix. A value near 10 keeps the wide angles of single collisions from dominating a fit.
        """
        freedom = check_number("degrees_of_freedom", degrees_of_freedom, above=0, infinite=True)
        angle, mixed, offset = _moments(self, self._checked(inverse_lengths))
        # Given the angle, the offset has the mean `lever` times that, and the variance `rest`.
        lever, (theta, x) = mixed / angle, self.deviations.T
        rest = jnp.maximum(offset - lever * mixed, self._noise[1])
        squares = (theta**2 / angle + (x - lever * theta) ** 2 / rest).sum(0)
        norm = -2 * math.log(2 * math.pi) - jnp.log(angle * rest)
        if not is_traced(freedom) and freedom == math.inf:
            return norm - squares / 2
        return norm + jnp.log1p(2 / freedom) - (freedom / 2 + 2) * jnp.log1p(squares / freedom)

    def _checked(self, inverse_lengths: Any) -> Real:
        """Under a JAX transformation, negative values count as 0."""
        values = as_reals("inverse_lengths", inverse_lengths)
        if values.shape != self.shape:
            raise InputError(f"inverse_lengths has the shape {values.shape}; give that of the grid, {self.shape}.")
        if not is_traced(values):
            flat = values.ravel()
            check_each(
                "inverse_lengths", flat, (flat >= 0) & (flat < np.inf), "give finite values of at least 0, in 1/cm"
            )
        return values


@jax.jit
def _moments(tracks: ScatteredTracks, inverse_lengths: Real) -> tuple[Real, Real, Real]:
    track, cell, *numbers = tracks._pieces
    length, left, power = (x.astype(float) for x in numbers)
    values = jnp.append(inverse_lengths.ravel(), tracks._around)[cell]
    thickness = jnp.where(values < 0, 0.0, values) * length
    terms = thickness, thickness * power, thickness * power * left, thickness * power * (left**2 + length**2 / 12)
    y, *moments = (jax.ops.segment_sum(x, track, len(tracks), indices_are_sorted=True) for x in terms)
    factor = (1 + HighlandIntegral.log_coefficient * jnp.log(jnp.maximum(y, _THINNEST))) ** 2
    return factor * moments[0] + tracks._noise[0], factor * moments[1], factor * moments[2] + tracks._noise[1]


def _check(voxels: Any, incoming: Any, outgoing: Any, species: ParticleDef) -> None:
    if not isinstance(voxels, Voxels):
        raise InputError(f"voxels is a {type(voxels).__name__}; give Voxels.")
    for name, states in (("incoming", incoming), ("outgoing", outgoing)):
        if not isinstance(states, Particles) or is_traced(states) or not len(states):
            raise InputError(
                f"{name} is a {type(states).__name__}; give at least one of Particles, outside jit and grad."
            )
        remedy = f"give total energies above the mass, {species.mass:g} MeV, and leave out tracks that stop"
        check_each(f"{name}.energy", states.energy, states.energy > species.mass, remedy)
    if len(incoming) != len(outgoing):
        raise InputError(f"incoming has {len(incoming)} tracks, and outgoing {len(outgoing)}; give each track in both.")
    if not species.charge:
        raise InputError(f"particle is {species.name}, which does not scatter; give a charged one.")
    onward = np.minimum(
        *((x * incoming.direction).sum(1) for x in (outgoing.position - incoming.position, outgoing.direction))
    )
    remedy = "it must lie ahead of the incoming one, and head on, so leave out tracks that turn by 90° or more"
    check_each("outgoing.position", outgoing.position[:, 2], onward > 0, remedy)


def _deviations(incoming: Particles, outgoing: Particles) -> np.ndarray:
    """The first plane holds the x axis, or for a track near that axis the y axis."""
    ahead = Vector.from_array(incoming.direction)
    second = np.cross(incoming.direction, np.where(abs(ahead.x[:, None]) < 0.9, [1.0, 0.0, 0.0], [0.0, 1.0, 0.0]))
    second /= np.linalg.norm(second, axis=1, keepdims=True)
    sides = np.stack([np.cross(second, incoming.direction), second], 1)
    turned, shifted = (
        np.einsum("nij,nj->ni", sides, x) for x in (outgoing.direction, outgoing.position - incoming.position)
    )
    return np.stack([np.arctan2(turned, ahead.dot(Vector.from_array(outgoing.direction))[:, None]), shifted], -1)


def _kinks(incoming: Particles, outgoing: Particles) -> np.ndarray:
    """Halfway between the two lines where they are closest; the outgoing position for a straight path."""
    chord, normal = outgoing.position - incoming.position, np.cross(incoming.direction, outgoing.direction)
    square = np.maximum((normal * normal).sum(1), 1e-30)
    on, back = ((np.cross(chord, x.direction) * normal).sum(1) / square for x in (outgoing, incoming))
    middle = (
        incoming.position + on[:, None] * incoming.direction + outgoing.position + back[:, None] * outgoing.direction
    ) / 2
    is_between = (on > 0) & (back < 0) & (on - back < 2 * np.linalg.norm(chord, axis=1))
    return np.where(is_between[:, None], middle, outgoing.position)


def _pieces_of(
    voxels: Voxels, incoming: Particles, outgoing: Particles, species: ParticleDef, around: float
) -> _Pieces:
    corners = np.stack([incoming.position, _kinks(incoming, outgoing), outgoing.position], 1)
    legs = np.diff(corners, axis=1).reshape(-1, 3)
    lengths = np.linalg.norm(legs, axis=1)
    directions = np.where(lengths[:, None] > 0, legs / np.maximum(lengths[:, None], 1e-300), [0.0, 0.0, 1.0])
    to_end = (lengths.reshape(-1, 2) @ [[1, 0], [1, 1]]).ravel()  # from the start of each leg
    densities, found, count = np.append(voxels.densities, around), [], 0
    for leg, cell, near, far in _crossings(voxels, corners[:, :2].reshape(-1, 3), directions, lengths):
        if (count := count + len(leg)) > MAX_CROSSINGS:
            raise InputError(
                f"The tracks cross over {MAX_CROSSINGS:,} cells in all; give larger cells, or divide the tracks among "
                "several ScatteredTracks and add their log-likelihoods."
            )
        track, grammage = leg // 2, (densities[cell] + 1e-12) * (far - near)
        running = np.append(0, grammage.cumsum())
        first, last = running[track.searchsorted(track)], running[track.searchsorted(track, "right")]
        share = np.clip((running[:-1] + grammage / 2 - first) / np.maximum(last - first, 1e-300), 0, 1)
        energy = incoming.energy[track] + share * (outgoing.energy[track] - incoming.energy[track])
        power = (HIGHLAND_ENERGY * species.charge * energy / (energy**2 - species.mass**2)) ** 2
        numbers = far - near, to_end[leg] - (near + far) / 2, power
        found.append(_Pieces(track.astype(np.int32), cell.astype(np.int32), *(x.astype(np.float32) for x in numbers)))
    return _Pieces(*map(np.concatenate, zip(*found, strict=True)))


def _crossings(
    voxels: Voxels, start: np.ndarray, direction: np.ndarray, length: np.ndarray
) -> Iterator[list[np.ndarray]]:
    """`Voxels.crossings` with the parts before and behind the grid, in batches of whole tracks."""
    rows = 2 * max(2**19 // sum(voxels.densities.shape), 1)
    for first in range(0, len(start), rows):
        part = slice(first, first + rows)
        inner = [
            np.concatenate(x) for x in zip(*voxels.crossings(start[part], direction[part], length[part]), strict=True)
        ]
        legs, entry, leaving = np.arange(len(length[part])), length[part].copy(), np.zeros(len(length[part]))
        np.minimum.at(entry, inner[0], inner[2])
        np.maximum.at(leaving, inner[0], inner[3])
        outside = np.full(len(legs), voxels.densities.size)
        before, behind = (legs, outside, 0 * entry, entry), (legs, outside, np.maximum(entry, leaving), length[part])
        leg, cell, near, far = map(np.concatenate, zip(before, inner, behind, strict=True))
        order = np.flatnonzero(far > near)
        order = order[leg[order].argsort(kind="stable")]
        yield [first + leg[order], cell[order], near[order], far[order]]
