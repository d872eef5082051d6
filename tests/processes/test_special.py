import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import spence

from proposal_jax.numerics.fast import fast_log1p
from proposal_jax.processes.special import dilogarithm, local_cubic
from tests.processes.harness import quick_jit

KNOTS = np.array([0.0, 1, 3, 4, 7, 8])
_log1p, _dilogarithm = quick_jit(fast_log1p), quick_jit(dilogarithm)
_cubic = quick_jit(lambda x: local_cubic(x, KNOTS, KNOTS**3 - KNOTS))


@given(st.floats(-60, 60))
def test_log1p_keeps_its_relative_precision(log_x):
    assert float(_log1p(math.exp(log_x))) == pytest.approx(math.log1p(math.exp(log_x)), rel=1e-12, abs=0)


@given(st.floats(1e-4, 1e8))
def test_dilogarithm_meets_scipy(t):
    assert float(_dilogarithm(math.log1p(t), math.log1p(1 / t))) == pytest.approx(spence(1 / (1 + t)), rel=1e-11)


@given(st.floats(-2, 10))
def test_local_cubic_reproduces_a_cubic(x):
    assert float(_cubic(x)) == pytest.approx(x**3 - x, abs=1e-9)
