"""Keeps tables and traced programs in memory and on disk, in files named by a hash of all that they depend on."""

import contextlib
import hashlib
import os
import threading
import warnings
import weakref
import zlib
from collections import OrderedDict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
import platformdirs

from proposal_jax.numerics.revisions import spelled_out
from proposal_jax.tables.atomic import atomic_write
from proposal_jax.version import CODE_HASH

Arrays = dict[str, np.ndarray]
CacheSetting = bool | str | os.PathLike[str]

_KEPT_IN_MEMORY = 384
_memory: OrderedDict[tuple[Any, ...], Arrays] = OrderedDict()
_builders: weakref.WeakValueDictionary[tuple[Any, ...], Any] = weakref.WeakValueDictionary()
_lock = threading.Lock()


class CacheWarning(UserWarning):
    """The disk cache could not be used. Results are not affected."""


def cache_folder(setting: CacheSetting) -> Path | None:
    """The folder that a `cache` argument stands for, or None for no disk cache.

    True means the environment variable PROPOSAL_JAX_CACHE (empty for none), or else the user's cache folder.
    """
    if setting is True:
        setting = os.environ.get("PROPOSAL_JAX_CACHE", platformdirs.user_cache_dir("proposal_jax"))
    return Path(setting).expanduser() if setting else None


def cached(inputs: Any, folder: Path | None, build: Callable[[], Arrays], kind: str = "tables") -> Arrays:
    """`build()`, which must depend on nothing but the pytree `inputs` and this package's code.

    Objects of users' own classes stay off the disk, where a change to their code would go unnoticed.
    """
    key = _key(inputs)
    with _lock:
        builder = _builders.setdefault(key, threading.RLock())
    with builder:  # A second thread waits for the first one's result.
        with _lock:
            if key in _memory:
                _memory.move_to_end(key)
                return _memory[key]
        arrays = _loaded_or_built(*key, folder, build, kind)
        with _lock:
            _memory[key] = arrays
            if len(_memory) > _KEPT_IN_MEMORY:
                _memory.popitem(last=False)
    return arrays


def _loaded_or_built(
    structure: Any, values: str, folder: Path | None, build: Callable[[], Arrays], kind: str
) -> Arrays:
    path = None
    if folder is not None and (description := spelled_out(structure)) is not None:
        digest = hashlib.sha256(repr((CODE_HASH, description, values)).encode()).hexdigest()
        path = folder / kind / f"{digest[:32]}.npz"
    arrays = _load(path) if path else None
    if arrays is None:
        arrays = build()
        if path:
            _store(path, arrays)
    return arrays


def _key(inputs: Any) -> tuple[Any, str]:
    leaves, structure = jax.tree.flatten(inputs)
    return structure, repr([np.asarray(x).tolist() if isinstance(x, jax.Array | np.ndarray) else x for x in leaves])


def _checksum(name: str, arrays: Arrays) -> np.ndarray:
    digest = hashlib.sha256(name.encode())
    for key in sorted(arrays):
        digest.update(repr((key, arrays[key].shape, arrays[key].dtype.str, zlib.crc32(arrays[key].tobytes()))).encode())
    return np.frombuffer(digest.digest(), np.uint8)


def _load(path: Path) -> Arrays | None:
    if not os.path.isfile(path):
        return None
    # A damaged archive can fail in zipfile, zlib or NumPy's header parser, each with errors of its own.
    with contextlib.suppress(Exception), open(path, "rb") as stream, np.load(stream, allow_pickle=False) as archive:
        arrays = dict(archive)
        if np.array_equal(arrays.pop("checksum"), _checksum(path.name, arrays)):
            return arrays
    warnings.warn(f"The cached file {path} is damaged, and is built again.", CacheWarning, stacklevel=2)
    return None


def _store(path: Path, arrays: Arrays) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(path) as stream:
            members: dict[str, Any] = arrays | {"checksum": _checksum(path.name, arrays)}
            np.savez(stream, **members)
    except OSError as error:
        message = (
            f"Tables cannot be cached in {path.parent} ({error.strerror}); set PROPOSAL_JAX_CACHE to another folder."
        )
        warnings.warn(message, CacheWarning, stacklevel=2)
