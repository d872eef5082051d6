"""Derivatives of cascades."""

import functools

import numpy as np
import pytest
from scipy import stats

import proposal_jax as pj
from proposal_jax.cascade import hinge
from proposal_jax.cascade.electron_tables import Scatter

LEAD, ARGON = ([pj.Box(100, 100, 0.5, (0, 0, i + offset)) for i in range(4)] for offset in (0.25, 0.75))
LAYERS = {"particle": "EMinus", "record": {"front": pj.RecordDeposit(ARGON[:1]), "back": pj.RecordDeposit(ARGON[1:])}}
CRYSTAL = pj.Cylinder(3.8, 7.6, (0, 0, 3.8))


@functools.cache
def calorimeter():
    return pj.Cascade([pj.Sector("lead", LEAD), pj.Sector("liquidargon", ARGON)], range_cut=0.07)


@functools.cache
def crystal():
    compton = pj.processes.Distorted(pj.processes.ComptonKleinNishina(), [1.0], [0.1, 0.6])
    return pj.Cascade(pj.Sector("NaI", CRYSTAL, processes=[compton]), range_cut=0.07)


def per_layer(shower):
    return np.stack([*shower.records.values(), shower.balance.escaped], 1)


def in_peak(shower):
    return shower.deposit > shower.primaries.energy - 1e-3


def assert_agree(scored, differences, precision):
    """Within 2 % plus three errors; and for each parameter, some derivative is known to this `precision`."""
    assert set(scored.methods.values()) == {"forward"} and set(differences.methods.values()) == {"differences"}
    for name, expected in differences.gradient.items():
        error = np.hypot(scored.gradient_error[name], differences.gradient_error[name])
        assert (abs(scored.gradient[name] - expected) <= 0.02 * abs(expected) + 3 * error).all(), (scored, differences)
        assert (error < precision * abs(expected)).any(), (name, expected, error)


@pytest.mark.parametrize("strength", [2e-5, 0.01, 0.3, 1.5])
def test_the_score_of_a_hinge_is_the_derivative_of_its_distribution(strength):
    screening, widest = 1e-6, 0.5
    scatter = Scatter(0, 0, 0, screening, widest, np.log1p(widest / screening) - widest / (widest + screening))
    u = list(stats.qmc.Sobol(3, seed=0).random(2**16).T.clip(1e-9, 1 - 1e-9))

    def moments(strength):
        haversine = np.asarray(hinge.hinge_haversine(scatter, np.full(2**16, strength), u))
        return np.stack([haversine**0, haversine / (haversine + usual), np.exp(-haversine / usual)])

    usual = min(strength, 1) / 4
    expected = (moments(strength * 1.01) - moments(strength / 1.01)).mean(1) / (2 * np.log(1.01))
    found = (moments(strength) * np.asarray(hinge.hinge_score(scatter, strength, u))).mean(1)
    np.testing.assert_allclose(found, expected, atol=3e-3)
    assert abs(expected[1]) > 0.03


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"parameters": "comptom.multiplier"}, "Did you mean 'compton.multiplier'"),
        ({"parameters": "density"}, r"differs among the sectors.*sectors\[:\].density"),
        ({"parameters": "scattering.multiplier"}, "unknown"),
        ({"parameters": "energy", "method": "forward"}, "give 'differences'"),
        ({"parameters": "sectors[0].density", "method": "forward", "depths": [1, 2]}, "give 'differences'"),
        ({"method": "reverse"}, "cascades do not have"),
        ({"record": pj.RecordGrid(z=[0, 1])}, "for the whole run"),
    ],
)
def test_what_cannot_be_done_is_refused_before_any_run(arguments, message):
    with pytest.raises(pj.InputError, match=message):
        calorimeter().sensitivity(pj.Particles(50.0, count=10), lambda shower: shower.balance.escaped, **arguments)


@pytest.mark.slow
def test_the_deposit_in_each_layer_has_the_derivatives_of_differences():
    electrons, names = pj.Particles(30.0, count=20_000), ["brems.multiplier", "ioniz.multiplier", "sectors[0].density"]
    scored = calorimeter().sensitivity(electrons, per_layer, names, method="forward", **LAYERS)
    assert_agree(
        scored, calorimeter().sensitivity(electrons, per_layer, names, method="differences", width=0.15, **LAYERS), 0.2
    )
    plain = per_layer(calorimeter().run(electrons, **LAYERS))
    np.testing.assert_allclose(
        [scored.value, scored.error], [plain.mean(0), plain.std(0) / len(plain) ** 0.5], rtol=1e-9
    )


@pytest.mark.slow
def test_a_peak_efficiency_has_the_derivatives_of_differences():
    photons, options = pj.Particles(0.662, count=300_000), {"record": pj.RecordDeposit(CRYSTAL)}
    names = ["photoeffect.multiplier", "compton.multiplier", "compton.distortion"]
    scored = crystal().sensitivity(photons, in_peak, names, **options)
    assert_agree(scored, crystal().sensitivity(photons, in_peak, names, method="differences", **options), 0.05)

    others = crystal().sensitivity(photons, in_peak, ["density", "energy"], **options)
    assert set(others.methods.values()) == {"differences"} and others.gradient["energy"] < 0
    with pytest.warns(pj.PhysicsWarning, match="bends within energy"):
        crystal().sensitivity(photons[:20_000], lambda shower: shower.deposit > 0.661, "energy", **options)
    forced = crystal().sensitivity(photons, in_peak, "density", method="forward", width=0.2, **options)
    error = np.hypot(forced.gradient_error["density"], others.gradient_error["density"])
    assert forced.gradient["density"] == pytest.approx(others.gradient["density"], abs=3 * error)
    assert error < 0.06 * others.gradient["density"]
