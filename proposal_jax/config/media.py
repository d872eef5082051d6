"""The media of a config: built-in ones by name, and users' own."""

import reprlib
from collections.abc import Mapping
from typing import Any

from proposal_jax.config import schema
from proposal_jax.config.node import Node
from proposal_jax.errors import InputError, look_up
from proposal_jax.matter import MEDIA, Component, Medium, get_medium
from proposal_jax.matter.materials import RESERVED, ByMass, built_in_name
from proposal_jax.matter.media import listed_name

_SOURCES = ("components", "mass_fractions", "like")


class Media:
    """Reads a `medium` entry. `listed` is the config's `media` object, each of whose entries may use earlier ones."""

    def __init__(self, listed: Node, legacy: bool) -> None:
        self.legacy = legacy
        self._own: dict[str, Medium] = {}
        for name, entry in _entries(listed).items():
            if built_in_name(name) in RESERVED or name.lower() in (*self._own, "vacuum"):
                raise InputError(f"{entry.path} has the name of another medium; give it one of its own.")
            self._own[name.lower()] = self._defined(entry, name)

    def read(self, node: Node) -> Medium:
        if isinstance(node.value, Mapping):
            return self._defined(node, "own")
        if not isinstance(node.value, str):
            raise InputError(
                f"{node.path} is {reprlib.repr(node.value)}; give a name in quotes, or an object in {{ }}."
            )
        known: dict[str, Any] = {name: name for name in MEDIA} | self._own
        name = node.value if node.value.strip().lower() in self._own else listed_name(node.path, node.value)
        return get_medium(look_up(node.path, name, known), self.legacy)

    def _defined(self, node: Node, name: str) -> Medium:
        given = node.read(schema.Medium)
        sources = [key for key in _SOURCES if key in given.model_fields_set]
        if len(sources) != 1:
            found = " and ".join(sources) or "no composition"
            raise InputError(f"{node.path} has {found}; give one of {', '.join(_SOURCES)}.")
        source = node.child(sources[0], getattr(given, sources[0]))
        effect: Any = given.density_effect
        if effect is not None:
            effect = list(dict(node.child("density_effect", effect).read(schema.DensityEffect)).values())
        name, excitation_energy = given.name or name, given.excitation_energy
        if sources == ["like"]:
            model = self.read(source)
            with node.naming(given.json_keys()):
                model = model.at_density(given.mass_density)
                if excitation_energy is not None:
                    model = model.with_excitation_energy(excitation_energy)
                state = model.mass_density, model.excitation_energy, effect or model.density_effect
                return Medium(name, model.components, *state, given.integer_charges)
        composition = self._fractions(source) if sources == ["mass_fractions"] else _components(source)
        with node.naming(given.json_keys()):
            return Medium(name, composition, given.mass_density, excitation_energy, effect, given.integer_charges)

    def _fractions(self, node: Node) -> Any:
        fractions = ByMass()
        for key, entry in _entries(node).items():
            fractions[self._own.get(key.lower(), key)] = entry.value
        return fractions


def _entries(node: Node) -> dict[str, Node]:
    """The members of an object whose keys are the user's own, and mind their letter case."""
    entries: dict[str, Node] = {}
    for key, value in node.pairs():
        if key in entries:
            raise InputError(f"{entries[key].path} is given twice; keep one.")
        entries[key] = node.child(key[:60], value)
    return entries


def _components(node: Node) -> Any:
    if isinstance(node.value, Mapping):
        return {symbol: entry.value for symbol, entry in _entries(node).items()}
    if isinstance(node.value, list | tuple):
        return [_nucleus(node.child(i, value)) for i, value in enumerate(node.value)]
    return node.value


def _nucleus(node: Node) -> Component:
    given = node.read(schema.Nucleus)
    with node.naming(given.json_keys()):
        nucleus = Component(given.name, given.atoms, z=given.z, a=given.a)
    for key, stated, own in (("b", given.b, nucleus.b), ("b_prime", given.b_prime, nucleus.b_prime)):
        if stated not in (None, own):
            raise InputError(f"{node.path}.{key} is {stated:g}, but its z sets it to {own:g}; leave it out.")
    return nucleus
