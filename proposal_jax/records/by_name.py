"""Reductions that ask for a record as it is: by its name, or with a function that only returns it."""

import contextlib
import dataclasses
import functools
import operator
from typing import Any

import jax

from proposal_jax.errors import InputError, look_up
from proposal_jax.records.result import Result
from proposal_jax.runtime.recorder import Recorders
from proposal_jax.runtime.recording import Recording
from proposal_jax.runtime.totals import Unfinished, unfinished


@dataclasses.dataclass(frozen=True)
class _Entry:
    """The observable that reads one array of a record."""

    keys: tuple[str, ...]

    def __call__(self, result: Result) -> Any:
        return functools.reduce(operator.getitem, self.keys, result.records)


class Reductions:
    """The argument `reduction` of `reduce`, divided into sums over particles and records for the whole run."""

    def __init__(self, reduction: Any, recorders: Recorders) -> None:
        leaves, self._structure = jax.tree.flatten(reduction, is_leaf=callable)
        self._whole = [_whole_record(leaf, recorders) for leaf in leaves]
        #: In place of each leaf, its observables; None for a record of the whole run.
        self.summed = [None if name else _summed(x, recorders) for x, name in zip(leaves, self._whole, strict=True)]

    def answer(self, sums: list[Any], totals: dict[str, Unfinished]) -> Any:
        """In the structure of `reduction`, from the `sums` in that of `summed`."""
        pairs = zip(self._whole, sums, strict=True)
        return jax.tree.unflatten(self._structure, [totals[name].finish() if name else each for name, each in pairs])


def _whole_record(leaf: Any, recorders: Recorders) -> str | None:
    """The name of the record for the whole run that `leaf` stands for."""
    names = [name for name, recorder in recorders.items() if recorder.per_run]
    if isinstance(leaf, str) or not names:
        return leaf if isinstance(leaf, str) and leaf in names else None
    only_these: Any = type("OnlyRecords", (), {"records": unfinished(recorders, dict.fromkeys(names))})
    with contextlib.suppress(AttributeError, KeyError, TypeError):  # It reads something else.
        if isinstance(found := leaf(only_these), Unfinished):
            return found.name
    return None


def _summed(leaf: Any, recorders: Recorders) -> Any:
    if not isinstance(leaf, str):
        return leaf
    if not recorders:
        raise InputError(f"reduction holds {leaf!r}; give a Histogram or a function, or pass the record of that name.")
    name = leaf if leaf in recorders else look_up("The record in reduction", leaf, {name: name for name in recorders})
    if recorders[name].keeps_rows or recorders[name].per_run:
        example = f"lambda result: result.records[{name!r}]" + ".energy" * recorders[name].keeps_rows
        raise InputError(f"reduction holds {leaf!r}; say what to sum, such as {example}.")
    types = Recording({name: recorders[name]}).record_types()
    return jax.tree.map_with_path(lambda path, _: _Entry(tuple(key.key for key in path)), types)[name]
