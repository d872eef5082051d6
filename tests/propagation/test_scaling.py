"""One seed gives one history, however the work is divided."""

import hashlib
import json
import os
import socket
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import proposal_jax as pj
from proposal_jax.runtime import small_batch
from tests.cases import assert_same_final, compilations, propagator
from tests.reference import DATA

MUONS = pj.Particles(np.random.default_rng(0).permutation(np.geomspace(1e3, 1e8, 40_000)))


@pytest.fixture(scope="module")
def whole():
    return propagator("rock").propagate(MUONS, seed=7)


def rock(**engine):
    return pj.Propagator.from_config(DATA / "configs" / "rock.json", engine=pj.Engine(**engine))


def rows(result, which):
    return pj.Result.of(result.initial[which], 0, {name: array[which] for name, array in result.arrays().items()})


@pytest.mark.parametrize("engine", [{"threads": 1}, {"threads": 3}, {"chunk_size": 999, "lanes": 50}])
def test_threads_chunks_and_lanes_change_nothing(whole, engine):
    assert_same_final(whole, rock(**engine).propagate(MUONS, seed=7))


@pytest.mark.parametrize("which", [np.arange(3000), np.array([39_999]), np.array([5, 70, 12])])
def test_any_subset_can_be_run_again_by_its_indices(whole, which):
    assert_same_final(rows(whole, which), propagator("rock").propagate(MUONS[which], seed=7, index=which))


@pytest.mark.parametrize(
    "config",
    ["ice", pytest.param("ice_moliere", marks=pytest.mark.slow), pytest.param("detector", marks=pytest.mark.slow)],
)
def test_the_small_kernel_gives_the_bits_of_the_large_one(config):
    muons = pj.Particles(np.geomspace(110, 1e7, 160), position=(0, 0, 1e5), direction=(0, 0.6, -0.8))
    limits = {"seed": 3, "max_distance": 2e5}
    large = propagator(config).propagate(muons, **limits)
    for first in range(0, len(muons), 16):
        which = np.arange(first, first + 16)
        assert_same_final(rows(large, which), propagator(config).propagate(muons[which], index=first, **limits))


def test_a_track_that_takes_the_small_kernel_several_calls_is_the_same():
    muons = pj.Particles(np.append(1e14, np.full(16, 1e3)))
    alone = propagator("ice").propagate(muons[0], max_steps=25_000)
    assert alone.steps[0] > small_batch._BUDGET
    assert_same_final(alone, rows(propagator("ice").propagate(muons, max_steps=25_000), [0]))


def test_sorted_energies_are_divided_differently_and_change_nothing(whole):
    order, sizes = np.argsort(MUONS.energy), []
    assert_same_final(
        rows(whole, order), rock(threads=2).propagate(MUONS[order], seed=7, index=order, progress=sizes.append)
    )
    assert sum(sizes) == len(MUONS) and sizes[-1] < sizes[0] / 2


def test_another_seed_gives_other_tracks(whole):
    assert np.mean(propagator("rock").propagate(MUONS, seed=8).final.distance == whole.final.distance) < 0.3


def test_new_sizes_seeds_limits_and_parameters_compile_nothing(whole):
    with compilations() as compiled:
        propagator("rock").propagate(MUONS[:77], seed=1, max_distance=np.full(77, 1e3), min_energy=500, max_steps=9)
        propagator("rock").with_parameters({"brems.multiplier": 1.3, "density": 2.0}).propagate(MUONS)
    assert compiled == []


def test_a_stream_of_batches_gives_the_same_pieces(whole):
    pieces = list(propagator("rock").stream((MUONS[:100], MUONS[100:]), seed=7))
    assert max(map(len, pieces)) < len(MUONS)
    np.testing.assert_array_equal(np.concatenate([piece.final.distance for piece in pieces]), whole.final.distance)


def test_a_stream_of_a_trillion_can_be_left_early():
    stream = propagator("rock").stream(pj.Particles(1e6, count=10**12))
    assert (next(stream).stop == pj.StopReason.DECAYED).all()
    stream.close()


