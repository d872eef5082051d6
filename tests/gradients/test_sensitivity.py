import json
import warnings

import jax.numpy as jnp
import numpy as np
import pytest

import proposal_jax as pj
from proposal_jax.matter.constants import MUON_MASS
from tests.cases import propagator
from tests.gradients.checks import ROCK, arrives, assert_matches_finite_differences, fate
from tests.reference import DATA

(REFERENCE,) = json.loads((DATA / "gradients.json").read_text())["cases"]


def range_survival_energy(result):
    arrived = result.stop == pj.StopReason.MAX_DISTANCE
    distance, kinetic = result.final.distance, result.final.energy - MUON_MASS
    return jnp.stack([distance, distance >= REFERENCE["depth"], jnp.where(arrived, kinetic, 0.0)], axis=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("max_distance", "columns"),
    [(np.inf, {"range": 0, "survival": 1}), (REFERENCE["depth"], {"survival": 1, "kinetic_energy_at_depth": 2})],
)
def test_derivatives_match_finite_differences_of_proposal(max_distance, columns):
    muons = pj.Particles(REFERENCE["energy"], count=10**6)
    study = propagator("rock").sensitivity(muons, range_survival_energy, max_distance=max_distance)
    for observable, column in columns.items():
        for process, expected in REFERENCE["derivatives"][observable].items():
            gradient, error = (x[f"{process}.multiplier"][column] for x in (study.gradient, study.gradient_error))
            assert error <= expected["error"]
            assert gradient == pytest.approx(expected["derivative"], abs=4 * np.hypot(error, expected["error"]))


def test_the_derivatives_of_the_range_add_up_to_minus_the_range():
    """Decay in flight, which breaks the rule, takes 2e-4 of the range."""
    study = propagator("rock").sensitivity(pj.Particles(1e6, count=300_000), range_survival_energy)
    assert sum(gradient[0] for gradient in study.gradient.values()) == pytest.approx(-study.value[0], rel=3e-3)


@pytest.mark.slow
def test_stated_errors_match_the_spread_over_seeds():
    muons = pj.Particles(1e6, weight=np.linspace(0.5, 1.5, 4000))
    studies = [
        propagator("rock").sensitivity(muons, range_survival_energy, seed=seed, max_distance=8e4) for seed in range(60)
    ]
    estimates = np.array([[study.value, *study.gradient.values()] for study in studies])
    errors = np.array([[study.error, *study.gradient_error.values()] for study in studies])
    ratio = estimates.std(0, ddof=1) / np.sqrt((errors**2).mean(0))
    assert np.abs(ratio - 1).max() < 4 / np.sqrt(2 * 59) and ratio.mean() == pytest.approx(1, abs=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [18, 146, 238])
@pytest.mark.parametrize("general", [False, True])
def test_a_track_that_decays_just_short_of_its_step_does_not_ruin_a_derivative(seed, general):
    """Each of these seeds holds such a track. A second shape, out of the way, takes the run over rays."""
    shapes = [pj.Sphere(1e20), pj.Sphere(1.0, origin=(1e3, 0, 0))][: 1 + general]
    rock = pj.Propagator("MuMinus", pj.Sector("standardrock", shapes, ROCK))
    study = rock.sensitivity(pj.Particles(1e6, count=50_000), arrives, "ioniz.multiplier", seed=seed, max_distance=8e4)
    assert study.gradient_error["ioniz.multiplier"] < 0.025
    assert study.gradient["ioniz.multiplier"] == pytest.approx(-0.576, abs=0.06)


@pytest.mark.thorough
def test_over_300_seeds_a_derivative_scatters_by_its_stated_error():
    muons, name = pj.Particles(1e6, count=50_000), "ioniz.multiplier"
    studies = [propagator("rock").sensitivity(muons, arrives, name, seed=seed, max_distance=8e4) for seed in range(300)]
    ratio = np.std([s.gradient[name] for s in studies], ddof=1) / np.median([s.gradient_error[name] for s in studies])
    assert 1 / 1.3 < ratio < 1.3


@pytest.mark.slow
def test_with_cuts_of_500_mev():
    names = [
        "ioniz.multiplier",
        "epair.multiplier",
        "photo.structure.c_pomeron[0]",
        "excitation_energy",
        "density",
        "energy",
    ]
    muons = pj.Particles(2e5, count=200_000)
    assert_matches_finite_differences(
        propagator("ice"), muons, fate, names, step=0.02, max_distance=7e4, min_energy=2e3
    )


@pytest.mark.slow
def test_across_sectors_and_a_cavern():
    def slab(medium, bottom, top, **settings):
        return pj.Sector(medium, pj.Box(1e9, 1e9, top - bottom, (0, 0, (top + bottom) / 2)), ROCK, **settings)

    profile = pj.Exponential(2.0, pj.CartesianAxis((0, 0, 1)), 8e4)
    world = pj.Propagator(
        "MuMinus", [slab("ice", -1, 4e4), slab("standardrock", 4e4, 7e4, density=profile), slab("air", 7e4, 8e4)]
    )

    def reaches_the_floor(result):
        return jnp.stack(
            [result.stop == pj.StopReason.LEFT_WORLD, result.final.energy, result.final.position[:, 2]], axis=1
        )

    names = [
        "brems.multiplier",
        "sectors[0].density",
        "sectors[1].density",
        "sectors[1].density.sigma",
        "sectors[1].ioniz.multiplier",
    ]
    muons = pj.Particles(8e5, direction=(0.2, 0, 1), count=200_000)
    assert_matches_finite_differences(world, muons, reaches_the_floor, names, step=0.03)


