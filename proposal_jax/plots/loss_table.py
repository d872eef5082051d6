"""The mean energy loss and the range of a particle in one medium."""

import dataclasses
import math
from typing import Any

import numpy as np

from proposal_jax.errors import check_each
from proposal_jax.matter import Medium, ParticleDef, get_particle
from proposal_jax.numerics.inputs import as_edges
from proposal_jax.processes import CrossSection, Cuts, Kind
from proposal_jax.tables.grid import MAX_ENERGY, EnergyGrid
from proposal_jax.transport.sector import Sector
from proposal_jax.transport.standalone import modules
from proposal_jax.transport.world import resolve

MAX_POINTS = 10_000


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class LossTable:
    """Mean losses without a cut. For a photon, which has no continuous loss, attenuation takes their place."""

    particle: ParticleDef
    medium: str
    mass_density: float
    energy: np.ndarray  # total, in MeV
    by_process: dict[str, np.ndarray]  # dE/dX in MeV cm²/g; for a photon, interactions in cm²/g
    range: np.ndarray  # in g/cm², in the continuous-slowing-down approximation; for a photon, the mean free path

    @property
    def total(self) -> np.ndarray:
        """The sum over the processes."""
        return sum(self.by_process.values(), np.zeros_like(self.energy))

    @property
    def is_attenuation(self) -> bool:
        """Whether the table is that of a photon."""
        return self.particle.mass == 0

    @property
    def title(self) -> str:
        """The particle and the medium."""
        return f"{self.particle.name} in {self.medium} of {self.mass_density:g} g/cm³"

    def __repr__(self) -> str:
        return f"LossTable({self.title}, {len(self.energy)} energies: {', '.join(self.by_process)})"


def default_energies(particle: ParticleDef, per_decade: int) -> np.ndarray:
    """Up to 1e12 MeV: from below the minimum of ionization, or for photons from 10 keV."""
    lowest = max(1.5 * particle.mass, 1e-2)
    first = math.ceil(math.log10(lowest))
    last = max(12, first + 1)
    grid = np.logspace(first - 1, last, (last - first + 1) * per_decade + 1)
    if per_decade > 1 or not particle.mass:
        return grid[grid >= lowest]
    return np.union1d([float(f"{factor * particle.mass:.2g}") for factor in (1.5, 3.5)], grid[1:])


def loss_table(
    particle: str | int | ParticleDef, sector: Sector | Medium | str, energies: Any = None, *, legacy: bool = False
) -> LossTable:
    """The table for a medium, or for the processes of a sector at its `mass_density`, at rising total `energies`."""
    particle = get_particle(particle)
    sector = sector if isinstance(sector, Sector) else Sector(sector)
    energy = as_edges(
        "energies",
        default_energies(particle, 10) if energies is None else energies,
        at_least=1,
        at_most=MAX_POINTS,
    )
    lowest = particle.mass + EnergyGrid.of(particle).lowest
    check_each("energies", energy, energy >= lowest, f"give total energies of at least {lowest:.7g} MeV")
    sector.check_matter()
    resolved, density = resolve(sector, particle, legacy), sector.density.mass_density
    medium, by_process = resolved.medium.with_density_alone(density), {}
    for process in resolved.processes or ():
        section = CrossSection(process, particle, medium, Cuts() if particle.mass else None)
        values = np.asarray(section.dedx(energy) if particle.mass else section.dndx(energy))
        if values.any():
            by_process[type(process.undistorted).__name__ if process.kind == Kind.OTHER else process.kind.key] = values
    if particle.mass:
        uncut = Sector(resolved.medium, cuts=Cuts(), processes=resolved.processes, density=density)
        displacement = modules(particle, uncut, max_energy=max(MAX_ENERGY, energy[-1])).displacement
        grammage = np.asarray(displacement.grammage(energy, particle.mass))
    else:
        with np.errstate(divide="ignore"):
            grammage = 1 / sum(by_process.values(), np.zeros_like(energy))
    return LossTable(particle, medium.name, float(density), energy, by_process, grammage)
