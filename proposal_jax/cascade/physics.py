"""How one list of sectors serves every species of a cascade."""

import copy
import dataclasses
import threading
import warnings
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from proposal_jax.cascade.electron_tables import (
    ElectronTables,
    Single,
    elastic_arrays,
    electron_arrays,
    electron_rates,
    electron_soft_losses,
    single_processes,
)
from proposal_jax.cascade.environment import ShowerEnvironment
from proposal_jax.cascade.general_step import GeneralPhysics
from proposal_jax.cascade.photon_tables import PhotonTables, photon_arrays
from proposal_jax.cascade.thresholds import Containment, Thresholds, thresholds_of
from proposal_jax.cascade.tracks import CODES, Species
from proposal_jax.cascade.vertices import Vertices
from proposal_jax.errors import PhysicsWarning, look_up
from proposal_jax.matter import ParticleDef, get_particle
from proposal_jax.matter.constants import MUON_MASS
from proposal_jax.numerics.revisions import is_foreign
from proposal_jax.processes import RayleighFormFactor
from proposal_jax.processes.base import Kind, Process
from proposal_jax.processes.cuts import Cuts
from proposal_jax.processes.registry import check_applies, standard_processes
from proposal_jax.products import VARIANTS, Variant
from proposal_jax.products.interactions import bremsstrahlung
from proposal_jax.products.interactions.registry import Choice, choose_variants
from proposal_jax.propagator import Propagator
from proposal_jax.runtime.engine import Engine
from proposal_jax.space.densities import Densities
from proposal_jax.space.own_shapes import bare
from proposal_jax.tables.cache import Arrays, CacheSetting
from proposal_jax.tables.grid import EnergyGrid
from proposal_jax.tables.physics import Physics
from proposal_jax.transport.field import Field
from proposal_jax.transport.scattering import Scattering
from proposal_jax.transport.sector import DEFAULT_CUTS, Sector
from proposal_jax.transport.world import World
from proposal_jax.transport.zones import navigator_of, zones_of

_KEPT = 8
#: With a range_cut, that of muons in a sector that names none.
_MUON_SCATTERING = ("Moliere", 1.0, ("DefaultIoniz", "DefaultBrems", "DefaultEpair", "DefaultPhotonuclear"))


def processes_for(
    particle: ParticleDef, listed: Sequence[Process] | None, for_detectors: bool = False
) -> tuple[Process, ...]:
    """The standard set of `particle`, in which the first listed process of each kind that applies takes its place.

    The set `for_detectors` has Rayleigh scattering. Its photons and electrons make no hadrons, whose energy would be
    missing from the deposit.
    """
    applying, usual = (
        [process for process in listed or () if not process.refusal(particle)],
        list(standard_processes(particle)),
    )
    if for_detectors and particle.mass < MUON_MASS:
        usual = [process for process in usual if process.kind not in (Kind.PHOTO, Kind.PHOTOPRODUCTION)]
        usual += [] if particle.mass else [RayleighFormFactor()]
    by_kind = {process.kind: process for process in (*usual, *reversed(applying))}
    by_kind.pop(Kind.OTHER, None)
    return (*by_kind.values(), *(process for process in applying if process.kind == Kind.OTHER))


