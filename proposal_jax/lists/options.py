"""What is known of a list beyond its titles: from the user, from its format, and from its metadata."""

import dataclasses
import fnmatch
import re
import reprlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from proposal_jax.errors import InputError, look_up, nearest_name
from proposal_jax.lists.labels import PREFIX
from proposal_jax.lists.programs import FORMATS, PLAIN, Format, by_titles
from proposal_jax.lists.titles import MEANINGS, meaning_of, recognize, split_unit, vector_of
from proposal_jax.matter.species import as_codes, code_of

SKIP, LABEL, TEXT = "-", "label", "text"
CONVENTIONS = {
    "towards": "the angles of the flight, with the azimuth from x to y",
    "down": "the same with the polar angle from straight down",
    "from": "those of where the particle comes from",
    "compass": "the same with the azimuth from north (y) to east (x)",
}
OTHERS, ALL = "*", "all"  # in `codes`, and as a `status`
_COMMON = ("position", "direction", "time", "distance", "weight", "pdg", "labels", "generation", "count")
_OPTIONS = ("format", "columns", "ignore", "angles", "z_axis", "codes", "status", "particle")

#: The PDG code for each of a list's own codes or names, or None for rows to leave out.
Codes = dict[int | str, int | None]


@dataclasses.dataclass(frozen=True)
class Options:
    """See `files.read_particles`. `fallback` is a species that serves for masses and charges, and marks no row."""

    order: tuple[str, ...] | None  # a title for each column
    renamed: dict[str, str]  # by the title in lower case, or by a pattern
    angles: str | None
    z_axis: str | None
    codes: Codes | None
    status: tuple[int, ...] | str | None
    particle: int | None
    fallback: int | None
    common: dict[str, Any]
    format: Format = PLAIN
    is_named: bool = False  # whether the user has chosen the format
    notes: tuple[str, ...] = ()  # the lines of the file that may declare units
    #: By title, the names of the labels in an export of this package, which mean nothing else.
    labels: Mapping[str, str] = dataclasses.field(default_factory=dict)
    passed_over: tuple[str, ...] = ()  # the columns that were not even read

    @classmethod
    def of(
        cls,
        columns: str | Sequence[str] | Mapping[str, str] | None = None,
        ignore: Collection[str] = (),
        angles: str | None = None,
        particle: Any = None,
        fallback: int | None = None,
        format: str | None = None,
        z_axis: str | None = None,
        codes: str | Mapping[Any, Any] | None = None,
        status: Any = None,
        **common: Any,
    ) -> "Options":
        order, renamed = _column_map(columns)
        renamed |= {title.strip().lower(): SKIP for title in ([ignore] if isinstance(ignore, str) else ignore)}
        for name in common.keys() - set(_COMMON):
            choices = [*_OPTIONS, *_COMMON[:5]]
            nearest = nearest_name(name, choices)
            raise InputError(
                f"{name} is no option{f' (did you mean {nearest}?)' * bool(nearest)}; give {', '.join(choices)}."
            )
        return cls(
            order,
            renamed,
            angles and look_up("angles", angles, {name: name for name in CONVENTIONS}),
            None if z_axis is None else look_up("z_axis", z_axis, {"up": "up", "down": "down"}),
            None if codes is None else code_map(codes),
            _statuses(status),
            None if particle is None else int(as_codes("particle", [particle])[0]),
            fallback,
            common,
            PLAIN if format is None else look_up("format", format, FORMATS),
            format is not None,
        )

    def found(self, format: Format | None) -> "Options":
        """With the `format` that a signature shows, unless one is known already."""
        is_open = format is not None and self.format is PLAIN and not self.is_named
        return dataclasses.replace(self, format=format or PLAIN) if is_open else self

    def found_in(self, titles: Iterable[str]) -> "Options":
        return self.found(by_titles(titles))

    def noting(self, lines: Iterable[str]) -> "Options":
        return dataclasses.replace(self, notes=(*self.notes, *lines))

    def with_labels(self, names: Mapping[str, str]) -> "Options":
        return dataclasses.replace(self, labels=names)

    @property
    def convention(self) -> str | None:
        """That of the angles."""
        return self.angles or self.format.angles

    def key_for(self, title: str) -> str | None:
        """The entry of `renamed` that applies. A pattern applies only to a title that is not understood."""
        names = [title.strip().lower(), split_unit(title)[0].lower()]
        if exact := [name for name in names if name in self.renamed]:
            return exact[0]
        if self.renamed.get(whole := re.sub(r"\[\d+\]$", "", names[1])) in (SKIP, LABEL, TEXT):
            return whole  # of which this is a part
        patterns = [key for key in self.renamed if "*" in key and fnmatch.fnmatchcase(names[1], key)]
        if not patterns or self.has_parts(title):
            return None
        usual = self.format.meaning_for(names[1])
        return None if (usual != LABEL if usual else recognize(title) or vector_of(title)) else patterns[0]

    def meaning_for(self, title: str) -> str | None:
        """What the user or the format says of a column."""
        if not title.strip():
            return SKIP
        if (key := self.key_for(title)) is not None:
            return self.renamed[key]
        if title in self.labels:
            return LABEL
        is_own = title.startswith(PREFIX) or self.has_parts(title)
        return None if is_own else self.format.meaning_for(split_unit(title)[0].lower())

    def has_parts(self, title: str, marks: str = "[.") -> bool:
        """Whether a part of this column has a meaning of its own, as in "Direction[0]" or "muon.energy"."""
        starts = tuple(split_unit(title)[0].lower() + mark for mark in marks)
        return any(key.startswith(starts) for key in (*self.renamed, *self.format.columns))


