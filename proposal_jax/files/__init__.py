"""Particle tables, maps and meshes in, results, showers and fluxes out."""

import importlib
from typing import TYPE_CHECKING, Any

from proposal_jax.files.particle_list import ParticleList
from proposal_jax.files.particle_table import open_particles, read_particles
from proposal_jax.files.production import propagate_to_file
from proposal_jax.files.results import SavedRun, read_result, save_result
from proposal_jax.files.table_writer import save_table
from proposal_jax.files.tables import to_dataframe

if TYPE_CHECKING:
    from proposal_jax.files.fluxes import read_flux, save_flux
    from proposal_jax.files.maps import read_terrain
    from proposal_jax.files.meshes import read_mesh
    from proposal_jax.files.showers import read_shower, save_shower
    from proposal_jax.files.slant_depths import read_slant_depths

__all__ = [
    "ParticleList",
    "SavedRun",
    "open_particles",
    "propagate_to_file",
    "read_flux",
    "read_mesh",
    "read_particles",
    "read_result",
    "read_shower",
    "read_slant_depths",
    "read_terrain",
    "save_flux",
    "save_result",
    "save_shower",
    "save_table",
    "to_dataframe",
]

_LAZY = {
    "read_flux": "fluxes",
    "read_mesh": "meshes",
    "read_shower": "showers",
    "read_slant_depths": "slant_depths",
    "read_terrain": "maps",
    "save_flux": "fluxes",
    "save_shower": "showers",
}


def __getattr__(name: str) -> Any:
    """A forward run does without these."""
    if name in _LAZY:
        return getattr(importlib.import_module(f"{__name__}.{_LAZY[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
