"""Muons of equal weight that enter a shape."""

import numpy as np
import pytest

import proposal_jax as pj
from tests.flux.worlds import CUTS, GUAN, ONE_GEV, assert_agree, hill, rock

CENTRE = np.array([0, 0, -1e4])
HALL = pj.Box(2000, 1000, 600, CENTRE)


def test_the_rate_is_the_total_flux_times_the_outline():
    made = rock().muons_on(pj.Sphere(10.0, CENTRE), GUAN, 20_000, min_energy=ONE_GEV)
    total = rock().total_flux(GUAN, CENTRE, min_energy=ONE_GEV)
    assert_agree((made.rate / (100 * np.pi), made.rate_error / (100 * np.pi)), total, 0.002)
    muons = made.particles
    assert made.live_time == 20_000 / made.rate and (muons.weight == 1).all() and muons.energy.min() >= ONE_GEV
    np.testing.assert_allclose(np.linalg.norm(muons.position - CENTRE, axis=1), 10.0)
    assert (((muons.position - CENTRE) * muons.direction).sum(1) < 0).all()
    assert (muons.pdg == -13).mean() == pytest.approx(1.2766 / 2.2766, abs=0.015)
    assert len(np.unique(muons.direction[:, 0])) > 0.99 * 20_000


def test_batches_and_threads_change_no_muon():
    whole = rock().muons_on(HALL, GUAN, 25_000, charge=-1, seed=3)
    alone = pj.Propagator("MuMinus", rock().sectors, threads=1)
    parts = list(alone.stream_muons_on(HALL, GUAN, 25_000, batch=7_000, charge=-1, seed=3))
    assert [len(x.particles) for x in parts] == [7000, 7000, 7000, 4000] and (whole.particles.pdg == 13).all()
    np.testing.assert_array_equal(np.concatenate([x.particles.energy for x in parts]), whole.particles.energy)
    assert sum(x.live_time for x in parts) == pytest.approx(whole.live_time, rel=0.005)


@pytest.mark.slow
def test_spectrum_angles_and_places_are_those_of_a_forward_run():
    """Two halls, of which one shades the other, lie so near the surface that their walls differ in depth."""
    halls, count = [pj.Box(2000, 1000, 1500, (0, 0, -2000)), pj.Cylinder(400, 800, (1500, 0, -2500))], 4_000_000
    made = rock().muons_on(halls, GUAN, 200_000, min_energy=ONE_GEV)
    random, radius = np.random.default_rng(0), 1800.0
    cosine, azimuth = np.sqrt(random.random(count)), random.uniform(0, 2 * np.pi, count)
    direction = np.stack(
        [np.sqrt(1 - cosine**2) * np.cos(azimuth), np.sqrt(1 - cosine**2) * np.sin(azimuth), -cosine], 1
    )
    aside = np.cross(direction, random.normal(size=(count, 3)))
    aim = [400, 0, -2100] + aside * radius * np.sqrt(random.random((count, 1))) / np.linalg.norm(aside, axis=1)[:, None]
    energy = 6e3 + 3e4 * (1 / random.random(count) - 1)
    weight = GUAN(energy, cosine) * (energy + 2.4e4) ** 2 / 3e4 * np.pi / cosine * np.pi * radius**2 / count
    start = pj.Particles(energy, aim + direction * (aim[:, 2] / cosine)[:, None], direction, weight=weight)
    result = rock().propagate(start, min_energy=ONE_GEV, max_distance=4e3 / cosine, record=pj.RecordCrossings(halls))
    crossings = result.records["crossings"]
    first = np.diff(crossings.primary, prepend=-1) > 0

    for value, edges in (
        (lambda x: x.energy, [0, 3e3, 1e4, 3e4, 1e5, np.inf]),
        (lambda x: -x.direction[:, 2], [0, 0.3, 0.5, 0.7, 0.9, 1]),
        (lambda x: x.direction[:, 0], [-1, -0.4, 0, 0.4, 1]),
        (lambda x: x.position[:, 2], [-3000, -2400, -1800, -1251, 0]),
    ):
        found = np.histogram(value(made.particles), edges)[0]
        forward, squares = (
            np.histogram(value(crossings)[first], edges, weights=crossings.weight[first] ** x)[0] for x in (1, 2)
        )
        assert_agree((found / made.live_time, np.sqrt(found) / made.live_time), (forward, np.sqrt(squares)), 0.01)


@pytest.mark.slow
@pytest.mark.parametrize("scattering", [None, pytest.param("HighlandIntegral", marks=pytest.mark.thorough)])
def test_under_a_terrain(scattering):
    ground, place = pj.Sector("standardrock", hill(), CUTS, scattering=scattering), (2e4, 1e4, -3e4)
    world = pj.Propagator("MuMinus", [pj.Sector("air", cuts=CUTS), ground])
    made = world.muons_on(pj.Box(100, 100, 1e-3, place), GUAN, 10_000)
    assert_agree((made.rate / 1e4, made.rate_error / 1e4), world.total_flux(GUAN, place, normal=(0, 0, 1)), 0.002)
    assert made.particles.direction[:, 0].mean() < -0.05  # The slope is to the east.


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"count": 0}, "count is 0"),
        ({"count": 10**9}, "count is 1000000000"),
        ({"shape": "hall"}, "shape is 'hall'"),
        ({"shape": pj.Sphere(1e20)}, "give a hall or a detector up to"),
        ({"shape": pj.Sphere(100, (0, 0, -10))}, "above the source"),
        ({"shape": [pj.Sphere(1, (x, x, -1e4)) for x in (0, 1e5)]}, "fills more of the box"),
        ({"energy": 1e3}, "does not go with muons_on"),
        ({"min_energy": [1e3, 1e4]}, "does not go with muons_on"),
    ],
)
def test_bad_input_is_refused_by_name(options, message):
    with pytest.raises(pj.InputError, match=message):
        rock().muons_on(**{"shape": HALL, "source": GUAN, "count": 10} | options)
