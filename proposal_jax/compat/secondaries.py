"""`pp.secondaries`: the particles that leave a stochastic loss. There is a class for each variant of PROPOSAL."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, ClassVar

import jax.numpy as jnp

from proposal_jax import matter
from proposal_jax.compat.component import Component
from proposal_jax.compat.definitions import TYPE_OF_KIND, kind_of
from proposal_jax.compat.facade import Cached, Facade, abstract, expect, module_getattr, uniforms, unwrap, within
from proposal_jax.compat.medium import Medium
from proposal_jax.compat.particle_def import ParticleDef
from proposal_jax.compat.scalar.function import scalar
from proposal_jax.compat.states import ParticleState, StochasticLoss
from proposal_jax.compat.vectors import turned, unit
from proposal_jax.errors import InputError
from proposal_jax.matter.constants import ELECTRON_MASS
from proposal_jax.numerics.arrays import Real
from proposal_jax.numerics.vectors import Vector
from proposal_jax.processes import Kind
from proposal_jax.processes.cross_section import MAX_ENERGY
from proposal_jax.products.interactions.lepton_pairs import LeptonPair
from proposal_jax.products.interactions.registry import VARIANTS, choose_variants
from proposal_jax.products.interactions.sampler import SecondarySampler
from proposal_jax.products.interactions.variant import UNIFORMS


class Parametrization(Facade, Cached):
    """A model of the secondaries in one type of interaction. It takes so many `random_numbers`."""

    _native_way = "propagator.secondaries(result)"
    random_numbers: ClassVar[int]
    _variant: ClassVar[str] = ""
    _reordered: Any = staticmethod(lambda *numbers: numbers)  # from PROPOSAL's random numbers to the variant's

    def __init__(self, particle_def: ParticleDef, medium: Medium) -> None:
        if not self._variant:
            abstract(self)
        self._particle = unwrap("particle_def", particle_def, ParticleDef)
        expect("medium", medium, Medium)
        self.native = choose_variants(self._particle, self._variant, legacy=True)[VARIANTS[self._variant].kind]

    def interaction_type(self) -> Any:
        return TYPE_OF_KIND[self.native.kind]

    def calculate_secondaries(self, loss: StochasticLoss, component: Component, rnd: Any) -> list[ParticleState]:
        """A parent that survives comes first. All start at the place and the time of the `loss`."""
        axis = unit("direction", expect("loss", loss, StochasticLoss).direction)
        numbers = self._reordered(*uniforms(rnd, self.random_numbers))
        states = [
            ParticleState.from_row(int(code), (energy, *loss.position, *turned(axis, *local), loss.time, 0.0))
            for code, energy, *local in self._sample(loss.parent_particle_energy, loss.energy, component, numbers)
        ]
        if isinstance(self.native, LeptonPair):  # In PROPOSAL, only these parents keep their distance.
            states[0].propagated_distance = loss.propagated_distance
        return states

    def _sample(self, energy: float, lost: float, component: Component, numbers: Sequence[float]) -> list[Any]:
        """The code, energy and direction of each particle, for a parent along z."""
        mass, least = self._particle.mass, self.native.threshold * (1 - 1e-9)
        energy = within("energy", energy, max(mass, least, 1e-30), MAX_ENERGY)
        if not self.native.absorbs:
            lost = within("The energy of the loss", lost, least, energy - mass + 4e-16 * energy)
        if not self.native.count:
            return []
        if expect("component", component, Component).hash not in self._samplers:
            alone = matter.Medium(component.name, [component.native], 1, 1)  # No variant reads more than the nucleus.
            sampler = SecondarySampler(self._particle, alone, self.native, kinds=[self.native.kind])
            self._samplers[component.hash] = scalar(_along_z, sampler, "d" * (2 + UNIFORMS))
        found = self._samplers[component.hash](energy, lost, *numbers, *[0.5] * (UNIFORMS - len(numbers)))
        return [found[i : i + 5] for i in range(0, len(found), 5)]

    @cached_property
    def _samplers(self) -> dict[int, Callable[..., Any]]:
        return {}

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._particle.name})"


def _along_z(sampler: SecondarySampler, *numbers: Real) -> Any:
    (energy, lost, *u), [kind], zero = (number[None] for number in numbers), sampler.variants, jnp.zeros(1)
    return sampler.sample(kind, energy, lost, Vector(zero, zero, zero + 1), zero.astype(jnp.int32), u)


def _asymmetry(self: Parametrization, energy: float, v: float, component: Component, rnd1: float, rnd2: float) -> float:
    """ρ = (E₋ − E₊)/(E₋ + E₊), with its size from `rnd1` and its sign from `rnd2`."""
    numbers = self._reordered(*uniforms([rnd1, rnd2, 0.5], 3))
    _, negative, positive = self._sample(energy, within("v", v, 0, 1) * within("energy", energy), component, numbers)
    return (negative[1] - positive[1]) / (negative[1] + positive[1])


def _share(place: int, added: float = 0.0) -> Callable[..., float]:
    def share(self: Parametrization, energy: float, rnd: float, component: Component) -> float:
        """The share of the energy that one particle gets, for a uniform number."""
        return self._sample(energy, 0.0, component, uniforms([rnd], 1))[place][1] / (energy + added)

    return share


_BASES = {
    Kind.ANNIHILATION: "Annihilation", Kind.BREMS: "Bremsstrahlung", Kind.COMPTON: "Compton",
    Kind.EPAIR: "EpairProduction", Kind.IONIZ: "Ionization", Kind.MUPAIR: "MupairProduction",
    Kind.PHOTOMUPAIR: "PhotoMuPairProduction", Kind.PHOTOEFFECT: "Photoeffect", Kind.PHOTOPAIR: "PhotoPairProduction",
    Kind.WEAK: "WeakInteraction",
}  # fmt: skip
globals().update({name: type(name, (Parametrization,), {}) for name in _BASES.values()})


def _define(names: str, count: int, reordered: Any = None, **methods: Any) -> None:
    for name in names.split():
        base = globals()[_BASES.get(VARIANTS[name].kind, "Parametrization")]
        order = {"_reordered": staticmethod(reordered)} if reordered else {}
        globals()[name] = type(name, (base,), {"_variant": name, "random_numbers": count, **order, **methods})


_define("BremsNoDeflection Photonuclear Photoproduction PhotoeffectNoDeflection", 0)
_define("NaivIonization NaivCompton", 1)
_define("NaivEpairProduction", 2)
_define("BremsEGS4Approximation", 1, lambda azimuth: (0.5, azimuth + 0.5))
_define("BremsKochMotz", 2, lambda angle, azimuth: (angle, azimuth + 0.5))
_define("HeitlerAnnihilation", 2, calculate_rho=_share(1, ELECTRON_MASS))
_define("WeakCooperSarkarMertsch", 1, calculate_relative_loss=_share(1))
_define("PhotoMuPairProductionBurkhardtKelnerKokoulin", 2, calculate_x=_share(1))
_define("PhotoTsai", 4, calculate_rho=_share(0))
_define(
    "PhotoTsaiForwardPeaked PhotoTsaiSauter PhotoKochMotzForwardPeaked PhotoKochMotzSauter",
    4,
    lambda share, azimuth, first, second: (share, first, second, azimuth),
    calculate_rho=_share(0),
)
_define(
    "KelnerKokoulinPetrukhinEpairProduction ForElectronPositronEpairProduction KelnerKokoulinPetrukhinMupairProduction",
    3,
    lambda size, sign, _: (size, 1 - sign),
    calculate_rho=_asymmetry,
)


def make_secondary(type: Any, particle_def: ParticleDef, medium: Medium) -> Parametrization:
    """The default model for an `Interaction_Type`."""
    defaults = choose_variants(unwrap("particle_def", particle_def, ParticleDef), legacy=True)
    return globals()[_entry(defaults, type).__class__.__name__](particle_def, medium)


class SecondariesCalculator(Facade):
    """The default models for a list of `Interaction_Type`s."""

    __slots__ = ("_models",)
    _native_way = Parametrization._native_way

    def __init__(self, types: Sequence[Any], particle_def: ParticleDef, medium: Medium) -> None:
        self._models = {kind_of(code): make_secondary(code, particle_def, medium) for code in types}

    def n_rnd(self, type: Any) -> int:
        return _entry(self._models, type).random_numbers

    def calculate_secondaries(self, loss: StochasticLoss, component: Component, rnd: Any) -> list[ParticleState]:
        model = _entry(self._models, expect("loss", loss, StochasticLoss).type)
        return model.calculate_secondaries(loss, component, rnd)


def _entry(by_kind: dict[Kind, Any], code: Any) -> Any:
    if (kind := kind_of(code)) not in by_kind:
        names = ", ".join(TYPE_OF_KIND[known].name for known in by_kind if known in TYPE_OF_KIND) or "none"
        raise InputError(f"type is {TYPE_OF_KIND[kind].name}; there are secondaries for these types: {names}.")
    return by_kind[kind]


__getattr__ = module_getattr(globals(), Parametrization._native_way)
