"""The options for a map and a detector's place."""

import numpy as np
import pytest

import proposal_jax as pj
from proposal_jax.cli import flux
from proposal_jax.cli.parser import parse
from proposal_jax.cli.site import chosen_site, warn_of_depth
from tests.files.test_map_places import hillside
from tests.files.test_maps import raster

pytestmark = pytest.mark.filterwarnings("error::proposal_jax.PhysicsWarning")

PLACE = "--longitude -71.3 --latitude 44.27"


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, shift in (("west.tif", -12), ("east.tif", 12)):
        hillside(name, "EPSG:32619", (-71.3, 44.27), shift=(shift, 0))
    raster("holes.tif", np.array([[1, 2, 3], [4, np.nan, 6], [7, 8, 9]]))

    def chosen(words):
        options = parse(["flux", *words.split()], {"flux": flux})
        return options, *chosen_site(options, [pj.Sector("standardrock")])

    return chosen


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (f"{PLACE} --height -30m", (0, 0, 1470)),
        (f"{PLACE} --map-radius 0.1 km", (0, 0, 1500)),
        ("--map-origin -71.3,44.27 --height 2m", (0, 0, 1502)),
        (f"{PLACE} --map-origin -71.3,44.269", (0, 111.12, 1500)),
        ("--map-origin -71.3,44.27 --position -1m,0,5m", (-1, 0, 5)),
    ],
)
def test_the_place_of_the_detector(site, words, expected):
    _, (air, ground), position = site(f"--terrain west.tif east.tif {words}")
    assert air.medium.name == "air" and isinstance(ground.shapes[0], pj.Terrain)
    np.testing.assert_allclose(position / 100, expected, atol=0.01)


@pytest.mark.parametrize(("fill", "cm"), [("-2m", -200), ("10", 304.8), ("interpolate", 152.4)])
def test_fill(site, fill, cm):
    sectors = site(f"--terrain holes.tif --height-unit ft --fill {fill}")[1]
    assert sectors[1].shapes[0].heights[1, 1] == pytest.approx(cm)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (PLACE, "--longitude needs a map"),
        ("--terrain west.tif --latitude 44", "go together"),
        ("--terrain west.tif --height 1m --position 0,0,0", "does not go with --position"),
        ("--terrain west.tif --longitude 44 --latitude 171", "--latitude is 171"),
        ("--terrain west.tif --longitude 44.27 --latitude -71.3", "not on west.tif.*within -71.3"),
        ("--terrain holes.tif", "see --map-radius, --fill"),
    ],
)
def test_bad_options_are_refused_by_name(site, words, message):
    with pytest.raises(pj.InputError, match=message):
        site(words)


def test_a_depth_that_does_not_count_from_the_ground_warns(site):
    words = "--terrain west.tif east.tif --depth 50m --map-origin -71.3,44.27"
    with pytest.warns(pj.PhysicsWarning, match="1.5 km below the ground.*--position 0m,0m,1500.00m"):
        warn_of_depth(*site(words))
    for quiet in ("--position 0m,0m,1500.00m", PLACE):
        warn_of_depth(*site(f"{words} {quiet}"))
