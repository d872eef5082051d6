"""What each number in a sector declares about itself: its name as a parameter, what it changes, and its bounds."""

import re
from enum import Enum, auto
from typing import Any, NamedTuple

from proposal_jax.numerics.revisions import is_foreign
from proposal_jax.processes.base import Kind, Process
from proposal_jax.processes.distorted import MAX_DISTORTION, Distorted
from proposal_jax.transport.sector import Sector


class Effect(Enum):
    """What a parameter changes. The method for its derivative follows from this alone."""

    MULTIPLIER = auto()  # all rates of one process alike
    CROSS_SECTION = auto()  # the tables, in any way
    DISTORTION = auto()  # the same, as a knot of a `Distorted` process
    DENSITY = auto()  # that of a whole sector, in proportion
    PROFILE = auto()  # how the density varies within a sector
    VOXELS = auto()
    ANGLES = auto()
    GEOMETRY = auto()
    INITIAL_ENERGY = auto()
    DISTANCE_LIMIT = auto()
    #: A field of a user's own scattering model or profile. It gets differences.
    UNDECLARED = auto()


class Declaration(NamedTuple):
    """Of a number or an array."""

    name: str
    effect: Effect
    #: The arguments of `check_number` for a new value.
    bounds: dict[str, float] = {}
    #: Its path within the sector.
    path: str = ""


#: The parameters that are not the world's.
OF_JOB = {"energy": Effect.INITIAL_ENERGY, "energy_scale": Effect.INITIAL_ENERGY, "max_distance": Effect.DISTANCE_LIMIT}

EXCITATION_ENERGY, PROFILE_OFFSET = ".medium.excitation_energy", ".density.d0"
_NOT_NEGATIVE = {"at_least": 0.0}

# By a pattern of the path. The name may use its groups.
_OF_SECTOR = {
    re.escape(EXCITATION_ENERGY): Declaration("excitation_energy", Effect.CROSS_SECTION, {"above": 0.0}),
    r"\.density\.mass_density": Declaration("density", Effect.DENSITY, _NOT_NEGATIVE),
    r"\.density\.y": Declaration("density.y", Effect.PROFILE, _NOT_NEGATIVE),
    r"\.density\.(sigma|d0|coefficients\[\d+\])": Declaration(r"density.\1", Effect.PROFILE),
    r"\.(shapes\[\d+\]\..*)": Declaration(r"\1", Effect.GEOMETRY),
}


def declaration_of(sector: Sector, path: str) -> Declaration | None:
    """For the leaf at this `path` of a sector; None if it is no parameter."""
    if match := re.fullmatch(r"\.processes\[(\d+)\](.*)", path):
        found = _of_process((sector.processes or ())[int(match[1])], match[2])
    elif path.startswith(".scattering."):
        found = _of_scattering(sector.scattering, path.removeprefix(".scattering."))
    else:
        matches = ((re.fullmatch(pattern, path), each) for pattern, each in _OF_SECTOR.items())
        found = next((each._replace(name=match.expand(each.name)) for match, each in matches if match), None)
        if found is None and path.startswith(".density.") and is_foreign(sector.density):
            found = Declaration(path[1:], Effect.UNDECLARED)
    return found and found._replace(path=path)


def process_name(process: Process) -> str:
    """The first part of the names of its parameters."""
    return type(process.undistorted).__name__ if process.kind == Kind.OTHER else process.kind.key


def _of_process(process: Process, path: str) -> Declaration | None:
    name = process_name(process)
    if path == ".multiplier":
        return Declaration(name + path, Effect.MULTIPLIER, _NOT_NEGATIVE)
    if not isinstance(process, Distorted):
        return Declaration(name + path, Effect.CROSS_SECTION)
    if path == ".distortion":
        return Declaration(name + path, Effect.DISTORTION, {"at_least": -MAX_DISTORTION, "at_most": MAX_DISTORTION})
    inner = path.removeprefix(".process")
    return None if inner == ".multiplier" else Declaration(name + inner, Effect.CROSS_SECTION)


def _of_scattering(scattering: Any, path: str) -> Declaration | None:
    """Only the models in use have parameters."""
    if path == "multiplier" and scattering.multiple is not None:
        return Declaration("scattering.multiplier", Effect.ANGLES, _NOT_NEGATIVE)
    for key in (model.kind.key for model in scattering.deflections):
        if path == f"deflection_multipliers['{key}']":
            return Declaration(f"deflection.{key}.multiplier", Effect.ANGLES, _NOT_NEGATIVE)
    if path.startswith("multiple.") and is_foreign(scattering.multiple):
        return Declaration(f"scattering.{path}", Effect.UNDECLARED)
    return None
