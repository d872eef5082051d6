"""A process times a free function, and the constants of the default models."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import proposal_jax as pj
from proposal_jax.processes import Distorted
from proposal_jax.processes.distorted import hats

ENERGIES, FRACTIONS = [1e4, 1e6, 1e8], [1e-4, 1e-2, 1]
MUON = {process.kind.key: process for process in pj.standard_processes("MuMinus")}
PHOTON = {process.kind.key: process for process in pj.standard_processes("Gamma")}


def moments(process, energy=(2e3, 3e5, 1e9), particle="MuMinus", legacy=False):
    found = pj.cross_section(process, particle=particle, medium="standardrock", cuts=pj.Cuts(500, 0.05), legacy=legacy)
    return np.array(found.moments(np.array(energy)))


@given(st.lists(st.integers(-40, 40), min_size=1, max_size=8, unique=True), st.floats(-60, 60))
def test_the_weights_of_the_knots_interpolate_and_are_level_outside(logs, place):
    logs = np.sort(logs)
    weights = hats(np.array(place), np.exp(logs))
    assert weights.min() >= 0 and weights.sum() == pytest.approx(1)
    assert weights @ logs**2 == pytest.approx(np.interp(place, logs, logs**2), abs=1e-6)


@pytest.mark.parametrize("kind", ["ioniz", "brems", "epair", "compton", "photopair", "photoeffect"])
def test_an_even_distortion_is_a_multiplier(kind):
    process, where = (MUON[kind], {}) if kind in MUON else (PHOTON[kind], {"particle": "Gamma", "energy": [0.1, 30.0]})
    distorted = Distorted(dataclasses.replace(process, multiplier=2.0), ENERGIES, FRACTIONS, np.log(1.5))
    assert (distorted.kind, distorted.multiplier, distorted.absorbs) == (process.kind, 2.0, process.absorbs)
    np.testing.assert_allclose(moments(distorted, **where), 3 * moments(process, **where), rtol=1e-3)


def test_a_knot_changes_the_spectrum_around_it():
    one = np.zeros((3, 3))
    one[1, 1] = 0.4
    energy, v = np.array([1e6, 1e6, 1e5, 1e7, 1e6, 1e9]), np.array([1e-2, 1e-3, 1e-2, 1e-1, 1e-5, 1e-2])
    plain, distorted = (
        pj.cross_section(x, particle="MuMinus", medium="ice", cuts=pj.Cuts()).differential(energy, v)
        for x in (MUON["brems"], Distorted(MUON["brems"], ENERGIES, FRACTIONS, one))
    )
    np.testing.assert_allclose(np.log(distorted / plain), [0.4, 0.2, 0.2, 0.1, 0, 0], atol=1e-12)


def test_close_collisions_below_the_cut_follow_their_own_knots():
    above_1_mev = Distorted(MUON["ioniz"], [1e5], [0.999e-5, 1.001e-5], [[0, np.log(2)]])
    to_1_mev = pj.cross_section("ioniz", particle="MuMinus", medium="standardrock", cuts=pj.Cuts(1.0)).dedx(1e5)
    assert moments(above_1_mev, [1e5])[0] == pytest.approx(2 * moments(MUON["ioniz"], [1e5])[0] - to_1_mev, rel=1e-4)


def test_legacy_mode_reaches_the_process_within():
    process = pj.processes.EpairKelnerKokoulinPetrukhin(lpm=True)
    settings = {"particle": "MuMinus", "medium": "water", "cuts": pj.Cuts(), "legacy": True}
    distorted = pj.cross_section(Distorted(process, ENERGIES, FRACTIONS), **settings).process
    assert distorted.has_lpm and not distorted.process.lpm_counts_atoms and not distorted.without_lpm().has_lpm


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("brems", ENERGIES, FRACTIONS), "process is 'brems'"),
        ((MUON["brems"], [1e6, 1e4], FRACTIONS), "energies"),
        ((MUON["brems"], [0, 1e4], FRACTIONS), "energies.*above 0"),
        ((MUON["brems"], ENERGIES, [0.1, 2]), "fractions.*at most 1"),
        ((MUON["brems"], np.geomspace(1, 1e9, 33), FRACTIONS), "energies.*32"),
        ((MUON["brems"], ENERGIES, FRACTIONS, np.zeros(9)), r"give \(3, 3\)"),
        ((MUON["brems"], ENERGIES, FRACTIONS, np.nan), "logarithm of the factor"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(pj.InputError, match=message):
        Distorted(*arguments)


def test_screening_and_nuclear_size_enter_the_radiation_logarithm():
    """At complete screening it is ln(B Z^(−1/3) M/m) − (1 − 1/Z) ln D, and 1/Z of the electrons' is added."""

    def spectrum(**fields):
        process = pj.processes.BremsKelnerKokoulinPetrukhin(**fields)
        return pj.cross_section(process, particle="MuMinus", medium="standardrock", cuts=pj.Cuts()).differential(
            1e12, 0.1
        )

    nucleus = np.log(165.8 / 11 ** (1 / 3) * 206.768) - 10 / 11 * np.log(1.54 * 22**0.27)
    unit = spectrum(electrons_factor=0.0) / nucleus
    assert spectrum(screening_factor=np.e) - spectrum() == pytest.approx(unit, rel=1e-3)
    assert spectrum(nuclear_size_factor=np.e) - spectrum() == pytest.approx(-10 / 11 * unit, rel=1e-3)


@pytest.mark.parametrize(
    ("kind", "field", "sign"),
    [
        ("epair", "screening_factor", 1),
        ("epair", "nuclear_size_factor", -1),
        ("epair", "electrons_factor", 1),
        ("ioniz", "density_effect_factor", -1),
        ("ioniz", "radiative_factor", 1),
    ],
)
def test_each_factor_moves_the_loss_its_way(kind, field, sign):
    plain, changed = (moments(x, [1e7])[::2] for x in (MUON[kind], dataclasses.replace(MUON[kind], **{field: 2.0})))
    assert (sign * (changed - plain) >= 0).all() and (changed != plain).any()
