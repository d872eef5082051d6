"""Maps of heights, and saved fluxes."""

import gzip
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pytest
import rasterio
from hypothesis import assume, given
from hypothesis import strategies as st

import proposal_jax as pj
from proposal_jax import files
from tests.flux.worlds import GUAN, rock

GRID = "ncols 3\nnrows 2\nxllcorner 1000\nyllcorner 2000\ncellsize 10\nNODATA_value -1\n1.5 2 3\n4 5 6\n"
HEIGHTS = np.array([[1.5, 2, 3], [4, 5, 6]])


def read(tmp_path, text, **options):
    (tmp_path / "map.asc").write_bytes(text if isinstance(text, bytes) else text.encode())
    return files.read_terrain(tmp_path / "map.asc", **options)


def raster(path, heights=HEIGHTS, place=(10, 0, 1000, 0, -10, 2020), crs="EPSG:32632", driver="GTiff", **options):
    bands = np.reshape(heights, (-1, *np.shape(heights)[-2:]))
    shape = dict(zip(("count", "height", "width"), bands.shape, strict=True))
    with rasterio.open(
        path, "w", driver, **shape, dtype=bands.dtype, crs=crs, transform=rasterio.Affine(*place), **options
    ) as file:
        file.write(bands)
    return path


def assert_is_the_grid(terrain):
    assert terrain.x.tolist() == [100500, 101500, 102500] and terrain.y.tolist() == [200500, 201500]
    assert terrain.heights.tolist() == [[400, 150], [500, 200], [600, 300]]


@pytest.mark.parametrize(
    "text",
    [
        GRID,
        GRID.upper().replace(" ", "\t ").replace("\n", "\r\n\r\n"),
        GRID.replace("corner 1000", "center 1005").replace("corner 2000", "center 2005"),
        GRID.replace("cellsize 10", "dx 10\ndy 10").replace("3\n4 5", "3 4\n5"),
        GRID.replace("2 3\n4 5 6", "2\n3\n4 5\n6"),
        GRID.replace("1000", "1,000.0").replace("2000", "2,000"),
        GRID.replace("1.5", "1,5").replace("1000", "1.000,0").replace("2000", "2.000"),
        GRID.replace(".", ","),
        GRID.encode("utf-16"),
    ],
)
def test_forms_of_an_ascii_grid(tmp_path, text):
    assert_is_the_grid(read(tmp_path, text))


@pytest.mark.parametrize(
    ("name", "options"),
    [("a.tif", {"compress": "lzw"}), ("a.tif", {"BIGTIFF": "YES"}), ("a.asc", {"driver": "AAIGrid"})],
)
def test_what_gdal_writes(tmp_path, name, options):
    assert_is_the_grid(files.read_terrain(raster(tmp_path / name, **options)))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("4 5 6", "4 5", "has 5 heights, but its header says 3 × 2"),
        ("4 5 6", "4 5 six", "line 8: 'six' is not a number"),
        ("1.5 2 3", "1.5,2,3", "line 7: '1.5,2,3' is not a number"),
        ("4 5 6", "4 5 1,200", "line 8: '1,200' may be 1200 or 1.200"),
        ("cellsize 10", "cellsize 10,000", "line 5: '10,000' may be"),
        ("ncols 3\nnrows 2", "ncols 2\nnrows 3", "swap ncols and nrows"),
        ("ncols 3", "ncols 1,200", "its header says 1200 × 2"),
        ("cellsize", "celsize", "Did you mean 'cellsize'"),
        ("cellsize 10\n", "", "cellsize or dx"),
        ("ncols 3", "ncols 1e15", "ncols is 1e.15"),
        ("4 5 6", "4 -1 -9999", r"no height in 2 of 6 cells, as at \(1015, 2005\)"),
        ("1000\nyllcorner 2000\ncellsize 10", "7\nyllcorner 45\ncellsize 0.001", "may be in degrees"),
    ],
)
def test_a_bad_grid_is_refused_by_name(tmp_path, old, new, message):
    with pytest.raises(pj.InputError, match=message):
        read(tmp_path, GRID.replace(old, new))


@pytest.mark.filterwarnings("ignore::proposal_jax.PhysicsWarning")
@given(st.integers(0, len(GRID) - 1), st.text("0123456789 .,-en\n", max_size=3))
def test_any_slip_gives_a_terrain_or_a_clear_error(tmp_path_factory, place, typed):
    try:
        terrain = read(tmp_path_factory.getbasetemp(), GRID[:place] + typed + GRID[place + 1 :])
    except pj.InputError:
        return
    assert terrain.heights.size == 6 and np.isfinite(terrain.heights).all()


def grid_of(columns, rows, lines):
    return f"ncols {columns}\nnrows {rows}\nxllcorner 0\nyllcorner 0\ncellsize 10\n" + "\n".join(lines)


@given(st.integers(2, 9), st.integers(2, 9), st.integers(2, 9))
def test_a_header_with_swapped_counts_never_passes_in_silence(tmp_path_factory, columns, rows, width):
    """Each row is wrapped after `width` heights. If that divides both counts, the lines tell nothing."""
    assume(columns != rows and (width >= columns or columns % width or rows % width))
    assume(rows % columns or width >= columns)
    lines = [" ".join(["7"] * min(width, columns - start)) for _ in range(rows) for start in range(0, columns, width)]
    with warnings.catch_warnings(action="error"), pytest.raises((pj.InputError, pj.PhysicsWarning), match="nrows"):
        read(tmp_path_factory.getbasetemp(), grid_of(rows, columns, lines))


