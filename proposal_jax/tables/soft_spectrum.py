"""The spectrum of the losses below the cut, in bins that all processes share."""

from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from proposal_jax.matter import ParticleDef
from proposal_jax.matter.constants import ELECTRON_MASS
from proposal_jax.numerics.interpolation import interpolate_positive
from proposal_jax.numerics.quadrature import gauss_legendre
from proposal_jax.processes.base import Kind, Process, Target, as_floats
from proposal_jax.processes.excitation import excitation_spectrum
from proposal_jax.processes.integration import least_cut, spectrum
from proposal_jax.tables.cache import Arrays
from proposal_jax.tables.grid import EnergyGrid
from proposal_jax.tables.physics import Physics
from proposal_jax.tables.process_table import cached_term, cut_fraction, process_table, unscaled

#: The rows of a spectrum lie at every so many nodes of the energy grid.
STRIDE = 16

_LEAST, _BINS_PER_E_FOLD = 1e-6, 12  # MeV
_POINTS = (1 - np.cos(np.linspace(0, np.pi, 193))) / 2  # within a panel


class SoftSpectrum(NamedTuple):
    """Of one process, with its multiplier."""

    kind: Kind
    sizes: np.ndarray  # (rows, bins): the losses in MeV
    rates: np.ndarray  # their rates in cm²/g
    excitations: np.ndarray  # (rows, bins): the rates of distant collisions, at the `centres`; 0 for most processes
    mean: np.ndarray  # (rows,): the continuous loss. What the rates leave of it does not fluctuate.


def edges_of(grid: EnergyGrid) -> np.ndarray:
    """Of the bins, in MeV."""
    return _LEAST * np.exp(np.arange(_BINS_PER_E_FOLD * np.log(grid.max_energy / _LEAST) + 1) / _BINS_PER_E_FOLD)


def centres_of(grid: EnergyGrid) -> np.ndarray:
    edges = edges_of(grid)
    return np.sqrt(edges[1:] * edges[:-1])


def soft_spectra(particle: ParticleDef, physics: Physics, grid: EnergyGrid, folder: Path | None) -> list[SoftSpectrum]:
    """For each process that has a continuous loss."""
    found = []
    for process in physics.processes:
        if process.takes_cut and process.has_spectrum:
            arrays = _build(particle, Physics(physics.medium, physics.cuts, (unscaled(process),)), grid, folder)
            edges, top = edges_of(grid), arrays["top"][:, None]
            sizes = np.sqrt(np.minimum(edges[1:], top) * np.minimum(edges[:-1], top))
            scaled = (process.multiplier * arrays[name] for name in SoftSpectrum._fields[2:])
            found.append(SoftSpectrum(process.kind, sizes, *scaled))
    return found


def _build(particle: ParticleDef, physics: Physics, grid: EnergyGrid, folder: Path | None) -> Arrays:
    (medium, cuts, (process,), _), edges = physics, edges_of(grid)
    kinetic = grid.kinetic_energies[::STRIDE]
    energy = kinetic + grid.mass
    v_cut, terms = cut_fraction(process, cuts, grid, energy), []
    for weight, target in process.targets(particle, medium):
        build = partial(_above, as_floats(process), target, energy, v_cut, edges)
        terms.append((weight, cached_term("soft", process, target, cuts, grid, folder, build)))
    rates, top = -np.diff(sum(weight * x["above"] for weight, x in terms)), np.max([x["top"] for _, x in terms], axis=0)
    mean = process_table(process, particle, medium, cuts, grid, folder).moments[:, 0, ::STRIDE].sum(0)
    explained = (rates * np.sqrt(np.minimum(edges[1:], top[:, None]) * np.minimum(edges[:-1], top[:, None]))).sum(1)
    # An error of the quadrature must not become a steady loss: at a PeV, that would exceed a thin layer's usual one.
    is_all = explained > (1.0 if process.on_atomic_electron else 0.8) * mean
    rates *= np.divide(mean, explained, out=np.ones_like(mean), where=is_all)[:, None]
    excitations = np.zeros((len(energy), 1))
    if process.on_atomic_electron:
        beta_gamma = np.sqrt(kinetic * (kinetic + 2 * grid.mass)) / grid.mass
        logarithm = np.log(2e6 * ELECTRON_MASS * beta_gamma**2 / medium.excitation_energy)
        logarithm -= np.asarray(medium.density_effect.delta(beta_gamma)) + beta_gamma**2 / (1 + beta_gamma**2)
        shares = excitation_spectrum(medium, edges, logarithm)
        excitations = np.maximum(mean - explained, 0)[:, None] * shares / centres_of(grid)
    return {"rates": rates, "excitations": excitations, "mean": mean, "top": top}


def _above(process: Process, target: Target, energy: np.ndarray, v_cut: np.ndarray, edges: np.ndarray) -> Arrays:
    """For each energy: the rate of the soft losses `above` each of the `edges`, and the largest of them, `top`."""
    nodes, v_low = gauss_legendre(max(process.order // 2, 20))[0], least_cut(process, target, energy)
    u, width, density = spectrum(process, target, energy, v_low, np.maximum(v_cut, v_low), nodes)
    values = interpolate_positive(np.clip(_POINTS, nodes[0], nodes[-1]), nodes, density)
    low, high = values[..., :-1], values[..., 1:]
    areas = ((low + 4 * np.sqrt(low * high) + high) / 6 * np.diff(_POINTS) * width[..., None]).reshape(len(energy), -1)
    places = (u[..., :1] + width[..., None] * (_POINTS[:-1] - nodes[0])).reshape(len(energy), -1)
    places = np.column_stack([places, u[:, -1, 0] + width[:, -1] * (1 - nodes[0])])
    logs = np.log(energy)[:, None] - np.logaddexp(0, -places)
    above = np.pad(areas[:, ::-1].cumsum(1)[:, ::-1], ((0, 0), (0, 1)))
    above = np.array([np.interp(np.log(edges), *row) for row in zip(logs, above, strict=True)])
    return {"above": above, "top": np.exp(logs[:, -1])}
