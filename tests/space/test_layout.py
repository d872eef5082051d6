import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from proposal_jax.errors import InputError
from proposal_jax.numerics.vectors import Vector
from proposal_jax.space import FAR, Box, Cylinder, Layout, Sphere

LANES = 256
EARTH, CORE = 637413400.0, (0, 0, -637218600.0)
trace = jax.jit(Layout.trace)


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def walk(layout, position, direction, most):
    """The regions, starting points and lengths of the steps, each (steps, lanes), until all rays have left."""
    position, direction = (np.broadcast_to(np.asarray(v, float), (LANES, 3)) for v in (position, direction))
    steps = []
    for _ in range(most + 1):
        region, distance = map(np.asarray, trace(layout, Vector.from_array(position), Vector.from_array(direction)))
        assert (distance > 0).all()
        distance = np.where(distance == FAR, 0, distance)
        if not distance.any():
            assert (region == -1).all()
            return map(np.array, zip(*steps, strict=True))
        steps.append((region, position, distance))
        position = position + distance[:, None] * direction
    raise AssertionError(f"Rays are still under way after {most} steps.")


def in_force(shapes, points):
    ranks = np.array([np.where(shape.contains(points), shape.hierarchy, -1) for shape in shapes])
    return np.where(ranks.max(axis=0) < 0, -1, ranks.argmax(axis=0))


def random_shapes(rng, count, centre, scale):
    """Sizes and places lie on a coarse grid, so that many surfaces coincide or touch."""
    shapes = []
    for i in range(count):
        a, b, c = scale * rng.integers(2, 6, 3)
        place = {"origin": centre + scale * rng.integers(-1, 2, 3), "hierarchy": int(rng.integers(3))}
        hole = scale * rng.integers(i == 0, round(a / scale))
        kinds = Sphere(a, inner_radius=hole, **place), Box(a, b, c, **place), Cylinder(a, b, inner_radius=hole, **place)
        shapes.append(kinds[i % 3])
    return shapes


