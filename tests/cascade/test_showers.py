"""Cascades in uniform air."""

import dataclasses

import numpy as np
import pytest

import proposal_jax as pj
from proposal_jax.cascade import Cascade
from proposal_jax.matter.constants import ELECTRON_MASS, MUON_MASS, SPEED_OF_LIGHT
from proposal_jax.processes.registry import make_process
from proposal_jax.transport.world import PhysicsWarning
from tests.cascade.worlds import CUTS, DENSITY, air, closes

DEPTHS = np.arange(0.0, 1001.0, 25.0)

pytestmark = pytest.mark.filterwarnings("ignore:.*range_cut")  # Some primaries are soft on purpose.


@pytest.mark.parametrize(("particle", "electrons_left"), [("Gamma", 0), ("EMinus", 1), ("EPlus", -1)])
def test_the_balance_closes_and_lepton_number_is_kept(particle, electrons_left):
    shower = air().run(pj.Particles(np.geomspace(1, 1e5, 12)), particle, depths=DEPTHS)
    assert closes(shower)
    assert shower.balance.rest_mass == pytest.approx(electrons_left * ELECTRON_MASS, abs=1e-8)
    assert not shower.balance.escaped.any() and not shower.balance.thinned.any()
    assert shower.charged.shape == (12, len(DEPTHS)) and shower.deposited.shape == (12, len(DEPTHS) + 1)
    assert (shower.deposited >= 0).all()
    at_start = shower.photons if particle == "Gamma" else shower.charged
    assert (at_start[:, 0] >= (shower.primaries.energy > 3)).all()


def test_a_tev_shower_takes_few_calls_and_work_is_linear_in_the_energy():
    small, large = (air().run(pj.Particles(energy), depths=DEPTHS, seed=1) for energy in (1e5, 1e6))
    assert closes(large) and 0 < large.balance.hadrons[0] < 5e4
    assert large.effort.steps / small.effort.steps == pytest.approx(10, rel=0.05)
    assert large.effort.chunks < 70
    assert abs(large.depth_of_maximum()[0] - DEPTHS[large.charged.argmax()]) <= 12.5


@pytest.mark.slow
def test_the_maximum_moves_by_ln_10_radiation_lengths_per_decade():
    energies, peaks = [1e5, 1e6, 1e7, 1e8], []
    for seed, energy in enumerate(energies):
        shower = air().run(pj.Particles(energy, count=1500), seed=seed, depths=DEPTHS, thinning=0.05)
        assert closes(shower)
        profile = shower.charged.mean(0)
        top = profile > profile.max() / 2
        depths, values = np.polynomial.Polynomial.fit(DEPTHS[top], np.log(profile[top]), 3).linspace(500)
        peaks.append(depths[values.argmax()])
    radiation_length = pj.get_medium("air").radiation_length
    assert np.polyfit(np.log(energies), peaks, 1)[0] == pytest.approx(radiation_length, rel=0.1)
    assert peaks == pytest.approx(radiation_length * np.log(np.array(energies) / 81), abs=radiation_length)


@pytest.mark.slow
def test_thinned_and_unthinned_means_agree():
    count, settings = 200, {"depths": [100, 200, 300, 400], "observation_level": 200}
    full, thin, capped = (
        air().run(pj.Particles(1e4, count=count), **settings, **thinning)
        for thinning in ({}, {"thinning": 0.03}, {"thinning": 0.03, "max_weight": 5})
    )
    assert thin.effort.steps < capped.effort.steps < full.effort.steps / 2
    assert full.observed.weight.max() == 1 and capped.observed.weight.max() == pytest.approx(5)
    for shower in (thin, capped):
        assert closes(shower)
        # One seed gives the same showers, so the differences hold the noise of thinning alone.
        pairs = [getattr(shower, name) - getattr(full, name) for name in ("charged", "photons", "deposited")]
        differences = np.column_stack([*pairs, shower.balance.thinned])
        assert (abs(differences.mean(0)) < 4 * differences.std(0) / count**0.5).all()
        assert shower.observed.weight.sum() == pytest.approx((shower.charged + shower.photons)[:, 1].sum())


@pytest.mark.slow
def test_a_shower_depends_on_its_seed_and_index_alone():
    primaries = pj.Particles([3e3, 2e4, 50.0, 1e4])
    settings = {"seed": 5, "depths": DEPTHS, "observation_level": 150, "thinning": 1e-3}
    whole = air().run(primaries, **settings)
    narrow = Cascade("air", batch_size=50).run(primaries, **settings)
    alone = air().run(primaries[1], index=1, **settings)
    for name in ("charged", "photons", "deposited"):
        assert getattr(narrow, name) == pytest.approx(getattr(whole, name), rel=1e-12)
        assert getattr(alone, name)[0] == pytest.approx(getattr(whole, name)[1], rel=1e-9)
    assert np.array_equal(narrow.observed, whole.observed)
    assert not np.array_equal(air().run(primaries, **settings | {"seed": 6}).charged, whole.charged)


