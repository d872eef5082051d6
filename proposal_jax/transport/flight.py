"""The continuous part of a step: how its grammage, energy, time and scattering hang together.

A step's size is its *depth*: cells of the energy grid for a massive particle, and grammage for a photon.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from proposal_jax.numerics.arrays import Real
from proposal_jax.numerics.fast import once, once_together, pick, where_needed
from proposal_jax.numerics.quadrature import gauss_legendre
from proposal_jax.numerics.random import Words
from proposal_jax.numerics.safe import safe_divide, safe_sqrt
from proposal_jax.numerics.spline import Point
from proposal_jax.numerics.vectors import Vector
from proposal_jax.transport.environment import Environment, Start

_PATH_NODES = 12


class Flight(NamedTuple):
    """A step up to its interaction. The vectors are None in a straight environment."""

    depth: Real
    grammage: Real
    length: Real
    limited: Real  # whether the limit on the length ended it, and not its depth
    chord: Vector | None
    direction: Vector | None  # at the end


def interaction_depth(env: Environment, start: Start, mean_free_paths: Real) -> Real:
    """The depth that holds so many mean free paths; infinite if the particle stops first."""
    if env.grid.mass == 0:
        return safe_divide(mean_free_paths, env.integrals.interactions.integrand(start.physics, start.point), jnp.inf)
    return env.integrals.interactions.depth(start.physics, start.point, mean_free_paths)


def depth_of(env: Environment, start: Start, grammage: Real) -> Real:
    """The depth of `grammage`; infinite if the particle stops first."""
    table = env.integrals.grammage
    return grammage if table is None else table.depth(start.physics, start.point, grammage)


def grammage_of(env: Environment, start: Start, depth: Real) -> Real:
    table = env.integrals.grammage
    return depth if table is None else table.over(start.physics, start.point, depth)


def energy_at(env: Environment, start: Start, depth: Real) -> Real:
    return start.energy if env.grid.mass == 0 else env.grid.lowered(start.energy, depth)


def point_at(env: Environment, start: Start, depth: Real) -> Point:
    return start.point if env.grid.mass == 0 else Point.at(start.point.coordinate - depth, env.grid.cells)


def end_point(env: Environment, start: Start, depth: Real, energy: Real) -> Point:
    """The place on the grid of `energy`, the possibly randomized energy at `depth`."""
    return point_at(env, start, depth) if env.randomized is None else env.grid.locate(energy)


def momentum(env: Environment, energy: Real) -> Real:
    """The momentum, but at least that at the bottom of the grid."""
    kinetic = jnp.maximum(energy - env.grid.mass, env.grid.lowest)
    return jnp.sqrt(kinetic * (kinetic + 2 * env.grid.mass))


def grammage_along(env: Environment, start: Start, direction: Any, length: Real) -> Real:
    """The grammage over `length` from the start."""
    if env.densities.homogeneous:
        return pick(env.densities.reference, start.sector) * length
    return once(env.densities.grammage(start.sector, start.position, direction, length))


def length_of(env: Environment, start: Start, direction: Any, grammage: Real, limit: Real) -> Real:
    """The length from the start that holds `grammage`, or `limit` if that is less."""
    if env.densities.homogeneous:
        return jnp.minimum(grammage * pick(1 / env.densities.reference, start.sector), limit)
    return env.densities.length(start.sector, start.position, direction, grammage, limit)


def density_at(env: Environment, start: Start, position: Any) -> Real:
    """The density at a place in the step's sector."""
    if env.densities.homogeneous:
        return pick(env.densities.reference, start.sector)
    return env.densities.density(start.sector, position)


def scattered(env: Environment, start: Start, direction: Any, depth: Real, grammage: Real, words: Words | None) -> Any:
    """The chord and the final direction of a step. Without random `words`, both are `direction`."""
    if words is None:
        return direction, direction
    table = env.integrals.scattering
    integral = None if table is None else once(table.over(start.physics, start.point, depth))
    return env.scatterer.scatter(start.sector, direction, start.energy - env.grid.mass, grammage, integral, words)


