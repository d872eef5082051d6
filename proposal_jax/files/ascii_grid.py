"""ESRI's ASCII grid: a header of keys and values, and then the cells from the north-west corner, row by row."""

import contextlib
import itertools
import re
from collections.abc import Iterator

import numpy as np

from proposal_jax.config.text import decode_pieces
from proposal_jax.errors import InputError, nearest_name, warn_caller
from proposal_jax.files.map_grid import Declared, Grid, check_cells
from proposal_jax.files.number_marks import with_decimal_points
from proposal_jax.space.terrain import MAX_NODES

MAX_BYTES = 10**9

_KEYS = ("ncols", "nrows", "xllcorner", "xllcenter", "yllcorner", "yllcenter", "cellsize", "dx", "dy", "nodata_value")
_BLOCK_BYTES = 2**16  # The first block holds the header.
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(?:[.,]\d{3})+")


def read_ascii_grid(name: str) -> Grid:
    """The header is checked before the heights are read."""
    with contextlib.closing(_blocks(name)) as blocks:  # type: ignore[type-var]
        pieces = decode_pieces(blocks, name)
        start = next(pieces)
        words, first = _header(name, start.split("\n"))
        columns, rows = (_count(name, key, words) for key in ("ncols", "nrows"))
        check_cells(name, columns, rows)
        lines = "".join([start, *pieces]).split("\n")
    for key in ("ncols", "nrows"):  # A mark in these says nothing about the others.
        lines[words.pop(key)[0]] = ""
    nodata = words.get("nodata_value", (0, ""))[1]
    lines = with_decimal_points(name, lines, first, nodata)
    header = {key: _numbers(name, index, lines[index].split()[1:]).item() for key, (index, _) in words.items()}
    found = [_numbers(name, index, row) for index in range(first, len(lines)) if (row := lines[index].split())]
    _check_rows(name, np.array([len(row) for row in found], int), columns, rows)
    values = np.concatenate(found)
    values[np.isclose(values, header.get("nodata_value", np.nan), rtol=1e-6, atol=0)] = np.nan
    corner, steps = np.transpose([_axis(name, header, axis) for axis in "xy"])
    heights = values.reshape(rows, columns)[::-1].T
    return Grid(name, (columns, rows), corner, np.diag(steps), lambda x, y: heights[x, y], Declared())


def _blocks(name: str) -> Iterator[bytes]:
    with open(name, "rb") as file:
        if file.seek(0, 2) > MAX_BYTES:
            raise InputError(f"{name} is larger than the limit of {MAX_BYTES:,} bytes; crop it, or save it as GeoTIFF.")
        file.seek(0)
        yield from itertools.takewhile(bool, (file.read(_BLOCK_BYTES) for _ in range(MAX_BYTES // _BLOCK_BYTES + 1)))


def _header(name: str, lines: list[str]) -> tuple[dict[str, tuple[int, str]], int]:
    """For each key the index of its line and its value; and the index of the first line of heights."""
    header: dict[str, tuple[int, str]] = {}
    for index, words in ((index, words) for index, line in enumerate(lines) if (words := line.split())):
        key = words[0].lower()
        if not key[0].isalpha() or key in ("nan", "inf"):
            return header, index
        if key not in _KEYS or key in header or len(words) != 2:
            hint = f" Did you mean {near!r}?" if key not in _KEYS and (near := nearest_name(key, _KEYS)) else ""
            wanted = "give ncols, nrows, xllcorner, yllcorner, cellsize and NODATA_value, each once with one number"
            raise InputError(
                f"{name}, line {index + 1}: {' '.join(words)[:60]!r} is no header line of an ESRI ASCII grid; "
                f"{wanted}.{hint}"
            )
        header[key] = index, words[1]
    return header, len(lines)


def _count(name: str, key: str, header: dict[str, tuple[int, str]]) -> int:
    if key not in header:
        raise InputError(f"{name} has no {key} at its start; give an ESRI ASCII grid with its header, or a GeoTIFF.")
    index, word = header[key]
    # 1,200 is 1200, since a count is whole. 3.000 is what a writer of three decimals makes of 3.
    is_grouped = _THOUSANDS.fullmatch(word) and not word.endswith(".000")
    cells = _numbers(name, index, [re.sub("[.,]", "", word) if is_grouped else word.replace(",", ".")]).item()
    if not (cells.is_integer() and 2 <= cells <= MAX_NODES / 2):
        raise InputError(f"{name}: {key} is {cells:g}; give a whole number from 2 to {MAX_NODES // 2:,}.")
    return int(cells)


def _numbers(name: str, index: int, words: list[str]) -> np.ndarray:
    def is_number(word: str) -> bool:
        with contextlib.suppress(ValueError):
            return isinstance(float(word), float)
        return False

    try:
        return np.array(words, float)
    except ValueError:
        word = next((word for word in words if not is_number(word)), words[0])
        remedy = "put spaces between the numbers, and nothing else"
        raise InputError(f"{name}, line {index + 1}: {word[:40]!r} is not a number; {remedy}.") from None


def _check_rows(name: str, lengths: np.ndarray, columns: int, rows: int) -> None:
    """The format lets lines break anywhere, but where they do break shows a header that has the wrong shape."""
    if lengths.sum() != columns * rows:
        raise InputError(
            f"{name} has {lengths.sum():,} heights, but its header says {columns} × {rows}; save it again."
        )

    def lines_end_after(width: int) -> bool:
        return np.count_nonzero(lengths.cumsum() % width == 0) == columns * rows // width

    if columns != rows and ((lengths == rows).all() or (lines_end_after(rows) and not lines_end_after(columns))):
        raise InputError(
            f"{name} has ncols {columns} and nrows {rows}, but its lines make {columns} rows of {rows} heights; swap "
            "ncols and nrows, or put each row on one line."
        )
    is_filled = len(lengths) == 1 or ((lengths[:-1] == lengths[0]).all() and lengths[-1] < lengths[0])
    if not lines_end_after(columns) and not is_filled:
        message = f"The lines of {name} do not end where its rows of {columns} heights do; check ncols and nrows."
        warn_caller(message)


def _axis(name: str, header: dict[str, float], axis: str) -> tuple[float, float]:
    """The first node, and the step."""

    def one_of(*keys: str) -> tuple[str, float]:
        if len(found := [key for key in keys if key in header]) != 1 or not np.isfinite(header[found[0]]):
            raise InputError(f"{name} needs one finite value of {' or '.join(keys)} in its header; add it.")
        return found[0], header[found[0]]

    (key, size), (corner, low) = one_of("cellsize", f"d{axis}"), one_of(f"{axis}llcorner", f"{axis}llcenter")
    if size <= 0:
        raise InputError(f"{name}: {key} is {size:g}; give a number above 0.")
    return low + size * 0.5 * corner.endswith("corner"), size
