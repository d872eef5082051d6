"""The models of secondaries by the names that PROPOSAL gives them, and each particle's defaults."""

from collections.abc import Sequence
from typing import Any

from proposal_jax.errors import InputError, look_up
from proposal_jax.matter import ParticleDef
from proposal_jax.processes.base import Kind, Process
from proposal_jax.processes.legacy import as_legacy
from proposal_jax.processes.photonuclear import VirtualPhoton
from proposal_jax.products.interactions import bremsstrahlung, electrons, hadronic, lepton_pairs, photon_pairs
from proposal_jax.products.interactions.variant import ELECTRON, Variant

#: Every model in these modules that has a kind.
VARIANTS: dict[str, type[Variant]] = {
    name: model
    for module in (electrons, bremsstrahlung, lepton_pairs, hadronic, photon_pairs)
    for name, model in vars(module).items()
    if isinstance(model, type) and issubclass(model, Variant) and hasattr(model, "kind")
}

Choice = str | Variant | Sequence[str | Variant]


def choose_variants(particle: ParticleDef, variants: Choice = (), legacy: bool = False) -> dict[Kind, Variant]:
    """The variant in force for each kind of interaction that `particle` can have.

    A later entry of `variants` wins. `legacy` acts on defaults and names; a `Variant` object stays as it is.
    """

    def make(model: type[Variant]) -> Variant:
        return as_legacy(model()) if legacy else model()

    roles = ["always"] if legacy else ["always", "unless legacy"]
    models = sorted(VARIANTS.values(), key=lambda model: model.kind)
    defaults = [model for role in roles for model in models if vars(model).get("default") == role]
    chosen = {variant.kind: variant for variant in map(make, defaults) if not variant.refusal(particle)}
    if abs(particle.pdg) == ELECTRON and not legacy:
        chosen[Kind.EPAIR] = lepton_pairs.ForElectronPositronEpairProduction()
    for entry in variants if isinstance(variants, list | tuple) else [variants]:
        variant = entry if isinstance(entry, Variant) else make(look_up("variants", entry, VARIANTS))
        if reason := variant.refusal(particle):
            raise InputError(f"variants: {type(variant).__name__} cannot apply to {particle.name}: {reason}.")
        chosen[variant.kind] = variant
    return chosen


def following(processes: Sequence[Process] | None, variants: Choice, legacy: bool) -> list[str | Variant]:
    """`variants`, behind the one that takes Q² from the photonuclear model among `processes`, if that has one."""
    listed: list[Any] = list(variants) if isinstance(variants, list | tuple) else [variants]
    process = next((x.undistorted for x in processes or () if x.kind == Kind.PHOTO), None)
    if legacy or process is None:
        return listed
    return [
        hadronic.PhotonuclearQ2(process) if isinstance(process, VirtualPhoton) else hadronic.Photonuclear(),
        *listed,
    ]
