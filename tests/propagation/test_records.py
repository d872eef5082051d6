"""Recorders, and the queries on tracks."""

import tracemalloc

import numpy as np
import pytest

import proposal_jax as pj
from proposal_jax.records import Losses
from tests.cases import CASES, assert_same_final, propagator

DEPTHS = np.linspace(2500, 70_000, 28)
CYLINDER = pj.Cylinder(20_000.0, 40_000.0)
CASE = CASES["detector"]
MUONS = pj.Particles(CASE["energy"], CASE["position"], CASE["direction"], time=1e-6, count=3000)
LIMITS = {"max_distance": 9e4, "min_energy": 1000.0, "seed": 5}
RECORDERS = [pj.RecordTrack(), pj.RecordLosses(2000.0, inside=CYLINDER), pj.RecordCheckpoints(DEPTHS)]


@pytest.fixture(scope="module")
def detector():
    return propagator("detector", legacy=True).propagate(MUONS, record=RECORDERS, **LIMITS)


@pytest.fixture(scope="module")
def randomized():
    return propagator("rock_randomized").propagate(MUONS, record=RECORDERS, seed=5)


def test_recording_changes_no_track(detector, randomized):
    assert_same_final(detector, propagator("detector", legacy=True).propagate(MUONS, **LIMITS))
    assert_same_final(randomized, propagator("rock_randomized").propagate(MUONS, seed=5))
    np.testing.assert_array_equal(detector.track.steps.counts, detector.steps)


def test_losses_add_up_on_every_track(detector, randomized):
    for result in (detector, randomized):
        track, lost = result.track, result.initial.energy - result.final.energy
        assert track.continuous_losses().energy.min() >= 0
        np.testing.assert_allclose(
            track.stochastic_losses().total() + track.continuous_losses().total(), lost, rtol=1e-12
        )
        inside, outside = pj.Sphere(1e4), pj.Sphere(1e9, inner_radius=1e4)
        np.testing.assert_allclose(track.energy_lost(inside) + track.energy_lost(outside), lost, rtol=1e-9)


def test_the_loss_recorder_keeps_what_the_track_has_in_its_shape_and_above_its_threshold(detector):
    inside = detector.track.stochastic_losses(inside=CYLINDER)
    expected = inside.where(inside.energy >= 2000)
    assert len(expected) > 10_000 and (expected.sector == 1).all()
    np.testing.assert_array_equal(detector.losses.offsets, expected.offsets)
    for name, column in expected.columns.items():
        np.testing.assert_allclose(getattr(detector.losses, name), column, rtol=1e-14, err_msg=name)
    kinds = [len(detector.track.stochastic_losses(kind)) for kind in ("brems", "epair", "ioniz", pj.Kind.PHOTO)]
    assert min(kinds) > 0 and sum(kinds) == len(detector.track.stochastic_losses())


def test_checkpoints_of_one_run_equal_separate_runs(randomized):
    """Particle by particle, to the precision of the float32 variate in the tails of the randomization."""
    energies = randomized.checkpoints.filled("energy", 0.0, len(DEPTHS))
    for column, depth in enumerate(DEPTHS):
        separate = propagator("rock_randomized").propagate(MUONS, seed=5, max_distance=depth)
        arrived = separate.stop == pj.StopReason.MAX_DISTANCE
        np.testing.assert_allclose(energies[:, column], np.where(arrived, separate.final.energy, 0), rtol=1e-5)


def test_checkpoints_equal_a_separate_run_with_scattering(detector):
    separate = propagator("detector", legacy=True).propagate(MUONS, **LIMITS | {"max_distance": DEPTHS[18]})
    states = detector.checkpoints.where(detector.checkpoints.checkpoint == 18)
    np.testing.assert_array_equal(states.found, separate.stop == pj.StopReason.MAX_DISTANCE)
    for name, tolerance in {"energy": 0.1, "position": 5e-3, "direction": 1e-7, "time": 1e-13}.items():
        np.testing.assert_allclose(
            getattr(states, name), getattr(separate.final, name)[states.found], rtol=0, atol=tolerance
        )


def test_states_at_an_energy_and_at_a_distance_invert_each_other(detector, randomized):
    for track in (detector.track, randomized.track):
        at_distance = track.state_at_distance(45_000.0)
        np.testing.assert_array_equal(at_distance.found, track.final.distance >= 45_000)
        at_energy = track.state_at_energy(at_distance.filled("energy", 0.0))
        np.testing.assert_array_equal(at_energy.found, at_distance.found)
        np.testing.assert_allclose(at_energy.distance, 45_000, rtol=1e-7)
        np.testing.assert_allclose(at_energy.time, 1e-6 + 45_000 / 2.99792458e10, rtol=1e-4)
        assert (track.state_at_energy(5e5).energy <= 5e5).all()


