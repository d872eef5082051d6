"""What the commas and points mean in a grid of numbers that are separated by spaces."""

import re
from collections.abc import Iterable, Iterator

from proposal_jax.errors import InputError, warn_caller

_LEAD = r"[+-]?[1-9]\d{0,2}"
#: Numbers that a comma may group, as in English; that a point may group, as in German; and that fit both readings.
_ENGLISH = re.compile(rf"{_LEAD}(?:,\d{{3}})+(?:\.\d*)?")
_GERMAN = re.compile(rf"{_LEAD}(?:\.\d{{3}})+(?:,\d*)?")
_EITHER = re.compile(rf"{_LEAD}[.,]\d{{3}}")


def with_decimal_points(name: str, lines: list[str], first: int, nodata: str) -> list[str]:
    """The `lines` without marks for thousands, and with a point for decimals.

    One comma that can be read in only one way, as in 1,5 or 1,200.5, settles it. Without one, 1,200 is refused.

    Args:
        first: The index of the first line of heights.
        nodata: How the file writes a hole.
    """
    if next(_marked(lines, ","), None) is None:
        _warn_of_points(name, lines, first, nodata)
        return lines
    if not all(_ENGLISH.fullmatch(word) for _, word in _marked(lines, ",")):
        has_both = any("," in word for _, word in _marked(lines, "."))
        if next(_marked(lines, "."), None) and not (has_both and _points_may_group(lines)):
            return lines  # Neither reading fits, so the caller finds a word that is no number.
        return [line.replace(".", "").replace(",", ".") for line in lines]
    if all(_EITHER.fullmatch(word) for _, word in _marked(lines, ",")):
        index, word = next(_marked(lines, ","))
        raise InputError(
            f"{name}, line {index + 1}: {word!r} may be {word.replace(',', '')} or {word.replace(',', '.')}; save the "
            "map with a point for decimals, and without marks for thousands."
        )
    return [line.replace(",", "") for line in lines]


def _marked(lines: Iterable[str], mark: str) -> Iterator[tuple[int, str]]:
    """The words that hold the `mark`, each with the index of its line."""
    return ((index, word) for index, line in enumerate(lines) if mark in line for word in line.split() if mark in word)


def _points_may_group(lines: list[str]) -> bool:
    return all(_GERMAN.fullmatch(word) for _, word in _marked(lines, "."))


def _warn_of_points(name: str, lines: list[str], first: int, nodata: str) -> None:
    """The format makes 1.200 a fraction. But beside 990, it is how some languages write 1200."""
    if not _points_may_group(lines[first:]) or not (marked := next(_marked(lines[first:], "."), None)):
        return
    bare = (word for line in lines[first:] for word in line.split() if "." not in word and word != nodata)
    if other := next((word for word in bare if word.isdigit() and int(word[:4]) in range(1, 1000)), None):
        warn_caller(
            f"{name} has heights such as {marked[1]} beside {other}. The point is read as the decimal mark; if it "
            "stands for thousands, save the map without it."
        )
