"""Pair production by a photon. The negative lepton comes first; the nucleus takes the momentum that is left."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from proposal_jax.matter import ParticleDef
from proposal_jax.matter.components import coulomb_correction
from proposal_jax.matter.constants import ALPHA, ELECTRON_MASS, MUON_MASS
from proposal_jax.numerics.arrays import Real, namespace
from proposal_jax.numerics.compiler import quick_jit
from proposal_jax.numerics.fast import once
from proposal_jax.numerics.safe import safe_sqrt
from proposal_jax.numerics.variates import sincos
from proposal_jax.processes import PhotomupairBurkhardtKelnerKokoulin, PhotopairKochMotz, PhotopairTsai, Process
from proposal_jax.processes.base import Kind, Target, switch
from proposal_jax.processes.legacy import as_legacy
from proposal_jax.processes.photopair import Photopair
from proposal_jax.processes.projectiles import unless_photon
from proposal_jax.products.batch import Outgoing
from proposal_jax.products.interactions.variant import ELECTRON, MUON, Loss, Variant, forward_haversine
from proposal_jax.products.inversion import angle_quantile, bilinear, bounded_quantile

_ROWS, _COLUMNS = 257, 65


class PhotoKochMotzForwardPeaked(Variant):
    """The electron's share x follows dσ/dx of `process`, without the LPM effect. Both leptons leave at m/E."""

    kind = Kind.PHOTOPAIR
    absorbs = True
    threshold = 2 * ELECTRON_MASS

    process: Photopair = eqx.field(default_factory=PhotopairKochMotz)

    def refusal(self, particle: ParticleDef) -> str | None:
        return unless_photon(particle)

    def prepare(self, targets: Sequence[Target]) -> Any:
        tables = [_share_table(self.process, target) for target in targets]
        return namespace(tables).stack(tables)

    def sample(self, loss: Loss, prepared: Any, u: Sequence[Real]) -> tuple[Outgoing, ...]:
        row, column = jnp.sqrt(jnp.sqrt(2 * ELECTRON_MASS / loss.energy)), 1 / (1 + jnp.sqrt((1 - u[0]) / u[0]))
        kinetic = (loss.energy - 2 * ELECTRON_MASS) * bilinear(prepared, row, column, loss.component)
        return self.leave(loss, once(ELECTRON_MASS + kinetic), u[1:])

    def leave(self, loss: Loss, electron: Real, u: Sequence[Real]) -> tuple[Outgoing, ...]:
        """The pair whose electron has this total energy, from three uniform numbers."""
        positron = loss.energy - electron
        first, second = loss.opposite(u[2], *self.polar(loss, (electron, positron), u[:2]))
        return Outgoing(ELECTRON, electron, first), Outgoing(-ELECTRON, positron, second)

    def polar(self, loss: Loss, energies: Sequence[Real], u: Sequence[Real]) -> list[tuple[Real, Real]]:
        """The sine and cosine of each lepton's angle."""
        return [once(sincos(ELECTRON_MASS / loss.energy))] * 2


class PhotoKochMotzSauter(PhotoKochMotzForwardPeaked):
    """Each lepton has the density 1/(E − p cos θ)² in cos θ: Motz, Olsen, Koch, Rev. Mod. Phys. 41 (1969) 581."""

    default = "always"

    def polar(self, loss: Loss, energies: Sequence[Real], u: Sequence[Real]) -> list[tuple[Real, Real]]:
        def one(energy: Real, u: Real) -> tuple[Real, Real]:
            versine = once(2 * forward_haversine(energy - ELECTRON_MASS, ELECTRON_MASS, u))
            return once(safe_sqrt(versine * (2 - versine))), 1 - versine

        return list(map(one, energies, u))


class PhotoTsaiForwardPeaked(PhotoKochMotzForwardPeaked):
    """Tsai's shares, and the angle m/E."""

    process: Photopair = eqx.field(default_factory=PhotopairTsai)

    @property
    def legacy_values(self) -> Any:
        return {"process": as_legacy(self.process)}


class PhotoTsaiSauter(PhotoTsaiForwardPeaked):
    """Tsai's shares, and the angles of `PhotoKochMotzSauter`."""

    polar = PhotoKochMotzSauter.polar


