"""The derivatives of a flux in its source's own parameters. No track depends on those, so the same ones serve."""

from collections.abc import Sequence

import numpy as np

from proposal_jax.flux.batch import Arrivals
from proposal_jax.flux.request import Request
from proposal_jax.sources.source import Source

_STEP = 1e-6  # of a parameter, or of 1 if that is 0


class SourceSlopes:
    """For the `names` among the parameters of a request's source."""

    def __init__(self, request: Request, names: Sequence[str]) -> None:
        self.names, self._request, self._sums = list(names), request, np.array([request.no_moments() for _ in names])
        self._sides: list[tuple[float, list[Source]]] = []
        for name in names:
            value = request.source.parameters[name]
            ends = (value * (1 + _STEP), value * (1 - _STEP)) if value else (_STEP, 0.0)  # 0 may be a bound.
            self._sides.append((ends[0] - ends[1], [request.source.with_parameters({name: x}) for x in ends]))

    def of_chunk(self, tracks: Arrivals) -> list[np.ndarray]:
        """What `add` takes."""
        slopes = ((tracks.under(above) - tracks.under(below)) / span for span, (above, below) in self._sides)
        return list(map(tracks.moments, slopes))

    def add(self, lines: slice, sums: list[np.ndarray]) -> None:
        if sums:
            self._sums[..., lines] += sums

    def dense(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """The derivative and its error, as (values, 1)."""
        slope, error = self._request.mean_and_error(self._sums[self.names.index(name)])
        return slope[:, None], error[:, None]
