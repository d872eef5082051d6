"""One step of a photon in a cascade: to its next interaction, or to a border.

Among many shapes, most flights end at a border. A photon that has reached an interaction then waits on the stack of
collisions, so that the other lanes do not pay for it.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax

from proposal_jax.cascade.channels import Channel, Mode
from proposal_jax.cascade.environment import (
    Product,
    ShowerEnvironment,
    Step,
    haversine_from_sine,
    on_opposite_sides,
    vertex_code,
)
from proposal_jax.cascade.photon_tables import Attenuation
from proposal_jax.cascade.tracks import PHOTON_COLLISIONS, Species, Tracks
from proposal_jax.matter.constants import ELECTRON_MASS, SPEED_OF_LIGHT
from proposal_jax.numerics.arrays import Mask, Real
from proposal_jax.numerics.fast import Pair, fast_log, once
from proposal_jax.numerics.variates import unit_circle
from proposal_jax.numerics.vectors import Vector
from proposal_jax.products.interactions.variant import forward_haversine
from proposal_jax.space.navigator import NextBoundary

#: The `memo` of a row that is no photon, and only deposits its energy.
DEPOSIT = 1


def photon_step(env: ShowerEnvironment, floors: Real, tracks: Tracks, alive: Mask) -> Step:
    """`floors` has the kinetic energy at which each species is stopped."""
    energy, way, to_flight = tracks.energy, env.locate(tracks), tracks.uniforms(9)[-1]
    stops = (energy <= floors[Species.PHOTON]) | (tracks.memo == DEPOSIT)
    flies = alive & ~stops & way.inside

    attenuation = env.photons.attenuation(way.physics, energy)
    grammage = once(jnp.where(flies, -fast_log(to_flight) / attenuation.rate, 0.0))
    length, crossed, at_border = env.fly(way, tracks.position, tracks.direction, grammage, way.boundary.distance)
    position = tracks.position.moved(tracks.direction, length)
    step = Step.in_place(tracks, alive & (stops | way.inside), way, env.safety(way, position))._replace(
        flies=True,
        length=length,
        position=position,
        time=None if tracks.time is None else tracks.time + length * (1 / SPEED_OF_LIGHT),
        deposit=jnp.where(stops, energy, 0.0),
        escapes=env.escapes(way, alive & ~stops, at_border),
    )
    if (changes := env.perturbation) is not None:
        node, denser = attenuation.node(tracks.uniforms(1)[0]), changes.density_in(way.sector)
        growth = changes.photons.of_rate(env.photons.channels, way.physics, node, denser, attenuation.rate)
        step = step._replace(score=jnp.where(flies, growth * (~at_border / attenuation.rate - crossed), 0.0))
    if not env.layout.has_cells:
        return _with_interaction(env, step, attenuation, flies & ~step.escapes, flies & ~at_border)
    goes_on = Product(
        exists=flies & ~step.escapes,
        species=np.int32(Species.PHOTON),
        energy=energy,
        direction=tracks.direction,
        is_new=np.False_,
        stack=jnp.where(at_border, Species.PHOTON, PHOTON_COLLISIONS),
        memo=jnp.where(at_border, 0, way.boundary.region).astype(jnp.int64),
        paths=np.float32(0) if step.safety is None else jnp.minimum(step.safety, 1e30).astype(jnp.float32),
        may_be_contained=False,
    )
    return step._replace(products=[goes_on])


def photon_collision(env: ShowerEnvironment, tracks: Tracks, alive: Mask) -> Step:
    """A step without a flight, for the stack of collisions. There, `memo` holds the region, and `paths` the safety."""
    way = env.way_of(NextBoundary(jnp.where(alive, tracks.memo, 0).astype(jnp.int32), None, None))
    step = Step.in_place(tracks, alive, way, None if env.containment is None else tracks.paths.astype(float))
    return _with_interaction(env, step, env.photons.attenuation(way.physics, tracks.energy), alive, alive)


def _with_interaction(env: ShowerEnvironment, step: Step, attenuation: Attenuation, stays: Mask, arrives: Mask) -> Step:
    """`step` with its channel and products. Of the photons that stay in the world, some arrive at an interaction."""
    tables, tracks, way, energy, position = env.photons, step.before, step.way, step.energy, step.position
    to_node, to_channel, to_share, to_relax, azimuth, first, second, to_lpm = tracks.uniforms(8)
    node = attenuation.node(to_node)
    chosen = tables.channels.choose(way.physics, node, to_channel, arrives)
    channel = tables.channels.at(way.physics, chosen)
    available = energy - channel.threshold
    point = tables.channels.locate(available)
    odds = tables.channels.odds(channel, point, to_share)
    if (changes := env.perturbation) is not None:
        own = changes.photons.of_draw(tables.channels, way.physics, node, chosen, point, to_share)
        expected = changes.photons.of_rate(tables.channels, way.physics, node, 0.0, 0.0) / attenuation.rate
        own = jnp.where(arrives, own - expected, 0.0)
        step = step._replace(score=own if step.score is None else step.score + own)
    share, rest = Pair.of(odds / (1 + odds), 1 / (1 + odds)).parts
    lost = jnp.where(channel.absorbs, energy, share * energy)
    happens = available > 0
    happens &= tables.channels.survives_lpm(channel, energy, lost, lambda: env.density(way, position), to_lpm)
    mode = once(jnp.where(happens, channel.mode.astype(jnp.int32), Mode.NONE))
    channel = channel._replace(mode=mode, kind=jnp.where(happens, channel.kind, 0))

    x_ray, second_x_ray = tables.x_rays(channel, to_relax)
    onward, electron = Pair.of(*_energies(channel, energy, share, rest, x_ray)).parts
    haversines = _haversines(channel, energy, share, onward, electron, first, second)
    directions = on_opposite_sides(tracks.direction, *haversines, azimuth)

    is_pair, is_absorbed, deferred = mode == Mode.PAIR, mode == Mode.PHOTOEFFECT, mode == Mode.DEFERRED
    goes_on = Product(
        exists=stays & ((onward > 0) | is_pair),
        species=jnp.where(is_pair, Species.POSITRON, Species.PHOTON).astype(jnp.int32),
        energy=onward,
        direction=directions[0],
        is_new=(mode != Mode.NONE) & ~deferred,
        deferred=deferred,
        memo=jnp.where(deferred, lax.bitcast_convert_type(lost, jnp.int64), 0),
        paths=vertex_code(way.sector, channel.kind, channel.component),
    )
    knocked = Product(
        is_pair | is_absorbed | (mode == Mode.COMPTON), np.int32(Species.ELECTRON), electron, directions[1]
    )
    rare, second_x_ray = None, second_x_ray.astype(float)
    if tables.has_second_x_ray:
        rare = Product(second_x_ray > 0, np.int32(Species.PHOTON), second_x_ray, lambda: _isotropic(to_share, second))  # type: ignore[arg-type]
    left = energy - onward - electron - second_x_ray
    deposit = jnp.where(is_absorbed | (mode == Mode.LOCAL), left, step.deposit)
    return step._replace(channel=channel, deposit=deposit, products=[goes_on, knocked], rare=rare)


def _energies(channel: Channel, energy: Real, share: Real, rest: Real, x_ray: Real) -> tuple[Real, Real]:
    """Of the photon, the X-ray or the positron that goes on, and of the electron."""
    mode, pair = channel.mode, jnp.maximum(energy - 2 * ELECTRON_MASS, 0.0)
    scattered = jnp.maximum(rest * energy, energy * ELECTRON_MASS / (ELECTRON_MASS + 2 * energy))
    cases = (
        (Mode.COMPTON, scattered, energy - scattered),
        (Mode.PHOTOEFFECT, x_ray, energy - channel.threshold),
        (Mode.PAIR, rest * pair, share * pair),
        (Mode.LOCAL, jnp.where(channel.absorbs, 0.0, rest * energy), 0.0),
    )
    onward, electron = energy, jnp.zeros_like(energy)
    for case, first, second in cases:
        onward, electron = jnp.where(mode == case, first, onward), jnp.where(mode == case, second, electron)
    return onward, electron


def _haversines(
    channel: Channel, energy: Real, share: Real, onward: Real, electron: Real, first: Real, second: Real
) -> tuple[Real, Real]:
    """sin²(θ/2) of the same two."""
    mode, m = channel.mode, ELECTRON_MASS
    compton = m * electron / (2 * energy * jnp.maximum(onward, 1e-300))
    recoil = haversine_from_sine(m * (2 * energy * onward - electron * m) / (energy**2 * (electron + 2 * m)))
    leading = jnp.where(mode == Mode.RAYLEIGH, channel.constant * share / energy, 0.0)
    leading = jnp.where(mode == Mode.COMPTON, compton, jnp.where(mode == Mode.PHOTOEFFECT, first, leading))
    return (
        jnp.where(mode == Mode.PAIR, forward_haversine(onward, m, first), leading),
        jnp.where(
            mode == Mode.PAIR, forward_haversine(electron, m, second), jnp.where(mode == Mode.COMPTON, recoil, share)
        ),
    )


def _isotropic(first: Real, second: Real) -> Vector:
    (cosine, sine), across = unit_circle(first), 2 * jnp.sqrt(second * (1 - second))
    return Vector(across * cosine, across * sine, 1 - 2 * second)
