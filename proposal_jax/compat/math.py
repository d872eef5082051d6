"""`pp.math`: the polynomials and splines that describe density profiles."""

from collections.abc import Sequence
from typing import ClassVar

from proposal_jax.compat.facade import Facade, module_getattr


class Polynom(Facade):
    """Coefficients, with the lowest order first."""

    __slots__ = ("coeff",)
    _native_way = "pj.Polynomial"

    def __init__(self, coefficients: Sequence[float]) -> None:
        self.coeff = list(coefficients)


class Spline(Facade):
    """The points that a spline passes through."""

    __slots__ = ("x", "y")
    _native_way = "pj.Spline"
    kind: ClassVar[str]

    def __init__(self, x: Sequence[float], y: Sequence[float]) -> None:
        self.x, self.y = list(x), list(y)


class Linear_spline(Spline):
    __slots__ = ()
    kind = "linear"


class Cubic_spline(Spline):
    __slots__ = ()
    kind = "cubic"


__getattr__ = module_getattr(globals(), "pj.Polynomial and pj.Spline")
