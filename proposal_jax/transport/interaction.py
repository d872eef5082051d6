"""The stochastic loss at the end of a flight, and the deflection in it."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from proposal_jax.numerics.arrays import Index, Mask, Real
from proposal_jax.numerics.fast import gather, once
from proposal_jax.numerics.random import to_uniform
from proposal_jax.numerics.vectors import Vector
from proposal_jax.tables.losses import Loss
from proposal_jax.transport.draws import Draws
from proposal_jax.transport.environment import Environment, Start
from proposal_jax.transport.flight import end_point


class Vertex(NamedTuple):
    """An interaction, which is drawn whether or not it `happens`."""

    happens: Mask
    loss: Loss
    before: Real  # the total energy, like the next
    after: Real
    absorbs: Mask


def interact(
    env: Environment,
    start: Start,
    delta_log_energy: Real,
    energy: Real,
    position: Vector | None,
    event: Mask,
    draws: Draws,
) -> Vertex:
    """The interaction of a particle that has `energy` at `delta_log_energy`."""
    point = end_point(env, start, delta_log_energy, energy)
    loss = env.losses.sample(start.physics, point, energy, draws.interaction[1:])
    if env.lpm_rejection is not None and position is not None:
        density = env.densities.density(start.sector, position)
        point = point if env.integrals.nodes is None else env.grid.locate(energy)
        log_share = env.lpm_rejection.log_share(loss.channel, point, energy - loss.energy, loss.energy, density)
        event &= to_uniform(draws.extra[3]) < jnp.exp(log_share)
    left = once(jnp.where(event, loss.energy, energy))
    return Vertex(event, loss, energy, left, np.False_ if env.losses.absorbing is None else event & (left == 0))


def deflect(env: Environment, sector: Index, direction: Vector | None, vertex: Vertex, draws: Draws) -> Vector | None:
    """The direction after an interaction."""
    if direction is None or not env.scatterer.deflects:
        return direction
    channel, mass = vertex.loss.channel, env.grid.mass
    kind = once(jnp.where(vertex.happens, gather(env.losses.kinds, channel), 0))
    z = once(gather(env.losses.charges, channel)) if env.scatterer.needs_charge else None
    energies = vertex.before - mass, vertex.before - vertex.after, vertex.after - mass
    return env.scatterer.deflect(sector, direction, kind, *energies, z, draws.extra[1:3])
