"""The state of one particle, and its losses."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from proposal_jax.compat.definitions import BaseParticleDef, Interaction_Type, get_ParticleDef_for_type
from proposal_jax.compat.facade import Facade, converting
from proposal_jax.compat.vectors import Cartesian3D, Vector3D, coordinates
from proposal_jax.errors import check_number

_CONTINUOUS = int(Interaction_Type.continuousenergyloss)


class ParticleState(Facade):
    """`ParticleState([particle_type,] position, direction, energy, time, propagated_distance)`, a copy, or empty.

    As in PROPOSAL, what is assigned becomes an int, a float or a copy of the vector. `type` is never checked.
    """

    __slots__ = ("_direction", "_distance", "_energy", "_position", "_time", "_type")
    _native_way = "pj.Particles"
    _type: int
    _energy: float
    _position: Cartesian3D
    _direction: Cartesian3D
    _time: float
    _distance: float

    def __init__(self, *values: Any, **fields: Any) -> None:
        if len(values) == 1 and isinstance(other := values[0], ParticleState):
            values = (other.type, other.position, other.direction, other.energy, other.time, other.propagated_distance)
        elif values and isinstance(values[0], Vector3D):
            values = (0, *values)
        self._fill(*values, **fields)

    def _fill(
        self,
        particle_type: int = 0,
        position: Any = Cartesian3D(),  # noqa: B008  (it is copied)
        direction: Any = Cartesian3D(),  # noqa: B008
        energy: float = 0.0,
        time: float = 0.0,
        propagated_distance: float = 0.0,
    ) -> None:
        self.type, self.position, self.direction = particle_type, position, direction
        self.energy, self.time, self.propagated_distance = energy, time, propagated_distance

    type, energy = converting("type", "_type", int), converting("energy", "_energy", float)
    time, propagated_distance = (
        converting("time", "_time", float),
        converting("propagated_distance", "_distance", float),
    )
    position, direction = (
        converting("position", "_position", Cartesian3D),
        converting("direction", "_direction", Cartesian3D),
    )

    @classmethod
    def from_row(cls, particle_type: int, row: Sequence[float]) -> "ParticleState":
        """From the numbers that `as_row` gives."""
        state = object.__new__(cls)
        state._energy, x, y, z, u, v, w, state._time, state._distance = row
        state._type, state._position, state._direction = particle_type, Cartesian3D(x, y, z), Cartesian3D(u, v, w)
        return state

    def as_row(self) -> tuple[float, ...]:
        """The energy, the position, the direction, the time and the distance."""
        return self._energy, *coordinates(self._position), *coordinates(self._direction), self._time, self._distance

    @property
    def particle_def(self) -> BaseParticleDef:
        return get_ParticleDef_for_type(self.type)

    @property
    def momentum(self) -> float:
        """In MeV, for the mass that belongs to `type`."""
        return math.sqrt(max(self.energy**2 - self.particle_def.mass**2, 0))

    @momentum.setter
    def momentum(self, momentum: float) -> None:
        self.energy = math.hypot(momentum, self.particle_def.mass)

    def __repr__(self) -> str:
        names = ("type", "position", "direction", "energy", "time", "propagated_distance")
        return f"ParticleState({', '.join(f'{name}={getattr(self, name)!r}' for name in names)})"


class Loss(Facade):
    """An energy loss: its `type` as an int, its `energy`, and the `parent_particle_energy` before it."""

    __slots__ = ("energy", "parent_particle_energy", "type")
    _native_way = "result.track.stochastic_losses() and result.track.continuous_losses()"
    _fields: tuple[str, ...] = ("type", "energy", "parent_particle_energy")

    def __init__(self, type: int, energy: float, parent_particle_energy: float) -> None:
        self.type, self.energy, self.parent_particle_energy = int(type), float(energy), float(parent_particle_energy)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={getattr(self, name)!r}' for name in self._fields)})"


class StochasticLoss(Loss):
    """`direction` is the particle's before the loss. The lost energy may be given as `loss_energy` or `energy`."""

    __slots__ = ("_direction", "_position", "propagated_distance", "target_hash", "time")
    _fields = (*Loss._fields, "position", "direction", "time", "propagated_distance", "target_hash")
    _position: Any  # The numbers wait here until somebody reads the vector; so do those of the direction.
    _direction: Any

    def __init__(
        self,
        type: int,
        loss_energy: Any = None,
        position: Any = None,
        direction: Any = None,
        time: float = 0.0,
        propagated_distance: float = 0.0,
        parent_particle_energy: Any = None,
        target_hash: int = 0,
        *,
        energy: Any = None,
    ) -> None:
        lost = check_number("loss_energy", energy if loss_energy is None else loss_energy)
        super().__init__(type, lost, check_number("parent_particle_energy", parent_particle_energy))
        self.position, self.direction, self.target_hash = position, direction, target_hash
        self.time, self.propagated_distance = float(time), float(propagated_distance)

    @classmethod
    def from_rows(
        cls, rows: list[list[float]], left: list[float], types: dict[float, int], hashes: dict[float, int]
    ) -> list["StochasticLoss"]:
        """From the energies that are `left`, and the states before with the keys of `types` and `hashes` behind."""
        losses, new = [], object.__new__
        for row, rest in zip(rows, left, strict=True):
            loss = new(cls)
            before, _, _, _, _, _, _, loss.time, loss.propagated_distance, label, target = row
            loss.type, loss.target_hash = types[label], hashes[target]
            loss.energy, loss.parent_particle_energy = before - rest, before
            loss._position = loss._direction = row
            losses.append(loss)
        return losses

    @property
    def position(self) -> Cartesian3D:
        if type(row := self._position) is list:
            self._position = Cartesian3D(row[1], row[2], row[3])
        return self._position

    @position.setter
    def position(self, vector: Any) -> None:
        self._position = Cartesian3D(vector)

    @property
    def direction(self) -> Cartesian3D:
        if type(row := self._direction) is list:
            self._direction = Cartesian3D(row[4], row[5], row[6])
        return self._direction

    @direction.setter
    def direction(self, vector: Any) -> None:
        self._direction = Cartesian3D(vector)


@dataclass(slots=True, eq=False)
class ContinuousLoss(Loss):
    """The continuous loss of one step."""

    energy: float
    parent_particle_energy: float
    start_position: Cartesian3D
    end_position: Cartesian3D
    direction_initial: Cartesian3D
    direction_final: Cartesian3D
    time_initial: float
    time_final: float

    def __post_init__(self) -> None:
        Loss.__init__(self, _CONTINUOUS, self.energy, self.parent_particle_energy)

    @classmethod
    def between(cls, a: list[float], b: list[float]) -> "ContinuousLoss":
        """From the numbers of two states."""
        places = Cartesian3D(a[1], a[2], a[3]), Cartesian3D(b[1], b[2], b[3])
        return cls(a[0] - b[0], a[0], *places, Cartesian3D(a[4], a[5], a[6]), Cartesian3D(b[4], b[5], b[6]), a[7], b[7])
