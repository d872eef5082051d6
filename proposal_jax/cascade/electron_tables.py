"""What the step of an electron or a positron looks up.

A flight takes a limited share of the kinetic energy T, so that its start says all that is needed of it. With the
stopping power S and the scattering power k there, and y = S X/T for the grammage X,

    loss = S X/(1 − c y),    scattering strength = k X/(1 − q y).

The tables choose c and q so that both are exact for the longest flight. The *scattering strength* of a path is its
length in transport mean free paths, so that its mean deflection has ⟨cos θ⟩ = exp(−strength).
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from proposal_jax.cascade.channels import Channel, ChannelList, Channels, Mode, quantiles_of
from proposal_jax.cascade.photon_tables import mode_of
from proposal_jax.matter import ParticleDef, get_particle
from proposal_jax.matter.constants import ELECTRON_MASS
from proposal_jax.numerics.arrays import Index, Real
from proposal_jax.numerics.fast import gather
from proposal_jax.numerics.octaves import Octaves
from proposal_jax.numerics.packing import PackedTable
from proposal_jax.numerics.revisions import is_foreign
from proposal_jax.processes.base import Kind, Process
from proposal_jax.processes.cuts import Cuts
from proposal_jax.processes.elastic import angular_moments
from proposal_jax.products import Variant
from proposal_jax.products.interactions import bremsstrahlung, electrons
from proposal_jax.tables.cache import Arrays, cached
from proposal_jax.tables.grid import EnergyGrid
from proposal_jax.tables.physics import LEAST_LOSS, Physics, Rates, sum_rates, tabulate
from proposal_jax.tables.soft_losses import SoftArrays, SoftLosses
from proposal_jax.tables.soft_spectrum import soft_spectra

#: The models of secondaries that the step has itself.
_MODES: dict[type, Mode] = {
    electrons.NaivIonization: Mode.KNOCK_ON,
    electrons.HeitlerAnnihilation: Mode.ANNIHILATION,
} | dict.fromkeys(bremsstrahlung.CHEAP, Mode.BREMSSTRAHLUNG)
_BITS = 5
#: A flight may take the largest of these shares of T at which the loss of half of it is within the tolerance.
_SHARES, _TOLERANCE = (0.2, 0.35, 0.5, 0.7), 5e-3
#: The share of T that is lost, on average and with bremsstrahlung, over the longest segment that has one hinge.
_SEGMENT = 0.33
_NO_CUT = 1e30  # MeV


class Slowing(NamedTuple):
    """At the start of a flight."""

    power: Real  # S β², which varies slowly
    curvature: Real  # c
    share: Real  # of T: the most that the flight may take
    majorant: Real  # the highest rate of interactions on that way, in cm²/g


class Scatter(NamedTuple):
    """Likewise. Single collisions have dN/dμ ∝ 1/(μ + `screening`)² for μ = sin²(θ/2) up to `widest`.

    That bound is chosen to give the second moment of the true cross section, as k gives the first.
    """

    power: Real  # k p² β², which varies slowly
    growth: Real  # q
    segment: Real  # the longest grammage with one hinge, over T
    screening: Real
    widest: Real
    logarithm: Real  # ∫ μ dμ/(μ + screening)²


class Single(NamedTuple):
    """One process with its own cut, and the particle whose tables it takes."""

    particle: ParticleDef
    physics: Physics


def single_processes(physics: Sequence[Physics], photon_cuts: Sequence[float | None]) -> list[list[Single]]:
    """For the `physics` of electrons and of positrons in turn. Bremsstrahlung has the `photon_cuts`, unless None."""

    def single(row: int, process: Process) -> Single:
        one, own = physics[row], photon_cuts[row // 2] if process.kind == Kind.BREMS else None
        particle = get_particle("EPlus" if row % 2 and not _is_shared(process) else "EMinus")
        return Single(particle, one._replace(processes=(process,), cuts=one.cuts if own is None else Cuts(own, 1.0)))

    return [[single(row, process) for process in one.processes] for row, one in enumerate(physics)]


def electron_rates(
    singles: Sequence[list[Single]], grid: EnergyGrid, folder: Path | None
) -> list[list[tuple[Cuts, Rates]]]:
    """The cuts and the rates of each of the `singles`."""
    found: list[list[tuple[Cuts, Rates]]] = [[] for _ in singles]
    for particle in map(get_particle, ("EMinus", "EPlus")):
        jobs = [(row, x.physics) for row, listed in enumerate(singles) for x in listed if x.particle == particle]
        for (row, alone), tables in zip(jobs, _tabulated(particle, [x for _, x in jobs], grid, folder), strict=True):
            found[row].append((alone.cuts, sum_rates(alone, tables)))
    return found


def electron_soft_losses(singles: Sequence[list[Single]], grid: EnergyGrid, folder: Path | None) -> SoftLosses:
    spectra = ([x for single in listed for x in soft_spectra(*single, grid, folder)] for listed in singles)
    return SoftLosses([SoftArrays.of(each, grid) for each in spectra], [1.0], grid)


def _is_shared(process: Process) -> bool:
    return process.even_in_charge and not is_foreign(process) and not process.refusal(get_particle("EMinus"))


def _tabulated(particle: ParticleDef, physics: list[Physics], grid: EnergyGrid, folder: Path | None) -> list:
    """`tabulate`, which builds equal physics only once."""
    keys = [repr(jax.tree.flatten(one)) for one in physics]
    distinct = dict(zip(keys, physics, strict=True))
    tables = dict(zip(distinct, tabulate(particle, list(distinct.values()), grid, folder), strict=True))
    return [tables[key] for key in keys]


def electron_arrays(rates: Sequence[tuple[Cuts, Rates]], variants: Mapping[Kind, Variant], grid: EnergyGrid) -> Arrays:
    """Those of a `ChannelList`, and the continuous `loss` per g/cm² at the nodes.

    With v the lost share of the total energy E, the quantiles are those of ln[v/(1 − v)] − ln(`constant`/E).
    """
    listed, energies = ChannelList(grid), grid.mass + grid.kinetic_energies[:: grid.stride, None]
    for cuts, one in rates:
        for own in one.channels:
            variant = variants.get(Kind(own.kind))
            mode, quantiles, scale = mode_of(variant, own.absorbs, _MODES), None, min(cuts.e_cut, _NO_CUT)
            if mode == Mode.ANNIHILATION:
                quantiles = _annihilation_quantiles(grid)
            elif not own.absorbs:
                quantiles = own.quantiles + np.log(cuts.fraction(energies) / np.minimum(scale / energies, 1))
            table, threshold = listed.add_table(quantiles, own.suppression), variant.threshold if variant else 0.0
            scale = _NO_CUT if own.absorbs else scale
            listed.add(Channel(mode, own.kind, own.component, own.absorbs, table, threshold, scale), own.rate)
    return listed.arrays() | {"loss": np.maximum(sum(one.dedx for _, one in rates), LEAST_LOSS)}


def _annihilation_quantiles(grid: EnergyGrid) -> np.ndarray:
    """Of one photon's energy between its least and its greatest, as in `HeitlerAnnihilation`."""
    tau = grid.kinetic_energies[:: grid.stride, None] / ELECTRON_MASS
    least, a2 = 1 / (tau + 2 + np.sqrt(tau * (tau + 2))), 1 / (tau + 2) ** 2

    def density(y: np.ndarray, _: np.ndarray) -> np.ndarray:
        share = least + y * (1 - 2 * least)
        return (1 + 2 * (tau + 1) * a2) / share - 1 - a2 / share**2

    return quantiles_of(density, np.log(least[:, 0]) - 11, np.full(len(tau), 12.0))


