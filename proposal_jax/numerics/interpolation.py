"""Local cubic interpolation of the logarithm, for functions that span many decades and may vanish."""

import numpy as np

from proposal_jax.numerics.arrays import Real, namespace


def interpolate_positive(x: np.ndarray, nodes: np.ndarray, values: Real) -> Real:
    """`values`, given along their last axis at the ascending `nodes`, at the points `x` within their range.

    The logarithm follows the cubic through the four nearest nodes. Where one of them is 0, the values
    themselves are interpolated linearly. The result is never negative.
    """
    xp = namespace(values)
    cell = np.clip(np.searchsorted(nodes, x, side="right") - 1, 0, len(nodes) - 2)
    stencil = np.clip(cell - 1, 0, len(nodes) - 4) + np.arange(4)[:, None]
    at = nodes[stencil]
    positive = values > 0
    logarithm = xp.log(xp.where(positive, values, 1.0))
    cubic, smooth = 0.0, True
    for i in range(4):
        weight = np.prod([(x - at[j]) / (at[i] - at[j]) for j in range(4) if j != i], axis=0)
        cubic = cubic + weight * logarithm[..., stencil[i]]
        smooth = smooth & positive[..., stencil[i]]
    share = (x - nodes[cell]) / (nodes[cell + 1] - nodes[cell])
    linear = (1 - share) * values[..., cell] + share * values[..., cell + 1]
    return xp.where(smooth, xp.exp(xp.where(smooth, cubic, 0.0)), linear)


def rough_cells(values: np.ndarray, tolerance: float) -> np.ndarray:
    """For each cell of a uniform grid, whether `interpolate_positive` may miss `tolerance` in any row of `values`."""
    windows = np.lib.stride_tricks.sliding_window_view(values > 0, 5, axis=-1)
    # The error of a centred cubic is 3/128 of the fourth difference, and some 5 times more at a kink.
    error = np.abs(np.diff(np.log(np.where(values > 0, values, 1.0)), 4)) / 8
    rough = np.where(windows.all(-1), error > tolerance, windows.any(-1)).any(0)
    by_node = np.pad(rough, 2, mode="edge")
    return by_node[:-1] | by_node[1:]
