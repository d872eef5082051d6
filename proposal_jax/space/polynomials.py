"""Polynomials and splines as tables of pieces, in NumPy or differentiably in JAX."""

import jax.numpy as jnp
import numpy as np
from jax import lax

from proposal_jax.numerics.arrays import Real, is_traced, namespace
from proposal_jax.space.density_integrals import MAX_EXPONENT
from proposal_jax.space.piecewise import Pieces
from proposal_jax.space.solid import FAR

_E_FOLDINGS_PER_PIECE = 10


def positive_part(coefficients: Real) -> Pieces:
    """max(0, Σ aₖ dᵏ), with a knot at the real part of every root."""
    xp = namespace(coefficients)
    highest_first = xp.asarray(coefficients)[::-1]
    roots: Real
    if is_traced(highest_first):
        roots = jnp.nan_to_num(jnp.roots(lax.stop_gradient(highest_first), strip_zeros=False).real)
    else:
        roots = np.roots(highest_first).real
        roots = np.pad(roots, (0, len(coefficients) - 1 - len(roots)))
    knots = xp.sort(xp.clip(roots, -FAR / 4, FAR / 4))
    beyond = 1 + 2 * xp.max(abs(knots), initial=0.0, keepdims=True)
    probes = (xp.concatenate([-beyond, knots]) + xp.concatenate([knots, beyond])) / 2
    with np.errstate(over="ignore"):
        positive = xp.polyval(highest_first, probes) >= 0
    return _pieces(knots, xp.zeros(len(coefficients)), xp.where(positive[:, None], highest_first[::-1], 0.0))


def spline(x: Real, y: Real, cubic: bool) -> Pieces:
    """The linear or the natural cubic spline through the knots, which keeps its end values outside them."""
    xp = namespace(x, y)
    x, y = xp.asarray(x), xp.asarray(y)
    width = xp.diff(x)
    slope = xp.diff(y) / width
    columns = [y[:-1], slope]
    if cubic:
        bend = xp.zeros(2)  # the second derivative at each knot
        if len(x) > 2:
            matrix = xp.diag(2 * (width[:-1] + width[1:])) + xp.diag(width[1:-1], 1) + xp.diag(width[1:-1], -1)
            bend = xp.pad(xp.linalg.solve(matrix, 6 * xp.diff(slope)), 1)
        columns = [y[:-1], slope - width * (2 * bend[:-1] + bend[1:]) / 6, bend[:-1] / 2, xp.diff(bend) / (6 * width)]
    constant = np.eye(1, len(columns))
    rows = xp.concatenate([y[0] * constant, xp.stack(columns, axis=-1), y[-1] * constant])
    return _pieces(x, xp.concatenate([x[:1], x]), rows)


def exponent(sigma: Real, d0: Real) -> Pieces:
    """(d − `d0`)/`sigma` within ±`MAX_EXPONENT`, in pieces over which one quadrature rule resolves its exponential."""
    steps = np.arange(-MAX_EXPONENT, MAX_EXPONENT + 1, _E_FOLDINGS_PER_PIECE)
    return spline(d0 + abs(sigma) * steps, namespace(sigma).sign(sigma) * steps, cubic=False)


def extremes(pieces: Pieces, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
    """Depths from `low` to `high` among which a table of one profile is least and greatest, and its values there."""
    depths, values = [], []
    edges, anchors, rows = (table[0] for table in pieces)
    for start, end, anchor, row in zip(
        np.maximum(edges, low), np.minimum(edges[1:], high), anchors, rows, strict=False
    ):
        if start <= end:
            level = anchor + np.roots(np.polyder(row[::-1])).real
            depths.append(np.clip([start, end, *level], start, end))
            values.append(np.polyval(row[::-1], depths[-1] - anchor))
    return np.concatenate(depths), np.concatenate(values)


def single_piece(coefficients: Real) -> Pieces:
    """Σ aₖ dᵏ, negative parts included."""
    return _pieces(np.zeros(0), np.zeros(1), np.array([coefficients]))


def _pieces(knots: Real, anchors: Real, rows: Real) -> Pieces:
    edges = namespace(knots).concatenate([np.array([-FAR]), knots, np.array([FAR])])
    return Pieces(edges[None], anchors[None], rows[None])