class PhotoTsai(PhotoTsaiForwardPeaked):
    """Shares and angles of Tsai, Rev. Mod. Phys. 46 (1974) 815. The two angles are independent.

    With `electron_share_only`, the positron's angle is drawn with the electron's energy.
    """

    is_costly = True

    electron_share_only: bool = switch(False)

    @property
    def legacy_values(self) -> Any:
        return super().legacy_values | {"electron_share_only": True}

    def polar(self, loss: Loss, energies: Sequence[Real], u: Sequence[Real]) -> list[tuple[Real, Real]]:
        energies = [energies[0]] * 2 if self.electron_share_only else energies
        return [sincos(loss.each(_tsai_angle, loss.energy, *lepton)) for lepton in zip(energies, u, strict=True)]


class PhotoMuPairProductionBurkhardtKelnerKokoulin(Variant):
    """The shares follow dσ/dx of `process`, and both muons leave at m_μ/E."""

    kind = Kind.PHOTOMUPAIR
    absorbs = True
    threshold = 2 * MUON_MASS
    default = "always"
    is_costly = True

    process: Process = eqx.field(default_factory=PhotomupairBurkhardtKelnerKokoulin)

    @property
    def legacy_values(self) -> Any:
        return {"process": as_legacy(self.process)}

    def refusal(self, particle: ParticleDef) -> str | None:
        return unless_photon(particle)

    def sample(self, loss: Loss, prepared: Any, u: Sequence[Real]) -> tuple[Outgoing, ...]:
        def share(target: Target, energy: Real, u: Real) -> Real:
            density = partial(self.process.differential, target, energy)
            return bounded_quantile(density, *self.process.limits(target, energy), u)

        positive, polar = loss.energy * loss.each(share, loss.energy, u[0]), sincos(MUON_MASS / loss.energy)
        first, second = loss.opposite(u[1], polar, polar)
        return Outgoing(MUON, loss.energy - positive, first), Outgoing(-MUON, positive, second)


@quick_jit
def _share_table(process: Photopair, target: Target) -> Real:
    """The electron's share of the kinetic energy, over (2m/E)^¼ and √u/(√u + √(1 − u)). It holds for any energy."""

    def share(energy: Real, u: Real) -> Real:
        low, high = process.limits(target, energy)
        return bounded_quantile(lambda s: process.shape(target, energy, low + (high - low) * s), 0.0, 1.0, u)

    energies = 2 * ELECTRON_MASS / np.clip(np.linspace(0, 1, _ROWS), 1e-3, 1 - 1e-6) ** 4
    column = np.linspace(0, 1, _COLUMNS)
    levels = np.clip(column**2 / (column**2 + (1 - column) ** 2), 1e-9, 1 - 1e-9)
    return jax.vmap(jax.vmap(share, (None, 0)), (0, None))(energies, levels)


def _tsai_angle(target: Target, energy: Real, lepton_energy: Real, u: Real) -> Real:
    z, gamma = target.component.z, lepton_energy / ELECTRON_MASS
    product = lepton_energy * jnp.maximum(energy - lepton_energy, ELECTRON_MASS) / energy**2
    d = ELECTRON_MASS / (2 * energy * product)

    def shape(w: Real) -> Real:
        bend = product * w * (1 - w)
        logarithm = _tsai_logarithm(z, d, w) - 2 * z**2 * coulomb_correction(z)
        bracket = z * (z + 1) * (2 * product - 12 * bend) + logarithm * (1 - 2 * product + 4 * bend)
        return bracket * jnp.sinc(safe_sqrt(1 / w - 1) / (gamma * jnp.pi))

    return angle_quantile(shape, gamma, u)


def _tsai_logarithm(z: Real, d: Real, w: Real) -> Real:
    """Tsai's X, for the least momentum transfer d in units of m, at w = 1/(1 + γ²θ²)."""
    b = (2 * ALPHA * jnp.where(z < 1.5, 1.0, 1.6875) * w / d) ** 2
    k, c = 1 / (1 + b), -2 * jnp.log(d) - jnp.log1p(b)
    form = 4 * k / 3 - k**2 / 6
    hydrogenic = z**2 * (c + 1 / 6 - form) + z * (c + 11 / 6 - 4 * jnp.log1p(b) / b + form)

    def screened(radius: Real) -> Real:
        return -jnp.log((w / radius) ** 2 + d**2) - 1

    elastic = jnp.where(z < 3.5, 100.0, jnp.where(z < 4.5, 106.0, 111.7)) / jnp.cbrt(z)
    inelastic = jnp.where(z < 3.5, 418.6, jnp.where(z < 4.5, 571.4, 724.2)) / jnp.cbrt(z) ** 2
    return jnp.where(z <= 2.5, hydrogenic, z**2 * screened(elastic) + z * screened(inelastic))
