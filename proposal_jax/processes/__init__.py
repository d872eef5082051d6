"""The cross sections: pure formulas whose parameters are differentiable fields."""

from proposal_jax.processes.base import Kind, Process, Target
from proposal_jax.processes.bremsstrahlung import (
    BremsAndreevBezrukovBugaev,
    BremsCompleteScreening,
    BremsKelnerKokoulinPetrukhin,
    BremsPetrukhinShestakov,
    BremsSandrockSoedingreksoRhode,
    Bremsstrahlung,
)
from proposal_jax.processes.cross_section import CrossSection
from proposal_jax.processes.cuts import Cuts
from proposal_jax.processes.integration import Moments, Spectrum, evaluate, moments, spectrum
from proposal_jax.processes.ionization import IonizBetheBlochRossi
from proposal_jax.processes.pair_production import (
    EpairKelnerKokoulinPetrukhin,
    EpairSandrockSoedingreksoRhode,
    PairProduction,
)
from proposal_jax.processes.photonuclear import (
    PhotoAbramowiczLevinLevyMaor91,
    PhotoAbramowiczLevinLevyMaor97,
    PhotoAbtFT,
    PhotoBlockDurandHa,
    PhotoButkevichMikheyev,
    PhotoRenoSarcevicSu,
)
from proposal_jax.processes.registry import (
    PARAMETRIZATIONS,
    check_applies,
    make_process,
    parametrization_name,
    standard_processes,
)
from proposal_jax.processes.shadowing import ShadowButkevichMikheyev, ShadowDuttaRenoSarcevicSeckel, Shadowing
from proposal_jax.processes.structure_functions import ALLM, StructureFunction

__all__ = [
    "ALLM",
    "BremsAndreevBezrukovBugaev",
    "BremsCompleteScreening",
    "BremsKelnerKokoulinPetrukhin",
    "BremsPetrukhinShestakov",
    "BremsSandrockSoedingreksoRhode",
    "Bremsstrahlung",
    "CrossSection",
    "Cuts",
    "EpairKelnerKokoulinPetrukhin",
    "EpairSandrockSoedingreksoRhode",
    "IonizBetheBlochRossi",
    "Kind",
    "Moments",
    "PARAMETRIZATIONS",
    "PairProduction",
    "PhotoAbramowiczLevinLevyMaor91",
    "PhotoAbramowiczLevinLevyMaor97",
    "PhotoAbtFT",
    "PhotoBlockDurandHa",
    "PhotoButkevichMikheyev",
    "PhotoRenoSarcevicSu",
    "Process",
    "ShadowButkevichMikheyev",
    "ShadowDuttaRenoSarcevicSeckel",
    "Shadowing",
    "Spectrum",
    "StructureFunction",
    "Target",
    "check_applies",
    "evaluate",
    "make_process",
    "moments",
    "parametrization_name",
    "spectrum",
    "standard_processes",
]
