"""Numbers with and without units."""

import pytest

from proposal_jax.cli import cascade, flux, run
from proposal_jax.cli.parser import parse

pytestmark = pytest.mark.filterwarnings("error")


def parsed(line):
    return parse(line.split(), {"run": run, "flux": flux, "cascade": cascade})


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--fast --position 100,200,-300m", "--position '100,200,-300m' has 100 without a unit.*in cm.*100m"),
        ("--position -1,0,2 km", "--position '-1,0,2km' has -1 "),
        ("--checkpoints 100:1km:10", "--checkpoints .*in cm"),
        ("flux --energy 1,10GeV", "--energy .*in MeV.*1GeV"),
    ],
)
def test_a_bare_number_beside_a_unit_warns(line, message):
    with pytest.warns(UserWarning, match=message):
        parsed(line)


@pytest.mark.parametrize("text", ["0,0,-3m", "0,0,-300", "1,2,-300cm", "1m,2cm,-3m"])
def test_a_clear_position_is_quiet(text):
    assert parsed(f"--position {text}").position[2] == -300


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--density 2.65g/cm3", "plain number in g/cm³"),
        ("--v-cut 5%", "0.05 for 5 %"),
        ("cascade --thinning 1%", "share of 1"),
        ("flux --elevation 30deg", "in degrees"),
        ("flux --fill 5kg", "unit of the map's heights"),
        ("--distance 100ft", "km, mwe, kmwe"),
        ("flux --depth 100ft", "km, mwe, kmwe"),
    ],
)
def test_a_refusal_names_the_units(command, line, message):
    code, _, err = command(line)
    assert code == 2 and message in err
