"""Interactions with an atom's electrons, which are at rest."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp

from proposal_jax.matter import ParticleDef
from proposal_jax.matter.constants import ALPHA, ELECTRON_MASS
from proposal_jax.numerics.arrays import Real, namespace
from proposal_jax.numerics.fast import fast_expm1, fast_log1p, gather, once
from proposal_jax.numerics.safe import safe_divide, safe_sqrt
from proposal_jax.processes import atoms, rayleigh
from proposal_jax.processes.base import Kind, Target
from proposal_jax.processes.projectiles import unless_one_of, unless_photon
from proposal_jax.products.batch import Outgoing
from proposal_jax.products.interactions.variant import ELECTRON, PHOTON, Loss, Variant
from proposal_jax.products.inversion import bounded_quantile


class NaivIonization(Variant):
    """Elastic scattering: the parent, and the electron. Beyond the largest possible transfer both go along the axis."""

    kind = Kind.IONIZ
    default = "always"

    def sample(self, loss: Loss, prepared: Any, u: Sequence[Real]) -> tuple[Outgoing, ...]:
        m, transfer, p = ELECTRON_MASS, loss.lost, once(loss.momentum)
        invariant = loss.mass**2 + m**2 + 2 * m * loss.energy
        per_momentum = safe_divide(1.0, p)
        across = once(safe_sqrt(transfer * (2 * m * p**2 - transfer * invariant)) * per_momentum)
        along = once(transfer * (loss.energy + m) * per_momentum)
        parent, electron = loss.opposite(u[0], (across, p - along), (across, along))
        return loss.survivor(parent), Outgoing(ELECTRON, m + transfer, electron)


class NaivCompton(NaivIonization):
    """The same kinematics for a photon."""

    kind = Kind.COMPTON
    default = "always"

    def refusal(self, particle: ParticleDef) -> str | None:
        return unless_photon(particle)


class PhotoeffectNoDeflection(Variant):
    """One electron, forward. The binding energy (Zα)² m/2 of the K shell stays with the atom."""

    kind = Kind.PHOTOEFFECT
    count = 1
    absorbs = True
    default = "always"

    def refusal(self, particle: ParticleDef) -> str | None:
        return unless_photon(particle)

    def sample(self, loss: Loss, prepared: Any, u: Sequence[Real]) -> tuple[Outgoing, ...]:
        binding = gather((loss.targets.component.z * ALPHA) ** 2 * ELECTRON_MASS / 2, loss.component)
        return (Outgoing(ELECTRON, ELECTRON_MASS + jnp.maximum(loss.energy - binding, 0), loss.direction),)


class PhotoeffectSauter(PhotoeffectNoDeflection):
    """One electron with the K shell's angles of Sauter, Ann. Phys. 403 (1931) 454, less its binding energy.

    Each shell that the photon can open takes the share that the jump at its edge gives it.
    """

    default = "unless legacy"
    is_costly = True

    def prepare(self, targets: Sequence[Target]) -> Any:
        found = [atoms.of_element(atoms.shells, target.component.z) for target in targets]
        return atoms.Shells(*(namespace(found).stack(column) for column in zip(*found, strict=True)))

    def sample(self, loss: Loss, prepared: Any, u: Sequence[Real]) -> tuple[Outgoing, ...]:
        binding, share = (gather(table, loss.component) for table in prepared)
        passed = jnp.cumprod(jnp.where(binding < loss.energy[..., None], 1 - share, 1.0), axis=-1)
        kinetic = loss.energy - jnp.where(passed < u[0][..., None], binding, 0.0).max(-1)
        versine = jax.vmap(_sauter_versine)(kinetic / ELECTRON_MASS, u[1])
        polar = safe_sqrt(versine * (2 - versine)), 1 - versine
        return (Outgoing(ELECTRON, ELECTRON_MASS + kinetic, loss.opposite(u[2], polar, polar)[0]),)


def _sauter_versine(tau: Real, u: Real) -> Real:
    """1 − cos θ for the density sin²θ [1 + γ(γ − 1)(γ − 2)(1 − β cos θ)/2]/(1 − β cos θ)⁴.

    It is smooth in the cosine w in the electron's frame.
    """
    gamma = 1 + tau
    beta = safe_sqrt(tau * (tau + 2)) / gamma
    lag = 1 / (gamma**2 * (1 + beta))  # 1 − β

    def density(w: Real) -> Real:
        return (1 - w * w) * (1 + tau * (tau - 1) / (2 * gamma * (lag + beta * (1 + w))))

    w = bounded_quantile(density, -1.0, 1.0, 1 - u)
    return jnp.clip(lag * (1 - w) / (lag + beta * (1 + w)), 0, 2)


class Rayleigh(Variant):
    """The photon, at the angle that its loss to the atom stands for."""

    kind = Kind.RAYLEIGH
    count = 1
    default = "always"

    def refusal(self, particle: ParticleDef) -> str | None:
        return unless_photon(particle)

    def sample(self, loss: Loss, prepared: Any, u: Sequence[Real]) -> tuple[Outgoing, ...]:
        z = gather(loss.targets.component.z, loss.component)
        versine = 2 * jnp.minimum(rayleigh.haversine(loss.energy, loss.lost, z), 1)
        polar = safe_sqrt(versine * (2 - versine)), 1 - versine
        return (loss.survivor(loss.opposite(u[0], polar, polar)[0]),)


class HeitlerAnnihilation(Variant):
    """Two photons: Heitler, The Quantum Theory of Radiation (1954). At rest they are isotropic and back to back.

    The second photon's share ε of E + m has the density a₁/ε − 1 − a₂/ε², with a₂ = 1/(γ + 1)² and a₁ = 1 + 2γa₂.
    Only the unordered pair is physical.
    """

    kind = Kind.ANNIHILATION
    absorbs = True
    default = "always"

    def refusal(self, particle: ParticleDef) -> str | None:
        return unless_one_of(particle, (-ELECTRON,), "positrons")

    def sample(self, loss: Loss, prepared: Any, u: Sequence[Real]) -> tuple[Outgoing, ...]:
        tau = jnp.maximum((loss.energy - ELECTRON_MASS) / ELECTRON_MASS, 1e-26)
        p = once(jnp.sqrt(tau * (tau + 2)))
        least = once(1 / (tau + 2 + p))
        excess = _annihilation_excess(tau, p, 1 - least, u[0])
        share = once((1 - least) / (1 + excess))
        versine = once(jnp.minimum(excess / ((1 - least) * p), 2))
        across, along = safe_sqrt(versine * (2 - versine)), 1 - versine
        k, total = share * (tau + 2), loss.energy + ELECTRON_MASS
        first, second = loss.opposite(u[1], (k * across, p - k * along), (across, along))
        return Outgoing(PHOTON, (least + share * excess) * total, first), Outgoing(PHOTON, share * total, second)


def _annihilation_excess(tau: Real, p: Real, most: Real, u: Real) -> Real:
    """ε_max/ε − 1 at the quantile u of ε, by Newton's method in d = ln(ε_max/ε)."""
    a2 = 1 / (tau + 2) ** 2
    a1 = 1 + 2 * (tau + 1) * a2

    def above(d: Real, excess: Real) -> Real:
        return a1 * d - most * excess / (1 + excess) - a2 / most * excess

    def slope(excess: Real) -> Real:
        return jnp.maximum(a1 - most / (1 + excess) - a2 / most * (1 + excess), 1e-15)

    widest = once(fast_log1p(tau + p))
    wanted = once((1 - u) * above(widest, tau + p))
    # The first guess inverts the integral's form at high energy, d − 1 + e^−d, or its tangent at d = 0.
    d = jnp.minimum(jnp.minimum(wanted + 1 - jnp.exp(-jnp.sqrt(2 * wanted)), wanted / slope(0.0)), widest)
    for _ in range(3):
        excess = once(fast_expm1(d))
        d = once(jnp.clip(d - (above(d, excess) - wanted) / slope(excess), 0, widest))
    return once(fast_expm1(d))
