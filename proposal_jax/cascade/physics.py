"""How one list of sectors serves every species of a cascade."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from proposal_jax.cascade.rows import SPECIES
from proposal_jax.cascade.vertices import Emitter
from proposal_jax.errors import look_up
from proposal_jax.matter import ParticleDef, get_particle
from proposal_jax.numerics.revisions import is_foreign
from proposal_jax.processes.base import Kind, Process
from proposal_jax.processes.registry import check_applies, standard_processes
from proposal_jax.products import VARIANTS, Variant
from proposal_jax.products.interactions.registry import Choice
from proposal_jax.products.interactions.variant import MUON
from proposal_jax.propagator import Propagator
from proposal_jax.runtime.engine import Engine
from proposal_jax.tables.cache import CacheSetting
from proposal_jax.transport.sector import Sector


def processes_for(particle: ParticleDef, listed: Sequence[Process] | None) -> tuple[Process, ...]:
    """The standard set of `particle`, in which the first listed process of each kind that applies takes its place."""
    applying = [process for process in listed or () if not process.refusal(particle)]
    by_kind = {process.kind: process for process in (*standard_processes(particle), *reversed(applying))}
    by_kind.pop(Kind.OTHER, None)
    return (*by_kind.values(), *(process for process in applying if process.kind == Kind.OTHER))


class SpeciesPhysics:
    """The propagator and the emitter of each species. Tables are built when a species first occurs."""

    def __init__(
        self,
        sectors: Sequence[Sector],
        variants: Choice,
        legacy: bool,
        max_energy: float,
        cache: CacheSetting,
        engine: Engine,
    ) -> None:
        self.sectors, self.legacy = sectors, legacy
        self.particles = {pdg: get_particle(pdg) for pdg in SPECIES}
        self._settings = max_energy, cache, engine
        self._propagators: dict[int, Propagator] = {}
        for process in (process for sector in sectors for process in sector.processes or ()):
            if all(map(process.refusal, self.particles.values())):
                check_applies(process, self.particles[SPECIES[0]])
        listed: Sequence[Any] = variants if isinstance(variants, list | tuple) else [variants]
        models = [entry if isinstance(entry, Variant) else look_up("variants", entry, VARIANTS)() for entry in listed]
        self.emitters = {
            pdg: Emitter(particle, [v for v, m in zip(listed, models, strict=True) if not m.refusal(particle)], legacy)
            for pdg, particle in self.particles.items()
        }

    def refresh(self) -> None:
        """Take up what has changed in users' models."""
        for emitter in self.emitters.values():
            emitter.refresh()
        for propagator in self._propagators.values():
            propagator.refresh()

    def propagator(self, pdg: int) -> Propagator:
        """The propagator of exactly this species."""
        if pdg not in self._propagators:
            particle, (max_energy, cache, engine) = self.particles[pdg], self._settings
            sectors = [dataclasses.replace(s, processes=processes_for(particle, s.processes)) for s in self.sectors]
            self._propagators[pdg] = Propagator(
                particle, sectors, legacy=self.legacy, max_energy=max_energy, cache=cache, engine=engine
            )
        return self._propagators[pdg]

    def carrier(self, pdg: int) -> Propagator:
        """The propagator that moves this species. Both muons have one, unless a process or a field tells them apart."""
        if pdg == -MUON and not any(sector.magnetic_field for sector in self.sectors):
            listed = (process for sector in self.sectors for process in sector.processes or ())
            muons = self.particles[MUON], self.particles[-MUON]
            if all((p.even_in_charge and not is_foreign(p)) or all(map(p.refusal, muons)) for p in listed):
                return self.propagator(MUON)
        return self.propagator(pdg)
