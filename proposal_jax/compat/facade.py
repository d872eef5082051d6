"""What all stand-ins for PROPOSAL's objects share, above all the error for a name that this layer lacks."""

import hashlib
import importlib
import operator
import reprlib
import sys
from collections.abc import Callable, Iterable
from enum import Enum, IntEnum
from functools import cached_property
from types import ModuleType
from typing import Any, NoReturn

import numpy as np

from proposal_jax.errors import InputError, check_integer, check_number, nearest_name

LARGEST = sys.float_info.max

_BUILDERS = "it describes PROPOSAL's own interpolation, and the tables here have a fixed grid"
#: PROPOSAL's names that make no sense here, with the reason.
LEFT_OUT = dict.fromkeys(
    ("Interpolant1DBuilderDefinition", "Interpolant2DBuilderDefinition", "interpol_def"), _BUILDERS
)


def _refuse(owner: str, name: str, known: Iterable[str], native: str) -> NoReturn:
    if name.startswith("_"):
        raise AttributeError(f"{owner} has no attribute {name!r}")
    if name in LEFT_OUT:
        raise AttributeError(f"{owner} has no {name!r} in proposal_jax.compat: {LEFT_OUT[name]}.")
    nearest = nearest_name(name, (n for n in known if n[0] != "_" and n != name))
    raise AttributeError(
        f"{owner} has no {name!r} in proposal_jax.compat.{f' Did you mean {nearest!r}?' if nearest else ''} "
        f"With `import proposal_jax as pj`, the native way is {native}; see docs/migrating.md."
    )


def module_getattr(namespace: dict[str, Any], native: str, lazy: Iterable[str] = ()) -> Callable[[str], Any]:
    """The `__getattr__` of the module with this `namespace`, whose counterpart is `native`.

    The `lazy` submodules are imported on first use.
    """
    module = namespace["__name__"]

    def find(name: str) -> Any:
        if name in lazy:
            return importlib.import_module(f"{module}.{name}")
        _refuse(module.replace("proposal_jax.compat", "pp"), name, [*namespace, *lazy], native)

    return find


def submodule(parent: str, name: str, classes: dict[str, type], native: str) -> ModuleType:
    """An importable module of `classes` below the module `parent`."""
    module = sys.modules[f"{parent}.{name}"] = ModuleType(f"{parent}.{name}")
    for member in classes.values():
        member.__module__ = module.__name__
    vars(module).update(classes, __getattr__=module_getattr(vars(module), native))
    return module


class Facade:
    """An object that stands in for one of PROPOSAL's. `_native_way` names its counterpart."""

    __slots__ = ()
    _native_way = "pj.Propagator"

    def __getattr__(self, name: str) -> Any:
        _refuse(type(self).__name__, name, dir(type(self)), self._native_way)


class Cached:
    """An object whose cached properties hold generated code. A copy or a pickle leaves them behind."""

    __slots__ = ()

    def __getstate__(self) -> dict[str, Any]:
        kept = vars(self).items()
        return {name: x for name, x in kept if not isinstance(getattr(type(self), name, None), cached_property)}


class _Code(IntEnum):
    """As in PROPOSAL, any integer is a value. One without a meaning has the name "???"."""

    __str__ = Enum.__str__

    @classmethod
    def _missing_(cls, value: Any) -> Any:
        code = check_integer(cls.__name__, value, at_least=-(2**31), at_most=2**31 - 1)
        member = int.__new__(cls, code)
        member._name_, member._value_ = "???", code
        return member

    def __reduce_ex__(self, protocol: Any) -> Any:
        return type(self), (int(self),)


def enumeration(name: str, members: Any, module: str, **options: Any) -> Any:
    """One of PROPOSAL's enums, which will be found under its `name` in the `module`."""
    return _Code(name, members, module=module, **options)  # type: ignore[call-arg, arg-type]


def subclass(base: type, name: str, **members: Any) -> Any:
    """A class such as `Ice` or `MuMinusDef`, which differs from its `base` by a few `members` only."""
    return type(name, (base,), {"__slots__": (), "__module__": base.__module__, **members})


def abstract(self: Any, *arguments: Any, **options: Any) -> None:
    """The constructor of a class that only its subclasses can make."""

    def leaves(owner: type) -> list[str]:
        below: list[type] = owner.__subclasses__()
        return [name for each in below for name in leaves(each)] or [owner.__name__]

    raise InputError(f"{type(self).__name__} is a base class; create one of {', '.join(leaves(type(self)))}.")


def digest(*identity: Any) -> int:
    """A `hash` that is the same in every process."""
    return int.from_bytes(hashlib.blake2b(repr(identity).encode(), digest_size=7).digest())


def within(field: str, value: Any, low: float = -LARGEST, high: float = LARGEST) -> float:
    """The argument `field` as a float between the bounds. It is quick where nothing is wrong."""
    if isinstance(value, float) and low <= value <= high:
        return float(value)
    return check_number(
        field, value, at_least=None if low == -LARGEST else low, at_most=None if high == LARGEST else high
    )


def uniforms(values: Any, count: int) -> list[float]:
    """The first `count` of a list of random numbers, moved off the ends of their range."""
    if not hasattr(values, "__len__") or len(values) < count:
        raise InputError(f"The random numbers are {reprlib.repr(values)}; give a list of {count}.")
    return [min(max(within("A random number", values[i], 0, 1), 2.0**-53), 1 - 2.0**-53) for i in range(count)]


def forward(name: str) -> Any:
    """A read-only attribute with the value of `name` of the wrapped native object."""
    return property(lambda self: getattr(self.native, name))


def converting(field: str, slot: str, kind: Callable[[Any], Any]) -> Any:
    """An attribute that keeps `kind(value)` in the `slot`."""

    def store(self: Any, value: Any) -> None:
        try:
            setattr(self, slot, kind(value))
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"{field} is {reprlib.repr(value)}; give one {kind.__name__}.") from None

    return property(operator.attrgetter(slot), store)


def unwrap(field: str, value: Any, kind: type) -> Any:
    """The native object of the argument `field`, which must be a `kind`."""
    return expect(field, value, kind).native


def expect(field: str, value: Any, kind: type) -> Any:
    """The argument `field`, which must be a `kind`."""
    if not isinstance(value, kind):
        name = vars(kind).get("_public_name", kind.__name__)
        raise InputError(f"{field} is {reprlib.repr(value)}; give a {name} of proposal_jax.compat.")
    return value


def number_or_array(values: Any) -> Any:
    """What PROPOSAL's vectorised methods return: a float for one number, and otherwise a NumPy array."""
    return np.array(values) if np.ndim(values) else float(values)
