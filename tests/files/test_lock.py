import errno
import os
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path

import filelock
import pytest

import proposal_jax as pj
from proposal_jax.files import propagate_to_file, read_result, save_result
from proposal_jax.files.lock import locked
from proposal_jax.tables.atomic import atomic_write
from tests.cases import propagator
from tests.files.samples import MUONS, assert_same, sample

fcntl = pytest.importorskip("fcntl")


def test_every_writer_is_refused_while_the_output_is_held(tmp_path):
    path, link = tmp_path / "out.npz", tmp_path / "link.npz"
    link.symlink_to(path)
    with locked(path):
        with pytest.raises(pj.InputError, match="out.npz is being written by another run.*its own output"):
            save_result(link, sample(), propagator("rock"), overwrite=True)
        with pytest.raises(pj.InputError, match="another run"):
            propagate_to_file(path, MUONS, propagator("rock"), overwrite=True)
    assert os.listdir(tmp_path) == ["link.npz"]


def test_a_lock_on_a_file_that_was_removed_meanwhile_does_not_count(tmp_path, monkeypatch):
    """Just as one run gets the lock of a finished one, the file goes, and a third run locks a new one."""
    path, acquire = tmp_path / "out.npz", filelock.FileLock.acquire
    with ExitStack() as third:

        def overtaken(lock):
            monkeypatch.undo()
            acquire(lock)
            os.unlink(lock.lock_file)
            third.enter_context(locked(path))

        monkeypatch.setattr(filelock.FileLock, "acquire", overtaken)
        with pytest.raises(pj.InputError, match="another run"), locked(path):
            pass
    assert os.listdir(tmp_path) == []


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_gives_a_warning(tmp_path, monkeypatch, code):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    result = sample()
    monkeypatch.setattr(fcntl, "flock", flock)
    (tmp_path / ".out.npz.lock").touch()  # as a kill leaves it
    with pytest.warns(UserWarning, match="out.npz has no locks"):
        save_result(tmp_path / "out.npz", result, propagator("rock"))
    assert_same(read_result(tmp_path / "out.npz").result, result)
    assert os.listdir(tmp_path) == ["out.npz"]


def test_the_next_writer_removes_what_a_killed_one_has_left(tmp_path):
    path = tmp_path / "out.npz"
    folder = Path(tempfile.mkdtemp(".partial", ".out.npz.", tmp_path))  # as for showers and decay products
    (folder / "0.npz").touch()
    others = [".out.npz.csv.0123456789ab.partial", ".outXnpz.0123456789ab.partial", ".out.npz.my.partial"]
    for name in others:
        (tmp_path / name).touch()
    with suppress(FileNotFoundError), atomic_write(path):  # still open, as at a kill
        assert len(os.listdir(tmp_path)) == 5
        with locked(path):
            pass
        assert sorted(os.listdir(tmp_path)) == sorted(others)
