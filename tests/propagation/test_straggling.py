"""With straggling, neither the cuts nor the borders change a distribution."""

import warnings
from functools import cache

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.stats import ks_2samp

import proposal_jax as pj
from proposal_jax.transport.sector import DEFAULT_CUTS, FAST_CUTS
from tests.geant4.curves import peak_and_width

MUON_MASS = pj.get_particle("mu-").mass
NO_SHRINKING = {"phases": [Phase.generate], "max_examples": 8}


@cache
def bulk(medium, cuts=FAST_CUTS, particle="mu-"):
    return pj.Propagator(particle, pj.Sector(medium, cuts=cuts))


def layered(medium, faces):
    slabs = [pj.Box(1e9, 1e9, b - a, (0, 0, (a + b) / 2)) for a, b in zip(faces[:-1], faces[1:], strict=True)]
    return pj.Propagator("mu-", pj.Sector(medium, slabs, FAST_CUTS))


def final_energies(propagator, energy, length, count, seed=0):
    """0 for those that did not get there."""
    final = propagator.propagate(pj.Particles(energy, count=count), max_distance=length, seed=seed).final
    return np.where(final.distance > length * (1 - 1e-9), final.energy, 0.0)


def assert_same_distribution(first, second):
    """Within a Kolmogorov distance of 0.01, beyond what chance gives once in a hundred times."""
    assert ks_2samp(first, second, method="asymp").statistic < 0.01 + 1.63 * np.sqrt(1 / len(first) + 1 / len(second))


def mean_range(medium, energy):
    return bulk(medium).propagate(pj.Particles(energy, count=200)).final.distance.mean()


def fine_cuts(medium, energy, length):
    """Some hundreds of stochastic losses on the way, and a cut far below the width of the distribution."""
    low, high = np.quantile(final_energies(bulk(medium), energy, length, 2000), [0.6, 0.9])
    return pj.Cuts(max((high - low) / 300, 1e-3), 1e-3, cont_rand=True)


paths = st.tuples(st.sampled_from(["ice", "standardrock", "lead", "air"]), st.floats(3, 9), st.floats(-4, -0.1))
coarse_cuts = st.builds(pj.Cuts, st.sampled_from([500, 1e5, np.inf]), st.sampled_from([0.01, 0.05, 0.3]), st.just(True))


def check_against_fine_cuts(path, cuts, count):
    medium, log_energy, log_share = path
    energy = MUON_MASS + 10**log_energy
    length = 10**log_share * mean_range(medium, energy)
    fine = final_energies(bulk(medium, fine_cuts(medium, energy, length)), energy, length, count, seed=1)
    assert_same_distribution(final_energies(bulk(medium, cuts), energy, length, 3 * count), fine)


@pytest.mark.slow
@settings(**NO_SHRINKING | {"max_examples": 16})
@given(paths, coarse_cuts)
def test_any_cuts_give_the_final_energies_of_fine_ones(path, cuts):
    check_against_fine_cuts(path, cuts, 40_000)


@pytest.mark.parametrize("path", [("ice", 3, -3), ("ice", 6, -0.3), ("ice", 9, -2)])
def test_the_fast_cuts_give_the_final_energies_of_fine_ones(path):
    check_against_fine_cuts(path, FAST_CUTS, 20_000)


@pytest.mark.slow
@settings(**NO_SHRINKING)
@given(st.floats(3, 9), st.floats(-4, -0.1), st.integers(0, 2**32))
def test_layers_change_nothing(log_energy, log_share, seed):
    energy = MUON_MASS + 10**log_energy
    length = 10**log_share * mean_range("ice", energy)
    faces = length * np.r_[0, np.sort(np.random.default_rng(seed).uniform(0, 1, 15)), 1.1]
    whole, cut = (final_energies(x, energy, length, 60_000, seed) for x in (bulk("ice"), layered("ice", faces)))
    assert_same_distribution(whole, cut)


@pytest.mark.parametrize(("energy", "most"), [(1e6, 2.5), (1e9, 2.5)])
def test_a_kilometre_of_ice_takes_a_few_steps(energy, most):
    assert bulk("ice").propagate(pj.Particles(energy, count=2000), max_distance=1e5).steps.mean() < most


def test_a_sector_without_cuts_has_landaus_peak():
    """Geant4 has 1.647 and 0.384 MeV."""
    default = pj.Propagator("mu-", pj.Sector("plastic scintillator"))
    assert default.sectors[0].cuts == DEFAULT_CUTS == pj.Cuts(500, 0.05, cont_rand=True)
    peak, width = peak_and_width(4105 - final_energies(default, 4105, 1.0, 200_000))
    assert peak == pytest.approx(1.647, rel=0.02) and width == pytest.approx(0.384, rel=0.1)


def test_straggling_keeps_the_mean_loss():
    steady = final_energies(bulk("ice", pj.Cuts(np.inf, 1)), 1e3, 100.0, 1)
    energies = final_energies(bulk("ice"), 1e3, 100.0, 400_000)
    assert 1e3 - energies[energies > 0].mean() == pytest.approx(1e3 - steady[0], rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("particle", "energy", "length"), [("tau-", 1e9, 1e3), ("e-", 1e3, 0.1), ("e+", 10.0, 0.1)])
