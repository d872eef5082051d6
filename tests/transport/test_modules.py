"""The modules of a step on their own."""

import jax
import numpy as np
import pytest
from scipy import integrate

import proposal_jax as pj
from proposal_jax.matter.constants import MUON_MASS, SPEED_OF_LIGHT
from proposal_jax.processes import make_process
from tests.reference import read_rows

IONIZATION = make_process("ioniz", {"parametrization": "BetheBlochRossi"})


@pytest.fixture(scope="module")
def ice():
    return pj.modules("MuMinus", "ice")


@pytest.mark.parametrize("row", read_rows("continuous_step.csv"))
def test_continuous_step_matches_proposal(row):
    """To 1e-5 plus the error of the energy losses, which is 1e-3 for tables."""
    processes = [IONIZATION] if row["processes"] == "ioniz" else None
    sector = pj.Sector(row["medium"], cuts=pj.Cuts(row["e_cut"], row["v_cut"]), processes=processes)
    modules = pj.modules(row["particle"], sector, legacy=True)
    step = row["energy_initial"], row["energy_final"]
    grammage = modules.displacement.grammage(*step)
    theta0 = pj.Scattering("HighlandIntegral").scattering_angle(
        row["particle"],
        row["medium"],
        step[0],
        grammage,
        0.8413447460685429,
        integral=modules.displacement.scattering_integral(*step),
    )
    ours = grammage, np.squeeze(theta0), modules.randomization.variance(*step)
    np.testing.assert_allclose(ours, [row["grammage"], row["theta0"], row["variance"]], rtol=1e-3)
    quantiles = modules.randomization.randomize(*step, np.array([0.001, 0.3, 0.9]))
    np.testing.assert_allclose(quantiles, [row["q0.001"], row["q0.3"], row["q0.9"]], rtol=1e-3)


# CSDA ranges in g/cm² by kinetic energy: Groom, Mokhov, Striganov, At. Data Nucl. Data Tables 78 (2001) 183.
@pytest.mark.parametrize(
    ("medium", "ranges"),
    [("standardrock", [0.84, 553.4, 4.084e4, 2.453e5, 1.190e6]), ("water", [0.6998, 473.2, 3.642e4, 2.433e5, 1.430e6])],
)
def test_range_matches_the_particle_data_group(medium, ranges):
    displacement = pj.modules("MuMinus", pj.Sector(medium, cuts=pj.Cuts())).displacement
    np.testing.assert_allclose(
        displacement.grammage(MUON_MASS + np.array([10, 1e3, 1e5, 1e6, 1e8]), MUON_MASS), ranges, rtol=0.02
    )


def test_integrals_and_their_inverses_match_quadrature(ice):
    energy = MUON_MASS + np.geomspace(50, 1e5, 4001)
    per_energy, momentum = 1 / np.asarray(ice.displacement.loss_rate(energy)), np.sqrt(energy**2 - MUON_MASS**2)
    high, low = energy[-1], energy[0]
    grammage, path, ageing = (
        integrate.simpson(per_energy * x, x=energy) for x in (1, energy / momentum, MUON_MASS / momentum)
    )
    assert ice.displacement.energy_after(high, grammage) == pytest.approx(low, rel=1e-4)
    assert ice.time.elapsed(high, low) == pytest.approx(path / 0.918 / SPEED_OF_LIGHT, rel=1e-6)
    assert ice.decay.decay_energy(high, np.exp(-ageing / 0.918 / ice.decay.decay_length)) == pytest.approx(
        low, rel=1e-3
    )
    paths = integrate.simpson((per_energy * ice.interaction.rate(energy))[3000:], x=energy[3000:])
    assert ice.interaction.next_energy(high, np.exp(-paths)) == pytest.approx(energy[3000], rel=1e-4)


def test_modules_work_under_grad_and_end_at_the_mass(ice):
    assert jax.grad(lambda e: ice.displacement.grammage(e, 1e3))(1e6) == pytest.approx(
        1 / ice.displacement.loss_rate(1e6)
    )
    assert ice.displacement.energy_after(1e3, 1e9) == ice.interaction.next_energy(1e3, 0.5) == MUON_MASS


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.displacement.grammage(1e15, 1e3), "initial is 1000000000000000.0"),
        (lambda m: m.displacement.grammage(1e3, 1e4), "initial - final"),
        (lambda m: m.interaction.rate([1e3, np.nan]), r"energy\[1\] is nan"),
        (lambda m: m.decay.decay_energy(1e3, 2.0), "uniform is 2.0"),
    ],
)
def test_bad_arguments_are_refused(ice, call, message):
    with pytest.raises(pj.InputError, match=message):
        call(ice)
