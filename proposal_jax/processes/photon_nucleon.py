"""Total cross sections of a real photon on a nucleon. Here they are in µb, and energies and masses in GeV."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from proposal_jax.matter import Component
from proposal_jax.numerics.arrays import Real
from proposal_jax.numerics.safe import safe_sqrt
from proposal_jax.processes.photonuclear import pion_threshold
from proposal_jax.processes.special import local_cubic, positive

MICROBARN = 1e-30  # cm²
CALDWELL_FROM = 200.0  # GeV; two of the models jump to Caldwell's formula here

_RHODE_ENERGIES = np.array([float(f"{10 ** (-1 + 0.16 * k):.6g}") for k in range(23)])
_RHODE_VALUES = np.array([
    0.0666667, 0.0963626, 159.74, 508.103, 215.77, 236.403, 201.919, 151.381, 145.407, 132.096, 128.546, 125.046,
    121.863, 119.16, 117.022, 115.496, 114.607, 114.368, 114.786, 115.864, 117.606, 120.011, 123.08,
])  # fmt: skip

Pairs = tuple[tuple[Real, Real], ...]


class PhotonNucleon(eqx.Module):
    """A model defines `formula`; calling it applies the pion threshold."""

    def formula(self, nu: Real, nucleon_mass: Real) -> Real:
        raise NotImplementedError

    def __call__(self, nucleus: Component, energy: Real) -> Real:
        """The cross section in µb for a photon energy in MeV."""
        above = energy >= pion_threshold(nucleus)
        return jnp.where(above, self.formula(jnp.where(above, energy / 1e3, 1.0), nucleus.nucleon_mass / 1e3), 0.0)


class Zeus(PhotonNucleon):
    """Eur. Phys. J. C 7 (1999) 609. Each of the `terms` is a coefficient and a power of s."""

    terms: Pairs = ((63.5, 0.097), (145.0, -0.5))

    def formula(self, nu: Real, nucleon_mass: Real) -> Real:
        return _regge(2 * nucleon_mass * nu, self.terms)


class BezrukovBugaev(PhotonNucleon):
    """Sov. J. Nucl. Phys. 32 (1980) 847."""

    minimum: Real = 114.3
    curvature: Real = 1.647
    inverse_scale: Real = 0.0213

    def formula(self, nu: Real, nucleon_mass: Real) -> Real:
        return self.minimum + self.curvature * jnp.log(self.inverse_scale * nu) ** 2


class Caldwell(PhotonNucleon):
    """Phys. Rev. Lett. 42 (1979) 553."""

    constant: Real = 49.2
    logarithmic: Real = 11.1
    reggeon: Real = 151.8

    def formula(self, nu: Real, nucleon_mass: Real) -> Real:
        return self.constant + self.logarithmic * jnp.log(nu) + self.reggeon / jnp.sqrt(nu)


class Kokoulin(PhotonNucleon):
    """A Regge form up to 17 GeV, Bezrukov and Bugaev's up to 200 GeV, and Caldwell's above."""

    constant: Real = 96.1
    reggeon: Real = 82.0
    middle: PhotonNucleon = BezrukovBugaev()
    high: PhotonNucleon = Caldwell()

    def formula(self, nu: Real, nucleon_mass: Real) -> Real:
        upper = jnp.where(
            nu <= CALDWELL_FROM, self.middle.formula(nu, nucleon_mass), self.high.formula(nu, nucleon_mass)
        )
        return jnp.where(nu <= 17, self.constant + self.reggeon / jnp.sqrt(nu), upper)


class Rhode(PhotonNucleon):
    """Rhode's table of measurements (1993) up to 200 GeV, with the resonances, and Caldwell's formula above."""

    high: PhotonNucleon = Caldwell()

    def formula(self, nu: Real, nucleon_mass: Real) -> Real:
        table = positive(local_cubic(nu, _RHODE_ENERGIES, _RHODE_VALUES))
        return jnp.where(nu <= CALDWELL_FROM, table, self.high.formula(nu, nucleon_mass))


class Heck(PhotonNucleon):
    """A continuum (Heck, KIT-SWP-6) and the Δ(1232), N(1520) and N(1680) of SOPHIA (astro-ph/9903478).

    Each of the `resonances` is a mass, a width, a cross section, and the range of energy over which it sets in.
    """

    low: Pairs = ((73.7, 0.073), (191.7, -0.602))
    high: Pairs = ((59.3, 0.093), (120.2, -0.358))
    resonances: tuple[tuple[Real, Real, Real, Real], ...] = (
        (1.231, 0.11, 31.125, 0.17),
        (1.515, 0.11, 25.567, 0.38),
        (1.680, 0.125, 17.508, 0.38),
    )

    def formula(self, nu: Real, nucleon_mass: Real) -> Real:
        s = nucleon_mass**2 + 2 * nucleon_mass * nu
        total = jnp.where(s < 19.39**2, _regge(s, self.low) * safe_sqrt(1 - 1.0761**2 / s), _regge(s, self.high))
        for mass, width, sigma, onset in self.resonances:
            peak = sigma * (width * s / nu) ** 2 / ((s - mass**2) ** 2 + width**2 * s)
            total += peak * jnp.clip((nu - 0.152) / onset, 0, 1)
        return total


def _regge(s: Real, terms: Pairs) -> Real:
    log_s = jnp.log(s)
    return sum(coefficient * jnp.exp(power * log_s) for coefficient, power in terms)
