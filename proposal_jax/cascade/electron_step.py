"""One step of an electron or a positron in a cascade: a straight flight to a hinge, an interaction or a border.

Interactions are drawn at the highest rate on the flight's way, and each is kept with the share that the rate at its end
has of that.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from proposal_jax.cascade import hinge
from proposal_jax.cascade.channels import Mode
from proposal_jax.cascade.electron_tables import ElectronTables, Scatter
from proposal_jax.cascade.environment import (
    Product,
    ShowerEnvironment,
    Step,
    Way,
    haversine_from_sine,
    on_opposite_sides,
    vertex_code,
)
from proposal_jax.cascade.tracks import Species, Tracks
from proposal_jax.matter.constants import ELECTRON_MASS, SPEED_OF_LIGHT
from proposal_jax.numerics.arrays import Index, Mask, Real
from proposal_jax.numerics.fast import Pair, once, pick
from proposal_jax.numerics.vectors import Vector
from proposal_jax.products.interactions.bremsstrahlung import BremsNoDeflection
from proposal_jax.transport.state import select

_M = ELECTRON_MASS


class _Flight(NamedTuple):
    chord: Vector
    direction: Vector  # at the end
    length: Real  # of the chord
    path: Real
    energy: Real  # kinetic, at the end
    paths: Real  # the mean free paths that are left
    majorant: Real
    at_border: Mask
    interacts: Mask  # unless it is rejected
    turns: Mask = np.False_  # at a hinge
    hinge: Real = 0.0  # sin²(θ/2) there
    memo: Index = np.int64(0)


def electron_step(env: ShowerEnvironment, floors: Real, brems: BremsNoDeflection, tracks: Tracks, alive: Mask) -> Step:
    """`floors` has the kinetic energy at which each species is stopped, and `brems` gives the angle of a photon."""
    tables, way, floor = env.electrons, env.locate(tracks), floors[Species.ELECTRON]
    assert tables is not None
    to_node, to_reject, to_channel, to_share, to_paths, azimuth, to_angle, to_lpm, *to_hinge = tracks.uniforms(12)
    is_positron, stops = tracks.species == Species.POSITRON, tracks.energy <= floor
    row = once(is_positron.astype(jnp.int32) + (0 if way.physics is None else 2 * way.physics))
    flight = _fly(env, tables, way, row, tracks, alive & ~stops & way.inside, floor, to_hinge)
    position, energy = tracks.position.moved(flight.chord, flight.length), flight.energy
    escapes, taken = env.escapes(way, alive & ~stops, flight.at_border), alive & (stops | way.inside)

    point = tables.channels.locate(energy)
    node = once(point.cell + (to_node < point.fraction))
    interacts = flight.interacts & (to_reject * flight.majorant < tables.rate(row, node))
    channel = tables.channels.draw(row, node, to_channel, once(interacts))
    odds = tables.channels.odds(channel, point, to_share) * jnp.minimum(channel.constant / (energy + _M), 1.0)
    share = once(odds / (1 + odds))
    lost = jnp.clip(share * (energy + _M), channel.threshold * (1 + 1e-7), energy)
    happens = energy > channel.threshold * (1 + 1e-7)
    happens &= tables.channels.survives_lpm(channel, energy, lost, lambda: env.density(way, position), to_lpm)
    mode = once(jnp.where(happens, channel.mode.astype(jnp.int32), Mode.NONE))
    absorbed = (mode != Mode.NONE) & channel.absorbs
    lost = once(jnp.where(mode == Mode.NONE, 0.0, jnp.where(absorbed, energy, lost)))
    left = energy - lost
    paths = once(jnp.where(flight.interacts, -jnp.log(to_paths.astype(jnp.float32)), flight.paths.astype(jnp.float32)))

    # A positron that has just interacted has no place for its two photons, and so ends in its next step.
    ends, safety = left <= floor, env.safety(way, position)
    if env.containment is not None:
        ends |= env.containment.holds(way.physics, tracks.species, left, paths, safety, env.density(way, position))
    ends = once(taken & ~escapes & ~absorbed & ends & ~(is_positron & (mode != Mode.NONE)))
    at_rest = ends & is_positron
    annihilates, deferred = at_rest | (mode == Mode.ANNIHILATION), mode == Mode.DEFERRED
    channel = channel._replace(mode=mode, kind=jnp.where(mode == Mode.NONE, 0, channel.kind))

    first, second = _annihilation(jnp.where(at_rest, 0.0, energy), jnp.where(at_rest, to_share, share))
    own = (
        jnp.where(mode == Mode.KNOCK_ON, _knock_on(energy, left), flight.hinge * flight.turns)
        if tables.scatters
        else 0.0
    )
    made = jnp.where(mode == Mode.KNOCK_ON, _knock_on(energy, lost), brems.haversine(energy, _M, to_angle))
    haversines = (
        jnp.where(annihilates, first[1], own),
        jnp.where(annihilates, second[1], jnp.where(deferred, 0.0, made)),
    )
    directions = on_opposite_sides(flight.direction, *haversines, azimuth)
    goes_on = Product(
        exists=taken & ~escapes & (annihilates | ~(ends | absorbed)),
        species=jnp.where(annihilates, Species.PHOTON, tracks.species).astype(jnp.int32),
        energy=once(jnp.where(annihilates, first[0], left)),
        direction=directions[0],
        is_new=annihilates,
        memo=jnp.where(annihilates, 0, flight.memo),
        paths=paths,
        may_be_contained=False,
    )
    made_species = jnp.where(mode == Mode.KNOCK_ON, Species.ELECTRON, Species.PHOTON)
    secondary = Product(
        exists=annihilates | (mode > Mode.LOCAL),
        species=jnp.where(deferred, tracks.species, made_species).astype(jnp.int32),
        energy=once(jnp.where(annihilates, second[0], jnp.where(deferred, energy, lost))),
        direction=directions[1],
        is_new=~deferred,
        deferred=deferred,
        memo=jnp.where(deferred, lax.bitcast_convert_type(lost + _M * absorbed, jnp.int64), 0),
        paths=vertex_code(way.sector, channel.kind, channel.component),
    )
    freed = jnp.where(absorbed & is_positron, 2 * _M, 0.0)
    return Step(
        before=tracks,
        taken=taken,
        way=way,
        chord=flight.chord,
        length=flight.length,
        position=position,
        direction=flight.direction,
        time=None if tracks.time is None else tracks.time + _duration(env, way, tracks.energy, flight),
        energy=energy,
        channel=channel,
        deposit=jnp.where(mode == Mode.LOCAL, lost + freed, 0.0) + jnp.where(ends, left, 0.0),
        escapes=escapes,
        safety=safety,
        products=[goes_on, secondary],
    )


def _fly(
    env: ShowerEnvironment,
    tables: ElectronTables,
    way: Way,
    row: Index,
    tracks: Tracks,
    flies: Mask,
    floor: Real,
    u: list[Real],
) -> _Flight:
    """The symbols are those of `electron_tables`."""
    kinetic, slowing = jnp.maximum(tracks.energy, floor), tables.slowing(row, tracks.energy)
    p2 = kinetic * (kinetic + 2 * _M)
    per_grammage = once(slowing.power * (kinetic + _M) ** 2 / (p2 * kinetic))  # y/X
    share = jnp.minimum(slowing.share, 1 - floor / kinetic)
    longest = once(jnp.where(flies, share / (per_grammage * (1 + slowing.curvature * share)), 0.0))
    to_interaction = tracks.paths / slowing.majorant
    grammage, detour, to_hinge = jnp.minimum(longest, to_interaction), 1.0, jnp.inf

    if tables.scatters:
        scatter = tables.scatter(row, tracks.energy)
        power, growth = Pair.of(scatter.power * ((kinetic + _M) / p2) ** 2, scatter.growth * per_grammage).parts

        def strength(grammage: Real) -> Real:
            return power * grammage / (1 - growth * jnp.minimum(grammage, longest))

        plan = _planned(env, way, tracks, scatter, strength, kinetic, u[0])
        to_hinge, detour = Pair.of(plan.ahead / (power + plan.ahead * jnp.maximum(growth, 0.0)), plan.detour).parts
        grammage = jnp.minimum(grammage, to_hinge)

    grammage, chord, direction, limit = once(grammage), tracks.direction, tracks.direction, way.boundary.distance
    border = limit
    if env.field is not None:
        chord, limit, border, bent = _in_field(env, way, tracks, jnp.sqrt(p2), grammage / detour)
    length, crossed, limited = env.fly(way, tracks.position, chord, grammage / detour, limit)
    flown = once(jnp.where(limited, crossed * detour, grammage))
    at_border, y = limited & (length >= border), per_grammage * flown
    energy = tracks.energy - kinetic * y / (1 - slowing.curvature * y)
    at_floor = (flown >= longest) & (share < slowing.share)
    energy = once(jnp.where(flies, jnp.where(at_floor, floor, jnp.maximum(energy, floor)), tracks.energy))
    if env.field is not None:
        direction = bent(length * detour, energy, at_border)
    interacts = flies & ~limited & (to_interaction <= grammage)
    paths = jnp.maximum(tracks.paths - slowing.majorant * flown, 1e-30)
    flight = _Flight(chord, direction, length, length * detour, energy, paths, slowing.majorant, at_border, interacts)
    if not tables.scatters:
        return flight
    turns = flies & ~limited & ~interacts & (to_hinge <= grammage)
    angle = hinge.hinge_haversine(scatter, plan.strength, u[1:])
    return flight._replace(turns=turns, hinge=angle, memo=once(plan.after(strength(flown), turns, at_border)))


def _planned(
    env: ShowerEnvironment,
    way: Way,
    tracks: Tracks,
    scatter: Scatter,
    strength: Callable[[Real], Real],
    kinetic: Real,
    u: Real,
) -> hinge.Plan:
    assert env.containment is not None
    density = env.density(way, tracks.position)
    lengths = way.boundary.distance, env.safety(way, tracks.position), env.containment.range_cut
    to_border, safety, range_cut = (strength(density * length) for length in lengths)
    return hinge.planned(tracks.memo, strength(scatter.segment * kinetic), to_border, safety, range_cut, u)


def _in_field(
    env: ShowerEnvironment, way: Way, tracks: Tracks, momentum: Real, grammage: Real
) -> tuple[Vector, Real, Real, Callable[[Real, Real, Mask], Vector]]:
    """The chord of the arc that is planned, the limit on its length, and the distance to its border.

    The last result gives the direction at the end, from the path, the final energy and whether that is at the border.
    """
    assert env.field is not None
    bend = env.field.bend(way.sector, jnp.where(tracks.species == Species.POSITRON, -1.0, 1.0))
    arc = env.field.longest(way.sector, momentum * (1 / _M))
    reach = jnp.clip(1.01 * way.boundary.distance, 1e-3 * arc, arc)
    planned = env.fly(way, tracks.position, tracks.direction, grammage, reach)[0]
    half = 0.5 * planned * _M / momentum
    chord = bend.turned(tracks.direction, half)
    border = env.layout.border(way.boundary, tracks.position, chord, reach)
    # From a border, the chord may lead straight back. The track then goes a little way along its tangent.
    sticks = border == 0
    border = jnp.where(sticks, way.boundary.distance, border)

    def bent(path: Real, energy: Real, at_border: Mask) -> Vector:
        ageing = 2 * path * _M / (momentum + jnp.sqrt(energy * (energy + 2 * _M)))
        return bend.turned(tracks.direction, jnp.where(at_border & ~sticks, jnp.maximum(ageing, half), ageing))

    return (
        select(sticks, tracks.direction, chord),
        jnp.minimum(jnp.where(sticks, 1e-3 * arc, reach), border),
        border,
        bent,
    )


def _duration(env: ShowerEnvironment, way: Way, initial: Real, flight: _Flight) -> Real:
    """In s. The mean of 1/β is exact for a constant stopping power."""
    momenta = sum(jnp.sqrt(x * (x + 2 * _M)) for x in (initial, flight.energy))
    slowness = (initial + flight.energy + 2 * _M) / jnp.maximum(momenta, 1e-30)
    return flight.path * (1 + (slowness - 1) * pick(env.exact_time, way.sector)) * (1 / SPEED_OF_LIGHT)


def _knock_on(before: Real, after: Real) -> Real:
    """sin²(θ/2) of either particle of a collision with an electron at rest, from the kinetic energies."""
    return haversine_from_sine(2 * _M * (before - after) / (jnp.maximum(before, 1e-30) * (after + 2 * _M)))


def _annihilation(kinetic: Real, y: Real) -> list[tuple[Real, Real]]:
    """The energy and sin²(θ/2) of both photons. `y` runs from 0 to 1 over the energies that the first can have."""
    tau = jnp.maximum(kinetic * (1 / _M), 1e-30)
    p = jnp.sqrt(tau * (tau + 2))
    least, scale = Pair.of(1 / (tau + 2 + p), (tau + p) / (2 * p * (tau + 1 + p))).parts
    shares = [(least + own * (1 - 2 * least), 1 - own) for own in (y, 1 - y)]
    return [(share * (kinetic + 2 * _M), scale * other / share) for share, other in shares]
