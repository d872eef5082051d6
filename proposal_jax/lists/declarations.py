"""The units that a file declares apart from its titles: in a line of their own, in words, or in its metadata."""

import contextlib
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from proposal_jax.lists.remarks import only_remarks
from proposal_jax.lists.titles import NO_UNIT, dimension_of, split_unit, with_unit, words_of

_SUBJECTS = {
    "energy": r"energ\w+|moment(?:a|um)|ekin|[ep]|p[xyz]",
    "length": r"lengths?|positions?|coordinates?|distances?|vert(?:ex|ices)|[xyz]",
    "time": r"times?|t",
    "angle": r"angles?|theta|phi|zenith|azimuth",
}
#: Units that are declared in order to be refused.
_FOREIGN = dict.fromkeys(("ft", "feet", "inch", "inches", "nm"), "length") | {"j": "energy", "erg": "energy"}
_UNIT = r"(?:[^\W\d_]+(?:/c)?|°)(?![\w/^]|[\])]? *[:=] *[-+.\d])"  # but not in "energy [GeV]: 100"
_SUBJECT = re.compile("|".join(rf"\b(?P<{key}>{words})\b" for key, words in _SUBJECTS.items()), re.I)
_STATED = re.compile(rf"(?:\bin +|[:=\[(] *)(?=({_UNIT}))", re.I)
_DIVIDED = re.compile(rf"(?:{_SUBJECT.pattern}) ?/ ?(?=({_UNIT}))", re.I)  # as in "energy/GeV"
#: A subject that belongs to something other than the rows, as in "detector lengths in km".
OF_ANOTHER = re.compile(
    r"\b(?:detector|geometry|world|target|cavern|site|grid|cell|step|track|decay|primary|parent|beam|threshold|cut(?:off)?"
    rf"|m(?:in|ax)(?:imum|imal)?|mean|average|run|live|exposure)(?:'s)? +(?:{_SUBJECT.pattern})",
    re.I,
)
_REACH = 40  # characters between a subject and its unit
_LISTED = re.compile(
    r"\b(?:units?|all|everything)(?: +(?:are|is|values|quantities))*(?: +in +| *[:=] *| +are +)(.*)", re.I
)
_WORDS = re.compile(r"[^\s,;|\[\](){}:=\"']+")
MENTION = re.compile(
    r"(?<![a-z/])(?:[kmgtpe]?ev|[mck]?m|[a-z]*met(?:er|re)s?|[nuµμm]s|deg[a-z]*|rad|°|ft|feet|inch(?:es)?)(?![a-z/^])",
    re.I,
)
#: The key of the metadata under which an export has the name of each label, by its title.
LABELS = "proposal_jax_labels"
_ASTROPY = ("table_meta_yaml", "__table_column_meta__")
_PANDAS = ("PANDAS_ATTRS", "pandas.attributes")


class Declared(NamedTuple):
    """What the metadata of a table says."""

    units: dict[str, str]  # by the column's name
    notes: list[str]  # the rest, as lines for `stated_units`
    labels: dict[str, str]  # see `Options.labels`

    def title(self, name: str, where: str) -> str:
        return with_unit(name, self.units.get(name, ""), where)


def dimension_or_foreign(unit: str) -> str | None:
    """The dimension of a unit, also of one that is only known in order to be refused."""
    return dimension_of(unit) or _FOREIGN.get(unit.lower())


def stated_units(lines: Iterable[str]) -> dict[str, list[str]]:
    """By dimension, from lines such as "# lengths in m", "energy: GeV", "All in GeV" or "# GeV m ns"."""
    stated: dict[str, list[str]] = {}
    for line in (line[:1000] for line in lines):
        units = [
            found[1]
            for found in _STATED.finditer(line)
            for subject in _SUBJECT.finditer(line, max(found.start() - _REACH, 0), found.start())
            if subject.lastgroup == dimension_or_foreign(found[1])
        ]
        divided = ((x.groups()[-1], x) for x in _DIVIDED.finditer(line))
        units += [unit for unit, x in divided if x.groupdict().get(dimension_or_foreign(unit) or "")]
        listed = _LISTED.search(line)
        words = [x.rstrip(".") for x in _WORDS.findall(listed[1] if listed else line.lstrip("#%!/ ")) if x != "and"]
        if all(dimension_or_foreign(word) or word.lower() in NO_UNIT for word in words):
            units += filter(dimension_or_foreign, words)
        for unit in units:
            stated.setdefault(dimension_or_foreign(unit) or "", []).append(unit)
    return stated


