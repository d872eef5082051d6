"""PROPOSAL's continuous randomization, for legacy mode: a Gaussian with the variance of the losses below the cut."""

import math

import jax.numpy as jnp
from jax import lax

from proposal_jax.numerics.arrays import Real
from proposal_jax.numerics.fast import once, pick
from proposal_jax.numerics.safe import safe_divide, safe_sqrt
from proposal_jax.transport.environment import Environment, Start


def width_of(env: Environment, start: Start, delta_log_energy: Real) -> Real:
    """The standard deviation of the continuous loss; 0 where randomization is off."""
    table = env.integrals.variance
    if table is None:
        return 0.0
    return once(
        safe_sqrt(table.over(start.physics, start.point, delta_log_energy) * pick(env.randomized, start.sector))
    )


def truncated_normal(centre: Real, width: Real, low: Real, high: Real, uniform: Real) -> Real:
    """The quantile of a normal distribution that is cut off at `low` ≤ `centre` ≤ `high`. It reaches 5.3 σ."""
    scale = safe_divide(1.0, math.sqrt(2) * width)
    below, above = (lax.erf(jnp.clip((edge - centre) * scale, -6, 6).astype(jnp.float32)) for edge in (low, high))
    level = jnp.clip(below + (above - below) * uniform.astype(jnp.float32), -1 + 2.0**-23, 1 - 2.0**-23)
    return jnp.clip(centre + math.sqrt(2) * width * lax.erf_inv(once(level)), low, high)
