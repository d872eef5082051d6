"""Deflections that follow from the Q² of a virtual photon, drawn from a table of its quantiles.

With Q²_min its value in the forward direction, Q² − Q²_min = 4 p p′ sin²(θ/2). A table has the logarithm of that
excess over the loss ν, the logit of v = ν/E and the logit of the probability.
"""

from collections.abc import Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from proposal_jax.errors import InputError
from proposal_jax.matter import Medium, ParticleDef
from proposal_jax.matter.constants import ELECTRON_MASS
from proposal_jax.numerics.arrays import Index, Real
from proposal_jax.numerics.fast import gather_near, once
from proposal_jax.numerics.interpreter import pointwise
from proposal_jax.numerics.quadrature import gauss_legendre
from proposal_jax.numerics.spline import Point
from proposal_jax.processes.base import Kind, Process, as_floats
from proposal_jax.processes.photonuclear import PhotoAbramowiczLevinLevyMaor97, VirtualPhoton
from proposal_jax.transport.scattering.deflections import Collision, Deflection

_LOSSES = 64  # rows of equal width in (least loss/ν)^(1/8); the nearest is taken
_ODDS, _LEVELS = np.linspace(-24.0, 12.0, 37), np.linspace(-7.0, 15.0, 45)
_UNIT = 1 / 400  # Whole numbers of it keep a table within the processor's cache.
_NODES = 96
_BELOW = 9.0  # The excess starts at so many e-folds below Q²_min.


