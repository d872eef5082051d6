"""One pass of a batch of particles through the kernel, with every step recorded."""

from typing import NamedTuple

import numpy as np

from proposal_jax.cascade.rows import offspring
from proposal_jax.particles import Particles
from proposal_jax.propagator import Propagator
from proposal_jax.records.ragged import joined
from proposal_jax.records.rows import StepRecorder
from proposal_jax.runtime.driver import Finished
from proposal_jax.runtime.job import Job
from proposal_jax.transport.environment import Environment

#: A longer track goes back to the stack and continues from there. This bounds the records of a batch.
STEPS_PER_PASS = 256

_STATE = ("energy", "position", "direction", "time")


class RecordSteps(StepRecorder):
    """Keeps the end of every step. Its start is the end of the one before."""

    def columns(self, env: Environment) -> tuple[str, ...]:
        return "energy", "next_energy", "time", "number", "channel", "sector", "position", "direction"


class Steps(NamedTuple):
    """The steps of a batch, track by track. The fields that do not say otherwise describe a step's end."""

    track: np.ndarray  # the row in the batch
    number: np.ndarray  # within the track
    start_energy: np.ndarray
    start_position: np.ndarray
    start_time: np.ndarray
    energy: np.ndarray  # before the stochastic loss, like direction
    next_energy: np.ndarray
    position: np.ndarray
    direction: np.ndarray
    time: np.ndarray
    sector: np.ndarray
    kind: np.ndarray  # of the stochastic loss; 0 for none
    component: np.ndarray


class Pass(NamedTuple):
    """What became of a batch."""

    steps: Steps
    ends: np.ndarray  # the rows in their final states, with new keys
    stop: np.ndarray
    chunks: int


def follow(propagator: Propagator, rows: np.ndarray, seed: int, min_energy: float) -> Pass:
    """Propagate `rows`, which are of one species.

    A photon's pass ends at its first interaction, where the scattered photon is one of the products.
    """
    zeros, energy = np.zeros(len(rows)), rows["energy"]
    job = Job.checked(
        propagator.world.grid,
        Particles.unchecked(*(rows[name] for name in _STATE), zeros, zeros),
        seed=seed,
        min_energy=min_energy if propagator.particle.mass else np.nextafter(energy, 0),
        max_steps=STEPS_PER_PASS,
        index=rows["key"],
    )
    ends, stop = offspring(rows, np.arange(len(rows)), STEPS_PER_PASS), np.empty(len(rows), np.int8)

    def consume(first: int, part: Job, outcome: Finished) -> dict[str, np.ndarray]:
        for name in (*_STATE, "stop"):
            column = stop if name == "stop" else ends[name]
            column[first : first + len(part)] = np.asarray(outcome.final[name])[: len(part)]
        (pages,) = outcome.records
        return pages.spread() | {"slot": np.repeat(np.arange(first, first + len(part)), pages.counts)}

    parts = list(propagator.engine.run(propagator.driver({"steps": RecordSteps()}), job, consume))
    kept = parts[0] if len(parts) == 1 else joined(parts)
    steps = _steps(propagator, rows, kept.pop("slot"), kept)
    return Pass(steps, ends, stop, len(parts))


def _steps(propagator: Propagator, rows: np.ndarray, track: np.ndarray, kept: dict[str, np.ndarray]) -> Steps:
    first = np.flatnonzero(np.diff(track, prepend=-1))
    beginnings = rows.take(track[first])

    def at_start(name: str, at_end: np.ndarray) -> np.ndarray:
        values = np.empty_like(at_end)
        values[1:], values[first] = at_end[:-1], beginnings[name]
        return values

    losses, (number, channel, sector) = propagator.environment.losses, map(kept.pop, ("number", "channel", "sector"))
    return Steps(
        track=track,
        number=number.astype(np.intp),
        start_energy=at_start("energy", kept["next_energy"]),
        start_position=at_start("position", kept["position"]),
        start_time=at_start("time", kept["time"]),
        sector=sector.astype(np.intp),
        kind=losses.kinds[channel],
        component=np.maximum(losses.components, 0)[channel],
        **kept,
    )
