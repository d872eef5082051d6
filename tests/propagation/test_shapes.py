"""Turned solids, meshes and users' shapes in runs, beside the same worlds of upright solids."""

import dataclasses
import warnings

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import proposal_jax as pj
from proposal_jax import plots
from tests.space.bodies import Ellipsoid, cuboid, inside_out, mesh_of, together

pytestmark = pytest.mark.filterwarnings("ignore::proposal_jax.PhysicsWarning")
slow, thorough = pytest.mark.slow, pytest.mark.thorough

TURN, SHIFT = Rotation.from_euler("xyz", [0.4, 1.1, -2.0]), np.array([300.0, -70.0, 1e3])
STAY = Rotation.identity(), np.zeros(3)


def placed(box, turn=TURN, shift=SHIFT):
    return dataclasses.replace(box, origin=turn.apply(box.origin) + shift, rotation=turn)


class OwnBox(pj.Shape):
    """It tells no more than any user's shape must."""

    box: pj.Box
    origin: tuple
    hierarchy: int = 1

    @property
    def hull(self):
        return self.box.hull

    def intervals(self, position, direction):
        return self.box.intervals(position, direction)


KINDS = {"turned": lambda box: box, "mesh": lambda box: mesh_of(box, 2), "own": lambda box: OwnBox(box, box.origin)}


def beam(energy, count, start, turn, shift):
    return pj.Particles(energy, turn.apply(start) + shift, turn.apply([0.0, 0, 1]), count=count)


def assert_same_means(first, second, share=0.0):
    """Each is (observables, samples). The error must be small enough to tell a fault of 10 %."""
    first, second = np.asarray(first, float), np.asarray(second, float)
    error = np.hypot(*(x.std(1) / np.sqrt(x.shape[1]) for x in (first, second)))
    expected = second.mean(1)
    assert (4 * error < 0.1 * abs(expected)).all()
    np.testing.assert_array_less(abs(first.mean(1) - expected), 4 * error + share * abs(expected))


def along_a_plate(make, turn, shift, count=80_000):
    """Muons enter a thin iron plate through its edge, and scatter out of its faces."""
    plate = make(placed(pj.Box(1, 60, 60, hierarchy=1), turn, shift))
    sectors = [
        pj.Sector("air", pj.Sphere(60, shift), scattering="Highland"),
        pj.Sector("iron", plate, scattering="Highland"),
    ]
    muons = beam(2e3, count, [0.3, 0, -40], turn, shift)
    final = pj.Propagator("MuMinus", sectors).propagate(muons, seed=1).final
    lost, (x, y, _) = 2e3 - final.energy, turn.inv().apply(final.direction).T
    return [lost, lost < 150, x > 0, abs(x), abs(y)]


@pytest.fixture(scope="module")
def upright_plate():
    return along_a_plate(KINDS["turned"], *STAY)


@pytest.mark.parametrize(
    "kind", [pytest.param("mesh", marks=slow), *(pytest.param(x, marks=thorough) for x in ("turned", "own"))]
)
def test_scattering_out_of_a_plate_is_the_same_when_it_is_turned_and_moved(upright_plate, kind):
    assert_same_means(along_a_plate(KINDS[kind], TURN, SHIFT), upright_plate, 0.005)


@pytest.mark.parametrize("kind", [pytest.param(x, marks=thorough) for x in KINDS])
def test_straight_tracks_through_a_density_profile_are_the_same_one_by_one(kind):
    def run(make, turn, shift):
        axis = pj.CartesianAxis(turn.apply([0, 0.6, 0.8]), shift)
        profile = pj.Spline(2.0, axis, [-70, 0, 70], [0.5, 2, 1])
        rock = pj.Sector("standardrock", make(placed(pj.Box(100, 100, 100, hierarchy=1), turn, shift)), density=profile)
        with warnings.catch_warnings():  # Only a user's shape has no better bounds than its hull.
            warnings.simplefilter("ignore" if kind == "own" else "error", pj.space.DensityWarning)
            propagator = pj.Propagator("MuMinus", [pj.Sector("air", pj.Sphere(300, shift)), rock])
        return propagator.propagate(
            beam(1e4, 2000, np.random.default_rng(0).uniform(-99, 60, (2000, 3)), turn, shift), seed=2
        )

    np.testing.assert_allclose(
        run(KINDS[kind], TURN, SHIFT).final.energy, run(KINDS["turned"], *STAY).final.energy, rtol=1e-6
    )


