"""The numbers inside a parametrization, by the names under which a config sets them and a study varies them."""

import dataclasses
import re
import reprlib
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import numpy as np

from proposal_jax.errors import InputError, check_number, look_up
from proposal_jax.processes.base import Process


def constant_names(process: Process) -> list[str]:
    """Such as "screening_constant" and "structure.a_pomeron[0]"; without the multiplier."""
    return [name for name, _, _ in _places(process) if name != "multiplier"]


def field_of(name: str) -> str:
    """The field of the process that holds the constant of this name."""
    return re.split(r"[.\[]", name)[0]


def with_constants(process: Process, *values: Mapping[str, Any]) -> Process:
    """`process` with other `values`, which may be nested in objects and lists in place of names with dots and indices.

    Beside the numbers they may hold what `describe` writes: the switches between formulas, and the names of classes.
    """
    kind, given = process.kind.key, [pair for each in values for pair in _flattened(each, "")]
    switches = {x.name for x in dataclasses.fields(process) if isinstance(getattr(process, x.name), bool)}
    process = dataclasses.replace(process, **{name: value for name, value in given if name in switches})
    leaves, structure = jax.tree.flatten(process)
    places, seen = {name: (leaf, element) for name, leaf, element in _places(process)}, set()
    for name, value in given:
        if name in switches or (name not in places and _is_as_it_stands(process, name, value)):
            continue
        leaf, element = place = look_up(f"{kind}.parameters", name, places)
        if place in seen:
            raise InputError(f"{kind}.{name} is given twice; keep one.")
        seen.add(place)
        number = check_number(f"{kind}.{name}", value)
        if element is None:
            leaves[leaf] = number
        else:
            leaves[leaf] = np.array(leaves[leaf], float)
            leaves[leaf].flat[element] = number
    return dataclasses.replace(jax.tree.unflatten(structure, leaves))  # This runs the model's own checks.


def _places(process: Process) -> Iterator[tuple[str, int, int | None]]:
    """Each number's name, the place of its leaf, and its own within an array."""
    for leaf, (path, value) in enumerate(jax.tree.leaves_with_path(process)):
        name = jax.tree_util.keystr(path).lstrip(".")
        if np.asarray(value).dtype.kind in "fi":
            elements = range(np.size(value)) if np.ndim(value) else [None]
            yield from ((name if i is None else f"{name}[{i}]", leaf, i) for i in elements)


def _flattened(value: Any, name: str) -> Iterator[tuple[str, Any]]:
    if name.count(".") + name.count("[") > 16:
        raise InputError(f"parameters is nested too deeply at {reprlib.repr(name)}; give numbers by their names.")
    if isinstance(value, Mapping):
        for key, part in getattr(value, "pairs", value.items()):
            yield from _flattened(part, f"{name}.{key}".strip().removeprefix("."))
    elif isinstance(value, list | tuple | np.ndarray):
        for i, part in enumerate(value):
            yield from _flattened(part, f"{name}[{i}]")
    else:
        yield name, value


def _is_as_it_stands(process: Process, name: str, value: Any) -> bool:
    """Whether `name` leads to something that is no parameter, and has that `value` already."""
    found: Any = process
    try:
        for field, index in re.findall(r"([a-zA-Z]\w*)|\[(\d+)\]", name):
            found = found[int(index)] if index else type(found).__name__ if field == "class" else getattr(found, field)
    except (AttributeError, LookupError, TypeError):
        return False
    return isinstance(found, str | int | float | None) and found == value
