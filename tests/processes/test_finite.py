"""No parametrization is negative, and none has a NaN in its values or gradients, from threshold to 1e16 MeV."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from proposal_jax.matter import Medium, get_medium, get_particle
from proposal_jax.matter.components import Component
from proposal_jax.numerics.quadrature import gauss_legendre
from proposal_jax.processes import PhotoAbramowiczLevinLevyMaor97, evaluate, make_process
from tests.processes.harness import MODELS, quick_jit

PARTICLES = [get_particle(name) for name in ("EMinus", "EPlus", "MuMinus", "TauPlus", "Monopole", "Gamma")]
NUCLEI = [get_medium("hydrogen"), Medium("lithium", [Component("Li", z=3, a=6.94)], 0.534, 40.0), get_medium("uranium")]
KINETIC_ENERGIES = np.array(
    [0, 1e-9, 1e-3, 1.022, 1.1, 1.9, 4, 50, 150, 400, 700, 3e3, 1e4, 1e5, 1e7, 1e10, 1e14, 1e16]
)
# The models of a process share their LPM factor.
WITH_LPM = ("KelnerKokoulinPetrukhin", "ElectronScreening", "Tsai")
# Gradients of these take a minute to compile, so they are among the slow tests.
SLOW = {("epair", "SandrockSoedingreksoRhode")} | {
    ("photo", name)
    for name in ("BlockDurandHa", "ButkevichMikheyev", "RenoSarcevicSu", "Zeus", "BezrukovBugaev", "Kokoulin")
}


@quick_jit
def values_and_gradients(process, target, energy, v_cut):
    """The outermost nodes are where a formula breaks; the sums need not be accurate."""

    def total(process, target, energy):
        results = evaluate(
            process, target, energy, v_cut, gauss_legendre(process.order)[0][[0, process.order // 2, -1]]
        )
        return jnp.sum(jnp.stack(results[0])), results

    return jax.grad(total, argnums=(0, 1, 2), has_aux=True)(process, target, energy)


@pytest.mark.parametrize(
    ("kind", "name"), [pytest.param(*x, marks=pytest.mark.slow if x in SLOW else ()) for x in MODELS]
)
def test_values_and_gradients_are_finite(kind, name):
    process = make_process(kind, {"parametrization": name, "lpm": name in WITH_LPM})
    if name in ("AbramowiczLevinLevyMaor91", "AbtFT"):  # Only their numbers differ, so one compilation serves.
        process = PhotoAbramowiczLevinLevyMaor97(structure=process.structure)
    largest = 0.0
    particles = [particle for particle in PARTICLES if process.refusal(particle) is None]
    for particle in particles:
        energy = np.maximum(particle.mass + KINETIC_ENERGIES, 1e-9)
        cuts = (np.minimum(500 / energy, 0.05), np.ones_like(energy)) if process.takes_cut else (0 * energy,)
        for medium in NUCLEI:
            ((_, target),) = process.targets(particle, medium)
            for v_cut in cuts:
                gradients, (moments, (u, width, density)) = values_and_gradients(process, target, energy, v_cut)
                case = (particle.name, medium.name, v_cut[-1])
                for path, leaf in jax.tree.leaves_with_path((gradients, moments, u, width, density)):
                    assert np.isfinite(leaf).all(), (case, jax.tree_util.keystr(path), leaf)
                assert all(np.min(np.asarray(values)) >= 0 for values in (*moments, width, density)), (case, moments)
                assert (np.diff(np.reshape(np.asarray(u), (len(energy), -1))) >= 0).all(), case
                largest = max(largest, np.max(np.asarray(moments.dndx)))
    assert largest > 0
