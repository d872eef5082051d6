"""Showers that are consecutive pieces of one run: joining them, and summing over them."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import jax
import numpy as np

from proposal_jax.cascade.planes import PROFILES
from proposal_jax.cascade.shower import Balance, Effort, Shower
from proposal_jax.records.ragged import Ragged
from proposal_jax.runtime.job import Job
from proposal_jax.runtime.totals import Unfinished


def arrays_of(shower: Shower) -> dict[str, Any]:
    """All that has one entry for each primary."""
    records = {name: x for name, x in shower.records.items() if not isinstance(x, Ragged | Unfinished)}
    profiles = {name: getattr(shower, name) for name in PROFILES}
    return {"balance": vars(shower.balance), "profiles": profiles, "records": records}


def with_arrays(shower: Shower, arrays: dict[str, Any], **changes: Any) -> Shower:
    """`shower` with others in place of its `arrays_of`."""
    records = shower.records | arrays["records"] | changes.pop("records", {})
    return dataclasses.replace(
        shower, balance=Balance(**arrays["balance"]), **arrays["profiles"], records=records, **changes
    )


def joined(job: Job, pieces: Iterable[Shower]) -> Shower:
    """The shower of all primaries of `job`, in arrays of its own. There is at least one piece."""
    start, arrays, observed, efforts = 0, None, [], []
    tables: dict[str, list[Any]] = {}
    for piece in pieces:
        own, stop = arrays_of(piece), start + len(piece)
        arrays = arrays or jax.tree.map(lambda x: np.zeros((len(job), *x.shape[1:]), x.dtype), own)
        for whole, part in zip(*map(jax.tree.leaves, (arrays, own)), strict=True):
            if part.size and (part.strides[0] or part.any()):  # Pages that stay 0 are never touched.
                whole[start:stop] = part
        for name, record in piece.records.items():
            if isinstance(record, Ragged):
                tables.setdefault(name, []).append(record)
        if piece.observed is not None:
            piece.observed.primary += start
            observed.append(piece.observed)
        start, efforts = stop, [*efforts, piece.effort]
    assert arrays is not None
    return with_arrays(
        piece,
        arrays,
        primaries=job.particles,
        index=job.index,
        records={name: type(parts[0]).join(parts, use_up=True) for name, parts in tables.items()},
        observed=np.concatenate(observed).view(np.recarray) if observed else None,
        effort=Effort.of(efforts),
    )


def finished(shower: Shower, names: Iterable[str], totals: dict[str, Unfinished]) -> Shower:
    """With the records for the whole run from its own states or the `totals`, and all in the order of the `names`."""
    records = shower.records | totals
    records = {
        name: records[name].finish() if isinstance(records[name], Unfinished) else records[name] for name in names
    }
    return dataclasses.replace(shower, records=records)
