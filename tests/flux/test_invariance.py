"""What must change no flux."""

import pickle

import numpy as np
import pytest
from scipy import integrate

import proposal_jax as pj
from tests.flux.worlds import CUTS, GUAN, ONE_GEV, assert_agree, rock, slab

DEEP = {"position": (0, 0, -5e4), "elevation": 1.0, "min_energy": ONE_GEV}


def test_at_the_surface_it_is_the_source():
    flux = rock().flux(GUAN, energy=[[200.0], [1e6]], elevation=[0.3, 1.2], count=2)
    np.testing.assert_allclose(flux.value, GUAN([[200.0], [1e6]], np.sin([0.3, 1.2])), rtol=1e-12)
    expected = integrate.quad(lambda x: GUAN(np.exp(x)) * np.exp(x), np.log(1e3), 25)[0]
    assert_agree(rock().flux(GUAN, min_energy=1e3), (expected, 0), 0)


def test_an_integral_is_that_of_the_spectrum():
    energy = np.geomspace(ONE_GEV, 1e9, 61)
    spectrum = rock().flux(GUAN, **DEEP | {"min_energy": None}, energy=energy, count=5000)
    total = integrate.simpson(spectrum.value * energy, x=np.log(energy))
    assert_agree(rock().flux(GUAN, **DEEP), (total, 0.001 * total), 0)


@pytest.mark.slow
def test_borders_voxels_and_terrain_within_one_rock():
    edges = np.sort(np.append(np.random.default_rng(0).uniform(-5e4, 0, 20), [-6e4, 0]))
    layers = [slab("standardrock", low, high) for low, high in zip(edges, edges[1:], strict=False)]
    voxels = pj.Voxels(np.full((3, 9, 5), 2.65), (-3e3, 0, -4e4), (2e3, 3e3, 7e3))
    ground = pj.Sector("standardrock", pj.Terrain([-1e5, 1e5], [-1e5, 1e5], np.zeros((2, 2))), CUTS, density=voxels)
    for sectors in (layers, ground):
        assert_agree(pj.Propagator("MuMinus", sectors).flux(GUAN, seed=1, **DEEP), rock().flux(GUAN, **DEEP), 0)


@pytest.mark.slow
@pytest.mark.parametrize("cuts", [pj.Cuts(500, 0.05), pj.Cuts(np.inf, 0.05, True), pj.Cuts(np.inf, 1e-3)])
def test_other_cuts(cuts):
    assert_agree(rock(cuts).flux(GUAN, **DEEP), rock(pj.Cuts(np.inf, 0.01)).flux(GUAN, **DEEP), 0.002)


@pytest.mark.slow
def test_legs_give_what_steps_through_a_profile_give():
    """A field too weak to matter takes the tracks through the profile itself."""
    densities = np.random.default_rng(0).choice([0.0, 1e-3, 0.05], (1, 1, 40), p=[0.5, 0.4, 0.1])
    voxels = pj.Voxels(densities, (-1e7, -1e7, -4e5), (2e7, 2e7, 1e4))
    worlds = [
        pj.Propagator("MuMinus", pj.Sector("air", cuts=CUTS, density=voxels, magnetic_field=x))
        for x in (None, (1e-15, 0, 0))
    ]
    assert_agree(*(x.flux(GUAN, (0, 0, -5e5), energy=[300.0, 5e3], count=100_000) for x in worlds), 0.002)


def test_errors_match_the_scatter_over_seeds():
    for method, options in ((rock().flux, DEEP), (rock().total_flux, {"depth_mwe": 500})):
        runs = [method(GUAN, seed=seed, count=3000, **options) for seed in range(60)]
        assert np.std([x.value for x in runs], ddof=1) / np.mean([x.error for x in runs]) == pytest.approx(1, abs=0.3)


def test_threads_chunks_and_pickles():
    options = {"depth_mwe": [10, 100, 1000], "count": 30_001, "tracks": True}
    engine = pj.Engine(threads=1)
    one, other = (
        x.flux(GUAN, **options)
        for x in (rock(), pickle.loads(pickle.dumps(pj.Propagator(13, rock().sectors, engine=engine))))
    )
    np.testing.assert_array_equal(one.tracks.weight, other.tracks.weight)
    np.testing.assert_allclose(one.value, other.value, rtol=1e-12)


def test_totals_are_integrals_of_the_image():
    cosine, weights = np.polynomial.legendre.leggauss(12)
    cosine, options = (cosine + 1) / 2, {"position": (0, 0, -1e4), "min_energy": ONE_GEV}
    image = rock().flux(GUAN, elevation=np.arcsin(cosine), count=30_000, **options)
    for normal, factor in ((None, 1), ((0, 0, 2), cosine), ((1, 1, 0), 2 / np.pi * np.sqrt(1 - cosine**2))):
        expected = np.pi * image.value @ (weights * factor), np.pi * np.linalg.norm(image.error * weights * factor)
        assert_agree(rock().total_flux(GUAN, normal=normal, **options), expected, 0.001)


def test_metres_of_water_equivalent():
    world = pj.Propagator("MuMinus", [slab("water", -1e4, 0), slab("standardrock", -1e5, -1e4)])
    flux, water = world.flux(GUAN, depth_mwe=[0, 50, 365], count=2), pj.get_medium("water").mass_density
    np.testing.assert_allclose(flux.position[:, 2], [0, -5e3 / water, -1e4 - (36500 - 1e4 * water) / 2.65])
    with pytest.raises(pj.InputError, match="depth_mwe is 10000.0; the world has less matter"):
        world.flux(GUAN, depth_mwe=1e4)


def test_another_source_afterwards():
    def harder(energy, cosine):
        return GUAN(energy, cosine) * energy**0.2

    for method, options in ((rock().flux, DEEP), (rock().total_flux, {"depth_mwe": [100, 900]})):
        again, direct = method(GUAN, tracks=True, **options).with_source(harder), method(harder, **options)
        np.testing.assert_allclose([again.value, again.error], [direct.value, direct.error], rtol=1e-9)
    with pytest.raises(pj.InputError, match="tracks=True"):
        direct.with_source(GUAN)


def test_charges_add_up_and_rising_muons_count_for_nothing():
    both, plus, minus = (rock().flux(GUAN, charge=charge, count=1000, **DEEP).value for charge in (0, 1, -1))
    assert plus + minus == pytest.approx(both) and plus / minus == pytest.approx(1.2766)
    assert rock().flux(GUAN, (0, 0, -100), elevation=[-1.0, 0.0], count=100).value.tolist() == [0, 0]
    assert pj.Propagator("MuMinus", slab("standardrock", -10, 0)).flux(GUAN, direction=(0, 0, 1), count=100).value == 0


@pytest.mark.slow
def test_with_straggling_a_high_cut_changes_nothing():
    fine, coarse = (rock(pj.Cuts(*x, True)).flux(GUAN, depth_mwe=[2650, 8000]) for x in ((np.inf, 0.01), (np.inf, 1)))
    assert_agree(coarse, fine, 0.005)
