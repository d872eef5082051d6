"""What the words beside a list say of its energy and its frame. They lead to warnings, and never change a reading."""

import re
from collections.abc import Iterable

_LINK = (
    r"(?:[ :=,-]|[\[(]\w{0,4}[\])]|\(|\b(?:axis|coordinate|direction|is|are|the|a|positive|point\w*|increas\w+|count\w*"
    r"|measured|runs|goes|grows|directed|oriented|vertical\w*|straight|with|in|[ckm]?m)\b){1,20}"
)
_Z = r"(?<![\w-])(?<!negative )(?<!minus )[pd]?z\b"
_PATTERNS = {
    "kinetic": r"\b(?:kinetic|e_?kin|kin\.? energy|ke)\b|kinetic_?energy",
    "total": r"\btotal[ _]energ|\benerg\w+ (?:is |are |\()(?:the )?total\b(?! kinetic)",
    "z_axis": rf"{_Z}{_LINK}(?:down(?:wards?)?|depths?|below|into the (?:ground|earth|rock|ice))\b"
    rf"|\b(?:down(?:wards?)?|depths?)(?: is| ?[=:(])? ?(?:positive |\+)?{_Z}(?! *[=<>])",
    "angles": r"\b(?:arrival (?:direction|angle)|(?:direction|angle)s? of (?:arrival|origin)|zenith"
    r"|(?:com(?:es?|ing)|came) from|nadir|from (?:the )?(?:straight down|downward|north))",
}
_REMARKS = {kind: re.compile(pattern, re.I) for kind, pattern in _PATTERNS.items()}
_DENIED = re.compile(r"\b(?:not|no|rather than|instead of) (?:the |a )?\w+", re.I)


def remarks_in(lines: Iterable[str]) -> dict[str, re.Match[str]]:
    """The first remark of each kind: "kinetic", "z_axis" and "angles". A line that names the total energy is clear."""
    remarks: dict[str, re.Match[str]] = {}
    for line in lines:
        denied = [x.span() for x in _DENIED.finditer(line, 0, 1000)]
        found = {
            kind: match
            for kind, pattern in _REMARKS.items()
            for match in pattern.finditer(line, 0, 1000)
            if not any(start <= match.start() < end for start, end in denied)
        }
        if found.pop("total", None):
            found.pop("kinetic", None)
        remarks = found | remarks
    return remarks


def only_remarks(lines: Iterable[str]) -> list[str]:
    """The remarks alone, of lines whose units are read in another way."""
    return [match[0] for match in remarks_in(lines).values()]
