"""The stacks on the device, the keys, and the sums that are exact in any order."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from proposal_jax.cascade.primaries import rounded
from proposal_jax.cascade.tracks import STACKS, StackShape, at_birth
from proposal_jax.numerics.octaves import Octaves
from proposal_jax.numerics.packing import PackedTable
from proposal_jax.numerics.random import descend

SHAPE = StackShape(lanes=700, capacity=4000, timed=True, weighted=False)  # Its counts take two words.
_places = jax.jit(lambda tops, targets: SHAPE.places(tops, list(targets), range(STACKS)))


@given(
    arrays(np.int32, STACKS, elements=st.integers(0, SHAPE.highest)),
    arrays(np.int32, (3, 700), elements=st.integers(-1, STACKS - 1)),
)
def test_each_particle_gets_a_place_of_its_own_on_its_stack(tops, targets):
    places, after = map(np.asarray, _places(tops, targets))
    for stack in range(STACKS):
        assert np.array_equal(
            np.sort(places[targets == stack]) - stack * SHAPE.capacity, np.arange(tops[stack], after[stack])
        )
    assert (places[targets < 0] >= STACKS * SHAPE.capacity).all() and places.max() < SHAPE.size


def test_keys_are_splitmix64_and_the_draws_at_birth_have_their_distributions():
    assert descend(np.zeros(1, np.uint64), np.arange(2, dtype=np.uint64)).tolist() == [
        0xE220A8397B1DCDAF,
        0x6E789E6AA1B965F4,
    ]
    paths, lots = at_birth(np.arange(10**5, dtype=np.uint64))
    assert np.histogram2d(np.exp(-paths), lots, 5, [(0, 1), (0, 1)])[0] == pytest.approx(4000, abs=260)


@given(st.floats(1e-3, 1e14), st.integers(0, 100))
def test_rounded_energies_add_up_exactly(initial, seed):
    random = np.random.default_rng(seed)
    amounts, initial = initial * random.dirichlet(np.full(1000, 0.2)), np.full(1000, initial)
    parts = rounded(amounts, initial)
    assert np.array_equal(jax.jit(rounded)(amounts, initial), parts)
    assert parts.cumsum()[-1] == random.permutation(parts).cumsum()[-1] == pytest.approx(initial[0], rel=1e-12)


@given(st.floats(1e-3, 1e14), st.integers(0, 10))
def test_a_number_lies_in_its_cell_of_the_octaves(value, bits):
    cells = Octaves(1e-3, 1e14, bits)
    cell = int(cells.cell(np.float64(value)))
    assert cells.edges[cell] <= value < cells.edges[cell + 1] <= cells.edges[cell] * (1 + 2.0**-bits)


def test_a_packed_table_gives_its_entries_back():
    entries = (
        np.arange(5.0),
        np.arange(5, dtype=np.float32) / 3,
        np.arange(-2, 3, dtype=np.int8),
        np.arange(5) > 2,
        np.arange(5),
    )
    for found, column in zip(PackedTable(entries).at(np.array([4, 0, 2])), entries, strict=True):
        assert found.dtype == column.dtype and np.array_equal(found, column[[4, 0, 2]])
