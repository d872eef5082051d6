"""A batch of particle states."""

import dataclasses
import functools
import reprlib
from typing import Any

import jax
import numpy as np

from proposal_jax.errors import InputError, check_each, check_integer
from proposal_jax.numerics.arrays import Real, is_traced, namespace
from proposal_jax.numerics.inputs import as_reals, unit_vectors

_LARGEST_COORDINATE = 1e25
_PLAIN = {float, int}


@jax.tree_util.register_pytree_node_class
@dataclasses.dataclass(init=False, eq=False, repr=False)
class Particles:
    """The states of n particles. The arguments broadcast against each other without taking memory.

    Args:
        energy: Total energy in MeV, (n,) or one number.
        position: In cm, (n, 3) or (3,).
        direction: (n, 3) or (3,); it is normalised.
        time: In s.
        distance: The path length so far in cm. `max_distance` counts it.
        weight: Enters `reduce` and `sensitivity`, and is otherwise carried along.
        count: n, if no other argument gives it.
    """

    energy: Real
    position: Real
    direction: Real
    time: Real
    distance: Real
    weight: Real

    def __init__(
        self,
        energy: Any,
        position: Any = (0.0, 0.0, 0.0),
        direction: Any = (0.0, 0.0, 1.0),
        time: Any = 0.0,
        distance: Any = 0.0,
        weight: Any = 1.0,
        *,
        count: int | None = None,
    ) -> None:
        arrays = list(map(_checked, FIELDS, (energy, position, direction, time, distance, weight)))
        if count is not None or set(map(len, arrays)) != {1}:
            arrays = _broadcast(arrays, count)
        self.energy, self.position, self.direction, self.time, self.distance, self.weight = arrays

    @classmethod
    def of(cls, source: Any) -> "Particles":
        """`source` itself, or the particles of anything that has their fields, such as decay products."""
        if isinstance(source, cls):
            return source
        if not all(hasattr(source, name) for name in FIELDS[:3]):
            raise InputError(f"particles is {reprlib.repr(source)}; give a Particles, such as Particles(energy=[1e6]).")
        return cls(**{name: getattr(source, name) for name in FIELDS if hasattr(source, name)})

    @classmethod
    def unchecked(cls, *fields: Real) -> "Particles":
        """From arrays that are valid and complete already, in the order of `FIELDS`."""
        particles = object.__new__(cls)
        particles.__dict__.update(zip(FIELDS, fields, strict=True))
        return particles

    def tree_flatten(self) -> tuple[tuple[Real, ...], None]:
        return (self.energy, self.position, self.direction, self.time, self.distance, self.weight), None

    @classmethod
    def tree_unflatten(cls, _: None, fields: tuple[Real, ...]) -> "Particles":
        return cls.unchecked(*fields)

    def __len__(self) -> int:
        return len(self.energy)

    def __getitem__(self, which: Any) -> "Particles":
        """The particles that an index, a slice or a mask selects."""
        rows = [which] if isinstance(which, int | np.integer) else which
        return self.unchecked(*(field[rows] for field in self.tree_flatten()[0]))

    def __repr__(self) -> str:
        if is_traced(self) or not len(self):
            return f"Particles(count={len(self)})"
        low, high = distinct(self.energy).min(), distinct(self.energy).max()
        return f"Particles(count={len(self):,}, energy={low:.6g}{'' if low == high else f' to {high:.6g}'} MeV)"


FIELDS = tuple(field.name for field in dataclasses.fields(Particles))
_VECTORS = ("position", "direction")


def distinct(array: Real) -> Real:
    """The first row alone if `array` is a broadcast of it."""
    return array[:1] if isinstance(array, np.ndarray) and array.strides[0] == 0 else array


def as_rows(name: str, value: Any, vector: bool = False) -> Real:
    """`value` as floats of the shape (n,), or (n, 3) for a `vector`. One value gives n = 1."""
    array = as_reals(name, value)
    if array.ndim - vector not in (0, 1) or (vector and array.shape[-1] != 3):
        wanted = "(3,) or (n, 3)" if vector else "() or (n,)"
        raise InputError(f"{name} has the shape {array.shape}; give the shape {wanted}.")
    return array[None] if array.ndim == vector else array


def _broadcast(arrays: list[Real], count: int | None) -> list[Real]:
    sizes = {name: len(array) for name, array in zip(FIELDS, arrays, strict=True) if len(array) != 1}
    if count is not None:
        sizes["count"] = check_integer("count", count, at_least=0, at_most=2**56)
    if len(set(sizes.values())) > 1:
        raise InputError(f"The numbers of particles differ: {sizes}; give each field for all particles or for one.")
    size = next(iter(sizes.values()), 1)
    return [x if len(x) == size else namespace(x).broadcast_to(x, (size, *x.shape[1:])) for x in arrays]


def _checked(name: str, value: Any) -> Real:
    kind = type(value)
    if kind in _PLAIN or (kind is tuple and len(value) == 3 and _PLAIN.issuperset(map(type, value))):
        return _checked_once(name, value)
    return _checked_array(name, value)


@functools.lru_cache(maxsize=256)
def _checked_once(name: str, value: Any) -> np.ndarray:
    """For the defaults and other plain numbers, whose checks would be much of the time of a small call."""
    array = _checked_array(name, value)
    array.flags.writeable = False
    return array


def _checked_array(name: str, value: Any) -> Real:
    array = as_rows(name, value, name in _VECTORS)
    if not is_traced(array) and not (array.size == 1 and 0 <= array.item() < np.inf):
        check_each(name, distinct(array), *_condition(name, array))
    return unit_vectors(array) if name == "direction" else array


def _condition(name: str, array: np.ndarray) -> tuple[np.ndarray, str]:
    array = distinct(array)
    if name == "position":
        return (abs(array) <= _LARGEST_COORDINATE).all(1), f"give finite coordinates within {_LARGEST_COORDINATE:g} cm"
    if name == "direction":
        return np.isfinite(array).all(1) & array.any(1), "give a finite vector that is not zero"
    if name in ("energy", "distance"):
        return (array >= 0) & (array < np.inf), "give a finite number that is not negative"
    return np.isfinite(array), "give a finite number"
