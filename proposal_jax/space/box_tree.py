"""A tree of bounding boxes, and a search of it by many rays or points at once.

The search keeps one stack of pairs of a lane and a node for all lanes, and takes a batch from its top in each turn. So
its cost is the sum of the lanes' work, and no lane waits for another that grazes a surface.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax

from proposal_jax.numerics.arrays import Index, Mask, Real
from proposal_jax.numerics.fast import WIDE, gather, once, running_count
from proposal_jax.numerics.vectors import Vector

T = TypeVar("T")

BRANCHES = 4
_BATCH = 256  # pairs in one turn on a CPU


class Boxes(NamedTuple):
    """The lowest and the highest corners of some boxes, from the tree's centre. One that is absent has low > high."""

    low: Vector
    high: Vector


class _Stack(NamedTuple):
    """Each entry has a lane in its upper 32 bits, and a node or an item in its lower ones."""

    entries: Index
    size: Index

    def pushed(self, entries: Index, wanted: Mask) -> "_Stack":
        """The last place takes those that are not `wanted`."""
        wanted = once(wanted.ravel())
        count = running_count(wanted)
        places = once(jnp.where(wanted, self.size + count - 1, len(self.entries) - 1))
        filled = self.entries.at[places].set(
            once(entries.ravel()), mode="promise_in_bounds", wrap_negative_indices=False
        )
        return _Stack(filled, self.size + count[-1])

    def popped(self, count: int) -> tuple["_Stack", Index, Index, Mask]:
        """The rest; and the lanes, the nodes and whether they exist."""
        first = jnp.maximum(self.size - count, 0)
        exists = jnp.arange(count, dtype=jnp.int32) < self.size
        top = once(jnp.where(exists, lax.dynamic_slice(self.entries, (first,), (count,)), 0))
        return _Stack(self.entries, first), (top >> 32).astype(jnp.int32), top.astype(jnp.int32), exists


