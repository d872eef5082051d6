"""The X-rays with which an atom fills a vacancy in its K or L shells.

Yields, lines and Coster-Kronig probabilities are those compiled by Elam, Ravel and Sieber, Radiat. Phys. Chem. 63
(2002) 121, read with the xraydb package. Auger electrons and X-rays below 1 keV stay with the atom.
"""

from functools import cache
from typing import NamedTuple

from proposal_jax.processes.atoms import LOWEST

SHELLS = ("K", "L1", "L2", "L3")

_RAREST = 5e-4  # A second X-ray that is less likely than this stays with the atom.


class Relaxation(NamedTuple):
    """One way to fill a vacancy. Energies are in MeV, and 0 for no X-ray."""

    probability: float
    first: float = 0.0
    second: float = 0.0  # from the L vacancy that a K X-ray leaves


class Shell(NamedTuple):
    binding: float  # MeV
    share: float  # of the absorption just above its edge
    relaxations: tuple[Relaxation, ...]


@cache
def inner_shells(z: int) -> tuple[Shell, ...]:
    """Those of `SHELLS` that are bound by over 1 keV, from the innermost on."""
    import xraydb

    edges = {name: edge for name, edge in xraydb.xray_edges(z).items() if name in SHELLS}
    return tuple(
        Shell(edge.energy * 1e-6, 1 - 1 / max(edge.jump_ratio, 1), _completed(_emissions(z, name)))
        for name in SHELLS
        if (edge := edges.get(name)) and edge.energy * 1e-6 > LOWEST
    )


def _emissions(z: int, shell: str) -> list[Relaxation]:
    """The relaxations with at least one X-ray."""
    import xraydb

    edge, found = xraydb.xray_edges(z).get(shell), []
    if edge is None or shell not in SHELLS:
        return []
    for line in xraydb.xray_lines(z, shell).values():
        probability, energy = edge.fyield * line.intensity, line.energy * 1e-6
        if LOWEST < energy < edge.energy * 1e-6:
            following = _emissions(z, line.final_level) if shell == "K" else []
            both = [Relaxation(probability * x.probability, energy, x.first) for x in following]
            both = [x for x in both if x.probability > _RAREST and x.first + x.second < edge.energy * 1e-6]
            found += [*both, Relaxation(probability - sum(x.probability for x in both), energy)]
    if shell != "K":  # A Coster-Kronig transition moves the vacancy to a higher L shell.
        for higher in SHELLS[SHELLS.index(shell) + 1 :]:
            moved = xraydb.ck_probability(z, shell, higher, total=False)
            found += [x._replace(probability=moved * x.probability) for x in _emissions(z, higher) if moved]
    return found


def _completed(emissions: list[Relaxation]) -> tuple[Relaxation, ...]:
    return Relaxation(max(1 - sum(x.probability for x in emissions), 0.0)), *emissions
