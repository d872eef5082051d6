"""Heights, tags and origins that are probably not what they seem."""

import numpy as np
import pytest
import rasterio

import proposal_jax as pj
from proposal_jax import files
from tests.files.test_maps import raster

pytestmark = pytest.mark.filterwarnings("error::proposal_jax.PhysicsWarning")

UTM = (30, 0, 5e5, 0, -30, 5e6)


def tagged(folder, **tags):
    with rasterio.open(raster(folder / "a.tif"), "r+") as file:
        file.update_tags(**tags)
    return folder / "a.tif"


@pytest.mark.parametrize(("top", "kind", "unit"), [(65535, "u2", "m"), (32767, "i2", "m"), (65535, "u2", "cm")])
def test_the_greatest_number_of_16_bits_is_a_hole(tmp_path, top, kind, unit):
    path = raster(tmp_path / "a.tif", np.array([[100, 200], [top, 300]], kind))
    with pytest.raises(pj.InputError, match="no height in 1 of 4.*fill, in the unit of its heights"):
        files.read_terrain(path, height_unit=unit)
    assert files.read_terrain(path, height_unit=unit, fill=400).heights.max() == {"m": 4e4, "cm": 400}[unit]


def test_among_its_like_it_is_a_height_in_a_small_unit(tmp_path):
    path = raster(tmp_path / "a.tif", np.array([[32700, 32767], [32800, 40000]], "u2"))
    assert files.read_terrain(path, height_unit="cm").heights.max() == 4e4


@pytest.mark.parametrize("height", [9999.0, 14000.0, -20000.0])
def test_a_height_that_no_place_has_warns(tmp_path, height):
    with pytest.warns(pj.PhysicsWarning, match=f"no place on Earth has in 1 of 4.*{height:,.0f} m.*height_unit"):
        files.read_terrain(raster(tmp_path / "a.tif", np.array([[8849, -10935], [height, 0]])))


@pytest.mark.parametrize("key", ["VERTICAL_UNITS", "z_unit", "ElevationUnits"])
def test_a_tag_declares_the_unit_of_the_heights(tmp_path, key):
    assert files.read_terrain(tagged(tmp_path, **{key: "feet"})).heights.max() == pytest.approx(6 * 30.48)
    assert files.read_terrain(tagged(tmp_path, **{key: "metres above the sea"})).heights.max() == 600


@pytest.mark.parametrize("tags", [{"TIFFTAG_IMAGEDESCRIPTION": "Elevation in feet"}, {"UNITS": "ft"}])
def test_a_tag_that_mentions_feet_warns(tmp_path, tags):
    with pytest.warns(pj.PhysicsWarning, match="read in metres; give height_unit"):
        files.read_terrain(path := tagged(tmp_path, **tags))
    assert files.read_terrain(path, height_unit="m").heights.max() == 600


@pytest.mark.parametrize(
    ("origin", "message"), [((45.1, 9.0), "latitude within 9.0002"), ((5e6, 5e5), "within 500015")]
)
def test_an_origin_far_off_the_map_warns(tmp_path, origin, message):
    path = raster(tmp_path / "a.tif", place=UTM)
    with pytest.warns(pj.PhysicsWarning, match=f"origin is .* km off .*{message}"):
        files.read_terrain(path, origin=origin)
    for quiet in ((0, 0), (499900, 5e6)):
        files.read_terrain(path, origin=quiet)
