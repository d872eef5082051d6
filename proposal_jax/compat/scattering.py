"""`pp.scattering`: the choice of models for a propagator. Their particle and medium are always the sector's."""

from collections.abc import Sequence
from typing import Any

from proposal_jax.compat.definitions import TYPE_OF_KIND
from proposal_jax.compat.facade import Facade, module_getattr, subclass, unwrap
from proposal_jax.errors import InputError, look_up
from proposal_jax.transport import scattering
from proposal_jax.transport.scattering.deflections import DEFLECTIONS
from proposal_jax.transport.scattering.settings import MULTIPLE_SCATTERING

_KIND_OF_TYPE = {code: kind for kind, code in TYPE_OF_KIND.items()}
_DEFAULTS = {TYPE_OF_KIND[model.kind].name: name for name, model in DEFLECTIONS.items() if name.startswith("Default")}


class MultipleScattering(Facade):
    """A model of multiple scattering."""

    __slots__ = ()
    _native_way = "pj.Scattering"

    def __init__(self, particle_def: Any, medium: Any) -> None:
        """The class says all."""


_MODELS = {name: subclass(MultipleScattering, name, native=name) for name in MULTIPLE_SCATTERING}
globals().update(_MODELS)


class StochasticDeflection(Facade):
    """A model of the deflection in one type of interaction."""

    __slots__ = ("native",)
    _native_way = "pj.Scattering"

    def __init__(self, name: str) -> None:
        self.native = look_up("stochastic deflection", name, DEFLECTIONS)()

    def type(self) -> Any:
        return TYPE_OF_KIND[self.native.kind]


class Scattering(Facade):
    """Multiple scattering, a list of deflections, or both."""

    __slots__ = ("native",)
    _native_way = "pj.Scattering"

    def __init__(self, multiple_scatter: Any = None, stochastic_deflection: Sequence[Any] = ()) -> None:
        if isinstance(multiple_scatter, list | tuple):
            multiple_scatter, stochastic_deflection = None, multiple_scatter
        self._create(multiple_scatter, stochastic_deflection, 1.0, ())

    def _create(self, multiple: Any, deflections: Sequence[Any], multiplier: float, factors: Sequence[Any]) -> None:
        self.native = scattering.Scattering(
            None if multiple is None else unwrap("multiple_scatter", multiple, MultipleScattering),
            multiplier,
            [unwrap("stochastic_deflection", model, StochasticDeflection) for model in deflections],
            {_kind(code).key: factor for code, factor in factors},
        )


class ScatteringMultiplier(Scattering):
    """The same with factors on the angles: a number, and a list of (`Interaction_Type`, number)."""

    __slots__ = ()

    def __init__(
        self,
        multiple_scatter: Any = None,
        stochastic_deflection: Any = (),
        multiple_scatter_multiplier: float = 1.0,
        stochastic_deflection_multiplier: Sequence[tuple[Any, float]] = (),
    ) -> None:
        first, second = multiple_scatter, stochastic_deflection
        if isinstance(first, list | tuple):
            self._create(None, first, 1.0, second or stochastic_deflection_multiplier)
        elif isinstance(second, list | tuple):
            self._create(first, second, multiple_scatter_multiplier, stochastic_deflection_multiplier)
        else:
            self._create(first, (), second, ())


def make_multiple_scattering(
    name: str, particle_def: Any, target: Any, cross: Any = None, interpolate: bool = True
) -> MultipleScattering:
    """A model by name, in any letter case."""
    return look_up("multiple scattering", name, _MODELS)(particle_def, target)


def make_stochastic_deflection(name: str, particle_def: Any, target: Any) -> StochasticDeflection:
    """A model by name, in any letter case."""
    return StochasticDeflection(name)


def make_default_stochastic_deflection(
    type: Sequence[Any], particle_def: Any, target: Any
) -> list[StochasticDeflection]:
    """The default model for each `Interaction_Type`."""
    names = [TYPE_OF_KIND[_kind(code)].name for code in type]
    return [StochasticDeflection(look_up("type with a default deflection", name, _DEFAULTS)) for name in names]


def _kind(code: Any) -> Any:
    if code not in _KIND_OF_TYPE:
        raise InputError(f"type is {code!r}; give the Interaction_Type of a stochastic loss.")
    return _KIND_OF_TYPE[code]


__getattr__ = module_getattr(globals(), Scattering._native_way)
