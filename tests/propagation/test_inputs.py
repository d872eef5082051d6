import numpy as np
import pytest

import proposal_jax as pj
from proposal_jax.processes import make_process
from tests.cases import propagator

MUON = pj.Particles(1e6)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"energy": [1e6, np.nan]}, r"energy\[1\] is nan; give a finite number"),
        ({"energy": -5}, "energy is -5.0"),
        ({"energy": "1 TeV"}, "energy is '1 TeV'; give a real number"),
        ({"energy": None}, "energy is None"),
        ({"energy": np.array([1e6 + 1j])}, "give a real number"),
        ({"energy": np.ma.array([1e6, 1e6], mask=[0, 1])}, r"energy\[1\] is nan"),
        ({"energy": np.ones((2, 2))}, r"energy has the shape \(2, 2\)"),
        ({"direction": [0, 0, 0]}, r"direction is \[0.0, 0.0, 0.0\]; give a finite vector that is not zero"),
        ({"position": [0, np.inf, 0]}, "position is"),
        ({"position": [0, 0]}, r"position has the shape \(2,\)"),
        (
            {"energy": [1e6] * 4, "position": np.zeros((3, 3))},
            "numbers of particles differ.*'energy': 4, 'position': 3",
        ),
        ({"weight": np.nan}, "weight is nan"),
        ({"count": -1}, "count is -1"),
    ],
)
def test_bad_particles_are_refused(fields, message):
    with pytest.raises(pj.InputError, match=message):
        pj.Particles(**{"energy": 1e6} | fields)


def test_particles_broadcast_without_memory_and_directions_are_normalised():
    many = pj.Particles(1e6, direction=[0, 3e-200, 4e-200], count=10**12)
    assert len(many) == 10**12 and repr(many) == "Particles(count=1,000,000,000,000, energy=1e+06 MeV)"
    np.testing.assert_allclose(many[-1].direction, [[0, 0.6, 0.8]])


@pytest.mark.parametrize(
    ("particles", "limits", "message"),
    [
        (pj.Particles([1e6, 100.0]), {}, r"energy\[1\] is 100.0; give the total energy.*105.658"),
        (pj.Particles(1e15), {}, "tables end at 1e\\+14 MeV.*max_energy"),
        (1e6, {}, "give a Particles"),
        (MUON, {"max_distance": -1}, "max_distance is -1.0"),
        (MUON, {"min_energy": np.nan}, "min_energy is nan"),
        (MUON, {"max_distance": [1, 2]}, "max_distance has 2 values for 1 particles"),
        (MUON, {"max_steps": 0}, "max_steps is 0"),
        (MUON, {"index": [0.5]}, "one integer per particle"),
        (MUON, {"record": "track"}, "RecordTrack"),
    ],
)
def test_bad_requests_are_refused(particles, limits, message):
    with pytest.raises(pj.InputError, match=message):
        propagator("ice").propagate(particles, **limits)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pj.Propagator("MuMinus", "watr"), "Did you mean 'water'"),
        (lambda: pj.Propagator("MuMinus", []), "sectors holds"),
        (lambda: pj.Propagator("StauMinus", "ice"), "no standard set"),
        (lambda: pj.Propagator("MuMinus", "ice", max_energy=1e25), "max_energy is"),
        (lambda: pj.Propagator("MuMinus", "ice", threads=0), "threads is 0"),
        (
            lambda: pj.Propagator("MuMinus", pj.Sector("ice", processes=pj.standard_processes("Gamma"))),
            "cannot apply to MuMinus",
        ),
        (lambda: pj.Propagator("MuMinus", pj.Sector("ice", processes=2 * pj.standard_processes("MuMinus"))), "twice"),
        (lambda: pj.RecordCheckpoints([2.0, 1.0]), "rising order"),
    ],
)
def test_bad_settings_are_refused(make, message):
    with pytest.raises(pj.InputError, match=message):
        make()


def test_an_empty_batch_gives_an_empty_result():
    result = propagator("ice").propagate(pj.Particles([]))
    assert len(result) == 0 and result.final.position.shape == (0, 3) and result.stop_counts() == {}
    assert len(propagator("ice").decay_products(result)) == 0


def test_the_top_of_the_tables_is_a_setting():
    high = pj.Propagator("MuMinus", pj.Sector("standardrock", cuts=pj.Cuts(np.inf, 0.05)), max_energy=1e16)
    final = high.propagate(pj.Particles(1e16, count=100), max_distance=1e4).final
    assert 0.9e16 < np.median(final.energy) < 1e16


def test_a_charged_particle_without_ionization_loads_with_a_warning_and_flies_on():
    sector = pj.Sector(
        "standardrock", processes=[make_process("brems", {"parametrization": "KelnerKokoulinPetrukhin", "lpm": False})]
    )
    with pytest.warns(UserWarning, match="lack ionization"):
        lonely = pj.Propagator("MuMinus", sector)
    result = lonely.propagate(pj.Particles(150.0, count=20_000))
    decay_length = np.sqrt(150**2 / 105.6583745**2 - 1) * 2.1969811e-6 * 2.99792458e10
    assert result.final.distance.mean() == pytest.approx(decay_length, rel=0.03)
