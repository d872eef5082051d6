import dataclasses
import errno
import os
import shutil

import numpy as np
import pytest

import proposal_jax as pj
from proposal_jax.files import production, propagate_to_file, read_result
from tests.cases import propagator
from tests.files.samples import MUONS, SETTINGS, assert_same, sample


@pytest.fixture(autouse=True)
def parts_of_ten(monkeypatch):
    """Streams in pieces of ten particles, each of which is stored at once."""
    stream = pj.Propagator._stream

    def in_pieces(self, job, recorders):
        for start in range(0, max(len(job), 1), 10):
            yield from stream(self, job.part(start, start + 10), recorders)

    monkeypatch.setattr(pj.Propagator, "_stream", in_pieces)
    monkeypatch.setattr(production, "PART_SECONDS", 0)


def produce(path, particles=MUONS, **changes):
    return propagate_to_file(path, particles, propagator("rock"), **SETTINGS | changes)


def interrupt(path, **changes):
    def stop_at_20(result):
        if result.index == 20:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        produce(path, each=stop_at_20, **changes)
    assert not path.exists()


@pytest.mark.parametrize("name", ["out.parquet", "out.npz"])
def test_an_interrupted_run_resumes_to_the_same_result(tmp_path, name):
    interrupt(tmp_path / name)
    seen = []
    assert produce(tmp_path / name, each=seen.append) == 20
    assert_same(read_result(tmp_path / name).result, sample())
    assert np.concatenate([piece.final.energy for piece in seen]).tolist() == sample().final.energy.tolist()
    assert os.listdir(tmp_path) == [name]


def test_a_damaged_part_is_made_again(tmp_path):
    interrupt(tmp_path / "out.npz")
    part = tmp_path / "out.npz.parts" / "10-20.npz"
    part.write_bytes(part.read_bytes()[:-50])
    assert produce(tmp_path / "out.npz") == 10
    assert_same(read_result(tmp_path / "out.npz").result, sample())


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"seed": 1}, "seed"),
        ({"min_energy": 1e3}, "limits"),
        ({"record": pj.RecordLosses(5)}, "record"),
        ({"index": 1}, "particles"),
        ({"particles": dataclasses.replace(MUONS, weight=2)}, "particles"),
    ],
)
def test_the_parts_of_another_run_are_neither_used_nor_lost(tmp_path, change, named):
    interrupt(tmp_path / "out.npz")
    with pytest.raises(pj.InputError, match=f"differs in {named}\\."):
        produce(tmp_path / "out.npz", **change)
    assert len(list(tmp_path.glob("*/*.npz"))) == 2
    assert produce(tmp_path / "out.npz", overwrite=True, **change) == 0


@pytest.mark.parametrize(("writes", "kept"), [(3, 20), (5, 40)], ids=["in a part", "in the whole"])
def test_a_full_disk_gives_a_clear_error_and_loses_nothing(tmp_path, monkeypatch, writes, kept):
    sample()
    room = iter(range(writes))

    def fsync(_):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch, pytest.raises(OSError, match="out.parquet: No space left.*parts are kept"):
        patch.setattr(os, "fsync", fsync)
        produce(tmp_path / "out.parquet")
    assert os.listdir(tmp_path) == ["out.parquet.parts"]
    assert produce(tmp_path / "out.parquet") == kept
    assert_same(read_result(tmp_path / "out.parquet").result, sample())


def test_other_peoples_files_are_left_alone(tmp_path):
    (tmp_path / "a.npz.parts").mkdir()
    (tmp_path / "a.npz.parts" / "notes.txt").write_text("mine")
    with pytest.raises(pj.InputError, match="holds other files"):
        produce(tmp_path / "a.npz", overwrite=True)
    with pytest.raises(pj.InputError, match="exists"):
        produce(tmp_path / "b.npz", each=lambda _: (tmp_path / "b.npz").write_text("mine"))
    assert (tmp_path / "b.npz").read_text() == "mine"


def test_limits_per_particle_and_empty_batches_are_saved(tmp_path):
    limit = np.linspace(1, 2, len(MUONS))
    produce(tmp_path / "a.npz", max_distance=limit)
    result, about = read_result(tmp_path / "a.npz")
    assert about["limits"]["max_distance"].tolist() == result.final.distance.tolist() == limit.tolist()
    produce(tmp_path / "b.parquet", MUONS[:0])
    assert len(read_result(tmp_path / "b.parquet").result) == 0


@pytest.mark.parametrize("foreign", ["b.npz.parts/10-20.npz", "a.npz.parts/0-10.npz"], ids=["seed", "rows"])
def test_a_foreign_part_is_made_again(tmp_path, foreign):
    interrupt(tmp_path / "a.npz")
    interrupt(tmp_path / "b.npz", seed=1)
    shutil.copy(tmp_path / foreign, tmp_path / "a.npz.parts/10-20.npz")
    with pytest.warns(UserWarning, match="10-20.npz is a part of another run"):
        assert produce(tmp_path / "a.npz") == 10
    assert_same(read_result(tmp_path / "a.npz").result, sample())


def test_a_part_that_is_replaced_during_the_run_is_not_joined(tmp_path):
    def replace_first_part(result):
        if result.index == 30:
            shutil.copy(tmp_path / "b.npz.parts/0-10.npz", tmp_path / "a.npz.parts")

    interrupt(tmp_path / "b.npz", seed=1)
    with pytest.raises(pj.InputError, match="0-10.npz is a part of another run"):
        produce(tmp_path / "a.npz", each=replace_first_part)
    assert not (tmp_path / "a.npz").exists()


@pytest.mark.parametrize(
    ("name", "key"), [("proposal_jax.files.metadata.CODE_HASH", "code_hash"), ("jax.__version__", "jax_version")]
)
def test_the_parts_of_other_code_are_refused(tmp_path, monkeypatch, name, key):
    interrupt(tmp_path / "out.npz")
    monkeypatch.setattr(name, "0.0.1")
    with pytest.raises(pj.InputError, match=f"differs in {key}\\. Repeat that run with the code that began it"):
        produce(tmp_path / "out.npz")


def test_recovered_pieces_have_their_settings(tmp_path):
    limit, seen = np.linspace(1e4, 2e4, len(MUONS)), []
    interrupt(tmp_path / "out.npz", max_distance=limit)
    assert produce(tmp_path / "out.npz", max_distance=limit, each=seen.append) == 20
    assert np.concatenate([piece.settings.max_distance for piece in seen]).tolist() == limit.tolist()
