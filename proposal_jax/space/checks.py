"""Checks of the lists of numbers that shapes and density profiles take."""

import reprlib
from typing import Any

from proposal_jax.errors import InputError, check_number
from proposal_jax.numerics.arrays import Real
from proposal_jax.space.solid import MAX_SIZE


def check_numbers(field: str, values: Any, fewest: int, most: int, **bounds: Any) -> tuple[Real, ...]:
    """`values` as a tuple of floats or tracers, each within the `bounds` of `check_number`."""
    try:
        count = -1 if isinstance(values, str | bytes | dict | set) else len(values)
    except TypeError:
        count = -1
    if not fewest <= count <= most:
        wanted = fewest if fewest == most else f"{fewest} to {most}"
        raise InputError(f"{field} is {reprlib.repr(values)}; give a list of {wanted} numbers.")
    return tuple(check_number(f"{field}[{i}]", value, **bounds) for i, value in enumerate(values))


def check_point(field: str, point: Any) -> tuple[Real, ...]:
    """`point` as three coordinates."""
    return check_numbers(field, point, 3, 3, at_least=-MAX_SIZE, at_most=MAX_SIZE)
