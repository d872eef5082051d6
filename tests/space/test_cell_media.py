"""Voxels of several media: their input, their boxes of equal cells, and rays through them."""

import dataclasses

import equinox as eqx
import hypothesis.strategies as st
import jax
import numpy as np
import pytest
from hypothesis import given, settings

import proposal_jax as pj
from proposal_jax.numerics.vectors import Vector
from proposal_jax.space.uniform_boxes import extents_of, label_of, uniform_boxes
from proposal_jax.transport.zones import navigator_of, zones_of

MEDIA, SHAPE = ["air", "water", "iron"], (4, 3, 5)


def blocky(seed, shape):
    random = np.random.default_rng(seed)
    labels = np.zeros(shape, np.uint8)
    for _ in range(random.integers(12)):
        labels[tuple(slice(*sorted(random.integers(size + 1, size=2))) for size in shape)] = random.integers(3)
    return labels


@given(st.integers(0, 2**32), st.tuples(*[st.integers(1, 9)] * 3))
def test_each_box_holds_one_label(seed, shape):
    labels = blocky(seed, shape)
    words = uniform_boxes(labels, (1.0, 2.0, 0.5)).astype(np.int64)
    assert np.array_equal(label_of(words), labels)
    for cell in np.ndindex(shape):
        spans = [(i - x[0], i + x[1] + 1) for axis, i in enumerate(cell) for x in [extents_of(words[cell], axis)]]
        assert all(low >= 0 and high <= size for (low, high), size in zip(spans, shape, strict=True))
        assert (labels[tuple(slice(*span) for span in spans)] == labels[cell]).all()


@jax.jit
def ahead(layout, position, direction):
    region, distance, _ = layout.next_boundary(Vector.from_array(position), Vector.from_array(direction))
    return region, distance


def walked(sectors, position, direction, most):
    """The length of each ray in each zone, and its steps."""
    layout, rays = navigator_of(sectors), np.arange(len(position))
    lengths, steps = np.zeros((len(rays), len(zones_of(sectors)))), np.zeros(len(rays), int)
    for _ in range(most):
        region, distance = map(np.asarray, ahead(layout, position, direction))
        distance = np.where(region < 0, 0, distance)
        lengths[rays, layout.sector[region]] += distance
        position, steps = position + distance[:, None] * direction, steps + (region >= 0)
    assert (region < 0).all()
    return lengths, steps


@settings(max_examples=25)
@given(st.integers(0, 2**32), st.sampled_from([0.0, -0.3, 1e5 / 3]), st.sampled_from([1.0, 0.1, 1e3 / 7]))
@pytest.mark.parametrize("is_patchy", [False, True])
def test_rays_through_edges_and_corners_and_along_faces_neither_leak_nor_creep(is_patchy, seed, corner, size):
    random = np.random.default_rng(seed)
    index, cell = random.permutation(np.arange(60) % 3).reshape(SHAPE), size * np.array([1, 2, 0.5])
    voxels = pj.Voxels.of_media(MEDIA, index, (corner,) * 3, cell)
    voxels = eqx.tree_at(lambda x: x.filling, voxels, dataclasses.replace(voxels.filling, is_patchy=is_patchy))
    world = pj.Box(*20 * cell, origin=corner + cell)
    # From one corner of a cell towards another: along edges and faces, and through corners. Some begin outside.
    nodes, moves = random.integers(-2, 7, (200, 3)), random.integers(-2, 3, (200, 3))
    moves[~moves.any(1)] = 1
    position = corner + (nodes + random.random((200, 3)) * (random.random((200, 3)) < 0.2)) * cell
    direction = moves * cell / np.linalg.norm(moves * cell, axis=1, keepdims=True)
    direction[:20] = np.where(direction[:20] == 0, -6e-17, direction[:20])
    lengths, _ = walked([pj.Sector("ice", world, density=voxels)], position, direction, sum(SHAPE) + 8)

    expected = np.zeros((200, 3))
    for ray, flat, length in voxels.lengths(position, direction, np.full(200, 100 * size)):
        np.add.at(expected, (ray, index.ravel()[flat]), length)
    np.testing.assert_allclose(lengths[:, 1:], expected, atol=1e-6 * size)
    ((_, whole),) = world.intervals(Vector.from_array(position), Vector.from_array(direction))
    np.testing.assert_allclose(lengths.sum(1), whole, atol=1e-6 * size)


def test_equal_cells_cost_no_step():
    index = np.zeros((40, 40, 40), int)
    index[10:30, 10:30, 10:30] = 2
    sector = pj.Sector("air", pj.Box(40, 40, 40), density=pj.Voxels.of_media(MEDIA, index, (-20, -20, -20), 1.0))
    lengths, steps = walked([sector], np.array([[0.5, 0.5, -20]]), np.array([[0, 0, 1.0]]), 5)
    assert steps == 3 and lengths[0] == pytest.approx([0, 20, 20])


def test_a_ray_crosses_a_ball_in_few_steps():
    index = 2 * (np.linalg.norm(np.indices((40, 40, 40)) - 19.5, axis=0) < 15)
    sector = pj.Sector("air", pj.Box(40, 40, 40), density=pj.Voxels.of_media(MEDIA, index, (-20, -20, -20), 1.0))
    direction = np.random.default_rng(0).normal(size=(200, 3))
    direction /= np.linalg.norm(direction, axis=1, keepdims=True)
    lengths, steps = walked([sector], -20 * direction / abs(direction).max(1, keepdims=True), direction, 12)
    assert steps.mean() < 4 and abs(lengths[:, 2] - 30).max() < 2


def test_radiation_lengths_follow_the_medium_and_the_density():
    voxels = pj.Voxels.of_media(["vacuum", "lead", "water"], [[[0, 1, 2]]], (0, 0, 0), 1, [[[0, 11.35, 0.5]]])
    assert voxels.radiation_lengths().ravel() == pytest.approx([np.inf, 0.5612, 2 * 36.08], rel=2e-3)
    plain = pj.Voxels([[[2.0]]], (0, 0, 0), 1)
    assert plain.inverse_radiation_lengths("water") == pytest.approx(2 / 36.08, rel=2e-3)
    with pytest.raises(pj.InputError, match="give it as medium"):
        plain.radiation_lengths()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"media": "air"}, "media is 'air'; give a list"),
        ({"media": ["air"] * 257}, "1 to 256"),
        ({"media": ["air", "irn"]}, "iron"),
        ({"index": [[[0, 2]]]}, r"index\[0, 0, 1\] is 2; give whole numbers from 0 to 1"),
        ({"index": [[[-1, 0]]]}, r"index\[0, 0, 0\] is -1"),
        ({"index": [[[0.5, np.nan]]]}, r"is 0.5"),
        ({"index": [[0, 1]]}, "three axes"),
        ({"index": [[["air", "iron"]]]}, "whole numbers"),
        ({"index": [[[0, 1], [0]]]}, "different lengths"),
        ({"index": np.broadcast_to(0, (500, 500, 500))}, "fewer and larger cells"),
        ({"densities": [[[1.0]]]}, r"give that of index, \(1, 1, 2\)"),
        ({"media": ["vacuum", "iron"], "densities": [[[1.0, 7.0]]]}, "medium is a vacuum"),
        ({"origin": (1e15, 0, 0)}, "move the world's origin"),
    ],
)
def test_bad_input_is_refused(changes, message):
    arguments = {"media": ["air", "iron"], "index": [[[0, 1]]], "origin": (0, 0, 0), "cell": 1} | changes
    with pytest.raises(pj.InputError, match=message):
        pj.Voxels.of_media(**arguments)
