"""Part of a recorded step, computed again from its start."""

from typing import NamedTuple

import jax.numpy as jnp

from proposal_jax.matter.constants import SPEED_OF_LIGHT
from proposal_jax.numerics.arrays import Index, Real
from proposal_jax.numerics.compiler import quick_jit
from proposal_jax.numerics.vectors import Vector
from proposal_jax.transport import flight as flights
from proposal_jax.transport.along_step import along_step_of
from proposal_jax.transport.draws import Draws
from proposal_jax.transport.environment import Environment, Start
from proposal_jax.transport.scattering.multiple import Crossed
from proposal_jax.transport.straggling import randomized


class Beginning(NamedTuple):
    """The start of recorded steps. Vectors have the shape (steps, 3)."""

    sector: Index
    energy: Real
    position: Real
    direction: Real


def restart(env: Environment, beginning: Beginning) -> tuple[Start, Vector, Real]:
    """The start, the direction, and the `delta_log_energy` that would bring the particle to rest."""
    position, direction = Vector.from_array(beginning.position), Vector.from_array(beginning.direction)
    start = env.start(env.layout.zone_at(beginning.sector, position, direction), beginning.energy, position)
    return start, direction, start.point.coordinate if env.grid.mass else jnp.inf


def _duration(env: Environment, start: Start, flight: flights.Flight) -> Real:
    return (flight.length + flights.delay_and_ageing(env, start, flight)[0]) / SPEED_OF_LIGHT


@quick_jit
def glide(env: Environment, beginning: Beginning, length: Real) -> tuple[Real, Real]:
    """The energy and the time passed after `length` along the direction, with the mean continuous loss."""
    start, direction, to_rest = restart(env, beginning)
    flight = flights.fly(env, start, direction, to_rest, length)
    return flights.energy_at(env, start, flight.delta_log_energy), _duration(env, start, flight)


@quick_jit
def length_to_energy(env: Environment, beginning: Beginning, energy: Real, limit: Real) -> Real:
    """The length after which the mean continuous loss leaves `energy`, or `limit` if that is less."""
    start, direction, to_rest = restart(env, beginning)
    delta_log_energy = jnp.clip(env.grid.delta_log_energy(start.energy, energy), 0, to_rest)
    return flights.fly(env, start, direction, delta_log_energy, limit).length


@quick_jit
def cut_short(
    env: Environment,
    seed: Index,
    beginning: Beginning,
    crossed: Crossed,
    index: Index,
    step: Index,
    min_energy: Real,
    length: Real,
) -> tuple[Real, Real, Real, Real]:
    """The energy, position, direction and time passed if a distance limit had ended the step after `length`."""
    start, direction, to_rest = restart(env, beginning)
    draws = Draws.of(seed, index, step)
    flight = along_step_of(env).fly_on(start, direction, crossed, to_rest, length, draws)
    mean = flights.energy_at(env, start, flight.delta_log_energy)
    floor = jnp.maximum(min_energy, env.grid.mass)
    energy = jnp.maximum(randomized(env, start, flight, mean, floor, draws), env.grid.mass)
    position = beginning.position + length[:, None] * (flight.chord or direction).to_array()
    return energy, position, (flight.direction or direction).to_array(), _duration(env, start, flight)
