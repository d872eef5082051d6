import numpy as np
import pytest
from scipy import stats

from proposal_jax.errors import InputError
from proposal_jax.numerics.random import Stream, check_seed, philox, uniforms

# The known answers of Random123 (Salmon et al., SC11): counter, key, output.
KNOWN = [
    ([0] * 4, [0] * 2, [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
    ([0xFFFFFFFF] * 4, [0xFFFFFFFF] * 2, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
    (
        [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
        [0xA4093822, 0x299F31D0],
        [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
    ),
]


@pytest.mark.parametrize(("counter", "key", "expected"), KNOWN)
def test_philox_gives_the_published_answers(counter, key, expected):
    assert [int(word) for word in philox(np.array(counter, np.uint64), np.array(key, np.uint64))] == expected


def test_every_part_of_the_key_gives_independent_uniform_numbers():
    index = np.arange(20_000, dtype=np.uint64)
    keys = [
        (0, index, 0, 0),
        (2**32, index, 0, 0),
        (0, index + 2**32, 0, 0),
        (0, index, 1, 0),
        (0, index, 0, Stream.EXTRA),
    ]
    draws = np.concatenate([uniforms(*key) for key in keys])
    assert draws.min() > 0 and draws.max() < 1
    assert stats.kstest(draws.ravel(), "uniform").pvalue > 1e-3
    assert np.abs(np.corrcoef(draws) - np.eye(len(draws))).max() < 4.5 / np.sqrt(index.size)


@pytest.mark.parametrize("seed", [-1, 2**64, 0.5, "1", None, True])
def test_bad_seeds_are_refused(seed):
    with pytest.raises(InputError, match="seed is"):
        check_seed(seed)
