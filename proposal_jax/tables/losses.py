"""Tables that choose an interaction and its energy loss."""

import hashlib
from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from proposal_jax.errors import InputError
from proposal_jax.numerics.alias import alias_table, draw_alias
from proposal_jax.numerics.arrays import Real
from proposal_jax.numerics.fast import gather, gather_near, once, pick
from proposal_jax.numerics.random import to_uniform
from proposal_jax.numerics.spline import Point
from proposal_jax.tables.grid import EnergyGrid
from proposal_jax.tables.quantiles import COLUMNS, LOGIT_HIGH, LOGIT_LOW

#: Over all sectors. They would take 20 GB.
MAX_CHANNELS = 2**16
#: With more channels than this, equal tables of quantiles may be held once. That costs the step a look-up.
_MANY_CHANNELS = 192


class Channel(NamedTuple):
    """One process on one component."""

    kind: int
    component: int  # its index in the medium; −1 for the medium as a whole
    z: float
    absorbs: bool
    takes_cut: bool
    rate: Real  # (nodes,)
    quantiles: Real  # (rows, columns) of ln[v/(1 − v)] − ln v_cut
    suppression: np.ndarray | None = None  # see `LpmRejection`


class Loss(NamedTuple):
    """A sampled interaction."""

    channel: Real  # an index into the tables' `kinds`, `components` and `charges`
    level: Real  # the logit of the probability of a smaller loss
    energy: Real  # the total energy that is left; 0 if the particle is absorbed


