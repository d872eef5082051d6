"""Screening by the atom and the finite size of the nucleus, as bremsstrahlung and pair production share them."""

import jax.numpy as jnp

from proposal_jax.matter import Component
from proposal_jax.matter.components import coulomb_correction, radiation_logarithms
from proposal_jax.matter.constants import ELECTRON_MASS, SQRT_E
from proposal_jax.numerics.arrays import Real
from proposal_jax.numerics.fast import polynomial
from proposal_jax.processes.base import Target

BORN_LIMIT = 50.0  # MeV; below it, the formulas of Koch and Motz are scaled to tabulated values


def elastic_radius(nucleus: Component) -> Real:
    """R = B Z^(−1/3), the screening radius in Compton wavelengths of the electron."""
    return nucleus.b / jnp.cbrt(nucleus.z)


def nuclear_size(nucleus: Component) -> Real:
    """D_n = 1.54 A^0.27."""
    return 1.54 * nucleus.a**0.27


def nuclear_share(nucleus: Component) -> Real:
    """The share of the nuclear size correction that nuclear excitation does not give back."""
    return jnp.where(nucleus.is_hydrogen, 1.0, 1 - 1 / nucleus.z)


def radiative_limit(target: Target, energy: Real) -> Real:
    """The v at which the screened logarithm of a nucleus of finite size vanishes."""
    return 1 - 0.75 * SQRT_E * jnp.cbrt(target.component.z) * target.mass / energy


def screened_logarithm(radius: Real, mass: Real, q: Real) -> Real:
    """The radiation logarithm of a point nucleus, for a least momentum transfer q."""
    return jnp.log(mass * radius / (ELECTRON_MASS + SQRT_E * q * radius))


def nuclear_logarithm(nucleus: Component, mass: Real, q: Real, screening: Real = 1.0, size: Real = 1.0) -> Real:
    """The same with the nuclear size: Kelner, Kokoulin, Petrukhin, Phys. At. Nucl. 60 (1997) 576.

    `screening` and `size` are factors on the radii of the atom and the nucleus.
    """
    size = size * nuclear_size(nucleus)
    correction = jnp.log(size / (1 + q * (SQRT_E * size - 2) / mass))
    return screened_logarithm(screening * elastic_radius(nucleus), mass, q) - nuclear_share(nucleus) * correction


def electron_logarithm(nucleus: Component, mass: Real, q: Real) -> Real:
    """The logarithm for an atomic electron as the target, from the same paper."""
    recoil = jnp.log1p(q * mass / (SQRT_E * ELECTRON_MASS**2))
    return screened_logarithm(nucleus.b_prime / jnp.cbrt(nucleus.z) ** 2, mass, q) - recoil


def form_factor_terms(x: Real) -> tuple[Real, Real]:
    """The two screening functions of the form factor 1/(1 + a²q²), less ln(M a), for x = a q."""
    far = x > 100  # where the bracket cancels
    near_x = jnp.where(far, 1.0, x)
    bracket = 1 - near_x * jnp.arctan(1 / near_x) - 0.75 * jnp.log1p(1 / near_x**2)
    tail = -5 / 6 + 7 / (20 * jnp.where(far, x, 1.0) ** 2)
    shared = -jnp.log1p(x**2) / 2
    return 1 / 2 + shared - x * jnp.arctan(1 / x), 1 / 3 + shared + jnp.where(far, tail, 2 * near_x**2 * bracket)


def screening_scale(z: Real, energy: Real) -> Real:
    """136 m/(Z^(1/3) E). The screening parameter d is this times v/(1 − v), or over x (1 − x) for a pair."""
    return 136 * ELECTRON_MASS / (jnp.cbrt(z) * energy)


def butcher_messel(z: Real, energy: Real, d: Real) -> tuple[Real, Real]:
    """Z (Z + ζ) F₁ and Z (Z + ζ) F₂ of Koch and Motz, in the fit of Butcher and Messel (1960).

    d is the screening parameter, and ζ counts the atomic electrons. The fit jumps at d = 1, and the Coulomb
    correction applies from `BORN_LIMIT` up.
    """
    coulomb = coulomb_correction(z)
    elastic, inelastic = radiation_logarithms(z)
    charges = z * (z + inelastic / (elastic - coulomb))
    offset = 4 / 3 * jnp.log(z) + jnp.where(energy < BORN_LIMIT, 0.0, 4 * coulomb)
    unscreened = 21.12 - 4.184 * jnp.log(d + 0.952)
    first = jnp.where(d > 1, unscreened, polynomial(d, (20.867, -3.242, 0.625)))
    second = jnp.where(d > 1, unscreened, polynomial(d, (20.029, -1.930, -0.086)))
    return charges * (first - offset), charges * (second - offset)
