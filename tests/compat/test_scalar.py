"""Formulas on single numbers give what JAX gives."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax import lax

from proposal_jax.compat.scalar.chebyshev import ChebyshevPieces
from proposal_jax.compat.scalar.function import scalar
from proposal_jax.numerics.fast import fast_log1p, gather
from proposal_jax.numerics.random import uniforms
from proposal_jax.numerics.spline import Integral, Point

WORDS = st.integers(0, 2**64 - 1)
NUMBERS = st.floats(-30, 30).map(lambda x: round(x, 30))  # XLA takes subnormal numbers for 0.
TABLE = np.arange(200.0).reshape(20, 10) ** 2


def words(_, seed, index, step):
    return uniforms(seed, index, step, 3)


def arithmetic(fixed, x, y):
    pair = jnp.stack([x, y]) * fixed["scale"]
    total, steps = lax.scan(lambda carry, z: (carry / 2 - z, carry), x, jnp.cumsum(pair), reverse=True)
    branch = lax.cond((pair > 0).any(), lambda: fast_log1p(x * x), lambda: jnp.arctan(y) ** 3)
    row = jnp.clip(jnp.floor(abs(x)), 0, 19).astype(jnp.int32)
    entries = gather(fixed["table"], row, 3), jnp.asarray(TABLE)[row], pair[row & 1]
    return total, steps, branch, entries, -(x - y) - -1.0, lax.erf_inv(jnp.sin(y) / 2), jnp.outer(pair, pair).sum(0)


def inverse(integral, coordinate, amount):
    return integral.inverse(None, Point.at(coordinate, integral.cells), amount)


def both(formula, fixed, kinds):
    """The formula in Python, and compiled."""
    written, compiled = scalar(formula, fixed, kinds), scalar(formula, fixed, kinds, longest=0)
    assert (written.__name__, compiled.__name__) == ("formula", "compiled")
    return written, compiled


@pytest.fixture(scope="module")
def pairs():
    integral = Integral(np.exp(np.linspace(0, 5, 101))[None], invertible=True)
    fixed = {"scale": np.array([2.0, -0.5]), "table": TABLE}
    return both(words, None, "QQQ"), both(arithmetic, fixed, "dd"), both(inverse, integral, "dd")


@given(WORDS, WORDS, st.integers(0, 2**32 - 1))
def test_random_numbers_have_the_same_bits(pairs, seed, index, step):
    assert pairs[0][0](seed, index, step) == pairs[0][1](seed, index, step)


@given(NUMBERS, NUMBERS)
def test_arithmetic_branches_loops_and_look_ups(pairs, x, y):
    assert pairs[1][0](x, y) == pytest.approx(pairs[1][1](x, y), rel=1e-11, abs=1e-12)


@given(st.floats(0, 100), st.floats(1e-12, 3e3))
def test_the_inverse_of_an_integral(pairs, coordinate, amount):
    assert pairs[2][0](coordinate, amount) == pytest.approx(pairs[2][1](coordinate, amount), rel=1e-10)


def test_where_python_raises_the_answer_is_that_of_ieee():
    def formula(divisor, x):
        return jnp.log(x), 1 / x, jnp.exp(-1e3 * x), 1 / divisor

    assert scalar(formula, 2.0, "d")(0.0) == (-math.inf, math.inf, 1, 0.5)
    assert scalar(formula, 2.0, "d")(-1.0) == pytest.approx((math.nan, -1, math.inf, 0.5), nan_ok=True)
    assert scalar(formula, 0.0, "d")(1.0) == (0, 1, 0, math.inf)


def test_what_python_lacks_is_compiled():
    assert scalar(lambda values, x: jnp.sort(values * x)[0], np.array([1.0, 3.0]), "d")(-2.0) == -6
    assert scalar(lambda _, x: jax.scipy.special.gammaln(x), None, "d")(4.0) == pytest.approx(math.log(6))


def rough(x):
    """A smooth column, one with a threshold, one with a kink and one with a jump."""
    return np.column_stack([np.exp(2 * x), np.maximum(x - 0.3, 0) ** 1.5, 1 + abs(x + 0.7), np.where(x > 1.1, 2, 1)])


ROUGH = ChebyshevPieces(rough, 0.5, 1e-5)


@given(st.one_of(st.floats(-3, 3), *(st.floats(x - 1e-3, x + 1e-3) for x in (0.3, -0.7, 1.1))))
def test_an_interpolant_keeps_its_tolerance_whatever_came_before(x):
    found = [ROUGH(x, column) for column in range(4)]
    np.testing.assert_allclose(found, rough(np.array([x]))[0], rtol=3e-5)
    assert found == [ChebyshevPieces(rough, 0.5, 1e-5)(x, column) for column in range(4)]
