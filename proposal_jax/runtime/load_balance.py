"""Divides particles into consecutive spans, so that threads, devices or hosts have about as much to do.

Equal numbers are fair unless the energies follow a trend, as in a scan. The work is then estimated by the root of
the energy, which is how the steps of a muon grow under an absolute cut. The estimate never changes a history.
"""

from collections.abc import Iterator

import numpy as np

from proposal_jax.particles import distinct

_SAMPLES = 2**17  # the most energies that are looked at
_TOLERATED = 1.3  # the largest of equal shares, over their mean, that counts as fair


def is_lopsided(energy: np.ndarray, workers: int) -> bool:
    """Whether equal consecutive shares would give one worker much more to do than the others."""
    if workers == 1 or len(distinct(energy)) <= workers:
        return False
    work, _ = _running_work(energy)
    shares = np.diff(work[np.arange(workers + 1) * (len(work) - 1) // workers])
    return bool(shares.max() > _TOLERATED * shares.mean())


def spans(energy: np.ndarray, workers: int, least: int, most: int) -> Iterator[tuple[int, int]]:
    """The start and stop of each span, which holds at `most` so many particles and, if it can, at `least` so many.

    If the energies are lopsided, a span also ends where it has the work of an average one. Whoever is free takes the
    next, which absorbs a poor estimate. Finer spans would leave lanes idle. No particles give one empty span.
    """
    count = len(energy)
    rounds = max(-(-count // (workers * most)), 1)  # Every worker gets as many spans, and so none is left waiting.
    size = min(most, max(-(-count // (workers * rounds)), least))
    if count <= least or not is_lopsided(energy, workers):
        yield from ((start, min(start + size, count)) for start in range(0, max(count, 1), size))
        return
    (work, stride), start = _running_work(energy), 0
    while start < count:
        fair = stride * int(np.searchsorted(work, work[start // stride] + work[-1] * size / count))
        stop = min(max(fair, start + least), start + size, count)
        yield start, stop
        start = stop


def _running_work(energy: np.ndarray) -> tuple[np.ndarray, int]:
    """The work before every `stride`-th particle and in all, and that stride."""
    stride = -(-len(energy) // _SAMPLES)
    return np.append(0, np.sqrt(energy[::stride]).cumsum()), stride
