"""Sectors from PROPOSAL 7's JSON, and back."""

from proposal_jax.config.description import describe
from proposal_jax.config.node import ConfigWarning
from proposal_jax.config.reader import read_config

__all__ = ["ConfigWarning", "describe", "read_config"]
