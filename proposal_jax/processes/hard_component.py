"""The perturbative part of photonuclear scattering.

Bugaev, Montaruli, Shlepin, Sokalski, Astropart. Phys. 21 (2004) 491.
"""

import jax.numpy as jnp
import numpy as np

from proposal_jax.numerics.arrays import Real
from proposal_jax.numerics.fast import polynomial
from proposal_jax.processes.special import local_cubic

LEAST_ENERGY = 1e5  # MeV
LEAST_V = 1e-7

# Row k holds the coefficient of (log₁₀ v)^k, and the columns are for these values of log₁₀(E/GeV).
_DECADES = np.arange(3.0, 10.0)
_MUON = np.array([
    [0.0007174409, 0.0017132, 0.004082304, 0.008628455, 0.01244159, 0.02204591, 0.03228755],
    [-0.2436045, -0.5756682, -1.553973, -3.251305, -5.976818, -9.495636, -13.92918],
    [-0.2942209, -0.68615, -2.004218, -3.999623, -6.855045, -10.05705, -14.37232],
    [-0.1658391, -0.3825223, -1.207777, -2.33175, -3.88775, -5.636636, -8.418409],
    [-0.05227727, -0.1196482, -0.4033373, -0.7614046, -1.270677, -1.883845, -2.948277],
    [-0.009328318, -0.02124577, -0.07555636, -0.1402496, -0.2370768, -0.3614146, -0.5819409],
    [-0.0008751909, -0.001987841, -0.007399682, -0.01354059, -0.02325118, -0.03629659, -0.059275],
    [-3.343145e-05, -7.584046e-05, -0.0002943396, -0.00053155, -0.0009265136, -0.001473118, -0.002419946],
])  # fmt: skip
_TAU = np.array([
    [-0.0001269205, -0.0002843877, -0.0005761546, -0.001195445, -0.001317386, -9.689228e-15, -6.4595e-15],
    [-0.01563032, -0.03589573, -0.07768545, -0.157375, -0.2720009, -0.4186136, -0.8045046],
    [0.04693954, 0.1162945, 0.3064255, 0.7041273, 1.440518, 2.533355, 3.217832],
    [0.05338546, 0.130975, 0.3410341, 0.7529364, 1.425927, 2.284968, 2.5487],
    [0.02240132, 0.05496, 0.144945, 0.3119032, 0.5576727, 0.8360727, 0.8085682],
    [0.004658909, 0.01146659, 0.03090286, 0.06514455, 0.1109868, 0.1589677, 0.1344223],
    [0.0004822364, 0.001193018, 0.003302773, 0.006843364, 0.011191, 0.015614, 0.01173827],
    [1.9837e-05, 4.940182e-05, 0.0001409573, 0.0002877909, 0.0004544877, 0.0006280818, 0.0004281932],
])  # fmt: skip


def hard_cross_section(pdg: Real, energy: Real, v: Real) -> Real:
    """dσ/dv in µb per nucleon; 0 unless the projectile is a muon or a tau. The tables span 1e6 to 1e12 MeV."""
    both = local_cubic(jnp.log10(energy / 1e3), _DECADES, np.vstack([_MUON, _TAU]).T)
    muon, tau = jnp.split(both, 2, axis=-1)
    coefficients = jnp.where(jnp.abs(pdg) == 13, muon, jnp.where(jnp.abs(pdg) == 15, tau, 0.0))
    series = polynomial(jnp.log10(v), jnp.unstack(coefficients, axis=-1))
    return jnp.where((energy >= LEAST_ENERGY) & (v >= LEAST_V), series / v, 0.0)
