"""Voxels of several media equal the same world built from boxes, and users see only their own sectors."""

import dataclasses
import functools
import json

import equinox as eqx
import hypothesis.strategies as st
import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings
from scipy import stats

import proposal_jax as pj
from proposal_jax import cli
from proposal_jax.config import describe, read_config

MEDIA, SHAPE, CELL, CORNER = ["air", "water", "lead"], (2, 2, 3), np.array([10.0, 8.0, 5.0]), np.array([-10, -8, 2.0])
WORLD, PLAIN = pj.Box(60, 60, 40, (0, 0, 19)), pj.Cuts(500, 0.05)


def index_of(seed):
    return np.random.default_rng(seed).permutation(np.arange(12) % 3).reshape(SHAPE)


def as_voxels(index, densities=None, around="water", shape=WORLD, scale=1, **options):
    voxels = pj.Voxels.of_media(MEDIA, index, scale * CORNER, scale * CELL, densities)
    return [pj.Sector(around, shape, density=voxels, **options)]


def as_boxes(index, densities=None, around="water", shape=WORLD, scale=1, **options):
    def sector(cell):
        box = pj.Box(*scale * CELL, origin=scale * (CORNER + CELL * np.add(cell, 0.5)), hierarchy=1)
        return pj.Sector(MEDIA[index[cell]], box, density=None if densities is None else densities[cell], **options)

    return [pj.Sector(around, shape, **options), *map(sector, np.ndindex(SHAPE))]


def varied(index):
    return as_voxels(index)[0].density.densities * np.random.default_rng(0).uniform(0.5, 1.5, SHAPE)


def beam(count, energy):
    random = np.random.default_rng(1)
    return pj.Particles(
        energy, random.uniform(-12, 12, (count, 3)) * [1, 1, 0], random.normal([0, 0, 4], 1, (count, 3))
    )


@functools.cache
def recorded():
    world = pj.Propagator("MuMinus", [pj.Sector("vacuum", pj.Sphere(200)), *as_voxels(index_of(0), shape=ABOVE)])
    return world, world.propagate(beam(2000, 1e6), record=[pj.RecordTrack(), pj.RecordLosses()])


ABOVE = dataclasses.replace(WORLD, hierarchy=1)


