"""What the loop does with a backward track."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from proposal_jax.flux.open_sky import OpenSky
from proposal_jax.flux.step import BackwardOutcome, Legs, Weighted, has_arrived, take_backward_step
from proposal_jax.flux.tables import BackwardTables
from proposal_jax.numerics.arrays import Index, Real
from proposal_jax.numerics.fast import gather, once, whole_to_float
from proposal_jax.numerics.random import Stream, uniforms
from proposal_jax.numerics.spline import RisingIntegral
from proposal_jax.numerics.vectors import Vector
from proposal_jax.runtime import loop
from proposal_jax.runtime.chunk import Chunk
from proposal_jax.runtime.kernel import Transport
from proposal_jax.runtime.loop import Carried, Lanes, Stepped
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


class Extras(NamedTuple):
    """What a backward track carries beside its state."""

    weight: Real
    multipliers: Any = ()  # see `flux.tangents`, like the next
    visit: Any = ()


class AtSource(NamedTuple):
    """The end of a backward track."""

    energy: Real
    position: Vector | None
    direction: Vector | None
    extras: Extras  # The weight is 0 for a track that is lost, and −1 for one that ran out of steps.


class BackwardTransport(Transport):
    """Of its chunk it reads the indices alone, from which all about a track follows."""

    growth: RisingIntegral = None  # type: ignore[assignment]
    lines: Lines = None  # type: ignore[assignment]
    sky: OpenSky | None = None

    @property
    def along_step(self) -> Line | Legs:
        if self.lines.ends is not None:
            return Legs(self.env, self.lines.ends)
        return Chords(self.env) if self.env.curves else Rays(self.env)

    def begun(self, chunk: Chunk) -> AtDetector:
        lines, grid = self.lines, self.env.grid
        number = whole_to_float(chunk.inputs.index - lines.first & (2**52 - 1)) + 0.5
        line = once(jnp.minimum(number / lines.count, len(lines.energy) - 1).astype(jnp.int32))
        level, kind, side, _ = uniforms(chunk.control.seed, chunk.inputs.index, 0, Stream.DETECTOR)
        least, knee = once((gather(lines.energy, line), gather(lines.knee, line)))
        knees = [(1.0, knee)] if lines.ends is not None else [(1 - _SOFT_SHARE, knee), (_SOFT_SHARE, OPEN_KNEE)]
        drawn = jnp.where(kind < knees[0][0], knee, knees[-1][1])
        energy = once(jnp.where(knee > 0, (least + drawn) / once(jnp.sqrt(level)) - drawn, least))
        density = sum(2 * share * (least + each) ** 2 / (energy + each) ** 3 for share, each in knees)
        weight = jnp.where(energy < grid.max_energy, jnp.where(knee > 0, 1 / density, 1.0), 0.0)
        energy = jnp.clip(energy, grid.mass + grid.lowest, grid.max_energy)
        return AtDetector(line, energy, weight, jnp.where(side < 0.5, 1.0, -1.0))

    def admit(self, chunk: Chunk) -> tuple[Task, Carried]:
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
        task = Task(chunk.inputs.index, None, zero + self.env.grid.cells - 1, zero + length, self.env.field and -sign)
        return jax.tree.map(jnp.atleast_1d, (task, Carried(state, extras=self.first_extras())))

    def first_extras(self) -> Extras:
        return Extras(jnp.float64(1))

    def stepped(self, chunk: Chunk, lanes: Lanes, quorum: Index) -> BackwardOutcome:
        tables, before = (
            BackwardTables(self.env, self.growth),
            Weighted(lanes.carried.state, lanes.carried.extras.weight),
        )
        return take_backward_step(
            tables, self.along_step, chunk.control, lanes.task, before, loop.gate(quorum), self.sky
        )

    def step(self, chunk: Chunk, lanes: Lanes, totals: Any, quorum: Index = 1) -> Stepped:
        state, weight = self.stepped(chunk, lanes, quorum).after
        return Stepped(Carried(state, extras=Extras(weight)), totals)

    def lasting(self, carried: Carried) -> AtSource:
        last, _, extras = carried
        lost = jnp.where(last.stop == StopReason.STEP_LIMIT, -1.0, 0.0)
        extras = Extras(jnp.where(has_arrived(last.stop), extras.weight, lost), extras.multipliers, extras.visit[:1])
        return AtSource(last.energy, last.position, last.direction, extras)

    def finish(self, chunk: Chunk, task: Task, results: Index) -> dict[str, Any]:
        start, (energy, position, direction, (weight, *tangents)) = self.begun(chunk), self.unpack(chunk, results)
        found = {"energy": energy, "weight": weight * start.weight, "detected": start.energy}
        if position is not None:
            found |= {"position": position.to_array(), "direction": -direction.to_array()}
        if leaves := jax.tree.leaves(tangents):
            found["tangents"] = jnp.stack(leaves)
        return found if self.env.field is None else found | {"sign": start.sign}
