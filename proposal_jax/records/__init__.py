"""What the recorders kept, and queries on it."""

from proposal_jax.records.losses import Losses
from proposal_jax.records.ragged import Ragged, States
from proposal_jax.records.track import Track

__all__ = ["Losses", "Ragged", "States", "Track"]