def _column_map(columns: Any) -> tuple[tuple[str, ...] | None, dict[str, str]]:
    if columns is None:
        return None, {}
    if isinstance(columns, str):
        columns = [entry.strip() for entry in columns.split(",")]
        if all("=" in entry for entry in columns):
            columns = dict(entry.rsplit("=", 1) for entry in columns)
    entries = [*columns, *columns.values()] if isinstance(columns, Mapping) else columns
    if not (isinstance(entries, Sequence) and entries and all(isinstance(x, str) and x.strip() for x in entries)):
        raise InputError(
            f"columns is {reprlib.repr(columns)}; give titles as in 'E[GeV],x,y,-', or as in 'E_mu=energy'."
        )
    if not isinstance(columns, Mapping):
        if mixed := [entry for entry in columns if "=" in entry]:
            raise InputError(f"columns has {mixed[0]!r} among plain titles; give TITLE=MEANING for all or for none.")
        return tuple(columns), {}
    for title, meaning in columns.items():
        if not (meaning.strip() in (SKIP, LABEL, TEXT) or meaning_of(meaning) or vector_of(meaning)):
            nearest = nearest_name(re.split(r"\W", meaning.strip())[0], MEANINGS)
            raise InputError(
                f"columns gives {title!r} the meaning {meaning!r}{f' (did you mean {nearest}?)' * bool(nearest)}; "
                f"choose from {', '.join([*MEANINGS, LABEL, TEXT, SKIP])}."
            )
    return None, {title.strip().lower(): meaning.strip() for title, meaning in columns.items()}


def code_key(cell: Any) -> int | str:
    """A cell of the species as `Codes` has it: 10, "10" and 10.0 are the same."""
    text = (cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)).strip().lower()
    code = code_of(text) if re.match(r"[-+−]?\d", text) else None
    return text if code is None else code


def code_map(codes: Any) -> Codes:
    """From a dict or from "10=mu+,11=mu-". It has the key `OTHERS` if codes that it lacks are PDG's."""
    entries = codes
    if isinstance(codes, str) and all("=" in entry for entry in codes.split(",")):
        entries = dict(entry.rsplit("=", 1) for entry in codes.split(","))
    if not isinstance(entries, Mapping) or not entries:
        raise InputError(f"codes is {reprlib.repr(codes)}; give a species for each code, as in '10=mu+,11=mu-'.")
    found: Codes = {}
    for key, species in entries.items():
        if code_key(key) == OTHERS and str(species).strip() != "pdg":
            raise InputError(f"codes gives * the meaning {reprlib.repr(species)}; give *=pdg, or list each code.")
        is_none = species is None or code_key(key) == OTHERS or str(species).strip() == SKIP
        found[code_key(key)] = None if is_none else int(as_codes(f"codes[{reprlib.repr(key)}]", [species])[0])
    return found | ({OTHERS: None} if set(found.values()) == {None} else {})


def _statuses(status: Any) -> tuple[int, ...] | str | None:
    if status is None or (isinstance(status, str) and status.strip().lower() == ALL):
        return status and ALL
    listed = list(status) if isinstance(status, Collection) and np.iterable(status) else [status]
    keys = [code_key(x) for x in (status.split(",") if isinstance(status, str) else listed)]
    if not keys or any(isinstance(key, str) for key in keys):
        raise InputError(f"status is {reprlib.repr(status)}; give whole numbers, such as 1 or (1, 2), or 'all'.")
    return tuple(map(int, keys))
