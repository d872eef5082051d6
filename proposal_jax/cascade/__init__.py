"""Electromagnetic cascades: electrons, positrons, photons and muons, followed down to a threshold."""

from proposal_jax.cascade.cascade import Cascade
from proposal_jax.cascade.shower import Balance, Effort, Shower

__all__ = ["Balance", "Cascade", "Effort", "Shower"]
