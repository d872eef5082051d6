"""The deflections in the losses below the cut, so that no angle depends on the cuts.

They are a sum as in `tables.ranked`, of the squares (2 βp sin(θ/2))². The largest of a step is drawn by itself, and the
others as a Gaussian. They are drawn apart from the energy that those losses take.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from proposal_jax.matter import Medium, ParticleDef
from proposal_jax.numerics.arrays import Index, Real
from proposal_jax.numerics.fast import gather_near, once
from proposal_jax.numerics.interpreter import pointwise
from proposal_jax.numerics.revisions import is_foreign
from proposal_jax.numerics.safe import safe_divide, safe_sqrt
from proposal_jax.numerics.variates import Level, angle_from_haversine, exponential
from proposal_jax.processes.base import revision_of
from proposal_jax.tables.cache import Arrays, cached
from proposal_jax.tables.grid import EnergyGrid
from proposal_jax.tables.physics import Physics
from proposal_jax.tables.process_table import unscaled
from proposal_jax.tables.ranked import CELLS, Rank, RankCell, rank_cells
from proposal_jax.tables.soft_losses import row_at
from proposal_jax.tables.soft_spectrum import STRIDE, soft_spectra
from proposal_jax.transport.scattering.collisions import collision
from proposal_jax.transport.scattering.deflections import Collision, Deflection
from proposal_jax.transport.scattering.scatterer import transfer_table
from proposal_jax.transport.scattering.settings import Settings
from proposal_jax.transport.scattering.transfers import Transfer
from proposal_jax.transport.scattering.turns import Lever, Turn

_SQUARES = np.exp(np.arange(-200, 160) / 8)  # MeV², at which a spectrum is held
_LOGITS = np.linspace(-14, 14, 29)  # between the levels of a model's distribution
_MERGED = 3  # bins of a `SoftSpectrum` that count as one loss


class SoftDeflections(eqx.Module):
    """A table for each distinct pair of physics and deflections."""

    _sizes: Real  # (tables · rows · cells,): at each cell's lower rank, like the next
    _sums: Real
    _table: Index  # of each sector; None if there is one
    grid: EnergyGrid = eqx.field(static=True)

    def __init__(
        self,
        particle: ParticleDef,
        physics: Sequence[Physics],
        rows: Sequence[int],
        settings: Sequence[Settings | None],
        grid: EnergyGrid,
        folder: Path | None,
    ) -> None:
        """For each sector: its row in the `physics`, and its `settings` if its soft losses deflect."""
        keys = [
            x and (row, x.deflections, *x.deflection_multipliers.values())
            for row, x in zip(rows, settings, strict=True)
        ]
        users = {key: i for i, key in enumerate(keys)}
        tables = [_cells(particle, physics[rows[i]], settings[i], grid, folder) for i in users.values()]
        self._sizes = np.append(np.concatenate([cells.larger for cells in tables], axis=None), 0.0)
        self._sums, self.grid = np.concatenate([cells.first for cells in tables], axis=None), grid
        self._table = np.array([list(users).index(key) for key in keys], np.int32) if len(users) > 1 else None

    def turn(
        self, sector: Index, middle: Real, grammage: Real, integral: Real, lever: Lever, words: Sequence[Index]
    ) -> Turn:
        """Of a step with this `middle` on the energy grid, and this `integral` of 1/(βp)², from six random `words`."""
        rank = Rank.of(
            once(exponential(Level.from_word(words[0])) / jnp.clip(grammage, 1e-12, 1e25).astype(jnp.float32))
        )
        row = row_at(self.grid, None if self._table is None else self._table[sector], middle)
        place = once(row.cell * CELLS + rank.cell)
        corners = gather_near(self._sizes, place, 0, CELLS, 1, CELLS + 1) + gather_near(self._sums, place, 0, CELLS)
        larger, smaller, first = (
            low + (high - low) * row.fraction for low, high in zip(corners[::2], corners[1::2], strict=True)
        )
        # A row's last cell ends at 0, and not at the first size of the next row.
        largest = rank.largest(RankCell(larger, jnp.where(rank.cell < CELLS - 1, smaller, 0.0), first, 0.0))
        angle = safe_sqrt(largest.size * safe_divide(integral, grammage))
        return Turn.of_many(once(largest.mean * integral / 2), lever, words[2:]).plus(collision(angle, words[1], lever))


def _cells(particle: ParticleDef, physics: Physics, settings: Any, grid: EnergyGrid, folder: Path | None) -> RankCell:
    rows = grid.cells // STRIDE + 1
    sizes, rates = [np.zeros(1)], [np.zeros((rows, 1))]
    for model in settings.deflections if settings else ():
        for process in (x for x in physics.processes if x.kind == model.kind and x.takes_cut and x.has_spectrum):
            suited, alone = model.suited(particle, physics.processes), physics._replace(processes=(unscaled(process),))
            inputs = "deflections", suited, particle, *alone[::2], (alone.cuts.e_cut, alone.cuts.v_cut), grid

            def build(suited: Deflection = suited, alone: Physics = alone) -> Arrays:
                return {"rates": _spectrum(suited, particle, alone, grid, folder)}

            arrays = build() if is_foreign(suited) else cached((_named(inputs), revision_of(process)), folder, build)
            sizes.append(_SQUARES * settings.deflection_multipliers[model.kind.key] ** 2)
            rates.append(process.multiplier * arrays["rates"])
    order = np.concatenate(sizes).argsort()
    return rank_cells(np.concatenate(sizes)[order], np.concatenate(rates, axis=1)[:, order], np.zeros(rows))


def _named(inputs: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(repr(x) if isinstance(x, Deflection) else x for x in inputs)


def _spectrum(
    model: Deflection, particle: ParticleDef, physics: Physics, grid: EnergyGrid, folder: Path | None
) -> np.ndarray:
    """The rates of one process at the `_SQUARES`, as (rows, squares). It keeps the sum of the squares."""
    (soft,), kinetic = soft_spectra(particle, physics, grid, folder), grid.kinetic_energies[::STRIDE]
    starts = np.arange(0, soft.rates.shape[1], _MERGED)
    rates, energies = (np.add.reduceat(x, starts, axis=1) for x in (soft.rates, soft.rates * soft.sizes))
    row, column = np.nonzero(rates > 0)
    before, loss = kinetic[row, None], (energies[row, column] / rates[row, column])[:, None]
    edges = np.concatenate([[0], 1 / (1 + np.exp(-_LOGITS)), [1]])
    table = None
    if isinstance(model, Transfer):
        table = transfer_table(model, model.source(particle, physics.medium, physics.processes), folder)
    arguments = before, loss, np.maximum(before - loss, 1e-12), (edges[1:] + edges[:-1]) / 2
    angles = pointwise(_angle_of(model), (float(particle.mass), _mean_charge(physics.medium), table), *arguments)
    momentum = before * (before + 2 * particle.mass) / (before + particle.mass)  # βp
    squares = np.clip(np.nan_to_num(2 * momentum * np.sin(np.minimum(angles, np.pi) / 2)) ** 2, 0, _SQUARES[-1])
    nearest = np.clip(np.round(8 * np.log(np.maximum(squares, 1e-300) / _SQUARES[0])), 0, len(_SQUARES) - 1).astype(int)
    weights = rates[row, column, None] * np.diff(edges) * squares / _SQUARES[nearest]
    places = (row[:, None] * len(_SQUARES) + nearest).ravel()
    return np.bincount(places, weights.ravel(), len(kinetic) * len(_SQUARES)).reshape(len(kinetic), -1)


def _angle_of(model: Deflection) -> Any:
    def angle(fixed: tuple[Real, Real, Index], before: Real, loss: Real, after: Real, u: Real) -> Real:
        each = Collision(fixed[0], before, loss, after, fixed[1])
        if isinstance(model, Transfer):
            return angle_from_haversine(model.haversine(fixed[2], None, each, u))
        return model.angle(each, u)

    return angle


def _mean_charge(medium: Medium) -> float:
    """Of the nuclei, weighted as their radiative losses are."""
    charges = np.array([part.z for part in medium.components], float)
    return float(np.average(charges, weights=[part.atoms * part.z**2 for part in medium.components]))
