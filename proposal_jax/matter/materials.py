"""The numbers of the built-in media.

Excitation energies and density-effect parameters are from Sternheimer, Berger and Seltzer, At. Data Nucl. Data
Tables 30 (1984) 261, and Groom, Mokhov and Striganov, ibid. 78 (2001) 183. Where PROPOSAL 7 has a medium, they are
as it selects them.
"""

import re
from typing import Any

from proposal_jax.matter.density_effect import DensityEffect


class ByMass(dict[Any, float]):
    """A composition whose numbers are shares of the mass, and not atoms."""


_H2O = {"H": 2, "O": 1}
_ANTARES = {
    "H": 2, "O": 1.00884, "Na": 0.00943, "K": 0.000209, "Mg": 0.001087, "Ca": 0.000209, "Cl": 0.01106,
    "S": 0.00582,
}  # fmt: skip
_CASCADIA = {
    "H": 2, "O": 1.0021, "Na": 8.7174e-3, "Mg": 9.8180e-4, "Ca": 1.9113e-4, "K": 1.8975e-4, "Cl": 1.0147e-2,
    "S": 5.2487e-4,
}  # fmt: skip
_CONCRETE = ByMass(H=1, C=0.1, O=52.9107, Na=1.6, Mg=0.2, Al=3.3872, Si=33.7021, K=1.3, Ca=4.4, Fe=1.4)  # NIST's
# The mean of 2485 analyses from all over the world, less the 0.17 % of phosphorus and manganese oxides.
_GRANITE = ByMass(SiO2=72.04, Al2O3=14.42, K2O=4.12, Na2O=3.69, CaO=1.82, FeO=1.68, Fe2O3=1.22, MgO=0.71, TiO2=0.30)
_LEAD_GLASS = ByMass(O=15.6453, Si=8.0866, Ti=0.8092, As=0.2651, Pb=75.1938)  # NIST's
# Cortical bone and soft tissue of ICRU Report 44, with the densities and excitation energies of NIST's X-ray tables.
_BONE = ByMass(H=3.4, C=15.5, N=4.2, O=43.5, Na=0.1, Mg=0.2, P=10.3, S=0.3, Ca=22.5)
_TISSUE = ByMass(H=10.2, C=14.3, N=3.4, O=70.8, Na=0.2, P=0.3, S=0.3, Cl=0.2, K=0.3)
_SILICA_EFFECT = DensityEffect(4.0029, 0.08408, 3.5064, 0.1385, 3.0025)  # at 2.32 g/cm³
_WATER_EFFECT = (3.5017, 0.09116, 3.4773, 0.2400, 2.8004)
_ROCK_EFFECT = (3.7738, 0.08301, 3.4120, 0.0492, 3.0549)  # that of calcium carbonate at 2.8 g/cm³