class BoxTree(eqx.Module):
    """Over items that are in the `spatial_order`. All leaves have the same depth, and each holds `BRANCHES` items."""

    centre: Real
    half: Real  # of the box around all items
    #: For each node the corners of its children's boxes, as (6, `BRANCHES`) numbers. The root is first.
    _corners: Real
    _firsts: Index  # the first node of each level, and last the number of nodes

    def __init__(self, low: np.ndarray, high: np.ndarray, margin: float) -> None:
        """From the corners of the items' boxes, each (3, items), which are widened by `margin`."""
        self.centre = (low.min(1) + high.max(1)) / 2
        corners = np.concatenate([low - self.centre[:, None], self.centre[:, None] - high]) - margin
        self.half = -corners.min(1).reshape(2, 3).min(0)
        corners = np.nextafter(corners.astype(np.float32), np.float32(-np.inf))
        levels: list[np.ndarray] = []
        while not levels or corners.shape[1] > 1:
            corners = np.pad(corners, ((0, 0), (0, -corners.shape[1] % BRANCHES)), constant_values=1e30)
            levels.append(corners.reshape(6, -1, BRANCHES).swapaxes(0, 1))
            corners = np.minimum.reduce([corners[:, i::BRANCHES] for i in range(BRANCHES)])
        nodes = np.concatenate(levels[::-1])
        nodes[:, 3:] *= -1
        self._corners = nodes.reshape(len(nodes), -1)
        self._firsts = np.cumsum([0, *map(len, levels[::-1])], dtype=np.int32)

    @property
    def root(self) -> Boxes:
        return Boxes(Vector(*-self.half), Vector(*self.half))

    def search(
        self,
        lanes: Mask,
        enters: Callable[[T, Index, Boxes, Mask], tuple[T, Mask]],
        visits: Callable[[T, Index, Index, Mask], T],
        state: T,
    ) -> T:
        """The `state` after a search for each of the `lanes`, in no particular order.

        `enters(state, lane, boxes, exists)` says which of the (`BRANCHES`, n) boxes to look into.
        `visits(state, lane, item, exists)` then gets the items in them.
        """
        count, depth, total = len(lanes), len(self._firsts) - 1, len(self._corners)
        batch = count // 4 if count > 4 * WIDE else min(_BATCH, max(2 * count, 16))
        spread = batch * BRANCHES

        def descend(carry: tuple[T, _Stack, _Stack]) -> tuple[T, _Stack, _Stack]:
            state, nodes, items = carry
            nodes, lane, node, exists = nodes.popped(batch)
            rows = once(gather(self._corners, node))
            corners = once(rows.T).reshape(6, BRANCHES, batch).astype(float)
            boxes = Boxes(Vector(*corners[:3]), Vector(*corners[3:]))
            exists &= boxes.low.x <= boxes.high.x
            state, entered = enters(state, lane, boxes, exists)
            entered, first = once((entered & exists, self._first_child(node)))
            children = (lane.astype(jnp.int64) << 32) + first + np.arange(BRANCHES)[:, None]
            is_item = first >= total
            nodes = nodes.pushed(children.T, (entered & ~is_item).T)
            items = items.pushed(children - total, entered & is_item)
            return state, nodes, items

        def visit(carry: tuple[T, _Stack]) -> tuple[T, _Stack]:
            items, *pairs = carry[1].popped(batch)
            return visits(carry[0], *pairs), items

        def turn(carry: tuple[T, _Stack, _Stack]) -> tuple[T, _Stack, _Stack]:
            state, nodes, items = lax.while_loop(lambda x: (x[1].size > 0) & (x[2].size < 2 * spread), descend, carry)
            state, items = lax.while_loop(lambda x: x[1].size > 0, visit, (state, items))
            return state, nodes, items

        # The levels on the stack never fall from its bottom to its top, so each has at most one turn's children there.
        nodes, items = (_Stack(jnp.zeros(n + 1, jnp.int64), jnp.int32(0)) for n in (count + depth * spread, 3 * spread))
        nodes = nodes.pushed(jnp.arange(count, dtype=jnp.int64) << 32, lanes)
        return lax.while_loop(lambda x: x[1].size > 0, turn, (state, nodes, items))[0]

    def pairs(self, count: int, enters: Callable[[Index, Boxes], Mask]) -> tuple[np.ndarray, np.ndarray]:
        """The search in NumPy, for `count` lanes: each lane and item that it finds."""
        lane, node = np.arange(count), np.zeros(count, int)
        for first in self._firsts[:-1]:
            corners = self._corners[first + node].T.reshape(6, BRANCHES, -1).astype(float)
            boxes = Boxes(Vector(*corners[:3]), Vector(*corners[3:]))
            child, pair = np.nonzero(enters(lane, boxes) & (boxes.low.x <= boxes.high.x))
            lane, node = lane[pair], BRANCHES * node[pair] + child
        return lane, node

    def _first_child(self, node: Index) -> Index:
        """Items are counted on from the last node."""
        first: Any = 0
        for level in range(len(self._firsts) - 1):
            own, below = self._firsts[level], self._firsts[level + 1]
            first = jnp.where(node >= own, below + BRANCHES * (node - own), first)
        return first


def spatial_order(centres: np.ndarray) -> np.ndarray:
    """An order of the (3, n) points in which each aligned run of 2ᵏ is a half of the run of 2ᵏ⁺¹ that holds it.

    A run is halved across the longest side of its box.
    """
    count = centres.shape[1]
    points, order = (centres - centres.mean(1, keepdims=True)).astype(np.float32), np.arange(count)
    for size in 2 ** np.arange((count - 1).bit_length(), 2, -1):
        whole, moves = count // size * size, np.arange(count)
        for part, length in ((slice(0, whole), size), (slice(whole, count), count - whole)):
            if length > size // 2 and part.stop > part.start:
                runs = points[:, part].reshape(3, -1, length)
                keys = runs[np.ptp(runs, axis=2).argmax(0), np.arange(runs.shape[1])]
                moves[part] = (keys.argpartition(size // 2, axis=1) + moves[part][::length, None]).ravel()
        points, order = points.take(moves, axis=1), order[moves]
    return order
