"""Any pytree goes into words and comes back with the same bits."""

import jax
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from proposal_jax.numerics.narrowing import until_done
from proposal_jax.numerics.packing import WORD, Packing, as_rows

LANES = 3
TYPES = st.sampled_from(["f8", "f4", "i8", "u8", "i4", "u4", "i2", "i1", "u1", "?"])


def trees(shapes):
    leaves = arrays.arrays(TYPES, st.sampled_from(shapes).map(lambda shape: (*shape, LANES)))
    return st.dictionaries(st.sampled_from("abcd"), leaves | st.lists(leaves, min_size=1, max_size=3), min_size=1)


def bits(tree):
    return [(x.shape, x.dtype, np.asarray(x).tobytes()) for x in jax.tree.leaves(tree)]


@settings(max_examples=25)
@given(trees([(), (), (), (1,), (3,), (2, 2)]))
def test_the_device_and_the_host_pack_alike_and_lose_no_bit(tree):
    packing = Packing.of(tree)

    @jax.jit
    def there_and_back(tree):
        words = packing.pack(tree, LANES)
        return words, packing.unpack(as_rows(packing.blocks(tree, LANES)).T)

    words, back = there_and_back(tree)
    written = np.zeros((packing.words, LANES), WORD)
    packing.write(tree, written)
    assert bits(back) == bits(packing.unpack(np.asarray(words))) == bits(tree) and bits(words) == bits(written)


@given(trees([()]))
def test_one_lane_is_packed_from_python_numbers_and_small_ones_share_words(tree):
    packing, leaves = Packing.of(tree), jax.tree.leaves(tree)
    words = np.frombuffer(packing.one_lane([leaf[0].item() for leaf in leaves]), WORD)
    np.testing.assert_equal(packing.unpack(words[:, None]), jax.tree.map(lambda leaf: leaf[:1], tree))
    assert packing.words == -(-sum(leaf.itemsize for leaf in leaves) // 8)


@jax.jit
def count_turns(wanted):
    def turn(counts, fixed, done):
        going = done < fixed[1]
        return counts.at[fixed[0]].add(going), done + going

    lanes = jax.numpy.arange(len(wanted)), wanted
    return until_done(lambda fixed, done: done < fixed[1], turn, 0 * wanted, lanes, 0 * wanted)


@given(st.integers(0, 2**32), st.floats(0.02, 1))
def test_narrowing_gives_each_lane_its_turns(seed, ending):
    wanted = np.random.default_rng(seed).geometric(ending, 1040) - 1
    np.testing.assert_array_equal(count_turns(wanted), wanted)
