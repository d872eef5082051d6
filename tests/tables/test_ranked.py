import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from proposal_jax.tables.ranked import Rank, rank_cells


@given(st.floats(0.5, 1.5), st.floats(2, 7), st.floats(-3, 3), st.floats(0, 2))
def test_the_largest_term_and_the_rest_have_the_mean_and_the_variance_of_the_sum(power, decades, log_grammage, steady):
    sizes, grammage = np.logspace(-3, decades - 3, 2000), 10**log_grammage
    rates = 1e-4 * sizes**-power * decades
    cells = rank_cells(sizes[None], rates[None], np.array([steady]))
    log_arrival = np.linspace(-30, 4, 20_001)
    arrival = np.exp(log_arrival)
    weight = arrival * np.exp(-arrival) * (log_arrival[1] - log_arrival[0])
    rank = Rank.of((arrival / grammage).astype(np.float32))
    size, mean, variance = map(np.asarray, rank.largest(jax.tree.map(lambda x: x[0, np.asarray(rank.cell)], cells)))
    total = size + grammage * mean
    assert weight @ total == pytest.approx(grammage * (steady + rates @ sizes), rel=1e-3)
    spread = weight @ ((total - weight @ total / weight.sum()) ** 2 + grammage * variance)
    assert spread == pytest.approx(grammage * rates @ sizes**2, rel=0.02)
