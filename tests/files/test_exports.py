import csv
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import uproot
from hypothesis import given
from hypothesis import strategies as st

import proposal_jax as pj
from proposal_jax import files
from proposal_jax.files import particle_list, production
from proposal_jax.records import Ragged
from tests.files.samples import MIXED, SETTINGS, assert_same, mixed, rock, sample

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

ENDINGS = [".npz", ".parquet", ".csv", ".root"]


def assert_equal_particles(found, expected):
    for name in ("energy", "position", "direction", "time", "distance", "weight", "pdg", "generation"):
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name), name)
    for name, column in (expected.labels or {}).items():
        assert found.labels[name].tolist() == column.tolist()


@pytest.mark.parametrize("ending", ENDINGS[:2])
def test_species_and_labels_are_stored(tmp_path, ending):
    files.save_result(path := tmp_path / f"a{ending}", mixed(), rock())
    result, metadata = files.read_result(path)
    assert metadata["format_version"] == 2
    assert_equal_particles(result.initial, MIXED)
    assert_equal_particles(result.final, mixed().final)


@pytest.mark.parametrize("ending", ENDINGS[:2])
def test_a_file_of_format_version_2_opens(ending):
    result, metadata = files.read_result(Path(__file__).with_name(f"version_2{ending}"))
    assert (metadata["format_version"], result.final.pdg.tolist(), result.stop.tolist()) == (
        2,
        [-13, 15, 14],
        [1, 3, 10],
    )
    assert {name: x.tolist() for name, x in result.final.labels.items()} == {
        "event": [1, 1, 2],
        "a/b": ["=x", "007", "é"],
    }


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("made", [mixed, sample])
def test_a_result_is_the_next_input(tmp_path, ending, made):
    path = tmp_path / f"a{ending}"
    if ending == ".csv":
        with pytest.raises(pj.InputError, match="no room for losses"):
            files.save_result(path, made(), rock())
        files.save_table(path, made())
    else:
        files.save_result(path, made(), rock())
    assert_equal_particles(files.read_particles(path), made().survivors())


@pytest.mark.parametrize("ending", ENDINGS)
def test_products_are_a_list(tmp_path, ending):
    products = rock().decay_products(mixed(), capture=True)
    files.save_table(path := tmp_path / f"a{ending}", products)
    assert_equal_particles(files.read_particles(path), pj.Particles.of(products))


def test_dataframes():
    frame, losses = files.to_dataframe(mixed()), files.to_dataframe(mixed().losses)
    assert frame.groupby("event").final_energy.sum()[0] == mixed().final.energy[:2].sum()
    assert (frame.stop_reason[3], frame.attrs["units"]["final_x"]) == ("NOT_PROPAGATED", "cm")
    np.testing.assert_array_equal(losses[["x", "y", "z"]], mixed().losses.position)
    steps = Ragged(np.array([0, 1]), next_direction=np.array([[0.0, 0.6, 0.8]]))
    assert list(files.to_dataframe(steps)) == ["parent", "next_dx", "next_dy", "next_dz"]
    assert_equal_particles(pj.Particles.of(frame), mixed().survivors())


def test_root_has_the_losses_as_lists(tmp_path):
    files.propagate_to_file(path := tmp_path / "a.root", sample().initial, rock(), **SETTINGS)
    with uproot.open(path) as file:
        assert file["particles"]["loss_energy"].array()[7].tolist() == sample().losses.of_particle(7).energy.tolist()
        assert '"seed"' in file["proposal_jax"]


TEXT = st.text(st.sampled_from("=+-@'\",;#/% aé1"), min_size=1, max_size=5).map(lambda x: f"{x.strip()}x")


@given(TEXT, st.lists(TEXT, min_size=1, max_size=3))
def test_text_stays_text(tmp_path_factory, name, texts):
    particles = pj.Particles(1e3, labels={name: texts})
    for ending in (".csv", ".npz"):
        files.save_table(path := tmp_path_factory.getbasetemp() / f"text{ending}", particles, overwrite=True)
        assert files.read_particles(path).labels[name].tolist() == texts
    with open(path.with_suffix(".csv"), encoding="utf-8", newline="") as file:
        assert not [row[-1] for row in csv.reader(file) if row[-1].startswith(tuple("=+-@"))]
    assert len(pd.read_csv(path.with_suffix(".csv"))) == len(texts)


def test_a_list_in_batches_resumes_to_the_same_file(tmp_path, monkeypatch):
    monkeypatch.setattr(particle_list, "BATCH", 1)
    monkeypatch.setattr(production, "PART_BYTES", 1)
    listed, seen = files.ParticleList(), []
    for start in range(0, 150, 50):
        listed.add(MIXED[start : start + 50])

    def dies(piece):
        seen.append(piece)
        if len(seen) == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        files.propagate_to_file(tmp_path / "a.npz", listed, rock(), each=dies, **SETTINGS)
    assert files.propagate_to_file(tmp_path / "a.npz", listed, rock(), **SETTINGS) == 50
    assert_same(files.read_result(tmp_path / "a.npz").result, rock().propagate(MIXED, **SETTINGS))


def test_hepmc_gets_the_survivors_of_a_run_and_its_products(tmp_path):
    with pytest.raises(pj.InputError, match="no room for losses"):
        files.save_result(tmp_path / "a.hepmc", mixed(), rock())
    files.save_table(tmp_path / "a.hepmc", mixed())
    files.save_table(tmp_path / "b.hepmc", products := rock().decay_products(mixed(), capture=True))
    for name, expected in (("a", mixed().survivors()), ("b", pj.Particles.of(products))):
        found = files.read_particles(tmp_path / f"{name}.hepmc")
        np.testing.assert_allclose([found.energy, found.weight], [expected.energy, expected.weight], rtol=1e-14)
        assert (found.generation, found.labels["name"].tolist()) == (1, expected.labels["name"].tolist())
