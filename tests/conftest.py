import gc
import os
import sys
import time
from pathlib import Path

import hypothesis
import jax
import pytest

import proposal_jax  # noqa: F401  (turns on 64-bit mode before any test makes an array)

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Keeps the tests out of the user's cache. Parallel workers share one folder."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    os.environ.setdefault("PROPOSAL_JAX_CACHE", str(shared / "cache"))


@pytest.fixture(autouse=True)
def room_for_compiled_code():
    """Each compiled kernel is mapped into memory by itself, and Linux aborts a process at 65,530 mappings."""
    began = time.perf_counter()
    yield
    may_have_compiled = time.perf_counter() - began > 1 and sys.platform == "linux"
    if may_have_compiled and Path("/proc/self/maps").read_bytes().count(b"\n") > 35_000:
        jax.clear_caches()
        gc.collect()
