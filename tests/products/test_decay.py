import itertools

import numpy as np
import pytest
from scipy import integrate, stats

from proposal_jax.errors import InputError
from proposal_jax.matter import ParticleDef, get_particle
from proposal_jax.numerics.vectors import Vector
from proposal_jax.products import Leptonic, PhaseSpace, Products, decay, decay_channels
from proposal_jax.products.batch import CHUNK
from proposal_jax.products.decays.run import _sample
from tests.reference import read_rows

MUON, TAU = get_particle("MuMinus"), get_particle("TauMinus")
LEVELS = np.array([0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99])
CASES = {
    case: list(rows)
    for case, rows in itertools.groupby(read_rows("decay.csv"), lambda r: (r["parent"], r["energy"], r["channel"]))
}


def momenta(products):
    codes, inverse = np.unique(products.pdg, return_inverse=True)
    mass = np.array([get_particle(code).mass for code in codes])[inverse]
    return np.sqrt((products.energy - mass) * (products.energy + mass))[:, None] * products.direction


@pytest.mark.parametrize(("parent", "energy", "channel"), CASES)
def test_spectra_agree_with_proposal(parent, energy, channel):
    count, rows, mass = 40000, CASES[parent, energy, channel], get_particle(parent).mass
    products = decay(parent, np.full(count, energy if energy > 2e3 else mass), seed=1, channels=channel, legacy=True)
    for row, energies in zip(rows, products.energy.reshape(count, -1).T, strict=True):
        assert products.pdg[int(row["index"])] == get_particle(row["product"]).pdg
        noise = 4 * np.sqrt(1 / count + 1 / row["samples"])
        assert energies.mean() == pytest.approx(row["mean"], abs=noise * row["std"] + 1e-4)
        if row["std"] > 1e-3:
            below = np.array([np.mean(energies < row[f"q{u}"]) for u in LEVELS])
            assert np.all(np.abs(below - LEVELS) < noise * np.sqrt(LEVELS * (1 - LEVELS)))


def test_a_muon_at_rest_has_the_v_minus_a_spectra():
    products = decay(MUON, np.full(100000, MUON.mass), seed=2)
    shares = products.energy.reshape(-1, 3) / MUON.mass
    np.testing.assert_allclose(shares.mean(axis=0), [0.35, 0.35, 0.30], atol=1.4e-3)
    assert stats.kstest(2 * shares[:, 1], lambda x: x**3 * (2 - x)).pvalue > 1e-3
    assert stats.kstest(2 * shares[:, 2], lambda x: x**3 * (4 - 3 * x)).pvalue > 1e-3
    np.testing.assert_allclose(np.cov(products.of("NuEBar").direction.T), np.eye(3) / 3, atol=5e-3)


@pytest.mark.parametrize("ratio", [0, 0.06, 0.5, 0.99])
def test_the_lepton_spectrum_is_inverted_for_any_mass(ratio):
    sampler = Leptonic([ParticleDef("Light", ratio, 0.0), "NuE", "NuEBar"]).sampler(ParticleDef("Heavy", 1.0, 0.0))
    u = np.array([1e-8, 1e-3, 0.1, 0.5, 0.9, 0.999, 1 - 1e-10])
    zero = np.zeros(CHUNK)
    outgoing = _sample(sampler, zero + 1, Vector(zero, zero, zero + 1), [np.resize(u, CHUNK)] * 5)
    energies = [np.array(product.energy)[: len(u)] for product in outgoing]

    def rate(e):
        return np.sqrt(e**2 - ratio**2) * (3 * (1 + ratio**2) * e - 4 * e**2 - 2 * ratio**2)

    below = np.array(
        [integrate.quad(rate, ratio, e, epsabs=0, epsrel=1e-6)[0] for e in [*energies[0], (1 + ratio**2) / 2]]
    )
    np.testing.assert_allclose(below[:-1] / below[-1], u, rtol=1e-4)
    np.testing.assert_allclose(sum(energies), 1, rtol=1e-7)


