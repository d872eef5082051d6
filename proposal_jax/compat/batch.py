"""Consecutive particles that start alike, propagated in one call."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from proposal_jax.compat.facade import Cached
from proposal_jax.compat.kernel import LABEL, TARGETS, Kernel, Request
from proposal_jax.compat.medium import Medium
from proposal_jax.compat.particle_def import ParticleDef
from proposal_jax.errors import InputError
from proposal_jax.numerics.inputs import unit_vectors
from proposal_jax.particles import Particles
from proposal_jax.propagator import Propagator
from proposal_jax.runtime.chunk import Reads
from proposal_jax.runtime.job import Job


class Setting(Cached):
    """What all tracks of one propagator share."""

    def __init__(self, native: Propagator, particle_def: ParticleDef) -> None:
        self.native, self.particle_def = native, particle_def
        #: The `target_hash` for the target of a loss in the kernel's points.
        self.hashes: dict[float, int] = {}
        for number, medium in enumerate(Medium.of(sector.medium) for sector in native.sectors):
            self.hashes |= {number * TARGETS + i: x.hash for i, x in enumerate([medium, *medium.components], 1)}

    @cached_property
    def kernel(self) -> Kernel:
        return Kernel(self.native.environment)

    @cached_property
    def replays(self) -> dict[object, object]:
        """The scalar functions of `OneTrack`."""
        return {}

    def checked(self, request: Request) -> Request:
        """The request with a unit direction, or the error that the native propagator raises for it."""
        (energy, x, y, z, u, v, w, time, distance), _, max_distance, min_energy, hierarchy = request
        world, square = self.native.world, u * u + v * v + w * w
        if energy > world.grid.max_energy:
            raise InputError(
                f"energy is {energy:g}; the tables end at {world.grid.max_energy:g} MeV, so raise "
                "InterpolationSettings.upper_energy_lim before you create the propagator."
            )
        if (
            energy >= world.grid.mass
            and abs(x) + abs(y) + abs(z) + abs(time) + distance < 1e20
            and distance >= 0
            and 1e-100 < square < 1e100
            and (isinstance(max_distance, float) or type(max_distance) is int)
            and (isinstance(min_energy, float) or type(min_energy) is int)
            and (0 <= max_distance <= 1e300 or (max_distance == math.inf and self.native.environment.field is None))
            and 0 <= min_energy <= 1e300
            and type(hierarchy) is int
            and 0 <= hierarchy < 2**31
        ):
            if abs(square - 1) < 5e-16:
                return request
            direction = unit_vectors(np.array([u, v, w], float)).tolist()
            return request._replace(state=(energy, x, y, z, *direction, time, distance))
        limits: dict[str, Any] = {
            "max_distance": max_distance,
            "min_energy": min_energy,
            "hierarchy_condition": hierarchy,
        }
        job = Job.checked(world.grid, particles_of(request.state), **limits)
        world.check_ends(job.max_distance, None)
        *state, min_energy, max_distance = job.numbers(Reads())[:-1]
        return Request(tuple(state), request.seed, max_distance, min_energy, job.hierarchy_condition)


def particles_of(state: tuple[float, ...] | list[float], count: int | None = None) -> Particles:
    """From the numbers of `ParticleState.as_row`."""
    return Particles(state[0], state[1:4], state[4:7], state[7], state[8], count=count)


class Batch:
    """The tracks of a checked `request` from the index `first` on. There are `size` of them, at `most` as many."""

    __slots__ = ("_ends", "_rows", "first", "request", "setting", "size", "steps", "track_was_used")

    def __init__(self, setting: Setting, request: Request, first: int, most: int) -> None:
        self.setting, self.request, self.first, self.track_was_used = setting, request, first, False
        self._run(most)

    def _run(self, most: int) -> None:
        self._rows = rows = self.setting.kernel.points(self.request, self.first, most)
        self._ends = [len(rows) - 1] if most == 1 else np.flatnonzero(rows[:, LABEL] < 0).tolist()
        self.size = len(self._ends)
        self.steps = math.ceil(len(rows) / (2 * self.size))  # roughly, for one particle

    def final(self, row: int) -> list[float]:
        """The last row of the `points`."""
        return self._rows[self._ends[row]].tolist()

    def points(self, row: int) -> np.ndarray:
        """The kernel's rows for one particle."""
        self.track_was_used = True
        return self._rows[self._ends[row - 1] + 1 if row else 0 : self._ends[row] + 1]


class LargeBatch(Batch):
    """Only the final states, from the native kernel. A track is made when it is asked for, from the same index."""

    __slots__ = ("_last",)

    def _run(self, most: int) -> None:
        state, seed, max_distance, min_energy, hierarchy = self.request
        result = self.setting.native.propagate(
            particles_of(state, most),
            seed=seed,
            index=self.first,
            max_distance=max_distance,
            min_energy=min_energy,
            hierarchy_condition=hierarchy,
        )
        last = result.final
        columns = last.energy, last.position, last.direction, last.time, last.distance, -result.stop, np.zeros(most)
        self._rows, self.size, self.steps = np.column_stack(columns), most, math.ceil(result.steps.mean())
        self._last: tuple[int, np.ndarray] | None = None

    def final(self, row: int) -> list[float]:
        return self._rows[row].tolist()

    def points(self, row: int) -> np.ndarray:
        self.track_was_used = True
        if self._last is None or self._last[0] != row:
            self._last = row, self.setting.kernel.points(self.request, self.first + row)
        return self._last[1]
