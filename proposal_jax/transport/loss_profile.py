"""How the continuous loss of a step is spread along its chord: as the mean loss is, scaled to the one drawn."""

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax

from proposal_jax.numerics.arrays import Index, Real
from proposal_jax.numerics.fast import Pair, gather_near
from proposal_jax.numerics.safe import safe_divide
from proposal_jax.transport import flight as flights
from proposal_jax.transport.environment import Environment, Start
from proposal_jax.transport.step import Outcome

# A range is looked up by its exponent and its leading mantissa bits, which gives 128 nodes in each octave.
_SHIFT = 52 - 7
_LEAST_RANGE = 2.0**-24  # g/cm²
_FIRST, _LAST = (np.array([_LEAST_RANGE, 2.0**40]).view(np.int64) >> _SHIFT).tolist()


def loss_before(env: Environment, outcome: Outcome, length: Real) -> Real:
    """The continuous loss in MeV over the first `length` of a step of a massive particle."""
    start, flight = outcome.start, outcome.flight
    grammage = flights.grammage_along(env, start, flight.chord, length)
    fall = jnp.minimum(flights.delta_log_energy_of(env, start, grammage), flight.delta_log_energy)
    scale = safe_divide(start.energy - outcome.vertex.before, start.energy - outcome.mean)
    return scale * (start.energy - flights.energy_at(env, start, fall))


class RangeTable(eqx.Module):
    """The kinetic energy over the range at the mean continuous loss, for each physics. It is linear between nodes."""

    energies: Real  # (physics · nodes,)

    def __init__(self, env: Environment) -> None:
        nodes = (np.arange(_FIRST, _LAST + 2) << _SHIFT).view(float) - _LEAST_RANGE
        table: Any = env.integrals.grammage
        rows = np.asarray(table.running).reshape(-1, env.grid.cells + 1)
        # The logarithms are smooth enough for straight lines, but for the first cells, in which the range begins at 0.
        logs = np.log(env.grid.kinetic_energies)
        self.energies = np.exp(
            np.concatenate([np.interp(np.log(nodes + row[1]), np.log(row + row[1]), logs) for row in rows])
        )

    def energy(self, physics: Index | None, grammage: Real) -> Real:
        """The kinetic energy with which the range is `grammage`."""
        bits = lax.bitcast_convert_type(jnp.clip(grammage + _LEAST_RANGE, _LEAST_RANGE, 2.0**40), jnp.int64)
        node = (bits >> _SHIFT).astype(jnp.int32) - _FIRST
        fraction = lax.bitcast_convert_type((bits << 52 - _SHIFT) & (2**52 - 1) | 1023 << 52, float) - 1
        low, high = gather_near(self.energies, node if physics is None else node + physics * (_LAST - _FIRST + 2), 0, 1)
        return low + (high - low) * fraction


class LossProfile(NamedTuple):
    """`loss_before` for many places of one step, at a fraction of its cost, and within 0.3 % of its slope."""

    start: Start  # only as much of it as the density needs
    chord: Any
    initial: Pair  # the range, and the kinetic energy that the table has for it
    #: The loss of the step over that in the table. Where it is too thin to show there, the loss per grammage.
    scales: Pair

    @classmethod
    def of(cls, env: Environment, table: RangeTable, outcome: Outcome, factor: Real) -> "LossProfile":
        """With a `factor` on all losses."""
        start, flight = outcome.start, outcome.flight
        whole = env.integrals.grammage.up_to(start.physics, start.point)  # type: ignore[union-attr]
        initial = Pair.of(whole, table.energy(start.physics, whole))
        whole, first = initial.parts
        fall = first - table.energy(start.physics, whole - flight.grammage)
        lost, shows = factor * (start.energy - outcome.vertex.before), fall > 1e-9 * first
        scale = safe_divide(lost, jnp.where(shows, fall, flight.grammage))
        position, chord = (None, None) if env.densities.homogeneous else (start.position, flight.chord)
        scales = Pair.of(jnp.where(shows, scale, 0.0), jnp.where(shows, 0.0, scale))
        return cls(start._replace(energy=None, point=None, position=position, sign=None), chord, initial, scales)  # type: ignore[arg-type]

    def before(self, env: Environment, table: RangeTable, length: Real) -> Real:
        (whole, first), (scale, per_grammage) = self.initial.parts, self.scales.parts
        grammage = flights.grammage_along(env, self.start, self.chord, length)
        return scale * (first - table.energy(self.start.physics, whole - grammage)) + per_grammage * grammage
