"""One step of a backward track, from the detector towards the source, as a list of its stages.

The state's direction is that in which the track is followed, against the muon's flight. A decay only lowers the weight.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from proposal_jax.flux.adjoint_losses import POWER, SHIFT
from proposal_jax.flux.open_sky import OpenSky
from proposal_jax.flux.tables import BackwardTables
from proposal_jax.numerics.arrays import Index, Mask, Real
from proposal_jax.numerics.fast import gather, once
from proposal_jax.numerics.safe import safe_sqrt
from proposal_jax.numerics.spline import Point
from proposal_jax.numerics.variates import Level, normal_quantile
from proposal_jax.transport.along_step import Line, Move
from proposal_jax.transport.draws import Draws
from proposal_jax.transport.environment import Environment, Start
from proposal_jax.transport.flight import Flight, Gate, delay_and_ageing, energy_at, fly, point_at
from proposal_jax.transport.interaction import Vertex, deflect, interact
from proposal_jax.transport.limits import Ending, Limits, Way, find_ending, find_limits
from proposal_jax.transport.state import RUNNING, Control, State, StopReason, Task, select

_NEGLIGIBLE = 1e-40  # a weight at which a track is given up


class Weighted(NamedTuple):
    """A backward track between two steps."""

    state: State
    weight: Real


class BackwardOutcome(NamedTuple):
    """What each stage found. All but `after` means something only where `taken` is true."""

    after: Weighted
    taken: Mask
    start: Start
    way: Way
    flight: Flight
    end: Point  # of the flight, like the next
    mean: Real
    ending: Ending
    vertex: Vertex
    ageing: Real


class Legs(NamedTuple):
    """The motion along a straight line that has been traced before. Each of its uniform legs counts as a sector."""

    env: Environment
    ends: Real  # the distance at which each leg ends

    def locate(self, task: Task, state: State) -> tuple[Start, Way]:
        left = jnp.maximum(gather(self.ends, state.region) - state.distance, 0.0)
        return self.env.start(state.region, state.energy, None), Way(None, once(left))

    def enter(self, control: Control, state: State, way: Way) -> Index:
        return RUNNING

    def fly(self, start: Start, state: State, limits: Limits, draws: Draws, gate: Gate) -> Move:
        flight = fly(self.env, start, None, limits.delta_log_energy, limits.length)
        return Move(flight, None, flight.limited)


def take_backward_step(
    tables: BackwardTables,
    along_step: Line | Legs,
    control: Control,
    task: Task,
    before: Weighted,
    gate: Gate,
    sky: OpenSky | None = None,
) -> BackwardOutcome:
    """Advance every running track by one step."""
    env, state = tables.env, before.state
    draws = Draws.of(control.seed, task.index, state.step)

    start, way = along_step.locate(task, state)
    barred = along_step.enter(control, state, way)
    if sky is not None:
        is_out, way = sky.reached(env.layout, state.position, state.direction, way)
        barred = jnp.where(is_out, StopReason.LEFT_WORLD, barred)
    limits = find_limits(env, task, state, start, way, jnp.inf, draws)
    move = along_step.fly(start, state, limits, draws, gate)
    flight = move.flight
    ageing = once(delay_and_ageing(env, start, flight)[1])
    mean, end = once(energy_at(env, start, flight.delta_log_energy)), point_at(env, start, flight.delta_log_energy)
    ending = find_ending(limits, flight, move.at_border, np.False_)
    energy = _randomized(env, start, flight.delta_log_energy, end, mean, draws)
    vertex = interact(env, start, flight.delta_log_energy, energy, None, ending.event, draws)
    direction = deflect(env, start.sector, flight.direction, vertex._replace(before=vertex.after, after=energy), draws)
    weight = once(
        before.weight * _flight_weight(tables, start, flight.delta_log_energy, end, ageing) * _loss_weight(vertex)
    )

    moved = state._replace(
        energy=vertex.after,
        distance=state.distance + flight.length,
        step=state.step + 1,
        stop=_stop_reason(env, control, state, ending, vertex.after, weight),
        position=move.position,
        direction=direction,
        region=state.region + (move.at_border & ~ending.at_limit) if way.next_boundary is None else way.region,
        crossed=move.crossed,
    )
    stop = jnp.where(state.stop == RUNNING, barred, state.stop).astype(jnp.int32)
    taken = once((stop == RUNNING) & ~flight.deferred)
    after = select(taken, Weighted(moved, weight), before._replace(state=state._replace(stop=stop)))
    return BackwardOutcome(after, taken, start, way, flight, end, mean, ending, vertex, ageing)


def has_arrived(stop: Index) -> Mask:
    """Whether a track has reached the source."""
    return (stop == StopReason.MAX_DISTANCE) | (stop == StopReason.LEFT_WORLD)


def _flight_weight(tables: BackwardTables, start: Start, delta_log_energy: Real, end: Point, ageing: Real) -> Real:
    """The ratio of the continuous losses at the two ends, the surplus of the losses, and the chance not to decay."""
    env, physics = tables.env, start.physics
    low, high = (env.integrals.grammage.integrand(physics, point) for point in (start.point, end))  # type: ignore[union-attr]
    exponent = (
        env.grid.spacing * delta_log_energy
        + tables.growth.over(physics, start.point, delta_log_energy)
        - ageing / env.decay_length
    )
    return low / high * jnp.exp(once(exponent))


def _loss_weight(vertex: Vertex) -> Real:
    return ((vertex.after + SHIFT) / (vertex.before + SHIFT)) ** POWER


def _randomized(env: Environment, start: Start, delta_log_energy: Real, end: Point, energy: Real, draws: Draws) -> Real:
    """A Gaussian of the variance f² ∫ D/f² dX, with f at the end."""
    table, grid = env.integrals.variance, env.grid
    if table is None:
        return energy
    loss = (energy - grid.mass) * grid.spacing / env.integrals.grammage.integrand(start.physics, end)  # type: ignore[union-attr]
    width = once(loss * safe_sqrt(table.over(start.physics, start.point, delta_log_energy)))
    return once(jnp.maximum(energy + width * normal_quantile(Level.from_word(draws.extra[0])), grid.mass + grid.lowest))


def _stop_reason(env: Environment, control: Control, state: State, ending: Ending, energy: Real, weight: Real) -> Index:
    """A track that passes the top of the tables counts as absorbed."""
    stop = jnp.where(state.step + 1 >= control.max_steps, StopReason.STEP_LIMIT, RUNNING)
    stop = jnp.where(ending.at_limit, StopReason.MAX_DISTANCE, stop)
    stop = jnp.where(weight < _NEGLIGIBLE, StopReason.DECAYED, stop)
    return jnp.where(ending.at_floor | (energy >= env.grid.max_energy), StopReason.ABSORBED, stop).astype(jnp.int32)
