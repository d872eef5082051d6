"""What the readers of event records share, which meet one particle after the other."""

import itertools
import re
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from proposal_jax.errors import InputError
from proposal_jax.files.readers.rows import BATCH
from proposal_jax.lists.arrays import Named

Row = tuple[float, ...]

_LOST_E = re.compile(r"(?<=\d)(?=[+-]\d{3}$)")  # Fortran writes 1.0E-100 as 1.0-100.


def in_batches(whole: Sequence[str], real: Sequence[str], rows: Iterator[Row]) -> Iterator[Named]:
    """At least one batch, of columns with the titles `whole` and then `real`."""
    titles = [*whole, *real]
    for number in itertools.count():
        batch = np.array(list(itertools.islice(rows, BATCH)), float).reshape(-1, len(titles))
        if number and not len(batch):
            return
        yield [(title, x.astype(np.int64) if title in whole else x) for title, x in zip(titles, batch.T, strict=True)]


def numbers_in(name: str, number: int, line: str, whole: int, widths: Collection[int]) -> list[float]:
    """Those of a line that has one of the `widths`, and starts with so many `whole` numbers."""
    cells = line.partition("#")[0].partition("<")[0].split()
    try:
        values = _floats(cells)
    except ValueError:
        values = []
    if len(values) not in widths or not all(x.is_integer() and abs(x) < 2**53 for x in values[:whole]):
        found = f"line {number} is {line.strip()[:60]!r}" if line else f"the event in line {number} is incomplete"
        raise InputError(
            f"{name}: {found}; there should be {' or '.join(map(str, widths))} numbers, with spaces between them "
            f"and decimal points, of which the first {whole} are whole."
        )
    return values


def _floats(cells: list[str]) -> list[float]:
    if any("_" in cell for cell in cells):
        raise ValueError
    try:
        return list(map(float, cells))
    except ValueError:
        return [float(_LOST_E.sub("e", cell).lower().replace("d", "e").replace("−", "-")) for cell in cells]
