"""Checks and messages that all files share."""

import errno
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from proposal_jax.errors import InputError

PathLike = str | os.PathLike[str]

_MAX_NAME = 200  # bytes; temporary files have longer names, and file systems allow 255


def check_output(path: PathLike, overwrite: bool) -> Path:
    """`path` with its links followed, if a file can and may be written there."""
    name, target = os.fspath(path), Path(os.path.realpath(os.path.expanduser(path)))
    if len(os.fsencode(target.name)) > _MAX_NAME:
        raise InputError(f"The name {target.name[:40]!r}... is over {_MAX_NAME} bytes long; shorten it.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {name}: the folder {target.parent} does not exist; create it first.")
    if target.exists() and not target.is_file():
        raise InputError(f"{name} is a folder or a device; give the name of a file.")
    if target.exists() and not overwrite:
        raise InputError(f"{name} exists; choose another name, or allow --overwrite (overwrite=True in Python).")
    with writing(target):
        tempfile.TemporaryFile(dir=target.parent).close()
    return target


@contextmanager
def writing(path: Path, note: str = "") -> Iterator[None]:
    """Gives an `OSError` the name of the file that was wanted, a remedy, and the `note`."""
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        remedy = "Free some space, or write to another disk." if full else "Choose another folder."
        message = f"Cannot write {path}: {error.strerror or error}. {remedy} {note}"
        raise OSError(error.errno, message.strip()) from None


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Reports as damage whatever goes wrong in a binary file. Arrow, zipfile, zlib and NumPy each have their errors."""
    try:
        yield
    except (InputError, ImportError, MemoryError, Warning):
        raise
    except Exception as error:
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:200]
        raise InputError(f"{name} is damaged or incomplete ({cause}); copy or write it again.") from None


def first_bytes(name: str, count: int = 4) -> bytes:
    """The bytes that tell a file's format."""
    try:
        with open(name, "rb") as stream:
            return stream.read(count)
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror}.") from None
