"""Which particles a process applies to. Each function gives the reason for a refusal, or None."""

from proposal_jax.matter import ParticleDef
from proposal_jax.matter.constants import ELECTRON_MASS


def unless_charged(particle: ParticleDef) -> str | None:
    return None if particle.charge else "it needs a charged particle"


def unless_heavy(particle: ParticleDef, for_electrons: str) -> str | None:
    """For formulas that neglect the electron's mass against the projectile's."""
    if particle.charge and particle.mass < 10 * ELECTRON_MASS:
        return f"it needs a particle much heavier than the electron; use {for_electrons}"
    return unless_charged(particle)


def unless_one_of(particle: ParticleDef, codes: tuple[int, ...], names: str) -> str | None:
    return None if particle.pdg in codes else f"it is for {names} only"


def unless_electron_or_positron(particle: ParticleDef) -> str | None:
    return unless_one_of(particle, (11, -11), "electrons and positrons")


def unless_photon(particle: ParticleDef) -> str | None:
    return unless_one_of(particle, (22,), "photons")
