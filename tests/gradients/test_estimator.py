"""Soft losses are moved and hard ones scored: right, with light tails, and with less noise than differences."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import proposal_jax as pj
from proposal_jax.numerics.spline import Point
from tests.cases import propagator
from tests.gradients.checks import ROCK, arrives, assert_matches_finite_differences, fate, layers, leaves


def lost(result):
    return result.initial.energy - result.final.energy


@pytest.mark.slow
def test_the_mean_loss_has_a_small_part_of_the_variance_of_differences():
    ice, muons, names = propagator("ice"), pj.Particles(1e7, count=10_000), ["epair.multiplier", "ioniz.multiplier"]
    study = ice.sensitivity(muons, lost, names, max_distance=5e4)
    for name in names:
        above, below = (lost(ice.with_parameters({name: x}).propagate(muons, max_distance=5e4)) for x in (1.05, 0.95))
        slopes = (above - below) / 0.1
        error = slopes.std() / np.sqrt(len(slopes))
        assert study.gradient[name] == pytest.approx(slopes.mean(), abs=4 * error)
        assert study.gradient_error[name] ** 2 < error**2 / 5


@pytest.mark.slow
def test_a_distance_limit_leaves_no_bias_and_no_heavy_tail():
    """Differences of ten million muons give −0.925 ± 0.001."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        study = propagator("rock").sensitivity(pj.Particles(1e6, count=2 * 10**6), arrives, "density", max_distance=1e5)
    assert study.gradient_error["density"] < 0.0025
    assert study.gradient["density"] == pytest.approx(-0.925, abs=0.008)


def test_a_derivative_that_rests_on_few_tracks_warns():
    with pytest.warns(pj.PhysicsWarning, match="few tracks hold most of the error of the derivative in density"):
        propagator("rock").sensitivity(pj.Particles(1e6, count=100), arrives, "density", max_distance=1.16e5)
    with pytest.warns(pj.PhysicsWarning, match="0 for every particle"):
        propagator("rock").sensitivity(pj.Particles(1e6, count=100), arrives, "density", max_distance=2e5)


@pytest.mark.slow
def test_the_excitation_energy_takes_the_density_effect_along():
    """On the Fermi plateau it cancels. The medium's own formula for the density effect is the reference."""

    def medium(excitation_energy):
        return pj.Medium("rock", pj.get_medium("standardrock").components, 2.65, excitation_energy)

    for own, new in zip(
        medium(136.4).with_excitation_energy(150).density_effect, medium(150).density_effect, strict=True
    ):
        assert own == pytest.approx(new)
    muons = pj.Particles(1e5, count=20_000)
    study = propagator("rock").sensitivity(muons, lambda result: result.final.distance, "excitation_energy")
    assert 0.1 < study.gradient["excitation_energy"] < 0.3


@pytest.mark.slow
def test_the_offset_at_rest_with_highland_integral():
    rock = pj.Propagator("MuMinus", pj.Sector("standardrock", cuts=ROCK, scattering="HighlandIntegral"))

    def offset(result):
        return jnp.hypot(result.final.position[:, 0], result.final.position[:, 1])

    names = ["ioniz.multiplier", "density", "scattering.multiplier"]
    assert_matches_finite_differences(rock, pj.Particles(1e5, count=100_000), offset, names, step=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("cuts", [ROCK, pj.Cuts(5e3, 0.05)])
def test_a_high_floor_beside_a_limit(cuts):
    ice, names = pj.Propagator("MuMinus", pj.Sector("ice", cuts=cuts)), ["epair.multiplier", "density"]
    muons = pj.Particles(1e7, count=150_000)
    assert_matches_finite_differences(ice, muons, fate, names, step=0.03, max_distance=3e5, min_energy=3e6)


@pytest.mark.slow
def test_a_thin_target_keeps_its_peak():
    """Here the cut is as large as what the observable resolves, so no loss may cross it unscored."""
    spectrum = pj.Histogram(lost, [0, 400, 1e3, 1e6])
    muons, names = pj.Particles(1e6, count=400_000), ["epair.multiplier", "ioniz.multiplier"]
    assert_matches_finite_differences(propagator("ice"), muons, spectrum, names, step=0.1, max_distance=100)


@pytest.mark.slow
def test_borders_within_one_rock_change_no_derivative():
    muons, names = pj.Particles(1e6, count=300_000), ["ioniz.multiplier", "brems.multiplier", "density"]
    whole = propagator("rock").sensitivity(muons, arrives, names, max_distance=8e4)
    divided = pj.Propagator("MuMinus", layers([2.65] * 12)).sensitivity(muons, leaves, names, seed=1)
    for name in names:
        error = np.hypot(whole.gradient_error[name], divided.gradient_error[name])
        assert divided.gradient[name] == pytest.approx(whole.gradient[name], abs=4 * error)
        assert divided.gradient_error[name] < 1.2 * whole.gradient_error[name]


def test_the_slopes_of_a_loss_are_those_of_autodiff():
    losses, rng = propagator("ice").environment.losses, np.random.default_rng(0)
    energy, level = 10 ** rng.uniform(3.6, 9, 500), rng.uniform(-8, 15, 500)
    channel, point = rng.integers(1, 8, 500), losses.grid.locate(energy)

    def left(energy, fraction, level):
        return losses.energy_after(None, Point(point.cell, fraction), energy, channel, level)

    values, pull = jax.vjp(left, energy, point.fraction, level)
    by_energy, by_excess = losses.slopes(None, energy, values)
    _, per_cell, per_level = losses.excess(losses.quantiles, point, channel, level)
    for found, expected in zip(
        (by_energy, by_excess * per_cell, by_excess * per_level), pull(np.ones(500)), strict=True
    ):
        np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-7 * abs(expected).max())


def test_the_bias_of_the_default_width_falls_as_the_root_of_a_large_count(monkeypatch):
    """Without stochastic losses, the range is exactly inverse to the density."""
    monkeypatch.setattr("proposal_jax.gradients.variation._MANY", 64)
    rock = pj.Propagator("MuMinus", pj.Sector("standardrock", cuts=pj.Cuts(np.inf, 1)))

    def bias(count):
        study = rock.sensitivity(pj.Particles(1e4, count=count), lambda result: result.final.distance**9, "density")
        return study.gradient["density"] / (-9 * study.value / 2.65) - 1

    assert bias(16) == pytest.approx(bias(64), rel=0.05) and bias(1024) == pytest.approx(bias(64) / 4, rel=0.05)