class LossTables(eqx.Module):
    """For each physics, a list of channels. The first channel of each stands for no interaction."""

    aliases: Real  # (physics · nodes, channels per physics)
    quantiles: Real  # (tables · rows, columns)
    tables: Real  # (channels,): each one's table of quantiles; None if each has its own
    cuts: Real  # (3, physics): e_cut, v_cut, and 1 if no loss lies below the cut
    kinds: Real  # (channels,), like the next three
    components: Real
    charges: Real
    absorbing: Real  # None if no channel absorbs
    grid: EnergyGrid = eqx.field(static=True)

    def __init__(
        self,
        channels: Sequence[Sequence[Channel]],
        cuts: Sequence[tuple[float, float]],
        grid: EnergyGrid,
        dtype: type,
        shares: bool = False,
    ) -> None:
        listed = [channel for group in padded(channels) for channel in group]
        if len(listed) > MAX_CHANNELS:
            raise InputError(
                f"The sectors have {len(channels):,} different media or cuts, which need {len(listed):,} tables of "
                f"losses; at most {MAX_CHANNELS:,} fit. Let sectors share a medium, and differ in their density."
            )
        self.aliases = alias_table(probabilities(channels))
        quantiles, self.tables = [channel.quantiles for channel in listed], None
        if shares and len(listed) > _MANY_CHANNELS:
            quantiles, self.tables = _distinct(quantiles)
        self.quantiles = np.concatenate(quantiles, dtype=dtype)
        bounded = [all(channel.takes_cut or channel.absorbs for channel in group) for group in channels]
        self.cuts = np.array([(*cut, bound) for cut, bound in zip(cuts, bounded, strict=True)], float).T.copy()
        self.kinds = np.array([channel.kind for channel in listed], np.int32)
        self.components = np.array([channel.component for channel in listed], np.int32)
        self.charges = np.array([channel.z for channel in listed], float)
        absorbing = np.array([channel.absorbs for channel in listed])
        self.absorbing = absorbing if absorbing.any() else None
        self.grid = grid

    def sample(self, physics: Real | None, point: Point, energy: Real, words: Sequence[Real]) -> Loss:
        """The interaction of a particle of total `energy`, at `point` on the grid, from three random words."""
        # Choosing between the two nodes at random interpolates the channels' probabilities linearly.
        node = point.cell + (to_uniform(words[0]) < point.fraction)
        channel = draw_alias(self.aliases, self._node_row(physics, node), to_uniform(words[1]))
        if physics is not None:
            channel = channel + physics * self.aliases.shape[1]
        channel, level = once((channel, logit_level(to_uniform(words[2]))))
        return Loss(channel, level, self.energy_after(physics, point, energy, channel, level))

    def probability(self, shares: Real, physics: Real | None, point: Point, channel: Real) -> Real:
        """The probability with which `sample` chooses `channel`, from the `probabilities` of these tables."""
        row, column = self._node_row(physics, point.cell), channel if physics is None else channel % shares.shape[1]
        low, high = gather(shares, row, column), gather(shares, row + 1, column)
        return low + (high - low) * point.fraction

    def _node_row(self, physics: Real | None, node: Real) -> Real:
        """The row of a node in the tables of the channels' probabilities."""
        return node if physics is None else node + physics * (self.grid.cells + 1)

    def excess(self, quantiles: Real, point: Point, channel: Real, level: Real) -> tuple[Real, Real, Real]:
        """A table like `quantiles` at a level of a channel's distribution, and its slopes per cell and per level."""
        table = channel if self.tables is None else gather(self.tables, channel)
        return quantile_at(self.grid, quantiles, point, table, level)

    def quantiles_of_each(self) -> np.ndarray:
        """As (channels, rows, columns)."""
        tables = self.quantiles.reshape(-1, self.grid.cells // self.grid.stride + 1, COLUMNS)
        return tables if self.tables is None else tables[self.tables]

    def energy_after(self, physics: Real | None, point: Point, energy: Real, channel: Real, level: Real) -> Real:
        """The total energy that is left after the loss at the given level of its channel's distribution."""
        if self.grid.mass == 0:  # The quantiles know of no moved nodes.
            point = self.grid.locate(energy)
        excess = once(self.excess(self.quantiles, point, channel, level)[0]).astype(jnp.float64)
        e_cut, v_cut, bounded = (pick(self.cuts[i], physics) for i in range(3))
        cut = jnp.minimum(e_cut, v_cut * energy)
        left = energy * energy / (energy + cut * jnp.exp(excess))
        left = jnp.maximum(jnp.minimum(left, energy - bounded * cut), self.grid.mass)
        if self.absorbing is not None:
            left = jnp.where(gather(self.absorbing, channel), 0.0, left)
        return jnp.where(channel == (0 if physics is None else physics * self.aliases.shape[1]), energy, left)

    def slopes(self, physics: Real | None, energy: Real, left: Real) -> tuple[Real, Real]:
        """The derivatives of `energy_after`, which gave `left`, in the energy at a fixed excess, and in the excess."""
        e_cut, v_cut, bounded = (pick(self.cuts[i], physics) for i in range(3))
        cut, cut_slope = jnp.minimum(e_cut, v_cut * energy), jnp.where(v_cut * energy < e_cut, v_cut, 0.0)
        at_cut, spent, share = left >= (energy - bounded * cut) * (1 - 1e-15), left <= self.grid.mass, left / energy
        by_energy = jnp.where(at_cut, 1 - bounded * cut_slope, share * jnp.where(cut_slope > 0, 1.0, 2 - share))
        by_energy = jnp.where(left < energy, jnp.where(spent, 0.0, by_energy), 1.0)
        return by_energy, jnp.where(at_cut | spent, 0.0, share * (left - energy))


def _distinct(tables: Sequence[np.ndarray]) -> tuple[list[np.ndarray], np.ndarray]:
    """The different ones among the `tables`, and the place of each among those."""
    digests = {key: hashlib.sha256(x.tobytes()).digest() for key, x in {id(x): x for x in tables}.items()}
    kept = {digests[id(x)]: x for x in tables}
    places = {digest: place for place, digest in enumerate(kept)}
    return list(kept.values()), np.array([places[digests[id(x)]] for x in tables], np.int32)


def logit_level(u: Real) -> Real:
    """ln[u/(1 − u)] in float32. Both tails keep their precision, since the difference is taken before."""
    return jnp.log(u.astype(jnp.float32) / (1 - u).astype(jnp.float32))


def quantile_at(grid: EnergyGrid, quantiles: Real, point: Point, channel: Real, level: Real) -> tuple[Real, Real, Real]:
    """See `LossTables.excess`."""
    stride = grid.stride
    row = channel * (grid.cells // stride + 1) + (point.cell >> (stride.bit_length() - 1))
    up = (((point.cell & (stride - 1)) + point.fraction) / stride).astype(quantiles.dtype)
    density = (COLUMNS - 1) / (LOGIT_HIGH - LOGIT_LOW)
    column, right = Point.at((level - LOGIT_LOW) * density, COLUMNS - 1)

    corners = gather_near(quantiles.ravel(), row * COLUMNS + column, 0, 1, COLUMNS, COLUMNS + 1)
    low, high = (first + (second - first) * right for first, second in (corners[:2], corners[2:]))
    rise = (corners[1] - corners[0]) * (1 - up) + (corners[3] - corners[2]) * up
    inside = (level > LOGIT_LOW) & (level < LOGIT_HIGH)
    return low + (high - low) * up, (high - low) / stride, jnp.where(inside, rise * density, 0)


def padded(channels: Sequence[Sequence[Channel]]) -> list[list[Channel]]:
    """Each list behind the channel without interaction, and filled up with it to a common length."""
    example = channels[0][0]
    nothing = Channel(0, -1, 0.0, False, True, np.zeros_like(example.rate), np.zeros_like(example.quantiles))
    size = -(-(1 + max(map(len, channels))) // 8) * 8  # rounded up, so that more media share their compiled code
    return [[nothing, *group, *[nothing] * (size - 1 - len(group))] for group in channels]


def probabilities(channels: Sequence[Sequence[Channel]]) -> np.ndarray:
    """The channels' shares of the rate, in the shape of `LossTables.aliases`."""
    rates = np.array([[channel.rate for channel in group] for group in padded(channels)]).transpose(0, 2, 1)
    # In the cell of a threshold, the closed node takes the shares of the open one.
    closed = rates.sum(-1, keepdims=True) == 0
    shifted = np.pad(rates, ((0, 0), (1, 1), (0, 0)))
    rates = np.where(closed, shifted[:, 2:] + shifted[:, :-2], rates)
    rates[..., 0] = rates.sum(-1) == 0
    return (rates / rates.sum(-1, keepdims=True)).reshape(-1, rates.shape[-1])
