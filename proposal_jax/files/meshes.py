"""Meshes from files. The reader lies in `config`, since a config may name such a file too."""

from proposal_jax.config.meshes import read_mesh

__all__ = ["read_mesh"]
