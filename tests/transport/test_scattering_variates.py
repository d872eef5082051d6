import jax
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from proposal_jax.numerics import fast, variates
from proposal_jax.numerics.variates import Level

sincos, arcsine, log1p, expm1 = map(
    jax.jit, (variates.sincos, variates.angle_from_haversine, fast.fast_log1p, fast.fast_expm1)
)


def test_normal_quantile_is_accurate_and_odd_for_all_words():
    low = np.concatenate([np.geomspace(1, 2**31, 5000) - 1, np.linspace(0, 2**31 - 1, 5000)]).astype(np.uint64)
    words = np.stack([low, np.uint64(2**32 - 1) - low])
    normal = np.array(jax.jit(lambda word: variates.normal_quantile(Level.from_word(word)))(words))
    np.testing.assert_allclose(normal, special.ndtri((words + 0.5) / 2**32), rtol=1e-6)
    np.testing.assert_allclose(normal[0], -normal[1], rtol=3e-7)


@given(st.floats(-20, 20))
def test_sincos_is_accurate(angle):
    np.testing.assert_allclose(sincos(angle), (np.sin(angle), np.cos(angle)), atol=5e-15, rtol=0)


@given(st.floats(-1e300, 1e300))
def test_sincos_stays_on_the_unit_circle(angle):
    np.testing.assert_allclose(np.hypot(*sincos(angle)), 1, rtol=1e-15)


@given(st.floats(0, 1))
def test_the_quick_unit_circle_has_its_angle_and_its_radius(u):
    point = complex(*map(float, variates.quick_unit_circle(np.float64(u))))
    assert abs(abs(point) - 1) < 1e-12 and abs(point + np.exp(2j * np.pi * u)) < 1e-5


@given(st.floats(1e-30, 3.14))
def test_the_haversine_is_inverted(angle):
    np.testing.assert_allclose(arcsine(np.sin(angle / 2) ** 2), angle, rtol=1e-10)


@given(st.floats(-25, 2), st.booleans())
def test_log1p_and_expm1_keep_their_precision_near_zero(exponent, negative):
    x = -min(10**exponent, 0.999) if negative else 10**exponent
    np.testing.assert_allclose((log1p(x), expm1(x)), (np.log1p(x), np.expm1(x)), rtol=1e-12)


def test_packed_planes_follow_a_smooth_function():
    def function(x, y):
        return np.exp(x - y**2)

    table = variates.pack_planes(function(*np.meshgrid(np.linspace(0, 1, 65), np.linspace(0, 1, 129), indexing="ij")))
    x, y = np.random.default_rng(0).random((2, 1000), dtype=np.float32)
    x[:2], y[:2] = (0, 1), (1, 0)
    bound = (1 / 32**2 + 2 / 64**2) / 8 + 2 / (32 * 64) / 4  # from the curvatures and the twist in a cell
    np.testing.assert_allclose(jax.jit(variates.read_planes)(table, x, y), function(x, y), rtol=bound)
