import dataclasses

import jax
import pytest

from proposal_jax import processes
from proposal_jax.errors import InputError
from proposal_jax.processes import PARAMETRIZATIONS, check_applies, make_process, standard_processes
from tests.processes.harness import MODELS

KKP = {"parametrization": "KelnerKokoulinPetrukhin"}


def test_every_model_is_exported_and_has_only_float_parameters():
    for kind, name in MODELS:
        model = PARAMETRIZATIONS[kind][name]
        assert getattr(processes, kind.capitalize() + name) is model
        assert model.kind.key == kind
        assert set(model.legacy_values) <= {field.name for field in dataclasses.fields(model)}
        assert {type(leaf) for leaf in jax.tree.leaves(model())} == {float}


def test_options_are_read_as_in_a_config():
    brems = make_process("BREMS", {"Parametrization": "kelnerkokoulinpetrukhin", "multiplier": 2, "shadow": "unused"})
    assert brems == processes.BremsKelnerKokoulinPetrukhin(multiplier=2.0, lpm=True)
    photo = make_process("photo", {"parametrization": "AbtFT", "shadow": "duttarenosarcevicseckel"})
    assert isinstance(photo.shadow, processes.ShadowDuttaRenoSarcevicSeckel)


@pytest.mark.parametrize(
    ("particle", "kinds"),
    [
        ("TauPlus", "brems epair ioniz photo"),
        ("EMinus", "brems epair ioniz photo"),
        ("EPlus", "brems epair ioniz photo annihilation"),
        ("Gamma", "photopair compton photoproduction photoeffect"),
    ],
)
def test_standard_sets_apply_and_have_no_lpm(particle, kinds):
    standard = standard_processes(particle)
    assert [process.kind.key for process in standard] == kinds.split()
    for process in standard:
        check_applies(process, particle)
        assert not getattr(process, "lpm", False)


def test_a_particle_without_a_standard_set_is_named():
    with pytest.raises(InputError, match="Monopole has no standard set"):
        standard_processes("Monopole")


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("bremss", KKP, "Did you mean 'brems'"),
        ("brems", {}, "parametrization is missing"),
        ("brems", "KKP", "give a dict"),
        ("brems", {"parametrization": "KelnerKokoulin"}, "Did you mean 'KelnerKokoulinPetrukhin'"),
        ("brems", KKP | {"lmp": True}, "'lmp' is unknown"),
        ("brems", KKP | {"lpm": True, "LPM": False}, "once"),
        ("brems", KKP | {"lpm": "false"}, "brems.lpm is 'false'"),
        ("brems", KKP | {"multiplier": -1}, "brems.multiplier is -1"),
        ("photo", {"parametrization": "AbtFT", "shadow": "none"}, "photo.shadow"),
    ],
)
def test_bad_options_are_named(kind, options, message):
    with pytest.raises(InputError, match=message):
        make_process(kind, options)


@pytest.mark.parametrize(
    ("kind", "name", "particle"),
    [
        ("ioniz", "BetheBlochRossi", "EMinus"),
        ("ioniz", "BergerSeltzerMoller", "EPlus"),
        ("ioniz", "BergerSeltzerBhabha", "EMinus"),
        ("brems", "ElectronScreening", "MuMinus"),
        ("brems", "KelnerKokoulinPetrukhin", "Gamma"),
        ("epair", "KelnerKokoulinPetrukhin", "EPlus"),
        ("epair", "ForElectronPositron", "MuPlus"),
        ("mupair", "KelnerKokoulinPetrukhin", "TauMinus"),
        ("photo", "Rhode", "Gamma"),
        ("weak", "CooperSarkarMertsch", "StauMinus"),
        ("annihilation", "Heitler", "EMinus"),
        ("compton", "KleinNishina", "EMinus"),
        ("photopair", "Tsai", "NuMu"),
    ],
)
def test_a_process_that_cannot_apply_is_refused_by_name(kind, name, particle):
    with pytest.raises(InputError, match=f"{kind} {name} cannot apply to {particle}"):
        check_applies(PARAMETRIZATIONS[kind][name](), particle)
