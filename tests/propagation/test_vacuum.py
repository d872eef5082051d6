"""Particles fly and decay in a vacuum, and nothing else happens to them."""

import numpy as np
import pytest

import proposal_jax as pj
from proposal_jax import StopReason
from proposal_jax.config import describe
from proposal_jax.matter.constants import MUON_MASS, SPEED_OF_LIGHT
from tests.propagation.pieces import CUTS, slab, width

MOMENTUM = np.sqrt(500.0**2 - MUON_MASS**2)
DECAY_LENGTH = MOMENTUM / MUON_MASS * SPEED_OF_LIGHT * pj.get_particle("MuMinus").lifetime


@pytest.mark.parametrize("settings", [{"medium": "vacuum"}, {"medium": "standardrock", "density": 0.0}])
def test_muons_decay_in_flight_with_their_energy(settings):
    result = pj.Propagator("MuMinus", pj.Sector(cuts=CUTS, **settings)).propagate(pj.Particles(500.0, count=50_000))
    assert (result.stop == StopReason.DECAYED).all() and (result.final.energy == 500).all()
    assert [result.final.distance.mean(), result.final.distance.std()] == pytest.approx([DECAY_LENGTH] * 2, rel=0.025)
    np.testing.assert_allclose(result.final.time, result.final.distance * 500 / MOMENTUM / SPEED_OF_LIGHT, rtol=1e-12)


@pytest.mark.parametrize("particle", ["EMinus", "Gamma"])
def test_stable_particles_leave_unchanged(particle):
    result = pj.Propagator(particle, pj.Sector("vacuum", pj.Sphere(1e9))).propagate(pj.Particles(5.0, count=10))
    assert (result.stop == StopReason.LEFT_WORLD).all() and (result.final.energy == 5).all()
    np.testing.assert_allclose(result.final.distance, 1e9)


def gapped(gap):
    rock = pj.Sector(
        "standardrock",
        [slab(0, 10), slab(10 + gap, 20 + gap)],
        pj.Cuts(v_cut=0.05, cont_rand=True),
        scattering="Moliere",
    )
    return pj.Propagator("MuMinus", [rock, pj.Sector("vacuum", slab(10, 10 + gap), scattering="Moliere")])


@pytest.mark.slow
def test_a_gap_adds_drift_and_decays_and_nothing_else():
    muons = pj.Particles(560.0, count=40_000)
    narrow, wide = (gapped(gap).propagate(muons, seed=seed) for seed, gap in enumerate((1e-3, 3e4)))
    assert gapped(1.0).environment.physics is None
    a, b = (result.final[result.stop == StopReason.LEFT_WORLD] for result in (narrow, wide))
    assert len(b) / len(a) == pytest.approx(np.exp(-3e4 / (DECAY_LENGTH * 1.03)), abs=0.007)
    assert b.energy.mean() == pytest.approx(a.energy.mean(), abs=0.3)
    assert width(b.direction) == pytest.approx(width(a.direction), rel=0.02)


@pytest.mark.slow
def test_the_derivative_of_the_decay_length_is_right():
    def survives(result):
        return result.stop == StopReason.MAX_DISTANCE

    empty = pj.Propagator("MuMinus", pj.Sector("standardrock", cuts=CUTS, density=0.0))
    study = empty.sensitivity(pj.Particles(500.0, count=50_000), survives, "energy", max_distance=DECAY_LENGTH)
    assert study.gradient["energy"] == pytest.approx(500 / MOMENTUM**2 / np.e, rel=0.03)
    with pytest.raises(pj.InputError, match="density is 0"):
        empty.sensitivity(pj.Particles(500.0), survives, "density")


def test_a_config_names_it_and_describes_it():
    shapes = [{"shape": "sphere", "origin": [0, 0, 0], "outer_radius": 10}]
    empty = {"type": "homogeneous", "mass_density": 0}
    sectors = [
        {"medium": "vacuum", "geometries": shapes},
        {"medium": "air", "density_distribution": empty, "geometries": shapes},
    ]
    config = {"global": {"cuts": {"e_cut": "inf", "v_cut": 0.05, "cont_rand": False}}, "sectors": sectors}
    again = pj.Propagator.from_config(describe(pj.Propagator.from_config(config).sectors))
    assert [(s.medium.name, s.density.mass_density) for s in again.sectors] == [("vacuum", 0), ("air", 0)]
    assert not [name for name in again.parameters if name.startswith("sectors[0]") and "shapes[" not in name]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pj.Sector("vacuum", density=1.0), "the medium is a vacuum"),
        (lambda: pj.modules("MuMinus", "vacuum"), "has the density 0"),
        (lambda: pj.plots.loss_table("MuMinus", pj.Sector("air", density=0.0)), "has the density 0"),
        (lambda: pj.cross_section("ioniz", particle=13, medium="vacuum", cuts=CUTS), "nothing interacts"),
        (lambda: pj.Exponential(0.0, pj.RadialAxis(), 1.0), "mass_density is 0"),
    ],
)
def test_what_needs_matter_is_refused(call, message):
    with pytest.raises(pj.InputError, match=message):
        call()
