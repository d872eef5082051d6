"""The particles of Les Houches events (Alwall et al., Comput. Phys. Commun. 176 (2007) 300)."""

import itertools
import re
from collections.abc import Iterable, Iterator

from proposal_jax.errors import InputError
from proposal_jax.files.readers.events import Row, in_batches, numbers_in
from proposal_jax.lists.arrays import Named

_WHOLE, _REAL = ("event", "number", "pdg", "status"), ("px", "py", "pz", "energy", "spin", "weight")
_TAG = re.compile(r"\s*<(/?\w+)[^>]*>(.*)")


def is_lhe(start: str) -> bool:
    return bool(re.match(r"(?s)\s*+(?>(?:<\?xml.*?\?>|<!--.*?-->)\s*)*+<LesHouchesEvents", start))


def from_lhe(name: str, lines: Iterable[tuple[int, str]]) -> Iterator[Named]:
    """Each particle has the weight of its event. Events and their particles count from 1."""
    return in_batches(_WHOLE, _REAL, _events(name, iter(lines)))


def _events(name: str, lines: Iterator[tuple[int, str]]) -> Iterator[Row]:
    """Generators' headers are often no valid XML, so this goes by lines. What follows the particles is optional."""
    count, state = 0, "outside"
    for number, line in lines:
        if not (tag := _TAG.match(line)):
            if state == "events" and re.match(r"\s*[-+]?\d", line):
                raise InputError(f"{name}, line {number}: these numbers are in no event; write the file again.")
            state = "events" if state == "header" and "</init>" in line else state
            state = "events" if state == "event" and "</event>" in line else state
            if state == "event" and len(cells := line.split()) == 13 and all(map(_is_whole, cells[:6])):
                raise InputError(f"{name}, line {number}: the event has more particles than it says; write it again.")
        elif tag[1] == "event" and state in ("events", "event"):
            count, state = count + 1, "event"
            rows = (x for x in itertools.chain([(number, tag[2])], lines) if x[1].strip()[:1] not in "#")
            size, _, weight = numbers_in(name, *next(rows, (number, "")), 2, (6,))[:3]
            for place in range(1, max(int(size), 0) + 1):
                x = numbers_in(name, *next(rows, (number, "")), 6, (13,))
                yield (count, place, x[0], x[1], *x[6:10], x[12], weight)
        elif tag[1] == "/LesHouchesEvents":
            state = "ended" if state != "header" else state
        elif state in ("outside", "ended"):  # `cat` may have joined several files.
            state = "header"
        elif (state == "header" and "</init>" in line) or (state == "event" and "</event>" in line):
            state = "events"
    if state != "ended":
        raise InputError(f"{name} lacks </init> or </LesHouchesEvents>, so it is incomplete or no Les Houches file.")


def _is_whole(cell: str) -> bool:
    return cell.lstrip("+-").isdigit()
