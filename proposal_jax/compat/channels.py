"""The decay channels of `pp.decay`."""

import functools
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from proposal_jax import matter
from proposal_jax.compat.definitions import BaseParticleDef
from proposal_jax.compat.facade import Facade, abstract, expect, uniforms, unwrap, within
from proposal_jax.compat.scalar.function import scalar
from proposal_jax.compat.settings import RandomGenerator
from proposal_jax.compat.states import ParticleState
from proposal_jax.compat.vectors import Cartesian3D, unit
from proposal_jax.errors import InputError, PhysicsWarning
from proposal_jax.numerics.arrays import Real
from proposal_jax.numerics.vectors import Vector
from proposal_jax.products.decays import Channel, Leptonic, PhaseSpace
from proposal_jax.products.decays.channel import DecaySampler

#: Gives the next so many uniform numbers.
Source = Callable[[int], Sequence[float]]

_TRIALS, _MARGIN = 1000, 1.5  # for the largest value of a matrix element
_MOST_REJECTIONS = 100_000


def from_generator(count: int) -> list[float]:
    return uniforms([RandomGenerator.get().random_double() for _ in range(count)], count)


class DecayChannel(Facade):
    """A way to decay. The products start at the parent's place and time."""

    __slots__ = ("native",)
    _native_way = "pj.products.decay(..., channels=...)"
    native: Any

    __init__ = abstract

    def decay(self, particle_def: BaseParticleDef, state: ParticleState) -> list[ParticleState]:
        """The products of a particle in this `state`, with numbers from the `RandomGenerator`."""
        parent, row = (
            unwrap("particle_def", particle_def, BaseParticleDef),
            expect("state", state, ParticleState).as_row(),
        )
        if self.native is None:
            return []
        at_rest = within("energy", state.energy, parent.mass, 1e30) == parent.mass and not state.direction.magnitude
        direction = (0.0, 0.0, 1.0) if at_rest else unit("direction", state.direction)
        return self.products(parent, (*row[:4], *direction, row[7]), from_generator)

    def products(self, parent: matter.ParticleDef, row: Sequence[float], source: Source) -> list[ParticleState]:
        """The same for the checked numbers of `ParticleState.as_row`."""
        return [] if self.native is None else self._sample(parent, row, source(self.native.uniforms))

    def _sample(self, parent: matter.ParticleDef, row: Sequence[float], u: Sequence[float]) -> list[ParticleState]:
        energy, x, y, z, *direction, time = row[:8]
        found = _sampler(self.native, parent)(energy, *direction, *u)
        return [
            ParticleState.from_row(product.pdg, (found[4 * i], x, y, z, *found[4 * i + 1 : 4 * i + 4], time, 0.0))
            for i, product in enumerate(self.native.products)
        ]

    @staticmethod
    def boost(states: Any, direction: Any, gamma: float, betagamma: float) -> None:
        """Change a state, or a list of them, to the frame that moves along `direction`."""
        axis, gamma, betagamma = unit("direction", direction), within("gamma", gamma, 1), within("betagamma", betagamma)
        for state in states if isinstance(states, list | tuple) else [states]:
            size = expect("state", state, ParticleState).momentum
            momentum = size * unit("The state's direction", state.direction) if size else Cartesian3D()
            along = momentum * axis
            momentum += axis * ((gamma - 1) * along - betagamma * state.energy)
            state.energy = gamma * state.energy - betagamma * along
            state.direction = unit("momentum", momentum) if momentum.magnitude else state.direction

    def _identity(self) -> Any:
        return type(self), self.native and self.native.products

    def __eq__(self, other: object) -> bool:
        return isinstance(other, DecayChannel) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.native.name if self.native else ''})"


@functools.lru_cache(maxsize=256)
def _sampler(channel: Channel, parent: matter.ParticleDef) -> Callable[..., Any]:
    return scalar(_outgoing, channel.sampler(parent), "d" * (4 + channel.uniforms), longest=5000)