@pytest.mark.slow
@pytest.mark.thorough
@settings(max_examples=4)
@given(st.integers(0, 2**32), st.booleans())
def test_losses_equal_those_in_boxes(seed, with_densities):
    index, muons = index_of(seed), beam(3000, 1000.0)
    densities = varied(index) if with_densities else None
    cells, boxes = (
        pj.Propagator("MuMinus", make(index, densities, cuts=pj.Cuts(np.inf, 1))).propagate(muons)
        for make in (as_voxels, as_boxes)
    )
    # Without stochastic losses, only a decay tells two tracks apart.
    same = (cells.stop == pj.StopReason.LEFT_WORLD) & (boxes.stop == cells.stop)
    assert same.mean() > 0.99
    for name in ("energy", "distance", "time"):
        np.testing.assert_allclose(getattr(cells.final, name)[same], getattr(boxes.final, name)[same], rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("with_densities", [False, True])
def test_angles_and_straggling_equal_those_in_boxes(with_densities):
    # Half of the muons run along the edge that four cells share.
    index, spread = index_of(3), beam(20_000, 2000.0)
    position, direction = (
        np.concatenate([x, 0 * x + y]) for x, y in ((spread.position, 0), (spread.direction, [0, 0, 1]))
    )
    muons, densities = pj.Particles(2000.0, position, direction), varied(index) if with_densities else None
    finals = [
        pj.Propagator("MuMinus", make(index, densities, scattering="Moliere")).propagate(muons, seed=seed).final
        for seed, make in enumerate((as_voxels, as_boxes))
    ]
    for half in (slice(20_000), slice(20_000, None)):
        angles = [np.linalg.norm(np.cross(x.direction, muons.direction), axis=1)[half] for x in finals]
        assert stats.ks_2samp(*angles).pvalue > 1e-3
        assert stats.ks_2samp(*(x.energy[half] for x in finals)).pvalue > 1e-3
        assert stats.ks_2samp(*(x.position[half, 0] for x in finals)).pvalue > 1e-3


@pytest.mark.slow
@pytest.mark.thorough
def test_steps_through_several_boxes_scatter_as_those_through_one():
    index = 2 * (np.linalg.norm(np.indices((30, 30, 30)) - 14.5, axis=0) < 12)
    voxels, muons, finals = pj.Voxels.of_media(MEDIA, index, (-15, -15, 1), 1.0), beam(100_000, 1000.0), []
    for is_patchy in (False, True):
        grid = eqx.tree_at(lambda x: x.filling, voxels, dataclasses.replace(voxels.filling, is_patchy=is_patchy))
        world = pj.Propagator("MuMinus", pj.Sector("air", WORLD, density=grid, scattering="Moliere"))
        finals.append(world.propagate(muons, seed=int(is_patchy)).final)
    angles = (np.cross(x.direction, muons.direction) for x in finals)
    offsets = (np.cross(x.position - muons.position, muons.direction) for x in finals)
    for vectors in (angles, offsets):
        assert stats.ks_2samp(*(np.linalg.norm(x, axis=1) for x in vectors)).pvalue > 1e-3
    assert stats.ks_2samp(*(x.energy for x in finals)).pvalue > 1e-3


@pytest.mark.slow
def test_the_flux_and_its_derivatives_equal_those_in_boxes():
    index, source = index_of(1), pj.sources.Guan()
    view = {"position": (30, 20, -50), "azimuth": np.array([0.3, 2.0, 4.0]), "elevation": 1.2, "count": 20_000}
    site = {"around": "air", "shape": None, "scale": 30, "cuts": PLAIN}
    cells = pj.Propagator("MuMinus", as_voxels(index, **site)).flux(source, **view, parameters=["density.voxels"])
    boxes = pj.Propagator("MuMinus", as_boxes(index, **site)).flux(source, **view, parameters=["sectors[:].density"])
    assert (abs(cells.value - boxes.value) < 4 * np.hypot(cells.error, boxes.error)).all()
    ours, theirs = cells.gradient["density.voxels"].reshape(3, -1), boxes.gradient["sectors[:].density"][:, 1:]
    assert all((theirs[:, index.ravel() == i] < 0).any() for i in range(3))
    np.testing.assert_allclose(ours, theirs, rtol=0.06, atol=1e-6 * abs(theirs).max())


@pytest.mark.slow
def test_a_cascade_deposits_what_it_does_in_boxes():
    index, record = index_of(2), {"grid": pj.RecordGrid(x=[-10, 0, 10], y=[-8, 0, 8], z=[2, 7, 12, 17])}
    cells, boxes = (pj.Cascade(make(index), range_cut=0.1) for make in (as_voxels, as_boxes))
    assert cells.thresholds == boxes.thresholds[:1]
    assert set(cells._physics.thresholds) == set(boxes.thresholds) and len(set(boxes.thresholds)) == 3
    np.testing.assert_allclose(*(x.cell_masses(record["grid"]) for x in (cells, boxes)))
    ours, theirs = (x.run(beam(20_000, 10.0), "Gamma", seed=i, record=record) for i, x in enumerate((cells, boxes)))
    assert abs(ours.balance.residual).max() < 1e-9
    ours, theirs = ours.records["grid"], theirs.records["grid"]
    assert (abs(ours.counts - theirs.counts) < 4 * np.hypot(ours.errors, theirs.errors)).all()


@pytest.mark.slow
@pytest.mark.thorough
def test_records_and_parameters_name_only_the_users_sectors():
    world, result = recorded()
    assert set(result.track.steps.sector) == {0, 1} and set(result.losses.sector) == {1}
    assert len(world.sectors) == 2 and not [name for name in world.parameters if "sectors[2]" in name]
    # A state within a step is worked out anew, in the medium of its cell.
    straight = pj.Particles(500, (5, 4, 0), count=200)
    track = world.propagate(straight, record=pj.RecordTrack()).track
    depths = [4.5, 9.5, 14.5]
    stopped = [world.propagate(straight, max_distance=x).final.time.mean() for x in depths]
    assert [track.state_at_distance(x).time.mean() for x in depths] == pytest.approx(stopped, rel=1e-4)


@pytest.mark.slow
def test_secondaries_of_a_stored_result_are_made_in_the_medium_of_the_cell(tmp_path, monkeypatch):
    from proposal_jax.products import offspring

    (world, result), places, make = recorded(), {}, offspring.secondaries

    def spy(particle, medium, *columns, **options):
        places.setdefault(medium.name, []).append(columns[3])
        return make(particle, medium, *columns, **options)

    assert set(result.losses.sector) == {1}
    pj.files.save_result(tmp_path / "run.npz", result, world)
    monkeypatch.setattr(offspring, "secondaries", spy)
    stored = pj.files.read_result(tmp_path / "run.npz")
    assert len(world.secondaries(stored.result)) > len(result.losses)
    cells = np.floor((np.concatenate(places["lead"]) - CORNER) / CELL).astype(int)
    assert len(cells) > 100 and (index_of(0)[tuple(cells.T)] == 2).all()


@pytest.mark.slow
@pytest.mark.thorough
def test_a_plot_shows_the_media():
    world, result = recorded()
    straight = world.propagate(pj.Particles(1e3, (5, 4, 0)), record=pj.RecordTrack(), max_distance=20)
    labels = [text.get_text() for text in pj.plots.plot_track(straight, world.sectors).get_legend().get_texts()]
    plt.close("all")
    assert {f"{MEDIA[i]} (voxels of sector 1)" for i in index_of(0)[:, 1].ravel()} | {"water (sector 1)"} <= set(labels)


@pytest.mark.slow
@pytest.mark.thorough
def test_a_forward_study_refuses_what_it_cannot_give():
    world, _ = recorded()
    with pytest.raises(pj.InputError, match="several media"):
        world.sensitivity(beam(100, 1e4), lambda x: x.final.energy, ["density.voxels"])
    grid = pj.Voxels(np.ones(SHAPE), CORNER, CELL)
    water = pj.Propagator("MuMinus", pj.Sector("water", WORLD, PLAIN, density=grid, scattering="Highland"))
    with pytest.raises(pj.InputError, match="ScatteredTracks"):
        water.sensitivity(pj.Particles(1e4, count=500), lambda x: x.final.direction[:, 0] ** 2, ["density.voxels"])


@pytest.fixture
def config(tmp_path):
    np.save(tmp_path / "index.npy", index_of(0))
    density = {"type": "voxels", "origin": [0, 0, 0], "cell": 5, "media": [*MEDIA, "iron"], "index": "index.npy"}
    geometry = {"shape": "sphere", "origin": [0, 0, 0], "outer_radius": 100}

    def write(**changes):
        sector = {"medium": "vacuum", "geometries": [geometry], "density_distribution": density | changes}
        (tmp_path / "world.json").write_text(json.dumps({"sectors": [sector]}))
        return str(tmp_path / "world.json")

    return write


def test_check_shows_the_media_of_a_config(config, capsys):
    cli.main(["check", config()])
    text = " ".join(capsys.readouterr().out.split())
    assert "2 × 2 × 3 cells" in text and "z from 0 to 15" in text
    assert "2: lead 4 cells, density 11.35" in text and "3: iron no cell" in text
    described = describe(read_config(config(), "MuMinus"))
    assert describe(read_config(described, "MuMinus")) == described
    with pytest.raises(pj.InputError, match="only a hash"):
        read_config(describe(as_voxels(index_of(0))), "MuMinus")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"index": "none.npy"}, "index is .* no file"),
        ({"index": "world.json"}, "index is .* cannot be read"),
        ({"index": None}, "index is missing"),
        ({"index": None, "media": None}, "densities is missing"),
        ({"media": ["air", "irn"]}, r"media\[1\]"),
        ({"media": ["air"]}, "index.* from 0 to 0"),
        ({"cell": "5 cm"}, "cell"),
        ({"sha256": "0"}, "have changed"),
    ],
)
def test_a_bad_config_is_refused(config, changes, message):
    with pytest.raises(pj.InputError, match=f"density_distribution.*{message}"):
        read_config(config(**changes), "MuMinus")


def test_descriptions_tell_grids_apart():
    first, second = index_of(0), index_of(1)
    assert describe(as_voxels(first, np.ones(SHAPE))) != describe(as_voxels(second, np.ones(SHAPE)))
