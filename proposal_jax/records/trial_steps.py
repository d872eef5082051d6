"""Tries a user's recorder on made-up steps, for mistakes that would give a wrong record and no error."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from proposal_jax.errors import InputError
from proposal_jax.numerics.arrays import Real
from proposal_jax.numerics.compiler import is_tracing, quick_jit
from proposal_jax.numerics.vectors import Vector
from proposal_jax.runtime.loop import widened
from proposal_jax.runtime.recorder import Recorder
from proposal_jax.runtime.recording import first_state, like_state
from proposal_jax.runtime.step_view import IdleAsZero

_LANES = 256


class _MadeUp:
    """Has the documented attributes of a `StepView`, with numbers over many decades."""

    def __init__(self, u: Real, taken: bool = True) -> None:
        self.taken, self.is_first, self.weight = jnp.full(_LANES, taken), taken & (u[0] < 0.2), 0.5 + u[1]
        self.number, self.index = (5 * u[0]).astype(jnp.int32), (1e4 * u[2]).astype(jnp.uint64)
        self.kind, self.sector = (13 * u[3] ** 2).astype(jnp.int8), (3 * u[4]).astype(jnp.int16)
        self.component = jnp.where(self.kind > 0, 0, -1).astype(jnp.int32)
        self.pdg = jnp.array([11, -11, 13, -13, 22], jnp.int32)[(5 * u[5]).astype(int)]
        self.start_energy = 10 ** (9 * u[6] - 1)
        self.energy = self.start_energy * (1 - u[7] / 4)
        self.continuous_loss, self.loss = self.start_energy - self.energy, (self.kind > 0) * self.energy * u[8] ** 3
        self.next_energy, self.length = self.energy - self.loss, 10 ** (5 * u[9] - 1)
        self.chord = Vector(*(u[10:13] - 0.5)).normalized()
        self.start_direction = self.direction = self.next_direction = self.chord
        self.start_position = Vector(*((u[13:16] - 0.5) * 10 ** (6 * u[16])))
        self.position = self.start_position.moved(self.chord, self.length)
        self.start_distance = 10 ** (6 * u[17])
        self.distance = self.start_distance + self.length
        self.start_time, self.time = self.start_distance / 3e10, self.distance / 3e10

    def loss_before(self, length: Real) -> Real:
        return self.continuous_loss * jnp.clip(length / self.length, 0, 1)


def try_out(recorder: Recorder, merges_tracks: bool = False) -> None:
    """Raises if `recorder` mixes lanes, counts idle ones, or has a `merge` that does not fit its `update`.

    `merges_tracks` says that the states of tracks will be merged too, as in a cascade. A recorder that never reacts
    to the made-up steps passes.
    """
    if is_tracing():
        return
    numbers = np.random.default_rng(0).random((2, 18, _LANES))
    try:
        findings = quick_jit(lambda numbers: _findings(recorder, numbers, merges_tracks))(numbers)
    except AttributeError:  # It reads more than is documented.
        return
    for message, holds in findings.items():
        if not holds:
            raise InputError(f"{type(recorder).__name__}.{message}")


def _findings(recorder: Recorder, numbers: Real, merges_tracks: bool) -> dict[str, Real]:
    """Each complaint, and whether the recorder is free of it."""

    def after(state: Any, u: Real, taken: bool = True) -> Any:
        step: Any = _MadeUp(u, taken)
        step = IdleAsZero(step) if recorder.per_run else step
        return like_state(state, recorder.update(state, step), recorder)

    first, found = first_state(recorder), {}
    if not recorder.per_run:
        first = widened(jax.tree.map(lambda leaf: leaf[..., None], first), _LANES)
    one, other = (after(first, u) for u in numbers)
    if recorder.per_run:
        message = "update changes its state for idle lanes; mask them, as in jnp.where(step.taken, value, 0)."
        found[message] = _agree(after(one, numbers[0], taken=False), one)
    else:
        mixed = after(first, jnp.where(np.arange(_LANES) % 2, *numbers[::-1]))
        message = (
            "update mixes the lanes of different tracks; keep them apart as the last axis, or set per_run = True "
            "for one state for all particles."
        )
        found[message] = _agree(*jax.tree.map(lambda leaf: leaf[..., ::2], (one, mixed)))
    if recorder.per_run or merges_tracks:
        parts = "parts of a run" if recorder.per_run else "tracks of a shower"
        message = (
            f"merge does not give what update does. It joins the states of two {parts}, by default as their sum; "
            "define merge(first, second), such as jnp.maximum for a maximum."
        )
        found[message] = _agree(recorder.merge(one, other), after(one, numbers[1]))
    return found


def _agree(first: Any, second: Any) -> Real:
    def close(a: Real, b: Real) -> Real:
        a, b = jnp.asarray(a, float), jnp.asarray(b, float)
        scale = jnp.where(jnp.isfinite(a), abs(a), 0).max(initial=0)
        return jnp.isclose(a, b, rtol=1e-4, atol=1e-9 * scale, equal_nan=True).all()

    return jnp.array([True, *jax.tree.leaves(jax.tree.map(close, first, second))]).all()
