"""What the title of a column says: its meaning and its unit."""

import difflib
import functools
import re
from collections.abc import Sequence
from typing import NamedTuple

from proposal_jax.errors import InputError
from proposal_jax.matter.constants import SPEED_OF_LIGHT
from proposal_jax.units import ANGLE, ENERGY, LENGTH, TIME


class Meaning(NamedTuple):
    field: str  # of `Particles`, to which the column contributes
    dimension: str | None
    synonyms: str  # in lower case, without separators
    by_title: bool = True  # If not, a column has this meaning only by a map or a format.


MEANINGS = {
    "energy": Meaning("energy", "energy", "e totalenergy etot etotal energytotal"),
    "kinetic_energy": Meaning("energy", "energy", "ke ek ekin kine tkin kinetic kinenergy ekinetic energykinetic"),
    "log10_energy": Meaning("energy", "energy", "log10e lge"),
    "momentum": Meaning("energy", "energy", "p mom ptot pmag absp totalmomentum"),
    **{f"p{a}": Meaning("direction", "energy", f"mom{a} momentum{a} momentump{a}") for a in "xyz"},
    **{a: Meaning("position", "length", f"pos{a} position{a} {a}pos {a}position vertex{a} vtx{a}") for a in "xyz"},
    **{f"d{a}": Meaning("direction", None, f"dir{a} direction{a} {a}dir u{a} n{a} c{a}") for a in "xyz"},
    "theta": Meaning("direction", "angle", ""),
    "cos_theta": Meaning("direction", None, "costh"),
    "phi": Meaning("direction", "angle", ""),
    "zenith": Meaning("direction", "angle", "zen zenithangle"),
    "cos_zenith": Meaning("direction", None, "coszen"),
    "azimuth": Meaning("direction", "angle", "azi azimuthangle"),
    "elevation": Meaning("direction", "angle", "", by_title=False),
    "time": Meaning("time", "time", "t"),
    "distance": Meaning("distance", "length", "propagateddistance"),
    "weight": Meaning("weight", None, "weights wgt wt eventweight"),
    "pdg": Meaning("pdg", None, "pdgid pdgcode pdgencoding"),
    "species": Meaning("pdg", None, "particle pid ptype particleid particletype particlename particlecode"),
    "corsika_id": Meaning("pdg", None, "corsika corsikacode"),
    "corsika_description": Meaning("pdg", None, "", by_title=False),
    "charge": Meaning("pdg", None, ""),
    "status": Meaning("", None, "", by_title=False),
}
#: The columns that make up each vector.
VECTORS = {"position": ("x", "y", "z"), "direction": ("dx", "dy", "dz"), "momentum": ("px", "py", "pz")}
DIMENSIONS = {"energy": ENERGY, "length": LENGTH, "time": TIME, "angle": ANGLE}
NO_UNIT = ("", "1", "-", "--", "none", "unitless")
_POLAR_TITLES = dict.fromkeys(("θ", "ϑ", "th", "theta"), "theta")
_POLAR_TITLES |= dict.fromkeys(("cosθ", "cosϑ", "costheta"), "cos_theta")
_SKY_TITLES = dict.fromkeys(("alt", "el", "elev", "elevation"), "elevation") | dict.fromkeys(
    ("zen", "zenith"), "zenith"
)
#: Titles that give the direction only together, and only if no other column does.
_DIRECTIONS = [
    *(dict(zip(names.split(), VECTORS["direction"], strict=True)) for names in ("xcos ycos zcos", "cosx cosy cosz")),
    *({x: polar, y: "phi"} for x, polar in _POLAR_TITLES.items() for y in ("φ", "ϕ", "ph", "phi")),
    *({x: polar, y: "azimuth"} for x, polar in _SKY_TITLES.items() for y in ("az", "azimuth")),
]

_BY_NAME = {
    x: name for name, each in MEANINGS.items() if each.by_title for x in (name.replace("_", ""), *each.synonyms.split())
}
_VECTOR_NAMES = dict.fromkeys(("position", "pos", "vertex"), "position") | dict.fromkeys(("p", "mom"), "momentum")
_VECTOR_NAMES |= {"momentum": "momentum", "p4": "momentum", "direction": "direction", "dir": "direction"}
#: Words that hint at a field, in a title that is not understood.
_HINTS = {
    "energy": "loge energies emu",
    "position": "position pos vertex vtx depth altitude xx yy zz vx vy vz",
    "direction": "direction dir angle elevation cos u v vx vy vz momentum",
    "weight": "w",
    "pdg": "flavor flavour q sign",
}
_SPELLED = {
    **dict.fromkeys(("degree", "degrees", "°"), "deg"),
    **dict.fromkeys(("radian", "radians"), "rad"),
    **dict.fromkeys(("sec", "second", "seconds"), "s"),
    **dict.fromkeys(("nsec", "nanosecond", "nanoseconds"), "ns"),
    **{
        f"{prefix}{word}": f"{letter}m"
        for prefix, letter in (("", ""), ("milli", "m"), ("centi", "c"), ("kilo", "k"))
        for word in ("meter", "meters", "metre", "metres")
    },
}
_BRACKETED = re.compile(r"(.+?) ?[\[({]([^\])}]*)[\])}]")
_PART = re.compile(r"(.*\S)\[(\d+)\]")  # of an array, as in Direction[0]
_SUFFIXED = re.compile(r"(.+?)(?: in | ?/ ?|[_ ])([^\W\d_]+(?:/c)?)|(.+?)([kmgtp]ev)", re.I)
_OF = re.compile(r"(log10|cos) ?\( ?(\w+)(?: ?/ ?(\w+))? ?\)", re.I)  # as in log10(E/GeV) and cos(zenith)


