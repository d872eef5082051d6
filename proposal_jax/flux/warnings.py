"""Warnings about lines of sight whose flux is likely not the one that was meant."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from proposal_jax.errors import PhysicsWarning
from proposal_jax.flux.line_of_sight import chance_to_decay, energy_needed
from proposal_jax.flux.transport import OPEN_KNEE
from proposal_jax.space.terrain import Terrain

_DARK = 3e6  # g/cm², behind which the exact amount does not matter
_MUCH_DECAY = 0.05


def warn_of_lines(batch: Any) -> None:
    """Of a `Batch`."""
    sight, top = batch.sight, batch.tables.env.grid.max_energy
    if (batch.is_lit & sight.returns).any():
        _warn(
            "A line of sight leaves the world and meets it again; what lies behind the gap does not count. Fill the "
            "gap with a sector of air or vacuum."
        )
    for number, sector in enumerate(batch.runner.sectors):
        for shape in (shape for shape in sector.shapes if isinstance(shape, Terrain)):
            own = batch.visits.take((batch.visits.sector == number) & (batch.visits.grammage < _DARK))
            ends = sight.at(own.line, own.start + own.length)
            if (~shape.covers(ends) & shape.covers(sight.position[own.line])).any():
                _warn("A line of sight is underground beyond the map, where its edge's heights hold; use a larger map.")
    needed = energy_needed(batch.energy + OPEN_KNEE, np.minimum(sight.grammage, _DARK / 2))
    if (batch.is_lit & (needed * (10 if batch.request.is_differential else 300) > top)).any():
        _warn(f"The tables end at {top:g} MeV, which cuts off the source; give the propagator a higher max_energy.")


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
