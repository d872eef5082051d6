"""Sharing one job among the processes of `jax.distributed`. Every process must make the same calls."""

from typing import Any

import jax
import numpy as np

from proposal_jax.job import Job


def own_share(job: Job) -> Job:
    """The particles that this process works on."""
    size = _share_size(len(job))
    start = min(jax.process_index() * size, len(job))
    return job.part(start, start + size)


def gather_rows(shares: Any, count: int) -> Any:
    """Every process's rows of each array, joined in order into `count` rows."""
    size = _share_size(count)
    padded = jax.tree.map(lambda x: np.pad(x, [(0, size - len(x))] + [(0, 0)] * (x.ndim - 1)), shares)
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[:count], _from_all(padded))


def sum_over_hosts(totals: Any) -> Any:
    return jax.tree.map(lambda x: x.sum(0), _from_all(totals))


def _share_size(count: int) -> int:
    return max(-(-count // jax.process_count()), 1)


def _from_all(tree: Any) -> Any:
    from jax.experimental import multihost_utils

    return multihost_utils.process_allgather(jax.tree.map(lambda x: np.asarray(x)[None], tree), tiled=True)
