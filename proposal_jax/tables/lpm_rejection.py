"""LPM suppression at the local density.

Interactions are drawn at the unsuppressed rate, and each is kept with the probability S(E, v, ρ) by which the
cross section is suppressed where it happens. The logarithm of S is tabulated.
"""

import itertools
from collections.abc import Sequence

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from proposal_jax.matter import Medium, ParticleDef
from proposal_jax.numerics.arrays import Real
from proposal_jax.numerics.batching import map_in_batches
from proposal_jax.numerics.compiler import quick_jit
from proposal_jax.numerics.fast import fast_log, gather, once
from proposal_jax.numerics.spline import Point
from proposal_jax.processes.base import Process, Target, as_floats
from proposal_jax.processes.integration import moments
from proposal_jax.tables.grid import EnergyGrid

_STRIDE = 16  # nodes of the energy grid per row
_SPACING = 0.5
_LOGITS = np.arange(-44, 20.1, _SPACING)  # ln(v/(1 − v))
_LOG_DENSITIES = np.arange(-21, 4.6, _SPACING)  # 8e-10 to 90 g/cm³
_NEGLIGIBLE = 1e-4


class LpmRejection(eqx.Module):
    """The suppression of every channel of a `LossTables`."""

    logarithms: Real  # (tables, energies, logits, densities); the first table is for no suppression
    tables: Real  # (channels,)

    def __init__(self, suppressions: Sequence[np.ndarray | None]) -> None:
        given = [table for table in suppressions if table is not None]
        self.logarithms = np.stack([np.zeros_like(given[0]), *given])
        present = np.array([table is not None for table in suppressions])
        self.tables = (np.cumsum(present) * present).astype(np.int32)

    def log_share(self, channel: Real, point: Point, loss: Real, left: Real, density: Real) -> Real:
        """ln S for an interaction at `point` that takes the energy `loss` and leaves `left`."""
        logit = fast_log(jnp.maximum(loss, 1e-30) / jnp.maximum(left, 1e-30))
        coordinates = (
            point.coordinate / _STRIDE,
            (logit - _LOGITS[0]) / _SPACING,
            (fast_log(jnp.maximum(density, 1e-30)) - _LOG_DENSITIES[0]) / _SPACING,
        )
        axes = [Point.at(x, size - 1) for x, size in zip(once(coordinates), self.logarithms.shape[1:], strict=True)]
        table = once(gather(self.tables, channel))
        total: Real = 0.0
        for corner in itertools.product((0, 1), repeat=3):
            value = gather(self.logarithms, table, *(axis.cell + side for axis, side in zip(axes, corner, strict=True)))
            for axis, side in zip(axes, corner, strict=True):
                value = value * (axis.fraction if side else 1 - axis.fraction)
            total += value
        return total


def suppression_tables(process: Process, particle: ParticleDef, medium: Medium, grid: EnergyGrid) -> np.ndarray:
    """ln S in the shape (terms, energies, logits, densities), for a process whose `lpm` is on."""
    energies = grid.mass + grid.kinetic_energies[::_STRIDE]
    logits = _LOGITS[:1] if process.absorbs else _LOGITS
    energy, logit = (axis.ravel() for axis in np.meshgrid(energies, logits, indexing="ij"))
    models = as_floats((process, process.without_lpm()))
    tables = []
    for _, target in process.targets(particle, medium):
        table = np.zeros((energy.size, _LOG_DENSITIES.size))
        suppressed = np.arange(energy.size)
        # The suppression fades with the density, so each level needs only what the one above left suppressed.
        for level in reversed(range(_LOG_DENSITIES.size)):
            local = eqx.tree_at(lambda t: t.mass_density, target, float(np.exp(_LOG_DENSITIES[level])))
            table[suppressed, level] = map_in_batches(
                lambda *rows, local=local: _log_ratio(*models, local, *rows),
                (energy[suppressed], logit[suppressed]),
                256,
            )
            suppressed = suppressed[table[suppressed, level] < -_NEGLIGIBLE]
        tables.append(_unbiased(table.reshape(energies.size, logits.size, -1)))
    shape = (len(tables), energies.size, _LOGITS.size, _LOG_DENSITIES.size)
    return np.broadcast_to(np.stack(tables), shape).astype(np.float32)


@quick_jit
def _log_ratio(process: Process, plain: Process, target: Target, energy: Real, logit: Real) -> Real:
    if process.absorbs:
        with_lpm, without = (moments(model, target, energy, 0 * energy).dndx for model in (process, plain))
    else:
        low, high = plain.logit_support(target, energy)
        margin = jnp.minimum((high - low) / 2, 0.25)
        odds = jnp.exp(jnp.clip(logit, low + margin, high - margin))
        v, rest = odds / (1 + odds), 1 / (1 + odds)
        with_lpm, without = (model.precise_differential(target, energy, v, rest) for model in (process, plain))
    return jnp.where(without > 0, jnp.log(jnp.clip(with_lpm / without, 1e-30, 1.0)), 0.0)


def _unbiased(table: np.ndarray) -> np.ndarray:
    """Node values with which linear interpolation is right on average over each cell."""
    for axis in range(3):
        if table.shape[axis] > 2:
            table = table - np.pad(np.diff(table, 2, axis), [(int(i == axis),) * 2 for i in range(3)]) / 12
    return np.minimum(table, 0.0)
