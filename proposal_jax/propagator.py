"""The entry point: a particle in a world of sectors."""

import copy
import dataclasses
import itertools
import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from typing import TYPE_CHECKING, Any

import numpy as np

from proposal_jax.errors import InputError, check_integer
from proposal_jax.matter import Medium, ParticleDef, get_particle
from proposal_jax.numerics.arrays import is_traced
from proposal_jax.numerics.compiler import is_tracing
from proposal_jax.particles import Particles
from proposal_jax.records import Losses
from proposal_jax.records.by_name import Reductions
from proposal_jax.records.naming import Record, named, with_rows
from proposal_jax.records.observables import Observable
from proposal_jax.records.result import Result, finished, unfinished_in
from proposal_jax.records.router import Router
from proposal_jax.runtime import hosts
from proposal_jax.runtime.engine import Engine
from proposal_jax.runtime.job import MAX_STEPS, Job
from proposal_jax.runtime.kernel import Transport
from proposal_jax.runtime.totals import unfinished
from proposal_jax.runtime.traced import propagate_traced
from proposal_jax.tables.cache import CacheSetting
from proposal_jax.tables.grid import MAX_ENERGY
from proposal_jax.transport.sector import Sector
from proposal_jax.transport.world import World

if TYPE_CHECKING:
    from proposal_jax.flux import Counts, ExpectedFlux, Flux, Muons, Telescope
    from proposal_jax.gradients import Expectation, Parameters, Reweighted, Study
    from proposal_jax.gradients.variation import Width
    from proposal_jax.products import Products


