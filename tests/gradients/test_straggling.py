"""Derivatives with straggling come from tangents, and are those of the distributions."""

import jax.numpy as jnp
import numpy as np
import pytest

import proposal_jax as pj
from proposal_jax.transport.sector import FAST_CUTS
from tests.gradients.checks import arrives, assert_matches_finite_differences

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def rock():
    return pj.Propagator("mu-", pj.Sector("standardrock", cuts=FAST_CUTS))


def test_survival_and_energy_behind_thick_rock(rock):
    def seen(result):
        return jnp.stack([arrives(result), result.final.distance, result.final.energy], axis=1)

    names = ["ioniz.multiplier", "epair.multiplier", "density", "energy"]
    assert_matches_finite_differences(rock, pj.Particles(1e6, count=400_000), seen, names, max_distance=8e4)


def test_the_landau_tail_of_a_thin_layer(rock):
    def seen(result):
        return jnp.minimum(result.initial.energy - result.final.energy, 6.0)

    muons = pj.Particles(1e4, count=400_000)
    assert_matches_finite_differences(rock, muons, seen, ["ioniz.multiplier", "density"], max_distance=1.0)


def test_reweighting_gives_the_run_with_other_values(rock):
    muons, values = pj.Particles(1e6, count=100_000), {"epair.multiplier": 1.1}
    result = rock.propagate(muons, max_distance=5e4, record=pj.RecordTrack())
    moved = rock.reweight(result, values).result.final
    direct = rock.with_parameters(values).propagate(muons, max_distance=5e4, seed=1).final
    assert direct.energy.mean() < 0.97 * result.final.energy.mean()
    assert np.average(moved.energy, weights=moved.weight) == pytest.approx(direct.energy.mean(), rel=0.008)


@pytest.mark.slow
def test_the_shortest_flights_have_finite_tangents():
    lengths = np.geomspace(1e-12, 1.0, 20_000)
    muons = pj.Particles(np.random.default_rng(0).permutation(np.geomspace(200, 1e10, len(lengths))))
    study = pj.Propagator("MuMinus", "standardrock").sensitivity(
        muons, lambda result: result.initial.energy - result.final.energy, "ioniz.multiplier", max_distance=lengths
    )
    assert 0 < study.gradient["ioniz.multiplier"] < np.inf
