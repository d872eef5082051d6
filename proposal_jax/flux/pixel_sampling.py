"""Draws the lines of sight of a pixel where its muons come from.

A sliver of open sky at the edge of a dark pixel can hold most of its counts. Even lines would mostly miss it, and give
too low a value with too small an error. So a few lines probe each pixel. Where their fluxes differ much, a finer grid
of probes, which crowds towards the edges, sets the density of the lines. Weights undo that density.
"""

from collections.abc import Callable

import numpy as np

#: From flat pixels and two rows of levels within them, to a guess of each line's flux in any unit.
Guess = Callable[[np.ndarray, np.ndarray], np.ndarray]

_COARSE = np.linspace(1e-9, 1 - 1e-9, 4)
_HALF = np.array([0, 1e-4, 1e-3, 0.005, 0.02, 0.06, 0.15, 0.3])
_FINE = np.concatenate([_HALF, [0.5], 1 - _HALF[::-1]])
_CONTRAST = 10.0
_EVEN_SHARE = 0.25  # of the lines, for what the probes miss
_PIXELS_AT_ONCE = 1024


def towards_the_bright(guess: Guess, levels: np.ndarray) -> np.ndarray:
    """Moves the even `levels`, of shape (2, pixels, lines), in place. Returns the weight of each line."""
    weight = np.ones(levels.shape[1:])
    for first in range(0, len(weight), _PIXELS_AT_ONCE):
        pixels = np.arange(first, min(first + _PIXELS_AT_ONCE, len(weight)))
        coarse = _probed(guess, pixels, _COARSE)
        if not len(pixels := pixels[coarse.max((1, 2)) > _CONTRAST * coarse.min((1, 2))]):
            continue
        for pixel, nodes in zip(pixels, _probed(guess, pixels, _FINE.clip(*_COARSE[[0, -1]])), strict=True):
            weight[pixel] = _moved(levels[:, pixel], nodes)
    return weight


def _probed(guess: Guess, pixels: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """As (pixels, across, up)."""
    grid = np.reshape(np.meshgrid(nodes, nodes, indexing="ij"), (2, -1))
    return guess(pixels.repeat(grid.shape[1]), np.tile(grid, len(pixels))).reshape(-1, len(nodes), len(nodes))


def _moved(levels: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """By the inverse of a distribution that is even within each cell, and follows the brightest of its corners."""
    area = np.outer(np.diff(_FINE), np.diff(_FINE))
    bright = area * np.max([nodes[1:, 1:], nodes[1:, :-1], nodes[:-1, 1:], nodes[:-1, :-1]], axis=0)
    chance = _EVEN_SHARE * area + (1 - _EVEN_SHARE) * (bright / bright.sum() if bright.any() else area)
    row, levels[1] = _inverse(np.broadcast_to(chance.sum(0), (levels.shape[1], len(area))), levels[1])
    column, levels[0] = _inverse(chance.T[row], levels[0])
    return (area / chance)[column, row]


def _inverse(chances: np.ndarray, level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cell and the place that each `level` reaches in its row of `chances`."""
    running, lines = chances.cumsum(1), np.arange(len(level))
    target = level * running[:, -1]
    cell = (running[:, :-1] <= target[:, None]).sum(1)
    short = np.clip((running[lines, cell] - target) / chances[lines, cell], 0, 1)
    return cell, np.minimum(_FINE[cell + 1] - short * np.diff(_FINE)[cell], 1 - 1e-16)
