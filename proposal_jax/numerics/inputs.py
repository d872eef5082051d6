"""From what users pass to arrays of floats."""

import reprlib
from typing import Any

import numpy as np

from proposal_jax.errors import InputError, check_each, check_size
from proposal_jax.numerics.arrays import Real, namespace


def as_reals(field: str, values: Any, wanted: str = "a real number or an array of numbers") -> Real:
    """`values` as float64. Complex numbers are refused, and masked ones become NaN, which the caller's check finds."""
    try:
        if values is None or getattr(getattr(values, "dtype", None), "kind", "") == "c":
            raise TypeError
        if isinstance(values, np.ma.MaskedArray):
            return np.ma.filled(values.astype(float), np.nan)
        return namespace(values).asarray(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{field} is {reprlib.repr(values)}; give {wanted}.") from None


def as_edges(field: str, values: Any, *, at_least: int, at_most: int) -> np.ndarray:
    """`values` as a rising list of floats whose length is within the given bounds."""
    check_size(field, values, at_most, f"give a list of {at_least} to {at_most} numbers")
    edges = np.array(as_reals(field, values, "a list of numbers"), ndmin=1)
    if edges.ndim != 1 or not at_least <= edges.size <= at_most:
        raise InputError(f"{field} has the shape {edges.shape}; give a list of {at_least} to {at_most} numbers.")
    rising = np.append(True, edges[1:] > edges[:-1]) & ~np.isnan(edges)
    check_each(field, edges, rising, "give numbers in rising order, each once")
    return edges


def check_angles(field: str, values: Any, most: float) -> np.ndarray:
    """`values` as an array of angles in rad, from −`most` to `most`."""
    values = np.asarray(values)
    remedy = f"give an angle in rad within ±{most:.4f}; np.radians converts degrees"
    check_each(field, values, abs(values) <= most * (1 + 1e-12), remedy)
    return values


def unit_vectors(vectors: Real) -> Real:
    """Normalised along the last axis. A unit vector keeps its last bits, so that a state can be fed back unchanged."""
    xp = namespace(vectors)
    scaled = vectors / abs(vectors).max(axis=-1, keepdims=True)
    unit = scaled / xp.sqrt((scaled * scaled).sum(-1, keepdims=True))
    if xp is not np:
        return unit  # Passing `vectors` through would lose the derivative of the normalisation.
    return np.where(abs(unit - vectors).max(axis=-1, keepdims=True) < 1e-15, vectors, unit)
