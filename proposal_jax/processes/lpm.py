"""Suppression by multiple scattering (Landau, Pomeranchuk, Migdal) and by the dielectric effect (Ter-Mikaelian).

Migdal, Phys. Rev. 103 (1956) 1811; Stanev et al., Phys. Rev. D 25 (1982) 1291; Polityko et al., J. Phys. G 28
(2002) 427. The mass density enters only through `target.mass_density`.
"""

import dataclasses
import math
from typing import Any

import jax.numpy as jnp
import numpy as np

from proposal_jax.matter import Medium, ParticleDef
from proposal_jax.matter.constants import ALPHA, AVOGADRO, ELECTRON_MASS, ELECTRON_RADIUS
from proposal_jax.numerics.arrays import Real, is_traced, namespace
from proposal_jax.numerics.compiler import quick_jit
from proposal_jax.numerics.fast import polynomial
from proposal_jax.processes.base import Process, Target, as_floats, make_targets
from proposal_jax.processes.integration import moments
from proposal_jax.processes.special import log1p_remainder

_ASYMPTOTIC_ENERGY = 1e14  # MeV; radiation lengths are taken here


def asymptotic_attenuation(process: Any, particle: ParticleDef, medium: Medium) -> Real:
    """The share of the energy that `process`, unsuppressed, takes per g/cm² at very high energy."""
    plain = as_floats(dataclasses.replace(process, lpm=False))
    attenuation = _traced_attenuation if is_traced(plain, medium) else _attenuation
    return sum(weight * as_floats(attenuation(plain, target)) for weight, target in make_targets(particle, medium))


def _attenuation(process: Process, target: Target) -> Real:
    dedx, _, dndx = moments(process, target, np.full(1, _ASYMPTOTIC_ENERGY), np.ones(1))
    return dndx[0] if process.absorbs else dedx[0] / _ASYMPTOTIC_ENERGY


_traced_attenuation = quick_jit(_attenuation)


def migdal_scale(mass: Real, radiation_length: Real) -> Real:
    """E_LPM times the mass density, for a radiation length in g/cm². It is 8 times the Particle Data Group's."""
    return 2 * ALPHA**2 * mass**2 * radiation_length / (math.pi * ELECTRON_MASS * ELECTRON_RADIUS)


def dielectric_factor(target: Target, mass: Real, v: Real) -> Real:
    """Γ = 1 + (ω/(M v))², with the plasma energy ω."""
    electrons = target.mass_density * AVOGADRO * target.z_over_a
    return 1 + 4 * math.pi * electrons * ELECTRON_RADIUS**3 * (ELECTRON_MASS / (ALPHA * mass * v)) ** 2


def migdal_terms(target: Target, formation_energy: Real, s1: Real, gamma: Real) -> tuple[Real, Real]:
    """ξ G(s)/Γ² and ξ φ(s)/Γ, which both tend to 1 without suppression.

    `formation_energy` is E (1 − v)/v for bremsstrahlung, and E x (1 − x) for pair production.
    """
    s0 = jnp.sqrt(target.lpm_scale / (target.mass_density * formation_energy)) / 8
    log_s1 = jnp.log(s1)
    h = jnp.log(s0) / log_s1
    xi = jnp.where(s0 < s1, 2.0, jnp.where(s0 < 1, 1 + h - 0.08 * (1 - h) * (1 - (1 - h) ** 2) / log_s1, 1.0))
    s = gamma * s0 / jnp.sqrt(xi)

    # Each branch gets an s at which it cannot overflow.
    t, tail = jnp.minimum(s, 2.0), (1 / jnp.maximum(s, 0.5)) ** 4
    phi = -jnp.expm1(-6 * t * (1 + (3 - math.pi) * t) + t**3 / polynomial(t, (0.623, 0.796, 0.658)))
    psi = -jnp.expm1(-4 * t - 8 * t**2 / polynomial(t, (1, 3.936, 4.97, -0.05, 7.5)))
    g = jnp.where(s < 0.904912, 36 * t**2 / (1 + 36 * t**2), 1 - 0.022 * tail)
    g = jnp.where(s < 0.710390, 3 * psi - 2 * phi, g)
    phi = jnp.where(s < 1.54954, phi, 1 - 0.012 * tail)
    return xi * g / gamma / gamma, xi * phi / gamma


def pair_scale(particle: ParticleDef, medium: Medium, count_atoms: bool) -> Real:
    """E_LPM of pair production by a charged particle, times the mass density."""
    charges = sum(
        (c.atoms if count_atoms else 1) * c.z**2 * namespace(medium).log(3.25 * c.b * c.z ** (-1 / 3))
        for c in medium.components
    )
    per_gram = AVOGADRO * charges / medium.molar_mass
    return (
        ALPHA
        * particle.mass**4
        / (2 * math.pi * particle.charge**2 * (ELECTRON_MASS * ELECTRON_RADIUS) ** 3 * per_gram)
    )


def ternovskii_term(target: Target, pair_energy: Real, rho_bar: Real, b: Real, xi: Real) -> Real:
    """What takes the place of B_e in pair production by a charged particle; `rho_bar` is 1 − ρ².

    The complex form keeps the precision that real logarithms and arctangents lose at large ξ.
    """
    sigma = 1.5 * jnp.sqrt(target.lpm_scale / (target.mass_density * pair_energy * rho_bar))

    def combined(c: Real, log1p_t: Real) -> Real:
        v = log1p_remainder(c / xi, log1p_t) / xi
        return (1 + b) * (log1p_t / c - v) + b * v

    angle = jnp.arctan(1 / (sigma * (1 + xi)))
    modulus = jnp.log1p(1 / xi) + jnp.log1p((1 / (sigma * (1 + xi))) ** 2) / 2
    real = combined(1 + 1 / sigma, jnp.log1p((1 + 1 / sigma) / xi))
    imaginary = combined(1 + 1j / sigma, modulus + 1j * angle).imag
    return (2 - rho_bar) * real - sigma * imaginary + rho_bar * sigma * angle
