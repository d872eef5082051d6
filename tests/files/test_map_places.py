"""Longitudes and latitudes on maps, true north, crops, tiles and holes."""

import jax
import numpy as np
import pyproj
import pytest
import rasterio
from hypothesis import given, settings
from hypothesis import strategies as st

import proposal_jax as pj
from proposal_jax import files
from proposal_jax.config.description import plain
from proposal_jax.files.map_heights import interpolated
from tests.files.test_maps import HEIGHTS, raster
from tests.flux.worlds import GUAN

pytestmark = pytest.mark.filterwarnings("error::proposal_jax.PhysicsWarning")

EARTH = pyproj.Geod(ellps="WGS84")
ALPS = (11.5, 46.5)


def slope(east, north):
    """In m, like its arguments."""
    return 1500 + 0.3 * east - 0.2 * north


def hillside(path, crs, origin, cell=30.0, turn=0, shift=(0, 0), cells=24):
    """A map of `slope` about the origin, whose grid is turned by so many degrees and shifted by so many cells."""
    to_map = pyproj.Transformer.from_crs(4326, crs, always_xy=True)
    place = rasterio.Affine.translation(*to_map.transform(*origin)) @ rasterio.Affine.rotation(turn)
    place = place @ rasterio.Affine.scale(cell, -cell) @ rasterio.Affine.translation(*np.subtract(shift, cells / 2))
    angles = to_map.transform(*(place @ tuple(np.meshgrid(*[np.arange(cells) + 0.5] * 2))), direction="INVERSE")
    bearing, _, metres = EARTH.inv(*(np.full((cells, cells), float(x)) for x in origin), *angles)
    heights = slope(metres * np.sin(np.radians(bearing)), metres * np.cos(np.radians(bearing)))
    return raster(path, heights, place[:6], crs)


def assert_is_the_slope(terrain, reach=150, cm=1):
    x, y = np.meshgrid(*[np.linspace(-reach, reach, 41)] * 2)
    np.testing.assert_allclose(terrain.height_at(100 * x, 100 * y), 100 * slope(x, y), rtol=0, atol=cm)


@pytest.mark.parametrize(
    ("crs", "origin", "cell", "turn"),
    [
        ("EPSG:32632", ALPS, 30, 0),  # Its north is 1.8° off.
        ("EPSG:32632", (9, 46), 30, 0),  # true north
        ("EPSG:32632", ALPS, 30, 25),
        ("EPSG:3857", ALPS, 40, 0),
        ("ESRI:54008", (60, 45), 50, 0),  # shears
        ("EPSG:5513", (18, 49.5), 30, 0),  # counts to the south and the west, on another datum
        ("EPSG:3031", (120, -80), 30, 0),
        ("EPSG:4326", (-71.3, 44.27), 4e-4, 0),
        ("EPSG:4326", (-71.3, 44.27), 4e-4, 40),
        ("EPSG:4267", (-122.2, 46.2), 4e-4, 0),  # NAD27 is 90 m off there.
    ],
)
def test_north_and_lengths_are_true_in_any_projection(tmp_path, crs, origin, cell, turn):
    terrain = files.read_terrain(hillside(tmp_path / "a.tif", crs, origin, cell, turn), origin=origin, geographic=True)
    assert_is_the_slope(terrain)
    longitude, latitude, _ = EARTH.fwd(*origin, 30, 120)
    expected = 100 * np.array([60, 60 * 3**0.5, slope(60, 60 * 3**0.5) - 30])
    np.testing.assert_allclose(terrain.place(longitude, latitude, -3000), expected, rtol=0, atol=1)


def test_either_kind_of_origin_is_recognized(tmp_path):
    path = hillside(tmp_path / "a.tif", "EPSG:32632", ALPS, turn=25)
    assert_is_the_slope(files.read_terrain(path, origin=ALPS))
    own = pyproj.Transformer.from_crs(4326, 32632, always_xy=True).transform(*ALPS)
    np.testing.assert_allclose(files.read_terrain(path, origin=own).place(*ALPS), (0, 0, 15e4), atol=0.1)
    np.testing.assert_allclose(files.read_terrain(path).place(*ALPS), (100 * own[0], 100 * own[1], 15e4), atol=0.1)
    with pytest.raises(pj.InputError, match="not on .* within 11.49"):
        files.read_terrain(path, origin=ALPS[::-1], geographic=True)