class Transfer(Deflection):
    """A subclass gives the limits and the spectrum of Q², with NumPy. The `source` is all that they depend on."""

    least_loss: ClassVar[float]

    def source(self, particle: ParticleDef, medium: Medium, processes: Sequence[Process]) -> Any:
        raise NotImplementedError

    def limits(self, source: Any, energy: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        raise NotImplementedError

    def spectrum(self, source: Any, energy: np.ndarray, v: np.ndarray, q2: np.ndarray) -> np.ndarray:
        """Per ln Q², not normalised."""
        raise NotImplementedError

    def table(self, source: Any) -> np.ndarray:
        loss = self.least_loss * ((np.arange(_LOSSES) + 0.5) / _LOSSES)[:, None] ** -8.0
        v = np.broadcast_to(1 / (1 + np.exp(-_ODDS)), (_LOSSES, len(_ODDS)))
        energy = loss / v
        low, high = self.limits(source, energy, v)
        high = np.minimum(high, 4 * energy**2 * (1 - v))
        is_open = (low > 0) & (low < high)
        energy, v, low, high = (x[is_open][:, None] for x in (energy, v, low, high))
        top = np.log(high - low)
        knots = top + (np.minimum(np.log(low), top) - _BELOW - top) * np.linspace(1, 0, _NODES)
        excess = np.exp(knots)
        density = np.maximum(self.spectrum(source, energy, v, low + excess) * excess / (low + excess), 1e-200)
        table = np.zeros((*is_open.shape, len(_LEVELS)))
        table[is_open] = list(map(_quantiles, knots, density))
        for row, filled in zip(table, is_open, strict=True):  # Where it is closed, the nearest open entry stands in.
            known = np.flatnonzero(filled)
            row[:] = row[known[np.abs(np.arange(len(row))[:, None] - known).argmin(1)]] if known.size else -60.0
        whole = np.round(np.clip(table, -80, 80) / _UNIT).astype(np.int32).ravel()
        return (whole << 16) | (np.roll(whole, -1) & 0xFFFF)  # One look-up gives an entry and the next.

    def haversine(self, tables: Index, which: Index | None, collision: Collision, u: Real) -> Real:
        """sin²(θ/2) from the table `which` among the joined `tables`."""
        mass, before, loss, after, _ = collision
        share, odds, chance = (
            jnp.asarray(x, jnp.float32) for x in (self.least_loss / loss, loss / collision.final_energy, u / (1 - u))
        )
        row = jnp.minimum((jnp.sqrt(jnp.sqrt(jnp.sqrt(share))) * _LOSSES).astype(jnp.int32), _LOSSES - 1)
        column, level = (
            Point.at(once((jnp.log(ratio) - float(axis[0])) / float(axis[1] - axis[0])), len(axis) - 1)
            for ratio, axis in ((odds, _ODDS), (chance, _LEVELS))
        )
        row += 0 if which is None else which * _LOSSES
        first = (row * len(_ODDS) + column.cell) * len(_LEVELS) + level.cell
        pairs = [(x >> 16, x << 16 >> 16) for x in gather_near(tables, first, 0, len(_LEVELS))]
        low, high = (a + (b - a) * level.fraction for a, b in pairs)
        excess = jnp.exp(once(_UNIT * (low + (high - low) * column.fraction)))
        return excess / (4 * jnp.sqrt(before * (before + 2 * mass) * after * (after + 2 * mass)))


def _quantiles(knots: np.ndarray, density: np.ndarray) -> np.ndarray:
    areas = (density[1:] + 4 * np.sqrt(density[1:]) * np.sqrt(density[:-1]) + density[:-1]) / 6
    below, above = np.cumsum(areas)[:-1], np.cumsum(areas[::-1])[-2::-1]
    return np.interp(_LEVELS, np.log(below / above), knots[1:-1])


class PhotoQ2(Transfer):
    """Q² from the sector's photonuclear model, summed over its nuclei. Without a sector, from ALLM97."""

    kind = Kind.PHOTO
    least_loss = 150.0

    def source(self, particle: ParticleDef, medium: Medium, processes: Sequence[Process]) -> Any:
        process = next((x.undistorted for x in processes if x.kind == Kind.PHOTO), PhotoAbramowiczLevinLevyMaor97())
        if not isinstance(process, VirtualPhoton):
            raise InputError(
                f"stochastic_deflection is PhotoQ2, but {type(process).__name__} has no Q²; give DefaultPhotonuclear."
            )
        unscaled = eqx.tree_at(lambda x: x.multiplier, process, 1.0)
        return as_floats(unscaled), process.targets(particle, medium.with_density_alone(1.0))

    def limits(self, source: Any, energy: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return pointwise(_limits, (source[0], source[1][0][1]), energy, v)

    def spectrum(self, source: Any, energy: np.ndarray, v: np.ndarray, q2: np.ndarray) -> np.ndarray:
        process, terms = source
        parts = [weight / x.component.a * pointwise(_spectrum, (process, x), energy, v, q2) for weight, x in terms]
        return np.sum(parts, axis=0)


def _limits(fixed: Any, energy: Real, v: Real) -> tuple[Real, Real]:
    return fixed[0].q2_limits(fixed[1], energy, v)


def _spectrum(fixed: Any, energy: Real, v: Real, q2: Real) -> Real:
    return fixed[0].q2_spectrum(fixed[1], energy, v, q2)


class EpairQ2(Transfer):
    """The flux of virtual photons of any lepton, times their cross section for a pair in the leading logarithm.

    With x the electron's share and ε² = m² + x(1 − x)Q², that of a transverse photon is the integral over x of
    (2/3)(x² + (1 − x)²)/ε² + m²/(3ε⁴), and that of a longitudinal one of (4/3) Q² x²(1 − x)²/ε⁴. Q stays below ν.
    """

    kind = Kind.EPAIR
    least_loss = 4 * ELECTRON_MASS

    def source(self, particle: ParticleDef, medium: Medium, processes: Sequence[Process]) -> Any:
        return float(particle.mass)

    def limits(self, source: Any, energy: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return (source * v) ** 2 / (1 - v), (v * energy) ** 2

    def spectrum(self, source: Any, energy: np.ndarray, v: np.ndarray, q2: np.ndarray) -> np.ndarray:
        (nodes, weights), ratio = gauss_legendre(32), q2 / ELECTRON_MASS**2
        span = np.log1p(ratio / 2)  # x runs evenly in ln(1 + x Q²/m²) up to ½
        transverse, longitudinal = np.zeros((2, *q2.shape))
        for node, weight in zip(nodes, weights, strict=True):
            x = np.expm1(span * node) / ratio
            product, width = x * (1 - x), weight * span * (x + 1 / ratio)
            inverse = 1 / (1 + product * ratio)
            transverse += width * inverse * (2 * (1 - 2 * product) + inverse)
            longitudinal += width * 4 * ratio * (product * inverse) ** 2
        across = (1 - v) * (1 - self.limits(source, energy, v)[0] / q2)
        return (across + v**2 / 2) * transverse + (1 - v) * longitudinal