@settings(max_examples=25)
@given(
    seed=st.integers(0, 2**32),
    count=st.sampled_from([3, 9]),
    offset=st.sampled_from([0, 6e8]),
    scale=st.sampled_from([1.0, 1.1e3, 3.3e7]),
)
def test_walks_through_random_worlds_end_and_agree_with_contains(seed, count, offset, scale):
    rng = np.random.default_rng(seed)
    centre = offset * unit(rng.normal(size=3))
    shapes = random_shapes(rng, count, centre, scale)
    position, direction = centre + 3 * scale * rng.normal(size=(LANES, 3)), rng.normal(size=(LANES, 3))
    # Half of the rays start on the grid, and run along an axis or nearly so: in faces, along edges and tangents.
    position[::2] = centre + scale / 2 * rng.integers(-6, 7, (LANES // 2, 3))
    direction[::2] *= 10.0 ** rng.choice([-99, -16, -12, -8, -4], (LANES // 2, 1))
    direction[::2] += np.eye(3)[rng.integers(3, size=LANES // 2)] * rng.choice([-1, 1], (LANES // 2, 1))
    direction = unit(direction)
    regions, starts, lengths = walk(Layout([shapes]), position, direction, most=4 * count + 2)
    middles = starts + lengths[..., None] / 2 * direction
    nearby = [in_force(shapes, middles + 1e-5 * nudge) for nudge in (0, *np.eye(3), *-np.eye(3))]
    clear = np.all(nearby == nearby[0], axis=0) & (lengths > 0)
    assert clear.sum() > 50
    np.testing.assert_array_equal(regions[clear], nearby[0][clear])


@pytest.mark.parametrize("hierarchies", [(0, 0, 0), (0, 1, 2), (2, 1, 0)])
def test_shells_that_share_a_radius_leave_no_gap(hierarchies):
    radii = [1e20, EARTH, EARTH - 2e4, 0]
    layout = Layout([[Sphere(radii[i], CORE, radii[i + 1], hierarchies[i])] for i in range(3)])
    rng = np.random.default_rng(1)
    # Rays from 5000 km away, aimed from 1e-9 to 1e8 cm below the surface.
    up = unit(rng.normal(size=(LANES, 3)))
    direction = unit(np.cross(up, rng.normal(size=(LANES, 3))))
    dip = np.geomspace(1e-9, 1e8, LANES)
    regions, _, lengths = walk(layout, CORE + (EARTH - dip[:, None]) * up - 5e8 * direction, direction, most=5)
    assert (regions[lengths > 0] >= 0).all()
    deep = dip > 1e-2
    in_earth = np.where(regions > 0, lengths, 0).sum(axis=0)
    np.testing.assert_allclose(in_earth[deep], 2 * np.sqrt(dip * (2 * EARTH - dip))[deep], rtol=1e-4)
    assert ((regions[1:] != regions[:-1]) | (lengths[1:] == 0)).all()


def test_layers_whose_faces_differ_by_rounding_leave_no_gap():
    layout = Layout([[Cylinder(1e20, 123.4, (0, 0, -123.4 * (i + 0.5)))] for i in range(12)])
    direction = unit(np.stack([np.geomspace(1e-9, 1e9, LANES), np.zeros(LANES), -np.ones(LANES)], axis=1))
    regions, _, _ = walk(layout, (0, 0, 0), direction, most=12)
    assert (np.arange(12) == regions.T).all()


def test_priority_and_what_ends_a_step():
    layout = Layout([[Box(1, 1, 20, hierarchy=1), Sphere(1, (0, 0, 3))], [Sphere(2, (0, 0, 10), hierarchy=1)]])
    regions, _, lengths = walk(layout, (0, 0, -15), (0, 0, 1), most=4)
    assert regions[:, 0].tolist() == [-1, 0, 2]
    assert lengths[:, 0] == pytest.approx([5, 20, 2])
    assert (layout.sector.tolist(), layout.hierarchy.tolist()) == ([0, 0, 1], [1, 0, 1])


def test_a_point_on_a_surface_belongs_where_it_is_heading():
    layout = Layout([[Sphere(1e20, CORE)], [Sphere(EARTH, CORE, hierarchy=1)]])
    rng = np.random.default_rng(2)
    up, direction = unit(rng.normal(size=(2, LANES, 3)))
    region, _ = trace(layout, Vector.from_array(CORE + EARTH * up), Vector.from_array(direction))
    np.testing.assert_array_equal(region, np.sum(up * direction, axis=1) < 0)


def test_derivatives_are_right_and_finite_in_masked_branches():
    def distance(radius, position, direction):
        return Layout([[Cylinder(radius, 8, inner_radius=1)], [Box(1, 1, 1, (0, 9, 0))]]).trace(position, direction)[1]

    position = Vector(np.array([2.0, 2, 0, 9]), np.zeros(4), np.zeros(4))
    direction = Vector(np.array([1.0, 0, 0, 1]), np.zeros(4), np.array([0.0, 1, 1, 0]))
    primals = 3.0, position, direction
    _, tangent = jax.jit(lambda: jax.jvp(distance, primals, (3.0, *jax.tree.map(np.ones_like, primals[1:]))))()
    assert tangent == pytest.approx([3 - 1 - 1, -1 - 4, 0, 0])


def test_the_program_depends_only_on_the_kinds_of_shapes_and_stays_small():
    def program(shapes):
        return str(jax.make_jaxpr(Layout.trace)(Layout([shapes]), Vector(0.0, 0.0, 0.0), Vector(0.0, 0.0, 1.0)))

    rng = np.random.default_rng(3)
    few, other, many = (program(random_shapes(rng, count, np.zeros(3), 1.0)) for count in (6, 6, 100))
    assert few == other
    assert many.count("\n") == few.count("\n")


def test_is_single_convex():
    worlds = [Sphere(1)], [Box(1, 1, 1)], [Sphere(2, inner_radius=1)], [Sphere(1), Sphere(2)]
    assert [Layout([shapes]).is_single_convex for shapes in worlds] == [True, True, False, False]


@pytest.mark.parametrize("shapes", [[], ["sphere"]])
def test_a_layout_needs_shapes(shapes):
    with pytest.raises(InputError, match="shapes"):
        Layout([shapes])
