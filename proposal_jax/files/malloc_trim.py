"""Hands freed memory back to the system.

The GNU C library keeps the holes between blocks of varying size, so a long run of large pieces would grow by them.
"""

import ctypes
import functools
import sys
from typing import Any


def release_freed_memory() -> None:
    """Does nothing with another C library."""
    if (trim := _malloc_trim()) is not None:
        trim(ctypes.c_size_t(0))


@functools.cache
def _malloc_trim() -> Any:
    return getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None
