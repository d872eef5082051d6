"""Tells a list's format by its first bytes, and reads it."""

import bz2
import contextlib
import gzip
import itertools
import lzma
import os
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import IO, Any

from proposal_jax.config.text import decode_pieces
from proposal_jax.errors import InputError
from proposal_jax.files import npz, parquet
from proposal_jax.files.paths import reading
from proposal_jax.files.readers import binary, hdf5, mcpl
from proposal_jax.files.readers.corsika import from_corsika, is_corsika
from proposal_jax.files.readers.delimited import read_delimited, whole_lines
from proposal_jax.files.readers.hepevt import from_hepevt, is_hepevt
from proposal_jax.files.readers.hepmc import from_hepmc
from proposal_jax.files.readers.lhe import from_lhe, is_lhe
from proposal_jax.files.readers.rows import Rows
from proposal_jax.lists.arrays import Named, Table, as_batches
from proposal_jax.lists.options import ALL, Options
from proposal_jax.lists.programs import FORMATS

FIRST_PIECE, PIECE = 2**16, 2**22  # bytes of text; a read takes as much memory as it asks for

_PACKED: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_TABLES = {
    parquet.MAGIC: binary.from_parquet,
    npz.MAGIC: binary.from_npz,
    b"\x93NUMPY": binary.from_npy,
    b"root\0": binary.from_root,
    hdf5.MAGIC[:4]: hdf5.from_hdf5,
}
_EVENT_TEXTS = {"LHE": from_lhe, "HEPEVT": from_hepevt}
_OTHERS = {
    b"\x28\xb5\x2f\xfd": "is packed with Zstandard; unpack it with zstd -d, or pack it with gzip",
    b"ARROW1": "is an Arrow or Feather file; save it as Parquet, or give its table to Particles.of",
    b"\x80\x04": "is a pickle, which is never loaded; save the table as CSV or Parquet",
    b"\x80\x05": "is a pickle, which is never loaded; save the table as CSV or Parquet",
    b"\xd0\xcf\x11\xe0": "is a workbook; save the table as CSV or Parquet",
    b"SIMPLE  =": "is a FITS file; give its Astropy table to Particles.of",
    b"\x37\x8a\x1f\xd4": "is an eventio file of Cherenkov light; give CORSIKA's file of particles, DATnnnnnn",
    b"[i3]": "is a file of IceTray; write its particles to HDF5 with its table writer",
    b"SQLite format": "is a database of SQLite; give the DataFrame of a query to Particles.of",
    b"MATLAB 5": "is a file of MATLAB; save it with -v7.3, or give its arrays to Particles.of",
}
_BINARY = "Parquet, NumPy, ROOT, HDF5, MCPL and CORSIKA 7"


def read_rows(
    name: str, options: Options, decimal: str | None, table: str | None, texts: Collection[int]
) -> Iterator[Rows]:
    """The rows of a file, or of a folder of Parquet files; at least one batch. The labels at `texts` are text."""
    if os.path.isdir(name):
        for path, extra in binary.parquet_files(name):
            yield from _numbered(path, binary.from_parquet(path, options, None, extra), texts)
        return
    with contextlib.ExitStack() as stack:
        try:
            stream = stack.enter_context(open(name, "rb"))
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", None) or error
            raise InputError(f"Cannot read {name[:200]!r}: {reason}. Give the path of a table.") from None
        unpack = _match(_PACKED, stream.peek(16))
        source: IO[bytes] = stack.enter_context(unpack(stream)) if unpack else stream
        with reading(name):
            start = source.read(FIRST_PIECE)
        if cause := _match(_OTHERS, start):
            raise InputError(f"{name} {cause}.")
        read, program, is_file = _match(_TABLES, start), _program(start), os.path.isfile(name)
        if not (read or program or unpack) and is_file and hdf5.has_user_block(name):
            read = hdf5.from_hdf5
        if (read and unpack) or ((read or program) and not is_file):
            raise InputError(f"{name} is packed or a pipe, which works only for a table of text; give the plain file.")
        if table is not None and read not in (binary.from_root, hdf5.from_hdf5, binary.from_npz):
            raise InputError(f"table is {table!r}, but {name} can hold only one; leave it out.")
        if read:
            yield from _numbered(name, read(name, options, table), texts)
        elif program:
            source.seek(0)
            options = _of_program(name, program, options)
            yield from _numbered(
                name, _tables(_from_program(name, source, start, bool(unpack), options), options), texts
            )
        elif _is_binary(start):
            raise InputError(f"{name} is a binary file in no format of a list. Those that are read are {_BINARY}.")
        else:
            rest = _guarded(name, iter(lambda: source.read(PIECE), b"")) if len(start) == FIRST_PIECE else ()
            yield from _from_text(name, decode_pieces(itertools.chain([start], rest), name), options, decimal, texts)


