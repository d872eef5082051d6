import dataclasses
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import proposal_jax as pj
from proposal_jax.files import metadata, read_result, save_result
from proposal_jax.records import States
from tests.cases import propagator
from tests.files.samples import MUONS, SETTINGS, assert_same, rock, sample


@pytest.fixture(params=["parquet", "npz"])
def path(request, tmp_path):
    return tmp_path / f"out.{request.param}"


def save(path, result=None, **changes):
    save_result(path, sample() if result is None else result, propagator("rock"), **SETTINGS | changes)


def test_a_result_comes_back_with_its_metadata(path):
    save(path)
    result, about = read_result(path)
    assert len(sample().losses) > 0
    assert_same(result, sample())
    assert (about["format_version"], about["package_version"], about["seed"]) == (1, pj.__version__, SETTINGS["seed"])
    assert about["units"]["energy"] == "MeV"
    assert about["record"] == [{"class": "RecordLosses", "min_energy": 1e3, "inside": None}]
    assert list(path.parent.iterdir()) == [path]


def test_the_metadata_repeats_the_run(tmp_path):
    limit = np.linspace(1e4, 1e5, len(MUONS))
    first = propagator("rock").propagate(MUONS, seed=5, max_distance=limit, index=100)
    save(tmp_path / "out.npz", first, seed=5, max_distance=limit, record=None)
    result, about = read_result(tmp_path / "out.npz")
    again = pj.Propagator.from_config(about["config"], about["particle"]["name"], legacy=about["legacy"])
    assert_same(again.propagate(result.initial, seed=about["seed"], index=result.index, **about["limits"]), first)


def test_checkpoints_and_empty_results_are_kept(path):
    [empty] = propagator("rock").stream(MUONS[:0], **SETTINGS)
    save(path, empty)
    assert_same(read_result(path).result, empty)
    losses = sample().losses
    states = States(losses.offsets, energy=losses.energy, position=losses.position, direction=losses.direction)
    save(path, dataclasses.replace(sample(), checkpoints=states), overwrite=True)
    np.testing.assert_equal(read_result(path).result.checkpoints.columns, states.columns)


def test_other_programs_read_the_columns(tmp_path):
    save(tmp_path / "out.parquet")
    save(tmp_path / "out.npz")
    table = pq.read_table(tmp_path / "out.parquet")
    assert table.schema.field("final_z").metadata == {b"unit": b"cm"}
    assert table["loss_energy"][39].as_py() == sample().losses.of_particle(39).energy.tolist()
    with np.load(tmp_path / "out.npz") as archive:
        assert archive["final_z"].tolist() == table["final_z"].to_pylist() == sample().final.position[:, 2].tolist()


@pytest.mark.parametrize("ending", ["parquet", "npz"])
def test_files_of_version_1_keep_opening(ending):
    result, about = read_result(Path(__file__).with_name(f"version_1.{ending}"))
    assert result.initial.energy.tolist() == [1e4, 1e6, 1e7]
    assert result.stop.tolist() == [pj.StopReason.DECAYED, pj.StopReason.MAX_DISTANCE, pj.StopReason.MAX_DISTANCE]
    assert result.final.position[2].tolist() == [0, 0, 5e4]
    assert len(result.losses) > 0
    assert (result.losses.total() <= result.initial.energy - result.final.energy).all()
    assert (about["seed"], about["limits"]["max_distance"], about["config"]["sectors"][0]["medium"]) == (
        1,
        5e4,
        "standardrock",
    )


def test_an_existing_file_is_not_overwritten_unasked(path):
    path.write_text("mine")
    with pytest.raises(pj.InputError, match="exists"):
        save(path)
    assert path.read_text() == "mine"
    save(path, overwrite=True)
    assert_same(read_result(path).result, sample())


def test_a_write_that_fails_midway_leaves_the_old_file(path):
    resource = pytest.importorskip("resource")
    path.write_text("mine")
    sample()
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(OSError, match=f"Cannot write .*{path.name}: File too large"):
        resource.setrlimit(resource.RLIMIT_FSIZE, (5000, before[1]))
        try:
            save(path, overwrite=True)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert [file.read_text() for file in path.parent.iterdir()] == ["mine"]


def test_a_newer_version_is_refused(path, monkeypatch):
    monkeypatch.setattr(metadata, "FORMAT_VERSION", 4)
    save_result(path, rock().propagate(pj.Particles(1e3), record={"all": pj.RecordDeposit()}), rock())
    with pytest.raises(pj.InputError, match="format version 4.*update"):
        read_result(path)


def test_foreign_and_missing_files_are_refused(tmp_path):
    pq.write_table(pa.table({"energy": [1.0]}), tmp_path / "a.parquet")
    np.savez(tmp_path / "b.npz", energy=[1.0])
    (tmp_path / "c.parquet").write_text("energy\n1\n")
    for path in tmp_path.iterdir():
        with pytest.raises(pj.InputError, match="not a result file"):
            read_result(path)
    with pytest.raises(pj.InputError, match="Cannot read"):
        read_result(tmp_path / "missing.npz")


def test_damage_is_noticed_or_harmless(path):
    save(path)
    whole, refused = path.read_bytes(), 0
    path.write_bytes(whole[:-100])
    with pytest.raises(pj.InputError, match="damaged"):
        read_result(path)
    for place in range(10, len(whole), len(whole) // 50):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x10]) + whole[place + 1 :])
        try:
            result = read_result(path).result
        except pj.InputError:
            refused += 1
        else:
            assert_same(result, sample())
    assert refused > 25
