"""What every model of secondaries provides, and what it is given."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

from proposal_jax.matter import ParticleDef
from proposal_jax.numerics.arrays import Real
from proposal_jax.numerics.fast import gather, once
from proposal_jax.numerics.safe import safe_sqrt
from proposal_jax.numerics.variates import unit_circle
from proposal_jax.numerics.vectors import Vector
from proposal_jax.processes.base import Kind, Target
from proposal_jax.processes.projectiles import unless_charged
from proposal_jax.products.batch import Outgoing

ELECTRON, MUON, PHOTON = 11, 13, 22
UNIFORMS = 4


class Loss(NamedTuple):
    """A flat batch of interactions of one kind, of one type of particle in one medium."""

    mass: Real  # of the parent, like pdg and weak_partner
    pdg: Real
    weak_partner: Real
    targets: Target  # each field has one entry per component
    energy: Real  # the parent's total energy before the interaction
    lost: Real
    direction: Vector
    component: Real

    @property
    def momentum(self) -> Real:
        return safe_sqrt((self.energy - self.mass) * (self.energy + self.mass))

    def survivor(self, direction: Vector) -> Outgoing:
        """The parent after the loss."""
        return Outgoing(self.pdg, jnp.maximum(self.energy - self.lost, self.mass), direction)

    def each(self, function: Callable[..., Real], *arrays: Real) -> Real:
        """`function(target, *scalars)` for every interaction."""

        def one(component: Real, *scalars: Real) -> Real:
            return function(jax.tree.map(lambda field: gather(field, component), self.targets), *scalars)

        return jax.vmap(one)(*jnp.broadcast_arrays(self.component, *arrays))

    def opposite(self, u: Real, first: tuple[Real, Real], second: tuple[Real, Real]) -> tuple[Vector, Vector]:
        """Two directions on opposite sides of the parent's, the first at the azimuth 2πu.

        Each is given by its transverse and longitudinal part, in any unit. If both are 0, it is the parent's.
        """
        cosine, sine = once(unit_circle(u))

        def aim(across: Real, along: Real) -> Vector:
            along = jnp.where((across == 0) & (along == 0), 1.0, along)
            scale = 1 / jnp.sqrt(across**2 + along**2)
            across, along = once((across * scale, along * scale))
            return self.direction.turned(across * cosine, across * sine, along)

        return aim(*first), aim(-second[0], second[1])


def forward_haversine(kinetic: Real, mass: Real, u: Real) -> Real:
    """sin²(θ/2) at the quantile 1 − u of the density 1/(E − p cos θ)² in cos θ."""
    p = safe_sqrt(kinetic * (kinetic + 2 * mass))
    return (1 - u) / (1 + 2 * u * p * (kinetic + mass + p) / mass**2)


class Variant(eqx.Module):
    """How one `kind` of interaction shares its energy among outgoing particles, and where they go."""

    kind: ClassVar[Kind]
    #: The number of particles that `sample` returns.
    count: ClassVar[int] = 2
    #: Whether the parent disappears, so that `Loss.lost` is not read.
    absorbs: ClassVar[bool] = False
    #: The least energy in MeV that makes the products: of the loss, or of a parent that is absorbed.
    threshold: ClassVar[float] = 0.0
    #: Whether `sample` integrates for each interaction, and so is best given few that do not happen.
    is_costly: ClassVar[bool] = False
    #: "always" makes a class of this package the default of its kind, and "unless legacy" replaces that one outside
    #: legacy mode. It is not inherited.
    default: ClassVar[str] = ""
    #: PROPOSAL 7.6.2's values of the fields in which it differs.
    legacy_values: ClassVar[Any] = {}

    def refusal(self, particle: ParticleDef) -> str | None:
        """Why the variant cannot apply to `particle`, or None if it can."""
        return unless_charged(particle)

    def prepare(self, targets: Sequence[Target]) -> Any:
        """The arrays that `sample` needs for these components."""
        return None

    def sample(self, loss: Loss, prepared: Any, u: Sequence[Real]) -> tuple[Outgoing, ...]:
        """The outgoing particles, from four arrays of uniform numbers strictly between 0 and 1."""
        raise NotImplementedError(f"{type(self).__name__} must define sample(loss, prepared, u).")
