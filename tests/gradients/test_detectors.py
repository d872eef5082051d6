"""Derivatives of what a detector sees, and in the geometry."""

import jax.numpy as jnp
import numpy as np
import pytest

import proposal_jax as pj
from tests.cases import propagator
from tests.gradients.checks import ROCK, arrives, assert_matches_finite_differences, layers, leaves

NAMES = ["ioniz.multiplier", "brems.multiplier", "density"]


def deposit(result):
    return jnp.stack([result.deposit, result.deposit > 0, result.deposit > 1.5e5], axis=1)


SLAB = pj.RecordDeposit(pj.Box(1e6, 1e6, 2e4, (0, 0, 7e4)))


@pytest.mark.slow
def test_a_deposit_behind_an_overburden():
    muons = pj.Particles(1e6, count=300_000)
    assert_matches_finite_differences(propagator("rock"), muons, deposit, NAMES, 0.02, record=SLAB)


@pytest.mark.slow
def test_a_deposit_with_straggling():
    rock = pj.Propagator("MuMinus", pj.Sector("standardrock", cuts=pj.Cuts(np.inf, 0.05, True)))
    assert_matches_finite_differences(rock, pj.Particles(1e6, count=200_000), deposit, NAMES[:1], 0.02, record=SLAB)


@pytest.mark.slow
def test_the_whole_deposit_is_the_energy_lost():
    def both(result):
        return jnp.stack([result.deposit, result.initial.energy - result.final.energy], axis=1)

    muons, record = pj.Particles(1e6, count=20_000), pj.RecordDeposit()
    study = propagator("rock").sensitivity(muons, both, [*NAMES, "energy"], record=record, max_distance=8e4)
    for first, second in study.gradient.values():
        assert first == pytest.approx(second, rel=1e-9)


@pytest.mark.slow
def test_deposits_in_named_detectors_add_up():
    def parts(result):
        return jnp.stack([result.records["front"] + result.records["back"], result.records["both"]], axis=1)

    front, back = (pj.Box(1e6, 1e6, 1e4, (0, 0, z)) for z in (6.5e4, 7.5e4))
    record = {"front": pj.RecordDeposit(front), "back": pj.RecordDeposit(back), "both": SLAB}
    study = propagator("rock").sensitivity(pj.Particles(1e6, count=50_000), parts, NAMES, record=record)
    for first, second in study.gradient.values():
        assert first == pytest.approx(second, rel=1e-6) and second != 0


@pytest.mark.slow
def test_losses_in_a_terrain_have_the_derivative_of_those_in_its_box():
    def lost(result):
        return result.losses.total()

    muons = pj.Particles(1e6, position=(5e3, 5e3, 0), count=20_000)
    shapes = pj.Terrain([0, 1e4], [0, 1e4], np.full((2, 2), 3e4)), pj.Box(1e4, 1e4, 6e4, (5e3, 5e3, 0))
    first, second = (
        propagator("rock").sensitivity(muons, lost, "density", record=pj.RecordLosses(inside=shape)) for shape in shapes
    )
    assert first.value == pytest.approx(second.value, rel=1e-12)
    assert first.gradient["density"] == pytest.approx(
        second.gradient["density"], abs=4 * first.gradient_error["density"]
    )


@pytest.mark.slow
def test_a_thin_detector_behind_an_overburden():
    record, muons = pj.RecordDeposit(pj.Box(1e6, 1e6, 100, (0, 0, 9e4))), pj.Particles(1e6, count=200_000)
    assert_matches_finite_differences(
        propagator("rock"), muons, lambda result: result.deposit > 300, NAMES[::2], 0.02, "differences", record=record
    )


@pytest.mark.slow
def test_the_largest_loss_and_sums_over_losses():
    def seen(result):
        losses = result.losses
        return np.stack([losses.largest() > 1e6, losses.total(), losses.of_kind("photo").counts, losses.counts], axis=1)

    muons, names = pj.Particles(1e7, count=20_000), ["epair.multiplier", "photo.multiplier"]
    record = pj.RecordLosses(2e4)
    assert_matches_finite_differences(propagator("ice"), muons, seen, names, 0.1, record=record, max_distance=4e4)


