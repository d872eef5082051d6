"""Scattering tomography: the likelihood of measured tracks, as a function of the radiation lengths of voxels."""

from proposal_jax.tomography.tracks import ScatteredTracks

__all__ = ["ScatteredTracks"]