def fly(
    env: Environment,
    start: Start,
    direction: Vector | None,
    depth: Real,
    limit: Real,
    words: Words | None,
    quorum: Real = 1,
) -> Flight:
    """The step that ends at `depth` or after the length `limit`. With random `words`, it is scattered.

    If fewer than `quorum` flights are limited, their depths are not worked out.
    """
    depth = jnp.broadcast_to(depth, jnp.shape(start.energy))
    full = once(grammage_of(env, start, depth))

    def shortened(chord: Any) -> tuple[Real, Real, Real]:
        available = grammage_along(env, start, chord, limit)
        limited = once(available < full)
        needed = has_quorum(limited, quorum)
        shorter = where_needed(needed, limited, lambda: jnp.minimum(depth_of(env, start, available), depth), depth)
        return shorter, limited, jnp.minimum(available, full)

    shorter, limited, grammage = shortened(direction)
    chord, direction = scattered(env, start, direction, shorter, grammage, words)
    if words is not None and not env.densities.homogeneous:
        shorter, limited, grammage = shortened(chord)
    length = length_of(env, start, chord, grammage, limit)
    return Flight(shorter, grammage, once(jnp.where(limited, limit, length)), limited, chord, direction)


def has_quorum(limited: Real, quorum: Real) -> Real:
    return limited.sum(dtype=jnp.int32) >= quorum


def delay_and_ageing(env: Environment, start: Start, flight: Flight) -> tuple[Real, Real]:
    """∫ (1/β − 1) and ∫ m/p over the length of the step, in cm. The second is None for a stable particle."""
    tables = env.integrals.delay, env.integrals.ageing
    if env.densities.homogeneous or env.grid.mass == 0:
        volume = pick(1 / env.densities.reference, start.sector)
        lag, age = (table and volume * table.over(start.physics, start.point, flight.depth) for table in tables)
    else:
        lag, age = (table and value for table, value in zip(tables, _along_path(env, start, flight), strict=True))
    if lag is None:
        return 0.0, age
    lag = lag * pick(env.exact_time, start.sector)
    return (lag, None) if age is None else once_together(lag, age)


def _along_path(env: Environment, start: Start, flight: Flight) -> tuple[Real, Real]:
    """The two integrals by quadrature. The nodes crowd towards the end, where the particle may come to rest."""
    nodes, weights = gauss_legendre(_PATH_NODES)

    def add(sums: tuple[Real, Real], node: Real) -> tuple[tuple[Real, Real], None]:
        grammage = grammage_along(env, start, flight.chord, flight.length * node[0])
        energy = once(energy_at(env, start, jnp.minimum(depth_of(env, start, grammage), flight.depth)))
        p = momentum(env, energy)
        age = node[1] * flight.length * env.grid.mass / p
        return (sums[0] + age * env.grid.mass / (energy + p), sums[1] + age), None

    zero = jnp.zeros_like(flight.length)
    return lax.scan(add, (zero, zero), np.stack([1 - nodes**3, 3 * nodes**2 * weights], axis=1))[0]


def randomized(env: Environment, start: Start, depth: Real, energy: Real, min_energy: Real, uniform: Real) -> Real:
    """`energy` at the end of a step, with the fluctuation of the continuous loss if the sector asks for it."""
    if env.randomized is None:
        return energy
    return truncated_normal(
        energy, straggling(env, start, depth), jnp.minimum(min_energy, energy), start.energy, uniform
    )


def straggling(env: Environment, start: Start, depth: Real) -> Real:
    """The standard deviation of the continuous loss; 0 where randomization is off."""
    table = env.integrals.variance
    if table is None:
        return 0.0
    return once(safe_sqrt(table.over(start.physics, start.point, depth) * pick(env.randomized, start.sector)))


def truncated_normal(centre: Real, width: Real, low: Real, high: Real, uniform: Real) -> Real:
    """The quantile of a normal distribution that is cut off at `low` ≤ `centre` ≤ `high`. It reaches 5.3 σ."""
    scale = safe_divide(1.0, math.sqrt(2) * width)
    below, above = (lax.erf(jnp.clip((edge - centre) * scale, -6, 6).astype(jnp.float32)) for edge in (low, high))
    level = jnp.clip(below + (above - below) * uniform.astype(jnp.float32), -1 + 2.0**-23, 1 - 2.0**-23)
    return jnp.clip(centre + math.sqrt(2) * width * lax.erf_inv(once(level)), low, high)
