"""What a user's process declares or reads takes effect, as it does for the package's own."""

import jax.numpy as jnp
import numpy as np
import pytest

import proposal_jax as pj
from proposal_jax.processes import Absorption


class Window(Absorption):
    """Absorbs only between two energies."""

    def edges(self, medium):
        return np.array([0.0500, 0.0501])

    def rate(self, target, energy):
        return jnp.where((energy > 0.0500) & (energy < 0.0501), 10.0, 0.0)


class Dense(Absorption):
    def rate(self, target, energy):
        return 0.01 * target.mass_density + 0 * energy


def free_path(sector, energy):
    world = pj.Propagator("Gamma", sector)
    return world.propagate(pj.Particles(energy, count=20_000), max_steps=1).final.distance.mean()


def test_edges_stay_sharp_beside_those_of_another_process():
    photoeffect = pj.processes.PhotoeffectSauter()
    sector = pj.Sector("lead", processes=[photoeffect, Window()])
    for energy, added in ((0.04999, 0), (0.05005, 10), (0.05011, 0), (0.0881, 0)):
        rate = pj.cross_section(photoeffect, particle="Gamma", medium="lead", cuts=None).dndx(energy) + added
        assert free_path(sector, energy) * sector.medium.mass_density * rate == pytest.approx(1, rel=0.03)


def test_a_process_that_reads_the_density_gets_that_of_its_sector():
    assert Dense().depends_on_density and not Window().depends_on_density
    assert free_path(pj.Sector("water", processes=Dense(), density=2.0), 1.0) == pytest.approx(25, rel=0.03)
    with pytest.warns(pj.PhysicsWarning, match="Dense reads the density"):
        pj.Propagator(
            "Gamma", pj.Sector("water", processes=Dense(), density=pj.Exponential(1, pj.RadialAxis((0, 0, 0)), -1e3))
        )
