"""One step of a cascade, as a recorder sees it."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NoReturn

import jax.numpy as jnp
import numpy as np

from proposal_jax.cascade.environment import Step
from proposal_jax.cascade.primaries import Primaries
from proposal_jax.cascade.tracks import CODES, MASSES, by_species
from proposal_jax.errors import InputError
from proposal_jax.numerics.arrays import Index, Mask, Real
from proposal_jax.numerics.fast import gather, once
from proposal_jax.numerics.safe import safe_divide
from proposal_jax.numerics.vectors import Vector
from proposal_jax.space.densities import Densities
from proposal_jax.space.layout import Layout
from proposal_jax.transport.state import select


class ShowerStepView:
    """Has the attributes of a `StepView`, but for `number` and the distances.

    `loss` is only what stays at the end of the flight, and no particle that is followed carries away. `weight` includes
    the `thinning_weight`, and `index` is the primary's.
    """

    def __init__(
        self, layout: Layout, densities: Densities, step: Step, primaries: Primaries, level: Any = None
    ) -> None:
        self._layout, self._densities, self._step = layout, densities, step
        self.primaries, self.level = primaries, level
        before, onward = step.before, step.products[0]
        self.taken, self.slows, self.flies, self.key = step.taken, step.slows, step.flies, before.key
        self.chord, self.length, self.loss = step.chord, step.length, step.deposit
        self.start_position, self.start_direction, self.start_time = before.position, before.direction, before.time
        self.position, self.direction, self.time = step.position, step.direction, step.time
        self.continuous_loss = before.energy - step.energy if step.slows else jnp.zeros_like(step.length)
        self.total_loss = self.continuous_loss + self.loss if step.slows else self.loss
        self.thinning_weight = 1.0 if before.weight is None else before.weight
        self.score = step.score
        self.displaces_loss = step.centre is not None
        self._mass = by_species(MASSES, before.species)
        self._survives = onward.exists & (onward.species == before.species) & ~onward.deferred

    @cached_property
    def primary(self) -> Index:
        """The place of the primary in the chunk."""
        return once(self._step.before.primary)

    @cached_property
    def initial_energy(self) -> Real:
        """The primary's total energy."""
        return once(gather(self.primaries.energy, self.primary))

    @cached_property
    def weight(self) -> Real:
        return once(gather(self.primaries.weight, self.primary) * self.thinning_weight)

    @property
    def loss_position(self) -> Vector:
        return self.position if self._step.centre is None else self._step.centre()

    @property
    def index(self) -> Index:
        return self.primaries.first + gather(self.primaries.offset, self.primary)

    @property
    def is_first(self) -> Mask:
        """Only a primary has a first step."""
        return self.taken & self._step.before.is_first

    @property
    def pdg(self) -> Index:
        return by_species(np.array(CODES, np.int32), self._step.before.species)

    @property
    def region(self) -> Index:
        """The step's shape, counted through the sectors; −1 outside the world."""
        return self._layout.shape_of(self._step.way.boundary.region)

    @property
    def sector(self) -> Index:
        sector = self._step.way.sector
        return (
            jnp.zeros(self.taken.shape, jnp.int16) if sector is None else self._layout.owner(sector).astype(jnp.int16)
        )

    @property
    def kind(self) -> Index:
        return self._step.channel.kind.astype(jnp.int8)

    @property
    def component(self) -> Index:
        return jnp.where(self.kind > 0, self._step.channel.component, -1).astype(jnp.int32)

    @property
    def start_energy(self) -> Real:
        return self._step.before.energy + self._mass

    @property
    def energy(self) -> Real:
        return self._step.energy + self._mass

    @property
    def next_energy(self) -> Real:
        """0 if the particle ends within the world."""
        left = jnp.where(self._step.escapes, self.energy, 0.0)
        return jnp.where(self._survives, self._step.products[0].energy + self._mass, left)

    @property
    def next_direction(self) -> Vector:
        return select(self._survives, self._step.products[0].direction, self.direction)

    def loss_before(self, length: Real) -> Real:
        if not self.slows:
            return jnp.zeros_like(self.length)
        profile, before = self.loss_profile(None, 1.0)
        part = before(profile, jnp.clip(length, 0, self.length))
        if self.score is None:  # With scores, a flight may gain energy.
            part = jnp.clip(part, 0, self.continuous_loss)
        return jnp.where(length >= self.length, self.continuous_loss, jnp.where(length > 0, part, 0.0))

    def loss_profile(self, _: Any, factor: Real) -> tuple[Any, Callable[[Any, Real], Real]]:
        if self._step.profile is not None:
            return self._step.profile(factor)
        densities, lost = self._densities, factor * self.continuous_loss
        if densities.homogeneous:
            return once(safe_divide(lost, self.length)), lambda per_length, length: per_length * length

        def grammage(ray: Any, length: Real) -> Real:
            return densities.grammage(ray[0], ray[1], ray[2], length)

        ray = self._step.way.sector, self.start_position, self.chord
        per_grammage = once(safe_divide(lost, grammage(ray, self.length)))
        return (ray, per_grammage), lambda profile, length: profile[1] * grammage(profile[0], length)

    def _refuse(self) -> NoReturn:
        raise InputError(
            "A recorder reads step.number or a distance, which the particles of a cascade do not carry; use positions, "
            "times or step.length."
        )

    number = distance = start_distance = property(_refuse)
