"""Which column of a table gives what."""

import dataclasses
import warnings
from collections.abc import Sequence
from typing import NamedTuple

from proposal_jax.errors import InputError, TableWarning
from proposal_jax.lists import outcomes
from proposal_jax.lists.labels import PREFIX
from proposal_jax.lists.options import ALL, CONVENTIONS, LABEL, SKIP, TEXT, Options
from proposal_jax.lists.programs import PLAIN
from proposal_jax.lists.titles import (
    DIMENSIONS,
    MEANINGS,
    NO_UNIT,
    VECTORS,
    direction_group,
    meaning_of,
    recognize,
    split_unit,
    unit_size,
    vector_of,
)

KNOWN = f"The columns are {', '.join(x for x in MEANINGS if MEANINGS[x].by_title)}; energy is the total energy"
POLAR, AROUND = ("theta", "cos_theta", "zenith", "cos_zenith", "elevation"), ("phi", "azimuth")
_NEED_CONVENTION = ("zenith", "cos_zenith", "elevation", "azimuth")
_SPECIES = ("pdg", "species", "corsika_id", "corsika_description")
_GENERATORS_CODES = ("kf", "idhep", "idup")  # the titles of PDG codes in Pythia, HEPEVT and Les Houches
_STATUS = ("status", "statuscode", "status_code", "isthep", "istup", "stdhepstatus")


class Column(NamedTuple):
    """A column with a meaning: its place in the table, its title there, and its unit as written and as a factor."""

    place: int
    title: str
    unit: str
    size: float


def _read(title: str, meaning: str | None) -> tuple[str, str] | None:
    return meaning_of(meaning) if meaning else recognize(title)


def how_to_map(title: str, meaning: str = "MEANING") -> str:
    entry = f"{split_unit(title)[0][:100]}={meaning}"
    return f'Say what it is with --columns "{entry}" (columns= in Python), where label keeps it and - passes over it'


