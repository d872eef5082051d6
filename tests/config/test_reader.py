import math
import re
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from proposal_jax.config import ConfigWarning, describe, read_config
from proposal_jax.errors import InputError
from proposal_jax.matter import get_medium
from proposal_jax.processes.cuts import Cuts
from proposal_jax.space import Box, Cylinder, DensityWarning, Exponential, Homogeneous, Layout, RadialAxis, Sphere
from tests.config.samples import BASE, MISSING, RICH, changed, paths

pytestmark = pytest.mark.filterwarnings("error::proposal_jax.config.ConfigWarning")
SHAPE, DENSITY = "sectors.0.geometries.0", "sectors.1.density_distribution"
BREMS = {"parametrization": "KelnerKokoulinPetrukhin"}


def read(config):
    return read_config(config, "MuMinus")


def test_defaults():
    (sector,) = read(BASE)
    assert (sector.medium.name, sector.shapes, sector.cuts) == ("ice", (Sphere(1e20),), Cuts(500, 0.05))
    assert (sector.processes, sector.scattering, sector.exact_time) == (None, None, True)
    assert sector.density == Homogeneous(get_medium("ice").mass_density)


def test_a_sector_without_cuts_straggles():
    (sector,) = read(changed("global.cuts", MISSING))
    assert sector.cuts == Cuts(500, 0.05, cont_rand=True)


def test_every_setting_arrives_and_a_sector_overrides_global():
    air, ice, iron = read(RICH)
    assert air.shapes + ice.shapes + iron.shapes == (
        Sphere(1e20, (0, 0, -6e8), 6e8),
        Box(4, 5, 6, (1, 2, 3), 2),
        Cylinder(7, 8),
    )
    assert air.density == Exponential(1e-3, RadialAxis((0, 0, -6e8)), -8e5, 6e8)
    assert (ice.density.kind, ice.density.y.tolist(), iron.density.coefficients) == ("cubic", [1, 0.9, 0.5], (1, 0.01))
    assert (air.cuts, ice.cuts) == (Cuts(math.inf, 0.05, True), Cuts(500, 1, False))
    assert (air.exact_time, ice.exact_time, ice.scattering) == (True, False, None)
    assert (type(air.scattering.multiple).__name__, air.scattering.multiplier) == ("Moliere", 2)
    assert air.scattering.deflection_multipliers == {"brems": 1, "epair": 1, "ioniz": 3, "photo": 4}
    assert [(p.kind.key, p.multiplier) for p in ice.processes] == [("ioniz", 1.5), ("brems", 1), ("photo", 1)]


def rewritten(value, rewrite):
    if isinstance(value, dict):
        return {rewrite(key): rewritten(item, rewrite) for key, item in value.items()}
    return [rewritten(item, rewrite) for item in value] if isinstance(value, list) else rewrite(value)


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda x: x.upper() if isinstance(x, str) else x,
        lambda x: x.lower() if isinstance(x, str) else x,
        lambda x: f" {x} ",
        lambda x: "Infinity" if x == "inf" else x,
        lambda x: np.array(x)[()],
    ],
    ids=["upper case", "lower case", "all quoted and padded", "infinity", "numpy"],
)
def test_spellings_of_keys_names_and_numbers(rewrite):
    assert describe(read(rewritten(RICH, rewrite))) == describe(read(RICH))


def test_lpm_is_on_in_a_listed_process_and_off_in_the_standard_set():
    listed = read(changed("global.CrossSections", {"brems": BREMS}))
    assert [process.lpm for process in listed[0].processes] == [True]
    assert describe(read(BASE), "MuMinus")["sectors"][0]["CrossSections"]["brems"]["lpm"] is False


def test_twelve_sectors_keep_their_order_and_share_their_medium():
    layers = [changed(f"{SHAPE}.outer_radius", 1 + i)["sectors"][0] for i in range(12)]
    sectors = read(changed("sectors", layers))
    assert all(sector.medium is sectors[0].medium for sector in sectors)
    assert [sector.shapes[0].radius for sector in sectors] == list(range(1, 13))
    assert Layout([sector.shapes for sector in sectors]).sector.tolist() == list(range(12))


