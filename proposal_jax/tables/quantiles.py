"""The inverse distribution of a stochastic loss, on a grid in the logit of the probability."""

import numpy as np

from proposal_jax.numerics.interpolation import interpolate_positive

# The logit resolves the rare, large losses that decide survival: the last column stands for 1 in 5e8.
LOGIT_LOW, LOGIT_HIGH, COLUMNS = -10.0, 20.0, 301

_POINTS = (1 - np.cos(np.linspace(0, np.pi, 257))) / 2
_TINY = 1e-300


def loss_quantiles(start: np.ndarray, width: np.ndarray, nodes: np.ndarray, density: np.ndarray) -> np.ndarray:
    """Quantiles (rows, columns) of a variable whose density is known in adjacent panels.

    Args:
        start: (rows, panels), the panels' lower edges.
        width: (rows, panels).
        nodes: (n,), ascending places within a panel, between 0 and 1.
        density: (rows, panels, n), at those places; not normalised.

    Rows in which the density vanishes continue the neighbouring rows, so that interpolation between rows
    stays sound across a threshold.
    """
    rows = len(start)
    values = interpolate_positive(np.clip(_POINTS, nodes[0], nodes[-1]), nodes, density)
    low, high = values[..., :-1], values[..., 1:]
    # Simpson's rule with the geometric mean in the middle suits a density that is nearly exponential.
    areas = ((low + 4 * np.sqrt(low * high) + high) * np.diff(_POINTS) * width[..., None]).reshape(rows, -1)
    lower, upper = ((start[..., None] + width[..., None] * at).reshape(rows, -1) for at in (_POINTS[:-1], _POINTS[1:]))

    levels = np.linspace(LOGIT_LOW, LOGIT_HIGH, COLUMNS)
    quantiles = np.zeros((rows, COLUMNS))
    is_open = areas.sum(1) > _TINY
    for row in np.flatnonzero(is_open):
        filled = areas[row] > 0
        share = areas[row, filled] / areas[row].sum()
        below, above = np.cumsum(share)[:-1], np.cumsum(share[::-1])[-2::-1]
        logits = np.log(np.maximum(below, _TINY) / np.maximum(above, _TINY))
        ends = logits.min(initial=LOGIT_LOW), logits.max(initial=LOGIT_HIGH)
        places = np.append(lower[row, filled][0], upper[row, filled])
        quantiles[row] = np.interp(levels, np.concatenate([ends[:1], logits, ends[1:]]), places)
    return _continued(quantiles, is_open)


def _continued(quantiles: np.ndarray, is_open: np.ndarray) -> np.ndarray:
    open_rows = np.flatnonzero(is_open)
    if not open_rows.size:
        return quantiles
    every = np.arange(len(quantiles))
    nearest = open_rows[np.abs(every[:, None] - open_rows).argmin(1)]
    further = np.clip(nearest + np.sign(nearest - every), 0, every[-1])
    further = np.where(is_open[further], further, nearest)
    return 2 * quantiles[nearest] - quantiles[further]
