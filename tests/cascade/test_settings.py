"""What a cascade makes of its settings, and what it refuses."""

import dataclasses
import json

import jax
import numpy as np
import pytest

import proposal_jax as pj
from proposal_jax.cascade import Cascade
from proposal_jax.cascade.physics import processes_for
from proposal_jax.config import ConfigWarning
from proposal_jax.processes.registry import parametrization_name
from proposal_jax.transport.world import PhysicsWarning
from tests.cascade.worlds import CUTS, air, closes
from tests.records.own import Gaps
from tests.reference import DATA

PHOTON = pj.Particles(100.0)


class Farthest(pj.Recorder):
    def init(self):
        return 0.0

    def update(self, state, step):
        return step.distance


class Hardest(Farthest):
    def update(self, state, step):
        return jax.numpy.maximum(state, step.loss)


def config(shared, own=None):
    content = json.loads((DATA / "configs" / "air_electromagnetic.json").read_text())
    content["global"]["CrossSections"] = shared
    if own:
        content["sectors"].append(content["sectors"][0] | {"crosssections": own})
    return content


def in_force(sector, particle):
    return {process.kind.key: process for process in processes_for(pj.get_particle(particle), sector.processes)}


def test_listed_processes_go_to_the_species_that_they_apply_to():
    shared = {"brems": {"parametrization": "ElectronScreening"}, "Photopair": {"parametrization": "Tsai"}}
    own = {"annihilation": {"parametrization": "Heitler", "multiplier": 2}}
    first, second = Cascade.from_config(config(shared, own)).sectors
    assert in_force(first, "EMinus")["brems"].lpm and not in_force(second, "EMinus")["brems"].lpm
    assert parametrization_name(in_force(first, "MuPlus")["brems"]) == "KelnerKokoulinPetrukhin"
    assert parametrization_name(in_force(first, "Gamma")["photopair"]) == "Tsai"
    assert set(in_force(first, "Gamma")) == {"photopair", "compton", "photoproduction", "photoeffect"}
    assert in_force(second, "EPlus")["annihilation"].multiplier == 2
    assert "annihilation" not in in_force(second, "EMinus")


def test_faults_in_a_config_name_their_path(tmp_path):
    path = tmp_path / "air.json"
    path.write_text(json.dumps(config({"brems": {"parametrization": "Unknown"}})))
    with pytest.raises(pj.InputError, match=r"air\.json: global\.CrossSections\.brems\.parametrization"):
        Cascade.from_config(path)
    with pytest.raises(pj.InputError, match="global.CrossSections names no process"):
        Cascade.from_config(config({}))
    with pytest.warns(ConfigWarning, match="Did you mean 'brems'"):
        Cascade.from_config(config({"brem": {}, "compton": {"parametrization": "KleinNishina"}}))


@pytest.mark.slow
def test_variants_act_on_the_species_that_they_apply_to():
    cascade = Cascade("air", variants=["BremsNoDeflection", "NaivEpairProduction"])
    electrons = pj.Particles(1e4, count=100)
    straight, usual = (c.run(electrons, "EMinus", observation_level=0.3, min_energy=100) for c in (cascade, air()))
    assert closes(straight)
    for shower, deflected in ((straight, False), (usual, True)):
        photons = shower.observed[shower.observed.pdg == 22]
        assert len(photons) and photons.direction[:, 0].any() == deflected


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"particle": "TauMinus"}, "particle is TauMinus, which a cascade does not follow"),
        ({"particle": [22, 11]}, "a PDG code for each of the 1 primaries"),
        ({"particle": [12]}, "particle is 12"),
        ({"particle": "MuMinus"}, "energy is 100.0.*MuMinus is at least 105.658"),
        ({"particles": pj.Particles(1e15)}, "max_energy"),
        ({"particles": 100.0}, "give a Particles"),
        ({"min_energy": 0}, "min_energy is 0; .* at least 0.001"),
        ({"depths": [2, 1]}, "rising order"),
        ({"depths": [-1, 1]}, "not negative"),
        ({"depths": [[1], [2, 3]]}, "list of numbers"),
        ({"depths": np.arange(1001)}, "0 to 1000 numbers"),
        ({"particles": pj.Particles(1.0, count=10**8), "depths": [1]}, "run the primaries in parts"),
        ({"observation_level": -1}, "observation_level is -1"),
        ({"thinning": 2}, "thinning is 2"),
        ({"max_weight": 0.5}, "max_weight is 0.5"),
        ({"seed": -1}, "seed is -1"),
        ({"record": pj.RecordCheckpoints([1.0])}, "no one track for RecordCheckpoints"),
        ({"record": Gaps()}, "Gaps has rows and a state"),
        ({"record": Farthest()}, "step.number or a distance"),
        ({"record": Hardest()}, "define merge"),
    ],
)
def test_bad_input_is_refused(settings, message):
    with pytest.raises(pj.InputError, match=message):
        air().run(**{"particles": PHOTON} | settings)


def test_tracing_is_refused():
    with pytest.raises(pj.InputError, match="not known under jit"):
        jax.jit(lambda energy: air().run(pj.Particles(energy)))(100.0)


@pytest.mark.filterwarnings("error")
def test_unlikely_settings_get_a_warning():
    with pytest.raises(PhysicsWarning, match="Losses of up to 5 MeV are continuous"):
        Cascade(pj.Sector("air")).run(PHOTON)
    with pytest.raises(PhysicsWarning, match="raise thinning"):
        air().run(pj.Particles(1e13))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("sectors", "range_cut", "primaries", "options", "message"),
    [
        ("lead", None, pj.Particles(1.0), {}, "below the threshold of 3 MeV.*range_cut"),
        ("lead", None, pj.Particles(1.0), {"min_energy": 2.5}, "below the threshold of 2.5 MeV.*range_cut"),
        ("water", None, pj.Particles(10.0, pdg=11), {}, "distorts the cascade.*range_cut"),
        (pj.Sector("lead", pj.Sphere(0.5), CUTS), None, pj.Particles(1e4), {}, "thin sectors.*range_cut"),
        ("lead", None, pj.Particles(1e4), {"record": pj.RecordGrid(z=[0, 1])}, "cells.*range_cut"),
        ("lead", 0.07, pj.Particles(0.515, pdg=11), {}, "The tables end there"),
        (pj.Sector("lead", pj.Sphere(1, (0, 0, 5))), 0.07, pj.Particles(1.0), {}, "outside all sectors.*vacuum"),
        (pj.Sector("lead", cuts=CUTS), 0.07, PHOTON, {}, "range_cut sets all cuts"),
    ],
)
def test_no_default_shapes_an_answer_in_silence(sectors, range_cut, primaries, options, message):
    with pytest.raises(PhysicsWarning, match=message):
        Cascade(sectors, range_cut=range_cut).run(primaries, **options)


def test_no_primaries_give_empty_arrays():
    shower = air().run(pj.Particles([]), depths=[1, 2, 3], observation_level=1, thinning=0.1)
    assert shower.charged.shape == (0, 3) and len(shower.observed) == len(shower.depth_of_maximum()) == 0


def test_the_depth_of_maximum_is_the_vertex_of_a_parabola():
    depths = np.array([0.0, 10, 30, 70, 80])
    shower = air().run(pj.Particles([]))
    found = dataclasses.replace(
        shower, primaries=pj.Particles([1.0, 1.0]), depths=depths, charged=-((depths - [[37], [90]]) ** 2)
    ).depth_of_maximum()
    assert found[0] == pytest.approx(37) and np.isnan(found[1])
