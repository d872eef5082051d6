"""Two-body break-up and Lorentz boosts."""

import jax.numpy as jnp

from proposal_jax.numerics.arrays import Real, namespace
from proposal_jax.numerics.fast import once
from proposal_jax.numerics.safe import safe_divide, safe_sqrt
from proposal_jax.numerics.vectors import Vector


def break_up_momentum(released: Real, a: Real, b: Real) -> Real:
    """The momentum of the masses `a` and `b` when a mass that exceeds their sum by `released` > 0 decays at rest."""
    square = released * (released + 2 * a) * (released + 2 * b) * (released + 2 * (a + b))
    return namespace(square).sqrt(square) / (2 * (released + a + b))


def on_sphere(cosine: Real, u: Real) -> Vector:
    """The unit vector at the polar angle with this cosine and the azimuth 2πu."""
    sine = safe_sqrt(1 - cosine**2)
    return once(Vector(sine * jnp.cos(2 * jnp.pi * u), sine * jnp.sin(2 * jnp.pi * u), cosine))


def split(mass: Real, momentum: Vector, product_mass: Real, at_rest: Vector) -> tuple[Vector, Vector]:
    """The momenta of a product and of the remainder, when a moving system of `mass` > 0 breaks up.

    `at_rest` is the product's momentum in the system's rest frame.
    """
    energy = jnp.sqrt(mass**2 + momentum.dot(momentum))
    product_energy = safe_sqrt(product_mass**2 + at_rest.dot(at_rest))
    product = once(at_rest.moved(momentum, (product_energy + momentum.dot(at_rest) / (energy + mass)) / mass))
    return product, once(momentum.minus(product))


def boost(mass: Real, at_rest: Vector, growth: Real, axis: Vector) -> tuple[Real, Vector]:
    """Energy and direction of a product whose parent moves along `axis` with e^rapidity = `growth`.

    The z axis of `at_rest` is `axis`. The boost scales E + p_z and E − p_z, so nothing cancels for a product that
    is emitted backwards.
    """
    transverse = mass**2 + at_rest.x**2 + at_rest.y**2
    larger = safe_sqrt(transverse + at_rest.z**2) + jnp.abs(at_rest.z)
    smaller = safe_divide(transverse, larger)
    plus = growth * jnp.where(at_rest.z > 0, larger, smaller)
    minus = jnp.where(at_rest.z > 0, smaller, larger) / growth
    along = once(jnp.where(larger > 0, (plus - minus) / 2, 1))
    return jnp.maximum((plus + minus) / 2, mass), axis.turned(*Vector(at_rest.x, at_rest.y, along).normalized())
