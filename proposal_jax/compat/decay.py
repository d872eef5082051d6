"""`pp.decay`: the channels, and the `DecayTable` of a particle."""

import bisect
import copy
import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

from proposal_jax import matter
from proposal_jax.compat.channels import (
    DecayChannel,
    LeptonicDecayChannel,
    LeptonicDecayChannelApprox,
    ManyBodyPhaseSpace,
    StableChannel,
    TwoBodyPhaseSpace,
)
from proposal_jax.compat.definitions import BaseParticleDef
from proposal_jax.compat.facade import Facade, expect, module_getattr, within
from proposal_jax.compat.scalar.function import scalar
from proposal_jax.compat.states import ParticleState
from proposal_jax.errors import InputError
from proposal_jax.numerics.arrays import Real
from proposal_jax.numerics.random import Stream, uniforms
from proposal_jax.products.decays import Channel, Leptonic, decay_channels

__all__ = [
    "DecayChannel",
    "DecayTable",
    "LeptonicDecayChannel",
    "LeptonicDecayChannelApprox",
    "ManyBodyPhaseSpace",
    "StableChannel",
    "TwoBodyPhaseSpace",
]


class DecayTable(Facade):
    """Channels with their branching ratios, which need not add up to 1. It is empty, or a copy of `other`."""

    __slots__ = ("_channels",)
    _native_way = "pj.products.decay_channels"

    def __init__(self, other: "DecayTable | None" = None) -> None:
        self._channels: list[tuple[float, DecayChannel]] = []
        for entry in () if other is None else expect("other", other, DecayTable)._channels:
            self.add_channel(*entry)

    def add_channel(self, branching_ratio: float, channel: DecayChannel) -> "DecayTable":
        """As in PROPOSAL, the table keeps a copy, and the channels stand in the order of their ratios."""
        entry = within("branching_ratio", branching_ratio, 0), copy.copy(expect("channel", channel, DecayChannel))
        bisect.insort(self._channels, entry, key=lambda each: each[0])
        return self

    def select_channel(self, rnd: float) -> DecayChannel:
        """The channel for a uniform number."""
        sums = list(itertools.accumulate(ratio for ratio, _ in self._channels))
        if not any(sums):
            raise InputError("The decay table has no open channel; call add_channel, or set_stable.")
        place = bisect.bisect(sums, within("rnd", rnd, 0, 1) * sums[-1])
        return self._channels[min(place, len(sums) - 1)][1]

    def set_stable(self) -> None:
        """Replace all channels with one that has no products."""
        self._channels = [(1.0, StableChannel())]

    def set_uniform_sampling(self, uniform: bool) -> None:
        """See `ManyBodyPhaseSpace`."""
        for _, channel in self._channels:
            if isinstance(channel, ManyBodyPhaseSpace):
                channel.set_uniform_sampling(uniform)

    def products(
        self, particle_def: BaseParticleDef, row: Sequence[float], seed: int, index: int
    ) -> list[ParticleState]:
        """The decay at the end of a track, from the random numbers that the native propagator gives it."""
        draw, steps = _draws(), itertools.count(1)

        def source(count: int) -> list[float]:
            return [u for _ in range(0, count, 4) for u in draw(seed, index, next(steps))][:count]

        channel = self.select_channel(draw(seed, index, 0)[0] if len(self._channels) > 1 else 0.0)
        return channel.products(particle_def.native, row, source)

    def __repr__(self) -> str:
        return f"DecayTable({', '.join(f'{ratio:g}: {channel!r}' for ratio, channel in self._channels)})"


@functools.cache
def _draws() -> Callable[..., Any]:
    return scalar(_four_uniforms, None, "QQQ")


def _four_uniforms(_: None, seed: Real, index: Real, step: Real) -> Any:
    return uniforms(seed, index, step, Stream.DECAY_PRODUCTS)


def standard_table(particle: matter.ParticleDef) -> DecayTable:
    """The native channels of a muon or a tau. Any other particle has no products."""
    table = DecayTable()
    if abs(particle.pdg) not in (13, 15):
        return table.add_channel(1.0, StableChannel())
    for native in decay_channels(particle, legacy=True):
        table.add_channel(native.weight, _wrapped(native))
    return table


def _wrapped(native: Channel) -> DecayChannel:
    products = list(map(BaseParticleDef, native.products))
    channel: DecayChannel
    if isinstance(native, Leptonic):
        channel = (LeptonicDecayChannelApprox if native.approximate else LeptonicDecayChannel)(*products)
    else:
        channel = TwoBodyPhaseSpace(*products) if len(products) == 2 else ManyBodyPhaseSpace(products)
    channel.native = native  # All tables share it, and so its sampler.
    return channel


__getattr__ = module_getattr(globals(), DecayChannel._native_way)