# Composition, density in g/cm³, excitation energy in eV, density effect.
DEFINITIONS: dict[str, tuple[Any, ...]] = {
    "waterpdg2020": (_H2O, 1.0, 79.7, _WATER_EFFECT),
    "waterpdg2001": (_H2O, 1.0, 75.0, _WATER_EFFECT),
    "icepdg2020": (_H2O, 0.918, 79.7, (3.5873, 0.09116, 3.4773, 0.2586, 2.8190)),
    "icepdg2001": (_H2O, 0.917, 75.0, _WATER_EFFECT),
    "salt": ({"Na": 1, "Cl": 1}, 2.323, 175.3, (4.5041, 0.1632, 3, 0.2, 3.0)),
    "standardrock": ({"StandardRock": 1}, 2.65, 136.4, _ROCK_EFFECT),
    "frejusrock": ({"FrejusRock": 1}, 2.74, 149.0, (5.053, 0.078, 3.645, 0.288, 3.196)),
    "iron": ({"Fe": 1}, 7.874, 286.0, (4.2911, 0.14680, 2.9632, -0.0012, 3.1531, 0.12)),
    "hydrogen": ({"H": 2}, 0.0708, 21.8, (3.0977, 0.13483, 5.6249, 0.4400, 1.8856)),
    "lead": ({"Pb": 1}, 11.35, 823.0, (6.2018, 0.09359, 3.1608, 0.3776, 3.8073, 0.14)),
    "copper": ({"Cu": 1}, 8.96, 322.0, (4.4190, 0.14339, 2.9044, -0.0254, 3.2792, 0.08)),
    "uranium": ({"U": 1}, 18.95, 890.0, (5.8694, 0.19677, 2.8171, 0.2260, 3.3721, 0.14)),
    "air": ({"N": 156.2, "O": 42, "Ar": 0.9}, 1.205e-3, 85.7, (10.5961, 0.10914, 3.3994, 1.7418, 4.2759)),
    "paraffin": ({"C": 25, "H": 52}, 0.93, 55.9, (2.9551, 0.1209, 3.4288, 0.1289, 2.5084)),
    "antareswater": (_ANTARES, 1.03975, 75.0, _WATER_EFFECT),
    "cascadiabasinwater": (_CASCADIA, 1.0400322, 75.0, _WATER_EFFECT),
    "liquidargon": ({"Ar": 1}, 1.396, 188.0, (5.2146, 0.19559, 3.0, 0.2, 3.0)),
    "calciumcarbonate": ({"Ca": 1, "C": 1, "O": 3}, 2.65, 136.4, _ROCK_EFFECT),
    "aluminium": ({"Al": 1}, 2.699, 166.0, (4.2395, 0.08024, 3.6345, 0.1708, 3.0127, 0.12)),
    "concrete": (_CONCRETE, 2.3, 135.2, (3.9464, 0.07515, 3.5467, 0.1301, 3.0466)),
    "fusedquartz": ("SiO2", 2.2, 139.2, _SILICA_EFFECT.compressed(2.2 / 2.32)),
    "granite": (_GRANITE, 2.69, None, None),
    "limestone": ("CaCO3", 2.71, 136.4, DensityEffect(*_ROCK_EFFECT).compressed(2.71 / 2.8)),
    "polystyrene": ("C8H8", 1.06, 68.7, (3.2999, 0.16454, 3.2224, 0.1647, 2.5031)),
    "quartz": ("SiO2", 2.65, 139.2, _SILICA_EFFECT.compressed(2.65 / 2.32)),
}
DEFINITIONS |= {"water": DEFINITIONS["waterpdg2020"], "ice": DEFINITIONS["icepdg2020"]}
#: The media whose names a config cannot give to one of its own. Detector makers have their own versions of the rest.
RESERVED = frozenset(DEFINITIONS)
# Scintillators, semiconductors, shields and phantoms
DEFINITIONS |= {
    "sodiumiodide": ("NaI", 3.667, 452.0, (6.0572, 0.12516, 3.0398, 0.1203, 3.5920)),
    "cesiumiodide": ("CsI", 4.51, 553.1, (6.2807, 0.25381, 2.6657, 0.0395, 3.3353)),
    "bgo": ("Bi4Ge3O12", 7.13, 534.1, (5.7409, 0.09569, 3.0781, 0.0456, 3.7816)),
    "bariumfluoride": ("BaF2", 4.89, 375.9, (5.4122, 0.15991, 2.8867, -0.0098, 3.3871)),
    "leadtungstate": ("PbWO4", 8.28, None, None),
    "lanthanumbromide": ("LaBr3", 5.08, None, None),
    "lyso": ({"Lu": 1.8, "Y": 0.2, "Si": 1, "O": 5}, 7.1, None, None),
    "liquidxenon": ({"Xe": 1}, 2.953, 482.0, None),
    "plasticscintillator": ("C9H10", 1.032, 64.7, (3.1997, 0.16101, 3.2393, 0.1464, 2.4855)),
    "silicon": ({"Si": 1}, 2.33, 173.0, (4.4351, 0.14921, 3.2546, 0.2014, 2.8715, 0.14)),
    "germanium": ({"Ge": 1}, 5.323, 350.0, (5.1411, 0.07188, 3.3306, 0.3376, 3.6096, 0.14)),
    "cadmiumtelluride": ("CdTe", 6.2, 539.3, (5.9096, 0.24840, 2.6665, 0.0438, 3.2836)),
    "czt": ({"Cd": 0.9, "Zn": 0.1, "Te": 1}, 5.78, None, None),
    "galliumarsenide": ("GaAs", 5.31, 384.9, (5.3299, 0.07152, 3.3356, 0.1764, 3.6420)),
    "tungsten": ({"W": 1}, 19.3, 727.0, (5.4059, 0.15509, 2.8447, 0.2167, 3.4960, 0.14)),
    "stainlesssteel": ({"Fe": 74, "Cr": 18, "Ni": 8}, 8.0, None, None),
    "leadglass": (_LEAD_GLASS, 6.22, 526.4, (5.8476, 0.09544, 3.0740, 0.0614, 3.8146)),
    "polyethylene": ("C2H4", 0.94, 57.4, (3.0016, 0.12108, 3.4292, 0.1370, 2.5177)),
    "acrylic": ("C5H8O2", 1.19, 74.0, (3.3297, 0.11433, 3.3836, 0.1824, 2.6681)),
    "bone": (_BONE, 1.92, 112.0, None),
    "tissue": (_TISSUE, 1.06, 74.7, None),
}
LEGACY_COMPOSITIONS = {"paraffin": {"C": 25, "O": 52}}

ALIASES = {
    "rock": "standardrock", "aluminum": "aluminium", "nai": "sodiumiodide", "csi": "cesiumiodide",
    "caesiumiodide": "cesiumiodide", "baf2": "bariumfluoride", "pbwo4": "leadtungstate", "labr3": "lanthanumbromide",
    "cdte": "cadmiumtelluride", "gaas": "galliumarsenide", "hpge": "germanium", "pmma": "acrylic",
    "corticalbone": "bone", "softtissue": "tissue",
}  # fmt: skip
#: The elements whose symbols name a medium. Within a composition, a symbol stays the bare element.
SOLID_ELEMENTS = {
    "Al": "aluminium", "Si": "silicon", "Fe": "iron", "Cu": "copper", "Ge": "germanium", "W": "tungsten", "Pb": "lead",
    "U": "uranium",
}  # fmt: skip
#: The symbols of these would leave open whether the liquid or the gas is meant.
LIQUID_ELEMENTS = {"H": "hydrogen", "Ar": "liquidargon", "Xe": "liquidxenon"}


def built_in_name(text: str) -> str | None:
    """The key in `DEFINITIONS` for a name in any letter case, with or without separators, as in "liquid argon"."""
    if text.strip() == "CSi":  # silicon carbide, and not CsI
        return None
    name = re.sub(r"[\s_-]", "", text.lower())
    return ALIASES.get(name, name if name in DEFINITIONS else None)
