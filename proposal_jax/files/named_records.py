"""Records of any name as flat columns, with a description from which they are put together again.

| Column | Has a value for |
|---|---|
| `record:PATH` | each particle |
| `rows:NAME:COLUMN` | each row of a table; `rows:NAME:count` counts each particle's |
| `total:PATH:values` | each element of an array for the whole run; they all count as rows of the first particle |

A path is the record's name, and then the keys of its dicts and the indices of an element, each behind a slash.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from proposal_jax.errors import InputError
from proposal_jax.records.binned import Axis, Binned
from proposal_jax.records.ragged import Ragged

Columns = Mapping[str, np.ndarray]
Description = dict[str, Any]

_COUNTED = ("rows:", "total:")


def counter_of(column: str) -> str | None:
    """The column that counts each particle's rows in this one; None if it has one row for each particle."""
    group, _, last = column.rpartition(":")
    return f"{group}:count" if column.startswith(_COUNTED) and last != "count" else None


def flattened(name: str, record: Any, per_run: bool, particles: int) -> tuple[Description, dict[str, np.ndarray]]:
    """The description and the columns of one record. Of a result with no particles, the first holds it all."""
    columns: dict[str, np.ndarray] = {}

    def elements(stem: str, values: Any) -> Description:
        values = np.asarray(values)
        for index in np.ndindex(values.shape[1:]):
            columns[_element(stem, index)] = values[:, *index]
        return {"type": "array", "column": stem, "shape": list(values.shape[1:]), "dtype": values.dtype.name}

    def whole(stem: str, values: Any) -> Description:
        values = np.asarray(values)
        found = {"type": "total", "column": f"{stem}:values", "shape": list(values.shape), "dtype": values.dtype.name}
        columns[f"{stem}:count"] = np.where(np.arange(particles) == 0, values.size, 0)
        columns[found["column"]] = values.ravel()[: None if particles else 0]
        if particles:
            return found
        is_constant = values.tobytes() == values.flat[:1].tobytes() * values.size
        return found | {"bytes": (values.flat[:1] if is_constant else values).tobytes().hex()}

    def describe(path: str, part: Any) -> Description:
        if isinstance(part, Ragged):
            columns[f"rows:{path}:count"] = part.counts
            parts: Description = {key: elements(f"rows:{path}:{_escaped(key)}", x) for key, x in part.columns.items()}
            return {"type": "table", "class": type(part).__name__, "counts": f"rows:{path}:count", "columns": parts}
        if isinstance(part, Binned):
            (sums, squares), axes = part.tree_flatten()
            parts = {"sums": describe(f"{path}/sums", sums), "variances": describe(f"{path}/variances", squares)}
            parts["labels"] = [axis.label for axis in axes]
            return {"type": "histogram", "edges": [list(map(repr, axis.edges.tolist())) for axis in axes]} | parts
        if isinstance(part, dict):
            return {"type": "dict", "parts": {key: describe(f"{path}/{_escaped(key)}", x) for key, x in part.items()}}
        if np.asarray(part).dtype.kind not in "biuf" or not (per_run or np.shape(part)[:1] == (particles,)):
            raise InputError(f"The record {name!r} holds a {type(part).__name__} that a file cannot; take it out.")
        return whole(f"total:{path}", part) if per_run else elements(f"record:{path}", part)

    return describe(_escaped(name), record) | {"per_run": per_run}, columns


def flattened_totals(
    records: Mapping[str, Any], particles: int
) -> tuple[dict[str, Description], dict[str, np.ndarray]]:
    """`flattened` for all records of the whole run, in a first part of so many particles."""
    descriptions: dict[str, Description] = {}
    columns: dict[str, np.ndarray] = {}
    for name, record in records.items():
        descriptions[name], more = flattened(name, record, True, particles)
        columns |= more
    return descriptions, columns


def padding(totals: Columns, particles: int) -> dict[str, np.ndarray]:
    """The columns of these `totals` in a later part."""
    return {name: x[:0] if counter_of(name) else np.broadcast_to(0 * x[0], particles) for name, x in totals.items()}


def assembled(description: Description, columns: Columns, particles: int) -> Any:
    """The record of this `description`."""

    def build(part: Description, rows: int = particles) -> Any:
        match part["type"]:
            case "dict":
                return {key: build(each) for key, each in part["parts"].items()}
            case "table":
                offsets, known = np.append(0, columns[part["counts"]].cumsum()), Ragged.__subclasses__()
                kind = next((x for x in known if x.__name__ == part["class"] and _is_ours(x)), Ragged)
                return kind(offsets, **{key: build(each, offsets[-1]) for key, each in part["columns"].items()})
            case "histogram":
                axes = tuple(
                    Axis(list(map(float, x)), label) for x, label in zip(part["edges"], part["labels"], strict=True)
                )
                return Binned(axes, build(part["sums"]), build(part["variances"]))
            case "total" if "bytes" in part:
                return np.resize(np.frombuffer(bytes.fromhex(part["bytes"]), part["dtype"]), part["shape"])
            case "total":
                return columns[part["column"]].reshape(part["shape"])
        elements = [columns[_element(part["column"], index)] for index in np.ndindex(*part["shape"])]
        return np.array(elements, part["dtype"]).T.reshape(rows, *part["shape"])

    return build(description)


def _is_ours(kind: type) -> bool:
    return kind.__module__.startswith("proposal_jax.")


def _element(stem: str, index: tuple[int, ...]) -> str:
    return "/".join([stem, *map(str, index)])


def _escaped(text: str) -> str:
    return re.sub("[%:/]", lambda found: f"%{ord(found[0]):02X}", text)
