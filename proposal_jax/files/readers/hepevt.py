"""The particles of a HEPEVT text: for each event a line with their number, and then a line for each."""

import itertools
import math
import re
from collections.abc import Iterable, Iterator

from proposal_jax.errors import InputError
from proposal_jax.files.readers.events import Row, in_batches, numbers_in
from proposal_jax.lists.arrays import Named

_SHORT, _LONG = 8, 15  # numbers in a line: as Geant4 reads them, and with the energy and the vertex too
_WHOLE = ("event", "number", "status", "pdg")
_REAL = ("px [GeV]", "py [GeV]", "pz [GeV]", "energy [GeV]", "x", "y", "z", "time")
_START = re.compile(r"(?:E +)?\d+(?: +\d+)?\n(?:[-+]?\d+ +){4}(?:(?:\S+ +){3}|(?:\S+ +){10})\S+\n")


def is_hepevt(start: str) -> bool:
    lines = (" ".join(x.partition("#")[0].split()) for x in start.splitlines())
    return bool(_START.match("".join(f"{x}\n" for x in itertools.islice(filter(None, lines), 2))))


def from_hepevt(name: str, lines: Iterable[tuple[int, str]]) -> Iterator[Named]:
    """An event has the number that stands before its size, or else its place in the file, from 1."""
    rows = _rows(name, ((number, x) for number, x in lines if x.strip()[:1] not in "#"))
    first = list(itertools.islice(rows, 1))
    real = _REAL[: len(first[0]) - len(_WHOLE)] if first else _REAL[:4]
    return in_batches(_WHOLE, real, itertools.chain(first, rows))


def _rows(name: str, lines: Iterator[tuple[int, str]]) -> Iterator[Row]:
    widths: tuple[int, ...] = (_SHORT, _LONG)
    for count, (number, line) in enumerate(lines, 1):
        event, size = [count, *numbers_in(name, number, line.lstrip().removeprefix("E"), 2, (1, 2))][-2:]
        if size < 0:
            raise InputError(f"{name}, line {number}: the event has {size:g} particles; give their number.")
        for place in range(1, int(size) + 1):
            x = numbers_in(name, *next(lines, (number, "")), 4, widths)
            widths = (len(x),)
            state = (*x[4:7], math.hypot(*x[4:])) if len(x) == _SHORT else (*x[6:10], *x[11:])
            yield (event, place, x[0], x[1], *state)