@given(st.lists(st.integers(-4000, 88000), min_size=4, max_size=4), st.sampled_from(["", ","]), st.booleans())
def test_heights_in_any_language(tmp_path_factory, tenths, grouping, is_german):
    words = [format(x / 10, f"{grouping}.1f").translate({44: 46, 46: 44} if is_german else {}) for x in tenths]
    terrain = read(tmp_path_factory.getbasetemp(), grid_of(2, 2, [" ".join(words)]))
    np.testing.assert_allclose(terrain.heights.T[::-1].ravel(), 10 * np.array(tenths))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (grid_of(2, 2, ["1.200 1.210", "990 1.100"]), "1.200 beside 990"),
        (grid_of(6, 2, ["1 2 3 4"] * 3), "do not end where its rows"),
    ],
)
def test_a_doubtful_grid_is_warned_of(tmp_path, text, message):
    with pytest.warns(pj.PhysicsWarning, match=message):
        read(tmp_path, text)


def test_an_srtm_tile_lies_where_its_name_says(tmp_path):
    heights = np.add.outer(np.arange(1201), 2 * np.arange(1201)).astype(">i2")  # from the north-west corner
    heights[0, 0] = -32768
    with zipfile.ZipFile(tmp_path / "S13W072.hgt.zip", "w") as archive:
        archive.writestr("S13W072.hgt", heights.tobytes())
    heights.tofile(tmp_path / "S13W072.hgt")
    (tmp_path / "S13W072.hgt.gz").write_bytes(gzip.compress(heights.tobytes(), 1))
    for name in ("S13W072.hgt", "S13W072.hgt.zip", "S13W072.hgt.gz"):
        terrain = files.read_terrain(tmp_path / name, origin=(-71.75, -12.5), fill=-1)
        assert terrain.height_at(0, 0) == pytest.approx(100 * (600 + 2 * 300)) and terrain.heights[0, -1] == -100
    with pytest.raises(pj.InputError, match="whose place is in its name"):
        files.read_terrain((tmp_path / "S13W072.hgt").rename(tmp_path / "peru.hgt"))


@pytest.mark.parametrize("start", [b"\x89PNG\r\n\x1a\n\0\0\0\r\1", b"CDF\1", b"PK\3\4", b"solid" + bytes(80)])
def test_another_binary_file_is_not_taken_for_text(tmp_path, start):
    with pytest.raises(pj.InputError, match="is a binary file|damaged"):
        read(tmp_path, start + b"\xff\xd8")


def test_holes_are_filled_on_request(tmp_path):
    path = raster(tmp_path / "a.tif", np.array([[1, 2, 3], [4, 77, 6]], np.int16), nodata=77)
    with pytest.raises(pj.InputError, match="no height in 1 of 6"):
        files.read_terrain(path)
    assert files.read_terrain(path, fill=-2, origin=(1015, 2005)).height_at(0, 0) == -200


@pytest.mark.parametrize(("name", "driver"), [("a.tif", "GTiff"), ("a.asc", "AAIGrid")])
def test_a_map_in_degrees_is_laid_flat(tmp_path, name, driver):
    path = raster(tmp_path / name, place=(0.01, 0, 7, 0, -0.01, 45.01), crs="EPSG:4326", driver=driver)
    for origin in (None, (45, 7)):
        with pytest.raises(pj.InputError, match="is in degrees"):
            files.read_terrain(path, origin=origin)
    terrain = files.read_terrain(path, origin=np.array([7.005, 45]))
    np.testing.assert_allclose([terrain.x[1], terrain.y[1]], [78847, 111132 / 2], rtol=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"crs": "EPSG:3857", "place": (10, 0, 1000, 0, -10, 5e6)}, "Mercator"),
        ({"heights": np.ones((2, 1))}, "at least 2 × 2"),
        ({"crs": "EPSG:2263"}, "give height_unit"),
        ({"heights": np.ones((3, 2, 2))}, "3 bands"),
    ],
)
def test_a_geotiff_that_would_be_misread_is_refused(tmp_path, options, message):
    with pytest.raises(pj.InputError, match=message):
        files.read_terrain(raster(tmp_path / "a.tif", **options))


def test_a_geotiff_that_was_cut_short_is_refused(tmp_path):
    path = raster(tmp_path / "a.tif", np.ones((100, 100)))
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(pj.InputError, match="damaged or incomplete"):
        files.read_terrain(path)


def test_a_saved_flux_comes_back_whole(tmp_path):
    flux, path = rock().flux(GUAN, depth_mwe=[10, 20], tracks=True, count=50), tmp_path / "flux.npz"
    flux.gradient["sectors[0].density"] = flux.gradient_error["sectors[0].density"] = flux.value
    files.save_flux(path, flux, rock())
    again, metadata = files.read_flux(path)
    np.testing.assert_equal(vars(again), vars(flux))
    assert metadata["config"]["sectors"][0]["medium"] == "standardrock"
    with pytest.raises(pj.InputError, match="exists"):
        files.save_flux(path, flux)
    path.write_bytes(path.read_bytes()[:-900])
    with pytest.raises(pj.InputError, match="damaged"):
        files.read_flux(path)


def test_a_flux_of_format_version_1_opens():
    flux, metadata = files.read_flux(Path(__file__).with_name("flux_version_1.npz"))
    assert (
        metadata["format_version"] == 1
        and flux.depth_mwe.tolist() == [100, 1000]
        and flux.tracks.weight.shape == (2, 8)
    )
    np.testing.assert_allclose(flux.with_source(GUAN).value, flux.value)
    assert (flux.gradient["density"] < 0).all() and flux.methods == {"density": "tangents"}
