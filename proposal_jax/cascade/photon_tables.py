"""What a photon's step looks up: its attenuation, its channels, and the X-rays that follow an absorption."""

from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from proposal_jax.cascade.channels import Channel, ChannelList, Channels, Mode, quantiles_of
from proposal_jax.matter import get_particle
from proposal_jax.matter.constants import ELECTRON_MASS
from proposal_jax.numerics.alias import alias_table, draw_alias
from proposal_jax.numerics.arrays import Index, Real
from proposal_jax.numerics.fast import once
from proposal_jax.numerics.interpreter import pointwise
from proposal_jax.numerics.octaves import Octaves
from proposal_jax.numerics.packing import PackedTable
from proposal_jax.numerics.revisions import is_foreign
from proposal_jax.processes import atoms, fluorescence, rayleigh
from proposal_jax.processes.base import Kind, Process, Target, as_floats, make_targets, revision_of
from proposal_jax.products import Variant
from proposal_jax.products.interactions import electrons, photon_pairs
from proposal_jax.tables import losses
from proposal_jax.tables.cache import Arrays, cached
from proposal_jax.tables.grid import EnergyGrid
from proposal_jax.tables.physics import Physics, sum_rates, tabulate

#: The models of secondaries that the step has itself.
_MODES: dict[type, Mode] = {
    electrons.NaivCompton: Mode.COMPTON,
    electrons.Rayleigh: Mode.RAYLEIGH,
    electrons.PhotoeffectSauter: Mode.PHOTOEFFECT,
    photon_pairs.PhotoKochMotzSauter: Mode.PAIR,
    photon_pairs.PhotoTsaiSauter: Mode.PAIR,
}
_BITS = 10  # so that the attenuation is constant over 0.1 % of the energy at most
_RELAXATIONS = 32  # of a shell; the rarest beyond these stay with the atom
_LEAST_RATE = 1e-30  # cm²/g


class Attenuation(NamedTuple):
    """At one energy."""

    rate: Real  # of interactions, in cm²/g
    place: Index  # on the grid with the moved nodes, in units of 2⁻¹⁶ of a cell

    def node(self, u: Real) -> Index:
        """One of the two nearest nodes, at random. That interpolates the channels' probabilities."""
        return self.place + (u * 2**16).astype(jnp.int32) >> 16


def mode_of(variant: Variant | None, absorbs: bool, modes: Mapping[type, Mode]) -> Mode:
    """For a process that `absorbs` or not, in a step that has these `modes`."""
    if variant is None:
        return Mode.LOCAL
    is_known = absorbs == variant.absorbs and not is_foreign(variant)
    return modes.get(type(variant), Mode.DEFERRED) if is_known else Mode.DEFERRED


def photon_arrays(
    physics: Physics, variants: Mapping[Kind, Variant], fluoresces: bool, grid: EnergyGrid, folder: Path | None
) -> Arrays:
    """Those of a `ChannelList`, with the energies of the `nodes`, the rate of `absorption`, and the `relaxations`."""
    # Of a model that the step leaves to the vertices, only the threshold counts.
    used = {x.value: v if mode_of(v, v.absorbs, _MODES) != Mode.DEFERRED else v.threshold for x, v in variants.items()}
    inputs = "photons", physics._replace(cuts=None), used, fluoresces, grid, tuple(map(revision_of, physics.processes))  # type: ignore[arg-type]
    return cached(inputs, folder, lambda: _build(physics, variants, fluoresces, grid))


def _build(physics: Physics, variants: Mapping[Kind, Variant], fluoresces: bool, grid: EnergyGrid) -> Arrays:
    photon, listed, relaxations = get_particle("Gamma"), ChannelList(grid), [_relaxation_row([])]
    rates = sum_rates(physics, tabulate(photon, [physics], grid)[0])
    energies = grid.kinetic_energies if rates.nodes is None else grid.lowest * np.exp(grid.spacing * rates.nodes)
    targets = [target for _, target in make_targets(photon, physics.medium)]
    for own in rates.channels:
        variant: Any = variants.get(Kind(own.kind))
        mode = mode_of(variant, own.absorbs, _MODES)
        quantiles = None if own.absorbs else own.quantiles
        if mode == Mode.PAIR:
            quantiles = _pair_quantiles(variant.process, targets[max(own.component, 0)], grid)
        elif mode == Mode.PHOTOEFFECT:
            quantiles = _sauter_quantiles(grid)
        table, threshold = listed.add_table(quantiles, own.suppression), variant.threshold if variant else 0.0
        constant = rayleigh.recoil_mass(own.z) / 2 if mode == Mode.RAYLEIGH else 0.0
        channel, rest = Channel(mode, own.kind, own.component, own.absorbs, table, threshold, constant), own.rate
        for shell in _shells_of(own) if mode == Mode.PHOTOEFFECT else ():
            taken = np.where(energies > shell.binding, shell.share * rest, 0.0)
            listed.add(channel._replace(threshold=shell.binding, constant=len(relaxations)), taken)
            relaxations.append(_relaxation_row(shell.relaxations if fluoresces else []))
            rest = rest - taken
        listed.add(channel, rest)
    absorption = sum((own.rate for own in rates.channels if own.absorbs), np.zeros_like(energies))
    return listed.arrays() | {"nodes": energies, "absorption": absorption, "relaxations": np.array(relaxations)}