@pytest.mark.slow
def test_the_stack_does_not_grow_with_the_shower():
    cascade = Cascade("air", batch_size=512)
    small, large = (cascade.run(pj.Particles(energy)) for energy in (3e6, 3e7))
    assert closes(large) and large.effort.tracks > 2_000_000
    assert large.effort.peak_waiting < 2 * small.effort.peak_waiting
    assert large.effort.peak_waiting < 8 * 512


@pytest.mark.slow
def test_a_stopped_positron_gives_two_opposite_photons():
    with pytest.warns(PhysicsWarning, match="continuous"):
        shower = air().run(pj.Particles([ELECTRON_MASS] * 500 + [5.0]), "EPlus", min_energy=0.02, observation_level=0)
    assert closes(shower)
    seen = shower.observed
    unscattered = seen[(seen.primary < 500) & (seen.time == 0)]
    assert np.array_equal(unscattered.primary, np.arange(500))  # Exactly one of each two goes forward.
    assert unscattered.energy == pytest.approx(ELECTRON_MASS) and (unscattered.pdg == 22).all()
    assert unscattered.direction[:, 2].mean() == pytest.approx(0.5, abs=0.05)
    assert air().run(pj.Particles(ELECTRON_MASS), "EPlus").balance.deposited == pytest.approx(2 * ELECTRON_MASS)


def test_photons_are_attenuated_and_turn_by_comptons_formula():
    count, energy, depth = 20_000, 10.0, 30.0
    photons = pj.Particles(energy, time=1.0, weight=2.0, count=count)
    seen = air().run(photons, observation_level=depth).observed
    direct = seen[seen.energy == energy]
    assert len(direct) / count == pytest.approx(np.exp(-0.02045 * depth), rel=0.03)  # NIST XCOM: 0.02045 cm²/g
    assert direct.time - 1 == pytest.approx(depth / DENSITY / SPEED_OF_LIGHT) and (seen.weight == 2).all()
    scattered = seen[(seen.pdg == 22) & (seen.energy < energy)]
    versine = ELECTRON_MASS * (1 / scattered.energy - 1 / energy)
    assert np.isclose(1 - scattered.direction[:, 2], versine, atol=1e-9).mean() > 0.7  # The others scattered twice.
    onward = air().run(seen[:500], seen.pdg[:500])
    assert closes(onward) and np.array_equal(onward.balance.initial, seen.energy[:500])


@pytest.mark.slow
def test_muons_lose_energy_along_their_way_and_decay():
    count = 400
    codes = np.resize([13, -13], count)
    shower = air().run(pj.Particles(1000.0, count=count), codes, depths=[0, 10, 20, 2000], observation_level=10)
    assert closes(shower)
    survival = np.exp(-20 / DENSITY / (SPEED_OF_LIGHT * 2.197e-6 * 9.2))
    assert shower.muons.mean(0) == pytest.approx([1, survival**0.5, survival, 0], abs=0.03)
    captured = shower.balance.hadrons > 1e-9
    captured &= abs(shower.balance.rest_mass) < 1e-9  # A decay's electron can make hadrons too.
    assert captured.any() and (codes[captured] == 13).all()
    assert shower.balance.rest_mass == pytest.approx(np.sign(codes) * ELECTRON_MASS * ~captured)
    muons = shower.observed[abs(shower.observed.pdg) == 13]
    assert np.array_equal(muons.pdg, codes[muons.primary])
    assert np.median(shower.deposited[:, 1]) == pytest.approx(np.median(1000 - muons.energy), rel=0.02)
    assert np.median(shower.deposited[:, 1:3], axis=0) == pytest.approx(18.5, rel=0.1)

    at_rest = air().run(pj.Particles(MUON_MASS, count=2000), "MuPlus", min_energy=200)
    assert closes(at_rest) and at_rest.balance.neutrinos.mean() == pytest.approx(0.65 * MUON_MASS, rel=0.015)


@pytest.mark.slow
def test_photons_make_muons_if_the_process_is_listed():
    process = make_process("photomupair", {"parametrization": "BurkhardtKelnerKokoulin", "multiplier": 1e4})
    sector = dataclasses.replace(air().sectors[0], cuts=CUTS, processes=[process])
    shower = Cascade(sector).run(pj.Particles(3e3, count=50), depths=[100], min_energy=20)
    assert closes(shower) and shower.muons.sum() > 0 and shower.balance.neutrinos.sum() > 0
