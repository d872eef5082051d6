"""Columns in a NumPy archive, which needs no further package."""

import re
import zipfile
from collections.abc import Sequence
from typing import IO, BinaryIO

import numpy as np

from proposal_jax.files.columns import Columns, counter_of
from proposal_jax.lists.labels import MAX_TEXT

MAGIC = b"PK\3\4"

_METADATA = "proposal_jax.json"
_SLICE, _WIDE = 2**22, 128  # bytes: of a column at a time, and of a row of text from which it is worth packing


def require() -> None:
    """Nothing has to be installed."""


def write(stream: BinaryIO, parts: Sequence[Columns], metadata: str | None) -> None:
    """Write each column of the `parts` as one array, with one piece of it in memory at a time."""
    first = parts[0]
    lengths: dict[str | None, int] = {None: sum(len(part[next(iter(first))]) for part in parts)}
    for counter in filter(None, set(map(counter_of, first))):
        lengths[counter] = sum(int(part[counter].sum()) for part in parts)
    with zipfile.ZipFile(stream, "w") as archive:
        if metadata is not None:
            archive.writestr(zipfile.ZipInfo(_METADATA), metadata)
        for name in first:
            dtype, member_name = first[name].dtype, re.sub(r"[%/\\]", lambda x: f"%{ord(x[0]):02X}", name)  # no path
            entry = zipfile.ZipInfo(f"{member_name}.npy")
            if dtype.hasobject:  # NumPy's strings need no pickle, but pad each row to the longest.
                dtype = np.dtype(f"U{max(max(map(len, part[name]), default=0) for part in parts) or 1}")
                entry.compress_type = zipfile.ZIP_DEFLATED if dtype.itemsize > _WIDE else zipfile.ZIP_STORED
            header = {"descr": dtype.str, "fortran_order": False, "shape": (lengths[counter_of(name)],)}
            with archive.open(entry, "w", force_zip64=True) as member:
                np.lib.format.write_array_header_1_0(member, header)
                for column in (part[name] for part in parts):
                    for start in range(0, len(column), rows := _SLICE // dtype.itemsize):
                        member.write(column[start : start + rows].astype(dtype, copy=False).tobytes())


def column_name(member: str) -> str:
    return re.sub("%(25|2F|5C)", lambda found: chr(int(found[1], 16)), member)


def read_metadata(name: str) -> str | None:
    """The metadata that `write` was given; None in another program's file."""
    with zipfile.ZipFile(name) as archive:
        return archive.read(_METADATA).decode() if _METADATA in archive.namelist() else None


def read_header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """Of an .npy: the shape, whether it is stored by columns, and the type."""
    is_first = np.lib.format.read_magic(stream) == (1, 0)
    return (np.lib.format.read_array_header_1_0 if is_first else np.lib.format.read_array_header_2_0)(stream)


def read_columns(name: str) -> dict[str, np.ndarray]:
    """All columns, with text as Python's strings."""
    with zipfile.ZipFile(name) as archive:
        members = [x for x in archive.namelist() if x != _METADATA]
        return {column_name(x.removesuffix(".npy")): _read_column(archive, x) for x in members}


def _read_column(archive: zipfile.ZipFile, member: str) -> np.ndarray:
    with archive.open(member) as stream:
        dtype = read_header(stream)[2]
        if dtype.kind != "U":
            stream.seek(0)
            return np.lib.format.read_array(stream, allow_pickle=False)
        if dtype.itemsize > 4 * MAX_TEXT:
            raise ValueError(f"{member} has texts of over {MAX_TEXT} characters")
        pieces = iter(lambda: stream.read(_SLICE // dtype.itemsize * dtype.itemsize), b"")
        return np.array([text for piece in pieces for text in np.frombuffer(piece, dtype).tolist()], object)
