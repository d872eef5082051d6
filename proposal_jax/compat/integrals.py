"""The integrals of one cross section over the loss, for single numbers and for arrays."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import jax.numpy as jnp
import numpy as np

from proposal_jax import processes
from proposal_jax.compat.facade import Cached, number_or_array, within
from proposal_jax.compat.medium import Medium
from proposal_jax.compat.scalar.chebyshev import ChebyshevPieces
from proposal_jax.compat.scalar.function import scalar
from proposal_jax.compat.settings import InterpolationSettings
from proposal_jax.errors import InputError, check_each
from proposal_jax.matter.constants import ALPHA, ELECTRON_MASS, MUON_MASS, SQRT_E
from proposal_jax.numerics.arrays import Real
from proposal_jax.numerics.batching import map_in_batches
from proposal_jax.numerics.inputs import as_reals
from proposal_jax.numerics.quadrature import gauss_legendre
from proposal_jax.processes import Cuts, Kind, Process, Target
from proposal_jax.processes.base import as_floats
from proposal_jax.processes.cross_section import MAX_ENERGY
from proposal_jax.processes.photonuclear import pion_threshold
from proposal_jax.tables.cache import cache_folder
from proposal_jax.tables.grid import EnergyGrid
from proposal_jax.tables.losses import LossTables
from proposal_jax.tables.physics import Physics, loss_tables, sum_rates, tabulate

#: The columns. The rate on each target follows them.
DEDX, DE2DX, DNDX = range(3)

_WIDTH, _TOLERANCE = 0.5, 1e-5  # of the interpolation in the logarithm of the kinetic energy
_LEAST = 1e-6  # MeV; below this kinetic energy nothing is interpolated


class Integrals(Cached):
    """Those of a `native` cross section. `hashes` name its targets: the components, or the whole medium."""

    def __init__(self, native: processes.CrossSection, medium: Medium) -> None:
        self.native, self._mass = native, native.particle.mass
        self.hashes = [x.hash for x in (medium.components if native.process.per_component else [medium])]

    def column(self, energy: Any, column: int) -> Any:
        """It is 0 up to the mass, where scripts often begin their grids."""
        if isinstance(energy, float | int) and self._mass + _LEAST < energy <= MAX_ENERGY:
            return self._interpolant(math.log(energy - self._mass), column)
        energy = as_reals("energy", energy)
        remedy = f"give a total energy from 0 to {MAX_ENERGY:g} MeV"
        check_each("energy", energy, (energy >= 0) & (energy <= MAX_ENERGY), remedy)
        values, moving = np.zeros(energy.shape), energy > self._mass
        if moving.any():
            values[moving] = map_in_batches(self._columns, [energy[moving]], min(moving.sum(), 512))[:, column]
        return number_or_array(values)

    def rate(self, energy: Any, target_hash: Any = None) -> Any:
        """dN/dX on all targets, or on one."""
        if target_hash is None:
            return self.column(energy, DNDX)
        if type(target_hash) is not int and np.ndim(target_hash):
            return np.vectorize(self.rate, [float])(energy, target_hash)
        return self.column(energy, DNDX + 1 + self._place(target_hash))

    def per_target(self, energy: float) -> list[tuple[int, float]]:
        energy = within("energy", energy, 0, MAX_ENERGY)
        return [(target, self.column(energy, column)) for column, target in enumerate(self.hashes, DNDX + 1)]

    def cumulative(self, energy: Any, target_hash: Any, v: Any) -> Any:
        """The rate on one target of the losses from the cut up to `v`."""
        if not self.native.process.has_spectrum:
            raise InputError(f"{self.native.process.kind.key} takes all the energy, and has no spectrum; use dNdx.")
        if not all(isinstance(x, float | int | np.integer) for x in (energy, target_hash, v)):
            return number_or_array(np.vectorize(self._cumulative, [float])(energy, target_hash, v))
        return self._cumulative(energy, target_hash, v)

    def loss(self, target_hash: int, energy: float, rate: float) -> float:
        """The v at which `cumulative` reaches `rate`, from the table that a propagator samples."""
        place, (grid, share_of) = self._place(target_hash), self._sampling
        energy = within("energy", energy, grid.mass or grid.lowest, grid.max_energy if share_of else MAX_ENERGY)
        if share_of is None:
            return 1.0
        if not (total := self.column(energy, DNDX + 1 + place)):
            raise InputError(f"energy is {energy:g}, at which this target has no stochastic loss; give a higher one.")
        rate = within("rate", rate, 0, total * (1 + 10 * _TOLERANCE))
        # The tables of photons have no cut.
        below = 0.0 if grid.mass else self._between[place](energy, 0.0, float(self._cut(energy)))
        return share_of(place + 1, energy, math.log(max(below + rate, 1e-200) / max(total - rate, 1e-200)))

    @cached_property
    def lower_limit(self) -> float:
        """The nominal one. Most processes open only above it."""
        nuclei = self.native.medium.components
        above_mass = {
            Kind.EPAIR: 2 * ELECTRON_MASS,
            Kind.MUPAIR: 2 * MUON_MASS,
            Kind.PHOTOPAIR: 2 * ELECTRON_MASS,
            Kind.PHOTOMUPAIR: 2 * SQRT_E * MUON_MASS,
            Kind.COMPTON: ALPHA**2 * ELECTRON_MASS / 2,
            Kind.PHOTOEFFECT: (min(nucleus.z for nucleus in nuclei) * ALPHA) ** 2 * ELECTRON_MASS / 2,
            Kind.PHOTOPRODUCTION: min(map(pion_threshold, nuclei)),
        }
        return float(self._mass + above_mass.get(self.native.process.kind, 0.0))

    def _place(self, target_hash: Any) -> int:
        if target_hash not in self.hashes:
            owner = "a component of the medium" if self.native.process.per_component else "the medium"
            raise InputError(f"target_hash is {target_hash!r}; give the hash of {owner}: {self.hashes}.")
        return self.hashes.index(target_hash)

    def _cut(self, energy: Any) -> Any:
        cuts = self.native.cuts
        return cuts.fraction(energy) if cuts and self.native.process.takes_cut else 0 * energy

    def _cumulative(self, energy: Any, target_hash: Any, v: Any) -> float:
        between, energy = self._between[self._place(target_hash)], within("energy", energy, 0, MAX_ENERGY)
        return between(energy, float(self._cut(energy)), within("v", v, 0, 1)) if energy > self._mass else 0.0

    def _columns(self, energy: np.ndarray) -> np.ndarray:
        process, cut = as_floats(self.native.process), self._cut(energy)
        parts = np.array([weight * np.array(processes.moments(process, x, energy, cut)) for weight, x in self._terms])
        return np.concatenate([parts.sum(0), parts[:, DNDX]]).T

    @cached_property
    def _terms(self) -> list[tuple[float, Target]]:
        process = self.native.process
        return [
            (process.multiplier * weight, x) for weight, x in process.targets(self.native.particle, self.native.medium)
        ]

    @cached_property
    def _interpolant(self) -> ChebyshevPieces:
        return ChebyshevPieces(lambda x: self._columns(self._mass + np.exp(x)), _WIDTH, _TOLERANCE)

    @cached_property
    def _between(self) -> list[Callable[..., float]]:
        return [scalar(_rate_between, (as_floats(self.native.process), *term), "ddd") for term in self._terms]

    @cached_property
    def _sampling(self) -> tuple[EnergyGrid, Callable[..., float] | None]:
        process, particle, medium = self.native.process, self.native.particle, self.native.medium
        grid = EnergyGrid.of(particle, InterpolationSettings.upper_energy_lim)
        if process.absorbs:
            return grid, None
        physics = Physics(medium, self.native.cuts or Cuts(), (process,))
        rates = sum_rates(physics, tabulate(particle, [physics], grid, cache_folder(True))[0])
        return grid, scalar(_lost_share, loss_tables([rates], grid, np.float64), "qdd")


def _rate_between(fixed: tuple[Process, Real, Target], energy: Real, low: Real, high: Real) -> Real:
    process, weight, target = fixed
    nodes, weights = gauss_legendre(process.order)
    _, width, density = processes.spectrum(process, target, energy[None], low[None], high[None], nodes)
    return weight * (width[..., None] * density * weights).sum()


def _lost_share(tables: LossTables, channel: Real, energy: Real, level: Real) -> Real:
    left = tables.energy_after(None, tables.grid.locate(energy), energy, channel.astype(jnp.int32), level)
    return (energy - left) / energy