@pytest.mark.parametrize(
    ("crs", "origin", "cell"),
    [("+proj=tmerc +lon_0=11.5 +lat_0=46.5 +datum=WGS84", ALPS, 30), ("EPSG:4267", (-122.2, 46.2), 4e-4)],
)
def test_an_origin_with_two_readings_warns(tmp_path, crs, origin, cell):
    path = hillside(tmp_path / "a.tif", crs, origin, cell)
    with pytest.warns(pj.PhysicsWarning, match="geographic=False to confirm"):
        terrain = files.read_terrain(path, origin=origin)
    assert terrain.outline() == files.read_terrain(path, origin=origin, geographic=False).outline()
    assert abs(terrain.place(*origin)[:2]).max() > 1000


def test_a_map_without_a_system_takes_one(tmp_path):
    path = raster(tmp_path / "a.tif", place=(30, 0, 499970, 0, -30, 5e6), crs=None)
    with pytest.raises(pj.InputError, match="as crs"):
        files.read_terrain(path).place(9, 45.153)
    with pytest.warns(pj.PhysicsWarning, match="not in degrees, unless"):
        files.read_terrain(path, origin=(9, 45.1532))
    assert files.read_terrain(path, origin=(9, 45.1532), crs="EPSG:32632").covers(np.zeros(3))


def test_places_broadcast_and_must_be_on_the_map(tmp_path):
    terrain = files.read_terrain(hillside(tmp_path / "a.tif", "EPSG:32632", ALPS, turn=45), origin=ALPS)
    assert terrain.place([[11.5], [11.501]], 46.5, [0, 100, -100]).shape == (2, 3, 3)
    corner = EARTH.fwd(*ALPS, 45, 600)[:2]  # within the terrain's rectangle
    for place in (ALPS[::-1], corner, (np.nan, 46.5), ([11.5] * 2, [46.5] * 3)):
        with pytest.raises(pj.InputError, match="longitude"):
            terrain.place(*place)
    again = jax.tree.map(lambda x: x, terrain)
    assert (again.place(*ALPS) == terrain.place(*ALPS)).all()
    assert plain(again) == plain(pj.Terrain(terrain.x, terrain.y, terrain.heights))


@pytest.mark.thorough
def test_it_serves_wherever_a_terrain_does(tmp_path):
    terrain = files.read_terrain(hillside(tmp_path / "a.tif", "EPSG:32632", ALPS), origin=ALPS)
    worlds = [
        pj.Propagator("MuMinus", [pj.Sector("air"), pj.Sector("standardrock", shapes=shape)])
        for shape in (terrain, pj.Terrain(terrain.x, terrain.y, terrain.heights))
    ]
    worlds = [world.with_parameters({"sectors[1].density": 2.0}) for world in worlds]
    own, other = (world.flux(GUAN, terrain.place(*ALPS, -3000), count=200, seed=1) for world in worlds)
    assert own.value == other.value > 0
    assert (worlds[0].sectors[1].shapes[0].place(*ALPS) == terrain.place(*ALPS)).all()
    files.save_flux(tmp_path / "a.npz", own, worlds[0])
    assert terrain.outline()["sha256"] in str(files.read_flux(tmp_path / "a.npz")[1])


def test_a_crop_reads_only_its_window(tmp_path):
    shape = {"width": 30_000, "height": 30_000, "count": 1, "dtype": "int16", "tiled": True, "sparse_ok": True}
    place = rasterio.Affine(100, 0, 0, 0, -100, 7e6)
    with rasterio.open(tmp_path / "a.tif", "w", "GTiff", crs="EPSG:3857", transform=place, nodata=0, **shape) as file:
        file.write(np.full((1, 200, 200), 700, "i2"), window=((11_300, 11_500), (12_700, 12_900)))
    for origin in (ALPS, (1.28e6, 5.86e6)):
        with pytest.raises(pj.InputError, match="radius"):
            files.read_terrain(tmp_path / "a.tif", origin=origin)
        terrain = files.read_terrain(tmp_path / "a.tif", origin=origin, radius=3e5)
        reach = np.array([-terrain.x[0], terrain.x[-1], -terrain.y[0], terrain.y[-1]])
        assert (terrain.heights == 7e4).all() and (reach >= 3e5).all() and (reach < 3.08e5).all()


