"""Elementary functions whose values and gradients stay finite at the edge of their domain."""

import jax.numpy as jnp

from proposal_jax.numerics.arrays import Real


def safe_sqrt(x: Real) -> Real:
    """√x, and 0 with a zero gradient for x ≤ 0."""
    positive = x > 0
    return jnp.where(positive, jnp.sqrt(jnp.where(positive, x, 1)), 0)


def safe_divide(numerator: Real, denominator: Real, otherwise: Real = 0) -> Real:
    """The quotient, and `otherwise` where the denominator is 0."""
    nonzero = denominator != 0
    return jnp.where(nonzero, numerator / jnp.where(nonzero, denominator, 1), otherwise)
