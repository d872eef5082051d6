"""Where backward tracks end, and the rest of the way from there to the source."""

from typing import Any, NamedTuple

import numpy as np

from proposal_jax.errors import InputError
from proposal_jax.flux.atmosphere import Passage, atmosphere_of
from proposal_jax.flux.request import Request
from proposal_jax.numerics.arrays import Real
from proposal_jax.records.runner import Runner
from proposal_jax.sources.source import HIGHEST_ALTITUDE

_SAME_ALTITUDE = 1.0  # cm


class Ends(NamedTuple):
    """Each array has an entry for each line or track."""

    is_lit: np.ndarray  # whether it sees the source
    cosine: np.ndarray  # of the zenith angle
    angular: tuple[Real, ...]  # what the source needs of that
    #: The way through the atmosphere, and what the source needs of the angle behind it. None if there is no such way.
    passage: Passage | None = None
    angular_at_source: Any = None

    @classmethod
    def at(
        cls, runner: Runner, request: Request, position: np.ndarray, cosine: np.ndarray, is_lit: np.ndarray
    ) -> "Ends":
        source, falling = request.source, np.maximum(cosine, 0)
        ends = cls(is_lit, cosine, source.angular(falling))
        if not request.sky.is_site:
            return ends
        altitude = np.where(is_lit, position[:, 2], source.own_altitude)
        if abs(altitude - source.own_altitude).max() < _SAME_ALTITUDE:
            return ends
        if altitude.min() < -HIGHEST_ALTITUDE:
            raise InputError(
                f"The ground is at z = {altitude.min():g} cm, too far below sea level; raise the world, or give the "
                "altitude at which the source holds."
            )
        passage = atmosphere_of(runner.world.folder).passage(source.own_altitude, altitude, falling)
        return ends._replace(passage=passage, angular_at_source=source.angular(passage.cosine))

    def at_source(self, runner: Runner, energy: np.ndarray, weight: np.ndarray) -> tuple[Any, ...]:
        """For tracks that end with `energy` and `weight`: their energy, cosine, weight and `angular` at the source."""
        if self.passage is None:
            return energy, self.cosine, weight, self.angular
        energy, factor, is_soft = atmosphere_of(runner.world.folder).at_source(self.passage, energy)
        cosine, *angular = (
            np.where(is_soft, *pair) if is_soft.any() else pair[1]
            for pair in zip((self.cosine, *self.angular), (self.passage.cosine, *self.angular_at_source), strict=True)
        )
        return energy, np.where(self.is_lit, cosine, self.cosine), weight * factor, tuple(angular)
