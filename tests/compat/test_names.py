import copy
import functools
import json

import numpy as np
import pytest

import proposal_jax as pj
import proposal_jax.compat as pp
from proposal_jax.compat.facade import LEFT_OUT
from proposal_jax.processes.registry import PARAMETRIZATIONS
from tests.compat import probes, sampling_probes

ANSWERS = json.loads(probes.ANSWERS.read_text())
MUON, ICE, CUTS = pp.particle.MuMinusDef(), pp.medium.Ice(), pp.EnergyCutSettings(500, 0.05)


def test_names_and_codes_are_proposals():
    found, expected = probes.names(pp), ANSWERS["names"]
    found["particles"] = {name: found["particles"][name] for name in expected["particles"]}  # We may have more.
    assert found == expected


def _made_from(owner):
    """The class, or for one that is only a base, the classes below it."""
    is_base = owner.__name__ in ("Vector3D", "Density_axis") or owner is pp.secondaries.Parametrization
    return _leaves(owner) if is_base else [owner]


def _leaves(owner):
    return [leaf for below in owner.__subclasses__() for leaf in _leaves(below)] or [owner]


def _members(owner):
    return {name for base in owner.__mro__ for name in vars(base)} | set(getattr(owner, "__dataclass_fields__", ()))


def test_all_public_names_of_proposal_exist_or_say_why_not():
    missing = set()
    for path, members in json.loads(probes.PUBLIC_NAMES.read_text()).items():
        owner = functools.reduce(lambda module, name: getattr(module, name, None), path.split("."), pp)
        if owner is None:
            missing.add(path)
            continue
        if isinstance(owner, type):
            known = {*getattr(owner, "__members__", ()), *(f"<{x.__name__}" for x in owner.__mro__)}
            known |= set.intersection(*(_members(each) for each in _made_from(owner)))
            missing |= {f"{path}.{member}" for member in members.split() if member not in known}
    left_out = {"math.Interpolant1DBuilderDefinition", "math.Interpolant2DBuilderDefinition"}
    assert missing == left_out | {"ContinuousRandomizer.interpol_def"}
    assert {path.rpartition(".")[2] for path in missing} == set(LEFT_OUT)


SLOW = (probes.formulas, probes.rates, sampling_probes.shares)


@pytest.mark.parametrize("probe", [pytest.param(x, marks=[pytest.mark.slow] * (x in SLOW)) for x in probes.NUMBERS])
def test_numbers_are_proposals(probe):
    np.testing.assert_allclose(probes.flat(probe(pp)), ANSWERS[probe.__name__], rtol=probes.NUMBERS[probe])


def test_submodules_can_be_imported_from():
    from proposal_jax.compat.medium.PDG2020 import Water  # noqa: I001  (made at run time, so not seen as our own)
    from proposal_jax.compat.parametrization.pairproduction import SandrockSoedingreksoRhode
    from proposal_jax.compat.particle import NuTauBarDef, Secondaries

    assert Secondaries is pp.particle.Secondaries
    assert NuTauBarDef() == pp.particle.get_ParticleDef_for_type(-16)
    assert Water().ionization_potential == 79.7
    assert not SandrockSoedingreksoRhode().native.lpm


@pytest.mark.parametrize(
    ("owner", "name", "hint"),
    [
        (pp, "secondary", "Did you mean 'secondaries'"),
        (pp.medium, "Standardrock", "Did you mean 'StandardRock'"),
        (pp.parametrization.bremsstrahlung, "Tsai", "pj.cross_section"),
        (pp.math, "Interpolant1DBuilderDefinition", "fixed grid"),
        (pp.make_contrand(pp.crosssection.make_std_crosssection(MUON, ICE, CUTS)), "interpol_def", "fixed grid"),
        (pp.particle.ParticleState(), "weight", "pj.Particles"),
    ],
)
def test_missing_name_points_to_the_native_way(owner, name, hint):
    with pytest.raises(AttributeError, match=f"{name}.*{hint}"):
        getattr(owner, name)


def test_every_native_model_has_a_class_with_legacy_physics():
    photo = pp.parametrization.photonuclear
    arguments = {
        "_with_cuts": [CUTS],
        "_with_hard_component": [False],
        "_with_shadow": [photo.ShadowButkevichMikheyev()],
    }
    modules = [x for x in vars(pp.parametrization).values() if getattr(x, "__name__", "").count(".") == 3]
    classes = [x for module in modules for x in vars(module).values() if hasattr(x, "_model")]
    models = [each(*arguments.get(each.__init__.__name__, [])).native for each in classes]
    kinds = {model.kind.key for model in models}
    assert len(kinds) == 12  # PROPOSAL's
    native = {x for kind in kinds for x in PARAMETRIZATIONS[kind].values()}
    assert {type(model) for model in models} == native - {pj.processes.IonizAhlen}
    assert all(getattr(model, name) == value for model in models for name, value in model.legacy_values.items())
    assert photo.Rhode(add_pertubative=False).native.hard_component is False
    shadow = photo.AbtFT(shadow_effect=photo.ShadowDuttaRenoSarcevicSeckel()).native.shadow
    assert type(shadow).__name__ == "ShadowDuttaRenoSarcevicSeckel"


