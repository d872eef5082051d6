"""The particles that come out of decays and of stochastic losses."""

from proposal_jax.products.container import Products
from proposal_jax.products.decays import Channel, Leptonic, PhaseSpace, decay, decay_channels

__all__ = ["Channel", "Leptonic", "PhaseSpace", "Products", "decay", "decay_channels"]
