"""Monte Carlo propagation of leptons and photons through matter, in JAX."""

import jax

jax.config.update("jax_enable_x64", True)