def _program(start: bytes) -> str | None:
    """The format of a file that a library of its own reads."""
    if start.startswith(mcpl.MAGIC) and start[4:7].isdigit():
        return "MCPL"
    return "CORSIKA" if is_corsika(start) else "HepMC" if start.lstrip().startswith(b"HepMC::") else None


def _of_program(name: str, program: str, options: Options) -> Options:
    if options.is_named and options.format.name != program:
        raise InputError(f"format is {options.format.name!r}, but {name} is in that of {program}; leave it out.")
    return options.found(FORMATS[program])


def _from_program(name: str, source: IO[bytes], start: bytes, is_packed: bool, options: Options) -> Iterator[Named]:
    if options.format.name == "MCPL":
        return mcpl.from_mcpl(name, source if is_packed else None)
    if options.format.name == "CORSIKA":
        return from_corsika(name, source, start)
    return from_hepmc(name, source, None if options.status == ALL else tuple(map(int, options.status or (1,))))


def _from_text(
    name: str, pieces: Iterator[str], options: Options, decimal: str | None, texts: Collection[int]
) -> Iterator[Rows]:
    start = next(pieces)
    pieces = itertools.chain([start], pieces)
    if is_lhe(start):
        options = _of_program(name, "LHE", options)
    elif options.order is None and is_hepevt(start):
        options = options.found(FORMATS["HEPEVT"])
    options = options.found(next((x for x in FORMATS.values() if x.start and re.match(x.start, start.lstrip())), None))
    if read := _EVENT_TEXTS.get(options.format.name):
        lines = (line for block in whole_lines(name, pieces) for line in block.split("\n")[:-1])
        return _numbered(name, _tables(read(name, enumerate(lines, 1)), options), texts)
    return read_delimited(name, pieces, options, decimal, texts)


def _is_binary(start: bytes) -> bool:
    """It has control characters throughout, and is no UTF-16 or UTF-32. Zeros at its end are those of a crash."""
    start = start[:4096].rstrip(b"\0")
    if start.startswith((b"\xff\xfe", b"\xfe\xff", b"\0\0\xfe\xff")):
        return False
    views = (start.decode(encoding, "replace") for encoding in ("utf-16-le", "utf-16-be"))
    is_wide = any("\n" in x and len(re.findall(r"[ -~\t\r\n]", x)) > 0.8 * len(x) for x in views)
    return not is_wide and len(re.findall(rb"[\0-\x08\x0e-\x19]", start)) > max(0.02 * len(start), 2)


def _match(by_start: dict[bytes, Any], start: bytes) -> Any:
    return next((value for magic, value in by_start.items() if start.startswith(magic)), None)


def _tables(batches: Iterable[Named], options: Options) -> Iterator[Table]:
    return (Table(named, options) for named in batches)


def _guarded(name: str, items: Iterable[Any]) -> Iterator[Any]:
    with reading(name):
        yield from items


def _numbered(name: str, tables: Iterable[Table], texts: Collection[int]) -> Iterator[Rows]:
    done, layout = 0, None
    for layout, cells in as_batches(_guarded(name, tables), name):
        count = len(cells[0])
        layout.texts.update(texts)
        yield Rows(layout, cells, f"{name}, row", range(done + 1, done + count + 1))
        done += count
    if layout is None:
        raise InputError(f"{name} has no column that is read; give a list of particles, and check columns.")
