"""Checks a user's recorders before a run, and tells whether they still compute what they did."""

import collections
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from proposal_jax.errors import InputError
from proposal_jax.numerics.packing import Packing
from proposal_jax.numerics.revisions import is_foreign, revision
from proposal_jax.records.binned import Binned
from proposal_jax.records.trial_steps import try_out
from proposal_jax.runtime import loop
from proposal_jax.runtime.chunk import Chunk, Reads
from proposal_jax.runtime.kernel import Transport
from proposal_jax.runtime.record_buffer import Entry
from proposal_jax.runtime.recorder import Recorder, Recorders
from proposal_jax.runtime.recording import Recording
from proposal_jax.runtime.step_view import StepView
from proposal_jax.transport.environment import Environment
from proposal_jax.transport.step import take_step

#: The most numbers in the state of one track, and in one row.
MAX_NUMBERS = 1024

#: Of the steps that are traced here: a length that no other axis is likely to have.
LANES = 37
_TAKEN = ("count", "counts", "offsets", "columns", "parent")  # by every table
_passed: collections.deque[tuple[str, bool]] = collections.deque(maxlen=256)


def step_types(env: Environment) -> Any:
    """The shapes and types of all that a `StepView` is made of."""

    def one_step(env: Environment, chunk: Chunk) -> Any:
        task, first = loop.widened(Transport(env).admit(chunk), LANES)
        return env, take_step(env, chunk.control, task, first.state), chunk.inputs

    return jax.eval_shape(one_step, env, Chunk.types(LANES, Reads(weight=True)))


def checked_revision(recorders: Recorders, types: Any, view_of: Any = StepView, merges_tracks: bool = False) -> str:
    """A digest of what the `recorders` compute in the step `view_of(*types, pdg)`. Raises if one breaks a rule."""

    def record(recording: Recording, parts: Any) -> Any:
        first, own = loop.widened(recording.begin(), LANES), recording.recorders
        step = view_of(*parts, recording.pdg)
        recorded, totals, logs = recording.update(first, recording.totals(), step)
        for name, entries in zip(recorded.ranks, logs, strict=True):
            _check_rows(own[name], entries)
        for name, state in recorded.states.items():
            _check_numbers(own[name], "state", state)
        lasting = recording.lasting(recorded)
        for name, state in lasting.states.items():
            _check_record(own[name], own[name].finish(state))
        return first, recorded, totals, logs, recording.finish(lasting)

    for recorder in (each for each in recorders.values() if each.per_run):
        _check_types(recorder, "state", first := recorder.init())
        _check_record(recorder, recorder.finish(jax.tree.map(jnp.asarray, first)))
    try:
        digest = revision(record, Recording(recorders), types)
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError, ValueError) as error:
        if isinstance(error, ValueError) and "truth value" not in str(error):
            raise
        names = ", ".join(dict.fromkeys(type(each).__name__ for each in recorders.values()))
        raise InputError(
            f"A recorder ({names}) needs the value of an array while the step is compiled: "
            f"{str(error).split('. ')[0].splitlines()[0]}. Use jax.numpy in place of NumPy, and jnp.where in place of "
            "if, max or an index by a mask."
        ) from error
    _try_once(recorders, digest, merges_tracks)
    return digest


def _try_once(recorders: Recorders, digest: str, merges_tracks: bool) -> None:
    """`try_out` for users' recorders, unless those of this revision have passed."""
    if (digest, merges_tracks) not in _passed:
        for recorder in filter(is_foreign, recorders.values()):
            try_out(recorder, merges_tracks and not recorder.keeps_rows)
        _passed.append((digest, merges_tracks))


def _check_types(recorder: Recorder, what: str, tree: Any) -> None:
    for leaf in jax.tree.leaves(tree):
        if getattr(dtype := jnp.result_type(leaf), "kind", "") not in set("biuf"):
            name = type(recorder).__name__
            raise InputError(f"The {what} of {name} holds {dtype}; give real numbers, integers or booleans.")


def _check_numbers(recorder: Recorder, what: str, tree: Any) -> None:
    _check_types(recorder, what, tree)
    if (size := Packing.of(tree).words) > MAX_NUMBERS:
        raise InputError(
            f"The {what} of {type(recorder).__name__} has {size:,} numbers for each particle; give at most "
            f"{MAX_NUMBERS}, or sum over the particles with per_run = True."
        )


def _check_rows(recorder: Recorder, entries: list[Entry]) -> None:
    method = f"{type(recorder).__name__}.rows"
    if not 1 <= len(entries) <= loop.MAX_ENTRIES:
        raise InputError(f"{method} returns {len(entries)} pairs (kept, columns); give 1 to {loop.MAX_ENTRIES}.")
    _check_numbers(recorder, "row", entries[0].columns)
    if len({Packing.of(entry.columns) for entry in entries}) > 1:
        raise InputError(f"{method} returns rows with different columns or types; give the same in each.")
    for name in entries[0].columns:
        if not (isinstance(name, str) and name.isidentifier()) or name in _TAKEN:
            raise InputError(f"{method} has the column {name!r}; give a Python name other than {', '.join(_TAKEN)}.")


def _check_record(recorder: Recorder, record: Any) -> None:
    """Results and files take arrays, and dicts of them."""
    method = f"{type(recorder).__name__}.{'init' if type(recorder).finish is Recorder.finish else 'finish'}"
    if type(record) is dict and record and all(isinstance(key, str) for key in record):
        for part in record.values():
            _check_record(recorder, part)
    elif not (np.isscalar(record) or hasattr(record, "dtype") or (recorder.per_run and isinstance(record, Binned))):
        raise InputError(f"{method} returns a {type(record).__name__}; give an array, or a dict of arrays by name.")
    elif not recorder.per_run and np.shape(record)[-1:] != (LANES,):
        raise InputError(f"{method} returns the shape {np.shape(record)} for {LANES} particles; keep their axis last.")
