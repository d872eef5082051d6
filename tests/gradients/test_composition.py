"""Expectations under JAX's transformations."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import proposal_jax as pj
from proposal_jax.flux import expected as flux_module
from proposal_jax.gradients import expectation as expectation_module
from proposal_jax.numerics.random import check_seed
from tests.cases import propagator
from tests.flux.worlds import GUAN, ONE_GEV, rock
from tests.gradients.checks import layers

MUONS, NAMES = pj.Particles(1e6, count=5000), ["brems.multiplier", "density"]
POINT, DEPTHS = jnp.array([1.1, 2.5]), np.linspace(5e4, 1e5, 10)
VIEW = {"position": [(0, 0, -1e4), (0, 0, -5e4), (0, 0, -1e5)], "min_energy": ONE_GEV, "count": 5000}


def reaches(result):
    return result.final.distance[:, None] > DEPTHS


def of_vector(expected):
    return lambda x, seed=None: expected(dict(zip(NAMES, x, strict=True)), seed)


def counted(monkeypatch, module, name):
    """A list that grows with each call of a function."""
    calls, function = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *args, **options: calls.append(1) or function(*args, **options))
    return calls


@pytest.fixture(params=["tracks", "flux", pytest.param("flux on the host", marks=pytest.mark.slow)])
def model(request, monkeypatch):
    """A function of two numbers, its Jacobian at `POINT`, and a list with an entry for each run."""
    values = dict(zip(NAMES, POINT.tolist(), strict=True))
    if request.param == "tracks":
        function = propagator("rock").expectation(MUONS, reaches)
        found = propagator("rock").with_parameters(values).sensitivity(MUONS, reaches, NAMES)
        runs = counted(monkeypatch, expectation_module, "run_study")
    else:
        monkeypatch.setattr(flux_module, "_DENSE", 100 if request.param == "flux" else 0)
        function, found = (
            rock().expected_flux(GUAN, **VIEW),
            rock().with_parameters(values).flux(GUAN, parameters=NAMES, **VIEW),
        )
        runs = counted(monkeypatch, flux_module, "Derivatives")
    return of_vector(function), np.stack(list(found.gradient.values()), -1), runs


@pytest.mark.parametrize(
    "jacobian", [jax.jacfwd, jax.jacrev, lambda f: jax.jit(jax.jacrev(f))], ids=["fwd", "rev", "jit"]
)
def test_one_run_gives_a_whole_jacobian(model, jacobian):
    function, expected, runs = model
    np.testing.assert_allclose(jacobian(function)(POINT), expected, rtol=1e-9)
    assert len(runs) == 1


def test_gradients_under_vmap_and_scan(model):
    function, expected, _ = model
    slope, points = jax.grad(lambda x: function(x).sum()), jnp.stack([POINT * 1.05, POINT])
    mapped, scanned = jax.vmap(slope)(points), jax.lax.scan(lambda _, x: (None, slope(x)), None, points)[1]
    np.testing.assert_allclose(mapped, scanned, rtol=1e-9)
    np.testing.assert_allclose(mapped[1], expected.sum(0), rtol=1e-9)


@pytest.mark.filterwarnings("ignore:An expectation gives NaN")
def test_invalid_traced_values_give_nan_and_say_why(model):
    function, expected, _ = model
    both = jax.jit(jax.value_and_grad(lambda x: function(x).sum()))
    with pytest.raises(pj.InputError, match="density is -1"):
        function([1.0, -1.0])
    for bad in (-1.0, np.inf, np.nan):
        value, slope = both(POINT.at[1].set(bad))
        assert np.isnan(value) and np.isnan(slope).all()
    np.testing.assert_allclose(both(POINT)[1], expected.sum(0), rtol=1e-9)


def test_a_key_serves_as_a_seed(model):
    function, keys = model[0], jax.random.split(jax.random.key(1))
    mapped = jax.vmap(lambda key: function(POINT, key))(keys)
    assert (mapped[0] != mapped[1]).any()
    np.testing.assert_array_equal(mapped[1], function(POINT, jax.random.key_data(keys[1])))


def test_the_key_of_a_number_is_that_seed():
    assert check_seed(jax.random.key(2**40 + 7)) == check_seed(jax.random.PRNGKey(2**40 + 7)) == 2**40 + 7
    with pytest.raises(pj.InputError, match="one JAX key"):
        check_seed(jax.random.split(jax.random.key(0)))


def test_a_nan_comes_with_one_warning():
    mean = jax.jit(pj.Propagator("mu-", "ice").expectation(MUONS, reaches))
    with pytest.warns(pj.PhysicsWarning, match="gives NaN here: density is -2") as caught:
        assert all(np.isnan(mean({"density": x})).all() for x in (-2.0, -3.0))
    assert len(caught) == 1


@pytest.mark.slow
def test_a_jacobian_in_many_densities_takes_one_run(monkeypatch):
    world, name = pj.Propagator("mu-", layers([2.65] * 6, 1.2e5)), "sectors[:].density"
    expected, mean = world.sensitivity(MUONS, reaches, name).gradient[name], world.expectation(MUONS, reaches)
    runs = counted(monkeypatch, expectation_module, "run_study")
    for jacobian in (jax.jacrev, jax.jacfwd):
        np.testing.assert_allclose(jacobian(lambda x: mean({name: x}))(np.full(6, 2.65)), expected, rtol=1e-9)
    assert len(runs) == 1  # The second finds it kept.
    slopes = jax.vmap(jax.grad(lambda x: mean({name: x})[3]))(np.full((2, 6), 2.65))
    np.testing.assert_allclose(slopes[1], expected[3], rtol=1e-6, atol=1e-9)


@pytest.mark.slow
def test_a_method_can_be_chosen_where_it_is_right():
    world, name = pj.Propagator("mu-", layers([2.65] * 2)), "sectors[0].density"
    muons, methods = pj.Particles(1e6, count=100_000), ("forward", "reverse", "differences")
    studies = [world.sensitivity(muons, lambda x: x.final.energy, name, method=method) for method in methods]
    assert tuple(study.methods[name] for study in studies) == methods
    np.testing.assert_allclose([study.gradient[name] for study in studies], studies[0].gradient[name], rtol=0.03)
    for method, other in (("reverse", "brems.multiplier"), ("forward", "sectors[0].shapes[0].top")):
        with pytest.raises(pj.InputError, match="would miss a part"):
            world.sensitivity(MUONS, lambda x: x.final.energy, other, method=method)
    with pytest.raises(pj.InputError, match="method is 'fast'"):
        world.expectation(MUONS, reaches, method="fast")


@pytest.mark.slow
def test_a_flux_has_a_derivative_at_a_multiplier_of_zero():
    name, options = "photo.multiplier", VIEW | {"position": (0, 0, -1e5), "count": 200_000}
    at = {x: rock().with_parameters({name: x}).flux(GUAN, parameters=name, **options) for x in (0.0, 0.2)}
    assert at[0.0].gradient[name] == pytest.approx((at[0.2].value - at[0.0].value) / 0.2, rel=0.1)
