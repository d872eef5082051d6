"""The entry point: a particle in a world of sectors."""

import dataclasses
import math
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import equinox as eqx
import numpy as np

from proposal_jax.engine import Engine
from proposal_jax.job import MAX_STEPS, Job
from proposal_jax.matter import Medium, ParticleDef, get_particle
from proposal_jax.numerics.compiler import is_tracing
from proposal_jax.particles import Particles
from proposal_jax.records import Track
from proposal_jax.records.collect import check_recorders, collect
from proposal_jax.result import Result
from proposal_jax.sector import Sector, as_tuple
from proposal_jax.tables.cache import CacheSetting, cache_folder, keep_compiled_code
from proposal_jax.tables.grid import MAX_ENERGY, EnergyGrid
from proposal_jax.traced import propagate_traced
from proposal_jax.transport.driver import SMALL, Driver, Finished
from proposal_jax.transport.kernel import Transport
from proposal_jax.transport.recorders import Recorder
from proposal_jax.world import World, resolve


class Propagator:
    """Carries one type of particle through a list of sectors.

    Args:
        particle: A name such as "MuMinus", a PDG code or a `ParticleDef`.
        sectors: A list of `Sector`s, one, or just a medium that fills the world.
        legacy: Use PROPOSAL 7.6.2's formulas wherever this package corrects them.
        max_energy: The top of the tables in MeV, at most 1e20.
        cache: The folder for tables and compiled code; True for the usual one, and False for none.
        threads: CPU cores to use; by default all.
        engine: Devices, lanes and chunk size, in place of `threads`.
    """

    def __init__(
        self,
        particle: str | int | ParticleDef,
        sectors: Sequence[Sector] | Sector | Medium | str,
        *,
        legacy: bool = False,
        max_energy: float = MAX_ENERGY,
        cache: CacheSetting = True,
        threads: int | None = None,
        engine: Engine | None = None,
    ) -> None:
        self.particle, self.legacy = get_particle(particle), legacy
        listed = as_tuple("sectors", Sector(sectors) if isinstance(sectors, str | Medium) else sectors, Sector)
        resolved = tuple(resolve(sector, self.particle, legacy) for sector in listed)
        folder = cache_folder(cache)
        keep_compiled_code(folder)
        self.engine = engine or Engine(threads)
        self._settle(World(self.particle, resolved, EnergyGrid.of(self.particle, max_energy), folder, not legacy))

    def _settle(self, world: World) -> None:
        self.world, self.sectors = world, world.sectors
        rows = world.shared_rows()
        self.environment = world.environment(rows, world.rates(rows))
        self._drivers: dict[tuple[Any, ...], Driver] = {}

    @classmethod
    def from_config(
        cls,
        config: str | os.PathLike[str] | Mapping[str, Any],
        particle: str | int | ParticleDef = "MuMinus",
        *,
        legacy: bool = False,
        **settings: Any,
    ) -> "Propagator":
        """From PROPOSAL 7 JSON, as a path or a dict. The other arguments are those of `Propagator`."""
        from proposal_jax.config import read_config  # Pydantic takes long to import.

        return cls(particle, read_config(config, get_particle(particle), legacy), legacy=legacy, **settings)

    def __repr__(self) -> str:
        media = ", ".join(sector.medium.name for sector in self.sectors)
        return f"Propagator({self.particle.name} in {media}{', legacy' if self.legacy else ''})"

    def propagate(
        self,
        particles: Particles,
        *,
        seed: Any = 0,
        max_distance: Any = math.inf,
        min_energy: Any = 0.0,
        hierarchy_condition: int = 0,
        max_steps: int = MAX_STEPS,
        index: Any = 0,
        record: Recorder | Sequence[Recorder] | None = None,
        progress: Callable[[int], Any] | None = None,
    ) -> Result:
        """Follow every particle until it stops. This also works inside `jax.jit`, without `record`.

        Args:
            particles: Their initial states.
            seed: With a particle's index, it fixes that particle's history.
            max_distance: In cm, one value or one per particle.
            min_energy: Total energy in MeV, one value or one per particle.
            hierarchy_condition: Stop on passing from a shape with at least this hierarchy to one with less.
            max_steps: Stop with `STEP_LIMIT` after so many steps.
            index: The first particle's index, or an array with each one's.
            record: `RecordTrack()`, `RecordLosses(...)`, `RecordCheckpoints(...)`, or a list of them.
            progress: Called with the number of particles of each finished chunk.
        """
        job = Job.checked(
            self.world.grid,
            particles,
            seed=seed,
            max_distance=max_distance,
            min_energy=min_energy,
            hierarchy_condition=hierarchy_condition,
            max_steps=max_steps,
            index=index,
        )
        recorders = check_recorders(record)
        if is_tracing():
            return propagate_traced(Transport(self.environment, recorders), job, self.engine.shape.lanes)
        return self.run(job, recorders, progress)

    def run(
        self, job: Job, recorders: tuple[Recorder, ...] = (), progress: Callable[[int], Any] | None = None
    ) -> Result:
        """`propagate` for a job that has been checked."""
        final = {name: np.empty((len(job), *shape), dtype) for name, (shape, dtype) in _FINAL.items()}

        def consume(start: int, part: Job, outcome: Finished) -> tuple[int, dict[str, Any]]:
            for name, array in final.items():
                array[start : start + len(part)] = np.asarray(outcome.final[name])[: len(part)]
            pairs = zip(recorders, outcome.records, strict=True)
            return len(part), dict(collect(recorder, entries, part, self.environment) for recorder, entries in pairs)

        parts = []
        for count, records in self.engine.run(self.driver(recorders, len(job) <= SMALL.chunk), job, consume):
            parts.append(records)
            if progress is not None:
                progress(count)
        records = {name: type(first).join([part[name] for part in parts]) for name, first in parts[0].items()}
        result = Result.of(job.particles, job.index, final, **records)
        if "track" in records:
            return dataclasses.replace(
                result, track=Track(records["track"], job.particles, result.final, self.environment)
            )
        return result

    def driver(self, recorders: tuple[Recorder, ...] = (), small: bool = False) -> Driver:
        """The driver with these recorders. The last one of each kind is kept, with its tables on the device."""
        key = (small, *map(type, recorders))
        known = self._drivers.get(key)
        if known is None or not (
            known.transport.recorders == recorders or eqx.tree_equal(known.transport.recorders, recorders)
        ):
            known = self._drivers[key] = self.engine.driver(Transport(self.environment, recorders), small)
        return known


_FINAL: dict[str, tuple[tuple[int, ...], type]] = {
    "energy": ((), float),
    "position": ((3,), float),
    "direction": ((3,), float),
    "time": ((), float),
    "distance": ((), float),
    "stop": ((), np.int8),
    "steps": ((), np.int32),
}
