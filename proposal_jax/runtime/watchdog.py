"""Ends a run whose particles no longer move, whatever the cause."""

import jax
import jax.numpy as jnp
from jax import lax

from proposal_jax.numerics.arrays import Real
from proposal_jax.transport.state import State

#: Passes through the step. A sound track moves at least once in a few hundred.
PATIENCE = 4096


def trace_of(state: State) -> Real:
    """An int32 that changes when the energy or the distance of any lane does."""
    first, second = (lax.bitcast_convert_type(x, jnp.int64) for x in (state.energy, state.distance))
    total = (first * 0x3E3779B97F4A7C15 + second).sum()
    return (total ^ (total >> 32)).astype(jnp.int32)


class Watchdog:
    """Watches the calls that work on one chunk."""

    def __init__(self) -> None:
        self._last: object = None
        self._idle = 0

    def check(self, unfinished: int, trace: int, passes: int) -> None:
        """After a call that made so many `passes`. Raises once nothing has changed for too long."""
        self._idle = self._idle + max(passes, 16) if (unfinished, trace) == self._last else 0
        self._last = unfinished, trace
        if unfinished and self._idle >= PATIENCE:
            raise RuntimeError(
                f"{unfinished} particles have not moved in {self._idle} steps (JAX {jax.__version__}). If a model of "
                "your own is in use, check that it gives no NaN. Otherwise set the environment variable "
                "PROPOSAL_JAX_TUNED=0, and please report this fault."
            )
