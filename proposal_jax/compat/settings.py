"""The global settings, the random generator and the energy cuts."""

import random
from typing import Any, ClassVar

from proposal_jax.compat.facade import Facade, forward
from proposal_jax.errors import check_integer
from proposal_jax.processes import Cuts
from proposal_jax.tables.grid import MAX_ENERGY


class InterpolationSettings:
    """Only `upper_energy_lim` has an effect: the tables have their own grid, and live in the package's cache."""

    upper_energy_lim = MAX_ENERGY
    tables_path = "/tmp"
    nodes_dedx = nodes_utility = 500
    nodes_de2dx = 200
    nodes_dndx_e = nodes_dndx_v = 100
    nodes_rate_interpolant = 10_000


class RandomGenerator(Facade):
    """The seed, and the number of particles since it was set. That number is the next particle's native `index`."""

    __slots__ = ("_doubles", "calls", "seed")
    _native_way = "the seed of propagator.propagate"
    _instance: ClassVar["RandomGenerator"]

    def __init__(self) -> None:
        self.set_seed()

    @staticmethod
    def get() -> "RandomGenerator":
        """The generator that all propagators share."""
        return RandomGenerator._instance

    def set_seed(self, seed: int = 0) -> None:
        self.seed = check_integer("seed", seed, at_least=-(2**63), at_most=2**64 - 1) % 2**64
        self.calls = 0
        self._doubles: random.Random | None = None

    def random_double(self) -> float:
        """A uniform number in [0, 1). Drawing one changes no track."""
        self._doubles = self._doubles or random.Random(self.seed)
        return self._doubles.random()


RandomGenerator._instance = RandomGenerator()


class EnergyCutSettings(Facade):
    """Losses below min(`ecut`, `vcut` E) are continuous."""

    __slots__ = ("native",)
    _native_way = "pj.Cuts"
    native: Cuts

    def __init__(self, ecut: Any, vcut: Any = None, continuous_random: bool = False) -> None:
        self.native = ecut.native if isinstance(ecut, EnergyCutSettings) else Cuts(ecut, vcut, continuous_random)

    ecut, vcut, cont_rand = forward("e_cut"), forward("v_cut"), forward("cont_rand")

    def cut(self, energy: float) -> float:
        """The cut as a fraction of `energy`."""
        return float(self.native.fraction(energy))

    def __repr__(self) -> str:
        return f"EnergyCutSettings({self.ecut}, {self.vcut}, {self.cont_rand})"
