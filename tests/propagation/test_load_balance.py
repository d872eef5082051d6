"""The division of particles among workers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from proposal_jax.runtime.load_balance import _TOLERATED, is_lopsided, spans

SCAN = np.geomspace(1e3, 1e9, 10**6)


@given(st.lists(st.floats(0, 1e20), max_size=300), st.integers(1, 9), st.integers(1, 50), st.integers(1, 100))
def test_spans_cover_every_particle_once_within_their_sizes(energies, workers, least, most):
    starts, stops = np.array(list(spans(np.array(energies), workers, least, most))).T
    assert [*starts, len(energies)] == [0, *stops]
    sizes = stops - starts
    assert sizes.max() <= most and (sizes[:-1] >= min(least, most)).all() and (sizes[-1] > 0 or len(sizes) == 1)


@pytest.mark.parametrize("workers", [2, 16])
@pytest.mark.parametrize("energy", [SCAN, SCAN[::-1], np.repeat([1e3, 1e6, 1e8], 10**5)], ids=["up", "down", "steps"])
def test_workers_that_take_the_next_span_of_a_scan_end_together(energy, workers):
    busy = np.zeros(workers)
    for start, stop in spans(energy, workers, 100, 2**20):
        busy[busy.argmin()] += np.sqrt(energy[start:stop]).sum()
    assert is_lopsided(energy, workers) and busy.max() < _TOLERATED * busy.mean()


@given(st.integers(10**5, 10**7), st.integers(1, 40))
def test_equal_particles_are_shared_equally_whatever_their_number(count, workers):
    busy = np.zeros(workers)
    for start, stop in spans(np.broadcast_to(1e6, count), workers, 2080, 2**16):
        busy[busy.argmin()] += stop - start
    assert busy.max() < 1.001 * busy.mean()


@pytest.mark.parametrize("energy", [np.random.default_rng(0).permutation(SCAN), np.broadcast_to(1e6, 10**6)])
def test_mixed_and_equal_energies_give_each_worker_one_span(energy):
    assert len(list(spans(energy, 16, 100, 2**20))) == 16
