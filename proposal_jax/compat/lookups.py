"""The native modules of a step, for single numbers in Python and for arrays in compiled code."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from proposal_jax.compat.facade import number_or_array
from proposal_jax.compat.scalar.function import scalar
from proposal_jax.errors import InputError, check_each
from proposal_jax.numerics.arrays import Real
from proposal_jax.numerics.inputs import as_reals
from proposal_jax.transport.modules import Modules

Formula = Callable[..., Real]
#: A further argument: its name, its value, and the largest allowed one. The least is 0.
Argument = tuple[str, Any, float]


class Tables:
    """Calls `formula(modules, ...)`. What is not a valid number goes to the modules, which check it."""

    def __init__(self, modules: Modules) -> None:
        self._modules, grid = modules, modules.displacement.grid
        self._low, self._high = grid.mass, grid.max_energy
        self._scalars: dict[Formula, Callable[..., float]] = {}

    def at(self, formula: Formula, energy: Any, *rest: Argument) -> Any:
        is_plain = isinstance(energy, float | int) and self._low <= energy <= self._high
        return self._call(formula, is_plain, [energy], rest)

    def between(self, formula: Formula, initial: Any, final: Any, *rest: Argument) -> Any:
        are_numbers = isinstance(initial, float | int) and isinstance(final, float | int)
        return self._call(formula, are_numbers and self._low <= final <= initial <= self._high, [initial, final], rest)

    def _call(self, formula: Formula, is_plain: bool, energies: list[Any], rest: tuple[Argument, ...]) -> Any:
        if is_plain and all(isinstance(value, float | int) and 0 <= value <= most for _, value, most in rest):
            numbers = [*energies, *(value for _, value, _ in rest)]
            if formula not in self._scalars:
                self._scalars[formula] = scalar(formula, self._modules, "d" * len(numbers))
            return self._scalars[formula](*map(float, numbers))
        arrays = [as_reals("energy", energy) for energy in energies]
        for field, value, most in rest:
            arrays.append(array := as_reals(field, value))
            check_each(field, array, (array >= 0) & (array <= most), f"give a number from 0 to {most:g}")
        try:
            np.broadcast_shapes(*(shapes := [array.shape for array in arrays]))
        except ValueError:
            raise InputError(f"The arguments have the shapes {shapes}; give shapes that broadcast.") from None
        return number_or_array(formula(self._modules, *arrays))


def grammage(modules: Modules, initial: Real, final: Real) -> Real:
    return modules.displacement.grammage(initial, final)


def energy_after(modules: Modules, energy: Real, grammage: Real) -> Real:
    return modules.displacement.energy_after(energy, grammage)


def scattering_integral(modules: Modules, initial: Real, final: Real) -> Real:
    return modules.displacement.scattering_integral(initial, final)


def next_energy(modules: Modules, energy: Real, uniform: Real) -> Real:
    return modules.interaction.next_energy(energy, uniform)


def interactions(modules: Modules, initial: Real, final: Real) -> Real:
    return modules.interaction.mean_number(initial, final)


def mean_free_path(modules: Modules, energy: Real) -> Real:
    return modules.interaction.mean_free_path(energy)


def decay_energy(modules: Modules, energy: Real, uniform: Real, density: Real) -> Real:
    return dataclasses.replace(modules.decay, mass_density=density).decay_energy(energy, uniform)


def variance(modules: Modules, initial: Real, final: Real) -> Real:
    return modules.randomization.variance(initial, final)


def randomized(modules: Modules, initial: Real, final: Real, uniform: Real, least: Real) -> Real:
    return modules.randomization.randomize(initial, final, uniform, least)


def elapsed(modules: Modules, initial: Real, final: Real) -> Real:
    """At 1 g/cm³."""
    return dataclasses.replace(modules.time, mass_density=1.0).elapsed(initial, final)