class Propagator(Router):
    """Carries particles through a list of sectors.

    Args:
        particle: The type of those that have no `pdg`: a name such as "MuMinus", a PDG code or a `ParticleDef`.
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
        self.legacy = legacy
        self.engine = engine or Engine(threads)
        self._settle(World.of(get_particle(particle), sectors, legacy=legacy, max_energy=max_energy, cache=cache))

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

    @classmethod
    def _of_world(cls, world: World, engine: Engine) -> "Propagator":
        """From sectors that have been resolved."""
        made = cls.__new__(cls)
        made.legacy, made.engine = world.legacy, engine
        made._settle(world)
        return made

    @property
    def particle(self) -> ParticleDef:
        """The type of the particles that have no `pdg`."""
        return self.world.particle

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
        record: Record = None,
        progress: Callable[[int], Any] | None = None,
        distributed: bool = False,
    ) -> Result:
        """Follow every particle until it stops. This also works inside `jax.jit`, without recorded rows.

        Args:
            particles: Their initial states, or what `Particles.of` takes. Each row runs as its own species.
            seed: With a particle's index, it fixes that particle's history.
            max_distance: In cm, one value or one per particle.
            min_energy: Total energy in MeV, one value or one per particle.
            hierarchy_condition: Stop on passing from a hierarchy above this number to one below it.
            max_steps: Stop with `STEP_LIMIT` after so many steps.
            index: The first particle's index, or an array with each one's.
            record: A `Recorder`, a list of them, or a dict that names them. They fill `result.records`.
            progress: Called with the number of particles of each finished chunk.
            distributed: Share the particles among the processes of `jax.distributed`. Each gets the whole result.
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
        recorders = named(record)
        self.refresh()
        if is_tracing():
            self._check_ends(job, recorders)
            if not is_traced(job.particles.pdg):
                self._check_own(job.particles, "a run under jit")
            transport = Transport(self.environment, self._recording(recorders))
            final, totals = propagate_traced(transport, job, self.engine.shape.lanes, self.particle.pdg)
            result = finished(Result.of_job(job, final, recorders, unfinished(recorders, totals)))
            # What leaves `jit` must be arrays, which a recorder's fields need not be.
            return dataclasses.replace(result, settings=result.settings and result.settings._replace(record=()))
        if not distributed:
            return finished(self._route(job, recorders, progress))
        if with_rows(recorders):
            raise InputError("record and distributed are both set; let each process record its own part, with index.")
        shares = [self._route(share, recorders, progress) for share in hosts.own_shares(job)]
        final = hosts.gather_rows([share.arrays() for share in shares], len(job))
        return finished(self._result(job, final, recorders, [], hosts.merge_over_hosts(map(unfinished_in, shares))))

    def stream(
        self,
        particles: Particles | Iterable[Particles],
        *,
        record: Record = None,
        **limits: Any,
    ) -> Iterator[Result]:
        """The result of `propagate` in consecutive pieces, so that memory does not grow with the particles.

        `particles` may be an iterable of batches, whose indices then count on. `limits` are those of `propagate`.
        A record for the whole run, such as a grid, is that of each piece.
        """
        recorders = named(record)
        self.refresh()
        for job in Job.each(self.world.grid, particles, limits):
            with closing(self._stream(job, recorders)) as pieces:
                yield from map(finished, pieces)

    def reduce(
        self,
        particles: Particles | Iterable[Particles],
        reduction: Any,
        *,
        record: Record = None,
        progress: Callable[[int], Any] | None = None,
        distributed: bool = False,
        **limits: Any,
    ) -> Any:
        """Weighted sums over the particles; no result is kept.

        `reduction` is a `Histogram`, a function of the result that gives a value or a row per particle, the name of a
        record, or a list or dict of these; the sums come back in the same structure. With `record`, a function may also
        give a value for each row of a table, such as each loss. A record for the whole run comes back as it is. The
        other arguments are those of `stream` and `propagate`.
        """
        self.refresh()
        recorders, jobs = named(record), Job.each(self.world.grid, particles, limits)
        if distributed:
            jobs = itertools.chain.from_iterable(map(hosts.own_shares, jobs))
        reductions = Reductions(reduction, recorders)
        sums, totals = self._sums(jobs, reductions.summed, recorders, progress)
        if distributed:
            sums, totals = hosts.sum_over_hosts(sums), hosts.merge_over_hosts([totals])
        return reductions.answer(sums, totals)

    @property
    def parameters(self) -> "Parameters":
        """The value of everything that `sensitivity` and `with_parameters` can vary, by name."""
        from proposal_jax.gradients import Parameters

        return Parameters.of(self)

    def with_parameters(self, values: Mapping[str, Any]) -> "Propagator":
        """A propagator with other values of some `parameters`. It shares this one's compiled code."""
        return self._in(self.parameters.changed(values))

    def sensitivity(
        self,
        particles: Particles,
        observable: Observable,
        parameters: Sequence[str] | str | None = None,
        *,
        width: "Width" = None,
        method: str | None = None,
        record: Record = None,
        progress: Callable[[int], Any] | None = None,
        **limits: Any,
    ) -> "Study":
        """The weighted mean of `observable`, its derivatives, and the errors of both.

        Args:
            observable: A function of a result that gives one value or row per particle. It may have steps.
            parameters: Names from `parameters`, "energy", "energy_scale" or "max_distance". By default the processes'
                multipliers. The name of an array, such as "sectors[:].density", stands for all its elements.
            width: The share of each parameter over which steps in the observable are smoothed, or a dict of
                widths in the parameters' own units. By default 0.02, and 0.05 for a broad spectrum of energies;
                less for over a million particles.
            method: "forward", "reverse" or "differences"; by default the package chooses for each parameter.
            record: What the observable reads beyond the final states, as in `propagate`.
            limits: `seed` and the limits of `propagate`.
        """
        from proposal_jax.gradients import run_study

        job, recorders = self._untraced(particles, limits), named(record)
        return run_study(self, job, observable, parameters, width, recorders, progress, method)

    def expectation(
        self,
        particles: Particles,
        observable: Observable,
        *,
        width: "Width" = None,
        method: str | None = None,
        record: Record = None,
        **limits: Any,
    ) -> "Expectation":
        """The mean of `observable` as a differentiable JAX function of a dict of parameters; see `sensitivity`.

        Made inside a JAX transformation, it also has derivatives in the particles' weights, and in all that the
        observable closes over.
        """
        from proposal_jax.gradients import Expectation, closures

        particles, recorders = Particles.of(particles), named(record)
        if is_traced(weight := particles.weight):
            particles = copy.copy(particles)
            particles.weight = np.ones(len(particles))
        job = self._untraced(particles, limits)
        if is_tracing() and (opened := closures.opened(self, observable, recorders, weight)):
            return closures.OpenExpectation(self, job, weight, opened, width, recorders, method)  # type: ignore[return-value]
        return Expectation(self, job, observable, width, recorders, method)

    def reweight(self, result: Result, values: Mapping[str, Any]) -> "Reweighted":
        """`result`, which must have its track, at other values of some `parameters`; refused where not valid."""
        from proposal_jax.gradients import reweight

        self._check_own(result.initial, "reweight")
        return reweight(self, result, values)

    def flux(
        self,
        source: Any,
        position: Any = (0.0, 0.0, 0.0),
        direction: Any = None,
        *,
        azimuth: Any = None,
        elevation: Any = None,
        parameters: Sequence[str] | str | None = None,
        tracks: bool = False,
        progress: Callable[[int], Any] | None = None,
        **options: Any,
    ) -> "Flux":
        """The flux of atmospheric muons per cm² s sr, by backward transport. The arrays broadcast to an image.

        Args:
            source: One of `sources`, or a function of the total energy and the cosine of the zenith angle.
            position: Of the detector.
            direction: That of flight; by default straight down.
            azimuth: In place of `direction`, where the detector looks: from north (y) to east (x), in rad.
            elevation: The same above the horizon.
            parameters: The names in which to take derivatives; see `sensitivity`. So are the source's own.
            tracks: Keep each track's state at the source and its weight, for `Flux.with_source`.
            progress: Called with the number of tracks of each finished chunk.

        Options:
            min_energy: The least total energy in MeV; by default all count.
            energy: In its place, the energy at which to give the flux per MeV.
            depth_mwe: Puts the detector so many metres of water equivalent below `position`.
            charge: 1 or -1; by default both.
            altitude: The z at which the source holds, with the world's own matter below it. Without it, a world that
                has a terrain or is filled with air counts z from sea level, and the source holds at its own altitude.
                In any other world it holds at the top, or at z = 0 if there is none.
            centre: That of a round Earth. The vertical then leads away from it, and `altitude` is a distance from it.
            count: The tracks for each value; by default 100,000.
            seed: With the place of a value and `count`, it fixes the tracks.
        """
        from proposal_jax.flux import Request, for_flux, run_flux

        request = Request.along(self, source, position, direction, azimuth, elevation, **options)
        return run_flux(for_flux(self), request, parameters, tracks, progress)

    def total_flux(
        self,
        source: Any,
        position: Any = (0.0, 0.0, 0.0),
        *,
        normal: Any = None,
        min_cosine: float = 0.0,
        parameters: Sequence[str] | str | None = None,
        tracks: bool = False,
        progress: Callable[[int], Any] | None = None,
        **options: Any,
    ) -> "Flux":
        """`flux` per cm² s, summed over the directions whose zenith angle has a cosine above `min_cosine`.

        With a `normal`, it is the rate through a plane, from both of its sides.
        """
        from proposal_jax.flux import Request, for_flux, run_flux

        request = Request.over_sky(self, source, position, normal, min_cosine, **options)
        return run_flux(for_flux(self), request, parameters, tracks, progress)

    def expected_flux(
        self,
        source: Any,
        position: Any = (0.0, 0.0, 0.0),
        direction: Any = None,
        *,
        azimuth: Any = None,
        elevation: Any = None,
        **options: Any,
    ) -> "ExpectedFlux":
        """The value of `flux` as a differentiable JAX function of a dict of parameters."""
        from proposal_jax.flux import ExpectedFlux, Request, for_flux

        return ExpectedFlux(
            for_flux(self), Request.along(self, source, position, direction, azimuth, elevation, **options)
        )

    def counts(
        self,
        telescope: "Telescope | Sequence[Telescope]",
        source: Any,
        exposure: Any,
        *,
        parameters: Sequence[str] | str | None = None,
        progress: Callable[[int], Any] | None = None,
        **options: Any,
    ) -> "Counts":
        """The number of atmospheric muons that each pixel of a telescope expects.

        Args:
            telescope: A `Telescope`, or a list of them with the same shape.
            source: As for `flux`, like `parameters` and `progress`.
            exposure: The live time in s: a number, or an array that broadcasts to the pixels.
            options: `min_energy` at the rear plane, `energy`, `charge`, `altitude` and `seed`, as for `flux`; and
                `count`, the tracks in each pixel, by default 10,000.
        """
        from proposal_jax.flux import for_flux
        from proposal_jax.flux.counts import run_counts

        return run_counts(for_flux(self), source, telescope, exposure, parameters, progress, options)

    def expected_counts(
        self, telescope: "Telescope | Sequence[Telescope]", source: Any, exposure: Any, **options: Any
    ) -> "ExpectedFlux":
        """The value of `counts` as a differentiable JAX function of a dict of parameters."""
        from proposal_jax.flux import ExpectedFlux, for_flux
        from proposal_jax.flux.counts import through_telescopes

        return ExpectedFlux(for_flux(self), through_telescopes(self, source, telescope, exposure, **options))

    def muons_on(self, shape: Any, source: Any, count: int = 100_000, **options: Any) -> "Muons":
        """Atmospheric muons of equal weight and both charges where they first enter a shape, with their live time.

        Args:
            shape: A hall or a detector, or a list of shapes that count as one body. It need not be a sector's.
            source: As for `flux`.
            count: The number of muons, up to 1e8. `stream_muons_on` gives more.
            options: `min_energy` on entering, `charge`, `altitude` and `seed`, as for `flux`.
        """
        from proposal_jax.flux.muons import MAX_AT_ONCE

        count = check_integer("count", count, at_least=1, at_most=MAX_AT_ONCE)
        (made,) = self.stream_muons_on(shape, source, count, batch=count, **options)
        return made

    def stream_muons_on(
        self, shape: Any, source: Any, count: int, *, batch: int = 100_000, **options: Any
    ) -> Iterator["Muons"]:
        """The muons of `muons_on` in pieces of `batch`, so that `count` has no limit. Their live times add up."""
        from proposal_jax.flux import for_flux
        from proposal_jax.flux.muons import MAX_AT_ONCE, MuonMaker

        count = check_integer("count", count, at_least=1, at_most=2**62)
        batch = check_integer("batch", batch, at_least=1, at_most=MAX_AT_ONCE)
        return MuonMaker(for_flux(self), shape, source, **options).batches(count, batch)

    def _untraced(self, particles: Particles, limits: dict[str, Any]) -> Job:
        if is_traced(particles, limits):
            raise InputError(
                "The particles or limits are traced, which only the weights in an expectation may be. Create them "
                "outside jit, and vary the parameters 'energy', 'energy_scale' or 'max_distance' of an expectation."
            )
        job = Job.checked(self.world.grid, particles, **limits)
        self._check_own(job.particles, "a derivative")
        return Job.checked(self.world.grid, job.particles.untagged(), **limits | {"index": job.index})

    def decay_products(self, result: Result, *, seed: Any = 0, **options: Any) -> "Products":
        """What the decayed particles of `result` turned into. One that has stopped first lives on.

        `options` select `channels`, and give one `polarization` or one for each particle; see `products.decay`.
        With `capture=True` a stopped μ⁻ may be captured. Otherwise it decays, with that probability in its weight.
        """
        from proposal_jax.products.offspring import decay_products

        return decay_products(self.world, self.environment.layout, result, seed=seed, legacy=self.legacy, **options)

    def secondaries(self, result: Result, losses: Losses | None = None, *, seed: Any = 0, **options: Any) -> "Products":
        """The particles that leave the recorded losses of `result`, or a selection of these `losses`.

        Without a selection, each positron that has come to rest adds its two photons.
        `options` choose the `variants` and whether to list the `survivors`; see `products.secondaries`.
        """
        from proposal_jax.products.offspring import loss_products

        return loss_products(self.world, result, losses, seed=seed, legacy=self.legacy, **options)