def _outgoing(sampler: DecaySampler, *numbers: Real) -> Any:
    energy, x, y, z, *u = (number[None] for number in numbers)
    return [product[1:] for product in sampler.sample(energy, Vector(x, y, z), u)]


def _natives(particle_defs: Sequence[BaseParticleDef]) -> list[matter.ParticleDef]:
    return [unwrap("A product", each, BaseParticleDef) for each in expect("particle_defs", particle_defs, Sequence)]


class StableChannel(DecayChannel):
    """No products."""

    __slots__ = ()

    def __init__(self) -> None:
        self.native = None


class LeptonicDecayChannel(DecayChannel):
    """A charged lepton with Michel's spectrum, and two neutrinos that share the rest isotropically."""

    __slots__ = ()
    _approximate = False

    def __init__(self, lepton: BaseParticleDef, neutrino: BaseParticleDef, anti_neutrino: BaseParticleDef) -> None:
        products = _natives([lepton, neutrino, anti_neutrino])
        self.native = Leptonic(products, isotropic_neutrinos=True, approximate=self._approximate)


class LeptonicDecayChannelApprox(LeptonicDecayChannel):
    """The lepton's mass enters its spectrum only through the limits."""

    __slots__ = ()
    _approximate = True


class TwoBodyPhaseSpace(DecayChannel):
    __slots__ = ()

    def __init__(self, first: BaseParticleDef, second: BaseParticleDef) -> None:
        self.native = PhaseSpace(_natives([first, second]))


class ManyBodyPhaseSpace(DecayChannel):
    """Uniform in phase space, or weighted with `matrix_element(parent, products)`, which sees the rest frame."""

    __slots__ = ("_element", "_largest", "_weighted")

    def __init__(
        self, particle_defs: Sequence[BaseParticleDef], matrix_element: Callable[..., float] | None = None
    ) -> None:
        if matrix_element is not None and not callable(matrix_element):
            raise InputError(f"matrix_element is {matrix_element!r}; give a function of the parent and the products.")
        self.native, self._element, self._weighted = PhaseSpace(_natives(particle_defs)), matrix_element, True
        self._largest: dict[matter.ParticleDef, float] = {}

    @staticmethod
    def default_evaluate(parent: ParticleState, products: list[ParticleState]) -> float:
        """The constant matrix element."""
        return 1.0

    def evaluate(self, parent: ParticleState, products: list[ParticleState]) -> float:
        """The matrix element."""
        return within("The value of matrix_element", (self._element or self.default_evaluate)(parent, products), 0)

    def set_uniform_sampling(self, uniform: bool) -> None:
        """With False, no decay is rejected, so the matrix element has no effect."""
        self._weighted = bool(uniform)

    def products(self, parent: matter.ParticleDef, row: Sequence[float], source: Source) -> list[ParticleState]:
        if self._element is None or not self._weighted:
            return super().products(parent, row, source)
        at_rest, count = (parent.mass, *row[1:8], 0.0), self.native.uniforms

        def weight(u: Sequence[float]) -> float:
            return self.evaluate(ParticleState.from_row(parent.pdg, at_rest), self._sample(parent, at_rest, u))

        if parent not in self._largest:  # from numbers of its own, so that a decay does not depend on those before it
            trials = np.random.default_rng(0).uniform(1e-9, 1, (_TRIALS, count)).tolist()
            self._largest[parent] = _MARGIN * max(map(weight, trials))
        for _ in range(_MOST_REJECTIONS if self._largest[parent] else 0):
            *u, level = source(count + 1)
            if (found := weight(u)) > self._largest[parent]:
                message = f"matrix_element reached {found:g}, above the assumed bound; earlier decays lack its peak."
                warnings.warn(message, PhysicsWarning, stacklevel=3)
                self._largest[parent] = _MARGIN * found
            if level * self._largest[parent] < found:
                return self._sample(parent, row, u)
        raise InputError(f"matrix_element is 0 for nearly all decays into {self.native.name}; give a smoother one.")

    def _identity(self) -> Any:
        return super()._identity(), self._element, self._weighted
