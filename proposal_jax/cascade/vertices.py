"""The particles that leave the interactions of a cascade."""

import jax.numpy as jnp
import numpy as np

from proposal_jax.cascade.rows import offspring
from proposal_jax.matter import Medium, ParticleDef
from proposal_jax.numerics.arrays import Real
from proposal_jax.numerics.compiler import on_device, quick_jit
from proposal_jax.numerics.random import Stream, uniforms
from proposal_jax.numerics.vectors import Vector
from proposal_jax.processes.base import Kind
from proposal_jax.products import SecondarySampler
from proposal_jax.products.interactions.registry import Choice, choose_variants

# Rows per call. A model that integrates for each row does so for the padding too.
_MANY, _FEW = 1024, 64


class Emitter:
    """The samplers of one species. Each is built when its kind of interaction first occurs in its medium."""

    def __init__(self, particle: ParticleDef, variants: Choice, legacy: bool) -> None:
        self.particle = particle
        self.variants = {kind: v for kind, v in choose_variants(particle, variants, legacy).items() if v.count}
        self._samplers: dict[tuple[Kind, Medium], SecondarySampler] = {}

    def refresh(self) -> None:
        """Forget the samplers of users' variants, which may read variables that have changed."""
        self._samplers = {key: sampler for key, sampler in self._samplers.items() if sampler.revision is None}

    def emit(
        self, kind: Kind, medium: Medium, vertices: np.ndarray, loss: Real, component: Real, seed: int
    ) -> np.ndarray:
        """The products of `vertices`, which hold the parents' states before the interaction.

        A charged parent that survives is not among them, since its track goes on.
        """
        variant, count = self.variants[kind], len(vertices)
        if (kind, medium) not in self._samplers:
            self._samplers[kind, medium] = on_device(SecondarySampler(self.particle, medium, variant, kinds=[kind]))
        size = _FEW if variant.is_costly else _MANY
        padded = np.minimum(np.arange(-(-count // size) * size), count - 1).reshape(-1, size)
        numbers = np.stack([vertices["energy"], loss, component, *vertices["direction"].T])
        sampler, keys = self._samplers[kind, medium], vertices["key"]
        parts = [_sample(sampler, kind, np.uint64(seed), keys[rows], numbers[:, rows]) for rows in padded]
        skipped = int(self.particle.mass > 0 and not variant.absorbs)
        pdg, energy, *direction = np.concatenate(parts, axis=2)[:, skipped:, :count].reshape(5, -1)
        branch, parent = np.divmod(np.arange(len(pdg)), count)
        return offspring(vertices, parent, branch, pdg=pdg, energy=energy, direction=np.transpose(direction))


def _products(sampler: SecondarySampler, kind: Kind, seed: Real, key: Real, numbers: Real) -> Real:
    """The code, energy and direction of each product, in the shape (5, products, interactions)."""
    energy, loss, component, *direction = numbers
    u = uniforms(seed, key, 0, Stream.SECONDARIES)
    outgoing = sampler.sample(kind, energy, loss, Vector(*direction), component.astype(jnp.int32), u)
    return jnp.stack([jnp.stack(jnp.broadcast_arrays(p.pdg, p.energy, *p.direction)) for p in outgoing], axis=1)


_sample = quick_jit(_products, static_argnums=1)
