"""The particles at the observation levels of a CORSIKA 7 file, with the blocks taken apart by corsikaio."""

import warnings
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from proposal_jax.errors import InputError, TableWarning, import_extra
from proposal_jax.files.readers.rows import BATCH
from proposal_jax.lists.arrays import Named

_THINNED_BLOCK, _BLOCKS = 312 * 4, 21  # bytes, and blocks in a Fortran record
_SHAPED = ("observaton_level_curvature_flag", "inclined_observation_plane_theta")  # as corsikaio spells them


def is_corsika(start: bytes) -> bool:
    """It starts with RUNH, after the length of a Fortran record if it has those."""
    return start.startswith(b"RUNH") and b"\0" in start[:64] or start[2:8] == b"\0\0RUNH"


class _Bounded:
    """A damaged length of a record must not become the size of a read."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream

    def read(self, size: int) -> bytes:
        if not 0 <= size <= 100 * _THINNED_BLOCK:
            raise ValueError(f"a record of CORSIKA has the length {size}")
        return self._stream.read(size)


def from_corsika(name: str, stream: IO[bytes], start: bytes) -> Iterator[Named]:
    """z is the height of each particle's level. A shower of any size needs the memory of one batch."""
    library = import_extra("corsikaio", "corsika")
    is_thinned = int.from_bytes(start[:4], "little") == _BLOCKS * _THINNED_BLOCK
    is_thinned |= start.startswith(b"RUNH") and start[_THINNED_BLOCK:].startswith(b"EVTH")
    parse_header, parse_data = (
        getattr(library.subblocks, f"parse_{x}{'_thin' * is_thinned}") for x in ("event_header", "particle_data")
    )
    pieces: list[dict[str, np.ndarray]] = []
    header, size, is_flat = None, 0, True
    for block in library.io.iter_blocks(_Bounded(stream), thinning=is_thinned):
        if header is not None and block[:4] == b"EVTE":
            header = None
        elif header is not None and block[:4] != b"LONG":
            pieces.append(_columns(name, parse_data(block), header["event_number"], header["observation_height"]))
            size += len(pieces[-1]["z"])
        elif header is None and block[:4] == b"EVTH":
            header = parse_header(block)[0]
            if is_flat and any(header[key] for key in _SHAPED if key in header.dtype.names):
                is_flat = False
                message = f"{name} has a curved or inclined observation level, whose x and y are read as on a flat one."
                warnings.warn(message, TableWarning, stacklevel=2)
        elif header is None and block[:4] == b"RUNE":
            yield _joined(pieces or [_columns(name, parse_data(b""), 0, np.zeros(10))])
            if any(b"RUNH" in piece for piece in iter(lambda: stream.read(2**20), b"")):
                raise InputError(f"{name} holds several runs of CORSIKA; give each in a file of its own.")
            return
        elif header is None and block[:4] != b"RUNH":
            raise InputError(f"{name} has a block outside any shower; give a file of CORSIKA 7 that is not COMPACT.")
        if size >= BATCH or len(pieces) >= BATCH:
            yield _joined(pieces)
            pieces, size = [], 0
    raise InputError(f"{name} lacks the end of CORSIKA's run, so it is incomplete; copy or write it again.")


def _columns(name: str, data: np.ndarray, event: Any, heights: np.ndarray) -> dict[str, np.ndarray]:
    """A description is 1000 times the code, 10 times the hadronic generation, and the level."""
    description = data["particle_description"].astype(float)
    if not np.all((abs(description) >= 1000) & (abs(description) < 1e9) & np.isfinite(event)):
        raise InputError(f"{name} holds Cherenkov light or is damaged; give CORSIKA's file of particles, DATnnnnnn.")
    whole = abs(description).astype(np.int64)
    columns = {key: data[key] for key in data.dtype.names or ()}
    return columns | {
        "z": heights[(whole - 1) % 10],
        "event": np.full(len(data), int(np.clip(event, 0, 2**31))),
        "level": (whole - 1) % 10 + 1,
        "hadronic_generation": whole % 1000 // 10,
    }


def _joined(pieces: list[dict[str, np.ndarray]]) -> Named:
    return [(key, np.concatenate([piece[key] for piece in pieces])) for key in pieces[0]]
