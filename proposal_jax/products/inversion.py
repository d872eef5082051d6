"""Quantiles of a density that can only be evaluated, and look-ups in tables of quantiles."""

from collections.abc import Callable
from functools import cache

import jax.numpy as jnp
import numpy as np

from proposal_jax.numerics.arrays import Real
from proposal_jax.numerics.fast import gather, once
from proposal_jax.numerics.quadrature import gauss_legendre
from proposal_jax.numerics.safe import safe_divide, safe_sqrt

Density = Callable[[Real], Real]

_NODES, _CELLS = 48, 256


def crowded(t: Real) -> Real:
    """A map of [0, 1] onto itself that crowds points towards both ends, and removes square roots there."""
    return t * t * (3 - 2 * t)


@cache
def _integrator() -> tuple[np.ndarray, np.ndarray]:
    """Points in [0, 1], and the matrix that integrates the polynomial through the Gauss nodes up to each."""
    legendre = np.polynomial.legendre
    points, (nodes, weights) = crowded(np.linspace(0, 1, _CELLS + 1)), gauss_legendre(_NODES)
    series = legendre.legvander(2 * nodes - 1, _NODES - 1) * np.outer(weights, np.arange(_NODES) + 0.5)
    return points, legendre.legval(2 * points - 1, legendre.legint(series.T, lbnd=-1))


def _quantile(density: Density, u: Real, otherwise: Real) -> Real:
    """The quantile u of a density on [0, 1], and `otherwise` if it vanishes. Negative values count as 0."""
    points, matrix = _integrator()
    cumulative = jnp.maximum(density(gauss_legendre(_NODES)[0]), 0) @ matrix
    level = u * cumulative[-1]
    cell = (cumulative[1:-1] < level).sum()
    share = jnp.clip(safe_divide(level - cumulative[cell], cumulative[cell + 1] - cumulative[cell]), 0, 1)
    return jnp.where(cumulative[-1] > 0, gather(points, cell) + share * gather(np.diff(points), cell), otherwise)


def bounded_quantile(density: Density, low: Real, high: Real, u: Real) -> Real:
    """For one draw from a density that is flat but for structure at its ends. One that vanishes counts as flat."""
    t = _quantile(lambda t: density(low + (high - low) * crowded(t)) * t * (1 - t), u, -1.0)
    return low + (high - low) * jnp.where(t < 0, u, crowded(t))


def logarithmic_quantile(density: Density, low: Real, high: Real, u: Real) -> Real:
    """For one draw from a density that is close to a power. One that vanishes gives `high`."""
    width = jnp.maximum(jnp.log(high / low), 0)

    def at(t: Real) -> Real:
        return high * jnp.exp(width * (t - 1))

    return at(_quantile(lambda t: density(at(t)) * at(t), u, 1.0))


def angle_quantile(density: Density, gamma: Real, u: Real) -> Real:
    """For one draw of an angle θ up to π, whose density is given in w = 1/(1 + γ²θ²)."""
    w = bounded_quantile(density, 1 / (1 + (jnp.pi * gamma) ** 2), 1.0, 1 - u)
    return safe_sqrt(1 / w - 1) / gamma


def bilinear(table: Real, row: Real, column: Real, layer: Real = 0) -> Real:
    """`table[layer]` between its nodes, for a `row` and a `column` that each run from 0 to 1."""
    cells, shares = [], []
    for x, nodes in zip((row, column), table.shape[-2:], strict=True):
        x = once(jnp.clip(x, 0, 1) * (nodes - 1))
        cells.append(jnp.clip(x.astype(jnp.int32), 0, nodes - 2))
        shares.append(x - cells[-1])
    rows, columns = table.shape[-2:]
    first = once((layer * rows + cells[0]) * columns + cells[1])
    a, b, c, d = (gather(table.ravel(), first + offset) for offset in (0, 1, columns, columns + 1))
    low, high = a + shares[1] * (b - a), c + shares[1] * (d - c)
    return once(low + shares[0] * (high - low))
