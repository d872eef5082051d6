"""The losses that end at an energy E′, as a backward track draws them.

With u = ln(ω/E′) for a loss ω, and E = E′ + ω before it, their rate is A = ∫ v σ′(E, v) h(E)/h(E′) du. The importance h
resembles a flux of muons, so the weights of tracks stay near one another. The forward rate σ is integrated by the same
rule on the same nodes, because the weight grows with the small difference A − σ.
"""

from pathlib import Path
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np

from proposal_jax.matter import Medium, ParticleDef
from proposal_jax.numerics.arrays import Real
from proposal_jax.numerics.interpolation import interpolate_positive, rough_cells
from proposal_jax.numerics.quadrature import gauss_legendre
from proposal_jax.processes.base import Process, Target, as_floats
from proposal_jax.processes.cuts import Cuts
from proposal_jax.processes.integration import differential, logit_support
from proposal_jax.processes.special import logit
from proposal_jax.tables.cache import Arrays
from proposal_jax.tables.grid import EnergyGrid
from proposal_jax.tables.process_table import cached_term
from proposal_jax.tables.quantiles import loss_quantiles

#: h(E) = (E + SHIFT)^−POWER, with E in MeV. It serves from metres to kilometres of rock.
SHIFT, POWER = 1e5, 3

_EDGES = np.array([0, 0.7, 2, 4, 6.5, 9.5, 13, 17, 22, 28, 60.0])  # of the panels in u, above the least
_ORDER = 10
_LOWEST, _HIGHEST = -45.0, 14.0  # u
_PROBES, _HALVINGS = 48, 30  # that find the range of u
_TOLERANCE = 4e-4


class Kernel(NamedTuple):
    """For one process at a multiplier of 1, with an entry for each term of its sum over the medium."""

    inflow: tuple[np.ndarray, ...]  # (nodes,): A, like the next
    outflow: tuple[np.ndarray, ...]  # σ
    quantiles: tuple[np.ndarray, ...]  # (rows, columns) of ln ω less that of the `least_loss`


def least_loss(e_cut: Real, v_cut: Real, after: Real, xp: Any = np) -> Real:
    """The loss at the cut, for a particle that is left with the energy `after`."""
    return xp.minimum(e_cut, after * v_cut / xp.maximum(1 - v_cut, 1e-6))


def kernel_of(
    process: Process, particle: ParticleDef, medium: Medium, cuts: Cuts, grid: EnergyGrid, folder: Path | None
) -> Kernel:
    """For a process that does not absorb its particle."""
    process = eqx.tree_at(lambda p: p.multiplier, process, 1.0)
    terms = []
    for share, target in process.targets(particle, medium):
        build = _Term(as_floats(process), target, cuts, grid).tabulated
        arrays = cached_term("reversed", process, target, cuts, grid, folder, build)
        terms.append((*(share * arrays["rates"]), arrays["quantiles"]))
    return Kernel(*zip(*terms, strict=True))


class _Term(NamedTuple):
    """One process on one component."""

    process: Process
    target: Target
    cuts: Cuts
    grid: EnergyGrid

    def tabulated(self) -> Arrays:
        """A and σ at the nodes, and the quantiles. As in the forward tables, smooth stretches are interpolated."""
        grid, every = self.grid, np.arange(self.grid.cells + 1)
        rows, energies = every[:: grid.stride], grid.mass + grid.kinetic_energies
        coarse, (start, width, density) = self._rates(energies[rows])
        rates = interpolate_positive(every, rows, coarse)
        rough = np.append(np.repeat(rough_cells(coarse, _TOLERANCE), grid.stride), False) & (every % grid.stride > 0)
        if rough.any():
            rates[:, rough] = self._rates(energies[rough])[0]
        scale = np.log(least_loss(self.cuts.e_cut, self.cuts.v_cut, energies[rows]) / energies[rows])
        quantiles = loss_quantiles(start - scale[:, None], width, gauss_legendre(_ORDER)[0], density)
        return {"rates": rates, "quantiles": quantiles}

    def _rates(self, energy: np.ndarray) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
        """A and σ, and the panels of A."""
        inflow, outflow = (
            self._panels(energy, True, *self._arriving(energy)),
            self._panels(energy, False, *self._range(energy)),
        )
        return np.stack([(width * (x @ gauss_legendre(_ORDER)[1])).sum(1) for _, width, x in (inflow, outflow)]), inflow

    def _panels(self, energy: np.ndarray, arrives: bool, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, ...]:
        """The starts and the widths of the panels, and the rate per u at their nodes."""
        edges = np.minimum(low[:, None] + _EDGES, np.maximum(low, high)[:, None])
        start, width = edges[:, :-1], np.diff(edges)
        filled = np.nonzero(width > 0)
        odds = np.exp(start[filled][:, None] + width[filled][:, None] * gauss_legendre(_ORDER)[0])
        own, rest = energy[filled[0], None], 1 / (1 + odds)
        before = own / rest if arrives else np.broadcast_to(own, odds.shape)
        factor = ((own + SHIFT) / (before + SHIFT)) ** POWER if arrives else rest
        density = np.zeros((*width.shape, _ORDER))
        if odds.size:
            density[filled] = differential(self.process, self.target, before, odds * rest, rest) * odds * rest * factor
        return start, width, np.maximum(density, 0)

    def _range(self, energy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of u, for the stochastic losses of a particle that has `energy` before them."""
        low, high = (np.broadcast_to(x, energy.shape) for x in logit_support(self.process, self.target, energy))
        cut = logit(self.cuts.fraction(energy)) if self.process.takes_cut else _LOWEST
        return np.clip(np.maximum(low, cut), _LOWEST, _HIGHEST), np.clip(high, _LOWEST, _HIGHEST)

    def _arriving(self, after: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same for one that has the energy `after` them. It is taken to be one stretch."""

        def allows(u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            before = np.minimum(after[:, None] * (1 + np.exp(u)), 10 * self.grid.max_energy)
            low, high = (x.reshape(u.shape) for x in self._range(before.ravel()))
            return u > low, u < high

        # The cut is known, and may leave a stretch that is narrower than the probes are apart.
        at_cut = np.log(least_loss(self.cuts.e_cut, self.cuts.v_cut, after) / after)[:, None] + 1e-9
        first = at_cut if self.process.takes_cut else np.full_like(at_cut, _LOWEST)
        last = np.maximum(np.minimum(np.log(10 * self.grid.max_energy / after[:, None]), _HIGHEST), first)
        probes = first + (last - first) * np.linspace(0, 1, _PROBES)
        is_open = np.logical_and(*allows(probes))
        places = np.stack([is_open.argmax(1), _PROBES - 1 - is_open[:, ::-1].argmax(1)], axis=1)
        inner, outer = (np.take_along_axis(probes, np.clip(x, 0, _PROBES - 1), 1) for x in (places, places + [-1, 1]))
        for _ in range(_HALVINGS):
            middle = (inner + outer) / 2
            within = np.logical_and(*allows(middle))
            inner, outer = np.where(within, middle, inner), np.where(within, outer, middle)
        return inner[:, 0], np.where(is_open.any(1), inner[:, 1], inner[:, 0])
