"""What must hold for the steps of large angle, whatever the borders and the range_cut."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import proposal_jax as pj
from proposal_jax.cascade import hinge
from proposal_jax.cascade.electron_collisions import _annihilation, _knock_on
from proposal_jax.cascade.electron_tables import Scatter
from proposal_jax.matter.constants import ELECTRON_MASS
from tests.cascade.worlds import closes, crystal

BACK = pj.CartesianAxis((0, 0, -1), (0, 0, 0))


def slabs(faces):
    return [
        pj.Box(1e3, 1e3, high - low, (0, 0, (high + low) / 2)) for low, high in zip(faces[:-1], faces[1:], strict=True)
    ]


_mean_haversine = jax.jit(lambda *arguments: hinge.hinge_haversine(*arguments).mean())
_UNIFORMS = list(np.random.default_rng(0).random((3, 200_000)))


@given(st.floats(-8, 1.5), st.floats(0.5, 4), st.floats(0.3, 1))
def test_a_hinge_has_the_mean_cosine_of_its_strength(log_strength, log_collisions, log_width):
    strength = 10.0**log_strength
    screening = min(strength, 0.1) / 10**log_collisions
    widest = min(strength * 10**log_width, 1.0)
    logarithm = np.log1p(widest / screening) - widest / (widest + screening)
    found = _mean_haversine(Scatter(1.0, 0.0, 1.0, screening, widest, logarithm), strength, _UNIFORMS)
    assert found == pytest.approx(-np.expm1(-strength) / 2, rel=0.015)


@given(st.floats(-6, 4), st.floats(1e-3, 1 - 1e-3))
def test_collisions_and_annihilations_keep_the_momentum(log_kinetic, y):
    def momentum(size, haversine):
        return size * np.array([2 * np.sqrt(haversine * (1 - haversine)), 1 - 2 * haversine])

    def of_electron(kinetic):
        return np.sqrt(kinetic * (kinetic + 2 * ELECTRON_MASS))

    kinetic = 10.0**log_kinetic
    electrons = [momentum(of_electron(x), _knock_on(kinetic, x)) for x in (y * kinetic, (1 - y) * kinetic)]
    photons = _annihilation(kinetic, y)
    assert photons[0][0] + photons[1][0] == pytest.approx(kinetic + 2 * ELECTRON_MASS)
    for first, second in (electrons, [momentum(*photon) for photon in photons]):
        assert np.multiply(first, (-1, 1)) + np.asarray(second) == pytest.approx(
            [0, of_electron(kinetic)], rel=1e-6, abs=1e-7
        )


@pytest.mark.slow
def test_borders_and_the_range_cut_change_no_backscatter_and_no_depth():
    def found(faces, range_cut):
        cascade = pj.Cascade(pj.Sector("copper", slabs(faces)), range_cut=range_cut)
        shower = cascade.run(
            pj.Particles(2.511, count=60_000), "e-", observation_level=BACK, record=pj.RecordGrid(z=[0, 0.03, 0.06, 1])
        )
        assert closes(shower)
        back = shower.observed[shower.observed.pdg == 11]
        return np.array([np.sum(back.energy - ELECTRON_MASS), *shower.records["grid"].counts[:2]])

    whole = found([0, 1], 0.002)
    assert found([0, 1], 0.001) == pytest.approx(whole, rel=0.035)
    assert found([*np.arange(0, 0.1, 0.004), 1], 0.002) == pytest.approx(whole, rel=0.035)


@pytest.mark.slow
def test_a_foil_gives_the_width_that_was_measured():
    """15.7 MeV behind 18.66 mg/cm² of gold fall to 1/e at 2.58°: Hanson et al., Phys. Rev. 84 (1951) 634."""
    thickness, gold = 18.66e-3 / 19.32, pj.Medium("gold", "Au", 19.32)
    cascade = pj.Cascade(pj.Sector(gold, slabs([0, thickness])), range_cut=0.07)
    face = pj.CartesianAxis((0, 0, 1), (0, 0, thickness))
    seen = cascade.run(pj.Particles(15.7 + ELECTRON_MASS, count=400_000), "e-", observation_level=face).observed
    squares = np.degrees(np.arccos(seen.direction[seen.pdg == 11, 2])) ** 2
    counts, edges = np.histogram(squares, 20, (0, 10))
    slope = np.polyfit(edges[1:] - 0.25, np.log(counts), 2)
    assert np.sqrt(min(np.roots([*slope[:2], 1]).real, key=abs)) == pytest.approx(2.58, rel=0.05)


@pytest.mark.slow
def test_a_plane_on_a_face_counts_all_that_leave_there():
    cascade, photons = pj.Cascade(pj.Sector("copper", slabs([0, 1])), range_cut=0.002), pj.Particles(1.0, count=20_000)
    planes = BACK, pj.CartesianAxis((0, 0, 1), (0, 0, 1))
    back, front = (
        cascade.run(photons, observation_level=plane, record=pj.RecordGrid(z=[0, 0.03, 0.06, 1])) for plane in planes
    )
    assert (back.observed.direction[:, 2] < 0).all() and 0 < len(back.observed) < len(front.observed)
    assert back.observed.energy.sum() + front.observed.energy.sum() == pytest.approx(
        back.balance.escaped.sum(), rel=1e-6
    )


@pytest.mark.slow
def test_a_field_bends_both_charges_on_their_circles():
    magnet = pj.Sector("vacuum", pj.Box(100, 100, 50, (0, 0, 25)), magnetic_field=(0, 1, 0))
    energy = np.hypot(30, ELECTRON_MASS)  # The radius is 10.007 cm.
    shower = pj.Cascade([magnet, pj.Sector("lead", slabs([-5, -1]))], range_cut=0.07).run(
        pj.Particles(energy, pdg=[11, -11]), observation_level=BACK
    )
    assert shower.observed.position[:, 0] == pytest.approx([20.014, -20.014], rel=1e-3)
    assert shower.observed.time == pytest.approx(np.pi * 10.007 / 2.998e10, rel=2e-3)


@pytest.mark.slow
def test_voxels_and_profiles_act_through_their_grammage():
    """Water of twice the density in the first 2 cm has the depth dose of 4 cm of the usual."""
    voxels = pj.Voxels(np.array([2.0, 1, 1, 1, 1]).reshape(1, 1, 5), (-20, -20, 0), (40, 40, 2))
    electrons, depths = pj.Particles(10.5, count=30_000), [1, 2, 3, 4, 4.5]
    plain, layered = (
        pj.Cascade(pj.Sector("water", pj.Box(40, 40, height, (0, 0, height / 2)), density=density), range_cut=0.03).run(
            electrons, "e-", depths=depths
        )
        for height, density in ((12, None), (10, voxels))
    )
    assert closes(layered) and layered.deposited.mean(0) == pytest.approx(plain.deposited.mean(0), rel=0.02, abs=0.015)


@pytest.mark.slow
def test_a_muon_makes_its_showers_and_decays():
    muons, block = pj.Particles(300.0, count=3000), pj.Box(400, 400, 400)
    shower = pj.Cascade(pj.Sector("water", block), range_cut=0.07).run(muons, "mu+", depths=[10, 20])
    assert closes(shower) and shower.muons == pytest.approx(1, abs=1)
    assert shower.deposited[:, 1].mean() == pytest.approx(20.95, rel=0.02)  # from Geant4's option 4
    assert shower.balance.neutrinos.mean() == pytest.approx(0.65 * 105.66, rel=0.03)


@pytest.mark.thorough
def test_a_border_within_one_medium_hardly_shows_in_a_dose():
    water, inner = pj.Cylinder(20, 20, (0, 0, 10)), pj.Cylinder(20, 1, (0, 0, 1.5), hierarchy=1)
    grid, photons = pj.RecordGrid(z=np.linspace(0, 3, 31)), pj.Particles(1.25, count=10**7)
    whole, cut = (
        pj.Cascade(pj.Sector("water", shapes), range_cut=0.07).run(photons, record=grid).records["grid"].counts
        for shapes in (water, [water, inner])
    )
    np.testing.assert_allclose(cut, whole, rtol=0.015)


@pytest.mark.slow
def test_an_electron_has_landaus_distribution_in_a_thin_sensor():
    """The values are those of Geant4 11.4.2 with option 4."""
    sensor = pj.Cascade(pj.Sector("silicon", pj.Cylinder(10, 0.03, (0, 0, 0.015))), range_cut=0.07)
    deposit = sensor.run(pj.Particles(10 + ELECTRON_MASS, count=50_000), "e-", record=pj.RecordDeposit()).deposit
    np.testing.assert_allclose(np.quantile(deposit, [0.1, 0.5, 0.9]), [0.0745, 0.0904, 0.1435], rtol=0.03)


@pytest.mark.slow
def test_a_range_cut_above_the_cells_of_a_grid_is_warned_of():
    with pytest.warns(pj.PhysicsWarning, match="misplaces energy among cells of 0.01 cm"):
        crystal().run(pj.Particles(0.662, count=10), record=pj.RecordGrid(z=np.linspace(0, 1, 101)))