def test_reductions_equal_numpy_on_the_whole_result(whole):
    weight, edges = np.linspace(0, 2, len(MUONS)), np.linspace(1e3, 2e5, 21)
    sums = propagator("rock").reduce(
        pj.Particles(MUONS.energy, weight=weight),
        {"range": pj.Histogram(lambda r: r.final.distance, edges), "numpy": lambda r: np.log(r.final.energy)},
        seed=7,
    )
    distance = whole.final.distance
    np.testing.assert_allclose(sums["range"].counts, np.histogram(distance, edges, weights=weight)[0])
    np.testing.assert_allclose(sums["range"].variances, np.histogram(distance, edges, weights=weight**2)[0])
    np.testing.assert_allclose(sums["range"][2:], [weight[distance < 1e3].sum(), weight[distance > 2e5].sum(), 0])
    assert sums["numpy"] == pytest.approx(weight @ np.log(whole.final.energy))


def test_propagate_works_inside_jit_and_marks_bad_input(whole):
    run = jax.jit(lambda energy, seed: propagator("rock").propagate(pj.Particles(energy), seed=seed))
    result = run(jnp.asarray(MUONS.energy[:1000]).at[:3].set(jnp.array([jnp.nan, 1.0, 1e15])), 7)
    assert (result.stop[:3] == pj.StopReason.INVALID_INPUT).all()
    np.testing.assert_array_equal(result.steps[3:], whole.steps[3:1000])
    np.testing.assert_allclose(result.final.distance[3:], whole.final.distance[3:1000], rtol=1e-6)


def test_differentiating_propagate_is_refused():
    with pytest.raises(pj.InputError, match="sensitivity"):
        jax.grad(lambda energy: propagator("rock").propagate(pj.Particles(energy)).final.distance[0])(1e6)


def test_the_kernel_lowers_for_cuda_without_a_host_callback():
    world = propagator("detector", legacy=True)
    run = jax.jit(lambda energy: world.propagate(pj.Particles(energy)).final.position)
    text = jax.export.export(run, platforms=["cuda"])(jax.ShapeDtypeStruct((10**6,), float)).mlir_module()
    assert "stablehlo.while" in text and "custom_call" not in text


WORKER = """
import hashlib, json, sys, jax, numpy as np
if len(sys.argv) > 2:
    address, rank = sys.argv[2], int(sys.argv[3])
    jax.distributed.initialize(address, num_processes=2, process_id=rank, coordinator_bind_address=address)
import proposal_jax as pj
rock = pj.Propagator.from_config(sys.argv[1])
batches, shared = [pj.Particles(np.geomspace(1e3, 1e8, 5001)), pj.Particles(1e6, count=5001)], jax.process_count() > 1
distance = np.concatenate([rock.propagate(muons, seed=7, distributed=shared).final.distance for muons in batches])
total = sum(rock.reduce(muons, lambda result: result.final.distance, seed=7, distributed=shared) for muons in batches)
grid = pj.RecordGrid(z=[0, 1e4, 1e5, 1e7])
grids = [rock.propagate(batches[0], seed=7, distributed=shared, record=grid).records["grid"]]
grids.append(rock.reduce(batches[0], "grid", seed=7, distributed=shared, record=grid))
cells = [[each.counts.tolist(), each.errors.tolist()] for each in grids]
print(json.dumps([jax.device_count(), hashlib.sha256(distance.tobytes()).hexdigest(), float(total), cells]))
"""


def start_worker(*arguments, devices=1):
    environment = os.environ | {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": str(devices)}
    command = [sys.executable, "-c", WORKER, str(DATA / "configs" / "rock.json"), *arguments]
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)


def assert_workers_agree(workers, devices):
    batches = pj.Particles(np.geomspace(1e3, 1e8, 5001)), pj.Particles(1e6, count=5001)  # a lopsided and an even one
    expected = np.concatenate([propagator("rock").propagate(muons, seed=7).final.distance for muons in batches])
    grid = propagator("rock").reduce(batches[0], "grid", seed=7, record=pj.RecordGrid(z=[0, 1e4, 1e5, 1e7]))
    try:
        for worker in workers:
            count, digest, total, cells = json.loads(worker.communicate(timeout=300)[0].splitlines()[-1])
            np.testing.assert_allclose(cells, 2 * [[grid.counts, grid.errors]], rtol=1e-8)
            assert count == devices and total == pytest.approx(expected.sum(), rel=1e-12)
            assert digest == hashlib.sha256(expected.tobytes()).hexdigest()
    finally:
        for worker in workers:
            worker.kill()


@pytest.mark.slow
def test_four_virtual_devices_change_nothing():
    assert_workers_agree([start_worker(devices=4)], devices=4)


@pytest.mark.slow
def test_two_processes_on_loopback_change_nothing():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    assert_workers_agree([start_worker(address, str(rank)) for rank in range(2)], devices=2)
