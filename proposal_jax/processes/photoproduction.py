"""Absorption of a photon by a nucleus, with the production of hadrons. The rate starts with a step at 150 MeV."""

from proposal_jax.matter import Component, ParticleDef
from proposal_jax.matter.constants import AVOGADRO
from proposal_jax.numerics.arrays import Real
from proposal_jax.processes import photon_nucleon
from proposal_jax.processes.base import Absorption, Kind, Target
from proposal_jax.processes.photon_nucleon import MICROBARN, PhotonNucleon
from proposal_jax.processes.projectiles import unless_photon
from proposal_jax.processes.shadowing import real_photon_shadowing


class Photoproduction(Absorption):
    """The photon-nucleon cross section `sigma`, times the nucleons per gram and the shadowing."""

    kind = Kind.PHOTOPRODUCTION

    sigma: PhotonNucleon

    def refusal(self, particle: ParticleDef) -> str | None:
        return unless_photon(particle)

    def shadowing(self, nucleus: Component, sigma: Real) -> Real:
        return real_photon_shadowing(nucleus, sigma)

    def rate(self, target: Target, energy: Real) -> Real:
        sigma = self.sigma(target.component, energy)
        return AVOGADRO * MICROBARN * sigma * self.shadowing(target.component, sigma)


class PhotoproductionZeus(Photoproduction):
    sigma: PhotonNucleon = photon_nucleon.Zeus()


class PhotoproductionBezrukovBugaev(Photoproduction):
    sigma: PhotonNucleon = photon_nucleon.BezrukovBugaev()


class PhotoproductionCaldwell(Photoproduction):
    sigma: PhotonNucleon = photon_nucleon.Caldwell()


class PhotoproductionKokoulin(Photoproduction):
    sigma: PhotonNucleon = photon_nucleon.Kokoulin()


class PhotoproductionRhode(Photoproduction):
    sigma: PhotonNucleon = photon_nucleon.Rhode()


class PhotoproductionHeck(Photoproduction):
    sigma: PhotonNucleon = photon_nucleon.Heck()


class PhotoproductionHeckC7Shadowing(PhotoproductionHeck):
    """With the shadowing of CORSIKA 7, a power of A: Phys. Rev. D 32 (1985) 1244."""

    shadowing_power: Real = -0.09

    def shadowing(self, nucleus: Component, sigma: Real) -> Real:
        return nucleus.a**self.shadowing_power
