import json

import equinox as eqx
import jax
import pytest

from proposal_jax.config import describe, read_config
from proposal_jax.errors import InputError
from proposal_jax.matter import Medium, get_medium
from proposal_jax.processes.base import Process
from proposal_jax.processes.registry import PARAMETRIZATIONS, make_process, standard_processes
from proposal_jax.transport.sector import Sector
from tests.config.samples import BASE, RICH

pytestmark = pytest.mark.filterwarnings("error::proposal_jax.config.ConfigWarning")


class Friction(Process):
    strength: float = 2.0


def through_json(sectors, particle=None):
    return json.loads(json.dumps(describe(sectors, particle), allow_nan=False))


@pytest.mark.parametrize("legacy", [False, True])
@pytest.mark.parametrize("config", [BASE, RICH], ids=["base", "rich"])
def test_a_description_reads_back_to_equal_sectors(config, legacy):
    sectors = read_config(config, "MuMinus", legacy)
    assert eqx.tree_equal(read_config(through_json(sectors), "MuMinus", legacy), sectors)


def test_defaults_are_spelled_out():
    config = through_json(read_config(BASE, "MuMinus"), "MuMinus")
    (sector,) = config["sectors"]
    assert sector["geometries"][0] == BASE["sectors"][0]["geometries"][0] | {"inner_radius": 0, "hierarchy": 0}
    assert sector["density_distribution"] == {"type": "homogeneous", "mass_density": 0.918}
    assert sector["scattering"]["multiple_scattering"] == "NoScattering"
    assert sector["CrossSections"]["photo"]["shadow"] == "ButkevichMikheyev"
    assert read_config(config, "MuMinus")[0].processes == standard_processes("MuMinus")


@pytest.mark.parametrize(
    ("kind", "name"), [(kind, name) for kind in PARAMETRIZATIONS for name in PARAMETRIZATIONS[kind]]
)
def test_every_parametrization_is_described_by_its_options(kind, name):
    process = make_process(kind, {"parametrization": name, "multiplier": 2})
    options = through_json([Sector("ice", processes=process)])["sectors"][0]["CrossSections"][kind]
    assert make_process(kind, options) == process


@pytest.mark.parametrize("medium", [Medium("ice", {"H": 2, "O": 1}, 0.5, 77.5), get_medium("ice").at_density(0.25)])
def test_a_changed_medium_is_not_taken_for_the_built_in_one(medium):
    assert read_config(through_json([Sector(medium)]), "MuMinus")[0].medium == medium


TUNED = eqx.tree_at(lambda p: p.longitudinal_ratio, make_process("photo", {"parametrization": "AbtFT"}), 0.125)


@pytest.mark.parametrize(
    ("kind", "name"), [(kind, name) for kind in PARAMETRIZATIONS for name in PARAMETRIZATIONS[kind]]
)
def test_every_number_of_a_parametrization_can_be_set_and_is_read_back(kind, name):
    usual = make_process(kind, {"parametrization": name})
    changed = jax.tree.map(lambda x: x * 1.01 + 1e-3, usual)
    assert read_config(through_json([Sector("ice", processes=changed)]), None)[0].processes == (changed,)
    by_name = {jax.tree_util.keystr(path)[1:]: x for path, x in jax.tree.leaves_with_path(changed)}
    assert make_process(kind, {"parametrization": name} | by_name) == changed


def with_photo(**options):
    config = through_json([Sector("ice")])
    config["sectors"][0]["CrossSections"] = {"photo": {"parametrization": "AbtFT"} | options}
    return read_config(config, "MuMinus")[0].processes[0]


def test_a_config_sets_a_number_in_place_or_under_parameters():
    assert with_photo(longitudinal_ratio=0.125) == with_photo(parameters={"Longitudinal_Ratio": 0.125}) == TUNED
    assert with_photo(**{"structure.a_pomeron[1]": 2}) == with_photo(structure={"a_pomeron[1]": 2})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"longitudinal_ratio": "much"}, r"photo.longitudinal_ratio is 'much'"),
        ({"parameters": {"longitudinal": 1}}, "photo.parameters: 'longitudinal' is unknown. Did you mean"),
        ({"parameters": 3}, "photo.parameters is 3"),
        ({"structure": {"a_pomeron": [1, 2, 3, 4]}}, r"a_pomeron\[3\]' is unknown"),
        ({"structure": {"class": "Other"}}, "'structure.class' is unknown"),
    ],
)
def test_a_wrong_number_is_named(options, message):
    with pytest.raises(InputError, match=message):
        with_photo(**options)


@pytest.mark.parametrize(
    ("sector", "shown", "refused"),
    [
        (
            Sector("ice", processes=Friction()),
            '"Friction", "multiplier": 1.0, "parameters": {"strength": 2.0}',
            "other",
        ),
    ],
)
def test_what_json_cannot_express_is_described_and_not_misread(sector, shown, refused):
    config = through_json([sector])
    assert shown in json.dumps(config)
    with pytest.raises(InputError, match=refused):
        read_config(config, "MuMinus")