class SpeciesPhysics:
    """The tables of photons and electrons are built for the first run, and those of muons when one first occurs."""

    def __init__(
        self,
        sectors: Sequence[Sector],
        range_cut: float | None,
        variants: Choice,
        legacy: bool,
        max_energy: float,
        cache: CacheSetting,
        engine: Engine,
    ) -> None:
        self.sectors, self.range_cut, self.legacy = sectors, range_cut, legacy
        self.particles = [get_particle(code) for code in CODES]
        self._settings: dict[str, Any] = {"legacy": legacy, "max_energy": max_energy, "cache": cache}
        self._engine, self._revision = engine, None
        for process in (process for sector in sectors for process in sector.processes or ()):
            if all(map(process.refusal, self.particles)):
                check_applies(process, self.particles[0])
        if range_cut is not None and any(sector.cuts != DEFAULT_CUTS for sector in sectors):
            warnings.warn(
                "range_cut sets all cuts, so those of the sectors are not used.", PhysicsWarning, stacklevel=3
            )
        listed: list[Any] = list(variants) if isinstance(variants, list | tuple) else [variants]
        listed = listed if range_cut is None else [bremsstrahlung.BremsDipole(), *listed]
        models = [entry if isinstance(entry, Variant) else look_up("variants", entry, VARIANTS)() for entry in listed]
        #: For each species, the models of secondaries that make any.
        self.variants: list[dict[Kind, Variant]] = []
        for particle in self.particles:
            suited = [entry for entry, model in zip(listed, models, strict=True) if not model.refusal(particle)]
            self.variants.append({kind: x for kind, x in choose_variants(particle, suited, legacy).items() if x.count})
        self._forget()

    def _forget(self) -> None:
        self._worlds: dict[Species, World] = {}
        self._propagators: dict[Species, Propagator] = {}
        self._general: dict[Species, GeneralPhysics] = {}
        self._derived: dict[Any, SpeciesPhysics] = {}
        self._lock = threading.RLock()
        for name in ("environment", "thresholds", "vertices", "_photon_rows"):
            self.__dict__.pop(name, None)

    def __getstate__(self) -> dict[str, Any]:
        """Tables are built again, or read from the cache."""
        return {name: x for name, x in vars(self).items() if name in _PICKLED}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._forget()

    def in_worlds(self, worlds: dict[Species, World]) -> "SpeciesPhysics":
        """A copy with other values of parameters, and with the same thresholds."""
        changed = copy.copy(self)
        changed._worlds, changed.vertices = worlds, self.vertices
        if self.range_cut is not None:
            changed.thresholds = self.thresholds
        return changed

    def with_environment(self, environment: ShowerEnvironment) -> "SpeciesPhysics":
        changed = self.in_worlds(self._worlds)
        changed.environment = environment
        return changed

    def kept(self, key: Any, make: Callable[[], "SpeciesPhysics"]) -> "SpeciesPhysics":
        """The last few that were made from this one."""
        if (found := self._derived.get(key)) is None:
            found = make()
            self._derived = dict(list(self._derived.items())[-_KEPT:]) | {key: found}
        return found

    def refresh(self) -> None:
        """Take up what has changed in users' models."""
        if any(
            is_foreign((sector.processes, sector.scattering))
            for sector in self.sectors
            if sector.processes or sector.scattering
        ) or any(is_foreign(bare(shape)) for shape in self._other_shapes):
            revision: Any = [self.world(species).revision() for species in Species]
            if self._revision not in (None, revision):
                self._forget()
            self._revision = revision
        self.vertices.refresh()

    @cached_property
    def _other_shapes(self) -> list[Any]:
        return [shape for sector in self.sectors for shape in sector.shapes if shape.solid is None]

    @cached_property
    def vertices(self) -> Vertices:
        listed = [process for sector in self.sectors for process in sector.processes or ()]
        struck = [{x.kind for x in processes_for(each, listed) if x.on_atomic_electron} for each in self.particles]
        return Vertices(zones_of(self.sectors), self.variants, struck, self.legacy)

    @property
    def brems(self) -> Variant:
        """The model of a bremsstrahlung photon's angle in an electron's step. Any other leaves that to a vertex."""
        chosen = self.variants[Species.ELECTRON].get(Kind.BREMS)
        return chosen if chosen and type(chosen) in bremsstrahlung.CHEAP else bremsstrahlung.BremsNoDeflection()

    def _sectors_of(self, species: Species) -> list[Sector]:
        particle, found, cut = self.particles[species], [], self.range_cut is not None
        usual = processes_for(particle, None, cut)
        for i, sector in enumerate(self.sectors):
            changes: dict[str, Any] = {
                "processes": processes_for(particle, sector.processes, cut) if sector.processes else usual
            }
            if species == Species.PHOTON and not self.legacy:
                changes["cuts"] = Cuts()
            elif species != Species.PHOTON and cut:
                changes |= {
                    "cuts": Cuts(self.thresholds[i].electron, cont_rand=not self.legacy),
                    "scattering": sector.scattering or Scattering(*_MUON_SCATTERING),
                }
            elif sector.cuts is DEFAULT_CUTS and species < Species.MUON:  # So they keep the step for electrons.
                changes["cuts"] = dataclasses.replace(DEFAULT_CUTS, cont_rand=False)
            found.append(dataclasses.replace(sector, **changes))
        return found

    def world(self, species: Species) -> World:
        if species not in self._worlds:
            world = World.of(self.particles[species], self._sectors_of(species), **self._settings)
            if species != Species.PHOTON and self.range_cut is not None:
                cuts = tuple(x.electron for x in self.thresholds[len(self.sectors) :])
                world = dataclasses.replace(world, voxel_cuts=cuts)
            self._worlds[species] = world
        return self._worlds[species]

    def propagator(self, species: Species) -> Propagator:
        """The propagator of exactly this species."""
        if species not in self._propagators:
            self._propagators[species] = Propagator._of_world(self.world(species), self._engine)
        return self._propagators[species]

    def general(self, species: Species) -> GeneralPhysics:
        """For the general step. Both muons have one propagator, unless a process or a field tells them apart."""
        with self._lock:
            if species not in self._general:
                carrier = Species.MUON if species == Species.ANTIMUON and self._muons_are_alike() else species
                env = self.propagator(carrier).environment
                self._general[species] = GeneralPhysics(env, species, self.variants[species])
            return self._general[species]

    def _muons_are_alike(self) -> bool:
        listed = (process for sector in self.sectors for process in sector.processes or ())
        alike = ((p.even_in_charge and not is_foreign(p)) or all(map(p.refusal, self.particles[3:])) for p in listed)
        return all(alike) and not any(sector.magnetic_field for sector in self.sectors)

    @cached_property
    def _photon_rows(self) -> list[Arrays]:
        """The `photon_arrays` of each zone."""
        world, variants = self.world(Species.PHOTON), self.variants[Species.PHOTON]
        rows = world.shared_rows()
        physics = (world.physics(world.zones[rows.index(row)]) for row in range(max(rows) + 1))
        arrays = [photon_arrays(one, variants, not self.legacy, world.grid, world.folder) for one in physics]
        return [arrays[row] for row in rows]

    @cached_property
    def thresholds(self) -> list[Thresholds]:
        """For each zone, those of the `range_cut`. A vacuum has those of some other zone."""
        assert self.range_cut is not None
        world, known = self.world(Species.PHOTON), {}
        grid = EnergyGrid.of(self.particles[Species.ELECTRON], world.grid.max_energy)
        filled = next((i for i, sector in enumerate(world.zones) if not sector.is_empty), 0)
        keys = []
        for i, sector in enumerate(world.zones):
            i = filled if sector.medium.is_vacuum else i
            arrays, density = self._photon_rows[i], float(world.zones[i].density.mass_density)
            keys.append(key := (id(arrays), density))
            if key not in known:
                medium = world.physics(world.zones[i]).medium
                known[key] = thresholds_of(self.range_cut, medium, density, arrays, grid, world.folder)
        return [known[key] for key in keys]

    @property
    def has_electron_step(self) -> bool:
        """False if electrons take the general step."""
        own = self.world(Species.ELECTRON).sectors
        return self.range_cut is not None or not any(
            x.scattering or x.cuts.cont_rand or any(x.magnetic_field or ()) for x in own
        )

    def _tabulated(self) -> list[World]:
        """The worlds of the species that have steps of their own."""
        return list(map(self.world, list(Species)[: Species.MUON if self.has_electron_step else 1]))

    def shared_rows(self, *others: "SpeciesPhysics") -> list[int]:
        """As `World.shared_rows`."""
        photons, *rest = (world for physics in (self, *others) for world in physics._tabulated())
        return photons.shared_rows(*rest)

    def _singles(self, rows: list[int]) -> tuple[list[Physics], list[list[Single]]]:
        """For the electrons and the positrons of each row in turn."""
        firsts = [rows.index(row) for row in range(max(rows) + 1)]
        physics = [world.physics(world.zones[i]) for i in firsts for world in self._tabulated()[1:]]
        cuts = [None if self.range_cut is None else self.thresholds[i].photon for i in firsts]
        return physics, single_processes(physics, cuts)

    def channel_lists(self, rows: list[int]) -> tuple[list[Arrays], list[Arrays]]:
        """The `photon_arrays` and the `electron_arrays` of the `rows`."""
        world, (_, singles) = self.world(Species.ELECTRON), self._singles(rows)
        rates = electron_rates(singles, world.grid, world.folder)
        electrons = [electron_arrays(one, self.variants[1 + row % 2], world.grid) for row, one in enumerate(rates)]
        return [self._photon_rows[rows.index(row)] for row in range(max(rows) + 1)], electrons

    @cached_property
    def environment(self) -> ShowerEnvironment:
        return self.environment_for(self.shared_rows())

    def environment_for(self, rows: list[int]) -> ShowerEnvironment:
        (photons, *charged), (photon_rows, lists) = self._tabulated(), self.channel_lists(rows)
        electrons, containment, field = None, None, None
        if charged:
            grid, folder, elastic, soft = charged[0].grid, photons.folder, None, None
            physics, singles = self._singles(rows)
            if self.range_cut is not None:
                elastic = [elastic_arrays(one, 2 * (row % 2) - 1.0, grid, folder) for row, one in enumerate(physics)]
                containment = Containment(self.range_cut, photon_rows, lists, elastic, grid)
                field = Field.of(charged[0].particle, [zone.magnetic_field for zone in photons.zones])
                soft = None if self.legacy else electron_soft_losses(singles, grid, folder)
            electrons = ElectronTables(lists, elastic, soft, [one.medium.radiation_length for one in physics], grid)
        return ShowerEnvironment(
            layout=navigator_of(photons.sectors, short_steps=True),
            densities=Densities([zone.density for zone in photons.zones]),
            physics=np.array(rows, np.int32) if max(rows) else None,
            exact_time=np.array([zone.exact_time for zone in photons.zones], float),
            photons=PhotonTables(photon_rows, photons.grid),
            electrons=electrons,
            containment=containment,
            field=field,
        )


_PICKLED = ("sectors", "range_cut", "legacy", "particles", "variants", "_settings", "_engine", "_revision")
