"""The entry point for cascades."""

import math
import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from proposal_jax.cascade.development import Development, Thinning
from proposal_jax.cascade.physics import SpeciesPhysics
from proposal_jax.cascade.planes import Matter
from proposal_jax.cascade.rows import ROW, SPECIES, descend
from proposal_jax.cascade.shower import Shower
from proposal_jax.cascade.tally import Tally
from proposal_jax.errors import InputError, check_each, check_integer, check_number
from proposal_jax.matter import Medium, ParticleDef, get_particle
from proposal_jax.numerics.compiler import is_tracing
from proposal_jax.numerics.inputs import as_edges
from proposal_jax.particles import Particles
from proposal_jax.processes.cuts import Cuts
from proposal_jax.products.interactions.registry import Choice
from proposal_jax.propagator import Propagator
from proposal_jax.runtime.engine import Engine
from proposal_jax.runtime.job import Job
from proposal_jax.space.axes import CartesianAxis
from proposal_jax.tables.cache import CacheSetting
from proposal_jax.tables.grid import MAX_ENERGY, EnergyGrid
from proposal_jax.transport.sector import Sector, as_tuple
from proposal_jax.transport.world import PhysicsWarning

MAX_DEPTHS = 1000
MAX_CELLS = 2 * 10**7  # primaries times (depths + 1)
#: The cuts of a cascade in a bare medium.
SHOWER_CUTS = Cuts(2.0, 1.0)

_LONG_RUN = 1e10  # a primary's energy over the threshold, which is about 3 times the particles in its cascade
_CHOICES = "give Gamma, EMinus, EPlus, MuMinus or MuPlus; for another, pass on the products of its own propagator"


