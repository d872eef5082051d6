"""The flux of atmospheric muons at a detector, by backward Monte Carlo. Niess et al., arXiv:1705.05636."""

from proposal_jax.flux.counts import Counts
from proposal_jax.flux.estimate import for_flux, run_flux
from proposal_jax.flux.expected import ExpectedFlux
from proposal_jax.flux.inversion import Inversion
from proposal_jax.flux.muons import Muons
from proposal_jax.flux.request import Request
from proposal_jax.flux.result import Flux, SurfaceTracks
from proposal_jax.flux.telescope import Telescope

__all__ = [
    "Counts",
    "ExpectedFlux",
    "Flux",
    "Inversion",
    "Muons",
    "Request",
    "SurfaceTracks",
    "Telescope",
    "for_flux",
    "run_flux",
]