class TestAHollowMeshAsTheShapeOfRecordersAndQueries:
    """Its records are those of its outer box less those of its cavity."""

    OUTER, INNER = (placed(pj.Box(*sides)) for sides in ((300, 300, 400), (200, 200, 100)))

    @pytest.fixture(scope="class", params=[pytest.param(None, marks=slow), pytest.param("Highland", marks=thorough)])
    @classmethod
    def run(cls, request):
        mesh = pj.Mesh(*together(cuboid(cls.OUTER), inside_out(cuboid(cls.INNER))))
        record = {"track": pj.RecordTrack(), "deposit": pj.RecordDeposit(mesh), "losses": pj.RecordLosses(0, mesh)}
        record |= {"crossings": pj.RecordCrossings(mesh), "segments": pj.RecordSegments(2e3, mesh)}
        record |= {name: pj.RecordSegments(2e3, x) for name, x in (("outer", cls.OUTER), ("inner", cls.INNER))}
        rock = pj.Propagator("MuMinus", pj.Sector("standardrock", cuts=pj.Cuts(50, 0.05), scattering=request.param))
        starts = np.random.default_rng(0).uniform([-200, -200, -400], [200, 200, 0], (500, 3))
        return mesh, rock.propagate(beam(1e5, 500, starts, TURN, SHIFT), max_distance=550, seed=0, record=record)

    def test_deposits_losses_and_segments(self, run):
        (mesh, result), near = run, {"rtol": 1e-6, "atol": 1e-4}
        track, records = result.track, result.records
        expected = track.energy_lost(self.OUTER) - track.energy_lost(self.INNER)
        for found in (result.deposit, track.energy_lost(mesh), records["segments"].total()):
            np.testing.assert_allclose(found, expected, **near)
        outer, inner = (track.stochastic_losses(inside=x).total() for x in (self.OUTER, self.INNER))
        np.testing.assert_allclose(result.losses.total(), outer - inner, **near)
        misses = records["inner"].counts == 0  # These have the rows of the outer box.
        found, expected = (records[name].where(misses[records[name].parent]) for name in ("segments", "outer"))
        assert 50 < misses.sum() < 450 and (found.kind > 0).any()
        for name, column in expected.columns.items():
            np.testing.assert_allclose(found.columns[name], column, rtol=1e-4, atol=1e-12 if name == "time" else 1e-4)

    def test_crossings_entries_and_exits(self, run):
        mesh, result = run
        track, crossings = result.track, result.records["crossings"]
        (outer, inner), ends = (self.OUTER, self.INNER), (track.entry, track.exit)
        assert (crossings.counts == sum(end(box).counts for box in (outer, inner) for end in ends)).all()
        assert crossings.counts.max() == 4 and (track.hits(mesh) == track.hits(outer)).all()
        for end, states in zip(ends, (result.initial, result.final), strict=True):
            found = end(mesh).where(~inner.contains(states.position)[end(mesh).parent])
            np.testing.assert_allclose(found.position, end(outer).position, atol=1e-5)
        np.testing.assert_allclose(
            track.closest_approach(mesh).distance, track.closest_approach(outer).distance, atol=1e-9
        )

    def test_the_plot_of_a_track_shows_every_kind_of_shape(self, run):
        pytest.importorskip("matplotlib").use("agg")
        mesh, result = run
        ax = plots.plot_track(result)
        centre = np.mean([result.initial.position[0], result.final.position[0]], 0)
        ground = pj.Terrain([0, 1], [0, 1], np.full((2, 2), centre[2] - 100))
        shapes = [
            placed(pj.Box(50, 50, 50), shift=centre + [100, 0, 0]),
            Ellipsoid((30, 30, 20), tuple(centre)),
            ground,
        ]
        shapes.append(mesh_of(placed(pj.Box(50, 50, 50, hierarchy=1), shift=centre - [100, 0, 0])))
        plots.plot_track(result, [pj.Sector("ice", x) for x in shapes], ax=ax)
        colors, counts = np.unique(ax.images[0].get_array().reshape(-1, 4), axis=0, return_counts=True)
        assert len(colors) == 5 and counts.min() > 500
        ax.figure.clear()


