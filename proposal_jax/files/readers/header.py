"""What stands above the rows of a text table."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from proposal_jax.errors import InputError
from proposal_jax.files.readers.decimals import looks_numeric
from proposal_jax.lists.declarations import astropy_units, line_of_units
from proposal_jax.lists.defaults import layout_of
from proposal_jax.lists.labels import PREFIX
from proposal_jax.lists.layout import KNOWN, Layout
from proposal_jax.lists.options import LABEL, SKIP, TEXT, Options
from proposal_jax.lists.remarks import only_remarks
from proposal_jax.lists.titles import MEANINGS, hints, recognize, split_unit, with_unit

MAX_PREAMBLE = 200  # lines

# A header of one column fits every separator. The first is then taken, which leaves a decimal comma whole.
_SEPARATORS = "\t;|, "
_WORD_WITH_UNIT = re.compile(r'"([^"]*)"|(\S+(?:\s+[\[(][^\])]{0,20}[\])])?)')
COMMENT = re.compile(r"[ \t]*(?:#(?!DIV/0!|N/A|VALUE!|REF!|NAME\?|NUM!|NULL!)|//|%|!)")
TRAILING_COMMENT = re.compile(r"\s(?:#|//).*")
_ECSV = re.compile(r"# (?:- \{?name: |  \w+: |  - |__serialized_columns__|    )")  # the lines that describe a column
_EXPORT = re.compile(r"(?:energy \[MeV\]|parent|index),(?:[^\"]*,)?(?:final_)?x \[cm\],")
#: A comment that describes a column by its number, such as "# column 4: z (m)". It is no line of titles.
_NUMBERED = re.compile(
    r"[ \t]*(?:#+|//|%|!) *(?:(?:col(?:umn)?|field)\.? +#?\d+\b|(?:col(?:umn)?|field|[$(])?\d+(?: ?[:=)]|\. ))", re.I
)
_MUSUN = re.compile(r"\s*\d+\s+1[01](?:\s+[-+.\dEe]+){6,7}\s*")


class Header(NamedTuple):
    layout: Layout
    separator: str
    titles: list[str]  # as they are written, without the empty ones at the end
    line: int  # that of the titles; 0 if there are none
    above: list[str]  # all lines before the rows


class _Reading(NamedTuple):
    line: int
    separator: str
    titles: list[str]
    known: list[int]  # the places of the titles that are understood


def split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    """The cells of each line."""
    if separator == " ":
        return ([a or b for a, b in _WORD_WITH_UNIT.findall(line)] for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def cells_of(line: str, separator: str) -> list[str]:
    """Of one line that may be a comment, without the empty cells at its end."""
    cells = next(split([re.sub(r"^ *(?:#+|//|%|!) *", "", line[:100_000])], separator), [])
    while cells and not cells[-1].strip():
        cells.pop()
    return cells


def quoted_in(line: str, separator: str) -> set[int]:
    """The places of the cells that stand in quotation marks."""
    bare = re.sub(r'"[^"]*"', '"', line)
    return {place for place, x in enumerate(bare.split(separator.strip(" ") or None)) if x.lstrip().startswith('"')}


def find_header(name: str, lines: list[str], options: Options) -> Header:
    """From the first `lines` of a file."""
    reading = _geant4(lines) or (
        _by_titles(name, lines, options) if options.order is None else _by_order(name, lines, options.order)
    )
    first, where = reading.line, f"{name}, line {reading.line}" if reading.line else name
    # In an export of this package, the titles of the labels are in quotation marks.
    own = quoted_in(lines[0], ",") if first == 1 and _EXPORT.match(lines[0][:100_000]) else set()
    titles = [title if place in own else title.strip() for place, title in enumerate(reading.titles)]
    options = options.with_labels({x: x.removeprefix(PREFIX) for place, x in enumerate(titles) if place in own})
    declared = astropy_units(lines[:first])
    titles = [with_unit(title, declared.get(title, ""), where) for title in titles]
    columns = Layout.of(titles, where, options).columns
    dimensions: list[str | None] = [None] * len(titles)
    for meaning in columns.keys() & MEANINGS.keys():
        dimensions[columns[meaning].place] = MEANINGS[meaning].dimension

    prose, is_titled = lines[: max(first - 2, 0)], options.order is None and reading.line
    for number in range(max(first - 2, 0), len(lines)):
        line = lines[number]
        if number == reading.line - 1:
            continue
        if units := _units_in(line, reading.separator, dimensions):
            titles = [
                with_unit(x, unit, where) if kind else x
                for x, unit, kind in zip(titles, units, dimensions, strict=True)
            ]
        elif number < reading.line or not line.strip(f' "{reading.separator}') or COMMENT.match(line):
            if number >= reading.line and is_row(line, reading.separator, titles, columns):
                break
            prose.append(line)
        elif is_titled or is_row(line, reading.separator, titles, columns) or _has_numbers(line, reading):
            break
        else:
            prose.append(line)
        first = max(first, number + 1)
    notes = (x[:1000] for x in prose if not (declared and _ECSV.match(x)) and not x.startswith("#column "))
    described = only_remarks(x for x in prose if declared and _ECSV.match(x))
    layout = layout_of(titles, where, options.noting([*notes, *described]))
    return Header(layout, reading.separator, reading.titles, reading.line, lines[:first])


def is_row(line: str, separator: str, titles: Sequence[str], columns: dict) -> bool:
    """Whether a line that starts like a comment is a row whose first cell is a label, such as "#1"."""
    places = [column.place for name, column in columns.items() if name not in ("pdg", "species")]
    if 0 in places or re.match(r"\s*(?:#+|//|%|!)(?:\s|$)", line):
        return False
    cells = next(split([line[:100_000]], separator), [])
    return len(cells) >= len(titles) and all(looks_numeric(cells[place]) for place in places)


def has_all_cells(line: str, header: Header) -> bool:
    """Whether a line that is passed over could be a row, with or without the mark of a comment at its start."""
    if line.startswith("# %ECSV"):
        return False
    text, places = TRAILING_COMMENT.sub("", line.strip()[:100_000]), header.layout.numeric
    ways = cells_of(text, header.separator), next(split([text], header.separator), [])
    return any(len(x) == len(header.titles) and all(looks_numeric(x[place]) for place in places) for x in ways)


def _units_in(line: str, separator: str, dimensions: list[str | None]) -> list[str] | None:
    """A comment may have spaces between its units, whatever the rows have."""
    cells = cells_of(line, separator)
    padded = cells + [""] * (len(dimensions) - len(cells)) * (separator != " " and separator in line)
    ways = padded, cells, line[:100_000].lstrip("#%! ").split()
    return next(filter(None, (line_of_units(way, dimensions) for way in ways)), None)


def _has_numbers(line: str, reading: _Reading) -> bool:
    cells = cells_of(TRAILING_COMMENT.sub("", line), reading.separator)
    return any(looks_numeric(cell) for place, cell in enumerate(cells) if place in reading.known)


def _separators(line: str) -> str:
    return _SEPARATORS[:-1] if re.search("[\t;|,]", line) else _SEPARATORS


def _geant4(lines: list[str]) -> _Reading | None:
    """Its ntuples have a line such as "#column double Energy" for each column."""
    found = [
        (i, x[1]) for i, line in enumerate(lines, 1) if (x := re.fullmatch(r"#column +\S+ +(\S.*?)\s*", line[:1000]))
    ]
    if not found or not lines[0].startswith("#class tools::"):
        return None
    codes = [x[1] for line in lines if (x := re.fullmatch(r"#separator +(9|32|44|59|124)\s*", line))]
    row = next((line for line in lines[found[-1][0] :] if line.strip()), ",")
    separator = chr(int(codes[0])) if codes else "," if "," in row else " "
    return _Reading(found[-1][0], separator, [title for _, title in found], [])


def _by_titles(name: str, lines: list[str], options: Options) -> _Reading:
    """Of the lines before the first row of numbers, the one that fits this row and has the most known titles."""

    def is_known(title: str) -> bool:
        return bool(
            options.meaning_for(title) not in (None, SKIP, LABEL, TEXT) or recognize(title.removeprefix("final_"))
        )

    readings: list[_Reading] = []
    best, row = None, ""
    for number, line in enumerate(lines, 1):
        if _NUMBERED.match(line):
            continue
        if not COMMENT.match(line) and (
            _has_numbers(line, best)
            if best
            else all(map(looks_numeric, re.findall(r'[^\s,;|"]+', line[:100_000]) or [""]))
        ):
            row = TRAILING_COMMENT.sub("", line)
            break
        ways = ((x, cells_of(line, x)) for x in _separators(line))
        found = (_Reading(number, x, titles, [i for i, t in enumerate(titles) if is_known(t)]) for x, titles in ways)
        readings += found
        most = max((x for x in readings if x.line == number), key=lambda x: len(x.known))
        if most.known and (best is None or len(most.known) >= len(best.known)):
            best = most

    def rank(reading: _Reading) -> tuple[int, ...]:
        fits = len(cells_of(row, reading.separator)) == len(reading.titles)
        return fits, len(reading.known), not COMMENT.match(lines[reading.line - 1]), reading.line

    fitting = [x.split() for x in options.format.orders if len(x.split()) == len(re.findall(r"[^\s,;|]+", row))]
    if best is None and options.format.orders and not fitting and not row and len(options.format.orders) == 1:
        fitting = [options.format.orders[0].split()]
    if fitting and (best is None or not any(rank(x)[0] for x in readings if x.known)):
        return _by_order(name, lines, tuple(fitting[0]))
    if best is not None:
        best = max((reading for reading in readings if reading.known), key=rank)
        below = next((x for x in lines[best.line :] if x.strip() and not COMMENT.match(x)), "")
        cells = re.findall(r"[^\s,;|]+", TRAILING_COMMENT.sub("", below[:100_000]))
        is_prose = COMMENT.match(lines[best.line - 1]) and len(cells) not in (0, len(best.titles))
        if not is_prose or any(options.meaning_for(x) or _is_energy(x) for x in best.titles if x.strip()):
            return best
    for reading in (x for x in readings if x.line == readings[-1].line):  # The layout says which titles to map.
        if best is None and rank(reading)[0] and any(map(hints, reading.titles)):
            return reading
    first = next((f"starts with {line.strip()[:60]!r}" for line in lines if line.strip()), "is empty")
    if options.format.orders:
        raise InputError(
            f"{name} {first}, and has no row like those of {options.format.name}: "
            f"{' or '.join(options.format.orders)}. Name its columns with --columns (columns= in Python)."
        )
    hint = " If MUSUN wrote it, set --format musun (format= in Python)." * bool(_MUSUN.fullmatch(row[:1000]))
    raise InputError(
        f"{name} {first}, and has no header above its numbers that names a column.{hint} Name them with --columns "
        f'"energy[GeV],x[m],y[m],z[m],-" (columns= in Python). {KNOWN}.'
    )


def _is_energy(title: str) -> bool:
    return "energy" in hints(title) or _dimensions([title]) == ["energy"]


def _by_order(name: str, lines: list[str], order: tuple[str, ...]) -> _Reading:
    """The first row shows the separator. A line of titles above it may have their units."""
    known = [i for i, title in enumerate(order) if (found := recognize(title)) and found[0] not in ("pdg", "species")]
    titled = None
    for number, line in enumerate(lines, 1):
        if _NUMBERED.match(line):
            continue
        text = TRAILING_COMMENT.sub("", line[:100_000])
        ways = [(x, cells) for x in _SEPARATORS for cells in (cells_of(text, x), next(split([text], x), []))]
        fitting = [_Reading(number, x, cells, known) for x, cells in ways if len(cells) == len(order)]
        rows = [x for x in fitting if _has_numbers(text, x)]
        if rows and not COMMENT.match(line):
            row = max(rows, key=lambda x: sum(map(looks_numeric, x.titles)))
            return titled._replace(separator=row.separator) if titled else row._replace(line=0, titles=list(order))
        if not COMMENT.match(line) and all(
            map(looks_numeric, words := re.findall(r'[^\s,;|"]+', text[:100_000]) or [""])
        ):
            raise InputError(
                f"{name}, line {number}, has {len(words)} numbers, but columns lists {len(order)}; "
                "give a title for each, and - for one to pass over."
            )
        titles = (
            x for x in fitting if not rows and any(split_unit(t)[1] or recognize(t) or hints(t) for t in x.titles)
        )
        titled = next(
            (x for x in titles if "in" not in x.titles and not line_of_units(x.titles, _dimensions(order))), titled
        )
    if any(line.strip() and not COMMENT.match(line) for line in lines[titled.line if titled else 0 :]):
        raise InputError(f"{name} has no row of {len(order)} cells in its first {len(lines)} lines; check columns.")
    return titled or _Reading(0, ",", list(order), known)


def _dimensions(titles: Sequence[str]) -> list[str | None]:
    return [found and MEANINGS[found[0]].dimension for found in map(recognize, titles)]
