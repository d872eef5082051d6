"""The loop of a cascade: follow a batch, score it, and put what it produced on the stack."""

from typing import Any, NamedTuple

import numpy as np

from proposal_jax.cascade.physics import SpeciesPhysics
from proposal_jax.cascade.rows import SPECIES, chosen, joined, lots, offspring
from proposal_jax.cascade.shower import Effort
from proposal_jax.cascade.species import Steps, follow
from proposal_jax.cascade.stack import Stack
from proposal_jax.cascade.tally import Tally
from proposal_jax.matter import Medium
from proposal_jax.matter.constants import ELECTRON_MASS, MUON_MASS
from proposal_jax.matter.particles import HADRONIC_SHOWER
from proposal_jax.processes.base import Kind, Process
from proposal_jax.products import decay
from proposal_jax.products.decays.places import by_medium
from proposal_jax.products.interactions.variant import ELECTRON, MUON, PHOTON
from proposal_jax.transport.state import StopReason

_KINDS = max(Kind) + 1


class Thinning(NamedTuple):
    """Russian roulette, after Hillas, Nucl. Phys. B Proc. Suppl. 52 (1997) 29.

    A particle whose energy times weight is below its primary's `level` survives with the probability of their
    ratio, and its weight grows to match, up to `max_weight`.
    """

    level: np.ndarray  # (primaries,), in MeV
    max_weight: float

    def gain(self, rows: np.ndarray) -> np.ndarray:
        """The factor on each row's weight: 0 for one that is dropped, and 1 on average."""
        wanted = np.minimum(self.level[rows["primary"]] / rows["energy"], self.max_weight)
        factor = np.maximum(wanted / rows["weight"], 1.0)
        return np.where(lots(rows) * factor < 1, factor, 0.0)