def line_of_units(cells: Sequence[str], dimensions: Sequence[str | None]) -> list[str] | None:
    """A unit for each column, if the `cells` are those of all columns, or of all that have one of the `dimensions`."""
    units = [cell.strip(' "').strip("[]()") for cell in cells]
    if units and units[0].lower().rstrip(":") in ("unit", "units") and len(units) != len(dimensions):
        units = units[1:]
    while len(units) > len(dimensions) and not units[-1]:
        units.pop()
    measured = [place for place, dimension in enumerate(dimensions) if dimension]
    if len(units) == len(measured) < len(dimensions) and all(map(dimension_or_foreign, units)):
        by_place = dict(zip(measured, units, strict=True))
        units = [by_place.get(place, "") for place in range(len(dimensions))]
    if len(units) != len(dimensions) or any(
        x.lower() == "in" or " " in x or re.match(r"[-+.]?\d[\d.]", x) for x in units
    ):
        return None
    if "-" in units and not any(x.strip("-") for x in units):
        return [""] * len(units)
    fitting = sum(dimension_or_foreign(units[place]) == dimensions[place] for place in measured)
    return (
        units
        if fitting and (2 * fitting >= len(measured) or all(map(dimension_or_foreign, filter(None, units))))
        else None
    )


def speaks_of_units(line: str) -> bool:
    words = " ".join(words_of(line[:100]) + words_of(line[100:200]))
    return bool(re.search(r"\bunits?\b(?! (?:vectors?|tests?|weights?|sphere))|\bscale factor", words))


def astropy_units(lines: Iterable[str]) -> dict[str, str]:
    """By column, from the YAML that Astropy puts into ECSV, Parquet and HDF5."""
    text = "".join(re.sub("^# ", "", line[:1000].rstrip()) + "\n" for line in lines)
    units = {}
    for entry in re.findall(r"(?m)^- (.*\n(?:  .*\n)*)", text):
        name, unit = (
            re.search(rf"""(?m)(?:^\{{|^ {{0,2}}|, ){key}: ('(?:[^']|'')*'|"[^"]*"|[^,}}\n]*)""", entry)
            for key in ("name", "unit")
        )
        if name and unit:
            units[name[1].strip("'\"").replace("''", "'")] = unit[1].strip("'\"").replace(" ", "")
    return units


def declared_in(metadata: Mapping[Any, Any], names: Sequence[str]) -> Declared:
    """From the attributes of a DataFrame or of an HDF5 group, or from the metadata of a table in Arrow or Astropy."""
    found, by_lower = Declared({}, [], {}), {split_unit(name)[0].lower(): name for name in names}

    def add(subject: str, unit: Any) -> None:
        if name := (subject if subject in names else by_lower.get(subject.lower())):
            found.units[name] = text_of(unit).replace(" ", "")
        else:
            found.notes.append(f"{subject.replace('_', ' ')} units: {text_of(unit)}".strip()[:1000])

    for key, value in ((text_of(key), _decoded(value)) for key, value in metadata.items()):
        if key.endswith(_ASTROPY):
            found.units.update(astropy_units(lines := text_of(value, "\n").split("\n")))
            found.notes.extend(only_remarks(lines))
        elif key in _PANDAS and isinstance(value, Mapping):
            inner = declared_in(value, names)
            found.units.update(inner.units)
            found.notes.extend(inner.notes)
            found.labels.update(inner.labels)
        elif key == LABELS and isinstance(value, Mapping):
            found.labels.update({text_of(title): text_of(name) for title, name in value.items()})
        elif speaks_of_units(key):
            subject = re.sub(r"(?i)[ _.]*units?[ _.]*", "", key)
            if isinstance(value, Mapping):
                for column, unit in value.items():
                    add(text_of(column), unit)
            else:
                add(subject, value)
        elif isinstance(value, Mapping) and key in names and (unit := unit_among(value)):
            add(key, unit)
        elif isinstance(value, str) and key != "ARROW:schema":
            found.notes.extend(f"{key.replace('_', ' ')}: {line}"[:1000] for line in value.split("\n")[:200])
    return found


def notes_on(name: str, attributes: Mapping[Any, Any] | None) -> list[str]:
    """The metadata of one column, other than its unit, as lines for `stated_units`."""
    notes = declared_in(attributes or {}, []).notes
    if unit_among(attributes):
        return only_remarks(f"{name} {line.partition(':')[2]}" for line in notes)
    return [f"{name} {line}" for line in notes]


def unit_among(attributes: Any) -> str:
    """The unit in the metadata of one column."""
    keys = [key for key in attributes or () if text_of(key).lower() in ("unit", "units")]
    return text_of(attributes[keys[0]]) if keys else ""


def text_of(value: Any, joint: str = ", ") -> str:
    """A value of metadata, which may be bytes or a list."""
    if isinstance(value, np.ndarray | list | tuple):
        return joint.join(map(text_of, value.ravel()[:10_000].tolist() if isinstance(value, np.ndarray) else value))
    return value.decode(errors="replace") if isinstance(value, bytes) else "" if value is None else str(value)


def _decoded(value: Any) -> Any:
    if not isinstance(value, bytes | str):
        return value
    text = text_of(value)
    with contextlib.suppress(ValueError, RecursionError):
        return json.loads(text) if text.startswith(("{", "[")) else text
    return text
