"""The limits of lists and labels are checked before the memory is asked for."""

import subprocess
import sys
import tracemalloc
from pathlib import Path

import pytest

import proposal_jax as pj
from proposal_jax import files
from proposal_jax.files.table_writer import table_writer


@pytest.mark.parametrize(
    "ending", [".parquet", *(pytest.param(x, marks=pytest.mark.slow) for x in (".csv", ".npz", ".root"))]
)
def test_one_long_label_costs_no_memory_in_the_other_rows(tmp_path, ending):
    peaks = []
    for first in ("b", "b", "b" * 1000):
        particles = pj.Particles(1e3, labels={"tag": [first] + ["a"] * (5000 if peaks else 1)})
        tracemalloc.start()
        with table_writer(tmp_path / f"a{ending}", True) as add:
            add(particles)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 12e6  # Strings of NumPy would take 20 MB for each copy.
    assert (tmp_path / f"a{ending}").stat().st_size < 1e6
    assert files.read_particles(tmp_path / f"a{ending}").labels["tag"][0] == first


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on the address space")
def test_oversized_lists_are_refused_under_a_cap_on_memory(tmp_path):
    command = [sys.executable, "-m", "tests.files.oversized", str(tmp_path)]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stdout.count("refused")) == (0, 12), done.stdout + done.stderr
