"""`pp.parametrization`: a module for each process, such as `bremsstrahlung`, with a class for each native model."""

import dataclasses
from typing import Any

from proposal_jax.compat import corrections, families
from proposal_jax.compat.corrections import ShadowEffect
from proposal_jax.compat.facade import module_getattr, subclass, submodule, unwrap
from proposal_jax.compat.medium import Medium
from proposal_jax.compat.models import (
    Parametrization,
    ParametrizationDirect,
    ParametrizationForComponent,
    ParametrizationForMedium,
)
from proposal_jax.compat.particle_def import ParticleDef
from proposal_jax.compat.settings import KinematicLimits
from proposal_jax.errors import check_number
from proposal_jax.processes.real_photon import RealPhoton
from proposal_jax.processes.registry import PARAMETRIZATIONS
from proposal_jax.processes.shadowing import SHADOWING

__all__ = ["KinematicLimits", "ParametrizationDirect", "ParametrizationForComponent", "ParametrizationForMedium"]


def _plain(self: Parametrization) -> None:
    self._create()


def _with_lpm(
    self: Parametrization,
    lpm: bool = False,
    particle_def: ParticleDef | None = None,
    medium: Medium | None = None,
    density_correction: float = 1.0,
) -> None:
    correction = check_number("density_correction", density_correction, above=0)
    native = unwrap("medium", medium, Medium) if lpm else None
    self._create(native and native.with_density_alone(native.mass_density * correction), lpm=bool(lpm))


def _with_shadow(self: Parametrization, shadow_effect: ShadowEffect) -> None:
    self._create(shadow=unwrap("shadow_effect", shadow_effect, ShadowEffect))


def _with_hard_component(self: Parametrization, add_pertubative: bool) -> None:  # PROPOSAL's spelling
    self._create(hard_component=bool(add_pertubative))


def _with_cuts(self: families.Ionization, energy_cuts: Any) -> None:
    self._create()
    self.energy_cuts = energy_cuts  # In a cross section, the cuts of `make_crosssection` count.


def _shadow(name: str) -> type:
    return subclass(ShadowEffect, f"Shadow{name}", native=name, __init__=object.__init__)


#: For each native process: its module, the base class of its models, and the module's other classes.
_MODULES: dict[str, tuple[Any, ...]] = {
    "annihilation": ("annihilation", subclass(ParametrizationDirect, "Annihilation")),
    "brems": ("bremsstrahlung", subclass(ParametrizationForComponent, "Bremsstrahlung"), corrections.brems_lpm),
    "compton": ("compton", subclass(ParametrizationForComponent, "Compton")),
    "epair": ("pairproduction", families.EpairProductionRhoIntegral, families.EpairProduction, corrections.epair_lpm),
    "ioniz": ("ionization", families.Ionization),
    "mupair": ("mupairproduction", families.MupairProductionRhoIntegral, families.MupairProduction),
    "photo": (
        "photonuclear",
        *(families.PhotoQ2Integral, families.PhotoRealPhotonAssumption, families.Photonuclear),
        *(corrections.RealPhoton, corrections.SoftComponent, corrections.HardComponent),
        *(ShadowEffect, *map(_shadow, SHADOWING)),
    ),
    "photoeffect": ("photoeffect", families.Photoeffect),
    "photomupair": ("photomupair", subclass(ParametrizationForComponent, "PhotoMuPair")),
    "photopair": ("photopair", subclass(ParametrizationForComponent, "PhotoPair"), corrections.photopair_lpm),
    "photoproduction": ("photoproduction", families.Photoproduction),
    "weak": ("weakinteraction", subclass(ParametrizationForComponent, "WeakInteraction")),
}


def _class(name: str, model: Any, base: type) -> type:
    """The option that a native model has decides on the constructor."""
    constructors = {"lpm": _with_lpm, "shadow": _with_shadow, "hard_component": _with_hard_component}
    plain = _with_cuts if base is families.Ionization else _plain
    constructor = next((constructors[f.name] for f in dataclasses.fields(model) if f.name in constructors), plain)
    base = families.PhotoRealPhotonAssumption if issubclass(model, RealPhoton) else base
    return subclass(base, name, __init__=constructor, _model=model)


for _kind, (_name, *_classes) in _MODULES.items():
    _classes += [_class(*entry, _classes[0]) for entry in PARAMETRIZATIONS[_kind].items() if entry[0] != "Ahlen"]
    globals()[_name] = submodule(__name__, _name, {x.__name__: x for x in _classes}, Parametrization._native_way)
    __all__.append(_name)

__getattr__ = module_getattr(globals(), Parametrization._native_way)
