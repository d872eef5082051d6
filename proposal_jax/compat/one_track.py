"""The native queries on the points of one particle."""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax.numpy as jnp
import numpy as np

from proposal_jax.compat.batch import Setting
from proposal_jax.compat.kernel import LABEL, TARGET, TARGETS
from proposal_jax.compat.scalar.function import scalar
from proposal_jax.numerics.arrays import Real
from proposal_jax.particles import Particles
from proposal_jax.records import Track
from proposal_jax.records.ragged import Ragged
from proposal_jax.space.shapes import Shape
from proposal_jax.transport import replay
from proposal_jax.transport.environment import Environment


class OneTrack(Track):
    """A `Track` from the kernel's `points`. It replays only the steps that a query cuts, and those in Python."""

    def __init__(self, points: np.ndarray, setting: Setting) -> None:
        at = np.flatnonzero(points[1:, LABEL] == 0) + 1 if len(points) > 2 else np.zeros(1, int)
        ends, after = points[at], points[at + (points[at + 1, LABEL] > 0)]
        steps = Ragged(
            np.array([0, len(at)]),
            **dict(zip(("energy", "position", "direction", "time", "distance"), _columns(ends), strict=True)),
            next_energy=after[:, 0],
            next_direction=after[:, 4:7],
            sector=ends[:, TARGET].astype(np.int32) // TARGETS,
        )
        first, last = (Particles.unchecked(*_columns(row), np.ones(1)) for row in (points[:1], points[-1:]))
        super().__init__(steps, first, last, setting.native.environment)
        self._known: dict[Any, Any] = setting.replays

    def _replay(self, function: Any, step: np.ndarray, *arguments: np.ndarray) -> Any:
        if function not in self._known:
            self._known[function] = scalar(_of_one_step(function), self._env, "q" + "d" * (7 + len(arguments)))
        if function is not replay.glide:
            return np.array(self._each(self._known[function], step, *arguments))
        starts, steps, [length] = self.starts, self.steps, arguments
        energy = np.where(length > 0, steps.energy[step], starts.energy[step])
        duration = np.where(length > 0, steps.time[step] - starts.time[step], 0.0)
        # A whole step is on record, unless its loss has been randomized.
        cut = (length > 0) & ((length < self._length[step]) | (self._env.randomized is not None))
        if cut.any():
            energy[cut], duration[cut] = np.transpose(self._each(self._known[function], step[cut], length[cut]))
        return energy, duration

    def _each(self, function: Callable[..., Any], step: np.ndarray, *arguments: np.ndarray) -> list[Any]:
        rows = np.column_stack([self.starts.energy[step], self.starts.position[step], self._chord[step], *arguments])
        return [function(x, *row) for x, row in zip(self.steps.sector[step].tolist(), rows.tolist(), strict=True)]

    def _warn_of_long_steps(self, shape: Shape, hits: int) -> None:
        """One track is too few to tell whether the chords are too coarse."""


def _columns(points: np.ndarray) -> tuple[np.ndarray, ...]:
    return points[:, 0], points[:, 1:4], points[:, 4:7], points[:, 7], points[:, 8]


@cache
def _of_one_step(function: Callable[..., Any]) -> Callable[..., Any]:
    def replayed(env: Environment, sector: Real, energy: Real, *numbers: Real) -> Any:
        position, direction = (jnp.stack(numbers[i : i + 3])[None] for i in (0, 3))
        beginning = replay.Beginning(sector[None].astype(jnp.int32), energy[None], position, direction)
        return function(env, beginning, *(number[None] for number in numbers[6:]))

    return replayed
