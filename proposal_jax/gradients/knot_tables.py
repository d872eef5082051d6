"""What each knot of a `Distorted` process adds to the losses, as a function of the energy."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from proposal_jax.numerics.arrays import Real
from proposal_jax.numerics.interpolation import interpolate_positive
from proposal_jax.numerics.quadrature import gauss_legendre
from proposal_jax.processes.base import as_floats
from proposal_jax.processes.distorted import Distorted, hats
from proposal_jax.processes.integration import least_cut, spectrum
from proposal_jax.tables.physics import Physics
from proposal_jax.tables.process_table import cut_fraction, process_table
from proposal_jax.transport.world import World


class KnotTables(eqx.Module):
    """At the nodes of the energy grid, for one physics after the other. `gradients.per_knot` has the terms."""

    #: (nodes, 3, fractions): the mean loss that is taken evenly, the share of the straggling, and the hard rate.
    rates: Real
    places: Real  # (nodes,): among the knots in the energy
    energies: int = eqx.field(static=True)  # the number of those
    fractions: tuple[float, ...] = eqx.field(static=True)

    @classmethod
    def of(cls, world: World, processes: Mapping[int, Distorted], soft_limit: float) -> tuple["KnotTables", np.ndarray]:
        """For the process of some sectors. Also gives each sector's first node, or −1."""
        grid, rows, tables = world.grid, world.shared_rows(), {}
        first_nodes, variances = np.full(len(rows), -1, np.int32), [one.de2dx for one in world.rates(rows)]
        for sector, process in processes.items():
            if (row := rows[sector]) not in tables:
                tables[row] = _rates(world, world.physics(world.sectors[sector]), process, soft_limit)
                tables[row][:, 1] /= np.maximum(variances[row], 1e-300)[:, None]
            first_nodes[sector] = list(tables).index(row) * (grid.cells + 1)
        knots = np.log(process.energies)
        places = np.interp(np.log(grid.mass + grid.kinetic_energies), knots, np.arange(len(knots)))
        rates, places = np.concatenate(list(tables.values()), dtype=np.float32), np.tile(places, len(tables))
        return cls(rates, places.astype(np.float32), len(knots), process.fractions), first_nodes

    def shares_of(self, fraction: Real) -> Real:
        """The weight of each knot for these lost fractions."""
        return hats(jnp.log(jnp.maximum(fraction, 1e-30)), self.fractions).astype(jnp.float32)


def _rates(world: World, physics: Physics, process: Any, soft_limit: float) -> np.ndarray:
    """As `KnotTables.rates`, but with the variance itself."""
    grid, (medium, cuts, _, _) = world.grid, physics
    every, (nodes, weights) = np.arange(grid.cells + 1), gauss_legendre(process.order)
    energy, model = grid.mass + grid.kinetic_energies[:: grid.stride], as_floats(process)
    found = np.zeros((4, len(process.fractions), len(energy)))  # The last is the mean loss below the cut.
    for fraction, target in process.targets(world.particle, medium):
        least = least_cut(model, target, energy)
        cut = np.maximum(cut_fraction(process, cuts, grid, energy), least)
        edges = 0 * cut, cut, np.maximum(cut, soft_limit), 0 * cut + 1
        u, width, density = spectrum(
            model, target, np.tile(energy, 3), np.ravel(edges[:-1]), np.ravel(edges[1:]), nodes
        )
        log_v = -np.logaddexp(0, -u).reshape(3, len(energy), -1)
        rates, lost = (density * width[..., None] * weights).reshape(log_v.shape), np.exp(log_v) * energy[:, None]
        shares = hats(log_v, process.fractions)
        terms = (1, lost[1] / 2), (0, lost[0] ** 2), (2, 1.0), (0, lost[0])
        found += fraction * np.array([np.einsum("ij,ijk->ki", rates[i] * x, shares[i]) for i, x in terms])
    # The distant collisions of ionization are in the continuous loss, but not in the spectrum.
    continuous = process_table(process, world.particle, medium, cuts, grid, world.folder).moments[:, 0, :: grid.stride]
    distant = (continuous.sum(0) - found[3].sum(0)) * hats(np.log(np.maximum(least, 1e-300)), process.fractions).T
    parts = (interpolate_positive(every, every[:: grid.stride], np.maximum(x, 0)) for x in (found, distant, -distant))
    fine, more, less = parts
    fine[0] += fine[3] + more - less
    return process.multiplier * np.maximum(fine[:3], 0).transpose(2, 0, 1)
