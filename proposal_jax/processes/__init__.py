"""The cross sections: pure formulas whose parameters are differentiable fields."""

from proposal_jax.processes.annihilation import AnnihilationHeitler
from proposal_jax.processes.base import Absorption, Kind, Process, Target
from proposal_jax.processes.bremsstrahlung import (
    BremsAndreevBezrukovBugaev,
    BremsCompleteScreening,
    BremsElectronScreening,
    BremsKelnerKokoulinPetrukhin,
    BremsPetrukhinShestakov,
    BremsSandrockSoedingreksoRhode,
    Bremsstrahlung,
)
from proposal_jax.processes.compton import ComptonKleinNishina
from proposal_jax.processes.cross_section import CrossSection
from proposal_jax.processes.cuts import Cuts
from proposal_jax.processes.distorted import Distorted
from proposal_jax.processes.identical_pairs import EpairForElectronPositron, MupairKelnerKokoulinPetrukhin
from proposal_jax.processes.integration import Moments, Spectrum, evaluate, moments, spectrum
from proposal_jax.processes.ionization import (
    IonizAhlen,
    IonizBergerSeltzerBhabha,
    IonizBergerSeltzerMoller,
    IonizBetheBlochRossi,
)
from proposal_jax.processes.pair_production import (
    EpairKelnerKokoulinPetrukhin,
    EpairSandrockSoedingreksoRhode,
    PairProduction,
)
from proposal_jax.processes.photoeffect import PhotoeffectSauter
from proposal_jax.processes.photonuclear import (
    PhotoAbramowiczLevinLevyMaor91,
    PhotoAbramowiczLevinLevyMaor97,
    PhotoAbtFT,
    PhotoBlockDurandHa,
    PhotoButkevichMikheyev,
    PhotoRenoSarcevicSu,
)
from proposal_jax.processes.photopair import PhotomupairBurkhardtKelnerKokoulin, PhotopairKochMotz, PhotopairTsai
from proposal_jax.processes.photoproduction import (
    PhotoproductionBezrukovBugaev,
    PhotoproductionCaldwell,
    PhotoproductionHeck,
    PhotoproductionHeckC7Shadowing,
    PhotoproductionKokoulin,
    PhotoproductionRhode,
    PhotoproductionZeus,
)
from proposal_jax.processes.rayleigh import RayleighFormFactor
from proposal_jax.processes.real_photon import PhotoBezrukovBugaev, PhotoKokoulin, PhotoRhode, PhotoZeus
from proposal_jax.processes.registry import (
    PARAMETRIZATIONS,
    check_applies,
    make_process,
    parametrization_name,
    standard_processes,
)
from proposal_jax.processes.shadowing import ShadowButkevichMikheyev, ShadowDuttaRenoSarcevicSeckel, Shadowing
from proposal_jax.processes.structure_functions import ALLM, StructureFunction
from proposal_jax.processes.weak import WeakCooperSarkarMertsch

__all__ = [
    "ALLM",
    "Absorption",
    "AnnihilationHeitler",
    "BremsAndreevBezrukovBugaev",
    "BremsCompleteScreening",
    "BremsElectronScreening",
    "BremsKelnerKokoulinPetrukhin",
    "BremsPetrukhinShestakov",
    "BremsSandrockSoedingreksoRhode",
    "Bremsstrahlung",
    "ComptonKleinNishina",
    "CrossSection",
    "Cuts",
    "Distorted",
    "EpairForElectronPositron",
    "EpairKelnerKokoulinPetrukhin",
    "EpairSandrockSoedingreksoRhode",
    "IonizAhlen",
    "IonizBergerSeltzerBhabha",
    "IonizBergerSeltzerMoller",
    "IonizBetheBlochRossi",
    "Kind",
    "Moments",
    "MupairKelnerKokoulinPetrukhin",
    "PARAMETRIZATIONS",
    "PairProduction",
    "PhotoAbramowiczLevinLevyMaor91",
    "PhotoAbramowiczLevinLevyMaor97",
    "PhotoAbtFT",
    "PhotoBezrukovBugaev",
    "PhotoBlockDurandHa",
    "PhotoButkevichMikheyev",
    "PhotoKokoulin",
    "PhotoRenoSarcevicSu",
    "PhotoRhode",
    "PhotoZeus",
    "PhotoeffectSauter",
    "PhotomupairBurkhardtKelnerKokoulin",
    "PhotopairKochMotz",
    "PhotopairTsai",
    "PhotoproductionBezrukovBugaev",
    "PhotoproductionCaldwell",
    "PhotoproductionHeck",
    "PhotoproductionHeckC7Shadowing",
    "PhotoproductionKokoulin",
    "PhotoproductionRhode",
    "PhotoproductionZeus",
    "Process",
    "RayleighFormFactor",
    "ShadowButkevichMikheyev",
    "ShadowDuttaRenoSarcevicSeckel",
    "Shadowing",
    "Spectrum",
    "StructureFunction",
    "Target",
    "WeakCooperSarkarMertsch",
    "check_applies",
    "evaluate",
    "make_process",
    "moments",
    "parametrization_name",
    "spectrum",
    "standard_processes",
]

# A new parametrization needs only its line in the registry.
_REGISTERED = {model.__name__: model for models in PARAMETRIZATIONS.values() for model in models.values()}
globals().update(_REGISTERED)
__all__ += sorted(_REGISTERED.keys() - set(__all__))
