"""Traced kernels are kept on disk."""

import equinox as eqx
import jax
import numpy as np
import pytest

import proposal_jax as pj
from proposal_jax.numerics.compiler import is_tuned
from proposal_jax.runtime import programs
from proposal_jax.tables import cache, compiled
from proposal_jax.transport.scattering import Scatterer
from proposal_jax.transport.scattering.multiple import Highland

pytestmark = pytest.mark.skipif(not is_tuned(), reason="Programs are kept only on the tested releases of JAX.")
OURS = jax.tree.structure(pj.Sphere(1.0))


def run(folder, structure=OURS, size=3):
    """The result in what stands for a new process, and whether the function was traced."""
    traced = []

    def double(x):
        traced.append(True)
        return [{"twice": 2 * x}, [x.sum().astype(np.int32)]]

    cache._memory.clear()
    compiled._code_folder = folder
    result = jax.jit(programs.kept(double, structure))(np.arange(float(size)))
    np.testing.assert_array_equal(result[0]["twice"], 2 * np.arange(size))
    assert result[1][0] == sum(range(size)) and result[1][0].dtype == np.int32
    return bool(traced)


@pytest.fixture(autouse=True)
def own_memory(monkeypatch):
    monkeypatch.setattr(cache, "_memory", type(cache._memory)())
    monkeypatch.setattr(compiled, "_code_folder", None)


def test_a_program_is_traced_once_for_each_shape_and_structure(tmp_path):
    other = jax.tree.structure(pj.Sphere(1.0, hierarchy=1))
    cases = [{}, {}, {"size": 4}, {"structure": other}, {"structure": other}]
    assert [run(tmp_path, **case) for case in cases] == [True, False, True, True, False]


def test_a_damaged_program_is_traced_again(tmp_path):
    run(tmp_path)
    (path,) = (tmp_path / "programs").iterdir()
    path.write_bytes(path.read_bytes().replace(b"multiply", b"subtract"))
    with pytest.warns(cache.CacheWarning, match="damaged"):
        assert run(tmp_path)


def test_code_of_a_users_own_stays_off_the_disk_even_in_a_static_field(tmp_path):
    class Own(Highland):
        pass

    class Holder(eqx.Module):
        pass

    scatterer = Scatterer(pj.get_particle("MuMinus"), [pj.get_medium("ice")], [pj.Scattering(Own())])
    for tree in (scatterer, Holder()):
        assert [run(tmp_path, jax.tree.structure(tree)) for _ in range(2)] == [True, True]
    assert not list(tmp_path.iterdir())


def test_without_a_folder_or_a_tested_release_the_function_is_traced(tmp_path, monkeypatch):
    assert run(None)
    monkeypatch.setattr(programs, "is_tuning", lambda: False)
    assert [run(tmp_path), run(tmp_path)] == [True, True]


def test_a_program_with_a_large_constant_is_right_wherever_jax_puts_that(tmp_path):
    table = np.arange(5000.0)
    for _ in range(2):
        cache._memory.clear()
        compiled._code_folder = tmp_path
        (found,) = jax.jit(programs.kept(lambda x: [x * table], OURS))(np.float64(2))
        np.testing.assert_array_equal(found, 2 * table)
