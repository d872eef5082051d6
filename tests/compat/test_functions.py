"""Cross sections, integrals, secondaries and curves, one number at a time."""

import copy
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import proposal_jax as pj
import proposal_jax.compat as pp
from benchmarks.clients import ICE_CUTS, make_state, standard_cross_sections
from proposal_jax.compat.scalar import function as scalar
from tests.reference import DATA

MUON, PHOTON, ICE = pp.particle.MuMinusDef(), pp.particle.GammaDef(), pp.medium.Ice()
CROSS, OXYGEN, TYPES = standard_cross_sections(pp, MUON, ICE, ICE_CUTS), ICE.components[1], pp.particle.Interaction_Type
DISPLACEMENT, INTERACTION = pp.make_displacement(CROSS, True), pp.make_interaction(CROSS, True)
BREMS, UP = pp.parametrization.bremsstrahlung.KelnerKokoulinPetrukhin(), pp.Cartesian3D(0, 0, 1)


def energies(low, high):
    return st.floats(np.log(low), np.log(high)).map(lambda x: MUON.mass + float(np.exp(x)))


@settings(max_examples=20)
@given(energies(1, 1e13), st.sampled_from([CROSS[0], CROSS[2]]))
def test_one_energy_gives_the_native_integrals(energy, section):
    native = section.native.moments(energy)
    assert section.calculate_dEdx(energy) == pytest.approx(native.dedx, rel=3e-5, abs=0)
    assert section.calculate_dNdx(energy) == pytest.approx(native.dndx, rel=3e-5, abs=0)
    assert section.calculate_dNdx([energy]) == pytest.approx([float(native.dndx)], rel=1e-12, abs=0)


@given(energies(1e4, 1e13), st.floats(0, 1))
def test_a_sampled_loss_inverts_the_cumulative_cross_section(energy, share):
    total = CROSS[0].calculate_dNdx(energy, OXYGEN.hash)
    v = CROSS[0].calculate_stochastic_loss(OXYGEN.hash, energy, share * total)
    assert CROSS[0].calculate_cumulative_crosssection(energy, OXYGEN.hash, v) / total == pytest.approx(share, abs=1e-3)


@given(energies(1, 1e13), st.floats(0, 1))
def test_a_number_gives_what_an_array_gives(energy, u):
    final = MUON.mass + u * (energy - MUON.mass)
    for method, second in (
        (DISPLACEMENT.solve_track_integral, min(final, energy)),
        (INTERACTION.energy_interaction, u),
    ):
        assert method(energy, second) == pytest.approx(method([energy], second)[0], rel=1e-9)


def test_scalar_functions_and_queries_on_a_track_need_no_compiled_call(monkeypatch):
    propagator = pp.Propagator(MUON, str(DATA / "configs" / "rock.json"))
    track, ball = propagator.propagate(make_state(pp, 1e5)), pp.geometry.Sphere(pp.Cartesian3D(0, 0, -200), 100)
    monkeypatch.setattr(scalar, "_compiled", None)
    monkeypatch.setattr("proposal_jax.records.track.map_in_batches", None)
    displacement = pp.make_displacement(CROSS, True)
    grammage = displacement.solve_track_integral(1e6, 9e5)
    assert displacement.upper_limit_track_integral(1e6, grammage) == pytest.approx(9e5)
    model = pp.parametrization.bremsstrahlung.KelnerKokoulinPetrukhin()
    assert model.differential_crosssection(MUON, OXYGEN, 1e6, 0.1) == pytest.approx(1.56722316e-5)  # PROPOSAL 7.6.2
    assert [model.differential_crosssection(MUON, OXYGEN, 1e6, v) for v in (0, 1)] == [0, 0]
    entry = track.entry_point(ball)
    assert ball.is_inside(entry.position, entry.direction) and len(track.decay_products()) == 3
    assert track.get_state_for_energy(entry.energy).propagated_distance == pytest.approx(100)


def test_the_ends_of_the_random_range_give_losses():
    """A notebook of PROPOSAL's scans it with `linspace(0, 1)`, and takes the types' names as keys."""
    rates = INTERACTION.rates(np.float64(1e5))
    first, last = (INTERACTION.sample_loss(1e5, rates, rnd) for rnd in np.linspace(0, 1, 2))
    assert (first.type.name, last.type.name, last.comp_hash) == ("brems", "photonuclear", OXYGEN.hash)
    assert 0.99 < first.v_loss < 1 and last.v_loss == pytest.approx(500 / 1e5, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "method"),
    [
        (pp.parametrization.photopair.KochMotz(), "calculate_rho"),
        (pp.parametrization.photomupair.BurkhardtKelnerKokoulin(), "calculate_x"),
    ],
)
def test_the_shares_of_a_photons_pair_follow_its_cross_section(formula, method):
    section = pp.crosssection.make_crosssection(formula, PHOTON, ICE, None, False)
    share = getattr(pp.secondaries.make_secondary(section.type, PHOTON, ICE), method)
    rates = section.calculate_cumulative_crosssection(
        1e4, OXYGEN.hash, [share(1e4, u, OXYGEN) for u in (0.05, 0.3, 0.8)]
    )
    assert rates / section.calculate_dNdx(1e4, OXYGEN.hash) == pytest.approx([0.05, 0.3, 0.8], abs=1e-3)


