"""The loop that keeps a fixed number of lanes busy with a queue of particles.

An inner loop makes a few masked steps. The outer one writes finished lanes out and fills them from the queue, so
a batch of mixed energies does not wait for its longest track. The loop pauses when its budget of steps is spent, a log
is full or few lanes are left at work, and goes on from the `Progress` that it returned.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from proposal_jax.numerics.arrays import Index, Mask, Real
from proposal_jax.numerics.compiler import as_one_task
from proposal_jax.numerics.fast import WIDE, gather, once, running_count
from proposal_jax.runtime.record_buffer import Log
from proposal_jax.transport.state import select

MAX_BURST = 16  # steps between two refills
WIDE_BURST = 4  # on an accelerator, where a loop of varying length would wait for the host in each step


class Lanes(NamedTuple):
    """The particles at work. Every leaf has the lanes as its last axis."""

    slot: Index  # the particle's place in the chunk; the chunk's size for an idle lane
    task: Any  # changes only at a refill
    state: Any


class Progress(NamedTuple):
    """How far a chunk has come. All zeros is its beginning."""

    lanes: Lanes
    results: Real  # (chunk, columns)
    started: Index  # particles taken from the queue
    busy: Index  # lanes at work
    burst: Index


class Passes(NamedTuple):
    """The passes of one call through the step."""

    passes: Index
    sparse: Index  # those in which the queue was empty, and no more than the `narrower` number of lanes at work


class Rules(NamedTuple):
    """What the loop does with its lanes."""

    #: Lanes and the quorum of a `gate` → the next state, and the fields of a row for each log.
    step: Callable[[Lanes, Real], tuple[Any, tuple[Any, ...]]]
    #: A state → whether it still runs.
    running: Callable[[Any], Real]
    #: A state → the same, stopped.
    halt: Callable[[Any], Any]
    #: A state → the columns of its result, each (lanes,).
    result: Callable[[Any], list[Real]]


def gate(quorum: Index) -> Callable[[Mask], Mask]:
    """Lets costly last steps go ahead in a pass in which at least `quorum` lanes have one."""
    return lambda waiting: waiting.sum(dtype=jnp.int32) >= quorum


def beginning(queue: tuple[Any, Any], size: int, lanes: int, columns: int, zeros: Callable[..., Real]) -> Progress:
    """The progress of a chunk that has not begun. Only the shapes and types of `queue` matter."""
    task, state = jax.tree.map(lambda leaf: zeros((*leaf.shape[:-1], lanes), leaf.dtype), queue)
    none = zeros((), "int32")
    return Progress(Lanes(zeros((lanes,), "int32"), task, state), zeros((size, columns), "float64"), none, none, none)


def narrower(lanes: int) -> int:
    """The lanes of the kernel that takes over the tail of a chunk."""
    return lanes // (8 if lanes > WIDE else 4)


def run(
    rules: Rules,
    queue: tuple[Any, Any],
    order: Index,
    count: Index,
    progress: Progress,
    logs: tuple[Log, ...],
    budget: Index,
    hands_over: Mask,
) -> tuple[Progress, tuple[Log, ...], Passes]:
    """Work on the first `count` slots of `order`, for about `budget` passes.

    `queue` holds the task and the first state of each slot; a leaf whose last axis has length 1 is the same for
    all. With `hands_over`, it pauses as soon as a `narrower` kernel could go on.
    """
    size, width = len(order), len(progress.lanes.slot)

    def is_sparse(progress: Progress) -> Mask:
        return (progress.started >= count) & (progress.busy <= narrower(width))

    def unfinished(carry: tuple[Progress, tuple[Log, ...], Passes]) -> Mask:
        progress, logs, (passes, _) = carry
        goes_on = ((progress.started < count) | (progress.busy > 0)) & (passes + progress.burst <= budget)
        for log in logs:
            goes_on &= log.filled + progress.burst * width <= len(log.rows)
        return goes_on & ~(hands_over & is_sparse(progress) & (passes > 0))

    def work(carry: tuple[Progress, tuple[Log, ...], Passes]) -> tuple[Progress, tuple[Log, ...], Passes]:
        (lanes, results, started, _, burst), logs, effort = carry

        def step(turn: Index, carry: tuple[Any, tuple[Log, ...]]) -> tuple[Any, tuple[Log, ...]]:
            # Ending a step at a limit needs an extra table inversion. Such lanes wait for the last pass before a
            # refill and, unless the queue is empty, until enough of them share its cost.
            quorum = jnp.where(turn < burst - 1, width + 1, jnp.where(started < count, 1 + width // 64, 1))
            state, rows = rules.step(lanes._replace(state=carry[0]), 1 if width > WIDE else quorum)
            return state, tuple(map(Log.appended, carry[1], rows))

        if width > WIDE:
            burst, first = WIDE_BURST, select(started == 0, rules.halt(lanes.state), lanes.state)
            state, logs = lax.fori_loop(0, WIDE_BURST, step, (first, logs))
        else:
            state, logs = lax.fori_loop(jnp.int32(0), burst, step, (lanes.state, logs))
        effort = Passes(effort.passes + burst, effort.sparse + burst * is_sparse(carry[0]))
        # Idle lanes aim at places of their own beyond the end, so that no two writes can collide.
        place = jnp.where((lanes.slot < size) & (started > 0), lanes.slot, size + jnp.arange(width, dtype=jnp.int32))
        rows = jnp.stack(rules.result(state), axis=-1)
        results = results.at[place].set(rows, mode="drop", unique_indices=True, wrap_negative_indices=False)

        free = once(~rules.running(state) | (started == 0))
        rank = running_count(free)
        place = started + rank - 1
        source = once(gather(order, jnp.clip(place, 0, count - 1)))

        idle, first = place >= count, _loaded(queue[1], source)
        first = select(idle, rules.halt(first), first)
        slot, state = select(free, (jnp.where(idle, size, source), first), (lanes.slot, state))
        lanes = Lanes(slot, as_one_task(_refilled)(lanes.task, queue[0], source, free), state)

        # Refills cost time, and so do finished lanes that wait for one. Aim at an eighth to a third of the lanes.
        freed = rank[-1]
        change = (8 * freed < width).astype(jnp.int32) - (3 * freed > width).astype(jnp.int32)
        filled = jnp.minimum(freed, count - started)
        following = jnp.int32(WIDE_BURST) if width > WIDE else jnp.clip(burst + change, 2, MAX_BURST)
        return Progress(lanes, results, started + filled, width - freed + filled, following), logs, effort

    return lax.while_loop(unfinished, work, (progress, logs, Passes(jnp.int32(0), jnp.int32(0))))


def narrowed(leaves: list[Any]) -> list[Any]:
    """The leaves of a sparse `Progress`, with its lanes at work moved into a `narrower` set."""
    *lanes, results, started, busy, burst = leaves
    slot, width = lanes[0], narrower(len(lanes[0]))
    chosen = jnp.argsort(slot >= len(results))[:width]
    return [*(gather(leaf, ..., chosen) for leaf in lanes), results, started, busy, burst]


def _loaded(waiting: Any, source: Real) -> Any:
    return jax.tree.map(lambda leaf: leaf if leaf.shape[-1] == 1 else gather(leaf, ..., source), waiting)


def _refilled(held: Any, waiting: Any, source: Real, free: Real) -> Any:
    return select(free, _loaded(waiting, source), held)
