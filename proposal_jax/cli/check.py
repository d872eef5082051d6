"""Check a config and print the physics in force, without building tables."""

import argparse
import json
from typing import Any

import numpy as np

from proposal_jax.cli.physics import add_physics_options, chosen_physics
from proposal_jax.cli.report import aligned
from proposal_jax.cli.site import add_site_options, chosen_site
from proposal_jax.matter import Medium
from proposal_jax.numerics.vectors import Vector
from proposal_jax.space.density import Density
from proposal_jax.space.mesh import Mesh
from proposal_jax.space.protocol import Shape
from proposal_jax.space.voxels import Voxels
from proposal_jax.transport.placement import warn_of_hidden_sectors
from proposal_jax.transport.world import resolve
from proposal_jax.transport.zones import navigator_of

_UNSHOWN = ("parameters", "sha256")


def add_options(parser: argparse.ArgumentParser) -> None:
    add_physics_options(parser)
    add_site_options(parser)
    parser.add_argument("--json", action="store_true", help="print a config with every default filled in")


def execute(options: argparse.Namespace) -> None:
    from proposal_jax.config import describe  # Pydantic takes long to import.

    particle, sectors = chosen_physics(options)
    sectors, position = chosen_site(options, sectors)
    sectors = [resolve(sector, particle, options.legacy) for sector in sectors]
    navigator_of(sectors)  # It limits the number of shapes and grids, and tries users' own.
    warn_of_hidden_sectors(sectors)
    config = describe(sectors, particle)
    if options.json:
        print(json.dumps(config, indent=2))
        return
    physics = "the formulas of PROPOSAL 7.6.2" if options.legacy else "the default formulas"
    print(f"{options.config or 'The set-up'} is valid for {particle.name}, with {physics}. Units are MeV, cm and g.")
    if options.terrain is not None or options.position is not None:
        print(f"The detector is at {_value(position.tolist())}.")
    for number, sector in enumerate(config["sectors"]):
        rows = [] if isinstance(sector["medium"], str) else _medium(sectors[number].medium)
        rows += [
            row for pair in zip(sectors[number].shapes, sector["geometries"], strict=True) for row in _shape(*pair)
        ]
        rows += _density(sectors[number].density, sector["density_distribution"]) + _rows(sector)
        print(f"\nSector {number}: {sectors[number].medium.name}", *aligned(rows, labels=2), sep="\n")


def _medium(medium: Medium) -> list[tuple[str, str]]:
    shares = zip(medium.components, medium.mass_fractions, strict=True)
    return [
        ("  mass fractions", ", ".join(f"{part.name} {share:.4g}" for part, share in shares)),
        ("  excitation energy", f"{medium.excitation_energy:.4g} eV"),
        ("  radiation length", f"{medium.radiation_length:.4g} g/cm²"),
    ]


def _shape(shape: Shape, described: dict[str, Any]) -> list[tuple[str, str]]:
    """For all but an upright solid, a second row says where it lies."""
    fields = described | described.get("parameters", {})
    # A map's own outline says more than the hull, which has no edge.
    known = {x: fields.pop(x) for x in "xyz"} if "sha256" in fields and "z" in fields else {}
    rows = [("  shape", _entry({key: value for key, value in fields.items() if key not in _UNSHOWN}, "shape"))]
    if shape.solid is None or shape.solid.frame is not None:
        spans = known.values() or [shape.span_along(Vector(*axis), Vector(0, 0, 0)) for axis in np.eye(3)]
        words = [f"{x} from {low:.7g} to {high:.7g}" for x, (low, high) in zip("xyz", spans, strict=True)]
        if isinstance(shape, Mesh):
            words.append(f"{len(shape.faces):,} triangles, volume {shape.volume:.6g}")
        rows.append(("  extent", ", ".join(words)))
    return rows


def _density(density: Density, described: dict[str, Any]) -> list[tuple[str, str]]:
    """Voxels have further rows for their extent and their media."""
    if not isinstance(density, Voxels):
        return [("  density", _entry(described, "type"))]
    counts, values = density.densities.shape, density.densities
    spans = zip("xyz", density.origin, np.add(density.origin, np.multiply(density.cell, counts)), strict=True)
    grid = f"{' × '.join(map(str, counts))} cells of {_value(list(density.cell))}"
    rows = [
        ("  density", f"voxels: {grid}, and {density.mass_density:.6g} around them"),
        ("  voxels", ", ".join(f"{x} from {low:.7g} to {high:.7g}" for x, low, high in spans)),
    ]
    parts = [(f"{i}: {medium.name}", values[density.index == i]) for i, medium in enumerate(density.media)]
    for name, own in parts or [("all", values)]:
        spread = " to ".join(dict.fromkeys(f"{x:.6g}" for x in (own.min(), own.max()))) if own.size else ""
        rows.append((f"    {name}", f"{own.size:,} cells, density {spread}" if own.size else "no cell"))
    return rows


def _rows(sector: dict[str, Any]) -> list[tuple[str, str]]:
    scattering = sector["scattering"]
    rows = [
        ("cuts", _entry(sector["cuts"])),
        *((kind, _entry(process, "parametrization")) for kind, process in sector["CrossSections"].items()),
        *((key, _value(value)) for key, value in scattering.items() if not _is_unit_factor(value)),
        *((key, _value(sector[key])) for key in ("exact_time", "magnetic_field") if key in sector),
    ]
    return [(f"  {label}", text) for label, text in rows]


def _is_unit_factor(value: Any) -> bool:
    return all(map(_is_unit_factor, value.values())) if isinstance(value, dict) else value == 1


def _entry(fields: dict[str, Any], name: str = "") -> str:
    """The field `name`, and then the others with their keys."""
    others = ", ".join(f"{key} {_value(value)}" for key, value in fields.items() if key != name)
    return f"{fields[name]}: {others}" if name else others


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return _entry(value)
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]" if value else "none"
    return f"{value:.12g}" if isinstance(value, float) else value if isinstance(value, str) else json.dumps(value)
