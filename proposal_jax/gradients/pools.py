"""Moves a study to a CPU device with a thread pool of its own, in two cases.

XLA may call back on a thread of its pool. A run inside the callback needs another of them, and would wait for ever if
callbacks held them all. An accelerator must not be entered from its own callback either.

A step with tangents has more than eight kernels that are ready at once. XLA then hands some to an idle thread of its
pool, and waking that takes longer than the kernels. So the pool should have no more threads than the engine keeps busy.
"""

import contextlib
import copy
from collections.abc import Iterator

import jax

from proposal_jax.numerics.compiler import is_tuned, spare_cpu
from proposal_jax.numerics.threads import usable_cores
from proposal_jax.records.runner import Runner


@contextlib.contextmanager
def on_spare_cpu(runner: Runner) -> Iterator[Runner]:
    """A copy of `runner` on such a device."""
    engine = runner.engine

    def moved() -> Runner:
        spare = copy.copy(runner)
        spare.engine = engine.on(spare_cpu(engine.threads if _leaves_cores_idle(runner) else None))
        return spare

    runner.refresh()
    spare = runner._kept("spare", engine, moved)
    with jax.default_device(spare.engine.devices[0]):
        yield spare


def without_idle_threads(runner: Runner) -> contextlib.AbstractContextManager[Runner]:
    """`runner` itself, if its engine uses all cores or is on such a device already."""
    moves = _leaves_cores_idle(runner) and runner.engine.devices[0] in jax.local_devices()
    return on_spare_cpu(runner) if moves else contextlib.nullcontext(runner)


def _leaves_cores_idle(runner: Runner) -> bool:
    first, *others = runner.engine.devices
    return is_tuned() and first.platform == "cpu" and not others and runner.engine.threads < usable_cores()
