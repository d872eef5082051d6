"""The continuous part of a step: how its grammage, energy, time and scattering hang together.

A step's size is its *depth*: cells of the energy grid for a massive particle, and grammage for a photon.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from proposal_jax.numerics.arrays import Real
from proposal_jax.numerics.fast import once, pick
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


def momentum(env: Environment, energy: Real) -> Real:
    """The momentum, but at least that at the bottom of the grid."""
    kinetic = jnp.maximum(energy - env.grid.mass, env.grid.lowest)
    return jnp.sqrt(kinetic * (kinetic + 2 * env.grid.mass))


def fly(
    env: Environment, start: Start, direction: Vector | None, depth: Real, limit: Real, words: Words | None
) -> Flight:
    """The step that ends at `depth` or after the length `limit`. With random `words`, it is scattered."""
    densities, sector, position = env.densities, start.sector, start.position

    def shortened(chord: Vector | None) -> tuple[Real, Real, Real]:
        if densities.homogeneous:
            available = pick(densities.reference, sector) * limit
        else:
            available = once(densities.grammage(sector, position, chord, limit))
        reach = depth_of(env, start, available)
        shorter = once(jnp.minimum(reach, depth))
        limited = shorter < depth
        return shorter, limited, once(jnp.where(limited, available, grammage_of(env, start, shorter)))

    shorter, limited, grammage = shortened(direction)
    chord = direction
    if words is not None and direction is not None:
        table = env.integrals.scattering
        integral = None if table is None else once(table.over(start.physics, start.point, shorter))
        kinetic = start.energy - env.grid.mass
        chord, direction = env.scatterer.scatter(sector, direction, kinetic, grammage, integral, words)
        if not densities.homogeneous:
            shorter, limited, grammage = shortened(chord)
    if densities.homogeneous:
        length = jnp.minimum(grammage * pick(1 / densities.reference, sector), limit)
    else:
        length = densities.length(sector, position, chord, grammage, limit)
    return Flight(shorter, once(jnp.where(limited, limit, length)), limited, chord, direction)


def delay_and_ageing(env: Environment, start: Start, flight: Flight) -> tuple[Real, Real]:
    """∫ (1/β − 1) and ∫ m/p over the length of the step, in cm. The second is None for a stable particle."""
    delay, ageing = env.integrals.delay, env.integrals.ageing
    if delay is None:
        return 0.0, None
    if env.densities.homogeneous:
        volume = pick(1 / env.densities.reference, start.sector)
        lag, age = (
            None if table is None else volume * table.over(start.physics, start.point, flight.depth)
            for table in (delay, ageing)
        )
    else:
        lag, age = _along_path(env, start, flight)
    return lag * pick(env.exact_time, start.sector), None if ageing is None else once(age)


def _along_path(env: Environment, start: Start, flight: Flight) -> tuple[Real, Real]:
    """The two integrals by quadrature. The nodes crowd towards the end, where the particle may come to rest."""
    nodes, weights = gauss_legendre(_PATH_NODES)

    def add(sums: tuple[Real, Real], node: Real) -> tuple[tuple[Real, Real], None]:
        grammage = once(env.densities.grammage(start.sector, start.position, flight.chord, flight.length * node[0]))
        energy = once(energy_at(env, start, jnp.minimum(depth_of(env, start, grammage), flight.depth)))
        p = momentum(env, energy)
        age = node[1] * flight.length * env.grid.mass / p
        return (sums[0] + age * env.grid.mass / (energy + p), sums[1] + age), None

    zero = jnp.zeros_like(flight.length)
    return lax.scan(add, (zero, zero), np.stack([1 - nodes**3, 3 * nodes**2 * weights], axis=1))[0]


def randomized(env: Environment, start: Start, depth: Real, energy: Real, min_energy: Real, uniform: Real) -> Real:
    """`energy` at the end of a step, with the fluctuation of the continuous loss if the sector asks for it."""
    table = env.integrals.variance
    if table is None:
        return energy
    variance = table.over(start.physics, start.point, depth) * pick(env.randomized, start.sector)
    return truncated_normal(energy, once(safe_sqrt(variance)), jnp.minimum(min_energy, energy), start.energy, uniform)


def truncated_normal(centre: Real, width: Real, low: Real, high: Real, uniform: Real) -> Real:
    """The quantile of a normal distribution that is cut off at `low` ≤ `centre` ≤ `high`. It reaches 5.3 σ."""
    scale = safe_divide(1.0, math.sqrt(2) * width)
    below, above = (lax.erf(jnp.clip((edge - centre) * scale, -6, 6).astype(jnp.float32)) for edge in (low, high))
    level = jnp.clip(below + (above - below) * uniform.astype(jnp.float32), -1 + 2.0**-23, 1 - 2.0**-23)
    return jnp.clip(centre + math.sqrt(2) * width * lax.erf_inv(once(level)), low, high)
