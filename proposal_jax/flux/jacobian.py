"""The derivatives of a flux in densities, kept as one number for each visit of a line to a sector.

On a straight line through one material, it does not matter where a grammage lies, but for decay. So a voxel gets the
derivative of its visit in proportion to the length of the line within it.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from proposal_jax.errors import InputError
from proposal_jax.flux.batch import THINNEST
from proposal_jax.flux.line_of_sight import Stretches
from proposal_jax.flux.request import Request
from proposal_jax.flux.values import combined
from proposal_jax.gradients.parameters import Parameters
from proposal_jax.numerics.arrays import Index, Real
from proposal_jax.records.runner import Runner
from proposal_jax.space.voxels import Voxels
from proposal_jax.transport.zones import owners_of

#: The most numbers in the derivative of a flux in an array.
MAX_ENTRIES = 2**27


class Jacobian:
    """For the `names` of densities. The lines of all visits count within the request."""

    def __init__(self, runner: Runner, request: Request, names: Sequence[str]) -> None:
        self.request, self.parameters, self._world = request, Parameters.of(runner), runner.world
        self.sectors = {name: self._sectors_of(name) for name in names}
        self.voxels = {i: x.density for i, x in enumerate(runner.world.zones) if isinstance(x.density, Voxels)}
        self._densities = runner.environment.densities.reference
        self._found: list[tuple[Stretches, Real, Real]] = []

    def add(self, visits: Stretches, slope: Real, error: Real) -> None:
        """The derivatives in the logarithm of each visit's density."""
        self._found.append((visits, slope, error))

    def per_density(self, visits: Stretches) -> np.ndarray:
        """The change of each visit's ln X with its sector's `mass_density`. Voxels have that density around them."""
        densities, lengths = self._densities[visits.sector], visits.length.copy()
        for sector, voxels in self.voxels.items():
            own = np.flatnonzero(visits.sector == sector)
            for visit, _, length in self._crossed(voxels, visits.take(own)):
                np.subtract.at(lengths, own[visit], length)
        is_scale = (densities > 0) & ~np.isin(visits.sector, list(self.voxels))
        return np.where(is_scale, 1 / np.maximum(densities, 1e-300), np.maximum(lengths, 0) / _matter(visits))

    def check_dense(self, name: str) -> None:
        if (size := math.prod(self.request.shape + self.parameters.shape_of(name))) > MAX_ENTRIES:
            raise InputError(
                f"The derivative in {name} would have {size:,} numbers, and the limit is {MAX_ENTRIES:,}; take "
                "jax.grad of a loss that contains expected_flux, which never forms it."
            )

    def dense(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """The derivative and its error, as (values, numbers in the parameter).

        The errors of one line's visits add as if they were alike. For an array, a total's lines count as independent.
        """
        size, spread = math.prod(self.parameters.shape_of(name)), self.request.spread
        merged = spread if size > 1 else 1
        slopes, errors = np.zeros((2, len(self.request) // merged * size))
        for line, column, slope, error in self._entries(name):
            np.add.at(slopes, line // merged * size + column, slope)
            np.add.at(errors, line // merged * size + column, error if merged == 1 else slope**2)
        found = combined(slopes, errors, spread) if merged == 1 else (slopes / spread, np.sqrt(errors) / spread)
        return found[0].reshape(-1, size), found[1].reshape(-1, size)

    def pushed(self, name: str, tangent: np.ndarray) -> np.ndarray:
        """The derivative times a change of an array."""
        total, spread = np.zeros(math.prod(self.request.shape)), self.request.spread
        for line, column, slope, _ in self._entries(name):
            np.add.at(total, line // spread, slope * tangent[column] / spread)
        return total

    def pulled(self, name: str, cotangent: np.ndarray) -> np.ndarray:
        """The derivative of a weighted sum of the values in an array."""
        total, spread = np.zeros(math.prod(self.parameters.shape_of(name))), self.request.spread
        for line, column, slope, _ in self._entries(name):
            np.add.at(total, column, slope * cotangent[line // spread] / spread)
        return total

    def _sectors_of(self, name: str) -> list[int]:
        """They count among the zones. A vacuum has no medium that could fill it, and so no derivative."""
        if self.parameters.is_voxels(name):
            sector, world = self.parameters.voxel_sector(name), self._world
            own = [i for i, owner in enumerate(owners_of(world.sectors)) if owner == sector]
            return [i for i in own[len(own) > 1 :] if not world.zones[i].medium.is_vacuum]
        return [i for each in self.parameters.elements(name) or [name] for i in self.parameters.sectors(each)]

    def _entries(self, name: str) -> Iterator[tuple[Index, Index, Real, Real]]:
        """The lines, the columns, the derivatives and their errors."""
        for every, slopes, errors in self._found:
            own = np.isin(every.sector, self.sectors[name])
            visits, slope, error = every.take(own), slopes[own], errors[own]
            if not self.parameters.is_voxels(name):
                factor, column = self.per_density(visits), visits.sector if self.parameters.shape_of(name) else 0
                yield visits.line, column, slope * factor, error * factor
                continue
            matter, voxels = _matter(visits), self._world.sectors[self.parameters.voxel_sector(name)].density
            for visit, cell, length in self._crossed(voxels, visits):
                factor = length / matter[visit]
                yield visits.line[visit], cell, slope[visit] * factor, error[visit] * factor

    def _crossed(self, voxels: Any, visits: Stretches) -> Any:
        direction = -self.request.direction[visits.line]
        start = self.request.position[visits.line] + visits.start[:, None] * direction
        return voxels.lengths(start, direction, visits.length)


def _matter(visits: Stretches) -> np.ndarray:
    return np.maximum(visits.grammage, THINNEST * visits.length)
