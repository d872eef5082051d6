"""The particles of a cascade, as rows of one structured array, and the keys of their random numbers.

A key is a hash of the seed, the primary's index and the path through the family tree. A particle's history
therefore does not depend on the order in which the cascade is worked off.
"""

from typing import Any

import numpy as np

from proposal_jax.products.interactions.variant import ELECTRON, MUON, PHOTON

#: The PDG codes of the particles that are followed, in the order in which they take turns.
SPECIES = (PHOTON, ELECTRON, -ELECTRON, MUON, -MUON)

#: `weight` is that from thinning alone.
ROW = np.dtype(
    [
        ("pdg", np.int32),
        ("primary", np.int32),
        ("key", np.uint64),
        ("energy", float),
        ("position", float, 3),
        ("direction", float, 3),
        ("time", float),
        ("weight", float),
    ]
)
#: A row as plain bytes, which NumPy copies at once and not field by field.
RAW = np.dtype((np.void, ROW.itemsize))

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MIXERS = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB))
_LOT = 2**32  # a branch that no step and no product has


def descend(key: np.ndarray, branch: Any) -> np.ndarray:
    """The keys one level down the family tree, by SplitMix64: Steele, Lea, Flood, OOPSLA 2014."""
    word = key + (np.array(branch, ndmin=1).astype(np.uint64) + np.uint64(1)) * _GOLDEN
    for shift, factor in _MIXERS:
        word = (word ^ (word >> np.uint64(shift))) * np.uint64(factor)
    return word ^ (word >> np.uint64(31))


def lots(rows: np.ndarray) -> np.ndarray:
    """A uniform number in [0, 1) for each row."""
    return (descend(rows["key"], _LOT) >> np.uint64(11)) * 2.0**-53


def chosen(rows: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """`rows[mask]`, copied as whole rows."""
    return rows.take(np.flatnonzero(mask))


def offspring(rows: np.ndarray, parent: np.ndarray, branch: Any, **fields: Any) -> np.ndarray:
    """A copy of each `parent` row with the key of `branch` and with other `fields`."""
    children = rows.take(parent)
    children["key"] = descend(children["key"], branch)
    for name, values in fields.items():
        children[name] = values
    return children


def joined(parts: list[np.ndarray]) -> np.ndarray:
    """All `parts` in one array, which may be empty."""
    return np.concatenate([np.empty(0, RAW), *(part.view(RAW) for part in parts)]).view(ROW)
