"""What the columns of a particle table are called."""

import difflib
import re
import warnings
from collections.abc import Collection, Sequence
from typing import NamedTuple

from proposal_jax.errors import InputError
from proposal_jax.files.units import ENERGY, LENGTH, TIME

#: The columns that make up each vector.
VECTORS = {"position": ("x", "y", "z"), "direction": ("dx", "dy", "dz")}

_SYNONYMS = {
    "energy": ("e", "totalenergy"),
    **{axis: (f"pos{axis}", f"position{axis}") for axis in "xyz"},
    **{f"d{axis}": (f"dir{axis}", f"direction{axis}", f"u{axis}") for axis in "xyz"},
    "time": ("t",),
    "distance": ("propagateddistance",),
    "weight": (),
}
_NAMES = {synonym: name for name, synonyms in _SYNONYMS.items() for synonym in (name, *synonyms)}
_UNITS = {"energy": ENERGY, "x": LENGTH, "y": LENGTH, "z": LENGTH, "distance": LENGTH, "time": TIME}
#: Words for a part of the state in a form that is not read. Passing over such a column would change the physics.
_RELATED = {"ekin", "ke", "kinetic", "loge", "momentum", "p", "px", "py", "pz", "w", "position", "direction", "dir"}
_RELATED |= {"zenith", "azimuth", "theta", "phi", "costheta", "coszen", "vx", "vy", "vz", "cx", "cy", "cz", "depth"}
_WITH_UNIT = re.compile(r"(.+?) ?[\[(]([^\])]*)[\])]|(.+?)(?: in | ?/ ?|[_ ])([^\W\d_]+)")

KNOWN = f"The columns are {', '.join(_SYNONYMS)}; energy is the total energy"


class TableWarning(UserWarning):
    """A part of a particle table has no effect."""


class Column(NamedTuple):
    """A known column: its place in the table, its title there, and its unit as written and as a factor."""

    place: int
    title: str
    unit: str
    size: float


def recognize(title: str) -> tuple[str, str] | None:
    """The column's name and unit, from titles such as "Energy [GeV]", "x (m)", "E/GeV" and "time_ns"."""
    title = " ".join(title.split())[:100]
    readings = [(title, "")]
    if match := _WITH_UNIT.fullmatch(title):
        readings.append((match[1], match[2].strip()) if match[1] else (match[3], match[4]))
    for name, unit in readings:
        if known := _NAMES.get(re.sub(r"[ _.-]", "", name.lower())):
            return known, unit
    return None


def match_columns(titles: Sequence[str], where: str, ignore: Collection[str]) -> dict[str, Column]:
    """The known columns by name. Messages start with `where`."""
    ignored = {title.strip().lower() for title in ignore}
    columns: dict[str, Column] = {}
    unknown = []
    for place, title in enumerate(title.strip() for title in titles):
        if not title or title.lower() in ignored:
            continue
        if not (found := recognize(title)):
            if _resembles_known(title):
                raise InputError(
                    f"{where}: the column {title[:100]!r} is unknown, but seems to describe the particles. {KNOWN}. "
                    "Rename it, or pass over it with --ignore-column (ignore= in Python)."
                )
            unknown.append(title[:100])
            continue
        name, unit = found
        if name in columns:
            raise InputError(f"{where}: {columns[name].title!r} and {title!r} both give {name}; keep one.")
        if name not in _UNITS and unit not in ("", "1", "-"):
            raise InputError(f"{where}: the column {title!r} takes no unit; call it {name}.")
        size = _UNITS[name].size(f"{title!r} in {where}", unit) if name in _UNITS else 1.0
        columns[name] = Column(place, title, unit, size)
    _check_complete(columns, where)
    if unknown:
        warnings.warn(f"{where}: the columns {unknown[:20]} are ignored. {KNOWN}.", TableWarning, stacklevel=4)
    return columns


def _resembles_known(title: str) -> bool:
    words = re.findall(r"[a-z]+", title[:100].lower())
    long_names = [name for name in _NAMES if len(name) > 3]
    return any(
        word in _NAMES or word in _RELATED or "energ" in word or difflib.get_close_matches(word, long_names, 1, 0.75)
        for word in words
    )


def _check_complete(columns: Collection[str], where: str) -> None:
    if "energy" not in columns:
        raise InputError(f"{where}: there is no column energy. {KNOWN}.")
    for vector, names in VECTORS.items():
        missing = [name for name in names if name not in columns]
        if 0 < len(missing) < 3:
            raise InputError(f"{where}: the {vector} lacks {' and '.join(missing)}; give all of {', '.join(names)}.")
