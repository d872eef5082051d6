"""The named recorders of a run, as the kernel applies them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from proposal_jax.errors import InputError
from proposal_jax.numerics.arrays import Index, Real
from proposal_jax.numerics.revisions import Revised, is_foreign
from proposal_jax.runtime.record_buffer import Entry
from proposal_jax.runtime.recorder import Recorder, Recorders, Row
from proposal_jax.runtime.step_view import IdleAsZero, StepView
from proposal_jax.transport.state import select


class Recorded(NamedTuple):
    """What the recorders know of each lane's track, by name."""

    states: dict[str, Any]
    ranks: dict[str, Index]  # the rows kept so far


class Recording(eqx.Module):
    """Arrays and floats in the recorders' fields are traced, and all else is static."""

    _numbers: Recorders
    pdg: Index
    _rest: Revised | None = eqx.field(static=True)

    def __init__(self, recorders: Recorders | None = None, pdg: int = 0, revision: str | None = None) -> None:
        """The `revision` of users' recorders tells apart those that compute something else."""
        self._numbers, self._rest = dict(sorted((recorders or {}).items())), None
        self.pdg = np.int32(pdg) if recorders else None
        if any(map(is_foreign, self._numbers.values())):
            self._numbers, rest = eqx.partition(self._numbers, lambda x: eqx.is_array(x) or isinstance(x, float))
            self._rest = Revised(rest, revision)

    @property
    def recorders(self) -> Recorders:
        """In the order of their names, which is also that of their logs."""
        return self._numbers if self._rest is None else eqx.combine(self._numbers, self._rest.code)

    @property
    def revision(self) -> str | None:
        return None if self._rest is None else self._rest.key

    def __len__(self) -> int:
        return len(self._numbers)

    @property
    def keeps_rows(self) -> bool:
        return any(recorder.keeps_rows for recorder in self._numbers.values())

    @property
    def keeps_totals(self) -> bool:
        """Whether any state is for the whole run."""
        return any(recorder.per_run for recorder in self._numbers.values())

    @property
    def cohorts(self) -> int:
        return max((recorder.cohorts for recorder in self.recorders.values()), default=1)

    def begin(self) -> Recorded:
        """For one lane."""
        own = {name: recorder for name, recorder in self.recorders.items() if not recorder.per_run}
        states = {name: jax.tree.map(lambda x: x[..., None], first_state(recorder)) for name, recorder in own.items()}
        return Recorded(states, {name: jnp.zeros(1, jnp.int32) for name, each in own.items() if each.keeps_rows})

    def totals(self) -> dict[str, Any]:
        """The first states of those recorders that have one for the whole run."""
        return {name: first_state(recorder) for name, recorder in self.recorders.items() if recorder.per_run}

    def update(
        self, before: Recorded, totals: dict[str, Any], step: StepView
    ) -> tuple[Recorded, dict[str, Any], list[list[Entry]]]:
        """The states of the tracks and of the run after a step, and the entries for each log."""
        after, totals, logs = Recorded({}, {}), dict(totals), []
        for name, recorder in self.recorders.items():
            if recorder.per_run:
                masked: Any = IdleAsZero(step)
                totals[name] = like_state(totals[name], recorder.update(totals[name], masked), recorder)
                continue
            state = before.states[name]
            after.states[name] = select(step.taken, like_state(state, recorder.update(state, step), recorder), state)
            if recorder.keeps_rows:
                rank, entries = before.ranks[name], []
                for kept, columns in offered_rows(recorder, state, step):
                    entries.append(Entry.of(step.taken & kept, rank, columns))
                    rank = rank + entries[-1].kept
                after.ranks[name] = rank
                logs.append(entries)
        return after, totals, logs

    def lasting(self, recorded: Recorded) -> Recorded:
        """What must be kept of a track that has ended."""
        return Recorded({name: x for name, x in recorded.states.items() if name not in recorded.ranks}, {})

    def finish(self, lasting: Recorded) -> dict[str, Any]:
        """The records with one entry for each particle, which is now their first axis."""
        records = {name: self.recorders[name].finish(state) for name, state in lasting.states.items()}
        return jax.tree.map(lambda leaf: jnp.moveaxis(leaf, -1, 0), records)

    def untouched(self, count: int) -> dict[str, Any]:
        """Those records for so many particles that have made no step."""
        records = self.finish(self.lasting(self.begin()))
        return jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (count, *leaf.shape[1:])), records)

    def record_types(self) -> dict[str, Any]:
        """Their shapes and types for one particle."""
        return jax.eval_shape(lambda: self.untouched(1)) if len(self) else {}


def offered_rows(recorder: Recorder, state: Any, step: Any) -> Sequence[Row]:
    """`rows`, if it has the right form."""
    rows = recorder.rows(state, step)
    if not all(isinstance(row, tuple) and len(row) == 2 and isinstance(row[1], dict) for row in rows):
        raise InputError(f"{type(recorder).__name__}.rows must return a list of pairs: [(kept, columns)].")
    return rows


def first_state(recorder: Recorder) -> Any:
    """`init`, with types that no later operation can promote."""
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), recorder.init())


def like_state(before: Any, after: Any, recorder: Recorder) -> Any:
    """What `update` has returned, in the shapes and types of the state. Raises where that would lose something."""
    method = f"{type(recorder).__name__}.update"
    found: Any = jax.tree.structure(after)
    if found != (wanted := jax.tree.structure(before)):
        raise InputError(f"{method} returns {found}, but init gives {wanted}; return the new state in that structure.")

    def converted(old: Real, new: Real) -> Real:
        new = jnp.asarray(new)
        if not np.can_cast(new.dtype, old.dtype, "same_kind"):
            remedy = "begin with that type in init, such as 0.0 for 0"
            raise InputError(f"{method} turns a state of {old.dtype} into one of {new.dtype}; {remedy}.")
        if new.shape != old.shape:
            remedy = "sum over the lanes" if recorder.per_run else "keep the lanes as the last axis"
            raise InputError(f"{method} turns a state of the shape {old.shape} into one of {new.shape}; {remedy}.")
        return new.astype(old.dtype)

    return jax.tree.map(converted, before, after)
