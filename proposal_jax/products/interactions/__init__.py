"""The secondaries of stochastic interactions."""

from proposal_jax.products.interactions.registry import VARIANTS
from proposal_jax.products.interactions.run import secondaries
from proposal_jax.products.interactions.sampler import SecondarySampler
from proposal_jax.products.interactions.variant import Loss, Variant

__all__ = ["VARIANTS", "Loss", "SecondarySampler", "Variant", "secondaries"]
