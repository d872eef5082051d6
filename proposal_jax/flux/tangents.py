"""Derivatives of a straight backward track.

Each loss keeps its place, its channel and its quantile. The set of tracks then does not depend on a parameter, and a
track's value F is smooth in it. With its probability P, the derivative of the flux is ⟨dF + (F − b) d ln P⟩.

A *visit* is a stretch of a line within one sector. Behind it, the effect of its density is a multiple of that of the
energy at the detector. So the kernel carries the tangents for that energy and for the visit at hand, and logs how they
differ when a visit ends. The cost does not grow with the sectors.
"""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from proposal_jax.flux.adjoint_losses import POWER, SHIFT, least_loss
from proposal_jax.flux.step import BackwardOutcome
from proposal_jax.flux.tables import backward_rates, integrands
from proposal_jax.flux.transport import BackwardTransport, Extras
from proposal_jax.numerics.arrays import Index, Real
from proposal_jax.numerics.fast import gather, once, pick
from proposal_jax.numerics.safe import safe_divide
from proposal_jax.numerics.spline import Point, RisingIntegral
from proposal_jax.runtime.chunk import Chunk
from proposal_jax.runtime.loop import Carried, Lanes, Stepped
from proposal_jax.runtime.record_buffer import Entry
from proposal_jax.tables.losses import padded, probabilities
from proposal_jax.transport.environment import Environment
from proposal_jax.transport.flight import momentum
from proposal_jax.transport.state import RUNNING, State, select
from proposal_jax.transport.world import World

#: The relative change of a multiplier over which the tables are differenced.
STEP = 1e-6

_CHANGED = ("grammage", "interactions", "growth", "ageing", "variance")


class Tangent(NamedTuple):
    """The derivatives of a track's energy, of the logarithm of its weight, and of that of its probability."""

    energy: Real
    weight: Real
    score: Real


class Change(NamedTuple):
    """The derivatives in one multiplier: of five integrands, and of the logarithm of each channel's rate."""

    grammage: RisingIntegral
    interactions: RisingIntegral
    growth: RisingIntegral
    ageing: RisingIntegral
    variance: RisingIntegral
    channels: Real


class Causes(eqx.Module):
    """What the tangents read beyond the step's own tables."""

    shares: Real  # see `probabilities`
    changes: tuple[Change, ...]

    @classmethod
    def of(cls, world: World, rows: Sequence[int], others: Sequence[tuple[World, float]]) -> "Causes":
        """Each of the `others` is the world with one multiplier changed by the given amount."""

        def tables(world: World) -> tuple[list[Any], dict[str, np.ndarray], np.ndarray]:
            each = backward_rates(world, rows)
            channels = [one.rates.channels for one in each]
            return channels, integrands(each, world.grid), np.array([x.rate.sum() for y in padded(channels) for x in y])

        (channels, base, rates), changes = tables(world), []
        for other, amount in others:
            _, changed, new_rates = tables(other)
            slopes = {name: RisingIntegral((changed[name] - base[name]) / amount) for name in _CHANGED}
            changes.append(Change(**slopes, channels=(new_rates - rates) / (amount * np.where(rates > 0, rates, 1))))
        return cls(probabilities(channels), tuple(changes))


