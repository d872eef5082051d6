"""Sectors from a config whose `CrossSections` may list processes for several species."""

import dataclasses
import os
import warnings
from collections.abc import Mapping
from typing import Any

from proposal_jax.cascade.rows import SPECIES
from proposal_jax.config import ConfigWarning, read_config, schema
from proposal_jax.config.node import Node
from proposal_jax.config.reader import _processes as read_processes
from proposal_jax.config.syntax import load_json
from proposal_jax.errors import InputError
from proposal_jax.matter import get_particle
from proposal_jax.processes.base import Process
from proposal_jax.processes.registry import PARAMETRIZATIONS
from proposal_jax.sector import Sector

_KEY = "CrossSections"


def read_sectors(config: str | os.PathLike[str] | Mapping[str, Any], legacy: bool) -> list[Sector]:
    """Like `read_config`, but a process need only apply to one of the species."""
    prefix, content = (f"{config}: ", load_json(config)) if isinstance(config, str | os.PathLike) else ("", config)
    root = Node(content, "", [])
    try:
        top = root.read(schema.Root)
        shared, default = _split(root.child("global", {} if top.shared is None else top.shared))
        parts = [_split(root.child("sectors", None).child(i, value)) for i, value in enumerate(top.sectors)]
        sectors = read_config({"global": shared, "sectors": [rest for rest, _ in parts]}, "Gamma", legacy)
    except InputError as error:
        raise InputError(f"{prefix}{error}") from None
    for message in root.warnings:
        warnings.warn(prefix + message, ConfigWarning, stacklevel=3)
    return [dataclasses.replace(s, processes=own or default) for s, (_, own) in zip(sectors, parts, strict=True)]


def _split(section: Node) -> tuple[dict[str, Any], tuple[Process, ...] | None]:
    """A sector or the global object without its processes, and these."""
    listed = section.members(schema.Sector.json_keys().values(), warn=False).get(_KEY)
    rest = {key: value for key, value in section.pairs() if key.lower() != _KEY.lower()}
    if listed is None:
        return rest, None
    entries = [{kind: entry.value} for kind, entry in listed.members(PARAMETRIZATIONS).items()]
    return rest, tuple(_process(dataclasses.replace(listed, value=entry)) for entry in entries or [{}])


def _process(node: Node) -> Process:
    """The one process of `node`, as the first species that it applies to reads it."""
    errors = []
    for pdg in SPECIES:
        try:
            return read_processes(node, get_particle(pdg))[0]
        except InputError as error:
            errors.append(error)
    raise errors[0]
