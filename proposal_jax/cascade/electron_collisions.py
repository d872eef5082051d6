"""The interaction at the end of an electron's or a positron's flight, and the annihilation at rest.

Flights are drawn at the *majorant*, the highest rate on their way. An interaction is kept with the share that the rate
at the flight's end has of that.
"""

import jax.numpy as jnp
from jax import lax

from proposal_jax.cascade.channels import Mode
from proposal_jax.cascade.environment import (
    Product,
    ShowerEnvironment,
    Step,
    haversine_from_sine,
    on_opposite_sides,
    vertex_code,
)
from proposal_jax.cascade.hinge import Plan
from proposal_jax.cascade.tracks import Species, Tracks
from proposal_jax.matter.constants import ELECTRON_MASS
from proposal_jax.numerics.arrays import Mask, Real
from proposal_jax.numerics.fast import Pair, once
from proposal_jax.products.interactions.bremsstrahlung import BremsNoDeflection

_M = ELECTRON_MASS


def comes_to_rest(env: ShowerEnvironment, floor: Real, step: Step, kinetic: Real, paths: Real) -> Mask:
    """Whether a particle that leaves the `step` with this energy, and so many mean free paths, is stopped there."""
    ends = kinetic <= floor
    if env.containment is not None:
        density = env.density(step.way, step.position)
        ends |= env.containment.holds(step.way.physics, step.before.species, kinetic, paths, step.safety, density)
    return step.taken & ~step.escapes & ends


def electron_collision(
    env: ShowerEnvironment, floors: Real, brems: BremsNoDeflection, tracks: Tracks, alive: Mask
) -> Step:
    """A step without a flight, for the stack of collisions. There, a particle's `paths` holds the majorant.

    `floors` has the kinetic energy at which each species is stopped, and `brems` gives the angle of a photon.
    """
    tables, way, energy, floor = env.electrons, env.locate(tracks), tracks.energy, floors[Species.ELECTRON]
    assert tables is not None
    moves = alive & (energy > floor)
    step = Step.in_place(tracks, alive & (~moves | way.inside), way, env.safety(way, tracks.position))
    step = step._replace(escapes=moves & ~way.inside)
    to_node, to_reject, to_channel, to_share, to_paths, azimuth, to_angle, to_lpm = tracks.uniforms(8)
    is_positron, row = tracks.species == Species.POSITRON, way.electron_row(tracks.species)

    point = tables.channels.locate(energy)
    node = once(point.cell + (to_node < point.fraction))
    interacts = moves & way.inside & (to_reject * tracks.paths < tables.rate(row, node))
    chosen = tables.channels.choose(row, node, to_channel, once(interacts))
    channel = tables.channels.at(row, chosen)
    if (changes := env.perturbation) is not None:
        denser = changes.density_in(way.sector) * Plan.from_memo(tracks.memo).per_density
        own = changes.electrons.of_draw(tables.channels, row, node, chosen, point, to_share) + denser
        expected = changes.electrons.of_rate(tables.channels, row, node, denser, tables.rate(row, node)) / tracks.paths
        step = step._replace(score=jnp.where(interacts, own, 0.0) - jnp.where(moves, expected, 0.0))
    odds = tables.channels.odds(channel, point, to_share) * jnp.minimum(channel.constant / (energy + _M), 1.0)
    share = once(odds / (1 + odds))
    lost = jnp.clip(share * (energy + _M), channel.threshold * (1 + 1e-7), energy)
    happens = energy > channel.threshold * (1 + 1e-7)
    happens &= tables.channels.survives_lpm(channel, energy, lost, lambda: env.density(way, step.position), to_lpm)
    mode = once(jnp.where(happens, channel.mode.astype(jnp.int32), Mode.NONE))
    absorbed = (mode != Mode.NONE) & channel.absorbs
    lost = once(jnp.where(mode == Mode.NONE, 0.0, jnp.where(absorbed, energy, lost)))
    left, paths = energy - lost, once(-jnp.log(to_paths.astype(jnp.float32)))

    # A positron that has just interacted has no place for its two photons, and so ends in its next step.
    ends = once(comes_to_rest(env, floor, step, left, paths) & ~absorbed & ~(is_positron & (mode != Mode.NONE)))
    at_rest = ends & is_positron
    annihilates, deferred = at_rest | (mode == Mode.ANNIHILATION), mode == Mode.DEFERRED
    channel = channel._replace(mode=mode, kind=jnp.where(mode == Mode.NONE, 0, channel.kind))

    first, second = _annihilation(jnp.where(at_rest, 0.0, energy), jnp.where(at_rest, to_share, share))
    own = jnp.where(mode == Mode.KNOCK_ON, _knock_on(energy, left), 0.0) if tables.scatters else 0.0
    made = jnp.where(mode == Mode.KNOCK_ON, _knock_on(energy, lost), brems.haversine(energy, _M, to_angle))
    haversines = (
        jnp.where(annihilates, first[1], own),
        jnp.where(annihilates, second[1], jnp.where(deferred, 0.0, made)),
    )
    directions = on_opposite_sides(step.direction, *haversines, azimuth)
    goes_on = Product(
        exists=step.taken & ~step.escapes & (annihilates | ~(ends | absorbed)),
        species=jnp.where(annihilates, Species.PHOTON, tracks.species).astype(jnp.int32),
        energy=once(jnp.where(annihilates, first[0], left)),
        direction=directions[0],
        is_new=annihilates,
        memo=jnp.where(annihilates, 0, tracks.memo),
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
    deposit = jnp.where(mode == Mode.LOCAL, lost + freed, 0.0) + jnp.where(ends, left, 0.0)
    return step._replace(channel=channel, deposit=deposit, products=[goes_on, secondary])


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
