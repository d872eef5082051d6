"""Derivatives in weights, in what an observable closes over, in a source, and in voxels."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import proposal_jax as pj
from tests.cases import propagator
from tests.flux.worlds import GUAN, ONE_GEV, rock
from tests.gradients.checks import ROCK, arrives, layers, leaves

ENERGY, LIMIT = np.geomspace(2e5, 5e6, 5000), {"max_distance": 4e4}
POINT = {"index": 2.0, "network": jnp.array([0.3, -0.2]), "density": 2.5}


def network(weights, result):
    return jnp.tanh(weights[0] * jnp.log(result.final.energy / 1e4) + weights[1]) * arrives(result)


def mean(point, **values):
    muons = pj.Particles(ENERGY, weight=(ENERGY / 1e6) ** -point["index"])
    expected = propagator("rock").expectation(muons, lambda result: network(point["network"], result), **LIMIT)
    return expected({"density": point["density"]})


@pytest.mark.slow
@pytest.mark.parametrize("transformed", [lambda f: f, jax.jit], ids=["eager", "jit"])
def test_weights_a_network_and_a_parameter_in_one_gradient(transformed):
    value, found = transformed(jax.value_and_grad(mean))(POINT)
    lighter, muons = (
        propagator("rock").with_parameters({"density": 2.5}),
        pj.Particles(ENERGY, weight=(ENERGY / 1e6) ** -2),
    )
    result = lighter.propagate(muons, **LIMIT)
    expected = jax.grad(lambda x: jnp.average(network(x["network"], result), weights=ENERGY ** -x["index"]))(POINT)
    study = lighter.sensitivity(muons, lambda result: network(POINT["network"], result), "density", **LIMIT)
    assert value == pytest.approx(study.value, rel=1e-9)
    for name, slope in (expected | study.gradient).items():
        np.testing.assert_allclose(found[name], slope, rtol=1e-6)


@pytest.mark.slow
def test_a_step_in_a_traced_value_is_warned_of():
    def passing(cut, threshold):
        return propagator("rock").expectation(pj.Particles(ENERGY), lambda r: cut(r.final.energy / threshold), **LIMIT)(
            {}
        )

    for transformed in (jax.grad, lambda f: jax.jit(jax.grad(f))):
        with pytest.warns(pj.PhysicsWarning, match="has a step"):
            transformed(lambda x: passing(lambda y: jnp.where(y > 1, y, 0.0), x))(1e6).block_until_ready()
            jax.effects_barrier()
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*has a step")
        slope = jax.grad(lambda x: passing(lambda y: jax.nn.relu(y - 1), x))(1e6)
    above, below = (passing(lambda y: jax.nn.relu(y - 1), x) for x in (1.001e6, 0.999e6))
    assert float(slope) == pytest.approx(float(above - below) / 2e3, rel=1e-3)


@pytest.mark.parametrize(
    ("function", "remedy"),
    [
        (lambda w, x: w.expectation(pj.Particles(ENERGY, weight=x), lambda r: np.log(r.final.energy)), "jnp.average"),
        (lambda w, x: w.expectation(pj.Particles(x * ENERGY), arrives), "'energy_scale'"),
        (lambda w, x: w.expectation(pj.Particles(ENERGY), lambda r: np.log(r.final.energy + 1) * x), "in jax.numpy"),
        (lambda w, x: w.sensitivity(pj.Particles(ENERGY), lambda r: r.final.energy * x), "make an expectation"),
        (lambda w, x: w.expectation(pj.Particles(ENERGY), arrives).study({"density": x}), "expectation itself"),
        (lambda w, x: w.with_parameters({"density": x}).expectation(pj.Particles(ENERGY), arrives)({}), "outside"),
        (lambda w, x: w.expected_flux(pj.sources.Guan(spectral_index=x), (0, 0, -1e4)), "source.spectral_index"),
        (lambda w, x: w.flux(lambda energy, cosine: energy**-x, (0, 0, -1e4)), "source.spectral_index"),
        (lambda w, x: pj.sources.Guan(spectral_index=x).draw(10, 1e3), "source.spectral_index"),
    ],
)
def test_what_cannot_be_traced_names_the_alternative(function, remedy):
    world = propagator("rock")
    with pytest.raises(pj.InputError, match=remedy):
        jax.grad(lambda x: function(world, x))(2.5)


def test_a_flux_has_derivatives_in_its_source():
    view = {"position": [(0, 0, -1e4), (0, 0, -1e5)], "min_energy": ONE_GEV, "count": 5000}
    names = ["source.normalisation", "source.spectral_index", "source.charge_ratio"]
    flux = rock().flux(GUAN, parameters=names, tracks=True, **view)
    above, below = (flux.with_source(pj.sources.Guan(spectral_index=2.7 + x)).value for x in (1e-4, -1e-4))
    np.testing.assert_allclose(list(flux.gradient.values()), [flux.value, (above - below) / 2e-4, [0, 0]], rtol=1e-5)
    np.testing.assert_allclose(flux.gradient_error[names[0]], flux.error, rtol=1e-5)

    assert flux.propagate_errors({names[0]: 0.1}).error == pytest.approx(0.1 * flux.value, rel=1e-5, abs=0)

    tilted = pj.sources.Function(
        lambda energy, cosine, tilt: GUAN(energy, cosine) * (1 + tilt * np.log(energy)), tilt=0
    )
    expected = rock().expected_flux(tilted, **view)
    slope = jax.jacfwd(lambda x: expected({"source.tilt": x}))(0.0)
    np.testing.assert_allclose(slope, expected({"source.tilt": 1.0}) - flux.value, rtol=1e-5)
    assert repr(pj.sources.Chirkin(kaon_share=0.1)) == "Chirkin(charge_ratio=1.2766, kaon_share=0.1)"
    with pytest.raises(pj.InputError, match="this source has source.charge_ratio, source.normalisation"):
        rock().flux(GUAN, parameters="source.index", **view)


@pytest.mark.slow
def test_each_voxel_has_the_derivative_of_the_layer_that_it_stands_for():
    column, muons = np.array([2.0, 3.0, 0.0, 2.5]), pj.Particles(5e5, (-1.0, 0.0, 0.0), count=100_000)
    voxels = pj.Voxels(np.stack([column, column + 1])[:, None], (-1e3, -500, 0), (1e3, 1e3, 2e4))
    block = pj.Propagator(
        "MuMinus", pj.Sector("standardrock", pj.Box(2e3, 1e3, 8e4, (0, 0, 4e4)), ROCK, density=voxels)
    )

    def observable(result):
        return jnp.stack([leaves(result), result.final.energy], 1)

    study = block.sensitivity(muons, observable, "density.voxels")
    slopes, errors = study.gradient["density.voxels"], study.gradient_error["density.voxels"]
    assert slopes.shape == (2, 2, 1, 4) and not slopes[:, 1].any()
    slabs = pj.Propagator("MuMinus", layers([column.mean()])).sensitivity(muons, observable, "density", seed=1)
    expected, error = (x["density"][:, None] / 4 for x in (slabs.gradient, slabs.gradient_error))
    assert (abs(slopes[:, 0, 0] - expected) < 0.01 * abs(expected) + 4 * np.hypot(error, errors[:, 0, 0])).all()
    assert (errors[:, 0, 0] < 0.03 * abs(expected)).all()

    pulled = jax.grad(lambda x: block.expectation(muons, observable)({"density.voxels": x})[0])(voxels.densities)
    np.testing.assert_allclose(pulled, slopes[0], rtol=1e-6)
    with pytest.raises(pj.InputError, match="such as a range"):
        block.sensitivity(muons, lambda result: result.final.distance, "density.voxels")