def _squashed(name: str) -> str:
    return re.sub(r"[ _.-]", "", name.lower())


def _plain(unit: str) -> str:
    return re.sub("[µμ]", "u", _SPELLED.get(unit.lower(), unit))


def dimension_of(unit: str) -> str | None:
    """Of a unit in any letter case. Momenta count as energies, and a length over c as a time."""
    name = _plain(unit).lower()
    found = next((key for key, x in DIMENSIONS.items() if name.removesuffix("/c") in map(str.lower, x.sizes)), None)
    return {"energy": "energy", "length": "time"}.get(found or "") if name.endswith("/c") else found


def unit_size(dimension: str, unit: str, where: str) -> float:
    """In the package's unit, which is also meant if there is none."""
    unit = "" if unit.lower() in NO_UNIT else _plain(unit)
    if unit.lower().endswith("/c") and dimension_of(unit) == dimension:
        return (
            ENERGY.size(where, unit[:-2]) if dimension == "energy" else LENGTH.size(where, unit[:-2]) / SPEED_OF_LIGHT
        )
    return DIMENSIONS[dimension].size(where, unit)


@functools.lru_cache(maxsize=4096)
def split_unit(title: str) -> tuple[str, str]:
    """The name and the unit of a title such as "Energy [GeV]", "x (m)", "E/GeV" or "time_ns"."""
    title = " ".join(title[:1000].split())
    if match := _OF.fullmatch(title):
        return f"{match[1]}_{match[2]}", match[3] or ""
    if (match := _PART.fullmatch(title)) and not (match[2] == "1" and _is_ratio(match[1])):
        return title, ""
    if match := _BRACKETED.fullmatch(title):
        return match[1], match[2].strip()
    if _squashed(title) not in _BY_NAME and (match := _SUFFIXED.fullmatch(title)):
        name, unit = match[1] or match[3], match[2] or match[4]
        if dimension_of(unit):
            return name, unit
    return title, ""


def _is_ratio(name: str) -> bool:
    return _squashed(name) in _BY_NAME and not MEANINGS[_BY_NAME[_squashed(name)]].dimension


@functools.lru_cache(maxsize=4096)
def recognize(title: str) -> tuple[str, str] | None:
    """The meaning and the unit."""
    name, unit = split_unit(title)
    meaning = _BY_NAME.get(_squashed(name))
    if meaning == "time" and dimension_of(unit) == "energy":
        meaning = "kinetic_energy"
    return meaning and (meaning, unit) or None


def meaning_of(entry: str) -> tuple[str, str] | None:
    """The same for an entry of a column map, which has a few more meanings to choose from than a title."""
    name, unit = split_unit(entry)
    return (name.lower(), unit) if name.lower() in MEANINGS and not recognize(entry) else recognize(entry)


def vector_of(title: str, size: int = 3) -> tuple[str, ...] | None:
    """The titles of the parts, if a column of that title holds vectors of that size. The energy comes last."""
    name, unit = split_unit(title)
    vector = _VECTOR_NAMES.get(_squashed(name))
    if vector is None or (size != 3 and (vector, size) != ("momentum", 4)):
        return None
    return tuple(with_unit(part, unit) for part in (*VECTORS[vector], "energy")[:size])


def direction_group(titles: Sequence[str]) -> dict[str, str]:
    """Meanings by title for those that give the direction only together, such as u, v and w."""
    names = {_squashed(split_unit(title)[0]): title for title in titles}
    groups = [dict(zip("uvw", VECTORS["direction"], strict=True))]
    given = {x for x, title in names.items() if (known := recognize(title)) and MEANINGS[known[0]].field == "direction"}
    groups += [group for group in _DIRECTIONS if given < group.keys()]
    found = next((group for group in groups if group.keys() <= names.keys()), {})
    return {names[name]: meaning for name, meaning in found.items()}


def with_unit(title: str, unit: str, where: str = "") -> str:
    """`title` with a unit that is declared elsewhere. They must not differ."""
    name, own = split_unit(title)
    if unit.strip().lower() in NO_UNIT or _plain(own).lower() == _plain(unit).lower():
        return title
    if own:
        raise InputError(f"{where}: the column {title!r} is also declared to be in {unit!r}; keep one unit.")
    return f"{name} [{unit}]"


def words_of(title: str) -> list[str]:
    """In lower case, split at camel case too."""
    return [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", title[:100])]


def hints(title: str) -> set[str]:
    """The fields that a title seems to describe, by its words, camel case and typing errors included."""
    words = words_of(split_unit(title)[0])
    long_names = [name for name in _BY_NAME if len(name) > 3 and _BY_NAME[name] != "species"]
    fields = {"energy"} if "energ" in title.lower() else set()
    for word in words:
        near = [word] if word in _BY_NAME else difflib.get_close_matches(word, long_names, 1, 0.8)
        fields |= {MEANINGS[_BY_NAME[name]].field for name in near if name != "particle"}
        fields |= {field for field, listed in _HINTS.items() if word in listed.split()}
    return fields
