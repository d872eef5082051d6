"""Pair production by a charged particle. The parent, the negative lepton and the positive one all go forward."""

from collections.abc import Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp

from proposal_jax.matter import ParticleDef
from proposal_jax.matter.constants import ELECTRON_MASS, MUON_MASS
from proposal_jax.numerics.arrays import Real
from proposal_jax.processes import (
    EpairForElectronPositron,
    EpairKelnerKokoulinPetrukhin,
    MupairKelnerKokoulinPetrukhin,
    PairProduction,
)
from proposal_jax.processes.base import Kind, Target, switch
from proposal_jax.processes.legacy import as_legacy
from proposal_jax.processes.projectiles import unless_charged
from proposal_jax.products.batch import Outgoing
from proposal_jax.products.interactions.variant import ELECTRON, MUON, Loss, Variant
from proposal_jax.products.inversion import logarithmic_quantile


class LeptonPair(Variant):
    """The leptons have the shares (1 ± ρ)/2 of the loss, with ρ drawn from d²σ/dv dρ of `process`."""

    count = 3
    lepton: ClassVar[int] = ELECTRON
    threshold = 2 * ELECTRON_MASS
    is_costly = True

    process: PairProduction

    def refusal(self, particle: ParticleDef) -> str | None:
        return self.process.refusal(particle)

    def least_epsilon(self, target: Target, energy: Real, v: Real) -> Real:
        return self.process.epsilon_limits(target, energy, v)[0]

    def epsilon(self, target: Target, energy: Real, v: Real, u: Real) -> Real:
        """1 − |ρ| at the quantile u of |ρ|, for one interaction."""
        least = self.least_epsilon(target, energy, v)
        return logarithmic_quantile(lambda x: self.process.integrand(target, energy, v, x), least, 1.0, 1 - u)

    def sample(self, loss: Loss, prepared: Any, u: Sequence[Real]) -> tuple[Outgoing, ...]:
        smaller = loss.lost / 2 * loss.each(self.epsilon, loss.energy, loss.lost / loss.energy, u[0])
        larger, negative_leads = loss.lost - smaller, u[1] < 0.5
        return (
            loss.survivor(loss.direction),
            Outgoing(self.lepton, jnp.where(negative_leads, larger, smaller), loss.direction),
            Outgoing(-self.lepton, jnp.where(negative_leads, smaller, larger), loss.direction),
        )


class KelnerKokoulinPetrukhinEpairProduction(LeptonPair):
    """e⁺e⁻ from a heavy particle. With `mirrored`, the density of |ρ| is that of 1 − |ρ|."""

    kind = Kind.EPAIR
    default = "always"
    legacy_values = {"mirrored": True}

    process: PairProduction = eqx.field(default_factory=EpairKelnerKokoulinPetrukhin)
    mirrored: bool = switch(False)

    def refusal(self, particle: ParticleDef) -> str | None:
        return unless_charged(particle)

    def epsilon(self, target: Target, energy: Real, v: Real, u: Real) -> Real:
        if not self.mirrored:
            return super().epsilon(target, energy, v, u)
        least = self.least_epsilon(target, energy, v)
        most = jnp.maximum(1 - least, 1e-12)
        return 1 - logarithmic_quantile(lambda x: self.process.integrand(target, energy, v, x), least * most, most, u)


class ForElectronPositronEpairProduction(LeptonPair):
    """e⁺e⁻ from an electron or positron, within the range of ρ of a heavy particle."""

    kind = Kind.EPAIR

    process: PairProduction = eqx.field(default_factory=EpairForElectronPositron)

    def least_epsilon(self, target: Target, energy: Real, v: Real) -> Real:
        return EpairKelnerKokoulinPetrukhin().epsilon_limits(target, energy, v)[0]


class KelnerKokoulinPetrukhinMupairProduction(LeptonPair):
    """μ⁺μ⁻ from a muon."""

    kind = Kind.MUPAIR
    lepton = MUON
    threshold = 2 * MUON_MASS
    default = "always"

    process: PairProduction = eqx.field(default_factory=MupairKelnerKokoulinPetrukhin)

    @property
    def legacy_values(self) -> Any:
        return {"process": as_legacy(self.process)}


class NaivEpairProduction(Variant):
    """No particle at all, not even the parent."""

    kind = Kind.EPAIR
    count = 0
    threshold = 2 * ELECTRON_MASS

    def sample(self, loss: Loss, prepared: Any, u: Sequence[Real]) -> tuple[Outgoing, ...]:
        return ()