def _shells_of(channel: losses.Channel) -> Sequence[fluorescence.Shell]:
    return atoms.of_element(fluorescence.inner_shells, channel.z)


def _relaxation_row(relaxations: Sequence[fluorescence.Relaxation]) -> np.ndarray:
    """The probability and the two X-rays of each; the first has none."""
    row, emitting = np.zeros((_RELAXATIONS, 3)), sorted((x for x in relaxations if x.first), reverse=True)
    row[1 : len(emitting) + 1] = np.reshape(emitting[: _RELAXATIONS - 1], (-1, 3))
    row[0, 0] = max(1 - row[:, 0].sum(), 0.0)
    return row


def _pair_shape(fixed: tuple[Any, Target], energy: Real, x: Real) -> Real:
    return fixed[0].shape(fixed[1], energy, x)


def _pair_quantiles(process: Process, target: Target, grid: EnergyGrid) -> np.ndarray:
    """Of the electron's share of the kinetic energy."""
    kinetic = grid.kinetic_energies[:: grid.stride, None]
    energy = kinetic + 2 * ELECTRON_MASS

    def density(share: np.ndarray, _: np.ndarray) -> np.ndarray:
        return pointwise(_pair_shape, as_floats((process, target)), energy, (ELECTRON_MASS + share * kinetic) / energy)

    return quantiles_of(density, np.full(len(kinetic), -12.0), np.full(len(kinetic), 12.0))


@cache
def _sauter_quantiles(grid: EnergyGrid) -> np.ndarray:
    """Of the photoelectron's sin²(θ/2), as in `PhotoeffectSauter`."""
    tau = grid.kinetic_energies[:: grid.stride, None] / ELECTRON_MASS
    gamma, beta = 1 + tau, np.sqrt(tau * (tau + 2)) / (1 + tau)
    lag = 1 / (gamma**2 * (1 + beta))  # 1 − β

    def density(haversine: np.ndarray, rest: np.ndarray) -> np.ndarray:
        doppler = 1 + 2 * beta * haversine / lag
        return haversine * rest / lag * (1 / gamma + tau * (tau - 1) / 2 * lag * doppler) / doppler**4

    return quantiles_of(density, np.log(lag[:, 0]) - 8, np.log(lag[:, 0]) + 14)


class PhotonTables(eqx.Module):
    """For several physics, from their `photon_arrays`."""

    channels: Channels
    _attenuation: PackedTable
    _relaxation_aliases: Real
    _x_rays: PackedTable
    _cells: Octaves = eqx.field(static=True)
    #: Whether any absorption gives two X-rays.
    has_second_x_ray: bool = eqx.field(static=True)

    def __init__(self, lists: Sequence[Arrays], grid: EnergyGrid) -> None:
        self._cells = Octaves(grid.lowest, grid.max_energy, _BITS)
        firsts, renumbered = np.cumsum([0, *(len(each["relaxations"]) for each in lists)]), []
        for first, each in zip(firsts, lists, strict=False):
            channels = Channel(*each["channels"].T)
            rows = channels.constant + first * (channels.mode == Mode.PHOTOEFFECT)
            renumbered.append(each | {"channels": np.transpose(channels._replace(constant=rows))})
        self.channels = Channels(renumbered, grid)
        self._attenuation = PackedTable(
            Attenuation(*map(np.concatenate, zip(*map(self._in_cells, lists), strict=True)))
        )
        unused = np.broadcast_to(_relaxation_row([]), (-firsts[-1] % 16, _RELAXATIONS, 3))
        probabilities, *x_rays = np.concatenate([*(each["relaxations"] for each in lists), unused]).transpose(2, 0, 1)
        self._relaxation_aliases = alias_table(probabilities / probabilities.sum(1, keepdims=True))
        self._x_rays = PackedTable(tuple(x.ravel().astype(np.float32) for x in x_rays))
        self.has_second_x_ray = bool(x_rays[1].any())

    def _in_cells(self, arrays: Arrays) -> Attenuation:
        """A cell that holds an absorption edge counts as below it."""
        nodes, bounds, energies = arrays["nodes"], self._cells.edges, self._cells.centres
        edges = nodes[:-1][np.diff(nodes) < 1e-6 * nodes[1:]]
        np.minimum.at(energies, bounds.searchsorted(edges * (1 + 1e-6)) - 1, edges)
        place = np.interp(np.log(energies), np.log(nodes), np.arange(len(nodes)))
        rate = np.interp(place, np.arange(len(nodes)), arrays["rates"].sum(0))
        return Attenuation(np.maximum(rate, _LEAST_RATE).astype(np.float32), np.round(place * 2**16).astype(np.int32))

    def attenuation(self, physics: Index | None, energy: Real) -> Attenuation:
        return self._attenuation.at(self._cells.cell(energy, physics))

    def x_rays(self, channel: Channel, u: Real) -> tuple[Real, Real]:
        """The energies of the two that follow an absorption in this `channel`, for a uniform number; 0 for none."""
        row = jnp.where(channel.mode == Mode.PHOTOEFFECT, channel.constant, 0).astype(jnp.int32)
        return self._x_rays.at(once(row * _RELAXATIONS + draw_alias(self._relaxation_aliases, row, u)))
