"""The speed tricks of the hot path, so that formulas elsewhere read like the literature."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax

from proposal_jax.numerics.arrays import Index, Mask, Real

T = TypeVar("T")

#: More lanes than this are an accelerator's. There a branch makes the host wait, and some lane needs it anyway.
WIDE = 4096

_ONE_BITS = 0x3FF0000000000000
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_UNIT_MANTISSA_BITS = 0x4330000000000000
_MANTISSA = (1 << 52) - 1
_QUORUM = 20  # one lane in so many
_RADIX = 6  # the terms that one kernel of `running_count` adds


def whole_to_float(whole: Index) -> Real:
    """A uint64 below 2⁵² as a float64, through the mantissa of 2⁵². Without AVX-512, a cast would not vectorise."""
    return lax.bitcast_convert_type(whole | _UNIT_MANTISSA_BITS, jnp.float64) - 2.0**52


@jax.custom_jvp
@jax.jit
def fast_log(x: Real) -> Real:
    """ln x for positive, normal float64 x, to a few units in the last place.

    XLA's CPU back end calls the C library once per element. This form vectorises: the exponent comes from
    the bits, and the mantissa m in [√½, √2) goes through the series of 2 artanh((m − 1)/(m + 1)).
    """
    bits = lax.bitcast_convert_type(x, jnp.uint64) + (_ONE_BITS - _ROOT_HALF_BITS)
    exponent = whole_to_float(bits >> 52) - 1023
    mantissa = lax.bitcast_convert_type((bits & _MANTISSA) + _ROOT_HALF_BITS, jnp.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    return exponent * math.log(2) + ratio * polynomial(ratio * ratio, [2 / power for power in range(1, 20, 2)])


fast_log.defjvps(lambda tangent, _, x: tangent / x)


def polynomial(x: Real, coefficients: Sequence[Real]) -> Real:
    """Σ cₖ xᵏ by Horner's rule, with c₀ first, in the precision of x."""
    total = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def fast_log1p(x: Real) -> Real:
    """ln(1 + x) for float64 x > −1, to a relative 1e-12."""
    return jnp.where(jnp.abs(x) < 2e-4, x * polynomial(x, [1, -1 / 2, 1 / 3, -1 / 4]), fast_log(1 + x))


def fast_expm1(x: Real) -> Real:
    """eˣ − 1 for float64 x, to a relative 1e-12."""
    return jnp.where(jnp.abs(x) < 2e-4, x * polynomial(x, [1, 1 / 2, 1 / 6]), jnp.exp(x) - 1)


def fast_power(x: Real, exponent: Real) -> Real:
    """A power of a positive float64 x."""
    return jnp.exp(exponent * fast_log(x))


def once(values: T) -> T:
    """Compute `values` once and keep them in memory.

    XLA's CPU back end otherwise repeats a cheap expression in every kernel that reads it.
    """
    return jax.tree.map(lambda leaf: lax.optimization_barrier(leaf) if jnp.ndim(leaf) else leaf, values)


def once_together(first: Real, second: Real) -> tuple[Real, Real]:
    """`once` for two 64-bit arrays that share most of their work. As one complex array, they share one kernel."""

    def cast(x: Real, dtype: Real) -> Real:
        return x if x.dtype == dtype else lax.bitcast_convert_type(x, dtype)

    both = once(lax.complex(*(cast(x, jnp.float64) for x in jnp.broadcast_arrays(first, second))))
    return cast(both.real, first.dtype), cast(both.imag, second.dtype)


class Pair(NamedTuple):
    """Two arrays of doubles that stay one complex array, also in a loop's state. One kernel makes or moves both."""

    both: Real

    @classmethod
    def of(cls, first: Real, second: Real) -> "Pair":
        return cls(once(lax.complex(*jnp.broadcast_arrays(jnp.asarray(first, float), jnp.asarray(second, float)))))

    @property
    def parts(self) -> tuple[Real, Real]:
        return self.both.real, self.both.imag


def where_needed(needed: Mask, condition: Mask, compute: Callable[[], Real], otherwise: Real) -> Real:
    """`where(needed & condition, compute(), otherwise)`, without the work unless the scalar `needed` is true."""
    if jnp.size(condition) > WIDE:
        return jnp.where(needed & condition, compute(), otherwise)
    return lax.cond(needed, lambda: jnp.where(condition, compute(), otherwise), lambda: otherwise)


def enough_lanes_waiting(waiting: Mask, among: Mask) -> Mask:
    """Whether enough lanes are `waiting` for a costly branch. Until then, the others go on without it."""
    if jnp.size(waiting) > WIDE:
        return jnp.bool_(True)
    return jnp.where(among, _QUORUM * waiting.astype(jnp.int32) - 1, 0).sum(dtype=jnp.int32) >= 0


def if_any(needed: Mask, general: Callable[[], T], shortcut: Callable[[], T]) -> T:
    """`general()`, or the `shortcut` that serves as well while no lane is `needed`."""
    return general() if jnp.size(needed) > WIDE else lax.cond(needed.any(), general, shortcut)


def only_if(needed: Mask, change: Callable[[T], T], state: T) -> T:
    """`change(state)` if the scalar `needed` is true. Unlike `lax.cond`, a loop of one turn copies no large state."""
    return lax.while_loop(lambda carry: carry[0], lambda carry: (jnp.bool_(False), change(carry[1])), (needed, state))[
        1
    ]


def gather(table: Real, *index: Real) -> Real:
    """`table[index]` for indices that the caller guarantees to be in range and not negative."""
    table = jnp.asarray(table)
    if len(index) == table.ndim > 1 and index[0] is not Ellipsis and table.size < 2**31:
        # XLA would write the index tuples to memory, and clamp each part.
        flat = jnp.asarray(index[0]).astype(jnp.int32)
        for size, part in zip(table.shape[1:], index[1:], strict=True):
            flat = flat * size + part
        table, index = table.ravel(), (flat,)
    return table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def gather_near(table: Real, index: Real, *offsets: int) -> list[Real]:
    """`table[index + offset]` of a flat table for each offset. The look-ups share the cost of their addresses."""
    size = len(table) - max(offsets)
    return [gather(jnp.asarray(table)[offset : offset + size], index) for offset in offsets]


def added_at(sums: Real, places: Index, values: Real) -> Real:
    """`sums` with the `values` added at these `places` of its last axis, which must be in range."""
    values = once(values.astype(sums.dtype))
    return sums.at[..., once(places)].add(values, mode="promise_in_bounds", wrap_negative_indices=False)


def pick(values: Real, index: Real | None) -> Real:
    """`values[index]`. An index of None stands for the only entry, and costs no look-up."""
    return values[0] if index is None else gather(values, index)


def running_count(flags: Real) -> Real:
    """The cumulative sum of booleans or integers. Adding shifted copies is several times faster than `cumsum`."""
    count, span = flags.astype(jnp.promote_types(flags.dtype, jnp.int32)), 1
    while span < len(flags):
        shifts = range(span, min(_RADIX * span, len(flags)), span)
        count, span = once(count + sum(jnp.pad(count[:-shift], (shift, 0)) for shift in shifts)), _RADIX * span
    return count