class Passing:
    """How one step passes on a tangent. The grid's coordinate at its two ends moves so that g δc differs by δX."""

    def __init__(
        self, env: Environment, growth: RisingIntegral, shares: Real, before: State, step: BackwardOutcome
    ) -> None:
        self.step, self.env, tables, physics = step, env, env.integrals, step.start.physics
        ends, energies = (step.start.point, step.end), (before.energy, step.mean)
        grammages: Any = [tables.grammage.with_slope(physics, point) for point in ends]  # type: ignore[union-attr]
        rates: Any = [tables.interactions.with_slope(physics, point) for point in ends]  # type: ignore[attr-defined]
        self.per_cell = once([value for value, _ in grammages])
        # For each end: the energy per cell, and the change per cell of the weight and of the number of losses.
        self.sizes = once([(energy - env.grid.mass) * env.grid.spacing for energy in energies])
        self.weights = once(
            [
                env.grid.spacing - g[1] / g[0] + growth.integrand(physics, at)
                for g, at in zip(grammages, ends, strict=True)
            ]
        )
        self.rates = once([value for value, _ in rates])
        # The proper time is ∫ m/p over the length. Over a short step its ends would cancel, so the slope serves.
        ages = [env.grid.mass / once(momentum(env, energy)) for energy in energies]
        self.is_short, self.volume = (
            step.flight.delta_log_energy < 1,
            safe_divide(step.flight.length, step.flight.grammage),
        )
        self.ages = once(
            [
                jnp.where(
                    self.is_short,
                    -step.ageing / 2 * energy * (age / env.grid.mass) ** 2 * size,
                    sign * age * g * self.volume,
                )
                / env.decay_length
                for sign, energy, age, size, g in zip((-1, 1), energies, ages, self.sizes, self.per_cell, strict=True)
            ]
        )
        self._straggling(ends, grammages[1][1] / grammages[1][0])
        self._loss(shares, safe_divide(rates[1][1], rates[1][0]) - grammages[1][1] / grammages[1][0])

    def _straggling(self, ends: tuple[Point, Point], steepness: Real) -> None:
        """The drawn energy lies off the mean in proportion to f √V, with the continuous loss f and the integral V.

        `steepness` is the change per cell of the logarithm of the grammage per cell.
        """
        step, table = self.step, self.env.integrals.variance
        #: The change of the drawn energy per cell at the start and at the end, and per change of V.
        self.drawn: tuple[Real, Real, Real] = 0.0, self.sizes[1], 0.0
        if table is not None:
            physics, offset = step.start.physics, step.vertex.before - step.mean
            per_variance = safe_divide(offset, 2 * table.over(physics, step.start.point, step.flight.delta_log_energy))
            low, high = (once(per_variance) * table.integrand(physics, point) for point in ends)
            self.drawn = once((-low, self.sizes[1] + high + offset * (self.env.grid.spacing - steepness), per_variance))

    def _loss(self, shares: Real, steepness: Real) -> None:
        """`steepness` is the change per cell of the logarithm of the rate of all losses."""
        losses, physics, end, vertex = self.env.losses, self.step.start.physics, self.step.end, self.step.vertex
        channel, gain = vertex.loss.channel, vertex.after - vertex.before
        low, high = (losses.probability(shares, physics, end._replace(fraction=x), channel) for x in (0.0, 1.0))
        of_share = safe_divide(high - low, low + (high - low) * end.fraction)
        self.likelier = once(jnp.where(vertex.happens, steepness + of_share, 0.0))
        e_cut, v_cut = (pick(losses.cuts[i], physics) for i in range(2))
        of_cut = jnp.where(least_loss(e_cut, v_cut, vertex.before, jnp) < e_cut, 1 / vertex.before, 0.0)
        slope = losses.excess(losses.quantiles, end, channel, vertex.loss.level)[1]
        #: The change of the energy before the loss: per energy after it, and per cell of the flight's end.
        self.larger = once((1 + gain * of_cut, gain * slope))
        self.heavier = once([POWER / (energy + SHIFT) for energy in (vertex.before, vertex.after)])

    def passed(
        self, before: Tangent, added: Real = 0.0, weight: Real = 0.0, score: Real = 0.0, energy: Real = 0.0
    ) -> Tangent:
        """With `added` grammage, and the given direct changes; `energy` is that of the drawn one."""
        low = before.energy / self.sizes[0]
        high = once((self.per_cell[0] * low + added) / self.per_cell[1])
        energy = once(energy + self.drawn[0] * low + self.drawn[1] * high)
        after = self.larger[0] * energy + self.larger[1] * high
        weight += (self.weights[1] - self.ages[1]) * high - (self.weights[0] + self.ages[0]) * low
        weight += self.heavier[1] * after - self.heavier[0] * energy
        score += (self.likelier - self.rates[1]) * high + self.rates[0] * low
        return Tangent(after, before.weight + weight, before.score + score)

    def denser(self, before: Tangent) -> Tangent:
        step = self.step
        lives = jnp.where(self.is_short, 0.0, step.ageing / self.env.decay_length)
        return self.passed(before, step.flight.grammage, lives, jnp.where(step.vertex.happens, 1.0, 0.0))

    def multiplied(self, before: Tangent, change: Change) -> Tangent:
        start, end, vertex = self.step.start, self.step.end, self.step.vertex
        grammage, losses, growth, ageing = once(
            [x.over(start.physics, start.point, self.step.flight.delta_log_energy) for x in change[:4]]
        )
        low, high = (change.grammage.integrand(start.physics, point) for point in (start.point, end))
        older = jnp.where(self.is_short, 0.0, ageing * self.volume / self.env.decay_length)
        weight = growth + low / self.per_cell[0] - high / self.per_cell[1] - older
        score = jnp.where(vertex.happens, gather(change.channels, vertex.loss.channel), 0.0) - losses
        energy: Real = 0.0
        if self.env.integrals.variance is not None:
            variance = change.variance.over(start.physics, start.point, self.step.flight.delta_log_energy)
            energy = self.drawn[2] * variance - (vertex.before - self.step.mean) * high / self.per_cell[1]
        return self.passed(before, -grammage, weight, score, energy)


class BackwardTangentTransport(BackwardTransport):
    """`BackwardTransport` on legs, with the tangents."""

    causes: Causes = None  # type: ignore[assignment]
    #: For each leg: twice the number of its visit, plus 1 if it is the last of that; −1 if no density is wanted there.
    visits: Index = None

    buffer_factor: ClassVar[int] = 4

    @property
    def keeps_rows(self) -> bool:
        return self.visits is not None

    def first_extras(self) -> Extras:
        """A `Tangent` for each multiplier. With visits, also those in the energy at the detector and in the logarithm
        of the present visit's density.
        """
        zero = jnp.zeros(1)
        none = Tangent(zero, zero, zero)
        visit = () if self.visits is None else (none._replace(energy=zero + 1), none)
        return Extras(zero + 1, (none,) * len(self.causes.changes), visit)

    def step(self, chunk: Chunk, lanes: Lanes, totals: Any, quorum: Index = 1) -> Stepped:
        (state, _, before), step = lanes.carried, self.stepped(chunk, lanes, quorum)
        slopes = Passing(self.env, self.growth, self.causes.shares, state, step)
        multipliers = tuple(map(slopes.multiplied, before.multipliers, self.causes.changes))
        visit: Any = ()
        entries = []
        if self.visits is not None:
            initial, own = once((slopes.passed(before.visit[0]), slopes.denser(before.visit[1])))
            code = once(gather(self.visits, state.region))
            ends = once(step.taken & ((step.flight.limited & (code & 1 == 1)) | (step.after.state.stop != RUNNING)))
            multiple = once(own.energy / initial.energy)
            rest = own.weight - multiple * initial.weight, own.score - multiple * initial.score
            entries = [[Entry(once(ends & (code >= 0)), 0, [code >> 1, multiple, *rest])]]
            visit = initial, jax.tree.map(lambda x: jnp.where(ends | (code < 0), 0.0, x), own)
        tangents = select(step.taken, (multipliers, visit), (before.multipliers, before.visit))
        return Stepped(Carried(step.after.state, extras=Extras(step.after.weight, *tangents)), totals, entries)
