"""Rasters of many formats, files that link to others, and lists of points."""

import socket

import numpy as np
import pytest
import rasterio
import rasterio.shutil
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import netcdf_file

import proposal_jax as pj
from proposal_jax import files
from proposal_jax.files.raster_access import opened
from tests.files.test_maps import HEIGHTS, assert_is_the_grid, raster

pytestmark = pytest.mark.filterwarnings("error::proposal_jax.PhysicsWarning")

POINTS = "1005 2015 1.5\n1015 2015 2\n1025 2015 3\n1005 2005 4\n1015 2005 5\n1025 2005 6\n"
VRT = """<VRTDataset rasterXSize="3" rasterYSize="2"><GeoTransform>1000,10,0,2020,0,-10</GeoTransform>
<VRTRasterBand dataType="Float32" band="1"><SimpleSource><SourceFilename relativeToVRT="1">{}</SourceFilename>
</SimpleSource></VRTRasterBand></VRTDataset>"""
WMS = """<GDAL_WMS><Service name="TMS"><ServerUrl>{}/${{z}}/${{x}}/${{y}}</ServerUrl></Service><DataWindow>
<UpperLeftX>0</UpperLeftX><UpperLeftY>9</UpperLeftY><LowerRightX>9</LowerRightX><LowerRightY>0</LowerRightY>
<TileLevel>0</TileLevel></DataWindow><BandsCount>1</BandsCount><Timeout>1</Timeout></GDAL_WMS>"""
FORMATS = (
    "netCDF.nc RRASTER.grd GSAG.grd GSBG.grd GS7BG.grd HFA.img EHdr.bil BT.bt ENVI.dat SAGA.sdat ERS.ers RST.rst "
    "GPKG.gpkg XYZ.xyz VRT.vrt"
)


def read(folder, text, name="map.xyz", **options):
    (folder / name).write_text(text)
    return files.read_terrain(folder / name, **options)


@pytest.mark.parametrize("form", FORMATS.split())
def test_formats_of_gdal(tmp_path, form):
    rasterio.shutil.copy(raster(tmp_path / "a.tif", HEIGHTS.astype("f4")), tmp_path / form, form.partition(".")[0])
    assert_is_the_grid(files.read_terrain(tmp_path / form))


def test_dted(tmp_path):
    heights = np.add.outer(np.arange(121), 2 * np.arange(121)).astype("i2")
    place = (1 / 120, 0, 7 - 1 / 240, 0, -1 / 120, 46 + 1 / 240)
    rasterio.shutil.copy(raster(tmp_path / "a.tif", heights, place, "EPSG:4326"), tmp_path / "a.dt0", "DTED")
    assert files.read_terrain(tmp_path / "a.dt0", origin=(7.25, 45.5)).height_at(0, 0) == pytest.approx(12000)


def test_a_band_is_chosen_by_number_or_name(tmp_path):
    with rasterio.open(path := raster(tmp_path / "a.tif", [0 * HEIGHTS, HEIGHTS / 2]), "r+") as file:
        file.descriptions, file.scales = ("error", "ground"), (1, 2)
    for band in (2, "ground"):
        assert_is_the_grid(files.read_terrain(path, band=band))
    for options in ({}, {"band": 3}, {"variable": "ground"}):
        with pytest.raises(pj.InputError, match="band"):
            files.read_terrain(path, **options)


def test_a_variable_of_netcdf_is_chosen_by_name(tmp_path):
    with netcdf_file(path := tmp_path / "a.nc", "w") as file:
        for name, unit, values in (("lat", "north", [45, 45.5]), ("lon", "east", [288, 288.5, 289])):
            file.createDimension(name, len(values))
            axis = file.createVariable(name, "d", (name,))
            axis[:], axis.units = values, f"degrees_{unit}"
        for name, unit in (("bed", "km"), ("temperature", "K")):
            variable = file.createVariable(name, "d", ("lat", "lon"))
            variable[:], variable.units = HEIGHTS, unit
    terrain = files.read_terrain(path, variable="bed", origin=(-71.5, 45))
    np.testing.assert_allclose(terrain.place([-71.5, -71], [45, 45.5])[:, 2], [2e5, 6e5])
    for variable, message in ((None, "variables bed, temperature"), ("temperature", "'K'"), ("bde", "'bed'")):
        with pytest.raises(pj.InputError, match=message):
            files.read_terrain(path, variable=variable, origin=(-71.5, 45))


@pytest.fixture
def address(monkeypatch):
    """Of a port of the test's own, to which nothing may connect."""
    monkeypatch.setenv("GDAL_HTTP_TIMEOUT", "1")
    with socket.create_server(("127.0.0.1", 0)) as server:
        yield f"http://127.0.0.1:{server.getsockname()[1]}"
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


