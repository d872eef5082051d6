"""Counter-based random numbers: Philox-4x32-10 (Salmon, Moraes, Dror, Shaw, SC11).

A draw is a pure function of (seed, particle index, step, stream), so a particle's history does not depend on
the batch, lane, thread or device that computes it.
"""

from enum import IntEnum
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from proposal_jax.errors import InputError, check_integer
from proposal_jax.numerics.arrays import Real, is_traced
from proposal_jax.numerics.fast import once_together

_MULTIPLIERS = (np.uint64(0xD2511F53), np.uint64(0xCD9E8D57))
_WEYL = (0x9E3779B9, 0xBB67AE85)
_LOW = np.uint64(0xFFFFFFFF)
_HALF = np.uint64(32)
_ONE_AND_HALF_A_STEP = np.float64(1 + 2.0**-33).view(np.uint64)
_GOLDEN = 0x9E3779B97F4A7C15
_GOLDEN_WORD = np.uint64(_GOLDEN)
_MIXERS = ((30, np.uint64(0xBF58476D1CE4E5B9)), (27, np.uint64(0x94D049BB133111EB)))

Words = tuple[Real, Real, Real, Real]


class Stream(IntEnum):
    """What a draw is for. Draws of different streams are independent."""

    INTERACTION = 0
    SCATTERING = 1
    EXTRA = 2  # randomization, deflection and LPM rejection
    LIFETIME = 3
    DECAY_PRODUCTS = 4
    SECONDARIES = 5
    CASCADE = 6
    COLLISIONS = 7  # the hardest ones in Molière scattering
    DETECTOR = 8  # the energy and the charge with which a backward track begins


def check_seed(seed: Any) -> Real:
    """`seed`, a number or a JAX key, as an unsigned 64-bit scalar."""
    if isinstance(seed, jax.Array) and (seed.ndim or jax.dtypes.issubdtype(seed.dtype, jax.dtypes.prng_key)):
        words = jax.random.key_data(seed) if jax.dtypes.issubdtype(seed.dtype, jax.dtypes.prng_key) else seed
        if words.dtype != np.uint32 or words.shape not in ((2,), (4,)):
            raise InputError(f"seed has the shape {seed.shape}; give one integer or one JAX key, or use jax.vmap.")
        pairs = words.astype(jnp.uint64).reshape(-1, 2)
        seed = (pairs[:, 0] << _HALF | pairs[:, 1]).sum()
    if is_traced(seed):
        return jnp.asarray(seed).astype(jnp.uint64)
    value = seed.item() if hasattr(seed, "item") and np.ndim(seed) == 0 else seed
    return np.uint64(check_integer("seed", value, at_least=0, at_most=2**64 - 1))


def philox(counter: Words, key: tuple[Real, Real]) -> Words:
    """Four 32-bit words from four counter words and two key words, all held in uint64."""
    a, b, c, d = counter
    for turn in range(10):
        first, second = ((word + np.uint64(turn * weyl)) & _LOW for word, weyl in zip(key, _WEYL, strict=True))
        left, right = (a & _LOW) * _MULTIPLIERS[0], (c & _LOW) * _MULTIPLIERS[1]
        a, b, c, d = (right >> _HALF) ^ b ^ first, right & _LOW, (left >> _HALF) ^ d ^ second, left & _LOW
    return a, b, c, d


@jax.jit
def random_words(seed: Real, index: Real, step: Real, stream: int) -> Words:
    """Four random 32-bit words, in uint64, for a 64-bit `index` and a 32-bit `step`."""
    seed, index, step, use = (jnp.asarray(value).astype(jnp.uint64) for value in (seed, index, step, stream))
    a, b, c, d = philox((index & _LOW, index >> _HALF, step & _LOW, use), (seed & _LOW, seed >> _HALF))
    first, second = once_together(a << _HALF | b, c << _HALF | d)
    return first >> _HALF, first & _LOW, second >> _HALF, second & _LOW


def to_uniform(word: Real) -> Real:
    """A 32-bit word as a float64 strictly between 0 and 1: (word + ½)/2³², made from its bits."""
    return jax.lax.bitcast_convert_type(word << 20 | _ONE_AND_HALF_A_STEP, jnp.float64) - 1


def descend(key: Real, branch: Any) -> Real:
    """A random 64-bit word for each `key` and `branch`, by SplitMix64: Steele, Lea, Flood, OOPSLA 2014.

    It takes NumPy or JAX arrays of uint64, and a whole number or such an array as the branch.
    """
    word = key + (np.uint64((branch + 1) * _GOLDEN % 2**64) if isinstance(branch, int) else (branch + 1) * _GOLDEN_WORD)
    for shift, factor in _MIXERS:
        word = (word ^ (word >> shift)) * factor
    return word ^ (word >> 31)


def group_of(index: Real, groups: int) -> Real:
    """Sorts particles into so many `groups` by a hash of their index, which falls in with no period of the input."""
    return ((descend(index, 0) >> 32) * groups >> 32).astype(np.int32)


def uniforms(seed: Real, index: Real, step: Real, stream: int) -> Words:
    """Four independent uniform numbers strictly between 0 and 1."""
    a, b, c, d = map(to_uniform, random_words(seed, index, step, stream))
    return a, b, c, d
