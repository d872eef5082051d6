"""What every process provides, and what it is given."""

import dataclasses
import functools
import warnings
from collections.abc import Callable
from enum import IntEnum
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from proposal_jax.errors import InputError, PhysicsWarning, check_number
from proposal_jax.matter import Component, DensityEffect, Medium, ParticleDef, get_medium, get_particle
from proposal_jax.matter.constants import AVOGADRO
from proposal_jax.numerics.arrays import Real, is_traced
from proposal_jax.numerics.compiler import inputs_read
from proposal_jax.numerics.revisions import is_foreign, revision
from proposal_jax.processes.special import logit


class Kind(IntEnum):
    """The type of an interaction. In lower case, each name is the process's key in a config."""

    IONIZ = 1
    BREMS = 2
    EPAIR = 3
    PHOTO = 4
    MUPAIR = 5
    WEAK = 6
    ANNIHILATION = 7
    COMPTON = 8
    PHOTOPAIR = 9
    PHOTOMUPAIR = 10
    PHOTOPRODUCTION = 11
    PHOTOEFFECT = 12
    OTHER = 13
    RAYLEIGH = 14

    @property
    def key(self) -> str:
        return self.name.lower()


class Target(eqx.Module):
    """A projectile and one component of a medium.

    It holds numbers only, so that one compiled formula serves every particle, nucleus and medium: a formula
    tells cases apart with `jnp.where`.
    """

    mass: Real  # of the projectile, like charge and pdg
    charge: Real
    pdg: Real
    component: Component
    z_over_a: Real  # of the whole medium, like the rest
    excitation_energy: Real  # in MeV
    density_effect: DensityEffect
    mass_density: Real
    lpm_scale: Real  # E_LPM times the mass density; see `Process.lpm_scale`
    #: That of the process, which so becomes part of the key of all that is compiled for the pair.
    revision: str | None = eqx.field(default=None, static=True)
    data: Any = None  # see `Process.data`

    @property
    def electrons(self) -> Real:
        """Per gram of the component."""
        return AVOGADRO * self.component.z / self.component.a


class Validity(NamedTuple):
    """The total energies in MeV between which a model holds, and what to say of those outside."""

    lowest: float
    highest: float
    caveat: str

    def warn(self, particle: ParticleDef, energy: Real) -> None:
        if is_traced(energy):
            return
        energy = np.asarray(energy)
        if (outside := energy[(energy < self.lowest) | (energy > self.highest)]).size:
            message = f"{particle.name} at {outside[0]:.3g} MeV is outside the range of its model: {self.caveat}."
            warnings.warn(message, PhysicsWarning, stacklevel=4)


