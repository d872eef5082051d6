"""The muon cases of Geant4. `benchmarks.geant4` has them with ten times its statistics."""

import pytest

from tests.geant4 import muons

QUICK = ("mu_10GeV_silicon_300um", "mu_100MeV_water_range")


@pytest.mark.parametrize(
    "name", [name if name in QUICK else pytest.param(name, marks=pytest.mark.slow) for name in muons.MUONS]
)
def test_the_fast_cuts_give_the_values_of_geant4(name):
    case = muons.MUONS[name]
    found = muons.measured(case, 400_000)
    assert {quantity: x for quantity, x in found.items() if not muons.excess(case, quantity, *x) < 1} == {}
