"""Tables of slant depth by direction."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import proposal_jax as pj
from proposal_jax import files
from proposal_jax.files.slant_depths import read_directions
from proposal_jax.files.star_surface import star_surface
from tests.flux.worlds import GUAN, rock

pytestmark = pytest.mark.filterwarnings("error::proposal_jax.PhysicsWarning")

PLAIN = {"unit": "m", "density": None, "azimuth": "north_to_east", "angle_unit": None, "fill": None}


def sky(last=85, step=5):
    """The rows for level ground 100 m above the laboratory."""
    zenith, azimuth = (x.ravel() for x in np.meshgrid(np.arange(0, last + 1, step), np.arange(0, 361, 15)))
    return np.stack([zenith, azimuth, 100 / np.cos(np.radians(zenith))], 1)


def saved(folder, rows, header=""):
    np.savetxt(folder / "depths.txt", rows, header=header)
    return str(folder / "depths.txt")


def crossings(vertices, faces, directions):
    """For each direction, the distances at which a ray from the origin crosses a triangle."""
    weights = np.einsum("fij,di->dfj", np.linalg.inv(vertices[faces]), directions)
    return [1 / each[(each >= -1e-12).all(1)].sum(1) for each in weights]


def assert_closed(vertices, faces):
    edges = [tuple(edge) for pair in ([0, 1], [1, 2], [2, 0]) for edge in faces[:, pair].tolist()]
    assert len(set(edges)) == len(edges) and set(edges) == {edge[::-1] for edge in edges}
    assert (np.linalg.det(vertices[faces]) > 0).all()


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(20, 90), st.booleans())
def test_the_surface_is_closed_and_lies_at_each_depth(seed, last, is_grid):
    random = np.random.default_rng(seed)
    zenith, azimuth = (x.ravel() for x in np.meshgrid(np.linspace(3, last, 6), np.arange(0, 360, 20)))
    zenith, azimuth = np.radians([zenith, azimuth] - (not is_grid) * random.uniform(0, 3, (2, len(zenith))))
    directions = np.stack([np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)], 1)
    lengths = random.uniform(1e4, 1e6, len(zenith))
    vertices, faces = star_surface(directions, lengths)
    assert_closed(vertices, faces)
    for found, length in zip(crossings(vertices, faces, directions), lengths, strict=True):
        assert len(found) and found == pytest.approx(length, rel=1e-7)


def test_level_ground_continues_a_short_table(tmp_path):
    with pytest.warns(pj.PhysicsWarning, match="ends at a zenith angle of 50°"):
        vertices, faces = star_surface(*read_directions(saved(tmp_path, sky(50)), **PLAIN))
    assert_closed(vertices, faces)
    zenith = np.radians([12, 57, 71, 88])
    found = crossings(vertices, faces, np.stack([0.6 * np.sin(zenith), 0.8 * np.sin(zenith), np.cos(zenith)], 1))
    np.testing.assert_allclose(np.concatenate(found), 1e4 / np.cos(zenith))


@pytest.mark.parametrize(
    ("azimuth", "east", "north"),
    [("north_to_east", 1, 3**0.5), ("east_to_north", 3**0.5, 1), ("south_to_west", -1, -(3**0.5))],
)
def test_where_the_azimuth_starts_and_turns(tmp_path, azimuth, east, north):
    rows = sky()
    rows[(rows[:, 0] == 45) & (rows[:, 1] == 30), 2] = 7
    directions, lengths = read_directions(saved(tmp_path, rows), **PLAIN | {"azimuth": azimuth})
    np.testing.assert_allclose(directions[lengths == 700][0], np.array([east, north, 2]) / 8**0.5)


@pytest.mark.parametrize(
    ("header", "factors", "options"),
    [
        ("", (1, 1, 2.5e-3), {"unit": "km.w.e.", "density": 2.5}),
        ("theta[rad] phi[rad] depth[mwe]", (np.pi / 180, np.pi / 180, 2), {"unit": None, "density": 2}),
        ("zenith_deg azimuth_deg slant_depth_km", (1, 1, 1e-3), {"unit": None}),
        ("", (np.pi / 180, np.pi / 180, 1), {"angle_unit": "rad"}),
    ],
)
def test_units(tmp_path, header, factors, options):
    directions, lengths = read_directions(saved(tmp_path, sky() * factors, header), **PLAIN | options)
    assert len(lengths) == 1 + 17 * 24
    np.testing.assert_allclose(lengths * directions[:, 2], 1e4)


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (sky(), {"unit": None}, "give unit"),
        (sky(), {"unit": "kmwe"}, "give the density"),
        (sky(), {"density": 2.65}, "give it to the sector"),
        (sky(), {"azimuth": "north"}, "north_to_east"),
        (sky() * (np.pi / 180, np.pi / 180, 1), {}, "may be in radians"),
        (sky()[:, [1, 0, 2]], {}, "give the zenith angle first"),
        (sky() * (1, 0.5, 1), {}, "no depths in 180° of azimuth"),
        (sky(0), {}, "no depths in 360° of azimuth"),
        (np.vstack([sky(), (88, 0, 0)]), {}, "no depth in 1 of .* as fill"),
    ],
)
def test_what_would_be_a_guess_is_refused(tmp_path, rows, options, message):
    with pytest.raises(pj.InputError, match=message):
        read_directions(saved(tmp_path, rows), **PLAIN | options)


def test_doubts_are_warned_of(tmp_path):
    with pytest.warns(pj.PhysicsWarning, match="read as on a compass"):
        read_directions(saved(tmp_path, sky()), **PLAIN | {"azimuth": None})
    with pytest.warns(pj.PhysicsWarning, match="The mean is used"):
        directions, lengths = read_directions(saved(tmp_path, np.vstack([sky(), (0, 7, 0)])), **PLAIN | {"fill": 360})
    assert lengths[directions[:, 2].argmax()] == pytest.approx(11000)


@pytest.mark.parametrize("header", ["", "zenith azimuth depth"])
def test_the_reader_of_maps_names_the_right_function(tmp_path, header):
    with pytest.raises(pj.InputError, match="files.read_slant_depths"):
        files.read_terrain(saved(tmp_path, sky(), header))


def test_the_shape_lies_about_the_laboratory(tmp_path):
    shape = files.read_slant_depths(saved(tmp_path, sky()), position=(500, 0, 7e4), **PLAIN)
    assert shape.contains([(500, 0, 7e4), (0, 3e4, 79990), (0, 3e4, 80010)]).tolist() == [True, True, False]


@pytest.mark.slow
def test_the_flux_under_a_level_table_is_that_under_level_ground(tmp_path):
    shape, cuts = files.read_slant_depths(saved(tmp_path, sky()), **PLAIN), rock().sectors[0].cuts
    world = pj.Propagator("MuMinus", [pj.Sector("air", cuts=cuts), pj.Sector("standardrock", shapes=shape, cuts=cuts)])
    own, level = (
        world.total_flux(GUAN, count=20_000, seed=1),
        rock().total_flux(GUAN, (0, 0, -1e4), count=20_000, seed=2),
    )
    assert own.error < 0.03 * own.value and abs(own.value - level.value) < 4 * np.hypot(own.error, level.error)
