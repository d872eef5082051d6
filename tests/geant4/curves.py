"""Features of a sampled curve, defined as they were for the values of Geant4."""

import numpy as np
from scipy.ndimage import gaussian_filter1d


def summit(x, y, level):
    """The place and the height of the maximum of a cubic through the part that is above `level` of the highest."""
    smoothed = gaussian_filter1d(y, 1.5, mode="nearest")
    first, last = np.flatnonzero(smoothed > level * smoothed.max())[[0, -1]]
    if last < first + 5:
        return x[smoothed.argmax()], smoothed.max()
    places, heights = np.polynomial.Polynomial.fit(x[first : last + 1], y[first : last + 1], 3).linspace(2000)
    return places[heights.argmax()], heights.max()


def rise(x, y, height):
    """Where the curve first gets to `height`."""
    i = np.argmax(y > height)
    return np.interp(height, y[i - 1 : i + 1], x[i - 1 : i + 1])


def fall(x, y, height):
    """Where it is last at `height`."""
    return rise(x[::-1], y[::-1], height)


def peak_and_width(sample):
    """The most probable value of a sample, and its full width at half the maximum."""
    least, lower, upper, most = np.quantile(sample, [0, 0.25, 0.75, 0.93])
    size = (upper - lower) / 60
    edges = np.arange(max(least, lower - 240 * size) - 30 * size, most + 30 * size, size)
    x = edges[:-1] + size / 2
    y = gaussian_filter1d(np.histogram(sample, edges)[0].astype(float), 4, mode="constant")
    return summit(x, y, 0.85)[0], fall(x, y, y.max() / 2) - rise(x, y, y.max() / 2)