def test_entry_and_exit_are_where_the_sector_changes(detector):
    track = detector.track
    in_ice = track.steps.sector == 1
    np.testing.assert_array_equal(track.hits(CYLINDER), track.steps.where(in_ice).counts > 0)
    entry, leaving, starts, ends = (
        track.entry(CYLINDER),
        track.exit(CYLINDER),
        track.starts.where(in_ice),
        track.steps.where(in_ice),
    )
    np.testing.assert_allclose(entry.position, starts.position[starts.offsets[:-1][entry.found]], atol=1e-3)
    np.testing.assert_allclose(leaving.energy, ends.energy[ends.offsets[1:][leaving.found] - 1], rtol=1e-6)
    np.testing.assert_array_equal(leaving.found, entry.found & ~CYLINDER.contains(detector.final.position))
    both = entry.filled("energy", 0.0) - leaving.filled("energy", 0.0)
    np.testing.assert_allclose(track.energy_lost(CYLINDER)[leaving.found], both[leaving.found], rtol=1e-6)


def test_a_small_far_disc_is_hit_by_the_chords_that_cross_it():
    muons, disc = pj.Particles(3e8, (0, 3e4, 0), count=3000), pj.Cylinder(1.0, 1.0, (0, 3e4, 1e5))
    track = propagator("detector", legacy=True).propagate(muons, record=RECORDERS, max_distance=1.1e5).track
    start, end = track.starts.position, track.steps.position
    crossing = (start[:, 2] < 1e5) & (end[:, 2] >= 1e5)
    start, end = start[crossing], end[crossing]
    miss = np.hypot(
        *(start + (end - start) * ((1e5 - start[:, 2]) / (end - start)[:, 2])[:, None] - disc.origin)[:, :2].T
    )
    hits, clear = track.hits(disc)[track.steps.parent[crossing]], np.abs(miss - 1) > 1e-3
    assert 0.1 < hits.mean() < 0.9
    np.testing.assert_array_equal(hits[clear], miss[clear] < 1)
    through = track.steps.parent[crossing][miss < 0.999]
    for states, z in ((track.entry(disc), 1e5 - 0.5), (track.exit(disc), 1e5 + 0.5)):
        np.testing.assert_allclose(states.filled("position", 0.0)[through, 2], z, atol=1e-5, rtol=0)
    nearest = track.closest_approach(disc).position[through] - disc.origin
    np.testing.assert_allclose(np.linalg.norm(nearest, axis=1), miss[miss < 0.999], atol=1e-3)


def test_records_longer_than_the_log_are_not_cut_off():
    result = propagator("ice").propagate(pj.Particles(np.geomspace(1e3, 3e8, 40)), record=pj.RecordLosses())
    assert result.steps.max() > 2000
    np.testing.assert_array_equal(result.losses.counts, result.steps - 1)
    assert (np.diff(result.losses.of_particle(-1).distance) > 0).all()


def test_joining_keeps_the_parts_whole_or_frees_them_on_the_way():
    def part(value):
        return Losses(np.array([0, 10**5]), **{name: np.full(10**5, value) for name in "abcdefgh"})

    parts = [part(1.0), part(2.0)]
    assert Losses.join(parts).total("h").tolist() == [1e5, 2e5] and parts[0].total("a") == 1e5

    tracemalloc.start()
    try:
        whole = Losses.join([part(1.0), part(2.0)], use_up=True)
        held, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert whole.total("h").tolist() == [1e5, 2e5] and peak < 1.2 * held


def test_records_convert_to_awkward(detector):
    array = detector.losses.to_awkward()
    assert len(array) == len(detector) and array[7].energy.tolist() == detector.losses.of_particle(7).energy.tolist()


def test_secondaries_of_recorded_losses_carry_their_energy(detector):
    world, losses = propagator("detector", legacy=True), detector.losses.of_kind("brems", "photo")
    products = world.secondaries(detector, losses, survivors=False)
    np.testing.assert_array_equal(products.parent, losses.parent)
    np.testing.assert_allclose(products.energy, losses.energy, rtol=1e-9)
    assert set(products.of("Hadron").target_z) == {1, 8}
