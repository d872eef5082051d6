"""The result of one propagation, as a view of one particle of a `Batch`."""

from typing import Any

import numpy as np

from proposal_jax.compat.batch import CODES, Batch, rows_of
from proposal_jax.compat.definitions import Interaction_Type
from proposal_jax.compat.facade import Facade, unwrap
from proposal_jax.compat.geometry import Geometry
from proposal_jax.compat.states import ContinuousLoss, ParticleState, StochasticLoss
from proposal_jax.compat.vectors import Cartesian3D
from proposal_jax.errors import look_up
from proposal_jax.records import States, Track
from proposal_jax.records.ragged import Ragged
from proposal_jax.space.shapes import Shape
from proposal_jax.transport.state import StopReason

_TYPES = {int(member): member for member in Interaction_Type}


class Secondaries(Facade):
    """One track. Every method builds new objects, and only when it is called."""

    __slots__ = ("_batch", "_row", "_type")
    _native_way = "pj.Result and its track"

    def __init__(self, batch: Batch, row: int, particle_type: int) -> None:
        self._batch, self._row, self._type = batch, row, particle_type

    def initial_state(self) -> ParticleState:
        return ParticleState.from_row(self._type, list(self._batch.request.state))

    def final_state(self) -> ParticleState:
        return ParticleState.from_row(self._type, self._batch.final[self._row].tolist())

    def decay_products(self) -> list[ParticleState]:
        """What the particle decayed into; nothing if it did not decay."""
        if self._batch.result.stop[self._row] != StopReason.DECAYED:
            return []
        types, rows = (self._own(self._batch.products, name).tolist() for name in ("type", "state"))
        return list(map(ParticleState.from_row, types, rows))

    def track(self, geometry: Geometry | None = None) -> list[ParticleState]:
        """The start, the end of each step, the state after each loss, and the decay; or those in `geometry`."""
        rows = self._points("state")
        if geometry is not None:
            rows = rows[_shape(geometry).contains(rows[:, 1:4])]
        return [ParticleState.from_row(self._type, row) for row in rows.tolist()]

    def track_energies(self) -> list[float]:
        return self._points("state")[:, 0].tolist()

    def track_positions(self) -> list[Cartesian3D]:
        return _vectors(self._points("state")[:, 1:4])

    def track_directions(self) -> list[Cartesian3D]:
        return _vectors(self._points("state")[:, 4:7])

    def track_times(self) -> list[float]:
        return self._points("state")[:, 7].tolist()

    def track_propagated_distances(self) -> list[float]:
        return self._points("state")[:, 8].tolist()

    def track_types(self) -> list[Any]:
        return [_TYPES[code] for code in self._points("type").tolist()]

    def target_hashes(self) -> list[int]:
        return self._points("target_hash").tolist()

    def track_length(self) -> int:
        """The number of points."""
        return len(self._points("type"))

    def stochastic_losses(self, geometry: Any = None, interaction_type: Any = None) -> list[StochasticLoss]:
        """All, those in a geometry, or those of one `Interaction_Type`, which may be given by name."""
        if isinstance(geometry, int | str):
            geometry, interaction_type = None, geometry
        if isinstance(interaction_type, str):
            interaction_type = look_up("interaction_type", interaction_type, Interaction_Type.__members__)
        losses = self._batch.losses.of_particle(self._row)
        if geometry is not None:
            losses = losses.inside(_shape(geometry))
        if interaction_type is not None:
            losses = losses.where(CODES[losses.kind] == interaction_type)
        columns = (
            *(column.tolist() for column in (CODES[losses.kind], losses.energy)),
            *map(_vectors, (losses.position, losses.direction)),
            *(column.tolist() for column in (losses.time, losses.distance, losses.parent_energy)),
            self._batch.target_hashes[losses.sector, losses.component].tolist(),
        )
        return list(map(StochasticLoss, *columns))

    def continuous_losses(self, geometry: Geometry | None = None) -> list[ContinuousLoss]:
        """The loss of each step, or of each part of a step that lies in `geometry`."""
        track = self._alone()
        if geometry is None:
            batch = self._batch
            real = batch.real_steps[slice(*batch.track.steps.offsets[self._row : self._row + 2])]
            losses, final_direction = track.continuous_losses().where(real), track.steps.direction[real]
        else:
            losses = track.continuous_losses(_shape(geometry))
            final_direction = losses.direction
        columns = (
            *(column.tolist() for column in (losses.energy, losses.parent_energy)),
            *map(_vectors, (losses.position, losses.end_position, losses.direction, final_direction)),
            *(column.tolist() for column in (losses.time, losses.end_time)),
        )
        return list(map(ContinuousLoss, *columns))

    def hit_geometry(self, geometry: Geometry) -> bool:
        return bool(self._alone().hits(_shape(geometry))[0])

    def entry_point(self, geometry: Geometry) -> ParticleState | None:
        """None if the track starts inside or misses."""
        return self._state(self._alone().entry(_shape(geometry)))

    def exit_point(self, geometry: Geometry) -> ParticleState | None:
        """None if the track ends inside or misses."""
        return self._state(self._alone().exit(_shape(geometry)))

    def closest_approach_point(self, geometry: Geometry) -> ParticleState:
        return self._state(self._alone().closest_approach(_shape(geometry))) or self.initial_state()

    def ELost(self, geometry: Geometry) -> float:
        """The energy lost in `geometry`."""
        return float(self._alone().energy_lost(_shape(geometry))[0])

    def get_state_for_distance(self, distance: float) -> ParticleState:
        """For a distance that the track does not cover, the state at its nearer end."""
        first, last = self.initial_state(), self.final_state()
        if distance <= first.propagated_distance:
            return first
        if distance >= last.propagated_distance:
            return last
        return self._state(self._alone().state_at_distance(distance)) or last

    def get_state_for_energy(self, energy: float) -> ParticleState:
        """For an energy that the track does not pass, the state at its nearer end."""
        first, last = self.initial_state(), self.final_state()
        return first if energy >= first.energy else self._state(self._alone().state_at_energy(energy)) or last

    def _own(self, records: Ragged, column: str) -> np.ndarray:
        return records.columns[column][records.offsets[self._row] : records.offsets[self._row + 1]]

    def _points(self, column: str) -> np.ndarray:
        return self._own(self._batch.points, column)

    def _alone(self) -> Track:
        """The native track of this particle only, so that a query costs the same in a batch of any size."""
        track, own = self._batch.track, slice(self._row, self._row + 1)
        steps = track.steps.of_particle(self._row)
        return Track(steps, track.initial[own], track.final[own], self._batch.native.environment)

    def _state(self, states: States) -> ParticleState | None:
        pdg = self._batch.native.particle.pdg
        return ParticleState.from_row(pdg, rows_of(states)[0].tolist()) if len(states) else None


def _shape(geometry: Geometry) -> Shape:
    return unwrap("geometry", geometry, Geometry)


def _vectors(rows: np.ndarray) -> list[Cartesian3D]:
    return list(map(Cartesian3D, *rows.T.tolist()))
