"""Warnings about lines of sight whose flux is likely not the one that was meant."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from proposal_jax.errors import PhysicsWarning
from proposal_jax.flux.line_of_sight import chance_to_decay, energy_needed, open_knee, rough_flux
from proposal_jax.sources.formulas import Formula
from proposal_jax.space.terrain import Terrain

_DARK = 3e6  # g/cm², behind which the exact amount does not matter
_MUCH_DECAY, _MUCH_BEYOND = 0.05, 1e-3
_MUCH_AIR = 30.0  # g/cm², which dims the open sky by 4 %
_FAR_ABOVE = 5.5e5  # cm


def warn_of_lines(batch: Any) -> None:
    """Of a `Batch`."""
    sight, top = batch.sight, batch.tables.env.grid.max_energy
    if (batch.is_lit & sight.returns).any():
        _warn(
            "A line of sight leaves the world and meets it again; what lies behind the gap does not count. Fill the "
            "gap with a sector of air or vacuum."
        )
    needed = energy_needed(batch.energy + open_knee(1.0), np.minimum(sight.grammage, _DARK / 2))
    _warn_beyond_maps(batch, batch.request.weight[batch.part] * batch.is_lit * rough_flux(batch.energy, sight.grammage))
    _warn_of_air(batch)
    if (batch.is_lit & (needed * (10 if batch.request.is_differential else 300) > top)).any():
        _warn(f"The tables end at {top:g} MeV, which cuts off the source; give the propagator a higher max_energy.")


def _warn_beyond_maps(batch: Any, guess: np.ndarray) -> None:
    """`guess` is in rough proportion to each line's flux. A sum over lines may have a faint one that leaves the map."""
    sight, is_beyond = batch.sight, np.zeros(len(batch), bool)
    for number, sector in enumerate(batch.runner.world.zones):
        for shape in (shape for shape in sector.shapes if isinstance(shape, Terrain)):
            own = batch.visits.take((batch.visits.sector == number) & (batch.visits.grammage < _DARK))
            ends = sight.at(own.line, own.start + own.length)
            is_beyond[own.line[~shape.covers(ends) & shape.covers(sight.position[own.line])]] = True
    value = np.arange(batch.part.start, batch.part.stop) // batch.request.spread
    beyond, whole = (np.bincount(value - value[0], x) for x in (guess * is_beyond, guess))
    if (beyond > _MUCH_BEYOND * whole).any():
        _warn("A line of sight is underground beyond the map, where its edge's heights hold; use a larger map.")


def _warn_of_air(batch: Any) -> None:
    sky, visits = batch.request.sky, batch.visits
    if sky.is_site and batch.request.position[batch.part, 2].max() > batch.request.source.own_altitude + _FAR_ABOVE:
        _warn(
            f"A detector is over {_FAR_ABOVE / 1e5:g} km above the source's altitude. Muons that are born in between "
            "make its flux too high; give a source for that place, with at_altitude."
        )
    if sky.altitude is None and sky.centre is None:
        is_air = np.array([sector.medium.name == "air" for sector in batch.runner.world.zones])[visits.sector]
        overhead = np.bincount(visits.line, is_air * visits.grammage * batch.cosine[visits.line], 1).max()
        if overhead > _MUCH_AIR and isinstance(batch.request.source, Formula):
            _warn(
                f"The source is for sea level, but holds at the top of this world, over {overhead:.0f} g/cm² of air. "
                "Let the air fill the world, so that z is the altitude; or give altitude, if that is meant."
            )


def warn_of_decays(batch: Any, sectors: Sequence[int]) -> None:
    """Of a `Batch` whose derivatives in the voxels of these `sectors` are wanted."""
    env, legs = batch.tables.env, batch.legs
    chances = chance_to_decay(legs, batch.momentum(batch.energy + 0.4 * batch.knee), env.grid.mass / env.decay_length)
    if (most := np.bincount(legs.line, chances * np.isin(legs.sector, sectors)).max()) > _MUCH_DECAY:
        _warn(
            f"About {min(most, 1):.0%} of the muons on a line decay in the sector of the voxels. The derivatives do "
            "not tell where on a line the matter lies, and are off by about as much; give the air a sector of its own."
        )


def _warn(message: str) -> None:
    # Coming from one place, a message is shown once however many batches have it.
    warnings.warn(message, PhysicsWarning, stacklevel=1)
