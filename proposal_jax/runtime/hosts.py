"""Sharing one job among the processes of `jax.distributed`. Every process must make the same calls."""

from collections.abc import Iterable
from operator import itemgetter
from typing import Any

import jax
import numpy as np

from proposal_jax.runtime.job import Job
from proposal_jax.runtime.load_balance import is_lopsided
from proposal_jax.runtime.totals import Unfinished, merged, unfinished

_ROUNDS = 16  # in which the processes take turns, if one share for each would not be fair


def own_shares(job: Job) -> list[Job]:
    """The particles that this process works on."""
    return [job.part(*span) for span in own_spans(job)]


def own_spans(job: Job) -> list[tuple[int, int]]:
    """Where its `own_shares` start and stop."""
    hosts = jax.process_count()
    rounds = _ROUNDS if is_lopsided(job.particles.energy, hosts) else 1
    size = _share_size(len(job), rounds)
    starts = (min(turn * size, len(job)) for turn in range(jax.process_index(), rounds * hosts, hosts))
    return [(start, start + size) for start in starts]


def gather_rows(shares: list[Any], count: int) -> Any:
    """Each array of the `own_shares` of every process, joined in order into `count` rows."""
    size = _share_size(count, len(shares))

    def stacked(*arrays: np.ndarray) -> np.ndarray:
        return np.stack([np.pad(x, [(0, size - len(x))] + [(0, 0)] * (x.ndim - 1)) for x in arrays])

    everything = _from_all(jax.tree.map(stacked, *shares))  # (processes, rounds, size, ...)
    return jax.tree.map(lambda x: x.swapaxes(0, 1).reshape(-1, *x.shape[3:])[:count], everything)


def sum_over_hosts(totals: Any) -> Any:
    return jax.tree.map(lambda x: x.sum(0), _from_all(totals))


def merge_over_hosts(parts: Iterable[dict[str, Unfinished]]) -> dict[str, Unfinished]:
    """The states for the whole run, from each process's own `parts`."""
    if not (own := merged(parts)):
        return own
    states, recorders = _from_all({name: x.state for name, x in own.items()}), {n: x.recorder for n, x in own.items()}
    return merged(unfinished(recorders, jax.tree.map(itemgetter(i), states)) for i in range(jax.process_count()))


def _share_size(count: int, rounds: int) -> int:
    return max(-(-count // (rounds * jax.process_count())), 1)


def _from_all(tree: Any) -> Any:
    from jax.experimental import multihost_utils

    return multihost_utils.process_allgather(jax.tree.map(lambda x: np.asarray(x)[None], tree), tiled=True)
