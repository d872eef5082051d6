"""The particles that come out of decays and of stochastic losses."""

from proposal_jax.products.batch import Outgoing
from proposal_jax.products.container import Products
from proposal_jax.products.decays import Channel, Leptonic, PhaseSpace, decay, decay_channels
from proposal_jax.products.interactions import VARIANTS, Loss, SecondarySampler, Variant, secondaries

__all__ = [
    "VARIANTS",
    "Channel",
    "Leptonic",
    "Loss",
    "Outgoing",
    "PhaseSpace",
    "Products",
    "SecondarySampler",
    "Variant",
    "decay",
    "decay_channels",
    "secondaries",
]
