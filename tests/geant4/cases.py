"""The set-ups for which `tests/data/geant4.json` has the values of Geant4: a pencil beam on a stack of discs."""

import functools
import json
from typing import NamedTuple

import numpy as np

import proposal_jax as pj
from tests.reference import DATA

_STORED = json.loads((DATA / "geant4.json").read_text())
_NAMES = {
    "G4_SODIUM_IODIDE": "NaI", "G4_CONCRETE": "concrete", "G4_Pb": "lead", "G4_W": "tungsten", "G4_WATER": "water",
    "G4_Al": "aluminium", "G4_PbWO4": "PbWO4", "G4_lAr": "liquid argon", "G4_Si": "silicon", "G4_Fe": "iron",
    "rock": "rock", "G4_PLASTIC_SC_VINYLTOLUENE": "plastic scintillator",
}  # fmt: skip


class Case(NamedTuple):
    name: str
    kind: str
    particle: str
    kinetic_energy: float
    radius: float
    layers: list  # each one's material, thickness, and whether it is active
    repeat: int
    range_cut: float
    primaries: int
    scoring: dict
    arguments: str  # of the Geant4 application
    values: dict  # each quantity's value and error

    @property
    def thickness(self):
        return self.repeat * sum(layer[1] for layer in self.layers)

    def discs(self):
        """For each layer of the pattern, its shapes."""
        period, faces = self.thickness / self.repeat, np.cumsum([0, *(layer[1] for layer in self.layers)])
        return [
            [pj.Cylinder(self.radius, size, (0, 0, turn * period + face + size / 2)) for turn in range(self.repeat)]
            for face, (_, size, _) in zip(faces, self.layers, strict=False)
        ]

    def sectors(self, **settings):
        pairs = zip(self.layers, self.discs(), strict=True)
        return [pj.Sector(medium(layer[0]), shapes, **settings) for layer, shapes in pairs]

    def beam(self, count):
        return pj.Particles(self.kinetic_energy + pj.get_particle(self.particle).mass, count=count)


CASES = {case["name"]: Case(**case) for case in _STORED["cases"]}


@functools.cache
def medium(name):
    """The package's own, which is what a user would take; otherwise from Geant4's numbers."""
    if name in _NAMES:
        return pj.get_medium(_NAMES[name])
    stored = _STORED["materials"][name]
    fractions = {symbol: fraction for symbol, _, _, fraction in stored["elements"]}
    return pj.Medium.from_mass_fractions(name, fractions, stored["density"], stored["excitation_energy"])
