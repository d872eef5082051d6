"""The units, axes and scale that a map's coordinate system gives it."""

import sys

import numpy as np
import pyproj
import pytest
import rasterio
import rasterio.warp
from hypothesis import given, settings
from hypothesis import strategies as st

import proposal_jax as pj
from proposal_jax import files
from tests.files.test_maps import HEIGHTS, raster

pytestmark = pytest.mark.filterwarnings("error::proposal_jax.PhysicsWarning")

FOOT = 30.48
NEW_YORK = (10, 0, 1e6, 0, -10, 2e5)
UTM = (10, 0, 4e5, 0, -10, 4e6)
ARCINFO = "Projection UTM\nZone 13\nDatum NAD83\nZunits {}\nUnits METERS\nParameters\n"


def with_sidecar(folder, ending, text, place=UTM):
    raster(folder / "map.asc", place=place, crs=None, driver="AAIGrid")
    (folder / f"map{ending}").write_text(text)
    return folder / "map.asc"


def assert_units(terrain, across, up):
    """The cm in one unit of the coordinates and of the heights."""
    np.testing.assert_allclose(np.diff(terrain.x), 10 * across, rtol=1e-5)
    np.testing.assert_allclose(terrain.heights.T[::-1], HEIGHTS * up, rtol=1e-5)


def around(path, crs, longitude, latitude, cell=10.0, heights=HEIGHTS):
    """A GeoTIFF whose first cell has its centre at that place, and the place on the map."""
    x, y = pyproj.Transformer.from_crs(pyproj.CRS(crs).geodetic_crs, crs, always_xy=True).transform(longitude, latitude)
    return raster(path, heights, (cell, 0, x - cell / 2, 0, -cell, y + cell / 2), crs), (x, y)


@pytest.mark.parametrize("form", ["GTiff 1.0", "GTiff 1.1", "WKT1_GDAL", "WKT1_ESRI", "WKT2_2019"])
@pytest.mark.parametrize(
    ("system", "place", "across", "up"),
    [
        ("EPSG:2263+6360", NEW_YORK, FOOT, FOOT),
        ("EPSG:2263+5703", NEW_YORK, FOOT, 100),
        ("EPSG:26913+8228", UTM, 100, FOOT),
    ],
)
def test_each_axis_has_its_own_unit(tmp_path, form, system, place, across, up):
    if form.startswith("GTiff"):
        path = raster(tmp_path / "map.tif", place=place, crs=system, GEOTIFF_VERSION=form.removeprefix("GTiff "))
    else:
        path = with_sidecar(tmp_path, ".prj", pyproj.CRS(system).to_wkt(form), place)
    assert_units(files.read_terrain(path), across, up)


@pytest.mark.parametrize(
    ("ending", "text", "across", "up"),
    [
        (".PRJ", "EPSG:26913+6360", 100, FOOT),
        (".asc.prj", "+proj=utm +zone=13 +ellps=GRS80 +towgs84=1,2,3 +vunits=ft", 100, FOOT),
        (".prj", "EPSG:26913+5715", 100, -100),  # depths below the sea
        (".prj", ARCINFO.format("FEET"), 100, FOOT),
        (".prj", ARCINFO.format("100"), 100, 1),
        (".prj", ARCINFO.format("NO"), 100, 100),
        (".prj", "\n", 100, 100),
        (
            ".asc.aux.xml",
            "<a><PAMRasterBand><UnitType>feet</UnitType><Scale>2</Scale></PAMRasterBand></a>",
            100,
            2 * FOOT,
        ),
    ],
)
def test_other_declarations_beside_a_grid(tmp_path, ending, text, across, up):
    assert_units(files.read_terrain(with_sidecar(tmp_path, ending, text)), across, up)


@pytest.mark.parametrize(("unit", "up"), [("ft", FOOT), ("US survey foot", FOOT), ("Meters", 100), ("dm", 10)])
def test_the_unit_of_a_band(tmp_path, unit, up):
    with rasterio.open(raster(tmp_path / "map.tif", place=UTM), "r+") as file:
        file.units = (unit,)
    assert_units(files.read_terrain(tmp_path / "map.tif"), 100, up)


@pytest.mark.parametrize(("crs", "unit"), [("EPSG:26913", "kelvin"), ("EPSG:26913+5703", "ft")])
def test_heights_in_no_one_length_need_the_caller(tmp_path, crs, unit):
    with rasterio.open(raster(tmp_path / "map.tif", place=UTM, crs=crs), "r+") as file:
        file.update_tags(1, units=unit)
    with pytest.raises(pj.InputError, match=f"'{unit}'.*give height_unit"):
        files.read_terrain(tmp_path / "map.tif")
    assert_units(files.read_terrain(tmp_path / "map.tif", height_unit="ft"), 100, FOOT)


@pytest.mark.parametrize(
    "text",
    ['PROJCS["cut short', "UTM", ARCINFO.format("NO").replace("METERS", "YARDS"), "Projection ODD\nUnits METERS"],
)
def test_a_declaration_that_is_not_understood_gives_no_default(tmp_path, text):
    path = with_sidecar(tmp_path, ".prj", text)
    for options in ({}, {"unit": "m"}, {"height_unit": "m"}):
        with pytest.raises(pj.InputError, match="map.prj does not describe"):
            files.read_terrain(path, **options)
    assert_units(files.read_terrain(path, unit="m", height_unit="ft"), 100, FOOT)


