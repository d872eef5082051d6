"""The flux of atmospheric muons at a detector, by backward Monte Carlo. Niess et al., arXiv:1705.05636."""

from proposal_jax.flux.estimate import for_flux, run_flux
from proposal_jax.flux.expected import ExpectedFlux
from proposal_jax.flux.request import Request
from proposal_jax.flux.result import Flux, SurfaceTracks

__all__ = ["ExpectedFlux", "Flux", "Request", "SurfaceTracks", "for_flux", "run_flux"]
