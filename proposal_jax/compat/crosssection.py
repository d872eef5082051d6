"""`pp.crosssection`. The argument `interpolate` has no effect: arrays are integrated, and numbers interpolated."""

import dataclasses
from typing import Any

from proposal_jax import processes
from proposal_jax.compat.definitions import TYPE_OF_KIND
from proposal_jax.compat.facade import Facade, digest, expect, module_getattr, unwrap
from proposal_jax.compat.integrals import DE2DX, DEDX, Integrals
from proposal_jax.compat.medium import Medium
from proposal_jax.compat.models import Parametrization, identity, native_cuts
from proposal_jax.compat.particle_def import ParticleDef
from proposal_jax.compat.settings import EnergyCutSettings
from proposal_jax.processes.legacy import as_legacy
from proposal_jax.processes.registry import parametrization_name


@dataclasses.dataclass(frozen=True, slots=True, eq=False, repr=False)
class CrossSection(Facade):
    """One process in the medium `target`. The methods take total energies in MeV, and give values per g/cm²."""

    _native_way = "pj.cross_section"

    native: processes.CrossSection
    target: Medium
    cuts: EnergyCutSettings | None
    _integrals: Integrals = dataclasses.field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_integrals", Integrals(self.native, self.target))

    @property
    def type(self) -> Any:
        return TYPE_OF_KIND[self.native.process.kind]

    @property
    def param_name(self) -> str:
        name = parametrization_name(self.native.process)
        return name.lower() if name == "KochMotz" else name  # as in PROPOSAL

    @property
    def lower_energy_limit(self) -> float:
        return self._integrals.lower_limit

    @property
    def hash(self) -> int:
        native = self.native
        return digest(
            identity(native.process), native.particle, self.target.hash, native.medium.mass_density, native.cuts
        )

    def calculate_dEdx(self, energy: Any) -> Any:
        return self._integrals.column(energy, DEDX)

    def calculate_dE2dx(self, energy: Any) -> Any:
        """As in PROPOSAL, it is 0 unless the cuts ask for randomization."""
        return self._integrals.column(energy, DE2DX) * bool(self.cuts and self.cuts.cont_rand)

    def calculate_dNdx(self, energy: Any, target_hash: Any = None) -> Any:
        """The rate on all targets, or on one: a component, or for ionization the medium."""
        return self._integrals.rate(energy, target_hash)

    def calculate_dNdx_PerTarget(self, energy: float) -> list[tuple[int, float]]:
        """The hash of each target with its rate."""
        return self._integrals.per_target(energy)

    def calculate_cumulative_crosssection(self, energy: Any, target_hash: Any, v: Any) -> Any:
        """The rate on one target of the losses from the cut up to the share `v` of the energy."""
        return self._integrals.cumulative(energy, target_hash, v)

    def calculate_stochastic_loss(self, target_hash: int, energy: float, rate: float) -> float:
        """The v at which the cumulative cross section reaches `rate`; 1 if the process ends the particle."""
        return self._integrals.loss(target_hash, energy, rate)

    def __repr__(self) -> str:
        return f"CrossSection({self.type.name} {self.param_name}, {self.native.particle.name} in {self.target.name})"


def make_crosssection(
    parametrization: Parametrization,
    particle_def: ParticleDef,
    target: Medium,
    cuts: EnergyCutSettings | None,
    interpolate: bool = True,
) -> CrossSection:
    """The cross section of one model."""
    model = expect("parametrization", parametrization, Parametrization)
    return CrossSection(model.bound(particle_def, target, cuts), target, cuts)


def make_std_crosssection(
    particle_def: ParticleDef, target: Medium, cuts: EnergyCutSettings | None, interpolate: bool = True
) -> list[CrossSection]:
    """The standard set in PROPOSAL's order, which for muons and taus is brems, epair, ioniz, photonuclear."""
    particle, medium = unwrap("particle_def", particle_def, ParticleDef), unwrap("target", target, Medium)
    return [
        CrossSection(processes.CrossSection(as_legacy(process), particle, medium, native_cuts(cuts)), target, cuts)
        for process in processes.standard_processes(particle)
    ]


def make_crosssection_multiplier(crosssection: CrossSection, multiplier: float) -> CrossSection:
    """`crosssection` times `multiplier`."""
    native = unwrap("crosssection", crosssection, CrossSection)
    process = dataclasses.replace(native.process, multiplier=native.process.multiplier * multiplier)
    return dataclasses.replace(crosssection, native=dataclasses.replace(native, process=process))


__getattr__ = module_getattr(globals(), CrossSection._native_way)
