"""Three empirical factors, as smooth fits to values measured by running PROPOSAL 7.6.2.

Each fit is linear in its coefficients. benchmarks/fit_empirical_factors.py finds them with the bases defined here.
Outside its range, a fit keeps the value at the edge.
"""

import math

import jax.numpy as jnp
import numpy as np

from proposal_jax.matter.constants import ELECTRON_MASS, NEUTRON_MASS, PROTON_MASS
from proposal_jax.numerics.arrays import Real, namespace
from proposal_jax.processes import fitted_coefficients as fitted
from proposal_jax.processes.special import chebyshev_basis, positive

#: The energies, in MeV, of the tables of Storm and Israel; the first is the threshold.
PAIR_KNOTS = np.array([2 * ELECTRON_MASS, 1.5, 2, 3, 4, 5, 6, 8, 10, 15, 20, 30, 40, 50])
#: The range of the weak cross section's data, in MeV.
WEAK_RANGE = (1e4, 1e14)


def log_basis(value: Real, low: float, high: float, count: int) -> Real:
    """Chebyshev polynomials of ln `value` between `low` and `high`, along a new last axis."""
    return chebyshev_basis(2 * namespace(value).log(value / low) / math.log(high / low) - 1, count)


def bremsstrahlung_bases(kinetic_energy: Real, z: Real) -> tuple[Real, Real]:
    return log_basis(kinetic_energy, 1e-3, 50, 13), log_basis(z, 1, 100, 9)


def bremsstrahlung_factor(kinetic_energy: Real, z: Real) -> Real:
    """A′, which scales the loss of an electron of 1 keV to 50 MeV to that of ICRU Report 37."""
    in_energy, in_z = bremsstrahlung_bases(jnp.maximum(kinetic_energy, 1e-4), z)
    return jnp.exp(in_energy @ (np.reshape(fitted.BREMSSTRAHLUNG, (13, 9)) @ in_z))


def pair_bases(energy: Real, z: Real) -> tuple[Real, Real]:
    """The hat functions of the knots above the threshold, and Z (Z + 1) times polynomials of ln Z."""
    xp = namespace(energy)
    ramps = xp.clip((xp.asarray(energy)[..., None] - PAIR_KNOTS[:-1]) / np.diff(PAIR_KNOTS), 0, 1)
    hats = ramps - xp.concatenate([ramps[..., 1:], 0 * ramps[..., :1]], -1)
    return hats, namespace(z).asarray(z * (z + 1))[..., None] * log_basis(z, 1, 100, 7)


def pair_total(energy: Real, z: Real, smooth: bool) -> Real:
    """The pair cross section per atom up to 50 MeV, in cm²: Storm and Israel, Nucl. Data Tables A7 (1970) 565.

    It is linear between the knots or, if `smooth`, a series through them that rises from the threshold as a cube.
    """
    hats, in_z = pair_bases(energy, z)
    at_knots = np.reshape(fitted.PAIR_TOTAL, (13, 7)) @ in_z
    if not smooth:
        return 1e-24 * (hats @ at_knots)
    threshold, knots = PAIR_KNOTS[0], PAIR_KNOTS[1:]
    series = np.linalg.pinv(log_basis(knots, 1, 50, 6)) @ jnp.log(at_knots / (1 - threshold / knots) ** 3)
    return 1e-24 * positive(1 - threshold / energy) ** 3 * jnp.exp(log_basis(energy, 1, 50, 6) @ series)


def weak_y_min(energy: Real) -> Real:
    """The inelasticity at the least Q² of the data, 1 GeV²."""
    nucleon = (PROTON_MASS + NEUTRON_MASS) / 2
    return 1e6 / (2 * nucleon * energy + nucleon**2)


def weak_bases(energy: Real, y: Real) -> tuple[Real, Real]:
    xp = namespace(energy, y)
    in_y = chebyshev_basis(1 - 2 * xp.log(y) / xp.log(weak_y_min(energy)), 13)
    powers = xp.broadcast_to(xp.stack([y, y**2], -1), (*in_y.shape[:-1], 2))
    return log_basis(energy, *WEAK_RANGE, 11), xp.concatenate([in_y, powers], -1)


def weak_per_nucleon(energy: Real, y: Real, charge: Real) -> tuple[Real, Real]:
    """dσ/dy of the charged current on a proton and on a neutron, in cm², for a lepton of the given charge."""
    in_energy, in_y = weak_bases(energy, y)
    negative, positive_ = np.reshape(fitted.WEAK, (2, 2, 11, 15))
    onset = 1e-36 * positive(1 - weak_y_min(energy) / y) ** 4
    proton, neutron = (
        onset * jnp.exp(((in_energy @ c) * in_y).sum(-1)) for c in jnp.where(charge < 0, negative, positive_)
    )
    return proton, neutron