def test_other_particles_straggle_too(particle, energy, length):
    low, high = np.quantile(final_energies(bulk("ice", particle=particle), energy, length, 2000), [0.6, 0.9])
    cuts = FAST_CUTS, pj.Cuts(max((high - low) / 100, 1e-3), 1e-3, cont_rand=True)
    assert_same_distribution(*(final_energies(bulk("ice", x, particle), energy, length, 50_000) for x in cuts))


@pytest.mark.parametrize("e_cut", [pytest.param(1e-5, marks=pytest.mark.slow), 1e-4])
def test_a_cut_below_the_excitation_energy_loses_nothing(e_cut):
    muons = pj.Particles(MUON_MASS + 100, count=40)
    expected = bulk("iron").propagate(pj.Particles(MUON_MASS + 100, count=4000)).final.distance.mean()
    assert bulk("iron", pj.Cuts(e_cut, 1)).propagate(muons).final.distance.mean() == pytest.approx(expected, rel=0.015)


@pytest.mark.slow
def test_legacy_keeps_the_gaussian_and_the_mean_loss_of_a_default_sector():
    muons = pj.Particles(1e4, count=20_000)
    default = pj.Propagator("mu-", pj.Sector("ice"), legacy=True).propagate(muons, max_distance=1.0)
    assert np.ptp(np.quantile(default.final.energy, [0.01, 1])) == 0
    gaussian = pj.Propagator("mu-", pj.Sector("ice", cuts=pj.Cuts(5, 1, True)), legacy=True)
    result = gaussian.propagate(muons, max_distance=10.0)
    soft = result.final.energy[result.steps == 1]
    assert abs(soft.mean() - np.median(soft)) < 0.03 * soft.std()


@pytest.mark.slow
def test_checkpoints_and_deposits_have_the_distribution_of_a_run_that_ends_there():
    slab = pj.Box(1e3, 1e3, 1.0, (0, 0, 50.5), hierarchy=1)
    world = pj.Propagator("mu-", [pj.Sector("ice", cuts=FAST_CUTS), pj.Sector("ice", slab, FAST_CUTS)])
    record = pj.RecordCheckpoints(distances=[10.0, 400.0]), pj.RecordDeposit(slab)
    result = world.propagate(pj.Particles(1e4, count=50_000), max_distance=1e3, record=record, seed=1)
    for distance in (10.0, 400.0):
        seen = result.checkpoints.energy[np.isclose(result.checkpoints.distance, distance)]
        assert_same_distribution(seen, final_energies(bulk("ice"), 1e4, distance, 50_000))
    assert_same_distribution(result.deposit, 9900 - final_energies(bulk("ice"), 9900, 1.0, 50_000))


MEAN_LOSS = pj.Cuts(500, 0.05)
PADDLE = pj.Box(100, 100, 1, (0, 0, 10), hierarchy=1)


@pytest.mark.parametrize(
    ("sectors", "arguments", "remedy"),
    [
        ([pj.Sector("ice", cuts=MEAN_LOSS)], {"max_distance": 1.0}, "cont_rand=True"),
        ([pj.Sector("ice")], {"record": pj.RecordDeposit(PADDLE)}, "a sector of their own"),
        (
            [pj.Sector("ice"), pj.Sector("ice", PADDLE, MEAN_LOSS)],
            {"record": pj.RecordDeposit(PADDLE)},
            "Give its sector",
        ),
    ],
)
def test_a_mean_loss_that_shapes_the_result_is_warned_of(sectors, arguments, remedy):
    with pytest.warns(pj.PhysicsWarning, match=remedy):
        pj.Propagator("mu-", sectors).propagate(pj.Particles(1e4, count=200), **arguments)


def test_a_thick_layer_and_a_straggling_one_get_no_warning():
    with warnings.catch_warnings(action="error"):
        bulk("ice", MEAN_LOSS).propagate(pj.Particles(1e6, count=200), max_distance=1e5)
        bulk("ice").propagate(pj.Particles(1e4, count=200), max_distance=1.0)


def test_a_cut_that_hides_radiative_losses_is_warned_of():
    with pytest.warns(pj.PhysicsWarning, match="Give v_cut=0.05") as caught:
        bulk("ice", pj.Cuts(cont_rand=True)).propagate(pj.Particles(1e9, count=200), max_distance=1e5)
    assert caught[0].filename == __file__


def test_short_ranges_are_as_common_as_with_fine_cuts():
    muons = pj.Particles(MUON_MASS + 100, count=200_000)
    fine, fast = (bulk("ice", x).propagate(muons).final.distance for x in (pj.Cuts(0.3, 0.05, True), FAST_CUTS))
    assert fast.std() == pytest.approx(fine.std(), rel=0.015)
    assert (fast < np.quantile(fine, 0.01)).mean() == pytest.approx(0.01, rel=0.2)
