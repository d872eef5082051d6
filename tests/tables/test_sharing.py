"""Media share the integrals of their common elements, and get the same tables as they would alone."""

import dataclasses

import jax
import numpy as np
import pytest

import proposal_jax as pj
from proposal_jax.flux import adjoint_losses
from proposal_jax.numerics.compiler import inputs_read
from proposal_jax.processes import PARAMETRIZATIONS, base, make_process
from proposal_jax.processes.legacy import as_legacy
from proposal_jax.tables import cache, losses, process_table
from proposal_jax.tables.grid import EnergyGrid
from proposal_jax.tables.physics import Physics, loss_tables, sum_rates, tabulate

MUON, CUTS = pj.get_particle("MuMinus"), pj.Cuts(500, 0.05)
GRID = EnergyGrid.of(MUON, 1e8)
BREMS = make_process("brems", {"parametrization": "KelnerKokoulinPetrukhin", "lpm": False})


def wet_rock(water):
    return pj.Medium.from_mass_fractions("wet", {"standardrock": 1 - water, "water": water}, 2.65 - 1.65 * water)


def table(process, medium):
    return process_table.process_table(process, MUON, medium, CUTS, GRID)


@pytest.fixture(autouse=True)
def own_memory(monkeypatch):
    monkeypatch.setattr(cache, "_memory", type(cache._memory)())


def test_a_further_mixture_integrates_nothing_and_gets_its_own_table(monkeypatch):
    def tables(medium):
        return jax.tree.leaves((table(BREMS, medium), adjoint_losses.kernel_of(BREMS, MUON, medium, CUTS, GRID, None)))

    alone = tables(wet_rock(0.4))
    cache._memory.clear()
    other = tables(wet_rock(0.1))
    monkeypatch.setattr(process_table, "_integrated", lambda *_: pytest.fail("integrated again"))
    monkeypatch.setattr(adjoint_losses._Term, "tabulated", lambda *_: pytest.fail("integrated again"))
    assert all(map(np.array_equal, tables(wet_rock(0.4)), alone)) and not np.array_equal(other[0], alone[0])


@pytest.mark.parametrize(
    "process", [dataclasses.replace(BREMS, lpm=True), make_process("ioniz", {"parametrization": "BetheBlochRossi"})]
)
def test_what_depends_on_the_whole_medium_is_not_shared(process):
    first, second = (table(process, wet_rock(water)) for water in (0.1, 0.4))
    assert not any(map(np.array_equal, first.quantiles, second.quantiles))


@pytest.mark.slow
def test_no_formula_reads_what_its_key_leaves_out():
    for kind, models in PARAMETRIZATIONS.items():
        made = [make_process(kind, {"parametrization": name}) for name in models]
        for process in {jax.tree.structure(x): x for x in (*made, *map(as_legacy, made))}.values():
            if not process.reads_medium:
                target = base._example(process)
                traced = jax.make_jaxpr(lambda x, own=process: base._formulas(own, x, *np.full((2, 1), 0.5)))(target)
                paths = [jax.tree_util.keystr(path) for path, _ in jax.tree.leaves_with_path(target)]
                read = [path for path, is_read in zip(paths, inputs_read(traced.jaxpr), strict=True) if is_read]
                assert not [x for x in read if x.split(".")[1] in base._OF_MEDIUM or x == ".component.atoms"], process


def test_many_media_hold_equal_quantiles_once(monkeypatch):
    monkeypatch.setattr(losses, "_MANY_CHANNELS", 8)
    physics = [Physics(wet_rock(water), CUTS, (BREMS,)) for water in (0.1, 0.2, 0.3)]
    rates = [sum_rates(*pair) for pair in zip(physics, tabulate(MUON, physics, GRID), strict=True)]
    apart, shared = loss_tables(rates, GRID), loss_tables(rates, GRID, shares=True)
    assert shared.quantiles.size * 6 == apart.quantiles.size  # three elements and the padding, for 24 channels
    assert np.array_equal(shared.quantiles_of_each(), apart.quantiles_of_each())
    energy, words = np.full(300, 1e6), np.random.default_rng(0).integers(2**32, size=(3, 300), dtype=np.uint64)
    sample = jax.jit(lambda x: x.sample(np.arange(300, dtype=np.int32) % 3, GRID.locate(energy), energy, words))
    assert all(map(np.array_equal, sample(apart), sample(shared)))
