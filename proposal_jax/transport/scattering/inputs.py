"""Checks of the arrays that describe a batch of particles. Traced values have nothing to check and pass."""

from collections.abc import Callable
from typing import Any

import numpy as np

from proposal_jax.errors import InputError, check_each, look_up
from proposal_jax.matter import ParticleDef
from proposal_jax.numerics.arrays import Real, is_traced
from proposal_jax.numerics.inputs import as_reals, unit_vectors
from proposal_jax.processes.base import Kind

KINDS = {kind.key: kind for kind in Kind} | {"photonuclear": Kind.PHOTO}
HIGHEST_ENERGY = 1e30  # MeV; far above any use, and far below where products of energies overflow


def as_numbers(field: str, values: Any, valid: Callable[[Real], Real] = np.isfinite, wanted: str = "") -> Real:
    """`values` as a float64 array whose elements are finite and `valid`."""
    array = as_reals(field, values)
    if not is_traced(array):
        check_each(field, array, np.isfinite(array) & valid(array), f"give {wanted or 'a finite number'}")
    return array


def as_energies(values: Any, particle: ParticleDef) -> Real:
    wanted = f"a total energy from the mass of {particle.name}, {particle.mass} MeV, to {HIGHEST_ENERGY:g} MeV"
    return as_numbers("energy", values, lambda e: (e >= particle.mass) & (e <= HIGHEST_ENERGY), wanted)


def check_losses(loss: np.ndarray, energy: np.ndarray, particle: ParticleDef) -> None:
    """Refuse a loss that exceeds the kinetic energy by more than rounding."""
    valid = (loss >= 0) & (loss <= energy * (1 + 1e-12) - particle.mass)
    check_each("loss", np.broadcast_to(loss, valid.shape), valid, "give an energy from 0 to the kinetic energy")


def as_rows(field: str, values: Any, length: int, *check: Any) -> Real:
    """`as_numbers` for an array whose last axis has the given length."""
    array = as_numbers(field, values, *check)
    if array.shape[-1:] != (length,):
        raise InputError(f"{field} has the shape {array.shape}; give an array of shape ({length},) or (n, {length}).")
    return array


def as_directions(values: Any) -> Real:
    """Unit vectors along `values`."""
    array = as_rows("direction", values, 3)
    if not is_traced(array):
        check_each("direction", array, array.any(-1), "give a vector that is not zero")
    return unit_vectors(array)


def as_kind(kind: str | Kind) -> Kind:
    return kind if isinstance(kind, Kind) else look_up("kind", kind, KINDS)


def common_shape(numbers: dict[str, Real], rows: dict[str, Real]) -> tuple[int, ...]:
    """The shape to which `numbers` broadcast with `rows`, less their last axis. None stands for no array."""
    shapes = {name: np.shape(array) for name, array in numbers.items() if array is not None}
    shapes |= {name: array.shape[:-1] for name, array in rows.items() if array is not None}
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items() if shape)
        raise InputError(f"The batch shapes differ: {listed}; give one value for all, or one for each.") from None
