import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from proposal_jax.numerics import compiler
from proposal_jax.numerics.alias import alias_table, draw_alias
from proposal_jax.numerics.batching import map_in_batches
from proposal_jax.numerics.fast import fast_log, running_count
from proposal_jax.numerics.interpolation import interpolate_positive, rough_cells
from proposal_jax.numerics.vectors import Vector

log_and_slope, count_up, draw = jax.jit(jax.value_and_grad(fast_log)), jax.jit(running_count), jax.jit(draw_alias)


@given(st.floats(1e-300, 1e300))
def test_fast_log(x):
    np.testing.assert_allclose(log_and_slope(x), [np.log(x), 1 / x], rtol=1e-15)


@given(arrays(bool, 37))
def test_running_count(flags):
    np.testing.assert_array_equal(count_up(flags), flags.cumsum())


@given(arrays(float, 8, elements=st.floats(1e-6, 1) | st.just(0.0)).filter(np.any))
def test_alias_table_draws_each_outcome_with_its_probability(weights):
    probabilities, size = weights / weights.sum(), 40_000
    drawn = draw(alias_table(probabilities[None]), np.zeros(size, int), (np.arange(size) + 0.5) / size)
    shares = np.bincount(drawn, minlength=8) / size
    np.testing.assert_allclose(shares, probabilities, atol=8 / size)
    assert not shares[probabilities == 0].any()


@given(st.integers(0, 20))
def test_batches_have_one_size_and_lose_nothing(count):
    def double(rows):
        assert rows.shape == (6, 2)
        return 2 * rows

    rows = np.arange(2.0 * count).reshape(count, 2)
    np.testing.assert_array_equal(map_in_batches(double, (rows,), 6), 2 * rows)


@given(st.floats(2, 18), st.floats(0.01, 3))
def test_interpolation_is_within_tolerance_wherever_it_is_not_flagged(kink, slope):
    def function(x):
        return np.exp(np.sin(x / 7) + slope * np.maximum(x - kink, 0)) * np.maximum(x - 0.5, 0)

    nodes, x = np.linspace(0, 20, 201), np.linspace(0, 20, 1600, endpoint=False)
    values = interpolate_positive(x, nodes, function(nodes))
    smooth = ~np.repeat(rough_cells(function(nodes)[None], 4e-4), 8)
    assert values.min() >= 0 and smooth.mean() > 0.9
    np.testing.assert_allclose(values[smooth], function(x)[smooth], rtol=1e-3)


@given(arrays(float, 3, elements=st.floats(-1, 1)).filter(lambda v: np.linalg.norm(v) > 1e-3))
def test_turned_uses_an_orthonormal_basis(vector):
    axis = Vector(*(vector / np.linalg.norm(vector)))
    basis = np.array(axis.turned(*np.eye(3)))
    np.testing.assert_allclose(basis @ basis.T, np.eye(3), atol=1e-14)
    np.testing.assert_allclose(basis[:, 2], axis, atol=1e-15)


def test_options_are_left_out_on_an_untested_release(monkeypatch):
    monkeypatch.setattr(compiler, "is_tuned", lambda: False)
    assert compiler._jit(lambda x: x + 1, {"xla_cpu_no_such_option": True}, {})(1.0) == pytest.approx(2)


def test_a_trace_is_recognised_even_if_the_first_question_comes_from_one():
    compiler._top_level.cache_clear()
    assert jax.jit(compiler.is_tracing)() and not compiler.is_tracing()


def test_beside_an_accelerator_a_call_on_the_cpu_keeps_its_tuning(monkeypatch):
    monkeypatch.setattr(compiler, "is_tuned", lambda: True)
    monkeypatch.setattr(compiler, "_is_cpu_default", lambda: False)
    tuning, cpu = compiler.fast_jit(lambda x: x * compiler.is_tuning()), jax.devices("cpu")[0]
    assert tuning(np.ones(())) == 0 and tuning(jax.device_put(np.ones(()), cpu)) == 1
    with jax.default_device(cpu):
        assert tuning(np.ones(())) == 1
    assert not compiler.is_tuning()
