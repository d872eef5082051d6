"""What `Cascade.run` returns."""

import dataclasses
from collections.abc import Iterable
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from proposal_jax.errors import InputError
from proposal_jax.particles import Particles


@dataclasses.dataclass(frozen=True, eq=False)
class Balance:
    """Where the total energy of each primary went, in MeV. Every field has the shape (primaries,)."""

    initial: np.ndarray
    #: Continuous losses, the kinetic energy of particles below the threshold, and the binding of photoelectrons.
    deposited: np.ndarray
    #: The total energy of the particles that left the world.
    escaped: np.ndarray
    hadrons: np.ndarray
    neutrinos: np.ndarray
    #: The mass of the electrons that stopped, less that of the atomic electrons that were struck or annihilated.
    rest_mass: np.ndarray
    #: What thinning removed, less what it added through the weights. Its mean is 0.
    thinned: np.ndarray

    @property
    def residual(self) -> np.ndarray:
        """The initial energy less all the other fields, which leaves rounding errors."""
        initial, *spent = (getattr(self, field.name) for field in dataclasses.fields(self))
        return initial - sum(spent)


@dataclasses.dataclass
class Effort:
    """The work that a run took."""

    chunks: int = 0  # calls of the compiled loops
    tracks: int = 0  # particles that were followed; a photon starts a new one whenever it scatters
    steps: int = 0
    peak_waiting: int = 0  # the most particles on one worker's stacks

    @classmethod
    def of(cls, parts: Iterable["Effort"]) -> "Effort":
        """That of several parts of a run together."""
        *counts, peaks = zip(*map(dataclasses.astuple, [cls(), *parts]), strict=True)
        return cls(*map(sum, counts), max(peaks))  # type: ignore[call-arg]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Shower:
    """The cascade of each primary, in the order of the input.

    Profiles and balance include the weights from thinning, but not those of the `primaries`.
    """

    primaries: Particles
    #: In g/cm² along each primary's axis.
    depths: np.ndarray
    #: (primaries, depths): the electrons and positrons that cross each depth forward. Likewise the next two.
    charged: np.ndarray
    photons: np.ndarray
    muons: np.ndarray
    #: (primaries, depths + 1), in MeV: before the first depth, between each two, and behind the last.
    deposited: np.ndarray
    balance: Balance
    #: The particles that cross the observation level forward: `primary`, `pdg`, `energy`, `position`, `direction`,
    #: `time` and `weight`, which includes the primary's. None without a level.
    observed: np.recarray | None
    effort: Effort
    #: What each recorder kept, by name. A deposit is (primaries,), and a table has the rows of each primary.
    records: dict[str, Any] = dataclasses.field(default_factory=dict)
    #: The index that keyed the first primary's random numbers, or (primaries,) with each one's.
    index: Any = 0
    #: The names of those records that are for the whole run, and not for each primary.
    per_run: frozenset[str] = frozenset()
    #: The `seed`, `particle` and other arguments of the run. `particle` is a PDG code, unless the primaries have
    #: theirs.
    settings: dict[str, Any] | None = None

    @property
    def initial(self) -> Particles:
        """The `primaries`, under the name that they have in a `Result`."""
        return self.primaries

    @property
    def indices(self) -> np.ndarray:
        """Each primary's index."""
        return self.index if np.ndim(self.index) else self.index + np.arange(len(self), dtype=np.uint64)

    @property
    def deposit(self) -> np.ndarray | None:
        """The record of `RecordDeposit`, (primaries,) in MeV, unless a dict gave it another name."""
        return self.records.get("deposit")

    @property
    def losses(self) -> Any:
        """The record of `RecordLosses`, unless a dict gave it another name."""
        return self.records.get("losses")

    def __len__(self) -> int:
        return len(self.primaries)

    def depth_of_maximum(self) -> np.ndarray:
        """For each primary, the vertex of the parabola through the largest `charged` count and its two neighbours.

        It is NaN where the largest count is at the first or the last depth, so that no maximum is enclosed.
        """
        if len(self.depths) < 3:
            raise InputError(f"depths is {self.depths.tolist()}; run with at least 3 depths around the maximum.")
        peak = self.charged.argmax(1)
        around = np.clip(peak, 1, len(self.depths) - 2)[:, None] + [-1, 0, 1]
        x, y = self.depths[around], np.take_along_axis(self.charged, around, 1)
        (rise, fall), (left, right) = (np.diff(y) / np.diff(x)).T, ((x[:, 1:] + x[:, :-1]) / 2).T
        share = np.divide(rise, rise - fall, out=np.full(len(self), np.nan), where=peak == around[:, 1])
        return left + share * (right - left)

    def __repr__(self) -> str:
        observed = "" if self.observed is None else f", {len(self.observed):,} particles observed"
        records = "".join(f", {name!r}" for name in self.records).replace(", ", "; records ", 1)
        return f"Shower({len(self):,} primaries, {len(self.depths)} depths{observed}{records})"


class Setup(NamedTuple):
    """The physics of a `Cascade`."""

    sectors: Any
    range_cut: float | None
    legacy: bool


#: That in which a shower was made.
SETUPS: WeakKeyDictionary[Shower, Setup] = WeakKeyDictionary()
