"""The answer to a question about a flux."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from proposal_jax.errors import InputError
from proposal_jax.flux.background import strata_of
from proposal_jax.flux.values import (
    LEAST_JUDGED,
    at_source,
    uncovered,
    warn_of_misses,
    warn_of_source,
    with_background,
)
from proposal_jax.gradients.study import Propagated, Study
from proposal_jax.numerics.arrays import Real
from proposal_jax.sources.source import as_source

_MEANS = ("value", "error", "background", "background_error")


class SurfaceTracks(NamedTuple):
    """Where each backward track meets the source. All have the shape of the flux, and then an axis over its tracks.

    The flux is the mean of `weight` times the source at that state. The weight of a track that never gets there is 0.
    In a site, `position` and `direction` are those with which it leaves for the open sky, and the others are those at
    the source's own altitude.
    """

    energy: np.ndarray
    position: np.ndarray  # with a last axis of 3, like the next
    direction: np.ndarray  # of flight
    cosine: np.ndarray  # of the zenith angle there
    charge: np.ndarray  # 1 or −1; 0 where one track stands for both
    weight: np.ndarray
    detected_energy: np.ndarray


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Flux:
    """Fluxes with their errors of one standard deviation, in the shape to which the arguments broadcast.

    The derivative in an array has the array's axes after those.
    """

    value: Real
    error: Real
    unit: str
    gradient: dict[str, Real]
    gradient_error: dict[str, Real]
    #: For each parameter "tangents" or "differences".
    methods: dict[str, str]
    position: np.ndarray  # of the detector, with a last axis of 3, like the next
    direction: np.ndarray | None  # of flight; None for a total
    azimuth: Real  # of the line of sight, like the next; None for a total
    elevation: Real
    energy: Real  # or the least energy, if the `unit` is not per MeV
    depth_mwe: Real  # None unless it was given
    count: int  # the tracks for each value
    directions: int  # among which they are shared
    #: The source, the seed, the charge, the altitude and the centre, in the types of JSON. A site adds "atmosphere".
    settings: dict[str, Any]
    tracks: SurfaceTracks | None = None
    #: The part of `value` from muons that scattered into the line of sight, and had too little energy to come along it.
    #: It is None in a world without scattering or a field, like its error.
    background: Real = None
    background_error: Real = None

    def jacobian(self) -> np.ndarray:
        """As that of a `Study`, like the next two."""
        return self._as_study().jacobian()

    def fisher(self, exposure: float | None = None, *, errors: Any = None) -> np.ndarray:
        """The Fisher matrix for counts of `exposure` times the flux, or for Gaussian `errors` of the flux."""
        return self._as_study().fisher(exposure, errors=errors)

    def propagate_errors(self, errors: Any) -> Propagated:
        """The `error` and the `covariance` of the flux, from a dict or a covariance of the parameters' errors."""
        return self._as_study().propagate_errors(errors)

    def _as_study(self) -> Study:
        if not self.gradient:
            raise InputError("This flux has no derivatives; compute it with parameters=[...].")
        return Study(self.value, self.error, self.gradient, self.gradient_error, {}, self.count, 1.0)

    def with_source(self, source: Any) -> "Flux":
        """The same tracks under another source. It has no derivatives."""
        if self.tracks is None:
            raise InputError("This flux has no tracks; compute it with tracks=True to change its source.")
        source, per_line = as_source(source), self.count // self.directions
        if "atmosphere" in self.settings and source.own_altitude != self.settings["altitude"]:
            raise InputError(
                f"source holds at the altitude {source.own_altitude:g} cm, but the tracks end at "
                f"{self.settings['altitude']:g} cm; compute the flux again with this source."
            )
        energy, cosine, charge, weight = (
            getattr(self.tracks, x).ravel() for x in ("energy", "cosine", "charge", "weight")
        )
        falling = np.maximum(cosine, 0)
        values = weight * at_source(source, energy, falling, source.angular(falling), charge if charge.any() else None)
        strata = strata_of(per_line, self.background is not None)
        parts = np.split(values.reshape(-1, per_line), np.cumsum(strata)[:-1], axis=1)
        moments = np.array([[(x**power).sum(1) for x in parts] for power in (1, 2)])
        if source.validity:
            outside, every = (
                x.reshape(-1, per_line).sum(1) for x in uncovered(source, energy, falling, weight, values)
            )
            warn_of_source(source, outside, every, self.directions)
        if self.count >= LEAST_JUDGED:
            total, squares = moments.sum(1)
            warn_of_misses(total, squares, weight.reshape(-1, per_line).sum(1), self.directions)
        means = zip(_MEANS, with_background(moments, strata, self.directions), strict=True)
        changed: Any = {name: x if x is None else x.reshape(np.shape(self.value))[()] for name, x in means}
        settings = self.settings | {"source": repr(source)}
        return dataclasses.replace(self, **changed, gradient={}, gradient_error={}, methods={}, settings=settings)

    def __repr__(self) -> str:
        def show(value: Real, error: Real) -> str:
            if np.size(value) > 6:
                return f"{' × '.join(map(str, value.shape))} values from {value.min():.4g} to {value.max():.4g}"
            return ", ".join(f"{x:.5g} ± {y:.2g}" for x, y in zip(np.ravel(value), np.ravel(error), strict=True))

        rows = [f"  d/d {name}: {show(self.gradient[name], error)}" for name, error in self.gradient_error.items()]
        if self.background is not None:
            rows.insert(0, f"  of which background: {show(self.background, self.background_error)}")
        return "\n".join([f"{type(self).__name__}: {show(self.value, self.error)} {self.unit}", *rows])