class Cascade:
    """Follows photons, electrons, positrons and muons, and all that they produce, through a list of sectors.

    Each species has its standard processes. One that a sector lists replaces or joins them for every species to
    which it can apply.

    Args:
        sectors: A list of `Sector`s, one, or just a medium that fills the world, with an `e_cut` of 2 MeV.
        variants: Models of secondaries that replace the defaults, as objects or names in `products.VARIANTS`.
        batch_size: The most particles that are followed at a time. Memory is in proportion; no result changes.
        legacy, max_energy, cache, engine: As for a `Propagator`.
    """

    def __init__(
        self,
        sectors: Sequence[Sector] | Sector | Medium | str,
        *,
        variants: Choice = (),
        batch_size: int = 2**15,
        legacy: bool = False,
        max_energy: float = MAX_ENERGY,
        cache: CacheSetting = True,
        engine: Engine | None = None,
    ) -> None:
        listed = Sector(sectors, cuts=SHOWER_CUTS) if isinstance(sectors, str | Medium) else sectors
        self.sectors: tuple[Sector, ...] = as_tuple("sectors", listed, Sector)
        self.batch_size = check_integer("batch_size", batch_size, at_least=1, at_most=2**24)
        self._grid = EnergyGrid.of(get_particle("Gamma"), max_energy)
        self._physics = SpeciesPhysics(self.sectors, variants, legacy, max_energy, cache, engine or _usual_engine())
        self._matter = Matter(self.sectors)

    @classmethod
    def from_config(
        cls, config: str | os.PathLike[str] | Mapping[str, Any], *, legacy: bool = False, **settings: Any
    ) -> "Cascade":
        """From PROPOSAL 7 JSON, as a path or a dict. The other arguments are those of `Cascade`."""
        from proposal_jax.config import read_config  # Pydantic takes long to import.

        return cls(read_config(config, None, legacy), legacy=legacy, **settings)

    def __repr__(self) -> str:
        media = ", ".join(sector.medium.name for sector in self.sectors)
        return f"Cascade(in {media}{', legacy' if self._physics.legacy else ''})"

    def propagator(self, particle: str | int | ParticleDef) -> Propagator:
        """The propagator of one species. Its `sectors` show the processes in force."""
        return self._physics.propagator(_code(particle))

    def run(
        self,
        particles: Particles,
        particle: Any = None,
        *,
        seed: int = 0,
        min_energy: float = 3.0,
        depths: Any = (),
        observation_level: float | CartesianAxis | None = None,
        thinning: float = 0.0,
        max_weight: float = math.inf,
        index: Any = 0,
    ) -> Shower:
        """Develop the cascade of each primary.

        Args:
            particles: The primaries.
            particle: Their species if they have no `pdg`: a name, a code, or an array of codes. By default photons.
            seed: With a primary's index, it fixes that primary's cascade.
            min_energy: Total energy in MeV, at least 1 keV, at which a particle is stopped on the spot.
            depths: Rising grammages in g/cm² from each primary's start along its direction.
            observation_level: A depth like these, or a `CartesianAxis` for the plane across it at its origin.
            thinning: Particles below this fraction of their primary's energy are thinned.
            max_weight: Thinning gives no particle a higher weight.
            index: The first primary's index, or an array with each one's.
        """
        if is_tracing():
            raise InputError("The size of a cascade is not known under jit, vmap or grad; call run outside them.")
        job = Job.checked(self._grid, particles, seed=seed, index=index)
        primaries = jax.tree.map(np.asarray, job.particles)
        depths = _checked_depths(depths, len(job))
        codes = self._codes(particle, primaries)
        min_energy = check_number("min_energy", min_energy, at_least=self._grid.lowest)
        thinning = check_number("thinning", thinning, at_least=0, at_most=1)
        max_weight = check_number("max_weight", max_weight, at_least=1, infinite=True)
        if not isinstance(observation_level, CartesianAxis | None):
            observation_level = check_number("observation_level", observation_level, at_least=0)
        self._warn(float(primaries.energy.max(initial=0)), min_energy, thinning, max_weight)

        self._physics.refresh()
        tally = Tally(self._matter, primaries, depths, observation_level)
        roulette = Thinning(thinning * primaries.energy, max_weight) if thinning else None
        development = Development(self._physics, tally, int(job.seed), min_energy, roulette, self.batch_size)
        keys = descend(descend(np.array([job.seed]), 0), job.indices)
        for first in range(0, len(job), self.batch_size):
            part = np.arange(first, min(first + self.batch_size, len(job)))
            rows = np.empty(len(part), ROW)
            rows["pdg"], rows["primary"], rows["key"], rows["weight"] = codes[part], part, keys[part], 1.0
            for name in ("energy", "position", "direction", "time"):
                rows[name] = getattr(primaries, name)[part]
            development.finish(rows)
        return tally.shower(development.effort)

    def _codes(self, particle: Any, primaries: Particles) -> np.ndarray:
        """Each primary's PDG code."""
        given = particle is not None
        codes = np.asarray(particle if np.ndim(particle) else _code(particle if given else "Gamma"))
        if codes.shape not in ((), (len(primaries),)) or (codes.size and codes.dtype.kind not in "iu"):
            found = f"particle has the shape {codes.shape} and type {codes.dtype}"
            raise InputError(f"{found}; give one name, or a PDG code for each of the {len(primaries)} primaries.")
        if primaries.pdg is not None:
            if given and (codes != primaries.pdg).any():
                warnings.warn("particle differs from the primaries' pdg, which holds.", PhysicsWarning, stacklevel=3)
            codes = primaries.pdg
        check_each("particle", codes, np.isin(codes, SPECIES), _CHOICES)
        for pdg, species in self._physics.particles.items():
            remedy = f"give the total energy in MeV, which for {species.name} is at least {species.mass:.10g} MeV"
            check_each("energy", primaries.energy, (codes != pdg) | (primaries.energy >= species.mass), remedy)
        return np.broadcast_to(codes, len(primaries))

    def _warn(self, energy: float, min_energy: float, thinning: float, max_weight: float) -> None:
        """Of settings that are unlikely to be meant, for primaries of up to `energy`."""
        cut = max(min(sector.cuts.e_cut, sector.cuts.v_cut * energy) for sector in self.sectors)
        if cut > min_energy:
            message = (
                f"Losses of up to {cut:g} MeV are continuous: they are deposited and make no particles, although "
                f"min_energy is {min_energy:g} MeV. For complete profiles, set e_cut below min_energy."
            )
            warnings.warn(message, PhysicsWarning, stacklevel=3)
        if energy / max(min_energy, min(thinning * energy, max_weight * min_energy)) > _LONG_RUN:
            message = f"A cascade from {energy:g} down to {min_energy:g} MeV takes hours or more; raise thinning."
            warnings.warn(message, PhysicsWarning, stacklevel=3)


def _usual_engine() -> Engine:
    """On a CPU, small chunks in one thread: most batches are small, and the time goes into scoring them."""
    return Engine(threads=1, lanes=128, chunk_size=4096) if jax.default_backend() == "cpu" else Engine()


def _code(particle: str | int | ParticleDef) -> int:
    found = get_particle(particle)
    if found.pdg not in SPECIES or found != get_particle(found.pdg):
        raise InputError(f"particle is {found.name}, which a cascade does not follow; {_CHOICES}.")
    return found.pdg


def _checked_depths(depths: Any, primaries: int) -> np.ndarray:
    edges = as_edges("depths", depths, at_least=0, at_most=MAX_DEPTHS)
    check_each("depths", edges, (edges >= 0) & (edges < np.inf), "give finite grammages that are not negative")
    if primaries * (len(edges) + 1) > MAX_CELLS:
        raise InputError(
            f"depths has {len(edges)} values for {primaries:,} primaries, which makes over {MAX_CELLS:,} bins; "
            "run the primaries in parts, with index."
        )
    return edges
