"""From the argument `record` to the recorders of a run, each with the name of its record."""

import dataclasses
import reprlib
from collections.abc import Mapping, Sequence
from typing import Any

from proposal_jax.errors import InputError
from proposal_jax.records.deposit import RecordDeposit
from proposal_jax.records.loss_rows import RecordLosses
from proposal_jax.records.recorders import RecordCheckpoints, RecordTrack
from proposal_jax.runtime.recorder import Recorder, Recorders, usual_name

#: What the argument `record` may be.
Record = Recorder | Sequence[Recorder] | Mapping[str, Recorder] | None

#: The records that are also attributes of a result. Only these classes may make a record of such a name.
RESERVED = {kind.field: kind for kind in (RecordTrack, RecordLosses, RecordCheckpoints, RecordDeposit)}

_LONGEST_NAME = 100


def named(record: Record) -> Recorders:
    """The recorders in `record` by name, in the order given."""
    if record is None:
        return {}
    listed: Any = (
        record.values() if isinstance(record, Mapping) else record if isinstance(record, list | tuple) else [record]
    )
    for each in listed:
        if not isinstance(each, Recorder):
            is_class = isinstance(each, type) and issubclass(each, Recorder)
            remedy = (
                f"an instance, {each.__name__}(...)"
                if is_class
                else "a recorder, such as RecordTrack(), or a list or a dict of them"
            )
            raise InputError(f"record holds {reprlib.repr(each)}; give {remedy}.")
    names = list(record) if isinstance(record, Mapping) else list(map(usual_name, listed))
    for name, recorder in zip(names, listed, strict=True):
        _check_name(name, recorder)
        if names.count(name) > 1:
            example = f'{{"first": {type(recorder).__name__}(...), "second": ...}}'
            raise InputError(f"record has two recorders of the name {name!r}; name them in a dict: {example}.")
    return dict(zip(names, listed, strict=True))


def _check_name(name: str, recorder: Recorder) -> None:
    if not (isinstance(name, str) and 0 < len(name) <= _LONGEST_NAME and name.isprintable()):
        raise InputError(f"record has the name {reprlib.repr(name)}; give a text of 1 to {_LONGEST_NAME} characters.")
    if name in RESERVED and not isinstance(recorder, RESERVED[name]):
        raise InputError(
            f"record gives the name {name!r} to a {type(recorder).__name__}, but result.{name} is that of a "
            f"{RESERVED[name].__name__}; choose another name in a dict."
        )
    if "per_run" in {field.name for field in dataclasses.fields(recorder)}:
        raise InputError(f"{type(recorder).__name__} has per_run as a field; write per_run = True without a type.")
    if recorder.per_run and recorder.keeps_rows:
        raise InputError(f"{type(recorder).__name__} has rows and per_run = True; make it two recorders.")


def as_given(recorders: Recorders) -> tuple[Recorder, ...] | Recorders:
    """What `named` turns into these `recorders`: a tuple, unless one has a name of the user's choice."""
    is_usual = all(name == usual_name(recorder) for name, recorder in recorders.items())
    return tuple(recorders.values()) if is_usual else dict(recorders)


def with_rows(recorders: Recorders) -> list[str]:
    """The names of the tables, in the order of their logs."""
    return sorted(name for name, recorder in recorders.items() if recorder.keeps_rows)
