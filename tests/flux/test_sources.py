"""Fluxes at the surface."""

import dataclasses
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

import proposal_jax as pj
from proposal_jax import sources
from proposal_jax.flux.result import SurfaceTracks
from proposal_jax.sources.source import MUON_MASS
from tests.flux.worlds import GUAN, assert_agree, summed

FORMULAS = {
    sources.Gaisser: 4.0530e-10,
    sources.Guan: 3.2191e-10,
    sources.Chirkin: 2.0954e-10,
    sources.Reyna: 2.7796e-10,
}


@pytest.mark.parametrize("model", FORMULAS)
def test_a_formula(model):
    assert model()(1e5, 0.5) == pytest.approx(FORMULAS[model], rel=1e-4, abs=0)
    flux = model()(np.geomspace(MUON_MASS, 1e14, 50)[:, None], [-0.1, 0, 1e-9, 0.5, 1])
    assert np.isfinite(flux).all() and not flux[:, 0].any() and (flux[5:30, 3:] > 0).all()


def test_a_charge_ratio_may_be_a_function():
    source = sources.Guan(lambda energy, cosine: energy / 1e4)
    assert source(3e4, charge=1) / source(3e4, charge=-1) == pytest.approx(3)


@given(st.sampled_from(["total", "kinetic", "momentum"]), st.floats(2e3, 1e7), st.floats(0.3, 1))
def test_a_table_in_any_variable_and_unit_is_its_formula(variable, energy, cosine):
    nodes, cosines = np.geomspace(1e3, 1e8, 200), np.linspace(1, 0.2, 60)
    total = {"total": nodes, "kinetic": nodes + MUON_MASS, "momentum": np.hypot(nodes, MUON_MASS)}[variable]
    values = [
        GUAN(total[:, None], cosines, x) * 1e7 * (nodes / total if variable == "momentum" else 1 + 0 * nodes)[:, None]
        for x in (1, -1)
    ]
    table = sources.Table(nodes / 1e3, cosines, values, variable=variable, unit="GeV", area="m2")
    assert table(energy, cosine, -1) == pytest.approx(GUAN(energy, cosine, -1), rel=1e-3, abs=0)
    assert table(2e8, cosine) == table(energy, 0.1) == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([2, 1], [1], np.ones((2, 1))), "rising order"),
        (([1, 2, 3], [0, 1], np.ones((2, 3))), "values has the shape"),
        (([1, 2], [0, 60], np.ones((2, 2))), "cosines of the zenith angle"),
        (([1, 2], [0, 1], [[1, np.nan], [1, 1]]), r"values\[1\] is nan"),
    ],
)
def test_a_bad_table_is_refused(arguments, message):
    with pytest.raises(pj.InputError, match=message):
        sources.Table(*arguments, variable="total", unit="GeV")


@pytest.mark.parametrize("power", [1, 2.7])
def test_drawn_muons_add_up_to_the_integral(power):
    energy, cosine = np.geomspace(1e4, 1e7, 301), np.linspace(0.4, 1, 61)
    along = integrate.simpson(GUAN(energy, cosine[:, None], 1) * energy, x=np.log(energy))
    options = {"count": 200_000, "min_energy": 1e4, "max_energy": 1e7, "power": power, "charge": 1}
    assert_agree(summed(GUAN.draw(direction=(0, 0, -2), **options).weight), (along[-1], 0), 0)
    rate = 2 * np.pi * integrate.simpson(along * cosine, x=cosine)
    assert_agree(summed(GUAN.draw(min_cosine=0.4, **options).weight), (rate, 0), 0)


@pytest.mark.parametrize("adapter", [sources.from_mceq, sources.from_daemonflux])
def test_an_adapter_refuses_another_object(adapter):
    with pytest.raises(pj.InputError, match="is a Guan; give a"):
        adapter(GUAN)


def test_the_units_of_mceq():
    """Its solver needs a large database, so this stands in for the part of its interface that is used."""

    class Run:
        e_grid = np.geomspace(1, 1e6, 100)

        def set_theta_deg(self, theta):
            self.theta = theta

        def solve(self):
            self.cosine = np.cos(np.radians(self.theta))

        def get_solution(self, name, mag, return_as):
            return 1e3 * GUAN(1e3 * self.e_grid + MUON_MASS, self.cosine, {"total_mu+": 1, "total_mu-": -1}[name])

    assert sources.from_mceq(Run())(5e4, 0.4, 1) == pytest.approx(GUAN(5e4, 0.4, 1), rel=0.005, abs=0)


class Daemonflux:
    """Its tables must be downloaded, so this stands in for it. A tenth of its muons are prompt."""

    zenith_angles = ["0.0000", "60.0000", "average"]

    def __init__(self, *prefixes):
        self.quantities = [prefix + name for prefix in prefixes for name in ("mu+", "mu-")]

    def flux(self, momentum, zenith, quantity):
        energy, charge = np.hypot(1e3 * momentum, MUON_MASS), 1 if quantity.endswith("+") else -1
        share = {"": 0.9, "total_": 1.0}[quantity[:-3]]
        return share * 1e6 * momentum**4 / energy * GUAN(energy, np.cos(np.radians(zenith)), charge)


def test_daemonflux_gives_its_prompt_muons_too():
    expected = GUAN(5e5, 0.5, -1)
    assert sources.from_daemonflux(Daemonflux("", "total_"))(5e5, 0.5, -1) == pytest.approx(expected, rel=1e-3, abs=0)
    with pytest.warns(pj.PhysicsWarning, match="prompt muons are missing"):
        conventional = sources.from_daemonflux(Daemonflux(""))
    assert conventional(5e5, 0.5, -1) == pytest.approx(0.9 * expected, rel=1e-3, abs=0)


@pytest.mark.parametrize(
    ("energy", "cosine", "program", "ratio"),
    [
        (6e7, 1, 2.5240e-20, 0.997),
        (6e7, 0.5, 4.9703e-20, 0.993),
        (6e5, 0, 8.8339e-13, 0.975),
        (6e7, 0, 1.9261e-19, 0.905),
    ],
)
def test_chirkin_is_below_the_authors_program_as_the_manual_says(energy, cosine, program, ratio):
    """The values follow the formulas and constants of IntFlux, in a C++ port of his MMC."""
    assert sources.Chirkin()(energy, cosine) / program == pytest.approx(ratio, abs=1e-3)


def test_tracks_that_miss_a_source_are_warned_of():
    energy = 1e3 * np.linspace(1, 1e-4, 2000) ** -0.5  # up to 100 GeV
    weight, ones = np.stack([energy**3, 0 * energy]), np.ones((2, 2000))  # The second line sees no sky.
    tracks = SurfaceTracks(energy * ones, None, None, ones, 0 * ones, weight, None)
    fields = dict.fromkeys(field.name for field in dataclasses.fields(pj.Flux))
    flux = pj.Flux(**fields | {"value": np.zeros(2), "count": 2000, "directions": 1, "settings": {}, "tracks": tracks})
    for least in (1e8, 2e4):
        with pytest.warns(pj.PhysicsWarning, match="In 1 of 2 fluxes, fewer than 12 tracks"):
            flux.with_source(lambda energy, cosine, least=least: (energy > least) * energy**-2.7)
    with warnings.catch_warnings(action="error"):
        flux.with_source(lambda energy, cosine: energy**-2.7)
