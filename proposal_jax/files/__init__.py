"""Particle tables in, results out."""

from proposal_jax.files.particle_table import read_particles
from proposal_jax.files.production import propagate_to_file
from proposal_jax.files.results import SavedRun, read_result, save_result

__all__ = ["SavedRun", "propagate_to_file", "read_particles", "read_result", "save_result"]
