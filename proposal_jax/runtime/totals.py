"""The states of recorders that are for a whole run, from the workers that fill them to the record."""

import dataclasses
from collections.abc import Iterable
from typing import Any, NoReturn

import jax
import numpy as np

from proposal_jax.errors import InputError
from proposal_jax.numerics.arrays import is_traced
from proposal_jax.runtime.recorder import Recorder


@dataclasses.dataclass(frozen=True, eq=False)
class Unfinished:
    """Stands in for such a record while further parts of the run may come."""

    name: str
    recorder: Recorder
    state: Any

    def merged(self, other: "Unfinished") -> "Unfinished":
        return dataclasses.replace(self, state=self.recorder.merge(self.state, other.state))

    def finish(self) -> Any:
        record = self.recorder.finish(self.state)
        return record if is_traced(record) else jax.tree.map(np.array, record)

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError(
            f"The record {self.name!r} is for the whole run, so there is nothing to sum over the particles. Give "
            f"{self.name!r} itself as the reduction, and work on what comes back."
        )

    __array__ = __getitem__ = __add__ = __radd__ = __mul__ = __rmul__ = __truediv__ = __sub__ = __gt__ = _refuse

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        self._refuse()


def merged(parts: Iterable[dict[str, Unfinished]]) -> dict[str, Unfinished]:
    """The states of several parts of a run together, by name."""
    whole: dict[str, Unfinished] = {}
    for part in parts:
        whole |= {name: whole[name].merged(each) if name in whole else each for name, each in part.items()}
    return whole


class RunningTotals:
    """Gathers the states of all chunks of one driver.

    A state may be large, so a worker goes on with the one that it has. Chunk i always joins the state i modulo the
    threads, after the chunk before it there. So the sums round alike in every run.
    """

    def __init__(self, driver: Any) -> None:
        self._driver, self._recorders = driver, driver.transport.recording.recorders
        self.held: dict[int, list[Any]] = {}  # on the devices
        self._added: dict[str, Unfinished] = {}

    def add(self, states: dict[str, Any]) -> None:
        """Those of a chunk that began with its own."""
        self._added = merged([self._added, unfinished(self._recorders, states)])

    def whole(self) -> dict[str, Unfinished]:
        driver = self._driver
        held = (driver.totals_of(self.held[i], j) for i in sorted(self.held) for j in range(len(driver.devices)))
        return merged([self._added, *(unfinished(self._recorders, states) for states in held)])


def unfinished(recorders: dict[str, Recorder], states: dict[str, Any] | None) -> dict[str, Unfinished]:
    return {name: Unfinished(name, recorders[name], state) for name, state in (states or {}).items()}