@pytest.mark.slow
def test_with_decay_in_flight():
    taus, names = pj.Particles(1e11, count=300_000), ["photo.multiplier", "density", "energy"]
    assert_matches_finite_differences(propagator("rock", "TauMinus", legacy=True), taus, fate, names, max_distance=4e5)


@pytest.mark.slow
def test_with_randomization():
    muons, names = pj.Particles(1e6, count=100_000), ["ioniz.multiplier", "brems.multiplier", "density"]
    rock = pj.Propagator("MuMinus", pj.Sector("standardrock", cuts=pj.Cuts(1e3, 0.05, True)))
    assert_matches_finite_differences(rock, muons, fate, names, step=0.02, max_distance=9e4, min_energy=1e3)


@pytest.mark.slow
def test_a_range_that_is_randomized_at_coarse_cuts_and_meets_a_limit():
    """Tangents would make its derivative 3 % too small."""
    rock, muons, limit = propagator("rock_randomized"), pj.Particles(4e5, count=600_000), {"max_distance": 4.5e4}
    study = rock.sensitivity(muons, lambda result: result.final.distance, "density", **limit)
    more, less = (rock.with_parameters({"density": 2.65 * x}).propagate(muons, seed=1, **limit) for x in (1.02, 0.98))
    expected = (more.final.distance - less.final.distance).mean() / (0.04 * 2.65)
    assert study.gradient["density"] == pytest.approx(expected, rel=0.012)


@pytest.mark.slow
def test_a_scored_loss_comes_at_the_rate_of_the_mean_energy(monkeypatch):
    """With the rate of the randomized energy in the score, a fifth of this derivative would be missing."""
    rock, muons, limit = propagator("rock_randomized"), pj.Particles(4e5, count=2_000_000), {"max_distance": 4.5e4}

    def energy(result):
        return result.final.energy

    more, less = (rock.with_parameters({"density": 2.65 * x}).reduce(muons, energy, **limit) for x in (1.02, 0.98))
    monkeypatch.setattr("proposal_jax.gradients.pilot.Pilot._limits", (0.0,))
    monkeypatch.setattr("proposal_jax.gradients.pilot.Pilot.straggles", False)
    with warnings.catch_warnings(action="ignore", category=pj.PhysicsWarning):
        study = rock.sensitivity(muons, energy, "density", **limit)
    assert study.gradient["density"] == pytest.approx((more - less) / len(muons) / (0.04 * 2.65), rel=0.06)


@pytest.mark.slow
@pytest.mark.parametrize(("energy", "floor", "method"), [(1e5, 1e3, "differences"), (1e6, 1e5, "forward")])
def test_with_scattering_and_deflections(energy, floor, method):
    """At 100 GeV, some tracks end slowly just short of the limit, and the observable minds how."""

    def spread(result):
        offset = jnp.hypot(result.final.position[:, 0], result.final.position[:, 1] - 3000)
        return jnp.stack([offset, offset < 1e7 / energy, result.final.energy], axis=1)

    names = ["scattering.multiplier", "deflection.ioniz.multiplier", "sectors[1].density", "ioniz.multiplier"]
    muons, world = pj.Particles(energy, (0, 3000, 5000), count=100_000), propagator("detector", legacy=True)
    assert_matches_finite_differences(world, muons, spread, names, method=method, max_distance=2.2e4, min_energy=floor)


@pytest.mark.slow
def test_photons():
    def depth(result):
        return jnp.stack([result.final.position[:, 2], result.final.distance], axis=1)

    names = ["compton.multiplier", "photopair.multiplier", "density"]
    assert_matches_finite_differences(pj.Propagator("Gamma", "water"), pj.Particles(20.0, count=200_000), depth, names)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:A few tracks")
def test_a_weighted_histogram_keeps_its_total():
    energy = np.geomspace(1e5, 1e7, 50_000)
    spectrum = pj.Histogram(lambda result: result.final.distance, [0, 5e4, 1e5, 1e7])
    muons = pj.Particles(energy, weight=energy**-1.7)
    study = propagator("rock").sensitivity(muons, spectrum)
    assert study.value.sum() == pytest.approx(1) and study.gradient["ioniz.multiplier"].sum() == pytest.approx(
        0, abs=1e-9
    )
    np.testing.assert_allclose(study.value * study.total_weight, propagator("rock").reduce(muons, spectrum).counts)


@pytest.mark.parametrize(
    ("config", "arguments", "message"),
    [
        ("rock", {"parameters": ["brems.multipler"]}, "Did you mean 'brems.multiplier'"),
        ("detector", {"parameters": ["density"]}, "differs among the sectors"),
        ("rock", {"parameters": "max_distance"}, "needs one finite max_distance"),
        ("rock", {"observable": lambda result: result.deposit}, "pass record=RecordDeposit"),
        ("rock", {"parameters": ["photo.longitudinal_ratio"]}, "sets no scale"),
        ("rock", {"observable": lambda result: result.losses.total()}, "pass record=RecordLosses"),
        ("rock", {"observable": lambda result: result.final.energy.mean()}, "one value or row for each"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(config, arguments, message):
    with pytest.raises(pj.InputError, match=message):
        propagator(config).sensitivity(pj.Particles(1e6, count=100), **{"observable": fate} | arguments)
