"""The running sums of a chunk of cascades on the device: the balance, the profiles and the recorders' states."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from proposal_jax.cascade import planes
from proposal_jax.cascade.environment import Step
from proposal_jax.cascade.primaries import rounded
from proposal_jax.cascade.settling import Settled
from proposal_jax.cascade.step_view import ShowerStepView
from proposal_jax.cascade.tracks import BOUND, by_species
from proposal_jax.numerics.arrays import Index, Mask, Real
from proposal_jax.numerics.fast import added_at, only_if
from proposal_jax.runtime.loop import widened
from proposal_jax.runtime.record_buffer import Entry, Log
from proposal_jax.runtime.recorder import Recorder
from proposal_jax.runtime.recording import Recording, first_state, like_state, offered_rows
from proposal_jax.runtime.step_view import IdleAsZero
from proposal_jax.transport.state import select

#: The fields of the `Balance` that steps add to, in the order in which they lie on the device.
ACCOUNTS = ("deposited", "escaped", "rest_mass", "thinned")
#: The column that orders a primary's rows, whatever the order of its steps.
ORDER = "_order"


class Tallies(NamedTuple):
    """What belongs to one chunk. The primaries are the last axis of each state."""

    accounts: Real  # flat
    profiles: Real  # flat; None without depths
    states: dict[str, Any]

    @classmethod
    def first(cls, recording: Recording, primaries: int, has_depths: bool) -> "Tallies":
        profiles = jnp.zeros(len(planes.PROFILES) * planes.CELLS) if has_depths else None
        states = {name: _first_of(each, primaries) for name, each in per_primary(recording).items()}
        return cls(jnp.zeros(len(ACCOUNTS) * primaries), profiles, states)


class Scores(NamedTuple):
    """All that steps add to."""

    tallies: Tallies
    totals: dict[str, Any]  # the states for the whole run
    logs: list[Log]

    def after(
        self,
        recording: Recording,
        depths: planes.Planes | None,
        step: Step,
        view: ShowerStepView,
        settled: Sequence[Settled],
        profile: int,
    ) -> "Scores":
        """With one more step, of particles that count in the `profile` of this number."""
        accounts, profiles, states = self.tallies
        if depths is not None:
            profiles = planes.with_step(profiles, depths, view, profile)
        states, totals = dict(states), dict(self.totals)
        logs: list[Log] = []
        for name, recorder in recording.recorders.items():
            seen: Any = IdleAsZero(view) if recorder.per_run else view  # type: ignore[arg-type]
            if recorder.per_run:
                totals[name] = like_state(totals[name], recorder.update(totals[name], seen), recorder)
            elif recorder.keeps_rows:
                log, may_keep = self.logs[len(logs)], step.flies or not isinstance(recorder, planes.Observed)
                logs.append(log.appended(view.primary, entries_of(recorder, view)) if may_keep else log)
            else:
                first = _first_of(recorder, len(view.taken))
                own = select(view.taken, like_state(first, recorder.update(first, seen), recorder), first)
                states[name] = _merged(recorder, states[name], view.primary, own)
        return Scores(
            Tallies(
                _booked(accounts, step, view, settled, depths is None, planes.PROFILES[profile] != "photons"),
                profiles,
                states,
            ),
            totals,
            logs,
        )


def per_primary(recording: Recording) -> dict[str, Recorder]:
    return {name: each for name, each in recording.recorders.items() if not (each.per_run or each.keeps_rows)}


def entries_of(recorder: Recorder, view: Any) -> list[Entry]:
    rank = jnp.zeros(len(view.taken), jnp.int32)
    rows = enumerate(offered_rows(recorder, (), view))
    return [Entry.of(view.taken & kept, rank, columns | {ORDER: view.key >> 1 << 1 | i}) for i, (kept, columns) in rows]


def _first_of(recorder: Recorder, lanes: int) -> Any:
    return widened(jax.tree.map(lambda leaf: leaf[..., None], first_state(recorder)), lanes)


def _booked(
    accounts: Real, step: Step, view: ShowerStepView, settled: Sequence[Settled], books_deposits: bool, charged: bool
) -> Real:
    """With depths, the deposits are those of the profile."""
    size, weight = len(accounts) // len(ACCOUNTS), view.thinning_weight

    def book(accounts: Real, account: Index, where: Mask, amount: Real) -> Real:
        amount = jnp.where(where, rounded(amount, view.initial_energy), 0.0)
        return added_at(accounts, account * size + view.primary, amount)

    deposited, escaped, rest_mass, thinned = range(len(ACCOUNTS))
    if charged:
        bound = by_species(BOUND, step.before.species)

        def book_escapes(accounts: Real) -> Real:
            accounts = book(accounts, escaped, step.escapes, weight * view.energy)
            return book(accounts, rest_mass, step.escapes, -weight * bound)

        accounts = book(accounts, deposited, view.taken, weight * view.total_loss) if books_deposits else accounts
        accounts = only_if(step.escapes.any(), book_escapes, accounts)
    elif books_deposits:  # A photon that escapes deposits nothing.
        account, amount = jnp.where(step.escapes, escaped, deposited), jnp.where(step.escapes, step.energy, view.loss)
        accounts = book(accounts, account.astype(jnp.int32), view.taken | step.escapes, weight * amount)
    else:
        accounts = only_if(step.escapes.any(), lambda x: book(x, escaped, step.escapes, weight * step.energy), accounts)
    if removed := [each.thinned for each in settled if each.thinned is not None]:
        total, bound = map(sum, zip(*removed, strict=True))
        accounts = book(book(accounts, thinned, view.taken, total), rest_mass, view.taken, -bound)
    return accounts


def _merged(recorder: Recorder, states: Any, primary: Index, own: Any) -> Any:
    """The primaries' `states`, each merged with the lanes' `own` that belong to it."""
    if type(recorder).merge is Recorder.merge:
        return jax.tree.map(lambda state, new: added_at(state, primary, new), states, own)

    def join(first: Any, second: Any) -> Any:
        return second[0], select(
            first[0] == second[0], like_state(second[1], recorder.merge(first[1], second[1]), recorder), second[1]
        )

    def lanes_first(tree: Any, source: int, target: int) -> Any:
        return jax.tree.map(lambda leaf: jnp.moveaxis(leaf, source, target), tree)

    def on_rows(first: Any, second: Any) -> Any:
        return lanes_first(join(*lanes_first((first, second), 0, -1)), -1, 0)

    order = jnp.argsort(primary)
    primary, own = jax.tree.map(lambda leaf: leaf[..., order], (primary, own))
    own = lanes_first(lax.associative_scan(on_rows, lanes_first((primary, own), -1, 0))[1], 0, -1)
    new = join((primary, jax.tree.map(lambda leaf: leaf[..., primary], states)), (primary, own))[1]
    last = jnp.where(primary != jnp.append(primary[1:], -1), primary, np.iinfo(np.int32).max)
    return jax.tree.map(lambda state, x: state.at[..., last].set(x, mode="drop"), states, new)
