"""What a model of multiple scattering provides, and the two Gaussian models."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp

from proposal_jax.matter import Medium, ParticleDef
from proposal_jax.numerics.arrays import Real
from proposal_jax.numerics.fast import once
from proposal_jax.numerics.safe import safe_sqrt
from proposal_jax.numerics.variates import Level, normal_quantile

_HIGHLAND_ENERGY = 13.6  # MeV


class Step(NamedTuple):
    """A continuous step. The kinetic energy, which is positive, is that at its start."""

    mass: Real
    kinetic_energy: Real
    grammage: Real
    integral: Real  # J = ∫ E²/p⁴ dX along the step, in g/cm²/MeV²; None unless a model needs it

    @property
    def energy(self) -> Real:
        return self.kinetic_energy + self.mass

    @property
    def momentum_squared(self) -> Real:
        return self.kinetic_energy * (self.kinetic_energy + 2 * self.mass)


class MultipleScattering(eqx.Module):
    """A distribution of the scattering angle, projected on one plane.

    A model's fields act through `constants` alone, so that sectors with the same model share its compiled code.
    """

    #: Whether `quantiles` reads `Step.integral`.
    needs_integral: ClassVar[bool] = False
    #: PROPOSAL 7.6.2's values of the fields in which it differs.
    legacy_values: ClassVar[dict[str, Any]] = {}

    def constants(self, particle: ParticleDef, medium: Medium) -> Sequence[Real]:
        """The numbers that `quantiles` needs. Where media give lists of different lengths, zeros are appended."""
        raise NotImplementedError(f"{type(self).__name__} must define constants(particle, medium).")

    @classmethod
    def quantiles(cls, constants: Sequence[Real], step: Step, levels: Sequence[Level]) -> tuple[Real, list[Real]]:
        """A width in rad, and for each level the quantile of the projected angle in units of that width."""
        raise NotImplementedError(f"{cls.__name__} must define quantiles(constants, step, levels).")


def rough_log(x: Real) -> Real:
    """ln x in float32, which is enough for a term that varies slowly, and finite for any x."""
    return jnp.log(jnp.clip(x, 1e-18, 1e30).astype(jnp.float32))


class Highland(MultipleScattering):
    """A Gaussian of width θ₀ = 13.6 MeV |z|/(βp) √y (1 + 0.088 log₁₀ y), with y the step in radiation lengths.

    The energy is that at the start of the step. Highland, NIM 129 (1975) 497; Lynch and Dahl, NIM B 58 (1991) 6,
    who give an accuracy of 11 % for 1e-3 < y < 100.
    """

    def constants(self, particle: ParticleDef, medium: Medium) -> Sequence[Real]:
        return _HIGHLAND_ENERGY * abs(particle.charge), 1 / medium.radiation_length

    @classmethod
    def width(cls, strength: Real, per_radiation_length: Real, step: Step) -> Real:
        y = step.grammage * per_radiation_length
        correction = jnp.maximum(1 + 0.088 / math.log(10) * rough_log(y).astype(y.dtype), 0)
        return strength * step.energy / step.momentum_squared * safe_sqrt(y) * correction

    @classmethod
    def quantiles(cls, constants: Sequence[Real], step: Step, levels: Sequence[Level]) -> tuple[Real, list[Real]]:
        return cls.width(constants[0], constants[1], step), [once(normal_quantile(level)) for level in levels]


class HighlandIntegral(Highland):
    """Highland's formula with 1/(βp)² integrated along the step, and a width of at most 1 rad.

    θ₀ = 13.6 MeV |z| √(J/X₀) (1 + 0.038 ln y), with J = ∫ E²/p⁴ dX.
    """

    needs_integral: ClassVar[bool] = True

    @classmethod
    def width(cls, strength: Real, per_radiation_length: Real, step: Step) -> Real:
        y = step.grammage * per_radiation_length
        correction = jnp.maximum(1 + 0.038 * rough_log(y).astype(y.dtype), 0)
        return jnp.minimum(strength * safe_sqrt(step.integral * per_radiation_length) * correction, 1)
