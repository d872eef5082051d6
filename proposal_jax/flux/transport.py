"""What the loop does with a backward track."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from proposal_jax.flux.step import BackwardOutcome, Legs, Weighted, has_arrived, take_backward_step
from proposal_jax.flux.tables import BackwardTables
from proposal_jax.numerics.arrays import Index, Real
from proposal_jax.numerics.fast import gather, once, whole_to_float
from proposal_jax.numerics.random import Stream, uniforms
from proposal_jax.numerics.spline import RisingIntegral
from proposal_jax.numerics.vectors import Vector
from proposal_jax.runtime import loop
from proposal_jax.runtime.kernel import Chunk, Transport
from proposal_jax.transport.along_step import Chords, Line, Rays
from proposal_jax.transport.state import RUNNING, State, StopReason, Task

#: Where tracks turn, this share of them starts as under the open sky: such muons can scatter into any line of sight.
_SOFT_SHARE = 0.3
#: The least knee of the energies at the detector, in MeV.
OPEN_KNEE = 4e3


class Lines(NamedTuple):
    """Lines of sight, each with `count` consecutive tracks. The arrays are filled up to a round length."""

    first: Index  # the index of the first track
    count: Real
    energy: Real  # the total energy at the detector, or the least one
    knee: Real  # E* of the density (E + E*)⁻³ that energies are drawn from; 0 for one energy
    #: For tracks that turn: their start, and the direction against their flight.
    position: Any = None
    direction: Any = None
    #: For straight ones: each line's first leg and its length, and the end of each leg.
    leg: Index = None
    length: Real = None
    ends: Real = None


class AtDetector(NamedTuple):
    line: Index
    energy: Real
    weight: Real
    sign: Real  # of the charge, over the particle's


class BackwardTransport(Transport):
    """Of its chunk it reads the indices alone, from which all about a track follows."""

    growth: RisingIntegral = None  # type: ignore[assignment]
    lines: Lines = None  # type: ignore[assignment]

    @property
    def along_step(self) -> Line | Legs:
        if self.lines.ends is not None:
            return Legs(self.env, self.lines.ends)
        return Chords(self.env) if self.env.curves else Rays(self.env)

    def begun(self, chunk: Chunk) -> AtDetector:
        lines, grid = self.lines, self.env.grid
        number = whole_to_float(chunk.index - lines.first & (2**52 - 1)) + 0.5
        line = once(jnp.minimum(number / lines.count, len(lines.energy) - 1).astype(jnp.int32))
        level, kind, side, _ = uniforms(chunk.control.seed, chunk.index, 0, Stream.DETECTOR)
        least, knee = once((gather(lines.energy, line), gather(lines.knee, line)))
        knees = [(1.0, knee)] if lines.ends is not None else [(1 - _SOFT_SHARE, knee), (_SOFT_SHARE, OPEN_KNEE)]
        drawn = jnp.where(kind < knees[0][0], knee, knees[-1][1])
        energy = once(jnp.where(knee > 0, (least + drawn) / once(jnp.sqrt(level)) - drawn, least))
        density = sum(2 * share * (least + each) ** 2 / (energy + each) ** 3 for share, each in knees)
        weight = jnp.where(energy < grid.max_energy, jnp.where(knee > 0, 1 / density, 1.0), 0.0)
        energy = jnp.clip(energy, grid.mass + grid.lowest, grid.max_energy)
        return AtDetector(line, energy, weight, jnp.where(side < 0.5, 1.0, -1.0))

    def admit(self, chunk: Chunk) -> tuple[Task, Any]:
        lines, (line, energy, _, sign), along_step = self.lines, self.begun(chunk), self.along_step
        if isinstance(along_step, Legs):
            length = gather(lines.length, line)
            place: dict[str, Any] = {
                "position": None,
                "direction": None,
                "region": gather(lines.leg, line),
                "crossed": None,
            }
        else:
            vectors = (Vector(*(gather(x, line) for x in each)) for each in (lines.position, lines.direction))
            length, place = jnp.inf, along_step.placed(*vectors)
        zero, none = jnp.float64(0), jnp.int32(0)
        state = State(energy, zero, None, None, none, none + RUNNING, None, **place)
        # Followed backwards, a track bends as one of the other charge.
        task = Task(chunk.index, None, zero + self.env.grid.cells - 1, zero + length, self.env.field and -sign)
        return jax.tree.map(jnp.atleast_1d, (task, Weighted(state, zero + 1)))

    def stepped(self, chunk: Chunk, task: Task, before: Weighted, quorum: Index) -> BackwardOutcome:
        return take_backward_step(
            BackwardTables(self.env, self.growth), self.along_step, chunk.control, task, before, loop.gate(quorum)
        )

    def step(self, chunk: Chunk, lanes: loop.Lanes, quorum: Index = 1) -> tuple[Any, tuple[Any, ...]]:
        return self.stepped(chunk, lanes.task, lanes.state, quorum).after, ()

    def running(self, state: Any) -> Real:
        return super().running(state.state)

    def trace(self, state: Any) -> Real:
        return super().trace(state.state)

    def halt(self, state: Any) -> Any:
        return state._replace(state=super().halt(state.state))

    def result(self, state: Any) -> list[Real]:
        """The weight is 0 for a track that is lost, and −1 for one that ran out of steps."""
        last = state.state
        weight = jnp.where(
            has_arrived(last.stop), state.weight, jnp.where(last.stop == StopReason.STEP_LIMIT, -1.0, 0.0)
        )
        return [last.energy, weight, *(last.position or ()), *(last.direction or ())]

    def finish(self, chunk: Chunk, task: Task, results: Real) -> dict[str, Any]:
        start = self.begun(chunk)
        found = {"energy": results[:, 0], "weight": results[:, 1] * start.weight, "detected": start.energy}
        if self.lines.ends is None:
            found |= {"position": results[:, 2:5], "direction": -results[:, 5:8]}
        return found if self.env.field is None else found | {"sign": start.sign}
