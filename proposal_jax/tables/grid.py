"""The energy grid that all tables of a particle share."""

import math
from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
import numpy as np

from proposal_jax.errors import check_number
from proposal_jax.matter import ParticleDef
from proposal_jax.numerics.arrays import Real
from proposal_jax.numerics.fast import fast_log, once
from proposal_jax.numerics.spline import Point

MAX_ENERGY = 1e14


@dataclass(frozen=True)
class EnergyGrid:
    """Cells of equal width in the logarithm of the kinetic energy, from `lowest` to `max_energy` − `mass`."""

    cells: ClassVar[int] = 2048
    #: Cross sections are integrated at every so many nodes, the rows, and in between only where they bend.
    stride: ClassVar[int] = 8
    #: Whether a step leads up the grid, as on a backward track.
    rises: ClassVar[bool] = False

    mass: float
    lowest: float
    max_energy: float

    @classmethod
    def of(cls, particle: ParticleDef, max_energy: float = MAX_ENERGY) -> "EnergyGrid":
        """The grid of `particle`.

        It starts at 1 keV for photons. For other particles it starts where the stopping-power formulas fail
        and less than about 1e-3 g/cm² of range is left: 10 keV, or β ≈ 0.045 if that is higher.
        """
        lowest = max(1e-2, 1e-3 * particle.mass) if particle.mass else 1e-3
        top = check_number("max_energy", max_energy, at_least=2 * particle.mass + 100, at_most=1e20)
        return cls(float(particle.mass), lowest, top)

    @property
    def spacing(self) -> float:
        """The width of a cell in the logarithm of the kinetic energy."""
        return math.log((self.max_energy - self.mass) / self.lowest) / self.cells

    @property
    def kinetic_energies(self) -> np.ndarray:
        """At the nodes."""
        return np.geomspace(self.lowest, self.max_energy - self.mass, self.cells + 1)

    def coordinate(self, energy: Real) -> Real:
        """The place of a total energy in cells from the first node; 0 below the grid."""
        return fast_log(jnp.maximum((energy - self.mass) * (1 / self.lowest), 1.0)) * (1 / self.spacing)

    def locate(self, energy: Real) -> Point:
        """The place of a total energy."""
        return Point.at(once(self.coordinate(energy)), self.cells)

    def delta_log_energy(self, high: Real, low: Real) -> Real:
        """The number of cells from one total energy down to another, precise also if they are close."""
        return jnp.log1p((high - low) / jnp.maximum(low - self.mass, 1e-30)) / self.spacing

    def cells_to(self, point: Point, end: Real) -> Real:
        """The cells from `point` to the coordinate `end`; 0 if it is past that."""
        return jnp.maximum(point.coordinate - end, 0.0)

    def point_after(self, point: Point, delta_log_energy: Real) -> Point:
        return Point.at(point.coordinate - delta_log_energy, self.cells)

    def energy_after(self, energy: Real, delta_log_energy: Real) -> Real:
        """The total energy `delta_log_energy` cells below `energy`."""
        return jnp.minimum(self.mass + (energy - self.mass) * jnp.exp(-self.spacing * delta_log_energy), energy)