def test_legacy_selects_the_media_of_proposal():
    assert read_config(BASE, "MuMinus", legacy=True)[0].medium is get_medium("ice", legacy=True)


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("global.tablesdir", "/tables", "global.tablesdir is ignored"),
        ("CrossSections", {"brems": BREMS}, 'CrossSections is ignored: it belongs in "global" or a sector'),
        ("sectors.0.hierarchy", 1, 'sectors[0].hierarchy is ignored: it belongs in an entry of "geometries"'),
        ("sectors.0.scatering", {}, "Did you mean 'scattering'?"),
        (f"{SHAPE}.height", 1, "it belongs in a box or a cylinder"),
        ("global.do_interpolation", False, "always uses tables"),
    ],
)
def test_ignored_keys_warn_and_change_nothing(path, value, message):
    with pytest.warns(ConfigWarning, match=re.escape(message)) as caught:
        sectors = read(changed(path, value))
    assert len(caught) == 1
    assert sectors == read(BASE)


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("global.CrossSections.ioniz.lpm", True, "BetheBlochRossi has no such option"),
        ("global.CrossSections.epiar", BREMS, "Did you mean 'epair'?"),
        ("sectors.0.density_distribution.fAxis", [0, 0, 1], "a radial axis has no direction"),
    ],
)
def test_options_without_effect_warn_once(path, value, message):
    with pytest.warns(ConfigWarning, match=re.escape(message)) as caught:
        read(changed(path, value, RICH))
    assert len(caught) == 1


def test_warnings_are_limited():
    with pytest.warns(ConfigWarning) as caught:
        read(BASE | {f"key{i}": i for i in range(5000)})
    assert len(caught) == 21


def test_a_density_that_turns_negative_in_its_sector_warns():
    with pytest.warns(DensityWarning, match="vacuum"):
        read(changed("sectors.2.density_distribution.coefficients", [1, -1], RICH))


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("sectors", [], "sectors is []; give a list of 1 to"),
        ("sectors", MISSING, "sectors is missing"),
        ("sectors.1", "ice", "sectors[1] is 'ice'; give an object"),
        ("sectors.1.medium", "standart rock", "sectors[1].medium: 'standart rock' is unknown. Did you mean 'standardr"),
        ("sectors.0.medium", MISSING, 'sectors[0].medium is missing; give it here or in "global"'),
        (
            "global.cuts",
            {"ecut": 1, "v_cut": 1},
            "global.cuts.e_cut is missing; add it. Is 'ecut' meant to be 'e_cut'?",
        ),
        ("global.cuts.v_cut", "0,05", "global.cuts.v_cut is '0,05'; give a number, with a point"),
        ("global.cuts.v_cut", True, "global.cuts.v_cut is True; give a number"),
        ("global.cuts.v_cut", 5, "global.cuts.v_cut is 5.0; give a finite number above 0 and of at most 1"),
        ("global.cuts.E_CUT", 5, "global.cuts.e_cut is given twice"),
        ("global.cuts.cont_rand", "maybe", "give true or false"),
        ("sectors.2.geometries.0.height", -500, "sectors[2].geometries[0].height is -500"),
        (f"{SHAPE}.outer_radius", "nan", "sectors[0].geometries[0].outer_radius is nan"),
        (f"{SHAPE}.origin.1", "far", "sectors[0].geometries[0].origin[1] is 'far'"),
        (f"{SHAPE}.shape", "sfere", "Did you mean 'sphere'?"),
        (f"{DENSITY}.fAxis", MISSING, "sectors[1].density_distribution.fAxis is missing"),
        (f"{DENSITY}.fAxis", [0, 0, 0], "sectors[1].density_distribution.fAxis is (0, 0, 0)"),
        (f"{DENSITY}.spline_type", "quadratic", "sectors[1].density_distribution.spline_type: 'quadratic'"),
        (f"{DENSITY}.x", [100, 200, 300], "sectors[1].density_distribution.x runs from 100"),
        ("global.scattering.multiple_scattering", "Molier", "global.scattering.multiple_scattering: 'Molier'"),
        ("global.scattering.stochastic_deflection_multiplier.photo", 1, "both photo and photonuclear"),
        ("global.CrossSections", {}, "global.CrossSections names no process"),
        ("global.CrossSections.brems.parametrization", "Kelner", "global.CrossSections.brems.parametrization: 'Kel"),
        ("global.CrossSections.photo.shadow", "Dutta", "global.CrossSections.photo.shadow: 'Dutta'"),
        ("global.cuts_infront", {}, "global.cuts_infront belongs to the config format of PROPOSAL version 6"),
        ("sectors.0", {"medium": "ice", "geometry": {}}, "sectors[0].geometry belongs to the config format of"),
    ],
)
def test_errors_give_the_json_path(path, value, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(changed(path, value, RICH))


def test_a_process_that_cannot_apply_is_refused_by_name():
    with pytest.raises(InputError, match=r"global.CrossSections.ioniz: .* cannot apply to Gamma"):
        read_config(RICH, "Gamma")


ANY_JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=5) | st.just(10**400),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=3,
)


@settings(max_examples=120)
@given(path=st.sampled_from(list(paths(RICH))), value=ANY_JSON | st.just(MISSING))
def test_any_value_anywhere_is_read_or_refused(path, value):
    with warnings.catch_warnings(action="ignore"):
        try:
            sectors = read(changed(path, value, RICH))
        except InputError as error:
            assert str(error).startswith(("global", "sectors"))
        else:
            assert describe(read(describe(sectors))) == describe(sectors)
