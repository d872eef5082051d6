import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from proposal_jax.numerics.spline import Integral, Point

CELLS = 64
NODES = np.arange(CELLS + 1)


@jax.jit
def there_and_back(table, coordinate, depth):
    top = Point.at(coordinate, CELLS)
    amount = table.over(None, top, depth)
    return amount, table.inverse(None, top, amount)


@st.composite
def stretches(draw):
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    integrand = np.exp(np.cumsum(rng.normal(draw(st.floats(-0.1, 0.4)), 0.1, CELLS + 1)))
    coordinate = draw(st.floats(1e-3, CELLS) | st.integers(1, CELLS).map(float))
    return integrand, coordinate, coordinate * draw(st.floats(1e-18, 0.999))


@given(stretches(), st.booleans())
def test_integral_is_exact_and_its_inverse_holds_at_every_scale(stretch, invertible):
    integrand, coordinate, depth = stretch
    amount, again = there_and_back(Integral(integrand[None], invertible=invertible), coordinate, depth)
    below_top = np.unique(np.clip(np.append(coordinate - NODES, 0), 0, depth))
    assert amount == pytest.approx(
        np.trapezoid(np.interp(coordinate - below_top, NODES, integrand), below_top), rel=1e-9
    )
    assert again == pytest.approx(depth, rel=1e-8, abs=0)


def test_depth_skips_a_gap_and_is_infinite_beyond_the_start():
    integrand = np.where((NODES < 10) | ((NODES > 20) & (NODES < 50)), 0.0, 1.0)
    table, top = Integral(integrand[None], invertible=True), Point.at(np.full(2, 60.0), CELLS)
    np.testing.assert_allclose(jax.jit(lambda: table.inverse(None, top, np.array([13.0, 23.0])))(), [42.0, np.inf])


def test_counting_from_the_top_keeps_a_falling_integrand_precise():
    integrand = np.exp(-1.0 * NODES)
    amount = jax.jit(
        lambda: Integral(integrand[None], from_top=True).over(None, Point.at(np.array(63.0), CELLS), 3.0)
    )()
    assert amount == pytest.approx(np.trapezoid(integrand[60:64]), rel=1e-12, abs=0)