class Process(eqx.Module):
    """A parametrization of one type of interaction. Its float fields are differentiable parameters.

    A subclass sets `kind` and defines `limits` and `differential`. Both work on arrays element by element,
    with the total energy in MeV and the lost fraction v of it, and leave out the `multiplier`.
    """

    kind: ClassVar[Kind] = Kind.OTHER
    #: What plots call it.
    title: ClassVar[str] = ""
    #: A process that absorbs its particle takes no cut, and v only shares the energy among the products.
    absorbs: ClassVar[bool] = False
    #: False if the formula is per gram of the whole medium, and not of one component.
    per_component: ClassVar[bool] = True
    #: Whether an electron of the atom is set in motion or annihilated, so that its mass enters the energy balance.
    on_atomic_electron: ClassVar[bool] = False
    #: Whether a particle and its antiparticle have the same cross section, and so may share their tables.
    even_in_charge: ClassVar[bool] = False
    #: For a photon that goes on: sin²(θ/2) from its energy, its loss, and the Z of the atom. None if it is not turned.
    haversine: ClassVar[Callable[..., Real] | None] = None
    #: Gauss-Legendre nodes in ln(v/(1 − v)) between two neighbouring `breaks`.
    order: ClassVar[int] = 48
    #: Integrals stop at this value of 1 − v.
    min_rest: ClassVar[float] = 1e-6
    #: False if the process has only a `rate`, and no dσ/dv.
    has_spectrum: ClassVar[bool] = True
    #: PROPOSAL 7.6.2's values of the fields in which it differs.
    legacy_values: ClassVar[dict[str, Any]] = {}

    multiplier: Real = eqx.field(default=1.0, kw_only=True)

    def __check_init__(self) -> None:
        check_number(f"{self.kind.key}.multiplier", self.multiplier, at_least=0)
        for field in dataclasses.fields(self):
            if field.type is bool and not isinstance(value := getattr(self, field.name), bool):
                raise InputError(f"{self.kind.key}.{field.name} is {value!r}; give True or False.")

    def limits(self, target: Target, energy: Real) -> tuple[Real, Real]:
        """v_min and v_max. The process is closed where v_max ≤ v_min."""
        raise NotImplementedError(f"{type(self).__name__} must define limits(target, energy).")

    def differential(self, target: Target, energy: Real, v: Real) -> Real:
        """dσ/dv in cm² per gram of the component, for v within the limits."""
        raise NotImplementedError(f"{type(self).__name__} must define differential(target, energy, v).")

    def breaks(self, target: Target, energy: Real) -> tuple[Real, ...]:
        """Values of v, in any order and possibly outside the limits, at which integrals are split."""
        return ()

    def support(self, target: Target, energy: Real) -> tuple[Real, Real]:
        """The part of the limits outside of which dσ/dv vanishes."""
        return self.limits(target, energy)

    def logit_support(self, target: Target, energy: Real) -> tuple[Real, Real]:
        """The range of integration in u = ln(v/(1 − v))."""
        low, high = self.support(target, energy)
        return logit(jnp.minimum(low, 1 - self.min_rest)), logit(jnp.minimum(high, 1 - self.min_rest))

    def precise_differential(self, target: Target, energy: Real, v: Real, rest: Real) -> Real:
        """dσ/dv, given `rest` = 1 − v as a number of its own. For a spectrum that peaks where v rounds to 1."""
        return self.differential(target, energy, v)

    def refined(self) -> "Process":
        """This process with inner integrals that are accurate for every single v, and not only on average."""
        return self

    def without_lpm(self) -> "Process":
        """For a process that `has_lpm`."""
        return dataclasses.replace(self, lpm=False)  # type: ignore[call-arg]

    def rate(self, target: Target, energy: Real) -> Real | None:
        """dN/dX in cm²/g of a process that takes no cut, or None to have dσ/dv integrated."""
        return None

    def least_cut(self, target: Target, energy: Real) -> Real:
        """The v below which losses are continuous whatever the cut, since dσ/dv does not describe them."""
        return 0.0

    def stopping_power(self, target: Target, energy: Real, v_cut: Real) -> Real:
        """The part of dE/dX, in MeV cm²/g, that is known in closed form."""
        return 0.0

    def loss_share(self, target: Target, energy: Real, v: Real) -> Real:
        """The share of dσ/dv whose energy loss `stopping_power` does not contain."""
        return 1.0

    def lpm_scale(self, particle: ParticleDef, medium: Medium) -> Real:
        """E_LPM times the mass density, in MeV g/cm³; unused without the LPM effect."""
        return 0.0

    def refusal(self, particle: ParticleDef) -> str | None:
        """Why the process cannot apply to `particle`, or None if it can."""
        return None

    def validity(self, particle: ParticleDef, medium: Medium) -> Validity | None:
        """The range outside of which a cross section, or a particle's initial energy, gets a warning."""
        return None

    def data(self, particle: ParticleDef, component: Component) -> Any:
        """Arrays that the formulas read as `target.data`. Their shapes are the same for every component."""
        return None

    def edges(self, medium: Medium) -> np.ndarray | None:
        """For photons, the rising energies in MeV at which the rate jumps; None if it is smooth."""
        return None

    @property
    def undistorted(self) -> "Process":
        """The model itself, also if it is wrapped in a `Distorted`."""
        return self

    @property
    def has_lpm(self) -> bool:
        """Whether it has a field `lpm` that is on. The rate then follows the local density of a profile."""
        return bool(getattr(self, "lpm", False))

    @property
    def depends_on_density(self) -> bool:
        """Whether the cross section per gram does. For a user's process, that is whether it reads the density."""
        return self.has_lpm or _reads_density(jax.tree.structure(self), tuple(map(np.shape, jax.tree.leaves(self))))

    @property
    def reads_medium(self) -> bool:
        """Whether the formulas may read more of a medium than the nucleus. If not, media share their integrals."""
        return not self.per_component or self.has_lpm or is_foreign(self)

    @property
    def needs_cut(self) -> bool:
        """Whether its rate is meaningless without a cut."""
        return self.takes_cut

    @property
    def takes_cut(self) -> bool:
        """False if every interaction is stochastic."""
        return not self.absorbs

    def targets(self, particle: ParticleDef, medium: Medium) -> list[tuple[Real, Target]]:
        """The mass fraction and the `Target` of each term in the sum over `medium`."""
        terms = make_targets(particle, medium, self.lpm_scale(particle, medium), revision_of(self))
        terms = terms if self.per_component else [(1.0, terms[0][1])]
        return [(weight, _with_data(self, particle, target)) for weight, target in terms]

    def essence(self, target: Target) -> Target:
        """A `target` without what the formulas do not read of it, as a key to their integrals."""
        if self.reads_medium:
            return target if self.depends_on_density else dataclasses.replace(target, mass_density=None)
        nucleus = _one_atom(target.component)
        unread: dict[str, Any] = dict.fromkeys(_OF_MEDIUM)
        return dataclasses.replace(target, component=nucleus, **unread)


