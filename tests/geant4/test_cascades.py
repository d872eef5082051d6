"""The photon and electron cases of Geant4. `benchmarks.geant4` has them with ten times its statistics."""

import pytest

from tests.geant4 import showers

HALVED = ("e_10MeV_water_dose", "e_1MeV_lead_backscatter", "e_10GeV_lead_argon_sampling")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "factor"),
    [
        *((name, 1) for name in showers.SHOWERS),
        *(pytest.param(name, 0.5, marks=pytest.mark.thorough) for name in HALVED),
    ],
)
def test_a_range_cut_alone_gives_the_values_of_geant4(name, factor):
    case = showers.SHOWERS[name]
    found = showers.measured(case, showers.cascade_of(case, factor), 2 * case.primaries)
    assert {quantity: x for quantity, x in found.items() if not showers.excess(case, quantity, *x) < 1} == {}
