"""Finding the end of a scattered step at a border.

The chord of a step depends on its length, and the distance to the border on the chord. A step that overshoots is
therefore tried again with the same random numbers and another length, until the two agree. Each try is one pass
of the lane through the step, so no lane waits for another.
"""

from typing import NamedTuple

import jax.numpy as jnp

from proposal_jax.numerics.arrays import Real
from proposal_jax.transport.state import Search

TOLERANCE = 1e-3  # cm
_FIXED_POINT_TRIES = 10  # after these the bracket is halved, which ends any search within 100 tries


class Verdict(NamedTuple):
    """What became of a try."""

    accepted: Real
    arrived: Real  # accepted, and at the border
    trial: Real  # the length to try next
    search: Search


def fresh_search() -> Search:
    return Search(jnp.float64(0), jnp.float64(jnp.inf), jnp.int32(0))


def judge(search: Search, length: Real, on_trial: Real, border: Real) -> Verdict:
    """Judge a step of `length` whose chord meets a border at the distance `border`.

    `on_trial` is true where the length is one that this search chose.
    """
    tolerance = TOLERANCE + 1e-13 * length
    overshoots = length > border
    arrived = on_trial & (jnp.abs(length - border) <= tolerance)
    low, high = jnp.where(overshoots, search.low, length), jnp.where(overshoots, length, search.high)
    # Where the chord only grazes a shape, no length fits. The step then ends just short of hitting it.
    closed = high - low <= tolerance
    accepted = arrived | ~(overshoots | (on_trial & ~closed))
    bracketed = (border > low) & (border < high) & (search.tries < _FIXED_POINT_TRIES)
    trial = jnp.where(closed & (low > 0), low, jnp.where(bracketed, border, (low + high) / 2))
    return Verdict(accepted, arrived, trial, Search(low, high, search.tries + 1))
