"""Running sums from which a mean, its derivatives and the errors of both follow.

A particle with the observable F, the derivative D of F along its tangent and the score S contributes
G = D + (F − b) S to the derivative. The baseline b is any number that does not depend on its track.
"""

from typing import NamedTuple

import jax
import numpy as np

from proposal_jax.numerics.arrays import Real, namespace

_CLASSES = 16


class Baseline(NamedTuple):
    """The mean of an observable for each class of initial energies, and for all."""

    edges: Real  # (classes − 1,)
    means: Real  # (components, classes)
    centre: Real  # (components,)

    @classmethod
    def of(cls, energy: np.ndarray, values: np.ndarray) -> "Baseline":
        edges, centre = np.quantile(energy, np.arange(1, _CLASSES) / _CLASSES), values.mean(1)
        members = edges.searchsorted(energy, "right")[:, None] == np.arange(_CLASSES)
        deviations = (values - centre[:, None]) @ members / np.maximum(members.sum(0), 1)
        return cls(edges, centre[:, None] + deviations, centre)

    def at(self, energy: Real) -> Real:
        """(components, particles)."""
        return self.means[:, (self.edges[:, None] <= energy).sum(0)]


def excess(values: Real, above: Real, below: Real, baseline: Real) -> Real:
    """F − b. D is a mean slope over the width, so F is the mean over that width as well."""
    return values - baseline + (above + below - 2 * values) / 4


class Sums(NamedTuple):
    """Sums over the particles for one or more quantities x with the weights w. The last axis is that of components."""

    first: Real  # Σ w x
    mixed: Real  # Σ w² x
    second: Real  # Σ w² x²
    fourth: Real  # Σ (w² |x|²)², with the norm over the components

    @classmethod
    def of(cls, x: Real, weight: Real) -> "Sums":
        """From (components, particles)."""
        weighted = namespace(x, weight).where(weight != 0, x, 0.0) * weight
        squares = weighted * weighted
        return cls(weighted.sum(-1), weighted @ weight, squares.sum(-1), (squares.sum(0) ** 2).sum())

    def mean_and_error(self, weights: "Sums") -> tuple[Real, Real]:
        """`weights` are the sums of x = 1."""
        mean = self.first / weights.first
        spread = self.second - mean * (2 * self.mixed - mean * weights.second)
        return mean, np.sqrt(np.maximum(spread, 0)) / abs(weights.first)

    @property
    def effective_count(self) -> Real:
        """The effective number of particles that make up `second`."""
        return np.where(self.fourth > 0, self.second.sum(-1) ** 2 / np.maximum(self.fourth, 1e-300), np.inf)


class Totals(NamedTuple):
    """The `Sums` of 1, of F less the baseline's centre, and of G with the parameters first."""

    weights: Sums
    values: Sums
    slopes: Sums

    @classmethod
    def of(cls, weight: Real, values: Real, baseline: Baseline, slopes: Sums) -> "Totals":
        ones = namespace(weight).ones((1, len(weight)))
        return cls(Sums.of(ones, weight), Sums.of(values - baseline.centre[:, None], weight), slopes)

    def plus(self, other: "Totals | None") -> "Totals":
        return self if other is None else jax.tree.map(np.add, self, other)


def stacked(sums: list[Sums]) -> Sums:
    return jax.tree.map(lambda *each: np.stack(each), *sums)
