"""What photons see of an atom's electrons, from the tables of Elam, Ravel and Sieber.

Radiat. Phys. Chem. 63 (2002) 121, read with the xraydb package, which is imported when first needed. The tables
cover Z up to 98, and follow NIST's XCOM from 1 to 800 keV.
"""

import math
import threading
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from proposal_jax.matter.constants import AVOGADRO, ELECTRON_MASS, ELECTRON_RADIUS
from proposal_jax.numerics.arrays import Real, is_traced
from proposal_jax.numerics.quadrature import gauss_legendre

LOWEST, HIGHEST = 1e-3, 0.8  # MeV
#: Form factors are sums of Gaussians in the momentum transfer, with these widths in MeV.
WIDTHS = np.geomspace(1e-3, 2.0, 24)

_HEAVIEST, _PIECES, _SAMPLES, _SHELLS = 98, 96, 400, 24
_MARGIN = 2e-4  # The tables' jumps lie within this share of the energy of an edge.
_lock = threading.RLock()  # xraydb has one connection to its database.


class Absorbing(NamedTuple):
    """ln σ of the photoelectric effect, per atom in cm², as straight pieces in ln E. The first has no lower end."""

    z: Real  # of the element that was looked up
    low: Real
    high: Real
    offset: Real
    slope: Real

    def at(self, energy: Real) -> Real:
        """σ, which keeps its last value above the tables."""
        x = jnp.log(jnp.minimum(energy, HIGHEST))[..., None]
        return jnp.exp(jnp.where((self.low <= x) & (x < self.high), self.offset + self.slope * x, 0.0).sum(-1))


class Shells(NamedTuple):
    """From the innermost on: the binding energy in MeV, and the shell's share of the absorption just above it."""

    binding: Real
    share: Real


@cache
def _xraydb() -> Any:
    """Its import puts a filter for all warnings ahead of the user's, which is taken back."""
    with _lock, warnings.catch_warnings():
        import xraydb
    return xraydb


def of_element(table: Callable[[int], Any], z: Real) -> Any:
    """`table` for the element nearest to `z`, which may be traced."""

    def look_up(z: Any) -> Any:
        with _lock:
            _xraydb()  # before `table` can import it
            return table(min(round(float(z)), _HEAVIEST))

    if not is_traced(z):
        return look_up(z)
    shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct(np.shape(x), np.float64), look_up(1))
    return jax.pure_callback(look_up, shapes, jax.lax.stop_gradient(z), vmap_method="sequential")


@cache
def shells(z: int) -> Shells:
    found = sorted((e.energy * 1e-6, 1 - 1 / max(e.jump_ratio, 1)) for e in _xraydb().xray_edges(z).values())[::-1]
    return Shells(*np.array((found + [(0.0, 0.0)] * _SHELLS)[:_SHELLS]).T)


def edges(z: int) -> np.ndarray:
    """The rising energies at which the absorption jumps, within the tables."""
    binding = shells(z).binding
    return np.unique(binding[binding > LOWEST * (1 + 3 * _MARGIN)])


@cache
def absorbing(z: int) -> Absorbing:
    jumps = np.log([LOWEST, *edges(z), HIGHEST])
    spans = list(zip(jumps[:-1], jumps[1:], strict=True))
    x = np.concatenate([np.linspace(low + _MARGIN, high - _MARGIN, _SAMPLES) for low, high in spans])
    y = np.log(_per_atom(z, np.exp(x), "photo"))
    is_knot = np.isin(np.arange(len(x)) % _SAMPLES, (0, _SAMPLES - 1))
    for _ in range(_PIECES - len(spans)):  # Each further knot goes where the error is largest.
        is_knot[np.argmax(np.where(is_knot, -1, abs(y - np.interp(x, x[is_knot], y[is_knot]))))] = True
    bounds = x.copy()
    bounds[::_SAMPLES], bounds[_SAMPLES - 1 :: _SAMPLES] = jumps[:-1], jumps[1:]
    knots = np.flatnonzero(is_knot)
    left, right = (ends[knots[:-1] % _SAMPLES < _SAMPLES - 1] for ends in (knots[:-1], knots[1:]))
    slope = (y[right] - y[left]) / (x[right] - x[left])
    table = np.array([bounds[left], bounds[right], y[left] - slope * x[left], slope])
    table[0, 0], table[1, -1] = -1e3, 1e3
    return Absorbing(np.float64(z), *table)


@cache
def coherent(z: int) -> np.ndarray:
    """The weights w of the squared form factor, F²/Z² = Σ w exp(−q²/WIDTHS²)."""
    return _unfolded(z, "coh", z**2, lambda _, versine, gaussians: (1 + (1 - versine) ** 2) * gaussians)


@cache
def incoherent(z: int) -> np.ndarray:
    """The weights w of the incoherent scattering function, S/Z = Σ w (1 − exp(−q²/WIDTHS²))."""

    def kernel(energy: np.ndarray, versine: np.ndarray, gaussians: np.ndarray) -> np.ndarray:
        rest = 1 / (1 + energy / ELECTRON_MASS * versine)
        return rest**2 * (rest + 1 / rest - versine * (2 - versine)) * (1 - gaussians)

    return _unfolded(z, "incoh", z, kernel)


def _unfolded(z: int, kind: str, scale: float, kernel: Callable[..., np.ndarray]) -> np.ndarray:
    """The weights, which add up to 1, with which π r² `scale` ∫ `kernel` d cos θ is the tabulated total.

    A photon of energy E probes q up to 2E, so the totals at all energies fix the function of q = 2E sin(θ/2).
    """
    from scipy.optimize import nnls

    energy, (nodes, weights), span = np.geomspace(LOWEST / 2, HIGHEST, 60), gauss_legendre(96), math.log(1e10)
    versine = 2 * np.exp(span * (nodes - 1))
    e, c = energy[:, None, None], versine[:, None]
    totals = (span * versine * weights) @ kernel(e, c, np.exp(-2 * e**2 * c / WIDTHS**2))
    ratios = math.pi * ELECTRON_RADIUS**2 * scale * totals / _per_atom(z, energy, kind)[:, None]
    found = nnls(np.vstack([ratios, np.full(len(WIDTHS), 100.0)]), np.append(np.ones(60), 100.0), maxiter=5000)[0]
    return found / found.sum()


def _per_atom(z: int, energy: np.ndarray, kind: str) -> np.ndarray:
    xraydb, within = _xraydb(), np.clip(energy * 1e6, 500.0, 8e5)
    return xraydb.mu_elam(xraydb.atomic_symbol(z), within, kind) * xraydb.atomic_mass(z) / AVOGADRO