def elastic_arrays(physics: Physics, charge: float, grid: EnergyGrid, folder: Path | None) -> Arrays:
    """The scattering `power` k per g/cm², and the last three fields of `Scatter`, at the nodes."""

    def build() -> Arrays:
        kinetic = grid.kinetic_energies[:: grid.stride]
        cut = physics.cuts.fraction(kinetic + grid.mass) * (kinetic + grid.mass)
        first, second, screening = angular_moments(physics.medium, charge, kinetic, cut)
        x = np.geomspace(1e-2, 1e45, 1000)  # widest/screening
        ratios = (x + x / (1 + x) - 2 * np.log1p(x)) / (np.log1p(x) - x / (1 + x))
        widest = np.minimum(
            screening * np.exp(np.interp(np.log(second / first / screening), np.log(ratios), np.log(x))), 1
        )
        rows = {"power": 2 * first, "screening": screening, "widest": widest}
        return {name: _between(grid.kinetic_energies, kinetic, values) for name, values in rows.items()}

    return cached(("elastic", physics.medium, physics.cuts, charge, grid), folder, build)


def _between(x: np.ndarray, nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Positive `values` as a power of x between the `nodes`."""
    return np.exp(np.interp(np.log(x), np.log(nodes), np.log(values)))


def integral_to(end: np.ndarray, integrand: np.ndarray, grid: EnergyGrid) -> np.ndarray:
    """∫ `integrand` dT from 0 to the kinetic energies `end`. Below the grid, the integrand counts as rising like T."""
    kinetic = grid.kinetic_energies
    areas = np.diff(kinetic) * (integrand[1:] + integrand[:-1]) / 2
    return _between(end, kinetic, np.maximum(np.append(kinetic[0] * integrand[0] / 2, areas).cumsum(), 1e-300))


class ElectronTables(eqx.Module):
    """For electrons and positrons of several physics in turn, from their `electron_arrays` and `elastic_arrays`."""

    channels: Channels
    soft_losses: SoftLosses | None  # None without straggling
    _rates: Real  # of all interactions, at the nodes
    _slowing: PackedTable
    _scatter: PackedTable | None
    _cells: Octaves = eqx.field(static=True)

    def __init__(
        self,
        lists: Sequence[Arrays],
        elastic: Sequence[Arrays] | None,
        soft_losses: SoftLosses | None,
        radiation_lengths: Sequence[float],
        grid: EnergyGrid,
    ) -> None:
        self._cells, self.channels = Octaves(grid.lowest, grid.max_energy, _BITS), Channels(lists, grid)
        self.soft_losses = soft_losses
        self._rates = np.concatenate([each["rates"].sum(0) for each in lists], dtype=np.float32)
        slowing = [self._slowing_of(each, grid) for each in lists]
        self._slowing, self._scatter = _packed(slowing), None
        if elastic is not None:
            rows = zip(lists, elastic, slowing, radiation_lengths, strict=True)
            self._scatter = _packed([self._scatter_of(*row, grid) for row in rows])

    @property
    def scatters(self) -> bool:
        return self._scatter is not None

    def slowing(self, row: Index, kinetic: Real) -> Slowing:
        return jax.tree.map(lambda x: x.astype(float), self._slowing.at(self._cells.cell(kinetic, row)))

    def scatter(self, row: Index, kinetic: Real) -> Scatter:
        assert self._scatter is not None
        return jax.tree.map(lambda x: x.astype(float), self._scatter.at(self._cells.cell(kinetic, row)))

    def rate(self, row: Index, node: Index) -> Real:
        return gather(self._rates, self.channels.node_row(row, node))

    def _over(self, share: Real, integrand: np.ndarray, grid: EnergyGrid) -> np.ndarray:
        """∫ `integrand` dT over the last `share` of the energy of each cell's centre."""
        nodes, weights = np.polynomial.legendre.leggauss(6)
        kinetic, share = self._cells.centres[:, None], np.reshape(share, (-1, 1))
        values = _between(kinetic * (1 - share * (nodes + 1) / 2), grid.kinetic_energies, integrand)
        return (values * kinetic * share) @ weights / 2

    def _slowing_of(self, arrays: Arrays, grid: EnergyGrid) -> Slowing:
        kinetic, rates, found = self._cells.centres, arrays["rates"].sum(0), None
        power = _between(kinetic, grid.kinetic_energies, arrays["loss"])
        top = np.minimum(grid.kinetic_energies.searchsorted(self._cells.edges[1:]) + 1, grid.cells)
        for share in _SHARES:
            whole, half = (power * self._over(x, 1 / arrays["loss"], grid) / kinetic for x in (share, share / 2))
            curvature = 1 / whole - 1 / share
            span = int((2.0**-_BITS - np.log1p(-share)) / grid.spacing) + 5
            majorant = sliding_window_view(np.pad(rates, (span - 1, 0)), span).max(1)[top] * (1 + 1e-6) + 1e-30
            own = Slowing(power * _beta2(kinetic), curvature, np.full(len(kinetic), share), majorant)
            holds = abs(half / (1 - curvature * half) / (share / 2) - 1) < _TOLERANCE
            found = own if found is None else Slowing(*np.where(holds, own, found))
        assert found is not None
        return found

    def _scatter_of(
        self, arrays: Arrays, elastic: Arrays, slowing: Slowing, radiation_length: float, grid: EnergyGrid
    ) -> Scatter:
        kinetic = self._cells.centres
        power, screening, widest = (
            _between(kinetic, grid.kinetic_energies, elastic[x]) for x in ("power", "screening", "widest")
        )
        loss, grammage = slowing.power / _beta2(kinetic), self._over(slowing.share, 1 / arrays["loss"], grid)
        strength = self._over(slowing.share, elastic["power"] / arrays["loss"], grid)
        growth = (1 - power * grammage / strength) * kinetic / (loss * grammage)
        screening, widest = np.maximum(screening, 1e-37), np.maximum(widest, 1e-30)  # for single precision
        logarithm = np.log1p(widest / screening) - widest / (widest + screening)
        scaled = power * kinetic * (kinetic + 2 * grid.mass) * _beta2(kinetic)
        return Scatter(scaled, growth, _SEGMENT / (loss + kinetic / radiation_length), screening, widest, logarithm)


def _beta2(kinetic: np.ndarray) -> np.ndarray:
    return kinetic * (kinetic + 2 * ELECTRON_MASS) / (kinetic + ELECTRON_MASS) ** 2


def _packed(rows: Sequence[tuple[np.ndarray, ...]]) -> PackedTable:
    return PackedTable(jax.tree.map(lambda *parts: np.concatenate(parts, dtype=np.float32), *rows))
