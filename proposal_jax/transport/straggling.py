"""Continuous randomization: the fluctuation of the losses below the cut."""

import math

import jax.numpy as jnp
from jax import lax

from proposal_jax.numerics.arrays import Real
from proposal_jax.numerics.fast import fast_log, fast_log1p, once, pick
from proposal_jax.numerics.safe import safe_divide, safe_sqrt
from proposal_jax.transport.environment import Environment, Start


def randomized(
    env: Environment, start: Start, delta_log_energy: Real, energy: Real, min_energy: Real, uniform: Real
) -> Real:
    """`energy` at the end of a step, with the fluctuation of the continuous loss if the sector asks for it."""
    if env.randomized is None:
        return energy
    return smeared(
        env, energy, width_of(env, start, delta_log_energy), jnp.minimum(min_energy, energy), start.energy, uniform
    )


def width_of(env: Environment, start: Start, delta_log_energy: Real) -> Real:
    """The standard deviation of the continuous loss; 0 where randomization is off."""
    table = env.integrals.variance
    if table is None:
        return 0.0
    return once(
        safe_sqrt(table.over(start.physics, start.point, delta_log_energy) * pick(env.randomized, start.sector))
    )


def smeared(env: Environment, centre: Real, width: Real, low: Real, high: Real, uniform: Real) -> Real:
    """The quantile of the energy after a step that began with `high`, and must not end below `low`."""
    return (skewed_normal if env.keeps_mean_loss else truncated_normal)(centre, width, low, high, uniform)


def truncated_normal(centre: Real, width: Real, low: Real, high: Real, uniform: Real) -> Real:
    """The quantile of a normal distribution that is cut off at `low` ≤ `centre` ≤ `high`. It reaches 5.3 σ."""
    scale = safe_divide(1.0, math.sqrt(2) * width)
    return jnp.clip(
        centre + math.sqrt(2) * width * _between((low - centre) * scale, (high - centre) * scale, uniform), low, high
    )


def skewed_normal(centre: Real, width: Real, low: Real, high: Real, uniform: Real) -> Real:
    """`truncated_normal` for a step whose mean loss is above three times its `width`.

    In a shorter step the cut at `high` would raise the mean loss, and every border would cost energy. So the
    distribution is skewed at a fixed mean and variance: from twice the width down, the loss is log-normal.
    """
    ratio = once(safe_divide(high - centre, width, 3.0))
    skewed = ratio < 3
    spread = once(jnp.clip(3 - ratio, 1e-3, 1) / jnp.clip(ratio, 1e-8, 3))  # of the log-normal, over its mean
    sigma = once(jnp.sqrt(fast_log1p(spread * spread)))

    def to_normal(energy: Real) -> Real:
        excess = safe_divide(centre - energy, width)
        logarithm = fast_log(jnp.maximum(1 + spread * excess, 1e-100))
        return once(jnp.where(skewed, logarithm / sigma + sigma / 2, excess) * -math.sqrt(0.5))

    normal = once(-math.sqrt(2) * _between(to_normal(low), to_normal(high), uniform).astype(jnp.float64))
    excess = jnp.where(skewed, (jnp.exp(sigma * (normal - sigma / 2)) - 1) / spread, normal)
    return jnp.clip(centre - width * excess, low, high)


def _between(low: Real, high: Real, uniform: Real) -> Real:
    """The quantile of exp(−x²) between two bounds, in float32."""
    below, above = (lax.erf(jnp.clip(edge, -6, 6).astype(jnp.float32)) for edge in (low, high))
    level = jnp.clip(below + (above - below) * uniform.astype(jnp.float32), -1 + 2.0**-23, 1 - 2.0**-23)
    return lax.erf_inv(once(level))
