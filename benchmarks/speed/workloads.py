"""What is timed, for this package and for PROPOSAL alike."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

CONFIGS = Path(__file__).parents[2] / "tests" / "data" / "configs"


class Workload(NamedTuple):
    """`count` particles take this package about a second, and `peer_count` take PROPOSAL as long."""

    config: str
    count: int
    peer_count: int
    particle: str = "MuMinus"
    energy: tuple[float, float] = (1e6, 1e6)
    min_energy: float = 0.0
    max_distance: float = 1e20
    position: tuple[float, float, float] = (0.0, 0.0, 0.0)
    direction: tuple[float, float, float] = (0.0, 0.0, 1.0)
    losses: bool = False

    @property
    def path(self) -> str:
        return str(CONFIGS / f"{self.config}.json")

    def energies(self, count: int) -> np.ndarray:
        """Evenly spread in the logarithm, in random order."""
        low, high = self.energy
        return np.random.default_rng(0).permutation(low * (high / low) ** ((np.arange(count) + 0.5) / count))


WORKLOADS = {
    "ice": Workload("ice", 2**17, 1000),
    "ice_highland": Workload("ice_highland", 2**16, 1000, min_energy=1e3),
    "ice_moliere": Workload("ice_moliere", 2**16, 400, min_energy=1e3),
    "rock": Workload("rock", 2**21, 15_000),
    "detector": Workload(
        "detector",
        2**17,
        3000,
        min_energy=1e3,
        max_distance=9e4,
        position=(-5e4, 5e3, 1e4),
        direction=(0.96, 0, -0.28),
        losses=True,
    ),
    "spread": Workload("ice", 2**15, 100, energy=(1e3, 1e9)),
    "electrons": Workload("air_electromagnetic", 2**19, 5000, particle="EMinus", energy=(1e3, 1e3), min_energy=5.0),
    # PROPOSAL does not follow whole photon tracks correctly, so it is not timed on them.
    "photons": Workload("air_electromagnetic", 2**20, 0, particle="Gamma", energy=(100.0, 100.0), min_energy=1.0),
}
