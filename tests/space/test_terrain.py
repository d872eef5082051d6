"""Terrains and voxels, beside plain sampling along a ray."""

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import RegularGridInterpolator

import proposal_jax as pj
from proposal_jax.gradients.faces import sizes_of
from proposal_jax.numerics.vectors import Vector
from proposal_jax.space.landscape import navigator_for

RAYS = 64


def rays(random):
    """Half of them start on a line of the grid, and many run along an axis or all but so."""
    position = np.where(
        random.random((RAYS, 3)) < 0.5, random.uniform(-30, 30, (RAYS, 3)), random.integers(-9, 9, (RAYS, 3))
    )
    direction = random.normal(size=(RAYS, 3)) * random.choice([1, 1, 0.1, 1e-17, 0], (RAYS, 3)) + [0, 0, 1e-30]
    return position, direction / np.linalg.norm(direction, axis=1, keepdims=True)


@pytest.mark.parametrize("even", [True, False])
@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_a_ray_stays_in_its_region_up_to_a_border(even, seed):
    random = np.random.default_rng(seed)
    x, y = (np.arange(-size, size + 1) + (0 if even else random.uniform(-0.4, 0.4, 2 * size + 1)) for size in (20, 13))
    heights = random.normal(size=(2, len(x), len(y))).cumsum(1) * random.choice([0.1, 3]) + 0.5
    shapes = [
        pj.Sphere(60),
        pj.Terrain(x, y, heights[0]),
        pj.Box(9.1, 9.1, 9.1, hierarchy=2),
        pj.Terrain(x[::-1], y, heights[1, ::-1] - 9, 3),
    ]
    surfaces = [RegularGridInterpolator((x, y), each) for each in (heights[0], heights[1] - 9)]

    def region(points):
        on_map = np.clip(points[..., :2], [x[0], y[0]], [x[-1], y[-1]])
        below = [points[..., 2] < surface(on_map) for surface in surfaces]
        return np.select([below[1], shapes[2].contains(points), below[0], shapes[0].contains(points)], [3, 2, 1, 0], -1)

    (position, direction), layout = rays(random), navigator_for([shapes])
    for method in (layout.trace, layout.next_boundary):
        found, length = map(np.asarray, method(Vector(*position.T), Vector(*direction.T))[:2])
        along = np.linspace(0.002, 0.998, 200)[:, None] * (np.minimum(length, 200) - 4e-4) + 2e-4
        assert (length > 0).all() and (region(position + along[..., None] * direction) == found)[:, length > 1e-3].all()


def test_a_ray_across_a_large_map_takes_few_surveys():
    x = np.arange(2000.0)
    layout = navigator_for(
        [[pj.Sphere(1e5), pj.Terrain(x, x, np.sin(x / 50)[:, None] * np.cos(x / 70) * 20 + x[:, None] / 10)]]
    )
    position, direction, surveys = Vector(*np.array([[0.0], [3.0], [150.0]])), Vector(0.8, 0.6, 0.0), 0
    while (next_boundary := layout.next_boundary(position, direction)).region == 0:
        position, surveys = position.moved(direction, next_boundary.distance), surveys + 1
    assert 1300 < position.x < 1700 and surveys <= 3


@pytest.mark.slow
@given(st.integers(0, 10**6))
def test_a_ray_within_the_surface_does_not_creep(seed):
    random = np.random.default_rng(seed)
    x, slopes = random.choice([0, 5e7]) + np.arange(41) * random.choice([3.3, 2500]), random.choice([0, 0.3, -1, 5], 2)
    terrain = pj.Terrain(x, x, slopes[0] * (x - x[0])[:, None] + slopes[1] * (x - x[0]))
    layout = navigator_for([[pj.Sphere(np.ptp(x) * 9, terrain.origin), terrain]])
    place, azimuth = random.uniform(x[0], x[-1], (RAYS, 2)), np.radians(random.choice([0, 17, 90, 180, 270], RAYS))
    level = np.c_[np.sin(azimuth), np.cos(azimuth)]
    direction = np.c_[level, level @ slopes + random.choice([0, 1e-12, -1e-12], RAYS)]
    position, direction = (
        np.c_[place, terrain.height_at(*place.T)],
        direction / np.linalg.norm(direction, axis=1)[:, None],
    )
    for _ in range(12):
        distance = np.asarray(layout.next_boundary(Vector(*position.T), Vector(*direction.T)).distance)
        position += np.minimum(distance, 20 * np.ptp(x))[:, None] * direction
    assert not terrain.covers(position).any()