class Absorption(Process):
    """A process that ends its particle and has only a `rate`."""

    absorbs = True
    has_spectrum = False

    def limits(self, target: Target, energy: Real) -> tuple[Real, Real]:
        return jnp.ones_like(energy), jnp.ones_like(energy)

    def rate(self, target: Target, energy: Real) -> Real:
        raise NotImplementedError(f"{type(self).__name__} must define rate(target, energy).")


def revision_of(process: Process) -> str | None:
    """The `revision` of the formulas of a user's process; None for one of this package's."""
    return (
        revision(_formulas, as_floats(process), _example(process), np.ones(1), np.ones(1))
        if is_foreign(process)
        else None
    )


def _formulas(process: Process, target: Target, energy: Real, v: Real) -> Any:
    results: list[Any] = [process.rate(target, energy)]
    if process.has_spectrum:
        results += [method(target, energy) for method in (process.limits, process.logit_support, process.breaks)]
        results.append(process.least_cut(target, energy))
        results += [method(target, energy, v) for method in (process.stopping_power, process.loss_share)]
        results.append(process.precise_differential(target, energy, v, 1 - v))
    return {repr((process.order, process.absorbs, process.per_component)): results}


def _example(process: Process) -> Target:
    muon = get_particle("MuMinus")
    return _with_data(process, muon, make_targets(muon, get_medium("hydrogen"))[0][1])


@functools.lru_cache(maxsize=256)
def _reads_density(structure: Any, shapes: tuple[tuple[int, ...], ...]) -> bool:
    """For a process of this tree structure, with leaves of these shapes."""
    process = jax.tree.unflatten(structure, list(map(np.ones, shapes)))
    if not is_foreign(process):
        return False

    def at(density: Real, process: Process, target: Target, x: Real) -> Any:
        return _formulas(process, dataclasses.replace(target, mass_density=density), x, x)

    traced = jax.make_jaxpr(at)(1.0, process, _example(process), np.ones(1)).jaxpr
    return inputs_read(traced)[0]


def _with_data(process: Process, particle: ParticleDef, target: Target) -> Target:
    data = process.data(particle, target.component)
    return target if data is None else dataclasses.replace(target, data=as_floats(data))


def make_targets(
    particle: ParticleDef, medium: Medium, lpm_scale: Real = 0.0, revision: str | None = None
) -> list[tuple[Real, Target]]:
    """The mass fraction and the `Target` of each component of `medium`."""
    terms = [
        (
            weight,
            Target(
                particle.mass,
                particle.charge,
                particle.pdg,
                jax.tree.unflatten(_NAMELESS, jax.tree.leaves(component)),
                medium.z_over_a,
                medium.excitation_energy * 1e-6,
                medium.density_effect,
                medium.mass_density,
                lpm_scale,
                revision,
            ),
        )
        for weight, component in zip(medium.mass_fractions, medium.components, strict=True)
    ]
    return as_floats(terms)


def _one_atom(component: Component) -> Component:
    leaves = jax.tree.leaves(component)
    return jax.tree.unflatten(_NAMELESS, [1.0 if i == _ATOMS else x for i, x in enumerate(leaves)])


def as_floats(tree: Any) -> Any:
    """`tree` with its concrete scalars as Python floats: `jit` would compile again for each other type."""
    return jax.tree.map(lambda leaf: leaf if is_traced(leaf) or np.ndim(leaf) > 0 else float(leaf), tree)


def factor_field() -> Any:
    """A field that scales one constant or term of a formula, and is 1 in the published model."""
    return eqx.field(default=1.0, kw_only=True)


def switch(default: bool) -> Any:
    """A field that chooses between formulas, and so is no parameter."""
    return eqx.field(default=default, static=True)


_OF_MEDIUM = ("z_over_a", "excitation_energy", "density_effect", "mass_density", "lpm_scale")
# A component's name is part of its tree structure, and would make `jit` compile once per name.
_NAMELESS = jax.tree.structure(Component("", z=1, a=1))
_ATOMS = jax.tree.leaves(Component("", z=1, a=1, atoms=0.5)).index(0.5)  # its place among the leaves