NOT_IN_PROPOSAL = ("Rayleigh", "PhotonuclearQ2", "PhotoeffectSauter", "BremsDipole")


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in pj.products.VARIANTS if name not in NOT_IN_PROPOSAL])
def test_every_variant_shares_out_the_energy(name):
    kind = pj.products.VARIANTS[name].kind
    particle = next(
        x for x in (MUON, pp.particle.EPlusDef(), PHOTON) if not pj.products.VARIANTS[name]().refusal(x.native)
    )
    model = getattr(pp.secondaries, name)(particle, ICE)
    loss = pp.particle.StochasticLoss(model.interaction_type(), 300, pp.Cartesian3D(), UP, 0, 0, 1e5)
    found = model.calculate_secondaries(loss, pp.component.Nitrogen(), np.linspace(0, 1, model.random_numbers))
    electron = 0.511 * (kind.key in ("ioniz", "compton", "annihilation", "photoeffect"))
    assert sum(x.energy for x in found) == pytest.approx(
        0 if name == "NaivEpairProduction" else 1e5 + electron, abs=1e-3
    )
    assert [x.direction.magnitude for x in found] == pytest.approx([1] * len(found))


@pytest.mark.parametrize("binary", [False, True])
def test_a_spline_is_saved_and_becomes_its_derivative(tmp_path, binary):
    spline = pp.math.Cubic_spline([0, 1, 2, 4], [1, 3, 2, 5])
    spline.save(str(tmp_path / "spline"), binary)
    loaded, axis = (
        pp.math.Cubic_spline(str(tmp_path / "spline"), binary),
        pp.density_distribution.cartesian_axis(UP, 0 * UP),
    )
    assert loaded([-1, 0.5, 3]) == pytest.approx(spline([-1, 0.5, 3]), rel=1e-12)
    assert pp.density_distribution.density_splines(axis, loaded, 2).evaluate(3 * UP) == pytest.approx(2 * spline(3))
    loaded.derivate()
    assert loaded(3) == pytest.approx((spline(3.001) - spline(2.999)) / 0.002, rel=1e-6)
    with pytest.raises(pj.InputError, match="not the cubic spline through its knots"):
        pp.density_distribution.density_splines(axis, loaded, 2)
    (tmp_path / "spline").write_bytes((tmp_path / "spline").read_bytes()[:48])
    with pytest.raises(pj.InputError, match="no spline"):
        pp.math.Cubic_spline(str(tmp_path / "spline"), binary)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda item: pickle.loads(pickle.dumps(item))])
def test_used_objects_can_be_copied(duplicate):
    for item, use in (
        (CROSS[0], lambda x: (x.calculate_dNdx(1e6), x.hash)),
        (DISPLACEMENT, lambda x: x.solve_track_integral(1e6, 1e5)),
        (BREMS, lambda x: x.differential_crosssection(MUON, OXYGEN, 1e6, 0.1)),
        (pp.geometry.Box(pp.Cartesian3D(), 1, 2, 3), lambda x: x.distance_to_border(UP, UP)),
        (pp.density_distribution.density_homogeneous(2), lambda x: x.evaluate(UP)),
        (pp.scattering.Highland(MUON, ICE), lambda x: x.CalculateTheta0(100, 1e4, 9e3)),
        (pp.particle.TauMinusDef(), lambda x: repr(x.decay_table)),
    ):
        assert use(item) == use(duplicate(item))


def test_hashes_tell_cross_sections_apart():
    again, other = (standard_cross_sections(pp, MUON, ICE, cuts) for cuts in (ICE_CUTS, (400, 0.05)))
    assert [x.hash for x in again] == [x.hash for x in CROSS] and len({x.hash for x in CROSS + other}) == 8
    assert BREMS.hash == type(BREMS)().hash != type(BREMS)(True, MUON, ICE).hash


LOSS = pp.particle.StochasticLoss(TYPES.epair, 0.5, UP, UP, 0, 0, 1e3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: CROSS[0].calculate_dNdx(np.nan), "energy is nan"),
        (lambda: CROSS[2].calculate_dNdx(1e6, OXYGEN.hash), "hash of the medium"),
        (lambda: CROSS[0].calculate_stochastic_loss(OXYGEN.hash, 1e6, 1.0), "rate is 1.0"),
        (lambda: CROSS[0].calculate_stochastic_loss(OXYGEN.hash, 110.0, 0.0), "no stochastic loss"),
        (lambda: CROSS[0].calculate_stochastic_loss(OXYGEN.hash, 1e15, 0.0), "energy is 1"),
        (lambda: BREMS.differential_crosssection(MUON, OXYGEN, 1e6, 1.5), "v is 1.5"),
        (lambda: BREMS.differential_crosssection(PHOTON, OXYGEN, 1e6, 0.5), "cannot apply to Gamma"),
        (lambda: DISPLACEMENT.solve_track_integral(1e15, 1e6), "initial is 1"),
        (lambda: DISPLACEMENT.solve_track_integral([1e6] * 2, [1e5] * 3), "shapes"),
        (lambda: INTERACTION.energy_interaction(1e6, 1.5), "rnd is 1.5"),
        (lambda: pp.scattering.Highland(MUON, ICE).scatter(1, 1e4, 9e3, [0.5]), "list of 4"),
        (lambda: pp.scattering.HighlandIntegral(MUON, ICE).CalculateTheta0(1, 1e4, 9e3), "cross is None"),
        (lambda: pp.secondaries.make_secondary(TYPES.compton, MUON, ICE), "type is compton"),
        (lambda: pp.secondaries.NaivCompton(MUON, ICE), "cannot apply to MuMinus"),
        (
            lambda: pp.secondaries.make_secondary(TYPES.epair, MUON, ICE).calculate_secondaries(
                LOSS, OXYGEN, [0.5] * 3
            ),
            "loss is 0.5",
        ),
        (lambda: pp.density_distribution.density_homogeneous(0).correct(UP, UP, 1, 1), "more than the whole line"),
    ],
)
def test_bad_input_is_refused_by_name(call, message):
    with pytest.raises(pj.InputError, match=message):
        call()
