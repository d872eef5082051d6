"""Keeps tables in memory and on disk, in files named by a hash of everything that they depend on."""

import contextlib
import hashlib
import os
import platform
import tempfile
import threading
import warnings
from collections import OrderedDict
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import jax
import numpy as np
import platformdirs

from proposal_jax.atomic import atomic_write

Arrays = dict[str, np.ndarray]
CacheSetting = bool | str | os.PathLike[str]

_KEPT_IN_MEMORY = 128
_memory: OrderedDict[tuple[Any, ...], Arrays] = OrderedDict()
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


def keep_compiled_code(folder: Path | None) -> None:
    """Point JAX's persistent compilation cache into `folder`, unless it is set up already."""
    if folder is None or getattr(jax.config, "jax_compilation_cache_dir", None) is not None:
        return
    with contextlib.suppress(OSError):
        compiled = folder / "compiled" / _processor()
        compiled.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=compiled).close()
        jax.config.update("jax_compilation_cache_dir", str(compiled))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)


def _processor() -> str:
    """A name for the instruction set, since the nodes of a cluster may share a folder but not their code."""
    features = platform.machine()
    with contextlib.suppress(OSError), open("/proc/cpuinfo", encoding="ascii", errors="replace") as lines:
        features += next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return hashlib.sha256(features.encode()).hexdigest()[:12]


def cached(inputs: Any, folder: Path | None, build: Callable[[], Arrays]) -> Arrays:
    """`build()`, which must depend on nothing but the pytree `inputs` and this package's code.

    Objects of users' own classes stay off the disk, where a change to their code would go unnoticed.
    """
    leaves, structure = jax.tree.flatten(inputs)
    values = repr([np.asarray(leaf).tolist() if isinstance(leaf, jax.Array | np.ndarray) else leaf for leaf in leaves])
    key = (structure, values)
    with _lock:
        if key in _memory:
            _memory.move_to_end(key)
            return _memory[key]
    classes = _classes(structure)
    path = None
    if folder is not None and all(name.startswith(("proposal_jax.", "builtins.")) for name in classes):
        digest = hashlib.sha256(repr((_code_hash(), classes, str(structure), values)).encode()).hexdigest()
        path = folder / "tables" / f"{digest[:32]}.npz"
    arrays = _load(path) if path else None
    if arrays is None:
        arrays = build()
        if path:
            _store(path, arrays)
    with _lock:
        _memory[key] = arrays
        if len(_memory) > _KEPT_IN_MEMORY:
            _memory.popitem(last=False)
    return arrays


def _classes(structure: Any) -> list[str]:
    node = structure.node_data()
    own = [f"{node[0].__module__}.{node[0].__qualname__}"] if node else []
    return own + [name for child in structure.children() for name in _classes(child)]


@cache
def _code_hash() -> str:
    root = Path(__file__).parent.parent
    files = [path for layer in ("numerics", "matter", "processes", "tables") for path in (root / layer).rglob("*.py")]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(files))).hexdigest()


def _checksum(name: str, arrays: Arrays) -> np.ndarray:
    digest = hashlib.sha256(name.encode())
    for key in sorted(arrays):
        digest.update(repr((key, arrays[key].shape, arrays[key].dtype.str)).encode() + arrays[key].tobytes())
    return np.frombuffer(digest.digest(), np.uint8)


def _load(path: Path) -> Arrays | None:
    if not os.path.isfile(path):
        return None
    # A damaged archive can fail in zipfile, zlib or NumPy's header parser, each with errors of its own.
    with contextlib.suppress(Exception), open(path, "rb") as stream, np.load(stream, allow_pickle=False) as archive:
        arrays = dict(archive)
        if np.array_equal(arrays.pop("checksum"), _checksum(path.name, arrays)):
            return arrays
    warnings.warn(f"The cached table {path} is damaged, and is built again.", CacheWarning, stacklevel=2)
    return None


def _store(path: Path, arrays: Arrays) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(path) as stream:
            np.savez(stream, allow_pickle=False, checksum=_checksum(path.name, arrays), **arrays)
    except OSError as error:
        message = (
            f"Tables cannot be cached in {path.parent} ({error.strerror}); set PROPOSAL_JAX_CACHE to another folder."
        )
        warnings.warn(message, CacheWarning, stacklevel=2)
