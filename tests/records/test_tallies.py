"""Grids, crossings, segments, and deposits in several shapes: each against whole tracks, or against what must hold."""

import functools
import re
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import proposal_jax as pj
from proposal_jax.numerics.vectors import Vector
from proposal_jax.space.bins import CellWalk
from tests.cases import propagator

CUTS = pj.Cuts(v_cut=0.05)
RNG = np.random.default_rng(0)
COUNT = 600
MUONS = pj.Particles(
    np.geomspace(2e3, 3e5, COUNT),
    RNG.uniform(-3e3, 3e3, (COUNT, 3)),
    RNG.normal(size=(COUNT, 3)),
    weight=RNG.random(COUNT),
)
X, Y, Z, R = (
    np.linspace(-4e3, 4e3, 5),
    np.array([-5e3, -100, 50, 6e3]),
    np.linspace(0, 9e3, 4),
    np.array([500, 2e3, 5e3]),
)
BALL, SHELL = pj.Sphere(2e3, (500, 0, 0), hierarchy=1), pj.Sphere(5e3, inner_radius=4e3)
HALVES = [pj.Box(4e3, 4e3, 3e3, (0, 0, z)) for z in (-500, 500)]  # They overlap.
BLOCK, FLAT = pj.Box(4e3, 4e3, 4e3), pj.Terrain([-1e3, 0, 1e3], [-1e3, 1e3], np.full((3, 2), 700.0))
RECORD = {
    "track": pj.RecordTrack(),
    "boxes": pj.RecordGrid(X, Y, Z),
    "rings": pj.RecordGrid(r=R, z=Z, centre=(100, 0)),
    "halves": pj.RecordDeposit(HALVES),
    "ground": pj.RecordDeposit(FLAT),
    "ball": pj.RecordCrossings(BALL),
    "shell": pj.RecordCrossings(SHELL),
    "all": pj.RecordSegments(),
    "some": pj.RecordSegments(5e3, BALL),
}
WORLDS = {
    "straight": lambda: propagator("rock"),
    "scattered": lambda: pj.Propagator(
        "MuMinus",
        [
            pj.Sector("standardrock", pj.Sphere(2e4), pj.Cuts(500, 0.05, True), scattering="Highland"),
            pj.Sector("ice", BALL, CUTS, density=pj.Exponential(0.9, pj.CartesianAxis((0, 0, 1)), 3e3)),
        ],
    ),
    "photons": lambda: pj.Propagator("Gamma", "air"),
}


@pytest.fixture(
    scope="module", params=["straight", *(pytest.param(x, marks=pytest.mark.slow) for x in list(WORLDS)[1:])]
)
def result(request):
    particles = MUONS if request.param != "photons" else pj.Particles(MUONS.energy / 1e6, *MUONS.state()[1:])
    return WORLDS[request.param]().propagate(particles, seed=2, record=RECORD)


def lost(result):
    return result.initial.energy - result.final.energy


