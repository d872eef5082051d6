"""The table from which a step draws the sum of its losses below the cut.

A loss counts as the *range* that it uses up: the grammage over which the mean continuous loss f would take as much.
Where f is linear in the energy, with the slope b, that is −ln(1 − b W/f)/b for the loss W. Such ranges add up along a
step although the energy falls, which the losses themselves do not.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from proposal_jax.numerics.arrays import Index, Real
from proposal_jax.numerics.fast import gather_near, once
from proposal_jax.numerics.packing import PackedTable
from proposal_jax.numerics.spline import Point
from proposal_jax.tables.grid import EnergyGrid
from proposal_jax.tables.physics import LEAST_LOSS
from proposal_jax.tables.ranked import CELLS, RankCell, rank_cells
from proposal_jax.tables.soft_spectrum import STRIDE, SoftSpectrum, centres_of

#: A step lowers the kinetic energy by at most so many e-foldings, with a `v_cut` up to the second number. With a
#: higher one it is shorter, since a large loss changes the rates of those that follow.
_LONGEST, _USUAL_CUT = 0.6, 0.05


def row_at(grid: EnergyGrid, table: Index | None, coordinate: Real) -> Point:
    """The row below a coordinate on the energy grid, in one of several tables; and the share of the way to the next."""
    rows = grid.cells // STRIDE
    point = Point.at(coordinate.astype(jnp.float32) * (1 / STRIDE), rows)
    return point if table is None else point._replace(cell=point.cell + table * (rows + 1))


class SoftArrays(NamedTuple):
    """Of one physics, in double precision."""

    cells: RankCell  # (rows, cells)
    slope: np.ndarray  # (rows,): b in cm²/g

    @classmethod
    def of(cls, spectra: Sequence[SoftSpectrum], grid: EnergyGrid) -> "SoftArrays":
        kinetic, centres = grid.kinetic_energies[::STRIDE], centres_of(grid)
        none = np.zeros((len(kinetic), len(centres)))
        loss = np.maximum(sum((x.mean for x in spectra), none[:, 0]), LEAST_LOSS)
        rates = sum((x.rates + x.excitations for x in spectra), none)
        energies = sum((x.rates * x.sizes + x.excitations * centres for x in spectra), none)
        power = np.clip(np.gradient(np.log(loss), np.log(kinetic)), -1, 1.2)
        sizes = np.divide(energies, rates, out=none.copy(), where=rates > 0)
        bend = np.clip(power[:, None] * sizes / kinetic[:, None], -0.95, 0.95)
        stretch = np.divide(-np.log1p(-bend), bend, out=none + 1, where=abs(bend) > 1e-9)
        steady = np.maximum(1 - energies.sum(1) / loss, 0)
        return cls(rank_cells(stretch * sizes / loss[:, None], rates, steady), power * loss / kinetic)


class SoftLosses(eqx.Module):
    """The `SoftArrays` of each physics, in single precision."""

    _cells: PackedTable
    _slopes: Real
    #: For each physics, the greatest `delta_log_energy` of a step.
    longest: Real

    def __init__(self, each: Sequence[SoftArrays], v_cuts: Sequence[float], grid: EnergyGrid) -> None:
        cells, self._slopes = jax.tree.map(lambda *parts: np.concatenate(parts, axis=None, dtype=np.float32), *each)
        self._cells = PackedTable(cells)
        self.longest = _LONGEST / grid.spacing * np.minimum(_USUAL_CUT / np.array(v_cuts), 1) ** 0.7

    def at(self, row: Index, cell: Index) -> tuple[RankCell, Real]:
        """The entry and the slope b in one row."""
        return self._cells.at(row * CELLS + cell), gather_near(self._slopes, row, 0)[0]

    def around(self, row: Index, cell: Index) -> list[tuple[RankCell, Real]]:
        """The same in that row and in the next."""
        place = once(row * CELLS + cell)
        entries: list[Any] = [self._cells.at(place), self._cells.at(place + CELLS)]
        return list(zip(entries, gather_near(self._slopes, row, 0, 1), strict=True))
