"""Backward transport gives what forward transport gives."""

import numpy as np
import pytest

import proposal_jax as pj
from tests.flux.worlds import CUTS, GUAN, ONE_GEV, assert_agree, rock, slab, summed

DOWN = (0, 0, -1)
EARTH = 6.371e8


def arrived(result, reason, least=ONE_GEV):
    return result.final.weight * (result.stop == reason) * (result.final.energy > least)


@pytest.mark.parametrize("cuts", [CUTS, pytest.param(pj.Cuts(np.inf, 0.05, True), marks=pytest.mark.slow)])
@pytest.mark.parametrize(("depth", "lowest"), [(1e4, 4e4), (1e5, 5e5)])
def test_under_rock(depth, lowest, cuts):
    muons = GUAN.draw(1_000_000, lowest, direction=DOWN, power=3)
    forward = summed(arrived(rock(cuts).propagate(muons, max_distance=depth), pj.StopReason.MAX_DISTANCE))
    assert_agree(rock(cuts).flux(GUAN, (0, 0, -depth), min_energy=ONE_GEV), forward, 0.005)


@pytest.mark.slow
def test_across_borders_with_decay_and_other_cuts():
    sectors = [
        slab("air", 300, 5e5),
        slab("water", 100, 300, cuts=pj.Cuts(50, 0.05)),
        slab("vacuum", 0, 100),
        slab("standardrock", -200, 0),
    ]
    world, direction, least = pj.Propagator("MuMinus", sectors), (0.6, 0, -0.8), 200.0
    muons = GUAN.draw(1_000_000, 2e3, position=(0, 0, 5e5), direction=direction, power=1.7)
    forward = summed(arrived(world.propagate(muons), pj.StopReason.LEFT_WORLD, least))
    assert_agree(world.flux(GUAN, (0, 0, -200), direction, min_energy=least, count=400_000), forward, 0.005)


@pytest.mark.slow
@pytest.mark.parametrize("elevation", [np.pi / 2, 0.02])
def test_in_a_curved_atmosphere(elevation):
    air = pj.Exponential(1.2e-3, pj.RadialAxis(), -8e5, EARTH)
    world = pj.Propagator("MuMinus", pj.Sector("air", pj.Sphere(EARTH + 2e6, inner_radius=EARTH), CUTS, density=air))
    flux = world.flux(
        GUAN, (0, 0, EARTH), elevation=elevation, centre=(0, 0, 0), min_energy=300.0, tracks=True, count=300_000
    )
    start, direction, cosine = (x[0] for x in (flux.tracks.position, flux.tracks.direction, flux.tracks.cosine))
    assert cosine == pytest.approx(np.sqrt(1 - (np.cos(elevation) * EARTH / (EARTH + 2e6)) ** 2))
    muons = pj.sources.Function(lambda energy, _: GUAN(energy, cosine)).draw(
        600_000, 2e3 if elevation > 1 else 5e4, position=start, direction=direction, power=1.7
    )
    assert_agree(flux, summed(arrived(world.propagate(muons), pj.StopReason.LEFT_WORLD, 300.0)), 0.005)


@pytest.mark.slow
@pytest.mark.parametrize("charge", [pytest.param(1, marks=pytest.mark.thorough), -1])
def test_in_a_field(charge):
    """A magnet of iron bends each charge into its own half of the sky."""
    sectors = [slab("air", 100, 1e5, magnetic_field=(0, 1e-3, 2e-4)), slab("iron", 0, 100, magnetic_field=(0, 1.5, 0))]
    muons = GUAN.draw(1_500_000, 1.2e3, position=(0, 0, 1e5), charge=charge, power=1.7)
    result = pj.Propagator(-13 * charge, sectors).propagate(muons)
    final, weights = result.final, arrived(result, pj.StopReason.LEFT_WORLD, 500.0) * (result.final.position[:, 2] < 1)
    flux = pj.Propagator("MuMinus", sectors).total_flux(
        GUAN, normal=(0, 0, 1), min_energy=500.0, charge=charge, tracks=False, count=1_000_000
    )
    assert_agree(flux, summed(weights), 0.005)

    edges = np.linspace(0.2, 0.8, 41)
    east, north = np.meshgrid((edges[1:] + edges[:-1]) / 2, np.linspace(-0.475, 0.475, 20))
    direction = np.stack([east, north, -np.sqrt(1 - east**2 - north**2)], axis=-1)
    image = pj.Propagator("MuPlus", sectors).flux(
        GUAN, direction=direction, min_energy=500.0, charge=charge, count=1000
    )
    backward = 0.6 * image.value.mean(), 0.6 * np.linalg.norm(image.error) / image.error.size
    aside = [
        summed(weights * (abs(side * final.direction[:, 0] - 0.5) < 0.3) * (abs(final.direction[:, 1]) < 0.5))
        for side in (1, -1)
    ]
    assert_agree(backward, aside[0], 0.005)
    assert charge * (aside[0][0] / aside[1][0] - 1) > 0.3