@pytest.mark.parametrize("origin", [(179.9, 20), (-180, 70), (0, -90), (-60, 0)])
@pytest.mark.parametrize("west", [-180, 0])
def test_a_map_of_the_world_has_no_edge(tmp_path, origin, west):
    def height(longitude, latitude):
        return 4000 * np.cos(np.radians(latitude)) * np.sin(np.radians(longitude))

    heights = height(*np.meshgrid(west + np.arange(360) + 0.5, 90 - np.arange(181)))
    path = raster(tmp_path / "a.tif", heights, (1, 0, west, 0, -1, 90.5), "EPSG:4326")
    with pytest.raises(pj.InputError, match="crop it with a radius"):
        files.read_terrain(path, origin=origin)
    longitude, latitude, _ = EARTH.fwd(*np.tile(origin, (4, 1)).T, [10, 100, 190, 280], [1.5e5] * 4)
    places = files.read_terrain(path, origin=origin, radius=2e7).place(longitude, latitude)
    np.testing.assert_allclose(places[:, 2] / 100, height(longitude, latitude), atol=0.5)
    np.testing.assert_allclose(np.hypot(*places.T[:2]), 1.5e7, rtol=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"radius": 1e4}, "radius needs an origin"),
        ({"origin": (1010, 2010), "radius": -1}, "radius is -1"),
        ({"origin": (1525, 2010), "radius": 1e4}, "begins 500 m from the origin"),
        ({"fill": "nearest"}, "give 'interpolate'"),
        ({"crs": "UTM"}, "such as 'EPSG:32632'"),
    ],
)
def test_bad_arguments_are_refused_by_name(tmp_path, options, message):
    with pytest.raises(pj.InputError, match=message):
        files.read_terrain(raster(tmp_path / "a.tif"), **options)


@settings(max_examples=10)
@given(st.integers(2, 7), st.integers(2, 5), st.booleans(), st.permutations(range(4)))
def test_tiles_give_the_map_that_they_were_cut_from(tmp_path_factory, column, row, overlap, order):
    heights, paths = np.random.default_rng(0).uniform(0, 900, (7, 9)), []
    for i, k in ((0, column + overlap), (column, 9)):
        for j, m in ((0, row + overlap), (row, 7)):
            west = (179.996 + i / 1200 + 180) % 360 - 180
            path, place = tmp_path_factory.getbasetemp() / f"{len(paths)}.tif", (1 / 1200, 0, west, 0, -1e-3, -j / 1e3)
            paths.append(raster(path, heights[j:m, i:k], place, "EPSG:4326"))
    terrain = files.read_terrain([paths[i] for i in order], origin=(180, 0))
    assert (terrain.heights == 100 * heights[::-1].T).all()


def test_tiles_of_other_cells_and_systems_are_interpolated(tmp_path):
    origin = (12, 46.5)  # between two zones of UTM
    west = hillside(tmp_path / "a.tif", "EPSG:32632", origin, 20, shift=(-10, 0))
    east = hillside(tmp_path / "b.tif", "EPSG:32633", origin, 30, shift=(10, 0))
    assert_is_the_slope(files.read_terrain([west, east], origin=origin, radius=16e3))
    with pytest.raises(pj.InputError, match="a.tif with 1 more has no height"):
        files.read_terrain([west, east], origin=origin)
    with pytest.raises(pj.InputError, match="does not say where it lies"):
        files.read_terrain([west, raster(tmp_path / "c.tif", crs=None)])


@pytest.mark.parametrize(("fill", "cm"), [(10, 304.8), ("10", 304.8), ("10m", 1000), ("-0.1 km", -1e4)])
def test_fill_has_its_own_unit_or_that_of_the_map(tmp_path, fill, cm):
    path = raster(tmp_path / "a.tif", np.where(HEIGHTS == 4, np.nan, HEIGHTS))
    assert files.read_terrain(path, height_unit="ft", fill=fill).heights[0, 0] == pytest.approx(cm)


@given(st.integers(0, 10**6), st.floats(0.05, 1))
def test_holes_in_a_plane_are_filled_exactly(seed, share):
    plane = slope(*np.meshgrid(np.arange(9.0), np.arange(12.0)))
    holes = np.pad(np.random.default_rng(seed).random((10, 7)) < share, 1)
    np.testing.assert_allclose(interpolated(np.where(holes, np.nan, plane)), plane)


def test_a_large_hole_is_filled_smoothly():
    plane = slope(*np.meshgrid(np.arange(301.0), np.arange(290.0)))
    holes = np.pad(np.ones((250, 261), bool), 20)
    # A block at the hole's rim takes the height of its known half, which lies half a cell off along each axis.
    np.testing.assert_allclose(interpolated(np.where(holes, np.nan, plane)), plane, atol=(0.3 + 0.2) / 2)


def test_an_origin_in_a_hole_warns(tmp_path):
    path = raster(tmp_path / "a.tif", np.array([[1, 2, 3], [4, np.nan, 6], [7, 8, 9]]))
    with pytest.warns(pj.PhysicsWarning, match="origin lies in a hole"):
        assert files.read_terrain(path, origin=(1015, 2005), fill="interpolate").height_at(0, 0) == 500
