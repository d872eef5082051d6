"""The muons that scatter into a line of sight, and so get past the matter on it.

A muon is *background* if it lost less energy than the line's matter would have taken from any muon. Such muons are
slow and rare, and the others are fast, so each line has two sets of tracks. The first third count only for the direct
flux. The rest start slowly and count only for the background. They scatter upward more often than downward, and play
Russian roulette once they are too stiff to turn away from thick matter. Weights undo both, so no mean changes.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from proposal_jax.numerics.arrays import Mask, Real
from proposal_jax.numerics.fast import once
from proposal_jax.numerics.random import to_uniform
from proposal_jax.numerics.vectors import Vector
from proposal_jax.transport.along_step import Chords
from proposal_jax.transport.draws import Draws
from proposal_jax.transport.environment import Environment, Start
from proposal_jax.transport.flight import Flight
from proposal_jax.transport.scattering.multiple import Crossed
from proposal_jax.transport.scattering.turns import Turn

#: In MeV cm²/g: below the least ionization in any matter.
LEAST_LOSS = 1.0

_TYPICAL_LOSS = 2.0  # MeV cm²/g
_PROMISING = 0.2  # the share of its line's matter with which a track is sure to go on
_WHOLE_ANGLE = 3.0  # MeV; about βp times the variance of all the scattering that lies ahead of a backward track
_SHIFT = 2.0  # of that whole angle, in its standard deviations
_MOST_BIAS = 0.45
_THICKEST = 3e5  # g/cm²; a line with more matter counts as having so much


def strata_of(count: int, turns: bool) -> tuple[int, ...]:
    """The numbers of a line's tracks for the direct flux and, if tracks turn, for the background."""
    direct = -(-count // 3)
    return (direct, count - direct) if turns else (count,)


def background_scales(least_kinetic: Real) -> list[tuple[float, Real]]:
    """The shares and the scales s in MeV of the densities (E − E_min + s)⁻³ from which its energies are drawn."""
    return [(0.8, 200 + least_kinetic), (0.2, 6e3 + least_kinetic)]


class Stake(NamedTuple):
    """What a track knows of its line."""

    energy: Real  # at the detector
    matter: Real  # in g/cm²
    luck: Real  # a uniform number; the track goes on while its chance to survive is above this
    is_background: Mask

    def chance(self, energy: Real, ahead: Real) -> Real:
        """To survive, for a track that has reached `energy`, and has the grammage `ahead` up to the next border."""
        gain = energy - self.energy
        thin = once(_PROMISING * jnp.minimum(self.matter, _THICKEST) / (gain / _TYPICAL_LOSS + ahead + 1))
        supple = once((2 * self.energy + 100) / energy)
        chance = jnp.where(gain < LEAST_LOSS * self.matter, jnp.maximum(thin**3, supple**2), 0.0)
        return jnp.where(self.is_background, chance, 1.0)


class LiftedChords(Chords):
    """A turn is as likely as its mirror image. Of the two, this takes the upward one with a higher chance."""

    lift: Real  # in 1/rad: for a small angle, the chances of the two are as exp(±lift × the angle)

    @classmethod
    def of(cls, env: Environment, stake: Stake) -> "LiftedChords":
        chords, beta_p = cls(env), stake.energy - env.grid.mass**2 / stake.energy
        chords.lift = once(jnp.where(stake.is_background, _SHIFT * jnp.sqrt(beta_p / _WHOLE_ANGLE), 0.0))
        return chords

    def draw(self, start: Start, planned: Flight, crossed: Crossed | None, draws: Draws) -> tuple[Turn, Real]:
        turn, integral = super().draw(start, planned, crossed, draws)
        turn = once(turn)
        chance = self.chance(planned.direction, self.env.scatterer.turned(planned.direction, turn.chord))
        sign = once(jnp.where(to_uniform(draws.spare[0]) < chance, 1.0, -1.0))
        return jax.tree.map(lambda x: sign * x, turn), integral

    def chance(self, direction: Any, chord: Vector) -> Real:
        """That a step takes this `chord`, and not its mirror image. Its end turns 3/2 as far as the chord."""
        rise = 1.5 * self.lift * (chord.z - chord.dot(direction) * direction.z)
        return 0.5 + _MOST_BIAS * rise * lax.rsqrt(once(1 + rise * rise))


def counts(is_background: np.ndarray, gain: np.ndarray, matter: np.ndarray) -> np.ndarray:
    """Whether each track has turned out to be of the kind for which it was started."""
    return is_background == (gain < LEAST_LOSS * matter)
