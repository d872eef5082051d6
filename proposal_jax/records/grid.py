"""The energy that a whole run loses in each cell of a grid.

The errors come from *batches*: a hash of its index assigns each particle to one of several copies of the grid, and the
copies scatter about their mean. So all steps of a particle count as one event, however often it comes back to a cell,
and neither chunks nor threads change the estimate.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax

from proposal_jax.errors import InputError, check_each, check_integer
from proposal_jax.numerics.arrays import Index, Mask, Real, is_traced, namespace
from proposal_jax.numerics.fast import Pair, added_at, once
from proposal_jax.numerics.inputs import as_edges
from proposal_jax.numerics.narrowing import until_done
from proposal_jax.numerics.random import group_of
from proposal_jax.records.binned import Axis, Binned
from proposal_jax.runtime.recorder import Recorder
from proposal_jax.space.bins import CellWalk, Planes, Rings
from proposal_jax.space.checks import check_numbers
from proposal_jax.space.solid import MAX_SIZE
from proposal_jax.transport.environment import Environment
from proposal_jax.transport.loss_profile import RangeTable

MAX_CELLS = 2**24

_MOST_NUMBERS, _USUAL_NUMBERS = 2**28, 2**23  # in all batches together
_CACHED_NUMBERS = 2**18
_BATCHES = (127, 61, 31, 17, 11, 7)


class _Sums(NamedTuple):
    deposits: Real  # flat, of the shape (batches, *bins with the outer ones)
    particles: Index  # in each batch


class RecordGrid(Recorder):
    """Sums the energy lost in each cell of a grid, over all particles and with their weights.

    A step's continuous loss is divided among the cells that it crosses. The record is a histogram, by default
    `result.records["grid"]`: `counts` and `errors` are in MeV, with one axis for each coordinate given, in the order
    x, y, z or r, z. `below` and `above` hold what was lost outside. A grid may have up to 2²⁴ cells, which is 256³.

    Args:
        x, y, z: The rising edges of the cells, in cm. A coordinate that is left out is summed over.
        r: In place of x and y, edges in the distance from a line along z.
        centre: The x and y of that line.
        batches: The independent sums from whose scatter the errors follow. An error is itself uncertain by
            1/√(2 (batches − 1)), and each thread holds 8 bytes for each cell and batch. By default there are 127, and
            fewer for over 66,000 cells: 7 for a million.
    """

    field = "grid"
    per_run = True

    x: Real
    y: Real
    z: Real
    r: Real
    centre: tuple[Real, ...]
    batches: int = eqx.field(static=True)
    _axes: tuple[Any, ...]
    _ranges: Any  # a `RangeTable`, once it is `prepared` for a massive particle

    def __init__(
        self,
        x: Any = None,
        y: Any = None,
        z: Any = None,
        *,
        r: Any = None,
        centre: Any = (0.0, 0.0),
        batches: int | None = None,
    ) -> None:
        self.x, self.y, self.z, self.r = map(_checked_edges, "xyzr", (x, y, z, r))
        self.centre = check_numbers("centre", centre, 2, 2, at_least=-MAX_SIZE, at_most=MAX_SIZE)
        if r is not None and (x is not None or y is not None):
            raise InputError("RecordGrid has both r and x or y; give r and z for rings, or x, y and z for boxes.")
        if r is None and any(self.centre):
            raise InputError(f"centre is {self.centre}, but only rings have one; give r, or move the edges.")
        planes = [Planes(edges, axis) for axis, edges in enumerate((self.x, self.y, self.z)) if edges is not None]
        self._axes = tuple(planes if r is None else [Rings(self.r, (self.centre[0], self.centre[1])), *planes])
        self._ranges = None
        if not self._axes:
            raise InputError("RecordGrid has no edges; give some for x, y, z or r, such as z=np.linspace(0, 100, 11).")
        sizes = [axis.size - 2 for axis in self._axes]
        if math.prod(sizes) > MAX_CELLS:
            raise InputError(f"The edges make {' × '.join(map(str, sizes))} cells; give at most {MAX_CELLS:,} in all.")
        if batches is None:
            batches = next((each for each in _BATCHES if each * self._size <= _USUAL_NUMBERS), _BATCHES[-1])
        self.batches = check_integer("batches", batches, at_least=2, at_most=max(_MOST_NUMBERS // self._size, 7))

    @property
    def _size(self) -> int:
        return math.prod(axis.size for axis in self._axes)

    @property
    def cohorts(self) -> int:
        """While the lanes work on one batch, its copy of the grid stays in the cache."""
        return self.batches if self.batches * self._size > _CACHED_NUMBERS else 1

    @property
    def resolves(self) -> Sequence[Any]:
        return [float(np.diff(axis.edges).min()) for axis in self._axes]

    def prepared(self, env: Environment) -> "RecordGrid":
        ranges = RangeTable(env) if env.grid.mass else None
        return eqx.tree_at(lambda grid: grid._ranges, self, ranges, is_leaf=lambda leaf: leaf is None)

    def init(self) -> _Sums:
        return _Sums(jnp.zeros(self._size * self.batches), jnp.zeros(self.batches, jnp.int64))

    def update(self, state: _Sums, step: Any) -> _Sums:
        step = step.unmasked
        batch = once(group_of(step.index, self.batches))
        particles = lax.cond(
            step.is_first.any(), lambda: added_at(state.particles, batch, step.is_first), lambda: state.particles
        )
        walk = CellWalk(self._axes)
        deposits, apart = state.deposits, not step.slows or step.displaces_loss
        if apart:
            place = walk.flat_index(walk.cell_of(step.loss_position, batch))
            deposits = added_at(deposits, place, jnp.where(step.taken, step.weight * step.loss, 0.0))
        if not step.slows:
            return _Sums(deposits, particles)

        profile, loss_before = step.loss_profile(self._ranges, step.weight)

        def going(fixed: Any, moving: tuple[Pair, Pair]) -> Mask:
            return moving[0].parts[0] < fixed[-1].parts[0]

        def score_cell(deposits: Real, fixed: Any, moving: tuple[Pair, Pair]) -> tuple[Real, tuple[Pair, Pair]]:
            (rays, profile, end), (length, cell), (lost, _) = fixed, moving[0].parts, moving[1].parts
            entered, (whole, total) = Pair.of(*walk.next_cell(rays, length, cell, end.parts[0])), end.parts
            until = entered.parts[0]
            so_far = jnp.where(until < whole, loss_before(profile, until), total)
            losses = Pair.of(so_far, so_far - lost)
            return added_at(deposits, walk.flat_index(cell), losses.parts[1]), (entered, losses)

        # An idle lane is at its end from the start. Any other begins before it, even if its length is 0.
        total = step.weight * (step.continuous_loss if apart else step.total_loss)
        end = Pair.of(jnp.where(step.taken, step.length, -1.0), jnp.where(step.taken, total, 0.0))
        fixed = walk.rays(step.start_position, step.chord), profile, end
        first = Pair.of(-1.0, walk.cell_of(step.start_position, batch)), Pair.of(jnp.zeros_like(total), 0.0)
        return _Sums(until_done(going, score_cell, deposits, fixed, first), particles)

    def finish(self, state: _Sums) -> Binned:
        xp, shape = namespace(state), [axis.size for axis in self._axes]
        sums, shares = (
            xp.reshape(state.deposits, (self.batches, -1)),
            state.particles / xp.maximum(state.particles.sum(), 1),
        )
        freedom = 1 - shares @ shares

        def total_and_variance(sums: Real) -> tuple[Real, Real]:
            """With one batch in use, all that can be said is that the sum may be as large as its error."""
            total, weighted = xp.stack([xp.ones(self.batches), shares]) @ sums
            scatter = xp.einsum("bc,bc->c", sums, sums) + total * (total * (1 - freedom) - 2 * weighted)
            return total, xp.where(freedom > 0, xp.maximum(scatter, 0) / xp.maximum(freedom, 1e-300), total * total)

        outside, rest = [0.0, 0.0], sums.reshape(self.batches, *shape)
        for side, (outer, others) in enumerate(((0, slice(1, None)), (-1, slice(-1)))):
            for before in ((slice(None),) * (axis + 1) for axis in range(len(shape))):
                outside[side] += rest[*before, outer].reshape(self.batches, -1).sum(1)
                rest = rest[*before, others]
        inner = (slice(1, -1),) * len(shape)
        parts = zip(total_and_variance(sums), total_and_variance(xp.stack(outside, axis=1)), strict=True)
        flat = (xp.concatenate([out[:1], x.reshape(shape)[inner].ravel(), out[1:], np.zeros(1)]) for x, out in parts)
        names = [name for name in "rxyz" if getattr(self, name) is not None]
        return Binned(tuple(Axis(getattr(self, name), f"{name} (cm)") for name in names), *flat)


def _checked_edges(name: str, edges: Any) -> np.ndarray | None:
    if edges is None:
        return None
    if is_traced(edges):
        raise InputError(f"{name} of RecordGrid is traced; create the grid outside jit.")
    edges = as_edges(name, edges, at_least=2, at_most=MAX_CELLS + 1)
    check_each(name, edges, abs(edges) <= MAX_SIZE, f"give finite edges in cm, or leave {name} out to sum over it")
    check_each(name, edges, (edges >= 0) | (name != "r"), "give radii that are not negative")
    return edges