def shower_in(make, turn, shift, count=3000):
    """An electron's shower near the side of a crystal. A second shape, which is no sector's, scores a part of it."""
    crystal = make(placed(pj.Box(4, 4, 8, hierarchy=1), turn, shift))
    sectors = [pj.Sector("air", pj.Sphere(20, shift)), pj.Sector("CsI", crystal)]
    scored = make(placed(pj.Box(2, 9, 4, (1.5, 0, 2)), turn, shift))
    record = {
        "crystal": pj.RecordDeposit(crystal),
        "part": pj.RecordDeposit(scored),
        "segments": pj.RecordSegments(0, scored),
    }
    record |= {"crossings": pj.RecordCrossings(crystal), "points": pj.RecordLosses(0, scored)}
    shower = pj.Cascade(sectors, range_cut=0.07).run(
        beam(50.0, count, [1.5, 0, -5], turn, shift), "EMinus", seed=0, record=record
    )
    records = shower.records
    np.testing.assert_allclose(records["segments"].total(), records["part"], rtol=0.05, atol=0.5)
    assert records["segments"].total().sum() == pytest.approx(records["part"].sum(), rel=3e-3)
    points = records["points"].position
    assert len(points) > count and placed(pj.Box(2.0001, 9, 4.0001, (1.5, 0, 2)), turn, shift).contains(points).all()
    return [records["crystal"], records["part"], records["crossings"].counts]


@pytest.mark.parametrize("kind", [pytest.param(x, marks=thorough) for x in KINDS])
def test_a_shower_and_its_records_are_the_same(kind):
    assert_same_means(shower_in(KINDS[kind], TURN, SHIFT, 12_000), shower_in(KINDS["turned"], *STAY, 12_000), 0.005)


@pytest.mark.parametrize(
    ("kind", "scattering"),
    [pytest.param("mesh", None, marks=slow), *(pytest.param(x, "Highland", marks=thorough) for x in ("mesh", "own"))],
)
def test_the_flux_below_a_cavern_and_its_derivative_are_those_below_a_turned_box(kind, scattering):
    def flux(make):
        cavern = make(placed(pj.Box(1500, 900, 700, hierarchy=1), shift=np.array([200.0, 0, -1500])))
        rock = pj.Sector("standardrock", pj.Box(1e6, 1e6, 4e3, (0, 0, -2e3)), scattering=scattering)
        propagator = pj.Propagator("MuMinus", [rock, pj.Sector("water", cavern, scattering=scattering)])
        return propagator.flux(
            pj.sources.Guan(),
            position=(0, 0, -3e3),
            elevation=np.array([1.57, 1.3, 0.8]),
            azimuth=1.5,
            count=20_000,
            seed=0,
            parameters=["sectors[1].density"],
        )

    found, expected = flux(KINDS[kind]), flux(KINDS["turned"])
    np.testing.assert_array_less(abs(found.value - expected.value), 4 * np.hypot(found.error, expected.error))
    name = "sectors[1].density"
    np.testing.assert_allclose(found.gradient[name][:2], expected.gradient[name][:2], rtol=0.05)


def mean_loss(result):
    return 1e4 - result.final.energy


def study_of(shape, parameters, scattering=None, observable=mean_loss, **options):
    cuts = pj.Cuts(5, 1e-3)
    sectors = [pj.Sector("vacuum", pj.Sphere(500)), pj.Sector("water", shape, cuts=cuts, scattering=scattering)]
    propagator, muons = pj.Propagator("MuMinus", sectors), pj.Particles(1e4, (0, 0, -400), count=20_000)
    return propagator.sensitivity(muons, observable, parameters, seed=0, **options)


SLAB = pj.Box(400, 400, 100, hierarchy=1, rotation=Rotation.from_euler("x", 60, degrees=True))
DENSITY = "sectors[1].density"


@pytest.mark.parametrize(
    ("shape", "name", "size", "scattering"),
    [
        pytest.param(Ellipsoid((90.0, 90.0, 100.0)), "axes[2]", 100, None, marks=thorough),
        pytest.param(SLAB, "height", 100, None, marks=thorough),
        pytest.param(SLAB, "height", 100, "Highland", marks=thorough),
        pytest.param(mesh_of(SLAB), None, None, None, marks=thorough),
        pytest.param(mesh_of(SLAB), None, None, "Highland", marks=thorough),
    ],
)
def test_a_loss_grows_in_proportion_to_the_density_and_the_thickness(shape, name, size, scattering):
    sizes = {DENSITY: 1.0} | ({f"sectors[1].shapes[0].{name}": size} if name else {})
    study = study_of(shape, list(sizes), scattering)
    for parameter, value in sizes.items():
        assert study.gradient[parameter] * value == pytest.approx(study.value, rel=0.05)


