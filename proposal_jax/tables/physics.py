"""A set of processes in a medium, and the tables that transport needs of it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np

from proposal_jax.matter import Medium, ParticleDef
from proposal_jax.numerics.arrays import Real, is_traced, namespace
from proposal_jax.numerics.compiler import check_precision
from proposal_jax.numerics.spline import Integral, Point
from proposal_jax.numerics.threads import Workers, usable_cores
from proposal_jax.processes.base import Process
from proposal_jax.processes.cuts import Cuts
from proposal_jax.tables.edges import Nodes, at_nodes
from proposal_jax.tables.grid import EnergyGrid
from proposal_jax.tables.losses import Channel, LossTables, padded
from proposal_jax.tables.lpm_rejection import LpmRejection
from proposal_jax.tables.process_table import ProcessTable, local_lpm_table, process_table

# MeV cm²/g. Steps are measured in energy, so a particle must lose some even where no process takes any.
LEAST_LOSS = 1e-10
_MOST_THREADS = 4  # More would only queue for Python's lock.


class Physics(NamedTuple):
    """All that a sector's tables depend on."""

    medium: Medium
    cuts: Cuts
    processes: tuple[Process, ...]
    local_lpm: bool = False  # whether the LPM effect follows a density that varies


class Rates(NamedTuple):
    """A `Physics` at the nodes of the grid."""

    dedx: Real
    de2dx: Real
    dndx: Real
    channels: list[Channel]
    cuts: Cuts
    nodes: np.ndarray | None = None  # as in a `ProcessTable`


def tabulate(
    particle: ParticleDef,
    physics: Sequence[Physics],
    grid: EnergyGrid,
    folder: Path | None = None,
    like: Sequence[Sequence[ProcessTable]] | None = None,
) -> list[list[ProcessTable]]:
    """The table of each process of each physics. With `like`, they are integrated at the nodes of those tables."""

    def build(job: tuple[int, int]) -> ProcessTable:
        (medium, cuts, processes, local_lpm), (i, j) = physics[job[0]], job
        arguments = processes[j], particle, medium, cuts, grid, folder, like[i][j].exact if like else None
        if local_lpm and processes[j].has_lpm:
            return local_lpm_table(*arguments)
        if grid.mass > 0 or processes[j].edges(medium) is None:
            return process_table(*arguments)
        edges = np.concatenate([x for process in processes if (x := process.edges(medium)) is not None])
        return process_table(*arguments, tuple(np.unique(edges[edges > grid.lowest]).tolist()))

    check_precision()
    jobs = [(i, j) for i, one in enumerate(physics) for j in range(len(one.processes))]
    # A trace belongs to its thread: what is traced stays here, and the rest is computed outside any trace.
    tables = {(i, j): build((i, j)) for i, j in jobs if is_traced(physics[i].medium, physics[i].processes[j])}
    rest = [job for job in jobs if job not in tables]
    with Workers(min(usable_cores(), _MOST_THREADS)) as pool:
        tables.update(zip(rest, pool.map(build, rest), strict=True))
    return [[tables[i, j] for j in range(len(one.processes))] for i, one in enumerate(physics)]


def sum_rates(physics: Physics, tables: Sequence[ProcessTable]) -> Rates:
    """The sums over the processes, with their multipliers."""
    totals: Any = 0.0
    channels, nodes = [], next((table.nodes for table in tables if table.nodes is not None), None)
    for process, table in zip(physics.processes, tables, strict=True):
        moments = table.moments if nodes is None or table.nodes is not None else at_nodes(table.moments, nodes)
        moments = process.multiplier * moments
        totals = totals + moments.sum(0)
        for term in range(len(moments)):
            channels.append(
                Channel(
                    kind=process.kind,
                    component=term if process.per_component else -1,
                    z=physics.medium.components[term].z,
                    absorbs=process.absorbs,
                    takes_cut=process.takes_cut,
                    rate=moments[term, 2],
                    quantiles=None if table.quantiles is None else table.quantiles[term],
                    suppression=None if table.suppression is None else table.suppression[term],
                )
            )
    return Rates(totals[0], totals[1], totals[2], channels, physics.cuts, nodes)


class Integrals(eqx.Module):
    """Integrals over the grammage X along a track, as functions of the energy, for each physics.

    A span of the grid measures a step. Photons keep their energy, so for them the grammage itself does, and
    only `interactions` is set: its integrand is the rate.
    """

    interactions: Integral  # ∫ dN/dX dX
    grammage: Integral | None = None  # ∫ dX
    delay: Integral | None = None  # ∫ (1/β − 1) dX
    ageing: Integral | None = None  # ∫ m/p dX
    variance: Integral | None = None  # ∫ dE²/dX dX
    scattering: Integral | None = None  # ∫ E²/p⁴ dX
    screening: Integral | None = None  # ∫ E²/p⁴ ln p² dX
    nodes: Nodes | None = None

    def locate(self, grid: EnergyGrid, physics: Real | None, energy: Real) -> Point:
        """The place of a total energy in these tables, and in those of the channels' rates."""
        point = grid.locate(energy)
        return point if self.nodes is None else self.nodes.locate(grid, physics, point)

    @classmethod
    def of(cls, rates: Sequence[Rates], grid: EnergyGrid) -> "Integrals":
        xp = namespace([one[:3] for one in rates])
        dedx, de2dx, dndx = (xp.stack([one[moment] for one in rates]) for moment in range(3))
        if grid.mass == 0:
            plain = np.arange(grid.cells + 1.0)
            nodes = [plain if one.nodes is None else one.nodes for one in rates]
            return cls(Integral(dndx), nodes=Nodes(nodes) if any((row != plain).any() for row in nodes) else None)
        kinetic = grid.kinetic_energies
        energy, momentum = kinetic + grid.mass, (kinetic * (kinetic + 2 * grid.mass)) ** 0.5
        per_cell = kinetic * grid.spacing / xp.maximum(dedx, LEAST_LOSS)
        return cls(
            interactions=Integral(per_cell * dndx, invertible=True),
            grammage=Integral(per_cell, invertible=True),
            delay=Integral(per_cell * grid.mass**2 / (momentum * (energy + momentum)), from_top=True),
            ageing=Integral(per_cell * grid.mass / momentum),
            variance=Integral(per_cell * de2dx),
            scattering=Integral(per_cell * energy**2 / momentum**4, from_top=True),
            screening=Integral(per_cell * (energy**2 / momentum**4 * 2 * np.log(momentum)), from_top=True),
        )


def loss_tables(rates: Sequence[Rates], grid: EnergyGrid, dtype: type = np.float32, shares: bool = False) -> LossTables:
    """The tables that sample the interactions of each physics. With `shares`, many media hold equal tables once."""
    if grid.mass == 0:
        uncut = [[channel._replace(takes_cut=False) for channel in one.channels] for one in rates]
        return LossTables(uncut, [(float("inf"), 1.0)] * len(rates), grid, dtype, shares)
    cuts = [(one.cuts.e_cut, one.cuts.v_cut) for one in rates]
    return LossTables([one.channels for one in rates], cuts, grid, dtype, shares)


def lpm_tables(rates: Sequence[Rates]) -> LpmRejection | None:
    """The local LPM suppression of the channels of `loss_tables`, or None if there is none."""
    suppressions = [channel.suppression for group in padded([one.channels for one in rates]) for channel in group]
    return LpmRejection(suppressions) if any(table is not None for table in suppressions) else None