@pytest.mark.filterwarnings("ignore:The recorded steps are too long")
@pytest.mark.filterwarnings("ignore:Scattered steps")  # The tracks are the same chords.
class TestAgainstTracks:
    def test_each_cell_has_what_the_tracks_lost_in_it(self, result):
        boxes, rings = result.records["boxes"], result.records["rings"]
        for cell in [(0, 0, 0), (1, 1, 0), (2, 2, 1), (3, 0, 2)]:
            spans = [edges[i : i + 2] for edges, i in zip((X, Y, Z), cell, strict=True)]
            box = pj.Box(*(np.ptp(x) for x in spans), [x.mean() for x in spans])
            assert boxes.counts[cell] == pytest.approx(MUONS.weight @ result.track.energy_lost(box), rel=2e-4)
        for i, j in np.ndindex(2, 3):
            ring = pj.Cylinder(R[i + 1], 3e3, (100, 0, Z[j] + 1500), R[i])
            assert rings.counts[i, j] == pytest.approx(MUONS.weight @ result.track.energy_lost(ring), rel=2e-4)
        for grid in (boxes, rings):
            assert grid.counts.sum() + grid.below + grid.above == pytest.approx(MUONS.weight @ lost(result), rel=1e-12)
        beyond = pj.Box(1e9, 1e9, 1e9, (X[0] + 5e8, Y[0] + 5e8, Z[0] + 5e8))
        assert boxes.above + boxes.counts.sum() == pytest.approx(
            MUONS.weight @ result.track.energy_lost(beyond), rel=1e-4
        )

    def test_overlapping_shapes_count_once_and_a_terrain_is_a_shape(self, result):
        for name, shape in (("halves", BLOCK), ("ground", pj.Box(1e8, 1e8, 1e8, (0, 0, 700 - 5e7)))):
            np.testing.assert_allclose(result.records[name], result.track.energy_lost(shape), rtol=1e-7, atol=1e-5)

    def test_crossings_alternate_and_lie_on_the_surface(self, result):
        for name, shape in (("ball", BALL), ("shell", SHELL)):
            rows = result.records[name]
            began, ended = (shape.contains(x.position) for x in (result.initial, result.final))
            rank = np.arange(len(rows)) - rows.offsets[rows.primary]
            np.testing.assert_array_equal(rows.entering, (rank % 2 == 0) != began[rows.primary])
            np.testing.assert_array_equal(rows.counts % 2 == 1, began != ended)
            radius = np.linalg.norm(rows.position - shape.origin, axis=1)
            assert np.minimum(abs(radius - shape.radius), abs(radius - shape.inner_radius)).max() < 1e-6
            np.testing.assert_array_equal(rows.weight, MUONS.weight[rows.primary])
        assert result.records["shell"].counts.max() >= 3

    def test_the_first_entry_is_that_of_the_track(self, result):
        rows, entry = result.records["ball"], result.track.entry(BALL)
        first = rows.where(rows.entering & (np.arange(len(rows)) == rows.offsets[rows.primary]))
        assert len(first) > 10 and set(first.pdg) == {result.species}
        np.testing.assert_array_equal(first.offsets, entry.offsets)
        for name, column in entry.columns.items():
            np.testing.assert_allclose(first.columns[name], column, rtol=1e-6, atol=1e-9 * abs(column).max())

    def test_segments_and_losses_add_up_to_the_energy_lost(self, result):
        every, some, losses = result.records["all"], result.records["some"], result.track.stochastic_losses()
        np.testing.assert_allclose(every.total(), lost(result), rtol=1e-12)
        np.testing.assert_allclose(some.total(), result.track.energy_lost(BALL), rtol=1e-7, atol=1e-5)
        for rows, expected in ((every, losses), (some, losses.inside(BALL))):
            points = rows.where(rows.kind > 0)
            expected = expected.where(expected.energy >= (0 if rows is every else 5e3))
            for name in ("kind", "energy", "position", "direction", "time", "parent_energy"):
                np.testing.assert_allclose(points.columns[name], expected.columns[name], atol=1e-20)
        ends = some.position + some.length[:, None] * some.direction
        assert np.linalg.norm(np.vstack([some.position, ends]) - BALL.origin, axis=1).max() < BALL.radius + 1e-6
        if result.species == 13:
            np.testing.assert_allclose(every.total("length"), result.final.distance, rtol=1e-9)


def test_small_losses_join_their_segment():
    muons = pj.Particles(1e6, count=100)
    rows = propagator("ice").propagate(muons, max_distance=1e5, record=pj.RecordSegments(2e4)).records["segments"]
    assert 1 < rows.counts.mean() < 5
    follows = np.diff(rows.parent) == 0
    np.testing.assert_allclose((rows.position[:, 2] + rows.length)[:-1][follows], rows.position[1:, 2][follows])
    np.testing.assert_allclose((rows.parent_energy - rows.energy)[:-1][follows], rows.parent_energy[1:][follows])


@pytest.mark.slow
def test_a_track_that_begins_and_ends_on_the_surface_crosses_it_twice():
    slab = pj.Box(1e4, 1e4, 100, (0, 0, 50))
    world = pj.Propagator("MuMinus", pj.Sector("iron", slab, scattering="Moliere"))
    result = world.propagate(pj.Particles(2e3, count=2000), record=pj.RecordCrossings(slab))
    rows, left = result.records["crossings"], result.stop == pj.StopReason.LEFT_WORLD
    np.testing.assert_array_equal(rows.counts, 1 + left)
    np.testing.assert_array_equal(rows.where(~rows.entering).energy, result.final.energy[left])


@functools.cache
def beams():
    """A pencil beam loses about the same in each cell, so that a sum of squares would be far from its variance."""
    grid = pj.RecordGrid(z=np.linspace(0, 9e4, 10))
    return [propagator("rock").reduce(pj.Particles(1e6, count=500), "grid", seed=i, record=grid) for i in range(200)]


@pytest.mark.slow
def test_the_errors_are_the_scatter_over_seeds():
    counts, variances = (np.array([getattr(x, name) for x in beams()]) for name in ("counts", "variances"))
    ratios = np.sqrt(variances.mean(0)) / counts.std(0, ddof=1)
    assert abs(ratios - 1).max() < 0.2 and abs(ratios.mean() - 1) < 0.07


def test_one_particle_has_an_error_as_large_as_its_loss():
    grid = (
        propagator("rock").propagate(pj.Particles(1e6), record=pj.RecordGrid(z=np.linspace(0, 9e4, 10))).records["grid"]
    )
    np.testing.assert_allclose(grid.errors, grid.counts)


@pytest.mark.slow
def test_a_million_cells_hold_all_and_show_the_bragg_peak():
    edges = np.linspace(-40, 40, 101)
    muons = pj.Particles(205.0, direction=RNG.normal(size=(3000, 3)))
    grid = pj.Propagator("MuMinus", "water").reduce(muons, "grid", record=pj.RecordGrid(edges, edges, edges))
    assert grid.counts.sum() == pytest.approx(3000 * (205 - pj.get_particle("MuMinus").mass), rel=1e-4)
    radius = np.linalg.norm(np.meshgrid(*[edges[1:] - 0.4] * 3), axis=0)
    profile = np.histogram(radius, np.arange(4, 41, 2), weights=grid.counts)[0]
    assert profile.max() > 1.8 * profile[0] and profile.argmax() >= 12