@pytest.mark.slow
@pytest.mark.parametrize(
    "scattering",
    [
        pytest.param("HighlandIntegral", marks=pytest.mark.thorough),
        pj.Scattering("Moliere", deflections=["IonizNaive"]),
    ],
)
def test_with_scattering_behind_a_ridge(scattering):
    """Just under the crest, muons from the open sky scatter into the shadow. The world is the same all along y."""
    ridge = pj.Terrain([-600, 0, 600], [-1e4, 1e4], np.array([[0, 0], [300, 300], [0, 0]]))
    wall = pj.Box(10, 1e9, 1e4, (605, 0, 0), hierarchy=2)

    def world(scattering, *more):
        ground = pj.Sector("standardrock", ridge, CUTS, scattering=scattering)
        return pj.Propagator("MuMinus", [pj.Sector("vacuum", cuts=CUTS), ground, *more])

    def source(energy, cosine):
        return GUAN(energy) * np.exp(-(((cosine - 0.42) / 0.05) ** 2))

    count, random = 3_000_000, np.random.default_rng(0)
    muons = pj.sources.Function(source).draw(count, ONE_GEV, 1e8, power=1.6)
    sine, azimuth = random.uniform(0.25, 0.6, count), random.uniform(-0.6, 0.6, count)
    direction = np.stack(
        [np.cos(azimuth) * np.sqrt(1 - sine**2), np.sin(azimuth) * np.sqrt(1 - sine**2), -sine], axis=1
    )
    weight = (
        pj.sources.Function(lambda energy, _: GUAN(energy)).draw(count, ONE_GEV, 1e8, direction=DOWN, power=1.6).weight
    )
    start = np.stack([random.uniform(-700, 600, count), np.zeros(count), np.full(count, 300.0)], axis=1)
    weight = weight * source(1e4, sine) / GUAN(1e4) * sine * 0.35 * 1.2 * 1300
    result = world(scattering, pj.Sector("vacuum", wall, CUTS)).propagate(
        pj.Particles(muons.energy, start, direction, weight=weight),
        min_energy=ONE_GEV,
        hierarchy_condition=1,
        max_distance=3e3,
    )
    final = result.final
    travel = (600 - final.position[:, 0]) / final.direction[:, 0]
    height = final.position[:, 2] + travel * final.direction[:, 2]
    went_on = np.isin(result.stop, [pj.StopReason.HIERARCHY, pj.StopReason.MAX_DISTANCE]) & (final.position[:, 0] > 600)
    window = (abs(final.direction[:, 2] + 0.3) < 0.05) & (abs(final.direction[:, 1]) < 0.2) & (abs(height - 55) < 45)
    forward = summed(final.weight * went_on * window)

    up, aside, z = (random.uniform(*span, 20_000) for span in ((0.25, 0.35), (-0.2, 0.2), (10, 100)))
    lines = np.stack([0 * z + 600, 0 * z, z], axis=1), np.stack([np.sqrt(1 - up**2 - aside**2), aside, -up], axis=1)
    straight, scattered = (
        summed(world(x).flux(source, *lines, min_energy=ONE_GEV, count=30).value * 0.1 * 0.4 * 90 / len(z))
        for x in (None, scattering)
    )
    assert_agree(scattered, forward, 0.02)
    assert straight[0] < 0.8 * forward[0]
