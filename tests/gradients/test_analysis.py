"""What follows from a study: covariances, Fisher matrices, propagated errors and local models."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import proposal_jax as pj
from proposal_jax.gradients.local_model import local_model
from proposal_jax.gradients.moments import Sums
from proposal_jax.gradients.sketch import Sketch
from proposal_jax.gradients.sparse import Entries, sums_by_column
from tests.cases import propagator
from tests.gradients.checks import arrives

VALUE, SLOPES = np.array([2.0, 1.0, 0.5]), np.array([[1.0, 0.0, 2.0], [1.0, 1.0, 0.0], [0.0, 3.0, 1.0]])
STUDY = pj.Study(VALUE, 0 * VALUE, {"a": SLOPES[:, 0], "b": SLOPES[:, 1:]}, {}, {}, 1, 1.0)


@given(st.integers(1, 700), st.sampled_from([1, 3, 64]), st.floats(0, 1))
def test_a_sketch_does_not_depend_on_the_chunks(count, run, where):
    x, sketch, cut = np.random.default_rng(0).normal(size=(2, count)), Sketch(8, run), int(where * count)
    expected = [np.bincount(sketch.group(np.arange(count)), row * sketch.signs(np.arange(count)), 8) for row in x]
    np.testing.assert_allclose(sketch.of(x[:, :cut]) + sketch.at(cut).of(x[:, cut:]), expected, atol=1e-9)


@settings(max_examples=20)
@given(st.integers(1, 3), st.integers(1, 40), st.integers(0, 100), st.sampled_from([1, 5]))
def test_sparse_sums_are_those_of_the_dense_matrix(components, columns, start, run):
    random, sketch = np.random.default_rng(columns), Sketch(16, run, start)
    entries = Entries(np.sort(random.integers(50, size=90)), random.integers(columns, size=90), *random.random((2, 90)))
    (u, v), weight, dense = random.normal(size=(2, components, 50)), random.random(50), np.zeros((2, columns, 50))
    for matrix, values in zip(dense, entries[2:], strict=True):
        np.add.at(matrix, (entries.column, entries.track), values)
    expected = zip(
        *(Sums.of(beta * u + sigma * v, weight, sketch) for beta, sigma in zip(*dense, strict=True)), strict=True
    )
    for found, wanted in zip(sums_by_column([entries], u, v, weight, columns, sketch), expected, strict=True):
        np.testing.assert_allclose(found, wanted, atol=1e-9)


def test_a_sketch_knows_no_period_of_the_input():
    x, y = np.tile([1.0, -1.0, 1.0, -1.0], 2**14), np.tile([1.0, 1.0, 1.0, -1.0], 2**14)
    first, second = Sketch.for_study(len(x), 2).of(np.stack([x, y]))
    assert first @ second / len(x) == pytest.approx(0.5, abs=0.15) and first @ first / len(x) == pytest.approx(
        1, abs=0.15
    )


def test_the_fisher_matrix_of_counts_and_of_gaussian_errors():
    np.testing.assert_allclose(STUDY.fisher(100), SLOPES.T @ np.diag(100 / VALUE) @ SLOPES)
    np.testing.assert_allclose(STUDY.fisher(errors=np.sqrt(VALUE / 100)), STUDY.fisher(100))
    np.testing.assert_allclose(STUDY.fisher(errors=[1, np.inf, np.inf]), np.outer(SLOPES[0], SLOPES[0]))
    covariance = np.eye(3) + 0.5
    np.testing.assert_allclose(STUDY.fisher(errors=covariance), SLOPES.T @ np.linalg.solve(covariance, SLOPES))


def test_errors_propagate_by_name_or_as_a_matrix():
    error, covariance = STUDY.propagate_errors({"b": [0.1, 0.2]})
    np.testing.assert_allclose(covariance, SLOPES @ np.diag([0, 0.01, 0.04]) @ SLOPES.T)
    np.testing.assert_allclose(error, [0.4, 0.1, np.hypot(0.3, 0.2)])
    np.testing.assert_allclose(STUDY.propagate_errors(np.linalg.inv(STUDY.fisher(100))).error, np.sqrt(VALUE / 100))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: STUDY.fisher(), "either exposure"),
        (lambda: STUDY.fisher(errors=[1, 0, 1]), r"errors\[1\] is 0.*inf to leave"),
        (lambda: STUDY.fisher(errors=[1, 1]), r"give \(3,\)"),
        (lambda: STUDY.propagate_errors({"c": 1}), "'c' is unknown"),
        (lambda: STUDY.propagate_errors({"a": -1}), "at least 0"),
        (lambda: STUDY.propagate_errors(-np.eye(3)), "no covariance"),
        (lambda: STUDY.covariance(), "at most 4,096"),
    ],
)
def test_bad_errors_are_named(call, message):
    with pytest.raises(pj.InputError, match=message):
        call()


@pytest.mark.slow
def test_the_covariance_is_the_scatter_over_seeds():
    """The last parameter has a run of its own, by differences."""
    names, muons = ["brems.multiplier", "ioniz.multiplier", "density", "max_distance"], pj.Particles(3e5, count=4000)
    studies = [propagator("rock").sensitivity(muons, arrives, names, max_distance=4e4, seed=x) for x in range(60)]
    stated, found = np.mean([x.covariance() for x in studies], 0), np.cov([x.jacobian() for x in studies], rowvar=False)
    errors = np.sqrt(stated.diagonal())
    np.testing.assert_allclose(found / errors / errors[:, None], stated / errors / errors[:, None], atol=0.45)
    assert stated[1, 2] > 0.7 * errors[1] * errors[2] and stated[2, 3] > 0.1 * errors[2] * errors[3]
    np.testing.assert_allclose(studies[0].covariance().diagonal(), np.square(list(studies[0].gradient_error.values())))


@pytest.mark.slow
def test_a_fisher_matrix_of_noise_is_warned_of():
    bins = pj.Histogram(lambda result: result.final.energy, np.geomspace(1e3, 3e5, 41))
    names = ["brems.multiplier", "photo.multiplier"]
    study = propagator("rock").sensitivity(pj.Particles(3e5, count=4000), bins, names, max_distance=3e4)
    with pytest.warns(pj.PhysicsWarning, match="noise of the derivatives"):
        study.fisher(1e6)


def formula(values, seed):
    a, (b, c) = values["a"], values["b"]
    return jnp.stack([jnp.exp(a * b - c**2), a * c - b - 1, jnp.sin(3 * a)])


def test_a_local_model_is_exact_to_second_order_and_states_its_misfit():
    model = local_model(formula, {"b": ([0, -1], [1, 3]), "a": (-1, 1)}, None)
    point = {"a": 0.7, "b": np.array([0.2, 1.4])}
    np.testing.assert_allclose(jax.jit(lambda x: model(x))(point)[:2], formula(point, None)[:2])
    np.testing.assert_allclose(model.misfit, [0, 0, 3 - np.sin(3)], atol=1e-9)
    assert np.isnan(jax.jit(lambda x: model(x))(point | {"a": 1.1})).all()
    assert np.isnan(jax.grad(lambda a: model(point | {"a": a})[0])(1.1))
    with pytest.raises(pj.InputError, match="a is 1.1.*wider range"):
        model(point | {"a": 1.1})
    with pytest.raises(pj.InputError, match="a dict with each of"):
        model({"a": 0.0})
    with pytest.raises(pj.InputError, match="higher highest"):
        local_model(formula, {"a": (1, 1)}, None)
