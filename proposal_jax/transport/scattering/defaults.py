"""The deflections by name. A default is the best model for the particle and the processes, or else PROPOSAL's."""

from collections.abc import Sequence

from proposal_jax.matter import ParticleDef
from proposal_jax.processes.base import Process
from proposal_jax.processes.photonuclear import VirtualPhoton
from proposal_jax.transport.scattering.deflections import (
    BremsGinneken,
    BremsTsaiApproximation,
    Deflection,
    EpairGinneken,
    IonizNaive,
    PhotoBorogPetrukhin,
    PhotoGinneken,
)
from proposal_jax.transport.scattering.recoil import BremsKochMotz
from proposal_jax.transport.scattering.transfers import EpairQ2, PhotoQ2


class DefaultBrems(BremsTsaiApproximation):
    def suited(self, particle: ParticleDef, processes: Sequence[Process]) -> Deflection:
        return BremsKochMotz() if abs(particle.pdg) == 11 else self.as_in_proposal()

    def as_in_proposal(self) -> Deflection:
        return BremsTsaiApproximation()


class DefaultEpair(EpairGinneken):
    def suited(self, particle: ParticleDef, processes: Sequence[Process]) -> Deflection:
        return EpairQ2() if abs(particle.pdg) == 11 else self.as_in_proposal()

    def as_in_proposal(self) -> Deflection:
        return EpairGinneken()


class DefaultPhotonuclear(PhotoBorogPetrukhin):
    def suited(self, particle: ParticleDef, processes: Sequence[Process]) -> Deflection:
        has_q2 = any(isinstance(process.undistorted, VirtualPhoton) for process in processes)
        return PhotoQ2() if has_q2 else self.as_in_proposal()

    def as_in_proposal(self) -> Deflection:
        return PhotoBorogPetrukhin()


_MODELS: tuple[type[Deflection], ...] = (
    BremsTsaiApproximation,
    BremsGinneken,
    BremsKochMotz,
    EpairGinneken,
    EpairQ2,
    IonizNaive,
    PhotoBorogPetrukhin,
    PhotoGinneken,
    PhotoQ2,
    DefaultBrems,
    DefaultEpair,
    DefaultPhotonuclear,
)
DEFLECTIONS: dict[str, type[Deflection]] = {model.__name__: model for model in _MODELS} | {"DefaultIoniz": IonizNaive}
