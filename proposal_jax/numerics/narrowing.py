"""A loop over lanes that need very different numbers of turns."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax

from proposal_jax.numerics.arrays import Index, Mask
from proposal_jax.numerics.fast import gather, once, running_count

Shared = TypeVar("Shared")

_FACTOR, _NARROWEST = 5, 32


def until_done(
    going: Callable[[Any, Any], Mask],
    turn: Callable[[Shared, Any, Any], tuple[Shared, Any]],
    shared: Shared,
    fixed: Any,
    moving: Any,
) -> Shared:
    """Repeats `shared, moving = turn(shared, fixed, moving)` until no lane is `going(fixed, moving)`.

    `fixed` and `moving` are pytrees of lanes, and a turn must be harmless for a lane that is done. Whenever only a
    fifth are still going, those move into narrower arrays, so that the slowest lane does not set the cost of all.
    """
    width = len(going(fixed, moving))
    room = width // _FACTOR if width >= _FACTOR * _NARROWEST else 0
    shared, moving = lax.while_loop(
        lambda carry: going(fixed, carry[1]).sum(dtype=jnp.int32) > room,
        lambda carry: turn(carry[0], fixed, carry[1]),
        (shared, moving),
    )
    if not room:
        return shared
    source, _ = chosen_first(once(going(fixed, moving)), room)
    fixed, moving = jax.tree.map(lambda leaf: gather(leaf, source) if jnp.ndim(leaf) else leaf, (fixed, moving))
    return until_done(going, turn, shared, fixed, moving)


def each_until_done(going: Callable[[Any, Any], Mask], turn: Callable[[Any, Any], Any], fixed: Any, moving: Any) -> Any:
    """`moving` after repeating `moving = turn(fixed, moving)`, as in `until_done`. The lanes are narrowed once."""
    shape = jnp.shape(going(fixed, moving))
    room = shape[0] // _FACTOR if len(shape) == 1 and shape[0] >= _FACTOR * _NARROWEST else 0

    def down_to(left: int, fixed: Any, moving: Any) -> Any:
        return lax.while_loop(lambda x: going(fixed, x).sum(dtype=jnp.int32) > left, lambda x: turn(fixed, x), moving)

    moving = down_to(room, fixed, moving)
    if not room:
        return moving
    source, _ = chosen_first(once(going(fixed, moving)), room)
    few = down_to(0, *jax.tree.map(lambda x: gather(x, source) if jnp.shape(x) == shape else x, (fixed, moving)))
    settings: Any = {"mode": "promise_in_bounds", "unique_indices": True, "wrap_negative_indices": False}
    return jax.tree.map(lambda old, new: old.at[source].set(new, **settings) if old.ndim else new, moving, few)


def chosen_first(chosen: Mask, size: int) -> tuple[Index, Index]:
    """The places of the first `size` lanes when those that are `chosen` come first; and the number of those."""
    rank, every = running_count(chosen), jnp.arange(len(chosen), dtype=jnp.int32)
    places = jnp.zeros_like(every).at[once(jnp.where(chosen, rank - 1, rank[-1] + every - rank))]
    return places.set(every, mode="promise_in_bounds", unique_indices=True, wrap_negative_indices=False)[:size], rank[
        -1
    ]
