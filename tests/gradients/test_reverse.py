"""The gradient in many densities."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import proposal_jax as pj
from tests.cases import propagator
from tests.gradients.checks import arrives, layers, leaves

ALL = "sectors[:].density"
DENSITIES = 2.65 * (1 + 0.3 * np.sin(np.arange(8) * np.pi / 4))


@pytest.fixture(scope="module")
def world():
    return pj.Propagator("MuMinus", layers(DENSITIES))


def seen(result):
    return jnp.stack([leaves(result), result.final.energy, result.final.distance], axis=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "cuts", [pj.Cuts(np.inf, 0.05, True), pytest.param(pj.Cuts(2e3, 0.05), marks=pytest.mark.thorough)]
)
def test_it_is_the_gradient_of_forward_mode(cuts):
    sectors = layers(DENSITIES, cuts=cuts)
    sectors[2] = layers(DENSITIES, medium="water", cuts=cuts)[2]
    world, muons = pj.Propagator("MuMinus", sectors), pj.Particles(1e6, direction=(0.3, 0, 1), count=200_000)
    names = {i: f"sectors[{i}].density" for i in (0, 2, 7)}
    reverse = world.sensitivity(muons, seen, ALL)
    forward = world.sensitivity(muons, seen, list(names.values()), width=0.1)
    assert reverse.methods == {ALL: "reverse"} and set(forward.methods.values()) == {"forward"}
    np.testing.assert_allclose(reverse.value, forward.value)
    for i, name in names.items():
        error = np.hypot(reverse.gradient_error[ALL][:, i], forward.gradient_error[name])
        assert (abs(reverse.gradient[ALL][:, i] - forward.gradient[name]) < 4 * error).all()
        assert (error < 0.05 * abs(forward.gradient[name])).all()


@pytest.mark.slow
def test_layers_that_are_thinner_than_the_shift_get_their_whole_share():
    """In one material, every gram counts the same; also the last, which tracks that stop short have not met."""
    muons = pj.Particles(1e6, count=60_000)
    expected = propagator("rock").sensitivity(muons, arrives, "density", max_distance=1e5).gradient["density"] / 200
    study = pj.Propagator("MuMinus", layers([2.65] * 200, depth=1e5)).sensitivity(muons, leaves, ALL)
    gradient, error = study.gradient[ALL], study.gradient_error[ALL]
    assert (abs(gradient - expected) < 4.5 * error + 0.03 * abs(expected)).all() and (error < 0.1 * abs(expected)).all()
    assert gradient.mean() == pytest.approx(expected, rel=0.05)


@pytest.mark.slow
def test_a_loss_over_many_pixels_goes_through_it(world):
    pixels = 2000
    muons = pj.Particles(np.full(10 * pixels, 1e6))
    image = pj.Histogram(
        lambda result: jnp.where(leaves(result), result.indices % pixels, np.nan), np.arange(pixels + 1)
    )
    mean, factors = world.expectation(muons, image), np.linspace(0.5, 1.5, pixels)
    loss, gradient = jax.value_and_grad(lambda x: mean({ALL: x}) @ factors)(DENSITIES)
    study = world.sensitivity(muons, lambda result: leaves(result) * jnp.asarray(factors)[result.indices % pixels], ALL)
    assert study.methods == {ALL: "reverse"} and loss == pytest.approx(study.value)
    np.testing.assert_allclose(gradient, study.gradient[ALL], rtol=1e-9)
    np.testing.assert_allclose(gradient, -0.36 / 8, rtol=0.2)


def test_arrays_are_checked(world):
    np.testing.assert_array_equal(
        [s.density.mass_density for s in world.with_parameters({ALL: DENSITIES[::-1]}).sectors], DENSITIES[::-1]
    )
    with pytest.raises(pj.InputError, match=r"shape \(3,\); give 8 numbers"):
        world.with_parameters({ALL: np.ones(3)})
    with pytest.raises(pj.InputError, match=r"sectors\[:\].brems.multiplier"):
        world.expectation(pj.Particles(1e6), leaves)({"brems.multiplier": np.ones(8)})
