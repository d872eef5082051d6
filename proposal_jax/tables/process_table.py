"""One process in one medium, integrated over the energy grid. Media share the integrals of their common elements."""

import hashlib
import math
from collections.abc import Callable
from functools import partial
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
from proposal_jax.tables.cache import Arrays, cached
from proposal_jax.tables.edges import moved_nodes
from proposal_jax.tables.grid import EnergyGrid
from proposal_jax.tables.lpm_rejection import suppression_tables
from proposal_jax.tables.quantiles import COLUMNS, loss_quantiles

_TOLERANCE = 4e-4

_evaluate = quick_jit(evaluate)


class ProcessTable(NamedTuple):
    """The integrals of a process at a multiplier of 1, with one entry per term of its sum over the medium."""

    moments: Real  # (terms, 3, nodes): dE/dX, dE²/dX and dN/dX, times the term's mass fraction
    quantiles: Any  # for each term (rows, columns): see `loss_quantiles`. None if the inputs are traced.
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
    build = partial(_build, process, particle, medium, cuts, grid, folder, exact, edges)
    if is_traced(process, medium):
        return build()
    # The disk holds the terms. Their sum is only kept in memory.
    inputs = process, particle, medium, (cuts.e_cut, cuts.v_cut), grid, revision_of(process), edges
    return ProcessTable(**cached((inputs, exact is None or exact.tobytes()), None, lambda: build()._asdict()))


def cached_term(
    label: Any,
    process: Process,
    target: Target,
    cuts: Cuts,
    grid: EnergyGrid,
    folder: Path | None,
    build: Callable[[], Arrays],
) -> Arrays:
    """`build()` for one term of a sum over a medium. All media that have this term get the same arrays."""
    return cached((label, process, process.essence(target), (cuts.e_cut, cuts.v_cut), grid), folder, build)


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
    folder: Path | None,
    exact: np.ndarray | None,
    edges: tuple[float, ...],
) -> ProcessTable:
    xp, every = namespace(process, medium), np.arange(grid.cells + 1)
    rows, energies, moved = every[:: grid.stride], grid.mass + grid.kinetic_energies, None
    if grid.mass == 0 and process.edges(medium) is not None:
        moved, exact = moved_nodes(grid, np.array(edges or process.edges(medium))), np.ones(every.size, bool)
        energies = grid.lowest * np.exp(grid.spacing * moved)
    weights, targets = zip(*process.targets(particle, medium), strict=True)

    def each_term(energy: np.ndarray, with_quantiles: bool) -> list[Any]:
        if xp is not np:
            return [_integrated(process, target, cuts, grid, energy, False) for target in targets]
        label = "term", hashlib.sha256(energy.tobytes()).hexdigest(), with_quantiles
        builds = (partial(_integrated, process, target, cuts, grid, energy, with_quantiles) for target in targets)
        return [cached_term(label, process, x, cuts, grid, folder, b) for x, b in zip(targets, builds, strict=True)]

    on_rows = each_term(energies[rows], True)
    coarse = xp.stack([term["moments"] for term in on_rows])
    _check_finite(coarse, energies[rows], process, particle, medium)
    if exact is None:
        exact = _exact_nodes(coarse, grid)
    moments = interpolate_positive(every, rows, coarse)
    between = np.flatnonzero(exact & (every % grid.stride > 0))
    if between.size:
        fine = xp.stack([term["moments"] for term in each_term(energies[between], False)])
        source = every.copy()
        source[between] = every.size + np.arange(between.size)
        moments = xp.concatenate([moments, fine], axis=-1)[..., source]
    moments = xp.stack(weights)[:, None, None] * xp.maximum(moments, 0)
    _check_finite(moments, energies, process, particle, medium)
    return ProcessTable(moments, [term["quantiles"] for term in on_rows] if xp is np else None, exact, nodes=moved)


def _integrated(
    process: Process, target: Target, cuts: Cuts, grid: EnergyGrid, energy: np.ndarray, with_quantiles: bool
) -> Arrays:
    """The `moments` of one term at each `energy`, and, if those are finite, its `quantiles`."""
    process, target, xp = as_floats(process), as_floats(target), namespace(process, target)
    nodes, v_cut = gauss_legendre(process.order)[0], cut_fraction(process, cuts, grid, energy)
    moments, (u, width, density) = (evaluate if xp is np else _evaluate)(process, target, energy, v_cut, nodes)
    found = {"moments": xp.stack(moments)}
    if not with_quantiles or not np.isfinite(found["moments"]).all():
        return found
    if process.absorbs:
        return found | {"quantiles": np.zeros((energy.size, COLUMNS))}
    halfway = np.append(nodes[0] / 4, (nodes[1:] + nodes[:-1]) / 2)
    scale = np.log(cuts.fraction(energy)) if grid.mass > 0 else np.zeros(energy.size)
    v_low = np.maximum(v_cut, least_cut(process, target, energy))
    added = spectrum(process, target, energy, v_low, np.ones(energy.size), halfway)
    denser = np.stack([added.density, density], axis=-1).reshape(*width.shape, -1)
    start, at = u[..., 0] - nodes[0] * width - scale[:, None], np.stack([halfway, nodes], axis=-1).ravel()
    return found | {"quantiles": loss_quantiles(start, width, at, denser)}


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
