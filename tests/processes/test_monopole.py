import dataclasses

import numpy as np
import pytest

import proposal_jax as pj
from proposal_jax.errors import PhysicsWarning
from proposal_jax.processes import IonizAhlen, IonizBetheBlochRossi

MONOPOLE, ROSSI = pj.get_particle("Monopole"), {"parametrization": "BetheBlochRossi"}


def at(beta):
    return MONOPOLE.mass / np.sqrt(1 - np.asarray(beta) ** 2)


def section(options=None, particle=MONOPOLE, cuts=None, legacy=False):
    return pj.cross_section("ioniz", options, particle=particle, medium="water", cuts=cuts or pj.Cuts(), legacy=legacy)


@pytest.mark.parametrize("options", [None, ROSSI, {"parametrization": "Ahlen"}])
@pytest.mark.parametrize(("charges", "k", "b"), [(1, 0.406, 0.248), (2, 0.346, 0.672)])
def test_the_loss_is_ahlens(options, charges, k, b):
    beta, water = np.array([0.11, 0.5, 0.9, 0.999]), pj.get_medium("water")
    square = beta**2 / (1 - beta**2)
    bracket = np.log(1.022e6 * square / 79.7) + k / 2 - 0.5 - water.density_effect.delta(square**0.5) / 2 - b
    particle = dataclasses.replace(MONOPOLE, charge=charges * MONOPOLE.charge)
    expected = 0.307075 * water.z_over_a * (charges * 137.036 / 2) ** 2 * bracket
    np.testing.assert_allclose(section(options, particle).dedx(at(beta)), expected, rtol=1e-4)


def test_the_loss_in_silicon_is_that_published_with_geant4():
    """In MeV/mm, from the reference output of its monopole example, where the density effect is negligible."""
    silicon, kinetic = pj.Medium("silicon", "Si", 2.33), np.array([1e3, 1e4])
    loss = pj.cross_section("ioniz", particle=MONOPOLE, medium=silicon, cuts=pj.Cuts()).dedx(MONOPOLE.mass + kinetic)
    np.testing.assert_allclose(0.233 * loss, [708.41, 1099.5], rtol=2e-3)


def test_an_electric_charge_loses_four_times_more_at_half_the_speed_of_light():
    assert section(ROSSI, legacy=True).dedx(at(0.5)) / section(ROSSI).dedx(at(0.5)) == pytest.approx(4, rel=0.05)


def test_the_mean_loss_does_not_depend_on_the_cut():
    energy, cut = at(0.99), section(cuts=pj.Cuts(0.1, 1))
    v = np.geomspace(0.1 / energy, 1e-3, 100_001)
    hard = energy * np.trapezoid(v * cut.differential(energy, v), v)
    assert cut.dedx(energy) + hard == pytest.approx(section().dedx(energy), rel=1e-4)


@pytest.mark.parametrize("energy", [at(0.05), 200 * MONOPOLE.mass])
def test_outside_its_range_the_formula_warns(energy):
    with pytest.warns(PhysicsWarning, match="holds from β = 0.1 to γ = 100"):
        section().dedx([at(0.5), energy])


def test_another_charge_warns():
    with pytest.warns(PhysicsWarning, match="1 to 6 Dirac charges"):
        pj.cross_section(IonizAhlen(), particle="MuMinus", medium="water", cuts=pj.Cuts()).dedx(1e3)


def test_a_propagated_monopole_loses_that_much_and_warns_when_slow():
    world = pj.Propagator(MONOPOLE, pj.Sector("water", cuts=pj.Cuts(500, 0.05), processes=[IonizBetheBlochRossi()]))
    lost = at(0.5) - world.propagate(pj.Particles(at(0.5)), max_distance=0.01).final.energy
    assert lost == pytest.approx(0.01 * section().dedx(at(0.5)), rel=2e-3)
    with pytest.warns(PhysicsWarning, match="Monopole at 1e.05 MeV is outside"):
        world.propagate(pj.Particles(at(0.02)))