@pytest.mark.parametrize("particle", ["TauMinus", "TauPlus", "MuPlus"])
def test_energy_momentum_and_charge_are_conserved(particle):
    particle, rng = get_particle(particle), np.random.default_rng(0)
    energy = np.append(np.full(500, particle.mass), np.geomspace(particle.mass, 1e14, 9500))
    direction = rng.normal(size=(len(energy), 3))
    direction /= np.linalg.norm(direction, axis=1, keepdims=True)
    products = decay(particle, energy, 7 * direction, 3 * direction, energy, seed=3)

    np.testing.assert_allclose(np.bincount(products.parent, products.energy), energy, rtol=1e-10)
    total = np.stack([np.bincount(products.parent, axis) for axis in momenta(products).T], axis=1)
    expected = np.sqrt((energy - particle.mass) * (energy + particle.mass))[:, None] * direction
    assert np.abs((total - expected) / energy[:, None]).max() < 1e-10
    charges = {code: get_particle(code).charge for code in np.unique(products.pdg)}
    assert np.all(np.bincount(products.parent, [charges[code] for code in products.pdg]) == particle.charge)
    np.testing.assert_allclose(np.linalg.norm(products.direction, axis=1), 1, rtol=1e-14)
    np.testing.assert_array_equal(products.position, 7 * direction[products.parent])
    np.testing.assert_array_equal(products.time, energy[products.parent])


def test_17_percent_of_taus_give_a_muon_unless_that_channel_is_off():
    taus = np.full(100000, 1e6)
    assert len(decay(TAU, taus, seed=4).of("MuMinus")) / len(taus) == pytest.approx(0.1737 / 0.99109, abs=4e-3)
    others = decay(TAU, taus[:20000], seed=4, without="muminus nutau numubar")
    assert len(others.of("MuMinus")) == 0
    assert len(others.of("EMinus")) / 20000 == pytest.approx(0.1783 / (0.99109 - 0.1737), abs=0.01)


def test_products_do_not_depend_on_the_batch():
    energy = np.geomspace(2e3, 1e8, 3000)
    whole = decay(TAU, energy, seed=5)
    rows = np.array([2999, 1500, 7])
    part = decay(TAU, energy[rows], parent=[0, 1, 2], index=rows, seed=5)
    for label, row in enumerate(rows):
        np.testing.assert_array_equal(part[part.parent == label].energy, whole[whole.parent == row].energy)
    assert not np.isin(decay(TAU, energy[rows], parent=rows, seed=6).energy, whole.energy).any()


def test_a_users_particle_decays_into_massless_products():
    """In massless n-body phase space, 2E/M has the beta distribution (2, n − 2)."""
    heavy = ParticleDef("Heavy", 1e5, 0.0, 1e-9, pdg=9900)
    products = decay(heavy, np.full(20000, 1e5), seed=7, channels=[PhaseSpace(["Gamma"] * 5)])
    for energies in products.energy.reshape(-1, 5).T:
        assert stats.kstest(2 * energies / 1e5, stats.beta(2, 3).cdf).pvalue > 1e-3


def test_the_container_selects_and_describes_itself():
    products = decay("MuPlus", [200, 300], seed=0)
    assert repr(products) == "Products(2 NuMuBar, 2 EPlus, 2 NuE; 500 MeV in all)"
    assert products.of("eplus", 12).pdg.tolist() == [-11, 12, -11, 12]
    assert (len(products[4]), len(products[1:3]), len(products[[]]), len(products.of("Hadron"))) == (1, 2, 0, 0)
    assert Products.concatenate([products, products[0]]).parent.tolist() == [0, 0, 0, 1, 1, 1, 0]
    assert repr(decay("EMinus", [], seed=0)) == "Products(none)"
    with pytest.raises(InputError, match="use .of"):
        products["EPlus"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"energy": 1e3}, "mass of TauMinus"),
        ({"energy": np.full((2, 2), 1e4)}, "flat arrays"),
        ({"position": [0, np.nan, 0]}, r"position\[1\] is nan"),
        ({"parent": [0.5]}, "whole numbers"),
        ({"parent": [3, -1]}, r"parent\[1\] is -1"),
        ({"seed": -1}, "seed is -1"),
        ({"without": ["PiMinus NuTao"]}, "Did you mean 'PiMinus NuTau'"),
        ({"without": decay_channels(TAU)}, "no open decay channel"),
        ({"particle": "StauMinus", "energy": 1e6}, "no open decay channel"),
        ({"channels": [PhaseSpace("KPlus KMinus KMinus K0")]}, "lighter products"),
    ],
)
def test_bad_input_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        decay(**{"particle": TAU, "energy": 1e4, "seed": 0} | change)


def test_a_large_batch_gives_the_products_of_small_ones():
    large, small = (decay("MuMinus", np.full(n, 1e4), seed=0) for n in (70_000, 1500))
    np.testing.assert_allclose(large.energy[: len(small)], small.energy, rtol=1e-6)
