"""The particles of HepMC's events, through pyhepmc."""

import itertools
import json
import re
from collections.abc import Collection, Iterator
from typing import IO, Any
from urllib.parse import unquote

import numpy as np

from proposal_jax.errors import InputError, import_extra
from proposal_jax.files.event_export import TOOL
from proposal_jax.files.readers.rows import BATCH, MAX_ROW
from proposal_jax.lists.arrays import Named
from proposal_jax.lists.labels import PREFIX, as_array
from proposal_jax.lists.outcomes import OWN_GENERATION

_WHOLE = ["event", "number", "status", "pdg"]
_TITLES = [*_WHOLE, "weight", "px [MeV]", "py [MeV]", "pz [MeV]", "energy [MeV]"]
_TITLES += ["x [cm]", "y [cm]", "z [cm]", "time [cm/c]"]
_END = b"END_EVENT_LISTING"
_HALF_ESCAPE = re.compile(rb"\\(?<!\\\\)(?:\\\\)*+\r?$", re.M)
_SIZES = re.compile(rb"^E +\S+ +(\d{1,30}) +(\d{1,30})(?: +@.*)?\s*?$", re.M)  # of vertices and particles


def from_hepmc(name: str, stream: IO[bytes], statuses: Collection[int] | None) -> Iterator[Named]:
    """Those of the `statuses`, or all. Each starts at its production vertex, with the first weight of its event.

    `stream` must be seekable.
    """
    pyhepmc, events = import_extra("pyhepmc", "hepmc"), _count_events(name, stream)
    rows: list[tuple[float, ...]] = []
    own: list[dict[str, Any]] = []  # the attributes of the particles in an export of this package
    read = batches = 0
    with pyhepmc.open(stream) as file:
        for event in file:
            read += 1
            # `set_units` would leave out the position of the event itself.
            mev = 1e3 if event.momentum_unit == pyhepmc.Units.GEV else 1.0
            per_cm = 10.0 if event.length_unit == pyhepmc.Units.MM else 1.0
            weight = event.weights[0] if len(event.weights) else 1.0
            is_own = event.run_info is not None and any(tool.name == TOOL for tool in event.run_info.tools)
            for x in (x for x in event.particles if statuses is None or x.status in statuses):
                place = x.production_vertex.position if x.production_vertex else event.event_pos()
                state = *(mev * part for part in x.momentum), *(part / per_cm for part in place)
                rows.append((event.event_number, x.id, x.status, x.pid, weight, *state))
                if is_own:
                    own.append({key: value.astype(str) for key, value in x.attributes.items()})
            if len(rows) >= BATCH:
                yield _named(rows, own)
                rows, own, batches = [], [], batches + 1
    if read != events:
        raise InputError(f"{name}: event {read + 1} of {events} is not valid HepMC; write the file again.")
    if rows or not batches:
        yield _named(rows, own)


def _count_events(name: str, stream: IO[bytes]) -> int:
    """The library ends in silence at a damaged event, takes any size on trust, and crashes on half of an escape."""
    events, promised, size, tail = 0, 0, 0, b""
    while piece := stream.read(2**22) + stream.readline(MAX_ROW):
        if not piece.endswith(b"\n") and stream.read(1):
            raise InputError(f"{name} has a line of over {MAX_ROW:,} characters; write it again.")
        if b"\0" in piece or _HALF_ESCAPE.search(piece):
            raise InputError(f"{name} is damaged: it has a zero byte, or a line that ends in a backslash.")
        events += piece.startswith(b"E ") + piece.count(b"\nE ") + piece.count(b"\rE ")
        promised = max([promised, *(abs(int(x)) for pair in _SIZES.findall(piece) for x in pair)])
        size, tail = size + len(piece), (tail + piece[-200:])[-200:]
    if promised > size:
        raise InputError(f"{name} is damaged: an event has {promised:,} particles or vertices; write it again.")
    if _END not in tail:
        raise InputError(f"{name} lacks the line that ends a HepMC listing, so it is incomplete; write it again.")
    stream.seek(0)
    return events


def _named(rows: list[tuple[float, ...]], own: list[dict[str, Any]]) -> Named:
    """In an export, the attributes stand in place of the labels event and number."""
    columns = np.array(rows).reshape(-1, len(_TITLES)).T
    named = [(title, x.astype(np.int64) if title in _WHOLE else x) for title, x in zip(_TITLES, columns, strict=True)]
    keys = [
        x for x in dict.fromkeys(itertools.chain(*own)) if x.startswith(PREFIX) or x in ("distance", OWN_GENERATION)
    ]
    if not any(own):
        return named
    return named[2:] + [(unquote(key), _values([json.loads(unquote(x.get(key, "NaN"))) for x in own])) for key in keys]


def _values(items: list[Any]) -> np.ndarray:
    is_large = all(type(item) is int and item >= 0 for item in items) and 2**63 <= max(items) < 2**64
    return np.array(items, np.uint64) if is_large else as_array(items)