def test_the_caller_overrules_the_file_with_a_warning(tmp_path):
    path = raster(tmp_path / "map.tif", place=NEW_YORK, crs="EPSG:2263+6360")
    assert_units(files.read_terrain(path, unit="ft", height_unit="ft"), FOOT, FOOT)
    with pytest.warns(pj.PhysicsWarning, match="'US survey foot', but .*unit='m' is used") as caught:
        assert_units(files.read_terrain(path, unit="m", height_unit="m"), 100, 100)
    assert len(caught) == 2


def test_without_pyproj_a_declaration_is_warned_of(tmp_path, monkeypatch):
    path = with_sidecar(tmp_path, ".prj", "EPSG:26913")
    monkeypatch.setitem(sys.modules, "pyproj", None)
    with pytest.warns(pj.PhysicsWarning, match=r"map.prj is not read without pyproj.*\[maps\]"):
        assert_units(files.read_terrain(path), 100, 100)


@pytest.mark.parametrize(
    ("crs", "longitude", "latitude"),
    [
        ("EPSG:31467", 9, 50),  # lists the northing first
        ("EPSG:2053", 29, -26),  # counts to the west and the south
        ("EPSG:5513", 18, 49.5),  # counts to the south and the west; its north is 5° off here
    ],
)
def test_x_leads_east_and_y_north_whatever_the_axes(tmp_path, crs, longitude, latitude):
    heights = np.arange(12.0).reshape(3, 4)
    path, origin = around(tmp_path / "map.tif", crs, longitude, latitude, heights=heights)
    terrain, system = files.read_terrain(path, origin=origin), pyproj.CRS(crs)
    with rasterio.open(path) as file:
        x, y = file.xy(2, 3)
        (far_longitude,), (far_latitude,) = rasterio.warp.transform(file.crs, system.geodetic_crs.to_wkt(), [x], [y])
    azimuth, _, metres = system.get_geod().inv(longitude, latitude, far_longitude, far_latitude)
    i, j = np.argwhere(terrain.heights == 1100)[0]
    expected = 100 * metres * np.array([np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))])
    np.testing.assert_allclose([terrain.x[i], terrain.y[j]], expected, atol=10 * metres)


STRETCHING = ["EPSG:3857", "EPSG:3395", "EPSG:4087", "EPSG:6933", "EPSG:3995"]


@settings(max_examples=15)
@given(st.sampled_from(STRETCHING), st.floats(-170, 170), st.floats(42, 55))
def test_a_projection_that_stretches_is_made_true_at_the_origin(tmp_path_factory, crs, longitude, latitude):
    path, origin = around(tmp_path_factory.getbasetemp() / "map.tif", crs, longitude, latitude)
    with pytest.raises(pj.InputError, match="would be stretched by .* give an origin"):
        files.read_terrain(path)
    terrain, system = files.read_terrain(path, origin=origin), pyproj.CRS(crs)
    far = pyproj.Transformer.from_crs(system, system.geodetic_crs, always_xy=True).transform(*np.add(origin, (20, -10)))
    metres = system.get_geod().inv(longitude, latitude, *far)[2]
    assert np.hypot(terrain.x[-1], terrain.y[0]) == pytest.approx(100 * metres, rel=1e-4)


@pytest.mark.parametrize(
    ("crs", "longitude", "cell"),
    [("ESRI:54008", 60, 10), ("EPSG:3857", 10, 5e5)],  # one that shears, and one that is too large
)
def test_a_map_that_no_scale_makes_true_is_refused(tmp_path, crs, longitude, cell):
    path, origin = around(tmp_path / "map.tif", crs, longitude, 45, cell)
    with pytest.raises(pj.InputError, match="would be stretched"):
        files.read_terrain(path, origin=origin)


def test_a_slight_stretch_is_warned_of(tmp_path):
    with pytest.warns(pj.PhysicsWarning, match="off by 1.0% here; give an origin"):
        assert_units(files.read_terrain(around(tmp_path / "map.tif", "EPSG:5070", -96, 38)[0]), 100, 100)


def test_a_map_at_the_south_pole_keeps_its_axes(tmp_path):
    path = raster(tmp_path / "map.tif", place=(10, 0, -15, 0, -10, 5), crs="EPSG:3031")
    assert_units(files.read_terrain(path, origin=(0, 0)), 100 / 0.97277, 100)


def test_angles_have_their_unit_and_their_planet(tmp_path):
    for crs, metres in (("EPSG:4807", 0.9 * 111_320), ("+proj=longlat +R=1737400", 30_323)):  # grads, and the Moon
        path = raster(tmp_path / "map.tif", place=(1e-3, 0, 0, 0, -1e-3, 1e-3), crs=crs)
        assert np.diff(files.read_terrain(path, origin=(0, 0)).x) == pytest.approx(metres / 10, rel=1e-4)


def test_a_latitude_in_the_place_of_the_longitude_is_refused(tmp_path):
    path = raster(tmp_path / "map.tif", place=(1e-3, 0, 36, 0, -1e-3, 138), crs="EPSG:4326")
    with pytest.raises(pj.InputError, match="which is no latitude"):
        files.read_terrain(path, origin=(36, 138))
