"""What the loop does with a backward track."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from proposal_jax.flux.background import LiftedChords, Stake, background_scales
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
from proposal_jax.transport.flight import density_at
from proposal_jax.transport.state import RUNNING, State, StopReason, Task


class Lines(NamedTuple):
    """Lines of sight, each with `count` consecutive tracks. The arrays are filled up to a round length."""

    first: Index  # the index of the first track
    count: Real
    energy: Real  # the total energy at the detector, or the least one
    knee: Real  # E* of the density (E + E*)⁻³ that energies are drawn from; 0 for one energy
    #: For tracks that turn: their start, and the direction against their flight.
    position: Any = None
    direction: Any = None
    #: For those too: each line's grammage, and the number of its tracks that are for the direct flux.
    matter: Real = None
    direct: Real = None
    #: For straight ones: each line's first leg and its length, and the end of each leg.
    leg: Index = None
    length: Real = None
    ends: Real = None


class AtDetector(NamedTuple):
    line: Index
    energy: Real
    weight: Real
    sign: Real  # of the charge, over the particle's
    stake: Stake | None


class Extras(NamedTuple):
    """What a backward track carries beside its state."""

    weight: Real
    multipliers: Any = ()  # see `flux.tangents`, like the next
    visit: Any = ()
    chance: Real = None  # with which it has survived the roulette so far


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
        level, kind, side, luck = uniforms(chunk.control.seed, chunk.inputs.index, 0, Stream.DETECTOR)
        least, knee = once((gather(lines.energy, line), gather(lines.knee, line)))
        scales, share, is_background = [(1.0, least + knee)], 1.0, None
        if lines.matter is not None:
            is_background = once(number - line * lines.count > lines.direct)
            share = jnp.where(is_background, lines.count - lines.direct, lines.direct) / lines.count
            scales = [(x, jnp.where(is_background, s, least + knee)) for x, s in background_scales(least - grid.mass)]
        drawn = jnp.where(kind < scales[0][0], scales[0][1], scales[-1][1])
        energy = once(jnp.where(knee > 0, least + drawn / once(jnp.sqrt(level)) - drawn, least))
        density = sum(2 * part * scale**2 / (energy - least + scale) ** 3 for part, scale in scales)
        weight = jnp.where(energy < grid.max_energy, jnp.where(knee > 0, 1 / density, 1.0) / share, 0.0)
        energy = jnp.clip(energy, grid.mass + grid.lowest, grid.max_energy)
        stake = None if is_background is None else Stake(energy, gather(lines.matter, line), luck, is_background)
        return AtDetector(line, energy, weight, jnp.where(side < 0.5, 1.0, -1.0), stake)

    def admit(self, chunk: Chunk) -> tuple[Task, Carried]:
        lines, (line, energy, _, sign, stake), along_step = self.lines, self.begun(chunk), self.along_step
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
        task = task._replace(given=stake)
        return jax.tree.map(jnp.atleast_1d, (task, Carried(state, extras=self.first_extras())))

    def first_extras(self) -> Extras:
        return Extras(jnp.float64(1), chance=None if self.lines.matter is None else jnp.float64(1))

    def stepped(self, chunk: Chunk, lanes: Lanes, quorum: Index, along_step: Any = None) -> BackwardOutcome:
        tables, before = (
            BackwardTables(self.env, self.growth),
            Weighted(lanes.carried.state, lanes.carried.extras.weight),
        )
        along_step, gate = along_step or self.along_step, loop.gate(quorum)
        return take_backward_step(tables, along_step, chunk.control, lanes.task, before, gate, self.sky)

    def step(self, chunk: Chunk, lanes: Lanes, totals: Any, quorum: Index = 1) -> Stepped:
        if (stake := lanes.task.given) is None:
            state, weight = self.stepped(chunk, lanes, quorum).after
            return Stepped(Carried(state, extras=Extras(weight)), totals)
        lifted = LiftedChords.of(self.env, stake) if self.env.scatters and self.env.field is None else None
        outcome, chance = self.stepped(chunk, lanes, quorum, lifted), lanes.carried.extras.chance
        state, weight = outcome.after
        if lifted:
            weight /= jnp.where(
                outcome.taken, 2 * lifted.chance(lanes.carried.state.direction, outcome.flight.chord), 1
            )
        rest = jnp.maximum(outcome.way.next_boundary.distance - outcome.flight.length, 0.0)
        ahead, goes_on = (
            rest * density_at(self.env, outcome.start, state.position),
            outcome.taken & (state.stop == RUNNING),
        )
        chance = once(jnp.where(goes_on, jnp.minimum(chance, stake.chance(state.energy, ahead)), chance))
        state = state._replace(stop=jnp.where(goes_on & (chance <= stake.luck), StopReason.ABSORBED, state.stop))
        return Stepped(Carried(state, extras=Extras(weight, chance=chance)), totals)

    def lasting(self, carried: Carried) -> AtSource:
        last, _, extras = carried
        lost = jnp.where(last.stop == StopReason.STEP_LIMIT, -1.0, 0.0)
        weight = extras.weight if extras.chance is None else extras.weight / extras.chance
        extras = Extras(jnp.where(has_arrived(last.stop), weight, lost), extras.multipliers, extras.visit[:1])
        return AtSource(last.energy, last.position, last.direction, extras)

    def finish(self, chunk: Chunk, task: Task, results: Index) -> dict[str, Any]:
        start, (energy, position, direction, (weight, *tangents)) = self.begun(chunk), self.unpack(chunk, results)
        found = {"energy": energy, "weight": weight * start.weight, "detected": start.energy}
        if position is not None:
            found |= {"position": position.to_array(), "direction": -direction.to_array()}
        if start.stake is not None:
            found["is_background"] = start.stake.is_background
        if leaves := jax.tree.leaves(tangents):
            found["tangents"] = jnp.stack(leaves)
        return found if self.env.field is None else found | {"sign": start.sign}