@pytest.mark.slow
def test_a_histogram_of_all_losses_counts_those_at_the_cut():
    spectrum = pj.Histogram(lambda result: result.losses.energy, [0, 1e3, 1e4, 1e8])
    ice, muons, limits = (
        propagator("ice"),
        pj.Particles(1e7, count=20_000),
        {"max_distance": 3e3, "record": pj.RecordLosses()},
    )
    study = ice.sensitivity(muons, spectrum, ["epair.multiplier", "ioniz.multiplier", "density"], **limits)
    np.testing.assert_allclose(study.value * len(muons), ice.reduce(muons, spectrum, **limits).counts)
    slope, error = (x["density"] * ice.parameters["density"] for x in (study.gradient, study.gradient_error))
    assert (abs(slope - study.value) < 4 * error + 0.02 * study.value).all() and (error < 0.1 * study.value).all()


@pytest.mark.slow
def test_hits_of_a_small_detector_with_scattering():
    def sector(shape=None):
        return pj.Sector("standardrock", shape, ROCK, scattering="HighlandIntegral")

    world = pj.Propagator("MuMinus", [sector(), sector(pj.Box(4, 4, 2, (0, 0, 100), hierarchy=2))])

    def hits(result):
        return result.stop == pj.StopReason.HIERARCHY

    muons, names = pj.Particles(3e3, count=100_000), ["scattering.multiplier", "sectors[1].shapes[0].length"]
    assert_matches_finite_differences(
        world, muons, hits, names, 0.02, "differences", hierarchy_condition=1, max_distance=200
    )


def test_a_shared_face_moves_in_both_shapes():
    world = pj.Propagator("MuMinus", layers([2.0, 3.0, 1.0], depth=9e4))
    assert world.parameters["sectors[0].shapes[0].top"] == world.parameters["sectors[1].shapes[0].bottom"] == 3e4
    moved = world.with_parameters({"sectors[0].shapes[0].top": 4e4})
    assert [(s.shapes[0].height, s.shapes[0].origin[2]) for s in moved.sectors] == [
        (4e4, 2e4),
        (2e4, 5e4),
        (3e4, 7.5e4),
    ]
    with pytest.raises(pj.InputError, match="height is -10000"):
        world.with_parameters({"sectors[0].shapes[0].top": 7e4})
    shells = [pj.Sector("ice", pj.Sphere(2.0, inner_radius=1.0)), pj.Sector("ice", pj.Sphere(3.0, inner_radius=2.0))]
    inner, outer = pj.Propagator("MuMinus", shells).with_parameters({"sectors[0].shapes[0].outer": 2.5}).sectors
    assert inner.shapes[0].radius == outer.shapes[0].inner_radius == 2.5


@pytest.mark.slow
def test_a_face_and_a_limit_count_by_the_grammage_that_they_add():
    muons, names = pj.Particles(1e6, count=400_000), ["max_distance", "density"]
    uniform = propagator("rock").sensitivity(muons, arrives, names, max_distance=8e4)
    per_grammage = uniform.gradient["density"] / 8e4
    assert uniform.gradient["max_distance"] == pytest.approx(2.65 * per_grammage, rel=0.04)
    world, name = pj.Propagator("MuMinus", layers([4.3, 1.0])), "sectors[0].shapes[0].top"
    study = world.sensitivity(muons, leaves, [name, "sectors[1].shapes[0].origin"], width={name: 2e3})
    assert study.gradient[name] == pytest.approx(3.3 * per_grammage, abs=4 * study.gradient_error[name])
    assert study.gradient["sectors[1].shapes[0].origin"].shape == (3,) and study.gradient_error[name] < 4e-7
