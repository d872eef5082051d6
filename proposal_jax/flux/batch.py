"""Some thousand lines of sight, and the run of their tracks."""

import dataclasses
import warnings
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, TypeVar

import equinox as eqx
import jax
import numpy as np

from proposal_jax.errors import PhysicsWarning, check_each
from proposal_jax.flux.background import counts
from proposal_jax.flux.ends import Ends
from proposal_jax.flux.line_of_sight import Stretches, knee_behind, open_knee, uniform_legs
from proposal_jax.flux.request import Request
from proposal_jax.flux.tables import BackwardTables
from proposal_jax.flux.transport import BackwardTransport, Lines
from proposal_jax.flux.values import at_source
from proposal_jax.flux.warnings import warn_of_lines
from proposal_jax.particles import Particles
from proposal_jax.records.runner import Runner
from proposal_jax.runtime.driver import Finished
from proposal_jax.runtime.job import Job
from proposal_jax.runtime.transfer import DeviceTransfer
from proposal_jax.sources.source import Source
from proposal_jax.space.densities import Densities
from proposal_jax.space.density import Homogeneous
from proposal_jax.transport.scattering import Scatterer

T = TypeVar("T")

MAX_STEPS = 10**6

LINES = 2**14  # in a batch, and the least length of the kernel's arrays
THINNEST = 1e-9  # g/cm³; a leg whose derivative is wanted holds at least so much


def batches(runner: Runner, tables: BackwardTables, request: Request) -> Iterator["Batch"]:
    return (
        Batch(runner, tables, request, slice(start, min(start + LINES, len(request))))
        for start in range(0, len(request), LINES)
    )


class Batch:
    """The lines `part` of a request. Where nothing turns a track, they are traced once, and cut into uniform legs."""

    def __init__(self, runner: Runner, tables: BackwardTables, request: Request, part: slice) -> None:
        self.runner, self.tables, self.request, self.part = runner, tables, request, part
        self.layout, self.densities = request.sky.matter(runner)
        self.sight = sight = request.sky.look(runner, request.position[part], -request.direction[part])
        self.energy, self.turns = request.energy[part], tables.env.turns
        self.exits = sight.at(slice(None), sight.length)
        self.cosine = request.sky.cosine(self.exits, request.direction[part])
        self.is_lit = sight.is_open & (self.cosine >= 0)
        self.knee = (
            np.zeros(len(self)) if request.is_differential else knee_behind(sight.grammage) + open_knee(self.cosine)
        )
        self._check_inside()
        warn_of_lines(self)

    def __len__(self) -> int:
        return len(self.energy)

    @property
    def matter(self) -> np.ndarray:
        """The grammage between each line's detector and the source; infinite for a line that does not see it."""
        return np.where(self.is_lit, self.sight.grammage, np.inf)

    @cached_property
    def visits(self) -> Stretches:
        """Those of the lines that see the source."""
        return self.sight.visits.take(self.is_lit[self.sight.visits.line])

    @cached_property
    def legs(self) -> Stretches:
        """A line without any has one of length 0, in the sector −1."""
        env, bare = self.tables.env, np.flatnonzero(np.bincount(self.visits.line, minlength=len(self)) == 0)
        low = self.energy if self.request.is_differential else np.maximum(self.energy, 500.0)
        legs = uniform_legs(
            self.densities, self.sight, self.visits, self.momentum(low), env.grid.mass / env.decay_length
        )
        if not len(bare):
            return legs
        return Stretches.joined([legs, Stretches(bare, np.full(len(bare), -1), *np.zeros((3, len(bare))))])

    def momentum(self, energy: np.ndarray) -> np.ndarray:
        return np.sqrt(np.maximum(energy**2 - self.tables.env.grid.mass**2, 1.0))

    def transport(self, kind: type = BackwardTransport, filled: Any = False, **more: Any) -> BackwardTransport:
        """The kernel for these lines. The legs that are to be `filled` are never quite empty."""
        env, request = self.tables.env, self.request
        first = np.uint64(self.part.start * request.count)
        lines = Lines(first, np.float64(request.count), self.padded(self.energy), self.padded(self.knee))
        if self.turns:
            env = dataclasses.replace(env, layout=self.layout)
            position, direction = (tuple(map(self.padded, x.T)) for x in (self.sight.position, self.sight.direction))
            lines = lines._replace(position=position, direction=direction)
            lines = lines._replace(matter=self.padded(self.matter), direct=np.float64(request.strata[0]))
            return kind(env, growth=self.tables.growth, lines=lines, sky=request.sky.open_sky(self.runner), **more)
        legs, world = self.legs, self.runner.world
        density = np.divide(legs.grammage, legs.length, out=np.ones(len(legs.line)), where=legs.length > 0)
        density = np.where(filled, np.maximum(density, THINNEST), density)
        uniform = Densities([Homogeneous(density.min())])
        env = dataclasses.replace(
            env,
            layout=None,  # type: ignore[arg-type]
            densities=eqx.tree_at(lambda x: x.reference, uniform, self.padded(density)),
            scatterer=Scatterer(world.particle, [world.sectors[0].medium], [None]),
            physics=None if env.physics is None else self.padded(env.physics[legs.sector]),
            exact_time=np.zeros(2),
        )
        ends, starts = legs.start + legs.length, legs.line.searchsorted(np.arange(len(self) + 1))
        arrays = map(self.padded, (starts[:-1].astype(np.int32), ends[starts[1:] - 1], ends))
        return kind(env, growth=self.tables.growth, lines=Lines(*lines[:4], None, None, None, None, *arrays), **more)

    def padded(self, values: np.ndarray) -> np.ndarray:
        """Few lengths are ever compiled."""
        size = LINES if self.turns else max(4 * LINES, 4 ** ((len(self.legs.line) - 1).bit_length() + 1 >> 1))
        return np.concatenate([values, np.full(size - len(values), values[-1])])

    def run(self, transport: BackwardTransport, consume: Callable[["Arrivals"], T]) -> Iterator[T]:
        """`consume` runs in the worker threads, once for each chunk."""
        request, engine = self.request, self.runner.engine
        particles, unlimited = Particles(1e3, count=len(self) * request.count), np.array([np.inf])
        job = Job(particles, request.seed, unlimited, np.zeros(1), 0, MAX_STEPS, transport.lines.first)

        def arrived(start: int, part: Job, outcome: Finished) -> T:
            return consume(Arrivals(self, start, len(part), outcome))

        return engine.run(engine.driver(transport), job, arrived)

    @cached_property
    def line_ends(self) -> Ends:
        """Those of the straight lines."""
        return Ends.at(self.runner, self.request, self.exits, self.cosine, self.is_lit)

    def _check_inside(self) -> None:
        sight, sectors = self.sight, self.runner.sectors
        if len(bare := np.unique(sight.position[sight.length == 0], axis=0)):
            within = np.any([shape.contains(bare) for sector in sectors for shape in sector.shapes], axis=0)
            check_each(
                "position", bare[within.argmin()], within.all(), "it is in no sector, so add one of air around it"
            )


