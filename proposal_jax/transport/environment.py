"""Everything that the step reads: the tables, the geometry and the settings of all sectors, as stacked arrays.

Here and in the step, a `sector` counts among the zones of `transport.zones`.
"""

from typing import Any, NamedTuple

import equinox as eqx

from proposal_jax.numerics.arrays import Index, Real
from proposal_jax.numerics.fast import gather, once
from proposal_jax.numerics.spline import Point
from proposal_jax.numerics.vectors import Vector
from proposal_jax.space.densities import Densities
from proposal_jax.space.navigator import Navigator
from proposal_jax.tables.grid import EnergyGrid
from proposal_jax.tables.losses import LossTables
from proposal_jax.tables.lpm_rejection import LpmRejection
from proposal_jax.tables.physics import Integrals
from proposal_jax.tables.soft_losses import SoftLosses
from proposal_jax.transport.field import Field
from proposal_jax.transport.scattering import Scatterer
from proposal_jax.transport.scattering.soft_deflections import SoftDeflections


class Start(NamedTuple):
    """The start of a step. `sector` and `physics` are None where there is only one."""

    sector: Index
    physics: Index
    energy: Real
    point: Point
    position: Any  # a `Vector`; None in a straight environment
    sign: Real = None  # see `Task`
    density: Real = None  # if the step ends within one voxel, that voxel's


class Environment(eqx.Module):
    """The world as one type of particle sees it. Whatever is None here is absent from the compiled step."""

    grid: EnergyGrid = eqx.field(static=True)
    integrals: Integrals
    losses: LossTables
    lpm_rejection: LpmRejection | None
    layout: Navigator
    densities: Densities
    scatterer: Scatterer
    decay_length: Real  # cτ; None for a stable particle
    physics: Index  # per sector, its row in the tables; None if all share one
    exact_time: Real  # per sector, 1 or 0
    randomized: Real  # per sector, 1 or 0; None if no sector is
    soft_losses: SoftLosses | None = None  # None if no sector is randomized, or if the Gaussian of legacy mode is used
    soft_deflections: SoftDeflections | None = None  # None unless a sector with those losses has deflections
    field: Field | None = None

    @property
    def is_gaussian(self) -> bool:
        """Whether continuous losses get the randomization of legacy mode."""
        return self.randomized is not None and self.soft_losses is None

    @property
    def scatters(self) -> bool:
        """Whether a step draws an angle for its flight."""
        return self.scatterer.scatters or self.soft_deflections is not None

    @property
    def curves(self) -> bool:
        """Whether a track can turn between its interactions."""
        return self.scatters or self.field is not None

    @property
    def turns(self) -> bool:
        """Whether a track can change its direction."""
        return self.curves or self.scatterer.deflects

    @property
    def straight(self) -> bool:
        """Whether every track is a straight line through one uniform body."""
        return self.layout.is_single_convex and self.densities.homogeneous and not self.turns

    def is_uniform(self, start: Start) -> bool:
        """Whether the density is the same all along a step from `start`."""
        return self.densities.homogeneous or start.density is not None

    def start(self, sector: Index, energy: Real, position: Vector | None) -> Start:
        """The start of a step in `sector`."""
        sector = None if len(self.exact_time) == 1 else once(sector)
        physics = None if self.physics is None else once(gather(self.physics, sector))
        return Start(sector, physics, energy, self.integrals.locate(self.grid, physics, energy), position)
