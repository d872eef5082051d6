"""The `Environment` of a backward track. Its steps lead up the energy grid, so the forward stages serve it.

Between two losses the weight is multiplied by f(E₁)/f(E₀) · exp ∫ (A − σ − d) dX, with the continuous loss f and the
rate of decays d. Straggling with the variance D adds D′ to f, −D″/2 to the exponent, and a Gaussian to the energy. A
flux is smooth in the energy, so the higher moments of the soft losses do not count.
"""

import dataclasses
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from proposal_jax.flux.adjoint_losses import kernel_of, least_loss
from proposal_jax.numerics.arrays import Real
from proposal_jax.numerics.fast import once, pick
from proposal_jax.numerics.spline import Point, RisingIntegral
from proposal_jax.numerics.threads import Workers, usable_cores
from proposal_jax.records.runner import Runner
from proposal_jax.tables.grid import EnergyGrid
from proposal_jax.tables.losses import Channel, LossTables
from proposal_jax.tables.physics import LEAST_LOSS, Integrals, Rates
from proposal_jax.transport.environment import Environment
from proposal_jax.transport.world import World


@dataclasses.dataclass(frozen=True)
class RisingGrid(EnergyGrid):
    rises: ClassVar[bool] = True

    def point_after(self, point: Point, delta_log_energy: Real) -> Point:
        return Point.at(point.coordinate + delta_log_energy, self.cells)

    def energy_after(self, energy: Real, delta_log_energy: Real) -> Real:
        return self.mass + (energy - self.mass) * jnp.exp(self.spacing * delta_log_energy)

    def cells_to(self, point: Point, end: Real) -> Real:
        return jnp.maximum(end - point.coordinate, 0.0)


class Gains(LossTables):
    """Its `sample` gives the energy before a loss."""

    def energy_after(self, physics: Real | None, point: Point, energy: Real, channel: Real, level: Real) -> Real:
        excess = once(self.excess(self.quantiles, point, channel, level)[0]).astype(jnp.float64)
        e_cut, v_cut, bounded = (pick(self.cuts[i], physics) for i in range(3))
        gain = least_loss(e_cut, v_cut, energy, jnp) * jnp.maximum(jnp.exp(excess), bounded)
        return jnp.where(channel == (0 if physics is None else physics * self.aliases.shape[1]), energy, energy + gain)


class ReversedRates(NamedTuple):
    """One physics at the nodes. In `rates`, `dndx` is A, and `de2dx` is D/f² or 0."""

    rates: Rates
    growth: np.ndarray  # A − σ


class BackwardTables(eqx.Module):
    """What the backward step reads."""

    env: Environment
    growth: RisingIntegral


def rows_of(world: World, *others: World) -> list[int]:
    """For each zone its row in the tables. Randomization changes them."""
    pairs = zip(world.shared_rows(*others), (sector.cuts.cont_rand for sector in world.zones), strict=True)
    numbers: dict[tuple[int, bool], int] = {}
    return [numbers.setdefault(pair, len(numbers)) for pair in pairs]


def backward_rates(world: World, rows: Sequence[int]) -> list[ReversedRates]:
    """The LPM effect is that at each sector's `mass_density`."""
    world = dataclasses.replace(world, local_lpm=False)
    return [_reversed(world, rows.index(row), forward) for row, forward in enumerate(world.rates(rows))]


def _reversed(world: World, sector: int, forward: Rates) -> ReversedRates:
    medium, cuts, processes, _ = world.physics(world.zones[sector])
    kept = [process for process in processes if not process.absorbs]
    with Workers(min(usable_cores(), 4)) as pool:
        kernels = list(pool.map(lambda x: kernel_of(x, world.particle, medium, cuts, world.grid, world.folder), kept))
    terms = [
        (x.multiplier * a, x.multiplier * b, q)
        for x, k in zip(kept, kernels, strict=True)
        for a, b, q in zip(*k, strict=True)
    ]
    losing: list[Channel] = [channel for channel in forward.channels if not channel.absorbs]
    channels = [old._replace(rate=a, quantiles=q) for old, (a, _, q) in zip(losing, terms, strict=True)]
    growth: Real = sum(a - b for a, b, _ in terms) - sum(
        channel.rate for channel in forward.channels if channel.absorbs
    )
    loss, variance = np.maximum(forward.dedx, LEAST_LOSS), np.zeros_like(forward.dedx)
    if world.zones[sector].cuts.cont_rand:
        slope = np.gradient(forward.de2dx, world.grid.kinetic_energies)
        loss, growth = (
            np.maximum(loss + slope, LEAST_LOSS),
            growth - np.gradient(slope, world.grid.kinetic_energies) / 2,
        )
        variance = forward.de2dx / loss**2
    return ReversedRates(Rates(loss, variance, sum(channel.rate for channel in channels), channels, cuts), growth)


def integrands(each: Sequence[ReversedRates], grid: EnergyGrid) -> dict[str, np.ndarray]:
    """Per cell, as (physics, nodes): those of `Integrals` by name, and the growth of the weight."""
    tables = Integrals.of([one.rates for one in each], grid)
    found = {name: x.values.reshape(len(each), -1) for name, x in vars(tables).items() if x is not None}
    return found | {"growth": found["grammage"] * np.stack([one.growth for one in each])}


def backward_tables(runner: Runner, rows: list[int] | None = None) -> BackwardTables:
    """The counterpart of the runner's environment. A backward track keeps no time."""
    own = rows or runner._kept("reversed rows", None, lambda: rows_of(runner.world))
    return runner._kept("reversed", own, lambda: _reverse(runner.world, runner.environment, own))


def _reverse(world: World, forward: Environment, rows: Sequence[int]) -> BackwardTables:
    each, grid = backward_rates(world, rows), RisingGrid(*dataclasses.astuple(world.grid))
    values = integrands(each, grid)
    wanted = [name for name, table in vars(forward.integrals).items() if table is not None and name != "delay"]
    tables = {
        name: RisingIntegral(
            values[name], invertible=name in ("grammage", "interactions"), from_top=name in ("scattering", "screening")
        )
        for name in wanted
    }
    cuts = [(one.rates.cuts.e_cut, one.rates.cuts.v_cut) for one in each]
    env = dataclasses.replace(
        forward,
        grid=grid,
        integrals=Integrals(nodes=None, **tables),
        losses=Gains([one.rates.channels for one in each], cuts, grid, np.float32, True),  # type: ignore[call-arg]
        lpm_rejection=None,
        randomized=None,  # Its variance is in the integrals.
        soft_losses=None,
        physics=np.array(rows, np.int32) if max(rows) else None,
    )
    return BackwardTables(env, RisingIntegral(values["growth"]))
