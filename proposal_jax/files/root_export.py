"""Columns as a TTree called "particles", with records as lists, and the metadata as a string beside it."""

import json
import re
from collections.abc import Sequence
from typing import Any, BinaryIO

import numpy as np

from proposal_jax.errors import InputError, import_extra
from proposal_jax.files.columns import Columns, counter_of, unit_of
from proposal_jax.files.tables import export_names, label_names
from proposal_jax.lists.labels import PREFIX
from proposal_jax.lists.outcomes import NAMED_RECORDS

TREE = "particles"


def require() -> Any:
    return import_extra("uproot", "root")


class _KeptOpen:
    """uproot closes its file, which the caller still needs."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return (lambda: None) if name == "close" else getattr(self._stream, name)


def _branch_name(title: str) -> str:
    """ROOT reads other characters than these as sizes, types or expressions."""
    return re.sub(r"\W+", "_", title.replace(":", "__") if title.startswith(NAMED_RECORDS) else title, flags=re.A)


def _strings(awkward: Any, texts: np.ndarray) -> Any:
    return awkward.from_iter(texts.tolist()) if len(texts) else awkward.from_iter([""])[:0]


def write(stream: BinaryIO, parts: Sequence[Columns], metadata: str | None) -> None:
    uproot, awkward = require(), import_extra("awkward", "root")
    names = {name: _branch_name(title) for name, title in export_names(list(parts[0])).items()}
    for number, name in enumerate(names):  # A label's own name is stored beside the tree.
        while name.startswith(PREFIX) and list(names.values()).count(names[name]) > 1:
            names[name] += f"_{number}"
    if len(set(names.values())) < len(names):
        raise InputError(f"Two of the columns {list(names)} would have one name in ROOT; rename a record.")
    counters = set(filter(None, map(counter_of, names)))

    def branches(part: Columns) -> dict[str, Any]:
        arrays: dict[str, Any] = {}
        for name in (name for name in names if name not in counters and not counter_of(name)):
            x = np.ascontiguousarray(part[name])
            arrays[names[name]] = _strings(awkward, x) if x.dtype == object else x
        for counter in counters:
            stem, own = names[counter].removesuffix("_count"), [x for x in names if counter_of(x) == counter]
            fields = {names[x].removeprefix(f"{stem}_"): np.ascontiguousarray(part[x]) for x in own}
            arrays[stem] = awkward.unflatten(awkward.zip(fields), np.array(part[counter]))
        return arrays

    with uproot.recreate(_KeptOpen(stream)) as file:
        first = branches(parts[0])
        types = {name: x.dtype if isinstance(x, np.ndarray) else x.type.content for name, x in first.items()}
        units = ", ".join(sorted({unit for name in names if (unit := unit_of(name))}))
        tree = file.mktree(TREE, types, f"Units: {units}", counter_name=lambda name: f"{name}_count")
        for arrays in (branches(part) if number else first for number, part in enumerate(parts)):
            if len(next(iter(arrays.values()))):
                tree.extend(arrays)
        if labels := label_names(names):
            from proposal_jax.lists.declarations import LABELS

            file[LABELS] = json.dumps(labels)
        if metadata is not None:
            file["proposal_jax"] = metadata
