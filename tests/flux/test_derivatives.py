"""Derivatives of a flux, beside differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import proposal_jax as pj
from tests.flux.worlds import CUTS, GUAN, ONE_GEV, assert_agree, rock, slab

NAMES = ["brems.multiplier", "epair.multiplier", "photo.multiplier", "ioniz.multiplier", "density"]
VOXELS = "density.voxels"
VIEW = {"position": (100, 50, -3.1e4), "azimuth": np.radians([0, 70, 200])[:, None], "elevation": np.radians([40, 75])}


def difference(world, name, change, method="flux", **options):
    value = world.sectors[-1].density.densities if name == VOXELS else world.parameters[name]
    above, below = (
        getattr(world.with_parameters({name: value + x}), method)(GUAN, **options) for x in (change, -change)
    )
    return (above.value - below.value) / 2


def mountain(**settings):
    densities = np.random.default_rng(0).uniform(2, 3, (6, 7, 5))
    densities[2:4, 3:5, 1:3] = 0
    x = np.linspace(-1e5, 1e5, 41)
    ground = pj.Terrain(x, x, -4e4 * (1 - np.exp(-(x[:, None] ** 2 + x**2) / 3e9)))
    voxels = pj.Voxels(densities, (-3e4, -2e4, -3e4), (1e4, 7e3, 5e3))
    return pj.Propagator(
        "MuMinus", [pj.Sector("air", cuts=CUTS), pj.Sector("standardrock", ground, CUTS, density=voxels, **settings)]
    )


def test_multipliers_and_the_density():
    """The expected slopes are those of forward runs, and of replayed tracks on changed tables."""
    flux = rock().flux(pj.sources.Function(pj.sources.Gaisser()), (0, 0, -1e5), min_energy=ONE_GEV, parameters=NAMES)
    assert set(flux.methods.values()) == {"tangents"}
    for name, expected in zip(NAMES, (-0.4726, -0.7492, -0.1461, -2.798, -4.165), strict=True):
        scale = rock().parameters[name] / flux.value
        assert_agree((flux.gradient[name] * scale, flux.gradient_error[name] * scale), (expected, 0), 0.003)


@pytest.mark.slow
def test_with_decay_layers_and_low_cuts():
    sectors = [
        slab("air", 0, 6e5),
        slab("water", -300, 0, cuts=pj.Cuts(20, 0.05)),
        slab("air", -2e4, -300, density=1e-4),
    ]
    world, options = (
        pj.Propagator("MuMinus", sectors),
        {"position": (0, 0, -2e4), "energy": [400.0, 5e3], "count": 400_000},
    )
    names = ["ioniz.multiplier", "sectors[1].ioniz.multiplier", "sectors[0].density", "sectors[1].density"]
    flux = world.flux(GUAN, parameters=[*names, "sectors[:].density"], **options)
    for name in names:
        step = 0.03 * world.parameters[name]
        expected = difference(world, name, step, **options) / step
        assert_agree((flux.gradient[name], flux.gradient_error[name]), (expected, 0), 0.01)
    np.testing.assert_allclose(flux.gradient["sectors[:].density"][:, 1], flux.gradient["sectors[1].density"])


@pytest.mark.slow
def test_errors_match_the_scatter_over_seeds():
    world = pj.Propagator("MuMinus", [slab("standardrock", -1e4 * (i + 1), -1e4 * i) for i in range(5)])
    names = ["photo.multiplier", "density", "sectors[2].density"]
    runs = [world.flux(GUAN, (0, 0, -5e4), seed=seed, count=2000, parameters=names) for seed in range(100)]
    for name in names:
        ratio = np.std([x.gradient[name] for x in runs], ddof=1) / np.mean([x.gradient_error[name] for x in runs])
        assert ratio == pytest.approx(1, abs=0.25), name


@pytest.mark.slow
@pytest.mark.parametrize("method", ["flux", "total_flux"])
def test_all_voxels_at_once(method):
    world, options = mountain(), VIEW if method == "flux" else {"position": VIEW["position"], "min_cosine": 0.3}
    flux = getattr(world, method)(GUAN, parameters=[VOXELS, "sectors[1].density"], **options)
    assert flux.gradient[VOXELS].shape == flux.gradient_error[VOXELS].shape == (*np.shape(flux.value), 6, 7, 5)
    change = 0.05 * np.random.default_rng(1).uniform(0, 1, (6, 7, 5)) * world.sectors[1].density.densities
    expected = difference(world, VOXELS, change, method, **options)
    np.testing.assert_allclose((flux.gradient[VOXELS] * change).sum((-3, -2, -1)), expected, rtol=0.01)
    around = difference(world, "sectors[1].density", 0.1, method, **options) / 0.1
    np.testing.assert_allclose(flux.gradient["sectors[1].density"], around, rtol=0.02)


@pytest.mark.slow
def test_jax_gets_the_same_derivatives():
    world, options = mountain(), VIEW | {"count": 2000}
    values = {VOXELS: world.sectors[1].density.densities, "ioniz.multiplier": 1.0}
    flux, expected = world.flux(GUAN, parameters=list(values), **options), world.expected_flux(GUAN, **options)
    np.testing.assert_allclose(expected(values), flux.value, rtol=1e-12)
    slopes = jax.jit(jax.grad(lambda values: jnp.log(expected(values)).sum()))(values)
    for name, slope in slopes.items():
        np.testing.assert_allclose(slope, np.tensordot(1 / flux.value, flux.gradient[name], 2), rtol=1e-9)
    pushed = jax.jvp(expected, (values,), (values,))[1]
    np.testing.assert_allclose(
        pushed, sum(np.tensordot(flux.gradient[k], x, np.ndim(x)) for k, x in values.items()), rtol=1e-9
    )
    with pytest.raises(pj.InputError, match=r"density.voxels\[0, 0, 0\] is -"):
        expected({VOXELS: -values[VOXELS]})


@pytest.mark.slow
def test_what_has_no_tangents_gets_differences():
    options = {"position": (0, 0, -2e4), "min_energy": ONE_GEV, "parameters": ["density"], "count": 50_000}
    plain, scattered = (rock(scattering=x).flux(GUAN, **options) for x in (None, "HighlandIntegral"))
    assert scattered.methods == {"density": "differences"}
    assert_agree(*((x.gradient["density"], x.gradient_error["density"]) for x in (scattered, plain)), 0.02)
    top = "shapes[0].top"
    moved = pj.Propagator("MuMinus", slab("standardrock", -3e4, 0)).flux(GUAN, **options | {"parameters": top})
    assert_agree((moved.gradient[top], moved.gradient_error[top]), (plain.gradient["density"] * 2.65 / 2e4, 0), 0.005)
    with pytest.warns(pj.PhysicsWarning, match="those of straight tracks"):
        mountain(scattering="HighlandIntegral").flux(GUAN, parameters=VOXELS, count=20, **VIEW)


def test_a_derivative_that_is_too_large_names_the_way_out():
    with pytest.raises(pj.InputError, match="expected_flux"):
        mountain().flux(GUAN, (0, 0, -3e4), azimuth=np.zeros((1000, 1)), elevation=np.ones(1000), parameters=VOXELS)


@pytest.mark.slow
def test_straggling_has_tangents():
    world, options = rock(pj.Cuts(np.inf, 0.05, True)), {"position": (0, 0, -1e5), "min_energy": ONE_GEV}
    flux = world.flux(GUAN, parameters=["epair.multiplier", "density"], **options)
    assert set(flux.methods.values()) == {"tangents"}
    for name, slope in flux.gradient.items():
        step = 0.02 * world.parameters[name]
        assert_agree((slope, flux.gradient_error[name]), (difference(world, name, step, **options) / step, 0), 0.01)