@slow
def test_losses_below_a_terrain_have_a_derivative_with_scattering():
    ground = pj.RecordLosses(inside=pj.Terrain([0, 1], [0, 1], np.zeros((2, 2))))
    rock = pj.Propagator("MuMinus", pj.Sector("water", cuts=pj.Cuts(5, 1e-3), scattering="Highland"))
    muons = pj.Particles(1e4, (0, 0, -200), count=20_000)
    study = rock.sensitivity(muons, lambda result: result.losses.counts, "density", max_distance=300, record=ground)
    assert study.gradient["density"] == pytest.approx(study.value, rel=0.1)


def test_only_the_numbers_that_can_be_varied_are_parameters():
    class Derived(Ellipsoid):
        def __init__(self, radius):
            self.axes, self.origin, self.hierarchy = (radius,) * 3, (0.0, 0.0, 0.0), 1

    about_z = pj.Cylinder(1, 2, rotation=Rotation.from_euler("z", 1))
    shapes = [SLAB, about_z, mesh_of(SLAB), Ellipsoid((1.0, 2.0, 3.0)), Derived(1.0)]
    names = [x.split(".", 1) for x in pj.Propagator("MuMinus", pj.Sector("ice", shapes)).parameters if "shapes" in x]
    found = [{name.split("[")[0] for shape, name in names if shape == f"shapes[{i}]"} for i in range(5)]
    round_ones = {"radius", "inner_radius", "height", "origin", "top", "bottom", "outer"}
    assert found == [{"length", "width", "height", "origin"}, round_ones, set(), {"axes", "origin"}, set()]


@thorough
def test_a_users_shape_may_read_a_variable_that_changes():
    stretch = [1.0]

    class Stretched(Ellipsoid):
        def intervals(self, position, direction):
            return Ellipsoid((5.0, 5.0, 5 * stretch[0])).intervals(position, direction)

    propagator, muons = pj.Propagator("MuMinus", pj.Sector("ice", Stretched((20, 20, 20)))), pj.Particles(1e5, count=99)
    for stretch[0] in (1.0, 2.0):
        np.testing.assert_allclose(propagator.propagate(muons).final.distance, 5 * stretch[0])


def test_a_tunnel_that_a_terrain_of_the_same_hierarchy_hides_is_warned_of():
    ground, tunnel = pj.Terrain([0, 1], [0, 1], np.full((2, 2), 1e3)), dataclasses.replace(SLAB, hierarchy=1)
    with pytest.warns(pj.PhysicsWarning, match="has no effect"):
        pj.Propagator("MuMinus", [pj.Sector("standardrock", ground), pj.Sector("air", tunnel)])


@thorough
def test_a_few_muons_in_a_field_cross_a_mesh_as_they_cross_its_box():
    def final(shape):
        iron = pj.Sector("iron", shape, cuts=pj.Cuts(np.inf, 1), magnetic_field=(1.5, 0, 0))
        propagator = pj.Propagator("MuMinus", [pj.Sector("vacuum", pj.Sphere(500)), iron])
        return propagator.propagate(pj.Particles(np.linspace(5e3, 9e3, 5), (0, 0, -400)), seed=0).final

    found, expected = final(mesh_of(SLAB)), final(SLAB)
    assert (abs(expected.direction[:, 1]) > 0.05).all()
    np.testing.assert_allclose(found.direction, expected.direction, atol=1e-3)
    np.testing.assert_allclose(found.energy, expected.energy, rtol=1e-3)


@thorough
@pytest.mark.filterwarnings("ignore:Of the track")
def test_a_terrain_and_a_tube_bound_queries_and_segments_and_a_file_keeps_them(tmp_path):
    ground = pj.Terrain([-1e3, 1e3], [0, 1], [[0, 0], [200, 200]])
    tube = pj.Cylinder(90, 500, inner_radius=30, rotation=Rotation.from_euler("x", 70, degrees=True))
    record = {"track": pj.RecordTrack(), "tube": pj.RecordSegments(100, tube), "ground": pj.RecordSegments(0, ground)}
    ice = pj.Propagator("MuMinus", "ice")
    result = ice.propagate(pj.Particles(1e5, (0, 0, -300), count=200), max_distance=600, seed=0, record=record)
    np.testing.assert_allclose(result.track.exit(ground).distance, np.full(200, 400.0))
    assert len(result.track.entry(ground)) == 0
    for name, shape in (("tube", tube), ("ground", ground)):
        np.testing.assert_allclose(result.records[name].total(), result.track.energy_lost(shape), rtol=1e-6)

    pj.files.save_result(tmp_path / "run.npz", result, ice)
    stored = pj.files.read_result(tmp_path / "run.npz")[0]
    np.testing.assert_array_equal(stored.records["tube"].energy, result.records["tube"].energy)
    assert stored.settings.record["tube"].inside.rotation == tube.rotation
