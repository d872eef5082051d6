"""All that a chunk's run moves between the host and its devices. With several, each array has them as a first axis."""

from collections.abc import Sequence
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec, make_single_device_sharding

from proposal_jax.numerics.arrays import Index, Real
from proposal_jax.particles import distinct
from proposal_jax.runtime.job import Job
from proposal_jax.runtime.kernel import Chunk
from proposal_jax.runtime.kernel_size import SMALL_CHUNK

_LARGE = 2**26  # bytes; more zeros than this are made on the device, even if that is the CPU


class DeviceTransfer:
    """For one set of devices."""

    def __init__(self, devices: tuple[Any, ...]) -> None:
        self.devices, self.many = devices, len(devices) > 1
        self.everywhere: Any = make_single_device_sharding(devices[0])
        self.spread: Any = self.everywhere
        if self.many:
            self.mesh = Mesh(np.array(devices), "chunks")
            self.everywhere, self.spread = (NamedSharding(self.mesh, PartitionSpec(*x)) for x in ((), ("chunks",)))

    @staticmethod
    def up(tree: Any, where: Any) -> Any:
        return jax.device_put(tree, where)

    @staticmethod
    def down(array: Any) -> np.ndarray:
        """On a CPU this is a view, which the next call of the kernel may overwrite."""
        return np.asarray(array)

    def chunks(self, jobs: Sequence[Job], size: int) -> Chunk:
        """One job for each device, as the kernel's input."""
        if size <= SMALL_CHUNK:
            parts = [self.up(job.chunk(size), device) for job, device in zip(jobs, self.devices, strict=True)]
        else:
            parts = [
                _assembled(size)(*self.up(_compact(job, size), device))
                for job, device in zip(jobs, self.devices, strict=True)
            ]
        return jax.tree.map(self._joined, *parts) if self.many else parts[0]

    def zeros(self, like: Sequence[Any]) -> list[Any]:
        """Arrays of these shapes and types on each device, which the kernel may write in place."""
        types = tuple(((len(self.devices),) * self.many + x.shape, np.dtype(x.dtype)) for x in like)
        if self.devices[0].platform != "cpu" or sum(x.size * x.dtype.itemsize for x in like) > _LARGE:
            return _zeros(types, self.spread)()
        return jax.device_put([np.zeros(*each) for each in types], self.spread, may_alias=False)

    def part(self, array: Any, device: int) -> Any:
        """What one device holds."""
        if not self.many:
            return array
        return next(shard.data for shard in array.addressable_shards if shard.device == self.devices[device])[0]

    def rows(self, log: Any, device: int, filled: int, is_large: bool) -> np.ndarray:
        """The first rows of a log, as in `down`. A device cuts them off at a round size, since each is compiled."""
        log = self.part(log, device)
        if filled and (is_large or self.devices[0].platform != "cpu"):
            grain = max(1 << filled.bit_length() >> 2, 1024)
            log = _head(log, min(-(-filled // grain) * grain, len(log)))
        return self.down(log)[:filled] if filled else np.empty((0, log.shape[1]), np.int64)

    def _joined(self, *parts: Any) -> Any:
        shape = (len(parts), *parts[0].shape)
        return jax.make_array_from_single_device_arrays(shape, self.spread, [part[None] for part in parts])


def _compact(job: Job, size: int) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
    """The job's rows, indices and settings. What all particles share is one number."""

    def short(values: np.ndarray) -> np.ndarray:
        values = distinct(values)
        return np.array(values) if len(values) == 1 else np.pad(values, (0, size - len(values)))

    return list(map(short, job.rows())), short(job.index) if np.ndim(job.index) else job.index, job.settings()


@cache
def _assembled(size: int) -> Any:
    @jax.jit
    def assemble(rows: list[Real], index: Index, settings: Index) -> Chunk:
        """As `Job.chunk` does on the host."""
        slots = jnp.arange(size, dtype=jnp.int32)
        used = slots < settings[1].astype(jnp.int32)
        numbers = jnp.stack([jnp.where(used, row, 0.0) for row in rows])
        order = slots if len(rows[0]) == 1 else jnp.argsort(-jnp.frexp(numbers[0])[1] + 2000 * ~used).astype(jnp.int32)
        index = jnp.broadcast_to(index, size) if index.ndim else index + slots.astype(jnp.uint64)
        return Chunk(numbers, index, order, settings)

    return assemble


@cache
def _zeros(types: tuple[Any, ...], where: Any) -> Any:
    return jax.jit(lambda: [jnp.zeros(*each) for each in types], out_shardings=where)


@partial(jax.jit, static_argnums=1)
def _head(log: Index, rows: int) -> Index:
    return log[:rows]
