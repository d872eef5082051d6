"""Formulas that run with NumPy agree with the same formulas compiled."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from proposal_jax.numerics.fast import fast_log, fast_log1p
from proposal_jax.numerics.interpreter import pointwise
from tests.cases import compilations

NODES = np.linspace(0.1, 0.9, 5)


def quadrature(fixed, x, y):
    edges = jnp.sort(jnp.stack([x, y, jnp.full_like(x, fixed["edge"])], -1))
    edges = jnp.concatenate([jnp.zeros_like(edges[..., :1]), edges], -1)
    points = edges[..., :-1, None] + jnp.diff(edges)[..., None] * fixed["nodes"]
    return (jnp.diff(edges) * (fast_log1p(points) @ NODES)).sum(-1)


def branches(fixed, x, y):
    return jnp.where((x > y) & ~(y > 5), jnp.log(x - y), jnp.clip(jnp.cbrt(y), 0.5, 2)), fixed["edge"] ** 2, None


def powers(fixed, x, y):
    return {n: x**n for n in (-7, -1, 0, 1, 2, 3, 4, 5, 12)} | {99: x**y + jnp.arctan(x + 1j * y).imag + fast_log(x)}


def unknown_operations(fixed, x, y):
    return jnp.interp(x, jnp.array([0.0, 1, 10]), jnp.array([1.0, 3, 2])) + x.astype(int) // 2 + jax.lax.erf(y)


FIXED = {"edge": 2.0, "nodes": NODES}
POINTS = arrays(float, st.sampled_from([(1,), (7,)]), elements=st.floats(0.01, 10))


@pytest.mark.parametrize("formula", [quadrature, branches, powers, unknown_operations])
@given(x=POINTS, y=POINTS)
def test_numpy_agrees_with_xla(formula, x, y):
    x, y = np.broadcast_arrays(x[:, None], y)
    ours, theirs = pointwise(formula, FIXED, x, y), jax.jit(formula)(FIXED, x, y)
    assert jax.tree.structure(ours) == jax.tree.structure(theirs)
    for one, other in zip(jax.tree.leaves(ours), jax.tree.leaves(theirs), strict=True):
        assert isinstance(one, np.ndarray) and one.shape == x.shape
        np.testing.assert_allclose(one, np.broadcast_to(other, x.shape), rtol=1e-11, atol=1e-13)


@pytest.mark.parametrize("size", [0, 1, 10_001])
def test_any_number_of_points_and_other_constants_compile_nothing(size):
    x = np.linspace(0.1, 3, size)
    with compilations() as compiled:
        values = pointwise(quadrature, FIXED | {"edge": 1.0}, x, 0.5)
        singly = [pointwise(quadrature, FIXED | {"edge": 1.0}, one, 0.5) for one in x[::1000]]
    assert compiled == [] and values.shape == (size,)
    np.testing.assert_allclose(values[::1000], singly, rtol=1e-14)


@pytest.mark.parametrize("formula", [quadrature, unknown_operations])
def test_inside_a_trace_known_numbers_give_known_numbers(formula):
    def scaled(factor):
        return factor * float(pointwise(formula, FIXED, 1.5, 0.5))

    assert jax.jit(scaled)(2.0) == pytest.approx(2 * pointwise(formula, FIXED, 1.5, 0.5))
