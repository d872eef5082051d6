"""The tangent of the energy that a step deposits in a shape."""

import jax.numpy as jnp

from proposal_jax.gradients.step import StageTangents
from proposal_jax.numerics.arrays import Real
from proposal_jax.numerics.fast import once, where_needed
from proposal_jax.numerics.safe import safe_divide
from proposal_jax.records.deposit import delta_log_energy_at, overlap
from proposal_jax.runtime.step_view import StepView
from proposal_jax.space.shapes import Shape
from proposal_jax.transport import flight as flights


def deposited(shape: Shape | None, view: StepView, step: StageTangents) -> Real:
    """The counterpart of `RecordDeposit.update`."""
    if shape is None:
        return step.slowing.energy - step.after.energy
    total = jnp.where(once(shape.contains(view.position.to_array())), step.energy - step.after.energy, 0.0)
    if view.env.grid.mass == 0:
        return total
    return total + sum(_along(view, step, *x) for x in once(shape.intervals(view.start_position, view.chord)))


def _along(view: StepView, step: StageTangents, t_in: Real, t_out: Real) -> Real:
    env, taken, (whole, partial) = view.env, view.outcome, once(overlap(view, t_in, t_out))

    def at(length: Real) -> Real:
        delta_log_energy = once(delta_log_energy_at(view, length))
        mean = step.slowing.energy_at(once(flights.point_at(env, taken.start, delta_log_energy)), step.stretch)
        if env.randomized is None:
            return mean
        inverse = once(safe_divide(1.0, taken.start.energy - taken.mean))
        share = once((taken.start.energy - flights.energy_at(env, taken.start, delta_log_energy)) * inverse)
        growth = (step.slowing.energy - mean - share * (step.slowing.energy - step.mean)) * inverse
        return mean + share * (step.energy - step.mean) + growth * (view.energy - taken.mean)

    of_all = jnp.where(whole, step.slowing.energy - step.energy, 0.0)
    return where_needed(partial.any(), partial, lambda: at(t_in) - at(t_out), of_all)
