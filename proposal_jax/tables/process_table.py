"""One process in one medium, integrated over the energy grid."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from proposal_jax.errors import InputError
from proposal_jax.matter import Medium, ParticleDef
from proposal_jax.numerics.arrays import Real, is_traced, namespace
from proposal_jax.numerics.compiler import quick_jit
from proposal_jax.numerics.interpolation import interpolate_positive, rough_cells
from proposal_jax.numerics.quadrature import gauss_legendre
from proposal_jax.processes.base import Process, Target, as_floats, revision_of
from proposal_jax.processes.cuts import Cuts
from proposal_jax.processes.integration import evaluate, least_cut, spectrum
from proposal_jax.tables.cache import cached, remembered
from proposal_jax.tables.edges import moved_nodes
from proposal_jax.tables.grid import EnergyGrid
from proposal_jax.tables.lpm_rejection import suppression_tables
from proposal_jax.tables.quantiles import COLUMNS, loss_quantiles

_TOLERANCE = 4e-4

_evaluate = quick_jit(evaluate)


class ProcessTable(NamedTuple):
    """The integrals of a process at a multiplier of 1, with one entry per term of its sum over the medium."""

    moments: Real  # (terms, 3, nodes): dE/dX, dE²/dX and dN/dX, times the term's mass fraction
    quantiles: Real  # (terms, rows, columns): see `loss_quantiles`. None if the inputs are traced.
    exact: np.ndarray  # (nodes,): where the moments were integrated, and not interpolated
    suppression: np.ndarray | None = None  # (terms, ...): see `LpmRejection`
    nodes: np.ndarray | None = None  # their coordinates, if absorption edges have moved some; see `edges`


def cut_fraction(process: Process, cuts: Cuts, grid: EnergyGrid, energy: np.ndarray) -> np.ndarray:
    """The cut in v. Photons are never slowed down continuously, whatever the settings say."""
    return cuts.fraction(energy) if process.takes_cut and grid.mass > 0 else np.zeros_like(energy)


def process_table(
    process: Process,
    particle: ParticleDef,
    medium: Medium,
    cuts: Cuts,
    grid: EnergyGrid,
    folder: Path | None = None,
    exact: np.ndarray | None = None,
    edges: tuple[float, ...] = (),
) -> ProcessTable:
    """The table of `process`, from the cache if it is there. It is differentiable in `process` and `medium`.

    `exact` fixes the nodes to integrate at, so that tables for nearby parameters differ smoothly. If the process has
    edges, the nodes move to the `edges` of all processes beside it, which include its own.
    """
    process = unscaled(process)
    if not process.depends_on_density:
        medium = medium.with_density_alone(1.0)
    if is_traced(process, medium):
        return _build(process, particle, medium, cuts, grid, exact, edges)
    inputs: tuple[Any, ...] = (process, particle, medium, (cuts.e_cut, cuts.v_cut), grid, revision_of(process), edges)
    # A parameter that is varied leaves most tables as they are.
    if exact is not None and not np.array_equal((remembered(inputs) or {}).get("exact", ()), exact):
        inputs += (exact.tobytes(),)

    def build() -> dict[str, np.ndarray]:
        table = _build(process, particle, medium, cuts, grid, exact, edges)
        return {name: array for name, array in table._asdict().items() if array is not None}

    return ProcessTable(**cached(inputs, folder, build))


def local_lpm_table(
    process: Process,
    particle: ParticleDef,
    medium: Medium,
    cuts: Cuts,
    grid: EnergyGrid,
    folder: Path | None = None,
    exact: np.ndarray | None = None,
) -> ProcessTable:
    """The table of a process with the LPM effect, for a sector whose density varies.

    The stochastic part is unsuppressed, and comes with its `suppression`. The continuous part is that at the
    density of `medium`.
    """
    plain, suppressed = (
        process_table(p, particle, medium, cuts, grid, folder, exact) for p in (process.without_lpm(), process)
    )
    inputs = (unscaled(process), particle, medium.with_density_alone(1.0), grid)
    key = (*inputs, revision_of(process))
    suppression = cached(key, folder, lambda: {"logarithms": suppression_tables(*inputs)})["logarithms"]
    moments = np.concatenate([suppressed.moments[:, :2], plain.moments[:, 2:]], axis=1)
    return ProcessTable(moments, plain.quantiles, plain.exact | suppressed.exact, suppression)


def unscaled(process: Process) -> Process:
    """With a multiplier of 1."""
    return eqx.tree_at(lambda p: p.multiplier, process, 1.0)


def _build(
    process: Process,
    particle: ParticleDef,
    medium: Medium,
    cuts: Cuts,
    grid: EnergyGrid,
    exact: np.ndarray | None,
    edges: tuple[float, ...],
) -> ProcessTable:
    xp = namespace(process, medium)

    def integrate(target: Target, energy: np.ndarray) -> Any:
        run = evaluate if xp is np else _evaluate
        return run(as_floats(process), as_floats(target), energy, cut_fraction(process, cuts, grid, energy), nodes)

    every = np.arange(grid.cells + 1)
    rows, energies = every[:: grid.stride], grid.mass + grid.kinetic_energies
    nodes, moved = gauss_legendre(process.order)[0], None
    if grid.mass == 0 and process.edges(medium) is not None:
        moved, exact = moved_nodes(grid, np.array(edges or process.edges(medium))), np.ones(every.size, bool)
        energies = grid.lowest * np.exp(grid.spacing * moved)
    weights, targets = zip(*process.targets(particle, medium), strict=True)

    on_rows = [integrate(target, energies[rows]) for target in targets]
    coarse = xp.stack([xp.stack(moments) for moments, _ in on_rows])
    _check_finite(coarse, energies[rows], process, particle, medium)
    if exact is None:
        exact = _exact_nodes(coarse, grid)
    moments = interpolate_positive(every, rows, coarse)
    between = np.flatnonzero(exact & (every % grid.stride > 0))
    if between.size:
        fine = xp.stack([xp.stack(integrate(target, energies[between])[0]) for target in targets])
        source = every.copy()
        source[between] = every.size + np.arange(between.size)
        moments = xp.concatenate([moments, fine], axis=-1)[..., source]
    moments = xp.stack(weights)[:, None, None] * xp.maximum(moments, 0)
    _check_finite(moments, energies, process, particle, medium)
    if xp is not np:
        return ProcessTable(moments, None, exact, nodes=moved)

    quantiles = np.zeros((len(targets), rows.size, COLUMNS))
    if not process.absorbs:
        halfway = np.append(nodes[0] / 4, (nodes[1:] + nodes[:-1]) / 2)
        scale = np.log(cuts.fraction(energies[rows])) if grid.mass > 0 else np.zeros(rows.size)
        v_cut = cut_fraction(process, cuts, grid, energies[rows])
        for term, (target, (_, (u, width, density))) in enumerate(zip(targets, on_rows, strict=True)):
            v_low = np.maximum(v_cut, least_cut(as_floats(process), target, energies[rows]))
            added = spectrum(as_floats(process), target, energies[rows], v_low, np.ones(rows.size), halfway)
            denser = np.stack([added.density, density], axis=-1)
            start = u[..., 0] - nodes[0] * width - scale[:, None]
            at = np.stack([halfway, nodes], axis=-1).ravel()
            quantiles[term] = loss_quantiles(start, width, at, denser.reshape(*width.shape, -1))
    return ProcessTable(moments, quantiles, exact, nodes=moved)


def _check_finite(moments: Real, energies: np.ndarray, process: Process, particle: ParticleDef, medium: Medium) -> None:
    if not is_traced(moments) and (bad := energies[~np.isfinite(moments).all((0, 1))]).size:
        raise InputError(
            f"{type(process).__name__} is not finite for {particle.name} in {medium.name} at {bad[0]:.6g} MeV; "
            "make its limits and differential finite at all energies, or lower max_energy."
        )


def _exact_nodes(coarse: Real, grid: EnergyGrid) -> np.ndarray:
    """The rows, and the nodes between them wherever a threshold or a kink spoils the interpolation."""
    if is_traced(coarse):
        coarse = jax.lax.stop_gradient(coarse)
    if is_traced(coarse):  # Under `jit` there are no values to look at.
        return np.ones(grid.cells + 1, bool)
    rough = rough_cells(np.reshape(coarse, (math.prod(coarse.shape[:-1]), -1)), _TOLERANCE)
    exact = np.append(np.repeat(rough, grid.stride), True)
    exact[:: grid.stride] = True
    return exact
