"""Calls a user's function of a result, and checks what it gives."""

import contextlib
import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from proposal_jax.errors import InputError
from proposal_jax.numerics.arrays import Real, namespace
from proposal_jax.records.naming import RESERVED
from proposal_jax.records.ragged import Ragged
from proposal_jax.records.result import Result

Observable = Callable[[Result], Real]

#: What an observable raises under `jit` if it is written with NumPy. It is then evaluated on the host, between compiled
#: calls: a callback from within one would wait for XLA's threads while it holds one of them.
UNTRACEABLE = (jax.errors.JAXTypeError, jax.errors.JAXIndexError)


def per_particle(observable: Observable, result: Result, vector: bool = True) -> Real:
    """`observable(result)` as floats with one row per particle."""
    with np.errstate(all="ignore"):  # Slots that are not in use hold zeros.
        values = _observed(observable, result)
    values = namespace(result, values).asarray(values, dtype=float)
    if values.shape[:1] != (len(result),) or (values.ndim > 1 and not vector):
        what = "one value or row" if vector else "one value"
        raise InputError(
            f"The observable has the shape {values.shape} for {len(result)} particles; return {what} for each."
        )
    return values


def per_row(observable: Observable, result: Result, vector: bool = True) -> tuple[np.ndarray, np.ndarray]:
    """`observable(result)`, with a value for each particle or for each row of a record; and the particle of each."""

    def evaluate(result: Result) -> np.ndarray:
        return np.asarray(_observed(observable, result), dtype=float)

    values = evaluate(result)
    if values.ndim and (vector or values.ndim == 1):
        tables = {name: rows for name, rows in result.records.items() if isinstance(rows, Ragged)}
        for name, rows in tables.items():
            if len(rows) != len(values):
                continue
            # Where the numbers happen to be equal, it shows by what the observable does with one row fewer.
            in_doubt = len(rows) > 0 and [len(result), *map(len, tables.values())].count(len(rows)) > 1
            records = in_doubt and result.records | {name: rows.where(np.arange(len(rows)) > 0)}
            if not records or len(evaluate(dataclasses.replace(result, records=records))) < len(values):
                return values, rows.parent
        if len(values) == len(result):
            return values, np.arange(len(result))
    raise InputError(
        f"The observable has the shape {values.shape} for {len(result)} particles; return one value for each particle, "
        "or one for each of the recorded losses or other rows. To leave some out of a histogram, make them NaN."
    )


def _observed(observable: Observable, result: Result) -> Any:
    """`observable(result)`. If it fails for a record that is not there, the error names the recorder."""
    try:
        if (values := observable(result)) is None:
            raise TypeError("The observable returned None.")
        return values
    except KeyError as error:
        if not (error.args and _reads_record(observable, result, error.args[0])):
            raise
        raise InputError(
            f"The observable reads result.records[{error.args[0]!r}], but here it has {list(result.records)}; pass a "
            "recorder of that name in record. A record for the whole run can only be a reduction of its own."
        ) from error
    except (AttributeError, TypeError, ValueError) as error:
        if isinstance(error, (*UNTRACEABLE, InputError)) or (field := _first_absent(observable, result)) is None:
            raise
        remedy = f"pass record={RESERVED[field].__name__}(...), or read result.records by its own name"
        raise InputError(f"The observable reads result.{field}, which is None; {remedy}.") from error


def _reads_record(observable: Observable, result: Result, name: Any) -> bool:
    """Whether a failed look-up of `name` was one in the records."""
    try:
        observable(dataclasses.replace(result, records=result.records | {name: None}))
    except Exception as error:  # With None for that record, it may fail in any other way.
        return not (isinstance(error, KeyError) and error.args == (name,))
    return True


def _first_absent(observable: Callable[[Any], Any], result: Result) -> str | None:
    """The first record that `observable` reads, and `result` lacks."""
    absent = []

    class Watched:
        def __getattr__(self, name: str) -> Any:
            if (value := getattr(result, name)) is None and name in RESERVED:
                absent.append(name)
            return value

    with contextlib.suppress(AttributeError, TypeError, ValueError):
        observable(Watched())
    return absent[0] if absent else None