@dataclasses.dataclass
class Layout:
    """The columns of one table. Messages start with `where`."""

    where: str
    options: Options
    columns: dict[str, Column] = dataclasses.field(default_factory=dict)  # by meaning
    labels: dict[str, int] = dataclasses.field(default_factory=dict)  # the place of each
    texts: set[int] = dataclasses.field(default_factory=set)  # the places of labels that are text, whatever they hold
    unmapped: set[int] = dataclasses.field(default_factory=set)  # of which only the title says what they are
    untitled: set[int] = dataclasses.field(default_factory=set)
    passed_over: list[str] = dataclasses.field(default_factory=list)  # their titles
    is_checked: bool = False  # by `defaults.check_cells`

    @classmethod
    def of(cls, titles: Sequence[str], where: str, options: Options) -> "Layout":
        """By the titles and the map alone. `defaults.layout_of` also checks it, and fills in the units."""
        layout = cls(where, options.found_in(titles))
        titles = [title if title.startswith(PREFIX) else title.strip() for title in titles]
        for place, (title, meaning) in enumerate(layout._mapped(titles)):
            if meaning != SKIP:
                layout._add(place, title, meaning)
            elif title:
                layout.passed_over += [title] * (title != SKIP)
            elif "" not in options.renamed:
                layout.untitled.add(place)
        return layout

    @property
    def numeric(self) -> dict[int, Column]:
        """By place, the columns that must hold numbers."""
        return {column.place: column for name, column in self.columns.items() if name not in ("pdg", "species")}

    @property
    def species(self) -> Column | None:
        """The column that names them."""
        return next((self.columns[name] for name in _SPECIES if name in self.columns), None)

    @property
    def status_label(self) -> str | None:
        return next((name for name in self.labels if name.lower() in _STATUS), None)

    @property
    def statuses(self) -> tuple[int, ...] | None:
        """Those of the rows to read; None for all rows. A column that is mapped to the status gives 1 by default."""
        status = self.options.status or (("status" in self.columns and (self.options.format.status or 1,)) or ALL)
        return None if isinstance(status, str) else status

    def gives(self, field: str) -> bool:
        """Whether a column gives this field of `Particles`."""
        return any(name in MEANINGS and MEANINGS[name].field == field for name in self.columns) or (
            field == "energy" and "px" in self.columns
        )

    def describe(self) -> str:
        """How the table is read."""
        read = []
        for name, column in self.columns.items():
            if name in MEANINGS:
                title, dimension = split_unit(column.title)[0], MEANINGS[name].dimension
                unit = dimension and (column.unit or DIMENSIONS[dimension].suited(1.0)[0])
                meaning = {"energy": "total energy", "log10_energy": "log10 of the total energy"}.get(name, name)
                read.append(f"{title} as " * (title.lower() != name) + meaning + f" in {unit}" * bool(unit))
        options, passed = self.options, [*self.options.passed_over, *self.passed_over]
        parts = [
            f"{options.format.name}'s format" * (options.format is not PLAIN),
            ", ".join(read),
            CONVENTIONS[options.convention or "towards"] * bool(self.columns.keys() & set(POLAR)),
            "z points down" * (options.z_axis == "down"),
            "a positive pz flies down" * (options.format.pz_down and not options.z_axis),
            f"the rows of status {', '.join(map(str, self.statuses or ()))}" * bool(self.statuses),
            f"carried along: {', '.join(self.labels)}" * bool(self.labels),
            f"passed over: {', '.join(passed)}" * bool(passed and "stop" not in self.columns),
        ]
        return "; ".join(filter(None, parts))

    def _mapped(self, titles: list[str]) -> list[tuple[str, str | None]]:
        """Each column's title, and its meaning unless the title is to tell."""
        options, names = self.options, [split_unit(title)[0].lower() for title in titles]
        if options.order is not None:
            if len(options.order) != len(titles):
                raise InputError(
                    f"{self.where} has {len(titles)} columns, but columns lists {len(options.order)}; "
                    "give a title for each, and - for one to pass over."
                )
            group = self._by_context(options.order)
            return [
                (title or new, new)
                if new in (SKIP, LABEL, TEXT) or recognize(new)
                else (new, options.meaning_for(new) or group.get(new))
                for title, new in zip(titles, options.order, strict=True)
            ]
        used = set(map(options.key_for, titles))
        present = {found[0] for found in map(recognize, titles) if found}
        for key, meaning in options.renamed.items():
            parts = vector_of(meaning)  # A column of vectors has been split by now.
            is_split = any(name.startswith((f"{key}[", f"{key}.")) for name in names)
            if key in used or meaning == SKIP or is_split or (parts and split_unit(parts[0])[0] in present):
                continue
            raise InputError(f"{self.where}: columns names {key!r}, but the table has {titles[:30]}; correct it.")
        said, usual = list(map(options.meaning_for, titles)), outcomes.meanings(names)
        group = {} if usual else self._by_context([x or title for title, x in zip(titles, said, strict=True)])
        return [
            (x, meaning or usual.get(name) or group.get(x))
            for x, meaning, name in zip(titles, said, names, strict=True)
        ]

    def _by_context(self, titles: Sequence[str]) -> dict[str, str]:
        """Meanings by title for those that have one only together, or only if nothing else gives the same."""
        has_species = any(found[0] in _SPECIES for found in map(meaning_of, titles) if found)
        is_open = not has_species and self.options.particle is None and "pdg" not in self.options.common
        return direction_group(titles) | {x: "pdg" for x in titles if is_open and x.lower() in _GENERATORS_CODES}

    def _add(self, place: int, title: str, meaning: str | None) -> None:
        if meaning in outcomes.BOOKKEEPING:
            self.columns[meaning] = Column(place, title, "", 1.0)
            return
        marked = title.startswith(PREFIX) and title != PREFIX
        found = None if meaning in (LABEL, TEXT) or (marked and not meaning) else _read(title, meaning)
        if meaning is None and not marked:
            self.unmapped.add(place)
        if found is None:
            if meaning not in (None, LABEL, TEXT):
                raise InputError(f"{self.where}: {title!r} holds single values, not {meaning}; map each of its parts.")
            name = title.removeprefix(PREFIX) if marked and title.removeprefix(PREFIX) not in self.labels else title
            name = self.options.labels.get(title, name)
            if self.labels.setdefault(name, place) != place:
                raise InputError(f"{self.where}: two columns are called {name[:100]!r}; rename one.")
            self.texts |= {place} if meaning == TEXT else set()
            return
        name, unit = found[0], found[1] or split_unit(title)[1]
        if name in self.columns:
            raise InputError(f"{self.where}: {self.columns[name].title!r} and {title!r} both give {name}; keep one.")
        if name == "status" and (self.options.status == ALL or len(self.options.status or ()) > 1):
            self.labels.setdefault(title, place)
        if dimension := MEANINGS[name].dimension:
            self.columns[name] = Column(place, title, unit, unit_size(dimension, unit, f"{title!r} in {self.where}"))
        elif unit.lower() in NO_UNIT or name == "weight" or (name, unit) == ("charge", "e"):
            self.columns[name] = Column(place, title, unit, 1.0)
        else:
            raise InputError(
                f"{self.where}: the column {title!r} is read as {name}, which has no unit. {how_to_map(title)}."
            )

    def check_complete(self) -> None:
        """Raises unless the columns and the options together describe particles."""
        where, columns, common = self.where, self.columns, self.options.common
        for vector, names in VECTORS.items():
            missing = [name for name in names if name not in columns]
            completed = vector == "position" and (missing == ["z"] or "position" in common)
            if 0 < len(missing) < 3 and not completed:
                raise InputError(
                    f"{where}: the {vector} lacks {' and '.join(missing)}; give all of {', '.join(names)}."
                )
        if not self.gives("energy"):
            raise InputError(f"{where}: there is no column energy, kinetic_energy or momentum. {KNOWN}.")
        for group in POLAR, AROUND, _SPECIES:
            if len(found := [columns[name].title for name in group if name in columns]) > 1:
                raise InputError(
                    f"{where}: {found[0]!r} and {found[1]!r} give the same. {how_to_map(found[1], LABEL)}."
                )
        polar, around = ([columns[name].title for name in group if name in columns] for group in (POLAR, AROUND))
        if self.options.convention is None and (found := [columns[x].title for x in _NEED_CONVENTION if x in columns]):
            choices = "; ".join(f"{name}, for {meaning}" for name, meaning in CONVENTIONS.items())
            raise InputError(
                f"{where}: {found[0]!r} needs a convention. Set --angles (angles= in Python) to {choices}."
            )
        if around and not polar:
            raise InputError(f"{where}: {around[0]!r} lacks a theta or a zenith. {how_to_map(around[0], LABEL)}.")
        if polar and not around and not columns.keys() & {"dx", "px"}:
            warnings.warn(f"{where}: {polar[0]!r} has no azimuth beside it, which is taken as 0.", TableWarning, 2)
        if self.options.status is not None and "status" not in columns and self.status_label is None:
            raise InputError(f"status is given, but {where} has no such column. {how_to_map('TITLE', 'status')}.")
        if self.options.codes is not None and self.species is None:
            raise InputError(f"codes is given, but {where} has no column of species. {how_to_map('TITLE', 'pdg')}.")
        for field in common:
            partial = field == "position" and not columns.keys() >= set(VECTORS[field])
            if self.gives(field) and not partial:
                own = [x.title for name, x in columns.items() if name in MEANINGS and MEANINGS[name].field == field]
                entries = ",".join(f"{split_unit(title)[0]}={SKIP}" for title in own)
                raise InputError(
                    f"{field} is given both in {where} and separately; leave out one. To pass over the list's own, "
                    f'set --columns "{entries}" (columns= in Python).'
                )