@functools.cache
def walk(rings):
    grid = (
        pj.RecordGrid(r=[0, 1, 2.5], z=[-2, 0, 2])
        if rings
        else pj.RecordGrid(np.arange(-2, 3), [-2, 0.5, 1], [-1, 0, 1])
    )
    cells = CellWalk(grid._axes)

    @jax.jit
    def pieces(position, direction):
        position, direction = (Vector(*x[:, None]) for x in (position, direction))
        rays, first = cells.rays(position, direction), cells.cell_of(position, jnp.zeros(1, int))

        def one(carry, _):
            after = cells.next_cell(rays, *carry, 9.0)
            middle = cells.cell_of(position.moved(direction, (carry[0] + after[0]) / 2), jnp.zeros(1, int))
            return after, (after[0] - carry[0], cells.flat_index(carry[1]), cells.flat_index(middle))

        return jax.lax.scan(one, (jnp.zeros(1), first), length=16)[1]

    return pieces


coordinates = st.lists(
    st.integers(-6, 6).map(lambda x: x / 2) | st.floats(-3, 3).map(lambda x: round(x, 3)), min_size=3, max_size=3
)


@given(st.booleans(), coordinates, coordinates.filter(any))
def test_a_ray_visits_the_cells_that_it_is_in_also_through_corners_and_along_walls(rings, position, direction):
    lengths, visited, true = map(
        np.ravel, walk(rings)(np.array(position), np.array(direction) / np.linalg.norm(direction))
    )
    assert lengths.min() >= 0 and lengths.sum() == pytest.approx(9)
    np.testing.assert_array_equal(visited[lengths > 1e-3], true[lengths > 1e-3])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pj.RecordGrid(), "no edges"),
        (lambda: pj.RecordGrid(x=X, r=R), "both r and x"),
        (lambda: pj.RecordGrid(r=X), r"r\[0\] is -4000"),
        (lambda: pj.RecordGrid(z=[0, np.inf]), "leave z out"),
        (lambda: pj.RecordGrid(z=100), "2 to"),
        (lambda: pj.RecordGrid(*[np.arange(300)] * 3), "299 × 299 × 299 cells; give at most 16,777,216"),
        (lambda: pj.RecordGrid(z=Z, batches=1), "batches is 1"),
        (lambda: pj.RecordDeposit([]), r"inside is \[\]"),
        (lambda: pj.RecordCrossings(None), "shape is None"),
        (lambda: pj.RecordSegments(inside="shell"), "give a shape"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises(pj.InputError, match=message):
        make()


def test_a_ray_within_a_sloping_terrain_gets_through():
    x = np.linspace(-1e5, 1e5, 21)
    slope = pj.RecordDeposit(pj.Terrain(x, x, 0.3 * x[:, None] + 0 * x + 1234.5))
    muons = pj.Particles(
        1e6, position=[[t, 7, 0.3 * t + 1234.5] for t in np.linspace(-9e4, 0, 20)], direction=(1, 0.1, 0.3)
    )
    assert not propagator("rock").propagate(muons, max_distance=5e4, record=slope).deposit.any()


@pytest.mark.slow
@pytest.mark.parametrize(
    "record",
    [
        pj.RecordGrid(r=[0, 2, 5], z=[100, 200]),
        pj.RecordDeposit(pj.Cylinder(2, 100, (0, 0, 150))),
        pj.RecordCrossings(pj.Box(1e4, 1e4, 1e4, (0, 0, 5150))),
    ],
)
def test_coarse_chords_get_a_warning_whose_remedy_gives_the_spread_of_fine_steps(record):
    def spread(**settings):
        sector = pj.Sector("water", cuts=pj.Cuts(500, 0.05), scattering=pj.Scattering("HighlandIntegral", **settings))
        (found,) = (
            pj.Propagator("MuMinus", sector).propagate(pj.Particles(2e3, count=20_000), record=record).records.values()
        )
        return (
            found.position[:, 0].std() if hasattr(found, "position") else np.mean(getattr(found, "counts", [found])[0])
        )

    with pytest.warns(pj.PhysicsWarning, match="max_step") as caught:
        coarse = spread()
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*max_step")
        mended = spread(max_step=float(re.search(r"max_step=(.*?)\)", " ".join(str(x.message) for x in caught))[1]))
    assert mended == pytest.approx(spread(max_step=5), rel=0.05) != coarse


def test_the_errors_know_no_period_of_the_input():
    grid, muons = pj.RecordGrid(z=[0, 1e6], batches=7), pj.Particles(1e4, count=700)
    for index in (0, 7 * np.arange(700)):
        found = propagator("rock").propagate(muons, index=index, max_distance=100, record=grid).records["grid"]
        assert 0 < found.errors[0] < 0.05 * found.counts[0]
