"""Ionization. Its formulas are per gram of the whole medium."""

import math

import jax.numpy as jnp

from proposal_jax.matter import ParticleDef
from proposal_jax.matter.constants import ALPHA, ELECTRON_MASS, IONIZATION_CONSTANT
from proposal_jax.numerics.arrays import Real
from proposal_jax.numerics.safe import safe_divide
from proposal_jax.processes.base import Kind, Process, Target
from proposal_jax.processes.projectiles import unless_heavy
from proposal_jax.processes.special import TINY, positive

_AT_REST = 1e-12  # the least kinetic energy per mass; the formulas are singular at 0


def kinetic_ratio(mass: Real, energy: Real) -> Real:
    """τ = γ − 1, kept above 0."""
    return jnp.maximum((energy - mass) / mass, _AT_REST)


class IonizBetheBlochRossi(Process):
    """Ionization by a heavy particle, with the density effect and with radiation by the struck electron.

    Rossi, High-Energy Particles (1952); Kelner, Kokoulin, Petrukhin, Phys. At. Nucl. 60 (1997) 657.
    Valid for βγ above about 0.1: there is no shell correction.
    """

    kind = Kind.IONIZ
    per_component = False
    order = 64

    def refusal(self, particle: ParticleDef) -> str | None:
        return unless_heavy(particle, "BergerSeltzerMoller or BergerSeltzerBhabha")

    def limits(self, target: Target, energy: Real) -> tuple[Real, Real]:
        mass, m = target.mass, ELECTRON_MASS
        tau = kinetic_ratio(mass, energy)
        transfer = 2 * m * mass**2 * tau * (tau + 2) / (mass**2 + 2 * m * energy + m**2)
        return target.excitation_energy / energy, jnp.minimum(transfer, mass * tau) / energy

    def differential(self, target: Target, energy: Real, v: Real) -> Real:
        _, v_max = self.limits(target, energy)
        scale, beta2, _ = self._kinematics(target, energy)
        shape = 1 - beta2 * v / v_max + (v * energy / (energy + target.mass)) ** 2 / 2
        return scale / (energy * v**2) * positive(shape) * positive(1 + self._radiation(target, energy, v))

    def stopping_power(self, target: Target, energy: Real, v_cut: Real) -> Real:
        v_min, v_max = self.limits(target, energy)
        scale, beta2, beta_gamma2 = self._kinematics(target, energy)
        v_up = jnp.clip(v_cut, TINY, v_max)
        bracket = (
            jnp.log(2 * ELECTRON_MASS * beta_gamma2 * v_up * energy / target.excitation_energy**2)
            - beta2 * (1 + v_up / v_max)
            + (v_up * energy / (energy + target.mass)) ** 2 / 4
            - target.density_effect.delta(jnp.sqrt(beta_gamma2))
        )
        return jnp.where(v_max > v_min, scale * positive(bracket), 0.0)

    def loss_share(self, target: Target, energy: Real, v: Real) -> Real:
        radiation = self._radiation(target, energy, v)
        return safe_divide(radiation, 1 + radiation)

    def _kinematics(self, target: Target, energy: Real) -> tuple[Real, Real, Real]:
        """K z² ⟨Z/A⟩/(2β²), β² and β²γ²."""
        tau = kinetic_ratio(target.mass, energy)
        beta_gamma2 = tau * (tau + 2)
        beta2 = beta_gamma2 / (1 + beta_gamma2)
        return IONIZATION_CONSTANT * target.charge**2 * target.z_over_a / (2 * beta2), beta2, beta_gamma2

    def _radiation(self, target: Target, energy: Real, v: Real) -> Real:
        """Δ, the relative correction for bremsstrahlung by the struck electron."""
        _, v_max = self.limits(target, energy)
        rest = jnp.maximum(1 - v, TINY)
        l1 = jnp.log1p(2 * v * energy / ELECTRON_MASS)
        l2 = jnp.log(jnp.maximum(1 - v / v_max, TINY) / rest)
        l3 = jnp.log(2 * ELECTRON_MASS * energy * rest / (target.mass**2 * v))
        return ALPHA / (2 * math.pi) * (l1 * (2 * l2 + l3) - l2**2)
