"""The products of a batch of decays."""

import dataclasses
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from proposal_jax.errors import InputError, PhysicsWarning
from proposal_jax.matter import Medium, ParticleDef, get_medium, get_particle
from proposal_jax.matter.particles import HADRONIC_SHOWER
from proposal_jax.numerics.compiler import on_device, quick_jit
from proposal_jax.numerics.random import Stream, check_seed
from proposal_jax.numerics.revisions import cached_unless_foreign
from proposal_jax.numerics.vectors import Vector
from proposal_jax.products import batch
from proposal_jax.products.container import Products
from proposal_jax.products.decays import stopped
from proposal_jax.products.decays.channel import Channel, DecaySampler
from proposal_jax.products.decays.standard import Selection, decay_channels
from proposal_jax.transport.scattering.inputs import as_energies, as_numbers

_AT_REST = 2**16  # the step of the random numbers for a particle at rest, beyond those of any channel
_CAPTURED = -1

_sample = quick_jit(DecaySampler.sample)


@cached_unless_foreign
def _sampler(channel: Channel, parent: ParticleDef) -> DecaySampler:
    return on_device(channel.sampler(parent))


def decay(
    particle: str | int | ParticleDef,
    energy: Any,
    position: Any = (0.0, 0.0, 0.0),
    direction: Any = (0.0, 0.0, 1.0),
    time: Any = 0.0,
    parent: Any = None,
    *,
    seed: int,
    index: Any = None,
    channels: Selection | None = None,
    without: Selection = (),
    polarization: Any = None,
    medium: str | Medium | None = None,
    capture: bool = True,
    legacy: bool = False,
) -> Products:
    """Decay particles of total `energy` in MeV. The arrays broadcast to one flat batch.

    Args:
        parent: labels each decay's products, and counts from 0 by default.
        index: with `seed`, it fixes a decay's products, whatever the rest of the batch; by default `parent`.
        polarization: the mean spin along `direction`, from −1 (left-handed) to 1; by default 0.
        medium: where the particles at rest have stopped, at `time`. They then live on, and a μ⁻ may be captured.
        capture: if false, every μ⁻ decays, and the `weight` of its products is the probability of that.
        channels, without, legacy: see `decay_channels`.
    """
    particle, key = get_particle(particle), check_seed(seed)
    if not isinstance(capture, bool | np.bool_):
        raise InputError(f"capture is {capture!r}; give True or False.")
    index = None if index is None else batch.as_whole_numbers("index", index, 2**64, np.uint64)
    if polarization is not None:
        polarization = as_numbers("polarization", polarization, lambda x: abs(x) <= 1, "a number from -1 to 1")
    numbers = {"energy": as_energies(energy, particle), "index": index, "polarization": polarization}
    events = batch.as_columns(position, direction, time, parent, **numbers)
    index, matter = events.get("index", events["parent"]), None if medium is None else get_medium(medium, legacy)
    if not len(index) and channels is None:
        return Products.empty()
    options = decay_channels(particle, channels, without, legacy)
    samplers = [_sampler(channel, particle) for channel in options]
    polarized = polarization is not None and bool(np.any(polarization))
    if polarized:
        _warn_of_spin(options, legacy)

    chosen, nuclei, weight = np.zeros(len(index), np.int32), np.zeros((2, len(index))), np.ones(len(index))
    if len(options) > 1:
        cumulative = np.cumsum([channel.weight for channel in options])
        chosen[:] = np.searchsorted(cumulative / cumulative[-1], _uniforms(key, index, 0, 1)[0], side="right")
    if matter is not None and not particle.stable:
        rest = np.flatnonzero(events["energy"] <= particle.mass)
        fate = stopped.fate(particle, matter, list(_uniforms(key, index[rest], _AT_REST, stopped.UNIFORMS)))
        events["time"] = events["time"].astype(float)
        events["time"][rest] += fate.delay
        if polarized:
            events["polarization"] = np.where(events["energy"] <= particle.mass, fate.spin, 1) * events["polarization"]
        if capture:
            chosen[rest[fate.captured]], nuclei[:, rest] = _CAPTURED, (fate.z, fate.a)
        else:
            weight[rest] = fate.decaying

    def sample(channel: int, rows: np.ndarray) -> list[batch.Outgoing]:
        count = 4 if channel == _CAPTURED else options[channel].uniforms + polarized
        u = batch.draw(key, index[rows], 1, Stream.DECAY_PRODUCTS, count)
        if channel == _CAPTURED:
            return stopped.capture(particle.mass, nuclei[0, rows], u)
        spin = events["polarization"][rows] if polarized else None
        return _sample(samplers[channel], events["energy"][rows], Vector.from_array(events["direction"][rows]), u, spin)

    sizes = {number: len(channel.products) for number, channel in enumerate(options)} | {_CAPTURED: 2}
    products, origin = batch.collect(events, chosen, sizes, sample)
    hadrons = np.flatnonzero(products.pdg == HADRONIC_SHOWER)
    products.target_z[hadrons], products.target_a[hadrons] = nuclei[:, origin[hadrons]]
    return dataclasses.replace(products, weight=weight[origin]) if (weight < 1).any() else products


def _uniforms(key: Any, index: np.ndarray, step: int, count: int) -> np.ndarray:
    u = np.empty((count, len(index)))
    for rows, padded in batch.chunks(np.arange(len(index))):
        u[:, rows] = np.asarray(batch.draw(key, index[padded], step, Stream.DECAY_PRODUCTS, count))[:, : len(rows)]
    return u


def _warn_of_spin(channels: Sequence[Channel], legacy: bool) -> None:
    if blind := [channel.name for channel in channels if not channel.follows_spin]:
        remedy = "leave legacy out" if legacy else "use Leptonic, Hadronic or Resonant channels"
        message = f"polarization has no effect on the decay into {', '.join(blind[:3])}; {remedy}."
        warnings.warn(message, PhysicsWarning, stacklevel=3)
