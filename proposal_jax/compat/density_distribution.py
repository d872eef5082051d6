"""`pp.density_distribution`: density profiles in g/cm³, and their axes."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

from proposal_jax.compat.facade import Cached, Facade, abstract, expect, module_getattr, unwrap, within
from proposal_jax.compat.math import Polynom, Spline
from proposal_jax.compat.scalar.function import scalar
from proposal_jax.compat.vectors import Cartesian3D, coordinates
from proposal_jax.errors import InputError
from proposal_jax.numerics.arrays import Real
from proposal_jax.numerics.vectors import Vector
from proposal_jax.space import axes, density
from proposal_jax.space.density_integrals import DensityIntegral
from proposal_jax.transport.limits import LONGEST_STEP


class Density_axis(Facade):
    __slots__ = ("native",)
    _native_way = "pj.CartesianAxis and pj.RadialAxis"
    native: Any

    __init__ = abstract

    @property
    def reference_point(self) -> Cartesian3D:
        return Cartesian3D(self.native.origin)


class cartesian_axis(Density_axis):
    __slots__ = ()

    def __init__(self, axis: Any, reference_point: Any) -> None:
        self.native = axes.CartesianAxis(coordinates(axis), coordinates(reference_point))

    def depth(self, position: Any, direction: Any = None) -> float:
        """The depth of `position`, or its change per cm along a `direction`."""
        vector = Cartesian3D(position) - self.reference_point if direction is None else Cartesian3D(direction)
        return vector * Cartesian3D(self.native.direction)


class radial_axis(Density_axis):
    __slots__ = ()

    def __init__(self, reference_point: Any) -> None:
        self.native = axes.RadialAxis(coordinates(reference_point))

    def depth(self, position: Any, direction: Any = None) -> float:
        """The radius of `position`, or as in PROPOSAL its decrease per cm along a `direction`."""
        offset = Cartesian3D(position) - self.reference_point
        if direction is None:
            return offset.magnitude
        along = Cartesian3D(direction)
        return -(offset * along) / offset.magnitude if offset.magnitude else -along.magnitude


class density_distribution(Facade, Cached):
    _native_way = "pj.Homogeneous, pj.Exponential, pj.Polynomial and pj.Spline"
    native: density.Density

    __init__ = abstract

    def evaluate(self, xi: Any) -> float:
        """The density at the position `xi`."""
        return self._call(_density, xi)

    def calculate(self, xi: Any, direction: Any, displacement: float) -> float:
        """The grammage in g/cm² of the line of `displacement` cm from `xi`."""
        return self._call(_grammage, xi, *coordinates(direction), within("displacement", displacement, 0))

    def correct(self, xi: Any, direction: Any, displacement: float, distance_to_border: float) -> float:
        """The length in cm of the line from `xi` that holds the grammage `displacement`, even beyond the border."""
        length = self._call(_length, xi, *coordinates(direction), within("displacement", displacement, 0))
        if length >= LONGEST_STEP:
            raise InputError(f"displacement is {displacement:g} g/cm², more than the whole line holds; give less.")
        return length

    def _call(self, formula: Callable[..., Real], position: Any, *rest: float) -> float:
        numbers = [within("A coordinate", x) for x in (*coordinates(position), *rest)]
        if formula not in self._known:
            self._known[formula] = scalar(formula, self.native.law, "d" * len(numbers))
        return self._known[formula](*numbers)

    @cached_property
    def _known(self) -> dict[Any, Callable[..., float]]:
        return {}

    def _create(self, kind: Any, mass_density: float, axis: Density_axis, *arguments: Any) -> None:
        native = unwrap("density_axis", axis, Density_axis)
        is_empty = within("mass_density", mass_density, 0) == 0
        self.native = density.Homogeneous(0.0) if is_empty else kind(mass_density, native, *arguments)


def _density(law: DensityIntegral, *position: Real) -> Real:
    return law.density(Vector(*position))


def _grammage(law: DensityIntegral, *line: Real) -> Real:
    return law.grammage(Vector(*line[:3]), Vector(*line[3:6]), line[6])


def _length(law: DensityIntegral, *line: Real) -> Real:
    return law.length(Vector(*line[:3]), Vector(*line[3:6]), line[6], LONGEST_STEP)


class density_homogeneous(density_distribution):
    def __init__(self, mass_density: float) -> None:
        self.native = density.Homogeneous(mass_density)


class density_exponential(density_distribution):
    def __init__(self, density_axis: Density_axis, sigma: float, d0: float, mass_density: float) -> None:
        self._create(density.Exponential, mass_density, density_axis, sigma, d0)


class density_polynomial(density_distribution):
    def __init__(self, density_axis: Density_axis, polynom: Polynom, mass_density: float) -> None:
        self._create(density.Polynomial, mass_density, density_axis, expect("polynom", polynom, Polynom).coeff)


class density_splines(density_distribution):
    def __init__(self, density_axis: Density_axis, splines: Spline, mass_density: float) -> None:
        expect("splines", splines, Spline).check_interpolates()
        largest = max(map(abs, values := splines.y))
        values = [0.0 if abs(y) < 1e-12 * largest else y for y in values]  # rounding at a zero
        self._create(density.Spline, mass_density, density_axis, splines.x, values, splines.kind)


__getattr__ = module_getattr(globals(), density_distribution._native_way)
