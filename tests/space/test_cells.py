"""The cells give what a visit to every shape gives, and a scattered step keeps to its bounds."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from proposal_jax.numerics.vectors import Vector
from proposal_jax.space import FAR, Box, Cylinder, Sphere
from proposal_jax.space.clearance import OVERSHOOT, SafetyLimits
from proposal_jax.space.navigator import Navigator
from tests.space.test_layout import CORE, EARTH, LANES, in_force, random_shapes, unit


def next_boundary(layout, position, direction):
    return layout.next_boundary(Vector.from_array(position), Vector.from_array(direction))


def walk(layout, position, direction, most):
    """The regions, starting points and lengths of the steps, and the longest list of shapes that any of them had."""
    position, direction = (np.broadcast_to(np.asarray(v, float), (LANES, 3)) for v in (position, direction))
    steps, listed = [], 0
    for _ in range(most + 1):
        region, distance, cell = next_boundary(layout, position, direction)
        assert (distance > 0).all()
        distance = np.where(distance > 1e15, 0, distance)
        if not distance.any():
            return *map(np.array, zip(*steps, strict=True)), listed
        steps.append((region, position, distance))
        listed = max(listed, np.where(distance > 0, cell.listed, 0).max())
        position = position + distance[:, None] * direction
    raise AssertionError(f"Rays are still under way after {most} steps.")


def assert_right_regions(shapes, regions, starts, lengths, direction, share):
    points = starts + share * lengths[..., None] * direction
    nearby = [in_force(shapes, points + 1e-5 * nudge) for nudge in (0, *np.eye(3), *-np.eye(3))]
    clear = np.all(nearby == nearby[0], axis=0) & (lengths > 0)
    assert clear.sum() > 50
    np.testing.assert_array_equal(regions[clear], nearby[0][clear])


def rays(rng, centre, scale):
    """Half start on the shapes' grid, and run along an axis or nearly so: in faces, along edges and tangents."""
    position, direction = centre + 3 * scale * rng.normal(size=(LANES, 3)), rng.normal(size=(LANES, 3))
    position[::2] = centre + scale / 2 * rng.integers(-6, 7, (LANES // 2, 3))
    direction[::2] *= 10.0 ** rng.choice([-99, -12, -8, -4], (LANES // 2, 1))
    direction[::2] += np.eye(3)[rng.integers(3, size=LANES // 2)] * rng.choice([-1, 1], (LANES // 2, 1))
    return position, unit(direction)


WORLDS = {
    "seed": st.integers(0, 2**32),
    "offset": st.sampled_from([0, 6e8]),
    "scale": st.sampled_from([1.0, 1.1e3, 3.3e7]),
}


@pytest.mark.slow
@settings(max_examples=25)
@given(**WORLDS, ringed=st.sampled_from([None, Sphere, Cylinder]))
def test_walks_through_rooms_end_and_agree_with_contains(seed, offset, scale, ringed):
    rng = np.random.default_rng(seed)
    centre = offset * unit(rng.normal(size=3))
    shapes = random_shapes(rng, 15, centre, scale)
    for i in range(6 if ringed else 0):
        sizes = [scale * (i + 1)] + [scale * rng.integers(2, 8)] * (ringed is Cylinder)
        shapes[i] = ringed(*sizes, centre, scale * rng.integers(i + 1), int(rng.integers(3)))
    position, direction = rays(rng, centre, scale)
    *steps, _ = walk(Navigator([shapes]), position, direction, most=120)
    for share in (0.02, 0.5, 0.98):
        assert_right_regions(shapes, *steps, direction, share)


@settings(max_examples=20)
@given(**WORLDS, count=st.sampled_from([3, 15]), stiffness=st.sampled_from([1e-2, 1e2, 1e9]))
def test_a_scattered_step_moves_and_ends_at_the_next_border(seed, offset, scale, count, stiffness):
    rng = np.random.default_rng(seed)
    centre = offset * unit(rng.normal(size=3))
    layout, (position, direction) = Navigator([random_shapes(rng, count, centre, scale)]), rays(rng, centre, scale)
    ahead = next_boundary(layout, position, direction)
    safety_limits = SafetyLimits(stiffness * scale, 1e-4 * scale, 1e3 * scale)
    length = layout.step_limit(ahead, Vector.from_array(position), Vector.from_array(direction), safety_limits)
    assert (length > 1e-8).all() and (length <= OVERSHOOT * (1 + 1e-9) * ahead.distance + 1e-5).all()


def test_a_step_beside_a_face_keeps_its_offset_to_a_third_of_the_gap():
    gap, stiffness = np.geomspace(1e-3, 1, LANES), 1e5
    position, direction = Vector(gap, 0 * gap, 0 * gap), Vector(0 * gap, 0 * gap, 1 + 0 * gap)
    layout = Navigator([[Box(2e4, 2e4, 2e4, (-1e4, 0, 0))]])
    length = layout.step_limit(
        layout.next_boundary(position, direction), position, direction, SafetyLimits(stiffness, 1e-9, 1e9)
    )
    np.testing.assert_allclose(np.sqrt(length**3 / (3 * stiffness) / 3), gap / 3, rtol=1e-6)


def lattice(side):
    places = 60.0 * (np.arange(side) - (side - 1) / 2)
    return [Sphere(1e20), *(Box(48, 48, 48, (x, y, z), 1) for x in places for y in places for z in places)]


ORDERLY = {
    "layers": lambda: [
        Sphere(1e20),
        *(Cylinder(1e7, 12.34, (0, 0, -12.34 * (i + 0.5)), hierarchy=1) for i in range(30)),
    ],
    "shells": lambda: [Sphere(EARTH - 30 * i, CORE, (EARTH - 30 * (i + 1)) * (i < 11)) for i in range(12)],
    "lattice": lambda: lattice(8),
}


@pytest.mark.parametrize("world", ORDERLY)
def test_in_an_orderly_world_no_shape_is_visited(world):
    shapes, rng = ORDERLY[world](), np.random.default_rng(0)
    position, direction = rng.uniform(-200, 0, (LANES, 3)), unit(rng.normal(size=(LANES, 3)))
    layout = Navigator([shapes])
    region, distance, cell = next_boundary(layout, position, direction)
    assert not cell.listed.any()
    exact = layout.trace(Vector.from_array(position), Vector.from_array(direction))
    np.testing.assert_array_equal(region, exact[0])
    assert (distance <= exact[1] + 1e-5).all() and np.isclose(distance, exact[1], atol=1e-5)[region > 0].all()


def test_the_lists_stay_short_among_many_scattered_shapes():
    longest = []
    for count in (100, 3000):
        rng, side = np.random.default_rng(0), 100 * count ** (1 / 3)
        balls = [Sphere(30, origin) for origin in rng.uniform(0, side, (count, 3))]
        position = rng.uniform(0, side, (LANES, 3))
        longest.append(next_boundary(Navigator([balls]), position, unit(position)).cell.listed.max())
    assert longest[1] <= 8 and longest[1] <= 2 * longest[0]


def test_a_ray_that_meets_nothing_has_no_end():
    layout, up = Navigator([ORDERLY["shells"]()]), np.tile([0.0, 0, 1], (LANES, 1))
    region, distance, _ = next_boundary(layout, 1e6 * up, up)
    assert (region == -1).all() and (distance == FAR).all()
