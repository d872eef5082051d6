"""The energies that a fast charge leaves in distant collisions with bound electrons.

Free electrons give the close collisions, from the mean excitation energy I up. The rest of Bethe's stopping power goes
into these, which widen the loss in a thin layer. As in Sternheimer's model, Phys. Rev. 88 (1952) 851, each shell is an
oscillator, and a common factor on their energies makes the logarithmic mean equal to I. Nothing is fitted.
"""

import math
from collections.abc import Iterator

import numpy as np

from proposal_jax.matter import Medium
from proposal_jax.matter.constants import ALPHA, ELECTRON_MASS

_RYDBERG = ALPHA**2 * ELECTRON_MASS / 2
#: The subshells in the order in which they fill: the principal quantum number, and the room for electrons.
_FILLING = (
    (1, 2), (2, 8), (3, 8), (4, 2), (3, 10), (4, 6), (5, 2), (4, 10), (5, 6), (6, 2), (4, 14), (5, 10), (6, 6), (7, 2),
    (5, 14), (6, 10), (7, 6),
)  # fmt: skip
#: Above its edge, a shell's oscillator strength falls as the photoelectric cross section does: with this power.
_FALL = 3.0


def _shells(z: float) -> Iterator[tuple[float, float]]:
    """The electrons and the hydrogen-like binding energy of each shell. Slater's rules screen the nucleus."""
    electrons, left = np.zeros(8), z
    for number, room in _FILLING:
        electrons[number] += min(room, left)
        left -= min(room, left)
    for number in np.flatnonzero(electrons).tolist():
        inner = electrons[: number - 1].sum() + 0.85 * electrons[number - 1]
        charge = z - inner - 0.35 * max(electrons[number] - 1, 0)
        yield electrons[number], _RYDBERG * (charge / number) ** 2


def excitation_spectrum(medium: Medium, edges: np.ndarray, logarithm: np.ndarray) -> np.ndarray:
    """The share of the distant collisions' energy that falls between each two `edges` in MeV, as (rows, bins).

    For each row, `logarithm` is ln(2 m β²γ²/I) less the corrections. A transfer W has that less ln(W/I).
    """
    shells = [(part.atoms * count, energy) for part in medium.components for count, energy in _shells(float(part.z))]
    strength, binding = np.transpose(shells)
    strength, mean = strength / strength.sum(), 1e-6 * medium.excitation_energy
    binding = binding * mean / math.exp(strength @ np.log(binding) + 1 / (_FALL - 1))
    above = strength @ np.minimum(binding[:, None] / edges, 1) ** (_FALL - 1)
    weights = -np.diff(above) * np.maximum(logarithm[:, None] - np.log(np.sqrt(edges[1:] * edges[:-1]) / mean), 1e-9)
    return weights / weights.sum(1, keepdims=True)