def test_state_owns_its_vectors():
    vector, state = pp.Cartesian3D(0, 0, 2), pp.particle.ParticleState()
    state.position = state.direction = vector
    copies = [pp.particle.ParticleState(state), copy.deepcopy(state)]
    state.direction.normalize()
    vector.x = 7
    assert (list(state.position), list(state.direction)) == ([0, 0, 2], [0, 0, 1])
    assert [each.direction.z for each in copies] == [2, 2]
    assert pp.particle.ParticleState(vector, vector, energy=3, time=2, propagated_distance=1).energy == 3


def test_geometry_follows_its_fields():
    sphere = pp.geometry.Sphere(pp.Cartesian3D(), np.inf)
    sphere.radius, sphere.hierarchy, sphere.position.z = 5, 3, 1
    assert pp.geometry.Sphere(sphere).native == pj.Sphere(5, (0, 0, 1), hierarchy=3)


def test_scattering_takes_each_of_proposals_forms():
    kinds = pp.particle.Interaction_Type
    multiple = pp.make_multiple_scattering("moliere", MUON, ICE)
    deflections = pp.make_default_stochastic_deflection([kinds.brems, kinds.photonuclear], MUON, ICE)
    names, factors = ["BremsTsaiApproximation", "PhotoBorogPetrukhin"], [(kinds.photonuclear, 3.0)]
    scaled = pp.scattering.ScatteringMultiplier
    assert pp.scattering.Scattering(deflections).native == pj.Scattering(deflections=names)
    assert scaled(multiple, 2.0).native == pj.Scattering("Moliere", 2.0)
    assert scaled(deflections, factors).native == pj.Scattering(None, 1.0, names, {"photo": 3.0})
    assert scaled(multiple, deflections, 2.0, factors).native == pj.Scattering("Moliere", 2.0, names, {"photo": 3.0})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pp.Cartesian3D(1, 2), "three numbers"),
        (lambda: pp.Cartesian3D().normalize(), "length"),
        (lambda: pp.EnergyCutSettings(-1, 0.05), "e_cut is -1"),
        (lambda: pp.geometry.Cylinder(pp.Cartesian3D(), -1, 2), "height is -1"),
        (lambda: pp.particle.get_ParticleDef_for_type(84), "particle_type is 84"),
        (lambda: pp.particle.ParticleDef("Own", 1, 1, 1, 1, [], None, 0, 0), "decay_table is None"),
        (lambda: pp.particle.ParticleDef("Own", 1, 1, 1, 1, [[1]], MUON.decay_table, 0, 0), "hard_component"),
        (lambda: pp.particle.Particle_Type(1.5), "Particle_Type is 1.5"),
        (lambda: pp.parametrization.bremsstrahlung.Bremsstrahlung(), "create one of .*KelnerKokoulinPetrukhin"),
        (lambda: pp.geometry.Sphere(pp.Cartesian3D(), 1).is_inside([0, 0, np.nan], [0, 0, 1]), "finite"),
        (lambda: pp.parametrization.bremsstrahlung.CompleteScreening(True), "medium is None"),
        (lambda: pp.crosssection.make_std_crosssection(MUON, "ice", CUTS, True), "target is 'ice'"),
        (lambda: pp.make_default_stochastic_deflection([pp.particle.Interaction_Type.mupair], MUON, ICE), "mupair"),
        (lambda: pp.component.get_component_for_hash(ICE.hash), "no Component"),
    ],
)
def test_bad_input_is_refused_by_name(call, message):
    with pytest.raises(pj.InputError, match=message):
        call()


def test_enums_take_any_integer():
    unknown = [
        pp.particle.Particle_Type(2212),
        pp.particle.Particle_Type(np.int64(10)),
        pp.particle.Interaction_Type(0),
    ]
    assert [(int(code), code.name) for code in copy.deepcopy(unknown)] == [(2212, "???"), (10, "???"), (0, "???")]
    assert str(unknown[0]) == "Particle_Type.???" and 2212 not in list(pp.particle.Particle_Type)


def test_state_keeps_an_int_and_doubles():
    state = pp.particle.ParticleState()
    state.type, state.energy, state.time = pp.particle.Particle_Type.MuMinus, np.float32(1e6), 1
    assert [type(x) for x in (state.type, state.energy, state.time)] == [int, float, float]
    with pytest.raises(pj.InputError, match="energy is None"):
        state.energy = None
