"""Functions that the cross sections need at full relative precision, with finite gradients."""

import math

import jax.numpy as jnp
import numpy as np

from proposal_jax.numerics.arrays import Real, namespace
from proposal_jax.numerics.fast import gather, polynomial

TINY = 1e-100


def logit(v: Real) -> Real:
    """ln(v/(1 − v)), and ±230 at and beyond the ends of (0, 1)."""
    xp = namespace(v)
    return xp.log(xp.maximum(v, TINY)) - xp.log(xp.maximum(1 - v, TINY))


def positive(x: Real) -> Real:
    """max(x, 0), with a zero gradient at 0. A NaN stays a NaN."""
    return namespace(x).where(x <= 0, 0.0, x)


def log1p_remainder(t: Real, log1p_t: Real) -> Real:
    """g(t) = (t − ln(1 + t))/t² for real or complex t ≠ 0, given ln(1 + t)."""
    near = jnp.abs(t) < 0.03
    series = polynomial(jnp.where(near, t, 0), [(-1) ** k / (k + 2) for k in range(9)])
    return jnp.where(near, series, (1 - log1p_t / t) / t)


def dilogarithm(log1p_t: Real, log1p_inverse: Real) -> Real:
    """Li₂(t/(1 + t)) for t > 0, given ln(1 + t) and ln(1 + 1/t).

    The Bernoulli series in −ln(1 − y) serves up to y = ½, and Euler's reflection above.
    """
    direct = log1p_t < log1p_inverse
    w = jnp.where(direct, log1p_t, log1p_inverse)
    bernoulli = (1, 1 / 36, -1 / 3600, 1 / 211680, -1 / 10886400, 1 / 526901760, -691 / 16999766784000)
    series = w * (polynomial(w * w, bernoulli) - w / 4)
    return jnp.where(direct, series, math.pi**2 / 6 - log1p_t * log1p_inverse - series)


def chebyshev_basis(x: Real, count: int) -> Real:
    """T₀(x) to T_{count−1}(x) along a new last axis, with x held within [−1, 1]. NumPy arrays stay NumPy arrays."""
    xp = namespace(x)
    x = xp.where(xp.abs(x) > 1, xp.sign(x), x)
    terms = [xp.ones_like(x), x]
    while len(terms) < count:
        terms.append(2 * x * terms[-1] - terms[-2])
    return xp.stack(terms, -1)


def local_cubic(x: Real, knots: np.ndarray, values: np.ndarray) -> Real:
    """The cubic through the two knots on either side of x, or the outermost four. `values` has a row per knot."""
    windows = np.arange(len(knots) - 3)[:, None] + np.arange(4)
    table = np.stack([np.polynomial.polynomial.polyfit(knots[w] - knots[w[1]], values[w], 3) for w in windows], 1)
    index = (jnp.asarray(x)[..., None] > knots[2:-2]).sum(-1)
    offset = x - gather(knots[1:], index)
    return polynomial(offset[..., None] if values.ndim > 1 else offset, [gather(row, index) for row in table])
