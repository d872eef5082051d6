import numpy as np
import pytest
from scipy import stats

import proposal_jax as pj
from proposal_jax.products import decay

MUON, COUNT = pj.get_particle("MuMinus"), 40_000


# Measured lifetimes in ns: Suzuki, Measday, Roalsvig, Phys. Rev. C 35 (1987) 2212. In water it is that of oxygen.
@pytest.mark.parametrize(
    ("particle", "medium", "lifetime", "captured"),
    [
        ("MuMinus", "iron", 206, 0.91),
        ("MuMinus", "aluminium", 864, 0.61),
        ("MuMinus", "water", 1795, 0.18),
        ("MuMinus", "vacuum", 2197, 0),
        ("MuPlus", "iron", 2197, 0),
    ],
)
def test_lifetimes_and_captures(particle, medium, lifetime, captured):
    made = decay(particle, np.full(COUNT, MUON.mass), time=1.0, seed=0, medium=medium)
    delay = (made.of("NuMu", "NuMuBar").time - 1) * 1e9
    assert len(delay) == COUNT and delay.mean() == pytest.approx(lifetime, rel=0.02)
    assert stats.kstest(delay / delay.mean(), "expon").pvalue > 1e-3
    assert len(made.of("Hadron")) / COUNT == pytest.approx(captured, abs=0.01)
    assert len(made.of("Hadron", "EMinus", "EPlus")) == COUNT
    np.testing.assert_allclose(np.bincount(made.parent, made.energy), MUON.mass)
    assert made.energy.min() > 0 and np.all(made.of("Hadron").target_z > 1)


@pytest.mark.parametrize(("particle", "asymmetry"), [("MuPlus", 1 / 3), ("MuMinus", -1 / 18)])
def test_only_a_negative_muon_loses_its_polarization_in_an_atom(particle, asymmetry):
    made = decay(particle, np.full(4 * COUNT, MUON.mass), seed=0, medium="water", polarization=1)
    assert 3 * made.of("EMinus", "EPlus").direction[:, 2].mean() == pytest.approx(asymmetry, abs=0.017)


def test_a_muon_in_flight_decays_at_once():
    made = decay(MUON, [MUON.mass, 200.0], time=1.0, seed=0, medium="lead")
    assert np.all(made[made.parent == 0].time > 1) and made[made.parent == 1].time.tolist() == [1.0] * 3


@pytest.mark.slow
def test_a_muon_meets_its_end_in_the_medium_in_which_it_stops():
    sectors = [pj.Sector("water"), pj.Sector("iron", pj.Sphere(1e3, hierarchy=1))]
    position = np.where(np.arange(6000)[:, None] % 2, [0, 0, 0], [0, 0, 2e3])
    muons = pj.Particles(130.0, position, pdg=np.where(np.arange(6000) < 4000, 13, -13))
    world = pj.Propagator("MuMinus", sectors)
    result = world.propagate(muons)
    made = world.decay_products(result, polarization=np.linspace(-1, 1, 6000), capture=True)
    assert np.all(np.diff(made.parent) >= 0) and np.all(made.time > result.final.time[made.parent])
    hadrons = made.of("Hadron")
    assert hadrons.parent.max() < 4000 and np.all(hadrons.target_z == np.where(hadrons.parent % 2, 26, 8))
    np.testing.assert_allclose(np.bincount(hadrons.parent % 2) / 2000, [0.18, 0.91], atol=0.03)
    assert not len(world.decay_products(result, medium="vacuum", capture=True).of("Hadron"))
    with pytest.raises(pj.InputError, match="polarization has the shape"):
        world.decay_products(result, polarization=[1, -1])

    legacy = pj.Propagator("MuMinus", sectors, legacy=True).decay_products(result)
    assert len(legacy) == 18_000 and np.all(legacy.time == result.final.time[legacy.parent])


@pytest.mark.filterwarnings("error")
def test_by_default_each_muon_of_a_result_gives_one_electron_and_captures_are_in_the_weights():
    world = pj.Propagator("MuMinus", [pj.Sector("water"), pj.Sector("iron", pj.Sphere(1e3, hierarchy=1))])
    place = np.arange(6000) % 3
    position, codes = np.where(place[:, None], [0, 0, 0], [0, 0, 2e3]), np.where(place == 2, -13, 13)
    result = world.propagate(pj.Particles(130.0, position, pdg=codes, weight=2.0))
    with pytest.warns(pj.PhysicsWarning, match="capture=True"):
        made = world.decay_products(result).of("EMinus", "EPlus")
    assert np.array_equal(made.parent, np.arange(6000))
    assert np.median(made.weight.reshape(-1, 3), axis=0) / 2 == pytest.approx([0.82, 0.09, 1], abs=0.005)
    assert (made.time - result.final.time)[place == 1].mean() == pytest.approx(206e-9, rel=0.07)
    assert np.array_equal(world.decay_products(result, capture=False).of("EMinus", "EPlus").weight, made.weight)
    with pytest.raises(pj.InputError, match="capture is 'no'"):
        world.decay_products(result, capture="no")


@pytest.mark.slow
def test_a_cascade_books_a_capture_as_hadrons_and_a_neutrino():
    balance = pj.Cascade("iron").run(pj.Particles(130.0, count=400), "MuMinus").balance
    assert np.mean(balance.hadrons > 0) == pytest.approx(0.91, abs=0.05)
    np.testing.assert_allclose(balance.residual, 0, atol=1e-9)