class Development:
    """One run of a cascade."""

    def __init__(
        self,
        physics: SpeciesPhysics,
        tally: Tally,
        seed: int,
        min_energy: float,
        thinning: Thinning | None,
        batch_size: int,
    ) -> None:
        self.physics, self.tally, self.seed = physics, tally, seed
        self.min_energy, self.thinning = min_energy, thinning
        self.stack, self.effort = Stack(batch_size, min_energy), Effort()
        media = [sector.medium for sector in physics.sectors]
        self._first_alike = np.array([media.index(medium) for medium in media])

    def finish(self, primaries: np.ndarray) -> None:
        """Follow these rows and all their descendants."""
        self._admit(primaries)
        while self.stack.size:
            self._admit(self._advance(self.stack.pop()))
        self.effort.peak_waiting = self.stack.peak

    def _advance(self, rows: np.ndarray) -> np.ndarray:
        """Make one pass with rows of one species. Returns their products, and those of them that still exist."""
        pdg = int(rows["pdg"][0])
        propagator = self.physics.carrier(pdg)
        steps, ends, stop, chunks = follow(propagator, rows, self.seed, self.min_energy)
        self.effort.chunks += chunks
        self.effort.tracks += len(rows)
        self.effort.steps += len(steps.track)
        self.tally.score(rows, steps)

        # Sectors of one medium share their samplers.
        group, products = self._first_alike[steps.sector] * _KINDS + steps.kind, []
        for label in np.flatnonzero(np.bincount(group)):
            sector, kind = divmod(int(label), _KINDS)
            if kind:
                which, medium = np.flatnonzero(group == label), propagator.sectors[sector].medium
                process = next(x for s in propagator.sectors for x in s.processes or () if x.kind == kind)
                products.append(self._interact(pdg, process, medium, rows, steps, which))
        if pdg == PHOTON:
            stop[steps.track[steps.kind > 0]] = StopReason.ABSORBED  # A scattered photon is one of the products.
        self.tally.book("escaped", chosen(ends, stop == StopReason.LEFT_WORLD))
        products += self._decay(chosen(ends, stop == StopReason.DECAYED))
        products += self._stop(pdg, chosen(ends, stop == StopReason.MIN_ENERGY))
        return joined([*products, chosen(ends, stop == StopReason.STEP_LIMIT)])

    def _interact(
        self, pdg: int, process: Process, medium: Medium, rows: np.ndarray, steps: Steps, which: np.ndarray
    ) -> np.ndarray:
        """The products of the interactions that end the steps `which`."""
        kind = process.kind
        state = {name: getattr(steps, name)[which] for name in ("energy", "position", "direction", "time")}
        vertices = offspring(rows, steps.track[which], steps.number[which], **state)
        emitter, loss = self.physics.emitters[pdg], state["energy"] - steps.next_energy[which]
        if kind not in emitter.variants:
            self.tally.deposit(vertices, loss)
            vertices["energy"] = steps.next_energy[which]
            return vertices if pdg == PHOTON else vertices[:0]
        products = emitter.emit(kind, medium, vertices, loss, steps.component[which], self.seed)
        struck = ELECTRON_MASS * process.on_atomic_electron
        self.tally.book("rest_mass", vertices, -struck)
        # What the products do not carry stays with the atom. A photon that goes on is one of them.
        given = (state["energy"] if pdg == PHOTON else loss) + struck
        left = given - products["energy"].reshape(-1, len(vertices)).sum(0)
        self.tally.deposit(vertices, np.where(abs(left) > 1e-15 * state["energy"], left, 0.0))
        return products

    def _admit(self, rows: np.ndarray) -> None:
        """Put on the stack what is to be followed, and account for the rest."""
        while len(rows):
            code = abs(rows["pdg"])
            followed = (code == PHOTON) | (code == ELECTRON) | (code == MUON)
            self.tally.book("hadrons", chosen(rows, code == HADRONIC_SHOWER))
            self.tally.book("neutrinos", chosen(rows, ~followed & (code != HADRONIC_SHOWER)))
            mass = np.where(code == MUON, MUON_MASS, np.where(code == ELECTRON, ELECTRON_MASS, 0.0))
            above = rows["energy"] > np.maximum(mass, self.min_energy)
            self.stack.push(self._thinned(chosen(rows, followed & above)))
            slow = chosen(rows, followed & ~above)
            rows = joined([part for pdg in SPECIES for part in self._stop(pdg, chosen(slow, slow["pdg"] == pdg))])

    def _thinned(self, rows: np.ndarray) -> np.ndarray:
        if self.thinning is None:
            return rows
        gain = self.thinning.gain(rows)
        self.tally.book("thinned", rows, (1 - gain) * rows["energy"])
        rows["weight"] *= gain
        return chosen(rows, gain > 0)

    def _stop(self, pdg: int, rows: np.ndarray) -> list[np.ndarray]:
        """Bring `rows` to rest where they are. Positrons then annihilate, and muons decay or are captured."""
        if not len(rows):
            return []
        mass = self.physics.particles[pdg].mass
        # Photons from an annihilation at rest need no direction if they are below the threshold.
        absorbed_photons = 2 * mass if pdg == -ELECTRON and mass < self.min_energy else 0.0
        self.tally.deposit(rows, rows["energy"] - mass + absorbed_photons)
        rows["energy"] = mass
        if abs(pdg) == MUON:
            return self._decay(rows)
        if pdg != PHOTON:
            self.tally.book("rest_mass", rows, mass if pdg == ELECTRON else -mass)
        if pdg != -ELECTRON or absorbed_photons:
            return []
        medium, nothing = self.physics.sectors[0].medium, np.zeros(len(rows))
        return [self.physics.emitters[pdg].emit(Kind.ANNIHILATION, medium, rows, nothing, nothing, self.seed)]

    def _decay(self, muons: np.ndarray) -> list[np.ndarray]:
        """The products of muons of one charge."""
        if not len(muons):
            return []
        particle, legacy, products = self.physics.particles[int(muons["pdg"][0])], self.physics.legacy, []
        state = [muons[name] for name in ("energy", "position", "direction", "time")]
        groups: Any = [] if legacy else by_medium(particle, self.physics.sectors, self.tally.layout, state)
        for medium, rows in groups or [(None, np.arange(len(muons)))]:
            own: Any = [*(x[rows] for x in state), rows]
            made = decay(particle, *own, seed=self.seed, index=muons["key"][rows], medium=medium, legacy=legacy)
            fields = {name: getattr(made, name) for name in ("pdg", "energy", "direction", "time")}
            products.append(offspring(muons, made.parent, abs(made.pdg), **fields))
        return products