def test_no_link_leads_to_the_network(tmp_path, address):
    (tmp_path / "service.xml").write_text(WMS.format(address))
    (tmp_path / "inner.vrt").write_text(VRT.format(f"/vsicurl/{address}/a.tif"))
    links = (f"{address}/a.tif", f"/vsicurl/{address}/a.tif", f"WMS:{address}", "service.xml", "inner.vrt", "map.tif")
    warped = VRT.format("a.tif").replace("<VRTDataset", '<VRTDataset subClass="VRTWarpedDataset"')
    for text in (*map(VRT.format, links), WMS.format(address), warped):
        with pytest.raises(pj.InputError, match="Only local files are read"):
            read(tmp_path, text, "map.tif")
    for path in links[:2]:
        with pytest.raises(pj.InputError, match="only local files"):
            files.read_terrain(path)
    (tmp_path / "a.tif.MSK").write_text(WMS.format(address))
    with pytest.raises(pj.InputError, match="may link to other data"):
        files.read_terrain(raster(tmp_path / "a.tif"))


@pytest.mark.parametrize(
    ("text", "driver"), [(VRT.format("/vsicurl/{}/a.tif"), "VRT"), (WMS, "WMS")], ids=["VRT", "WMS"]
)
def test_gdal_is_offline_behind_the_checks_too(tmp_path, address, monkeypatch, text, driver):
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    (path := tmp_path / "a.xml").write_text(text.format(address))
    with pytest.raises(pj.InputError), opened(str(path), str(path), driver) as data:
        data.read()


@pytest.mark.parametrize(
    "text",
    [
        POINTS,
        "Survey of 2020\n\nX,Y,Z\n" + POINTS.replace(" ", ",") + "\n# end\n",
        "easting;northing;elevation\n" + POINTS.replace(" ", ";").replace(".", ","),
        "# x [m]  y [m]  z [m]\n" + POINTS.replace(" ", " \t ").replace(".", ","),
        '"z_cm","y","x"\n'
        + "".join(f"{100 * float(z)}, {y}, {x}\n" for x, y, z in map(str.split, POINTS.splitlines())),
        "x y z\nkm km m\n" + POINTS.replace("10", "1.0").replace("20", "2.0"),
    ],
)
def test_forms_of_a_list_of_points(tmp_path, text):
    terrain = read(tmp_path, text)
    np.testing.assert_allclose([*terrain.x, *terrain.y], [100500, 101500, 102500, 200500, 201500])
    assert (terrain.heights == 100 * HEIGHTS[::-1].T).all()


def test_a_list_in_degrees_with_rounded_coordinates_keeps_its_nodes(tmp_path):
    rows = (f"{45 + j / 1200:.6f},{7 + i / 1200:.6f},{i + 50 * j},ok\n" for i in range(40) for j in range(30))
    with pytest.warns(pj.PhysicsWarning, match="columns quality are not used"):
        terrain = read(tmp_path, "lat,lon,alt,quality\n" + "".join(rows), origin=(7.01, 45.01))
    assert terrain.heights.shape == (40, 30) and terrain.height_at(0, 0) == pytest.approx(61200, abs=5)


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_scattered_points_give_their_plane(tmp_path_factory, seed):
    x, y = np.random.default_rng(seed).uniform(-500, 500, (2, 400))
    rows = np.stack([x + 6e5, y + 5e6, np.where(np.arange(400) % 50, 900 + 0.3 * x - 0.2 * y, -9999)], 1)
    np.savetxt(path := tmp_path_factory.getbasetemp() / "a.txt", rows)
    terrain, (x, y) = files.read_terrain(path, origin=(6e5, 5e6), radius=3e4), np.meshgrid(*[[-3e4, 77, 3e4]] * 2)
    np.testing.assert_allclose(terrain.height_at(x, y), 9e4 + 0.3 * x - 0.2 * y)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        (POINTS.replace("1015 2005 5\n", ""), r"no height in 1 of 6 cells, as at \(1015, 2005\)"),
        (POINTS + "1005 2015 7\n", r"heights 1.5 and 7 at \(1005, 2015\)"),
        (POINTS.replace("\n", " 1\n"), "4 columns and no known titles"),
        ("a b c\n" + POINTS, "has the columns a, b, c"),
        (POINTS.replace(" 5", ""), "line 5: '1015 2005' is not a row of 3"),
        (POINTS.replace("1.5", "high\n"), "line 1"),
        (POINTS.replace("2015", "2005"), "on one line"),
        (POINTS.replace(" ", ";").replace("1.5", "1.500"), "decimals or thousands"),
        ("x[m] y[km] z\n" + POINTS, "x in 'm' and y in 'km'"),
    ],
)
def test_a_bad_list_is_refused_by_name(tmp_path, text, message):
    with pytest.raises(pj.InputError, match=message):
        read(tmp_path, text)


@pytest.mark.filterwarnings("ignore::proposal_jax.PhysicsWarning")
@given(st.integers(0, len(POINTS) - 1), st.text('0123456789 .,;-en"\n', max_size=3))
def test_any_slip_in_a_list_gives_a_terrain_or_a_clear_error(tmp_path_factory, place, typed):
    try:
        terrain = read(tmp_path_factory.getbasetemp(), POINTS[:place] + typed + POINTS[place + 1 :])
    except pj.InputError:
        return
    assert np.isfinite(terrain.heights).all()