def test_a_study_of_scattered_tracks_can_ask_for_the_size_of_a_terrain():
    """It does so for the shape of a recorder, to see whether tracks can slip past an edge."""
    assert min(sizes_of(pj.Terrain([0, 1e4], [0, 1e4], np.full((2, 2), 500.0)))) > 1e10


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_voxels_integrate_and_invert(seed):
    random = np.random.default_rng(seed)
    voxels = pj.Voxels(
        random.uniform(0, 3, (7, 5, 6)) * (random.random((7, 5, 6)) < 0.8), (-14, -9, -12), (4, 3, 5), 0.5
    )
    (position, direction), length = rays(random), random.uniform(0, 60, RAYS)
    position[abs(direction) < 1e-10] += 0.01  # Samples along a ray within a wall may count for either side.
    start, along = Vector(*position.T), Vector(*direction.T)
    grammage = np.asarray(jax.jit(pj.Voxels.grammage)(voxels, start, along, length))
    samples = start.moved(along, (np.arange(4000)[:, None] + 0.5) / 4000 * length)
    np.testing.assert_allclose(grammage, jax.jit(pj.Voxels.density)(voxels, samples).mean(0) * length, atol=0.15)

    half = jax.jit(pj.Voxels.length)(voxels, start, along, grammage / 2, length)
    np.testing.assert_allclose(jax.jit(pj.Voxels.grammage)(voxels, start, along, half), grammage / 2, atol=1e-9)
    listed = 0.5 * length
    for ray, cell, within in voxels.lengths(position, direction, length):
        np.add.at(listed, ray, (voxels.densities.flat[cell] - 0.5) * within)
    np.testing.assert_allclose(listed, grammage, atol=1e-9)


@pytest.mark.slow
@given(st.integers(0, 10**6))
def test_a_ray_in_a_face_is_listed_in_the_voxels_that_it_crosses(seed):
    """The derivatives of a flux go to the listed cells, and its value comes from the walk."""
    random = np.random.default_rng(seed)
    cell = random.choice([0.1, 0.3, 2e4], 3)
    voxels = pj.Voxels(random.uniform(1, 3, (7, 5, 6)), random.integers(-3, 1, 3) * cell, cell, 0.0)
    position = np.round(voxels.origin + random.integers(-1, 8, (RAYS, 3)) * cell, 6)
    direction = random.normal(size=(RAYS, 3)) * random.choice([1, 1e-13, 1e-16, 0], (RAYS, 3))
    direction[np.arange(RAYS), random.integers(0, 3, RAYS)] = random.choice([-1, 1], RAYS)
    direction, length = direction / np.linalg.norm(direction, axis=1, keepdims=True), np.full(RAYS, 9 * cell.max())
    listed = np.zeros(RAYS)
    for ray, index, within in voxels.lengths(position, direction, length):
        np.add.at(listed, ray, voxels.densities.flat[index] * within)
    walked = jax.jit(pj.Voxels.grammage)(voxels, Vector(*position.T), Vector(*direction.T), length)
    np.testing.assert_allclose(listed, walked, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("across", [0.0, 6e-17, -1.8e-16])
def test_a_ray_in_a_face_belongs_to_the_voxel_of_the_larger_coordinate(across):
    voxels = pj.Voxels(np.ones((5, 1, 1)), (0, 0, 0), 0.1)  # 0.3 / 0.1 is just below 3.
    ((_, cells, _),) = voxels.lengths(np.array([[0.3, 0.05, -1]]), np.array([[across, 0, 1]]), np.array([2.0]))
    assert cells.tolist() == [3]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pj.Terrain([0, 1, 2], [0, 1], np.zeros((2, 3))), r"needs \.T"),
        (lambda: pj.Terrain([0, 1], [0, 1], [[0, 0], [np.nan, 0]]), r"heights\[1, 0\] is nan; fill"),
        (lambda: pj.Terrain([0, 1], [0, 1], np.ma.masked_equal([[0, -9], [0, 0]], -9)), r"heights\[0, 1\] is nan"),
        (lambda: pj.Terrain([0, 2, 1, 3], [0, 1], np.zeros((4, 2))), r"x\[2\] is 1.0"),
        (lambda: pj.Terrain(*np.meshgrid([0, 1], [0, 1]), np.zeros((2, 2))), "x has the shape"),
        (lambda: pj.Voxels(np.ones((2, 2)), (0, 0, 0), 1), "three axes"),
        (lambda: pj.Voxels(-np.ones((1, 1, 2)), (0, 0, 0), 1), r"densities\[0, 0, 0\] is -1.0 \(1 more"),
        (lambda: pj.Voxels(np.ones((1, 1, 1)), (0, 0, 0), (1, 0, 1)), r"cell\[1\] is 0"),
        (lambda: pj.Sector("vacuum", density=pj.Voxels(np.ones((1, 1, 1)), (0, 0, 0), 1)), "the medium is a vacuum"),
    ],
)
def test_bad_input_is_refused_by_name(make, message):
    with pytest.raises(pj.InputError, match=message):
        make()
