"""The scattering settings of a sector, which also work alone on arrays."""

import reprlib
from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx

from proposal_jax.errors import InputError, check_number, look_up
from proposal_jax.legacy import as_legacy
from proposal_jax.matter import Medium, ParticleDef
from proposal_jax.numerics.arrays import Real
from proposal_jax.processes.base import Kind
from proposal_jax.transport.scattering import standalone
from proposal_jax.transport.scattering.deflections import DEFLECTIONS, Deflection
from proposal_jax.transport.scattering.moliere import Moliere
from proposal_jax.transport.scattering.multiple import Highland, HighlandIntegral, MultipleScattering

MULTIPLE_SCATTERING: dict[str, type[MultipleScattering] | None] = {
    "NoScattering": None,
    "Highland": Highland,
    "HighlandIntegral": HighlandIntegral,
    "Moliere": Moliere,
    "MoliereInterpol": Moliere,
}
Particle = str | int | ParticleDef
_DEFLECTING_KINDS = (Kind.BREMS, Kind.EPAIR, Kind.IONIZ, Kind.PHOTO)


class Scattering(eqx.Module):
    """Multiple scattering and stochastic deflections. By default both are off.

    `multiple` is a model or its name in `MULTIPLE_SCATTERING`; `deflections` are models or their names in
    `DEFLECTIONS`, of which the last for each process counts. The multipliers scale the angles.
    `deflection_multipliers` has the keys "brems", "epair", "ioniz" and "photo" (or "photonuclear").

    The methods take total energies in MeV and arrays that broadcast, with directions in a last axis of length 3.
    They work under `jit`, `vmap` and `grad`, where values are not checked.
    """

    multiple: MultipleScattering | None
    multiplier: Real
    deflections: tuple[Deflection, ...] = eqx.field(static=True)
    deflection_multipliers: dict[str, Real]

    def __init__(
        self,
        multiple: str | MultipleScattering | None = None,
        multiplier: Real = 1.0,
        deflections: Sequence[str | Deflection] | str | Deflection = (),
        deflection_multipliers: Mapping[str, Real] | None = None,
    ) -> None:
        if multiple is not None and not isinstance(multiple, MultipleScattering):
            model = look_up("multiple_scattering", multiple, MULTIPLE_SCATTERING)
            multiple = None if model is None else model()
        self.multiple = multiple
        self.multiplier = check_number("multiple_scattering_multiplier", multiplier, at_least=0)

        listed = deflections if isinstance(deflections, list | tuple) else [deflections]
        models = [
            d if isinstance(d, Deflection) else look_up("stochastic_deflection", d, DEFLECTIONS)() for d in listed
        ]
        by_kind = {model.kind: model for model in models}
        self.deflections = tuple(by_kind[kind] for kind in sorted(by_kind))

        field, given = "stochastic_deflection_multiplier", deflection_multipliers
        if given is not None and not isinstance(given, Mapping):
            raise InputError(f"{field} is {reprlib.repr(given)}; give a mapping such as {{'brems': 2.0}}.")
        keys = {kind.key: kind.key for kind in (*_DEFLECTING_KINDS, *by_kind)} | {"photonuclear": Kind.PHOTO.key}
        self.deflection_multipliers = dict.fromkeys(keys.values(), 1.0) | {
            look_up(field, key, keys): check_number(f"{field}.{key}", value, at_least=0)
            for key, value in (given or {}).items()
        }

    @property
    def legacy_values(self) -> dict[str, Any]:
        return {"multiple": as_legacy(self.multiple)}

    def scattering_angle(
        self, particle: Particle, medium: str | Medium, energy: Real, grammage: Real, u: Real, *, integral: Real = None
    ) -> Real:
        """The quantile `u` of the angle projected on one plane, in rad, after `grammage` in g/cm².

        `integral` is ∫ E²/p⁴ dX over the step, which only `HighlandIntegral` needs.
        """
        return standalone.scattering_angle(self, particle, medium, energy, grammage, integral, u)

    def scatter(
        self,
        particle: Particle,
        medium: str | Medium,
        energy: Real,
        grammage: Real,
        direction: Real,
        *,
        seed: Real = None,
        uniforms: Real = None,
        integral: Real = None,
    ) -> tuple[Real, Real]:
        """The direction of a step's chord, and the direction at its end.

        Give a `seed`, or `uniforms` with a last axis of length 4: offset and angle in one plane, then in the other.
        """
        return standalone.scatter(self, particle, medium, energy, grammage, integral, direction, seed, uniforms)

    def deflection_angle(
        self, particle: Particle, kind: str | Kind, energy: Real, loss: Real, u: Real, *, z: Real = None
    ) -> Real:
        """The polar angle in rad for the uniform number `u`, when an interaction of `kind` takes `loss` of `energy`.

        `z` is the charge of the nucleus, which only `BremsGinneken` needs.
        """
        return standalone.deflection_angle(self, particle, kind, energy, loss, z, u)

    def deflect(
        self,
        particle: Particle,
        kind: str | Kind,
        energy: Real,
        loss: Real,
        direction: Real,
        *,
        seed: Real = None,
        uniforms: Real = None,
        z: Real = None,
    ) -> Real:
        """The direction after an interaction.

        Give a `seed`, or `uniforms` with a last axis of length 2: polar angle and azimuth.
        """
        return standalone.deflect(self, particle, kind, energy, loss, z, direction, seed, uniforms)