class Arrivals:
    """The `count` consecutive tracks of a chunk at the source, from the track `start` of their batch."""

    def __init__(self, batch: Batch, start: int, count: int, outcome: Finished) -> None:
        request, per_line = batch.request, batch.request.count
        self.batch, self.outcome, self.count, self.first = batch, outcome, count, batch.part.start * per_line + start
        self.final = {name: DeviceTransfer.down(x)[:count] for name, x in outcome.final.items() if name != "tangents"}
        self.own = slice(start // per_line, (start + count - 1) // per_line + 1)  # the lines, within the batch
        self.lines = slice(batch.part.start + self.own.start, batch.part.start + self.own.stop)
        self._starts = np.maximum(np.arange(self.own.start, self.own.stop) * per_line - start, 0)
        self._counts = np.diff(self._starts, append=count)

        self.final_energy = np.minimum(self.final["energy"], batch.tables.env.grid.max_energy)
        weight, factor = self.final["weight"], self.each(request.weight[batch.part])
        if batch.turns:
            cosine = request.sky.cosine(self.final["position"], self.final["direction"])
            self._ends = Ends.at(batch.runner, request, self.final["position"], cosine, (cosine >= 0) & (weight > 0))
            gain = self.final_energy - self.final["detected"]
            factor = factor * counts(self.final["is_background"], gain, self.each(batch.matter))
        else:
            self._ends = jax.tree.map(self.each, batch.line_ends)
        factor = factor * self._ends.is_lit
        self.charge = np.int8(request.charge) if request.charge else None
        if "sign" in self.final:  # Half of the tracks have each charge.
            self.charge = (self.final["sign"] * batch.runner.world.particle.charge).astype(np.int8)
            factor = factor * 2 * (self.charge != -request.charge)
        if weight.min() < 0:
            message = f"Some tracks did not reach the source in {MAX_STEPS:,} steps, and count as 0; use higher cuts."
            warnings.warn(message, PhysicsWarning, stacklevel=1)
            weight = np.maximum(weight, 0)
        self._final_weight = weight * factor
        #: Each track's state at the source, with the weight of the way there.
        self.energy, self.cosine, self.weight, angular = self._at_source(self.final_energy)
        self.values = self.weight * at_source(
            request.source, self.energy, np.maximum(self.cosine, 0), angular, self.charge
        )

    def valued(self, final_energy: np.ndarray) -> np.ndarray:
        """Each track's value, if it had ended with `final_energy`."""
        energy, cosine, weight, angular = self._at_source(final_energy)
        return weight * at_source(self.batch.request.source, energy, np.maximum(cosine, 0), angular, self.charge)

    def _at_source(self, final_energy: np.ndarray) -> tuple[Any, ...]:
        return self._ends.at_source(self.batch.runner, final_energy, self._final_weight)

    def under(self, source: Source) -> np.ndarray:
        """Each track's value with another source."""
        cosine = np.maximum(self.cosine, 0)
        return self.weight * at_source(source, self.energy, cosine, source.angular(cosine), self.charge)

    def each(self, per_line: np.ndarray) -> np.ndarray:
        """For each track, from an array over the batch's lines. One line gives one entry."""
        own = per_line[self.own]
        return own if len(own) == 1 else own.repeat(self._counts, 0)

    def summed(self, values: np.ndarray) -> np.ndarray:
        """For each of its `lines`."""
        return np.add.reduceat(values, self._starts)

    def moments(self, values: np.ndarray) -> np.ndarray:
        """The sums of `values` and of their squares, as (2, the request's strata, its `lines`)."""
        parts = [values * (self.final["is_background"] == x) for x in (False, True)] if self.batch.turns else [values]
        return np.array([[self.summed(x) for x in parts], [self.summed(x * x) for x in parts]])

    def states(self) -> dict[str, np.ndarray]:
        """The fields of `SurfaceTracks`, or what broadcasts to them."""
        batch = self.batch
        place = (
            self.final
            if batch.turns
            else {"position": self.each(batch.exits), "direction": self.each(-batch.sight.direction)}
        )
        fields = {
            "energy": self.energy,
            "cosine": self.cosine,
            "weight": self.weight,
            "detected_energy": self.final["detected"],
        }
        fields |= {
            "position": place["position"],
            "direction": place["direction"],
            "charge": 0 if self.charge is None else self.charge,
        }
        return jax.tree.map(np.array, fields)
