"""`pp.density_distribution`: density profiles in g/cm³, and their axes."""

from typing import Any

import numpy as np

from proposal_jax.compat.facade import Facade, expect, module_getattr, unwrap
from proposal_jax.compat.math import Polynom, Spline
from proposal_jax.compat.vectors import coordinates, native_vector
from proposal_jax.space import axes, density


class Density_axis(Facade):
    __slots__ = ("native",)
    _native_way = "pj.CartesianAxis and pj.RadialAxis"
    native: Any


class cartesian_axis(Density_axis):
    __slots__ = ()

    def __init__(self, axis: Any, reference_point: Any) -> None:
        self.native = axes.CartesianAxis(coordinates(axis), coordinates(reference_point))


class radial_axis(Density_axis):
    __slots__ = ()

    def __init__(self, reference_point: Any) -> None:
        self.native = axes.RadialAxis(coordinates(reference_point))


class density_distribution(Facade):
    __slots__ = ("native",)
    _native_way = "pj.Homogeneous, pj.Exponential, pj.Polynomial and pj.Spline"
    native: density.Density

    def evaluate(self, xi: Any) -> float:
        """The density at the position `xi`."""
        return float(self.native.density(native_vector(xi)))

    def calculate(self, xi: Any, direction: Any, displacement: float) -> float:
        """The grammage in g/cm² of the line of `displacement` cm from `xi`."""
        return float(self.native.grammage(native_vector(xi), native_vector(direction), np.float64(displacement)))


class density_homogeneous(density_distribution):
    __slots__ = ()

    def __init__(self, mass_density: float) -> None:
        self.native = density.Homogeneous(mass_density)


class density_exponential(density_distribution):
    __slots__ = ()

    def __init__(self, density_axis: Density_axis, sigma: float, d0: float, mass_density: float) -> None:
        self.native = density.Exponential(mass_density, _axis(density_axis), sigma, d0)


class density_polynomial(density_distribution):
    __slots__ = ()

    def __init__(self, density_axis: Density_axis, polynom: Polynom, mass_density: float) -> None:
        self.native = density.Polynomial(mass_density, _axis(density_axis), expect("polynom", polynom, Polynom).coeff)


class density_splines(density_distribution):
    __slots__ = ()

    def __init__(self, density_axis: Density_axis, splines: Spline, mass_density: float) -> None:
        expect("splines", splines, Spline)
        self.native = density.Spline(mass_density, _axis(density_axis), splines.x, splines.y, splines.kind)


def _axis(density_axis: Density_axis) -> Any:
    return unwrap("density_axis", density_axis, Density_axis)


__getattr__ = module_getattr(globals(), density_distribution._native_way)
