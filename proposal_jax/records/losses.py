"""Stochastic losses."""

from typing import Self

import numpy as np

from proposal_jax.errors import look_up
from proposal_jax.processes.base import Kind
from proposal_jax.records.ragged import Ragged
from proposal_jax.space.shapes import Shape


class Losses(Ragged):
    """One row per stochastic loss, in the order of each track.

    Columns: `energy` (lost), `parent_energy` (before the loss), `kind` (a `Kind`), `position`, `direction` (before
    the loss), `time`, `distance`, `sector`, `component` (its index in the sector's medium, −1 for ionization), and
    `step` (its number along the track).
    """

    def of_kind(self, *kinds: Kind | str) -> Self:
        """The losses of the given types, such as "brems". Segments are of the type "continuous"."""
        names = {kind.key: kind.value for kind in Kind} | {"continuous": 0}
        return self.where(np.isin(self.kind, [k if isinstance(k, Kind) else look_up("kind", k, names) for k in kinds]))

    def inside(self, shape: Shape) -> Self:
        """The losses that happened inside `shape`."""
        return self.where(shape.contains(self.position))
