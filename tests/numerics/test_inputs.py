import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import proposal_jax as pj
from proposal_jax.numerics.inputs import unit_vectors

COMPONENT = st.floats(allow_nan=False, allow_infinity=False)
TAKERS = {
    "particles": pj.Particles,
    "cross section": lambda energy: pj.cross_section(
        "brems", {"parametrization": "KelnerKokoulinPetrukhin"}, particle="MuMinus", medium="ice", cuts={"v_cut": 0.05}
    ).dedx(energy),
    "scattering": lambda energy: pj.Scattering("Highland").scatter("MuMinus", "ice", energy, 100.0, (0, 0, 1), seed=0),
    "histogram": lambda edges: pj.Histogram(len, edges),
}


@pytest.mark.parametrize("taker", TAKERS)
@pytest.mark.parametrize(
    ("values", "message"),
    [
        (np.array([1e6, 2e6 + 1j]), "; give a (real number|list of numbers)"),
        (np.ma.array([1e6, 2e6], mask=[0, 1]), r"\[1\] is nan"),
        (np.ma.array([10**6, 2 * 10**6], mask=[0, 1]), r"\[1\] is nan"),
    ],
    ids=["complex", "masked", "masked integers"],
)
def test_complex_and_masked_values_are_refused(taker, values, message):
    with pytest.raises(pj.InputError, match=message):
        TAKERS[taker](values)


@given(st.tuples(COMPONENT, COMPONENT, COMPONENT).filter(any))
def test_a_unit_vector_has_length_one_and_stays_as_it_is(vector):
    unit = unit_vectors(np.array(vector))
    assert np.linalg.norm(unit) == pytest.approx(1, abs=3e-15)
    np.testing.assert_array_equal(unit_vectors(unit), unit)


def test_the_length_of_a_direction_has_no_derivative():
    unit = np.array([0.0, 0.6, 0.8])
    np.testing.assert_allclose(jax.jacfwd(unit_vectors)(unit), np.eye(3) - np.outer(unit, unit), atol=1e-15)
