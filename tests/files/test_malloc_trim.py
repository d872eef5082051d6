import platform
import subprocess
import sys

import pytest

HOLES = """
from proposal_jax.files.malloc_trim import release_freed_memory

def resident():
    with open("/proc/self/statm") as numbers:
        return int(numbers.read().split()[1])

before = resident()
kept = [b"x" * 2**16 * (1 + i % 2) for i in range(1000)]
full = resident()
kept = kept[::50] + kept[-1:]
release_freed_memory()
print((resident() - before) / (full - before))
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="needs the GNU C library")
def test_holes_in_the_heap_are_handed_back():
    assert float(subprocess.check_output([sys.executable, "-c", HOLES])) < 0.1
