"""Turned solids, meshes and users' shapes in the navigator: rays neither leak nor creep."""

import dataclasses
import itertools

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import proposal_jax as pj
from proposal_jax.numerics.vectors import Vector
from proposal_jax.space import FAR
from proposal_jax.space.clearance import SafetyLimits
from proposal_jax.space.landscape import navigator_for
from tests.space.bodies import Ellipsoid, convex, cuboid, mesh_of, together

LANES = 256
SEEDS = st.integers(0, 2**32 - 1)
PLACES = {"seed": SEEDS, "offset": st.sampled_from([0, 1e3]), "scale": st.sampled_from([1.0, 37.7, 1e4])}


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def rays_of(position, direction):
    return Vector.from_array(position), Vector.from_array(direction)


def chords(shapes, position, direction, most=60):
    """The length of each ray in each shape, as (shapes + 1, rays). The last row is for the gaps between them."""
    navigator, lengths = navigator_for([shapes]), np.zeros((len(shapes) + 1, LANES))
    has_entered = np.zeros(LANES, bool)
    gap = np.zeros(LANES)
    for _ in range(most):
        region, distance = map(np.asarray, navigator.next_boundary(*rays_of(position, direction))[:2])
        assert (distance > 0).all()
        distance = np.where((region < 0) & (distance > 1e12), 0, distance)
        if not distance.any():
            return lengths
        lengths[region, np.arange(LANES)] += np.where(region >= 0, distance, 0)
        lengths[-1] += np.where(region >= 0, gap, 0)
        gap, has_entered = np.where(region < 0, gap + distance * has_entered, 0), has_entered | (region >= 0)
        position = position + distance[:, None] * direction
    raise AssertionError(f"Rays are still under way after {most} steps.")


def awkward_rays(rng, scale, tilts=(0, 0, 0, 1e-15, 1e-12, 1e-8, 1e-5)):
    """Through the points of a lattice, along its axes and diagonals or all but so: in faces, and through vertices."""
    direction = rng.integers(-1, 2, (LANES, 3)) * rng.choice([1, 1, 1, 2], (LANES, 3)).astype(float)
    direction[~direction.any(1)] = rng.normal(size=3)
    position = scale * (rng.integers(-2, 3, (LANES, 3)) / 2 - rng.choice([0, 1, 5], (LANES, 1)) * direction)
    return position, unit(unit(direction) + rng.normal(size=(LANES, 3)) * rng.choice(tilts, (LANES, 1)))


def moved(shape, turn, shift):
    own = {} if isinstance(shape, pj.Sphere) else {"rotation": turn.as_matrix() @ (shape.rotation or np.eye(3))}
    return dataclasses.replace(shape, origin=turn.apply(shape.origin) + shift, **own)


def placement(rng, offset):
    """Far from the origin, rounding hides the side of a ray that lies in an oblique face."""
    if rng.random() < 0.6:
        return Rotation.random(None, rng), offset * unit(rng.normal(size=3))
    turn = Rotation.from_euler("x", rng.choice([0, 90]), degrees=True).as_matrix().round()
    return Turn(turn), rng.choice([0, 6e5 * offset], 3)


class Turn:
    """A quarter turn without the rounding of a `Rotation`."""

    def __init__(self, matrix):
        self.as_matrix, self.apply = lambda: matrix, lambda vectors: vectors @ matrix.T


@settings(max_examples=25)
@given(**PLACES)
def test_a_box_and_its_mesh_give_the_same_chords(seed, offset, scale):
    rng = np.random.default_rng(seed)
    (turn, shift), box = placement(rng, offset), pj.Box(2 * scale, scale, 2 * scale)
    position, direction = awkward_rays(rng, scale, [0])
    position[::2], direction[::2] = scale * rng.normal(size=(LANES // 2, 3)), unit(rng.normal(size=(LANES // 2, 3)))
    upright = chords([box], position, direction)[0]
    rays, box = (turn.apply(position) + shift, turn.apply(direction)), moved(box, turn, shift)
    turned, meshed = (chords([x], *rays, most=6)[0] for x in (box, mesh_of(box, 2)))
    np.testing.assert_allclose(meshed, turned, atol=1e-5 + 1e-7 * offset)
    # Which side of a face holds a ray that lies in it depends on how the box is turned.
    in_face = ((abs(position) == [scale, scale / 2, scale]) & (direction == 0)).any(1)
    np.testing.assert_allclose(turned[~in_face], upright[~in_face], atol=1e-5 + 1e-7 * offset)
    assert (upright > 0.1 * scale).sum() > 50 and in_face.any()


@pytest.mark.slow
@settings(max_examples=25)
@given(**PLACES)
def test_meshes_and_boxes_that_share_faces_leave_no_gap(seed, offset, scale):
    rng = np.random.default_rng(seed)
    turn, shift = placement(rng, offset)
    blocks = [pj.Box(scale, scale, 2 * scale, (x * scale, y * scale, 0)) for x in (-0.5, 0.5) for y in (-0.5, 0.5)]
    blocks[3] = pj.Box(2 * scale, scale, scale, blocks[3].origin, rotation=Rotation.from_euler("y", 90, degrees=True))
    blocks = [moved(x, turn, shift) for x in blocks]
    position, direction = awkward_rays(rng, scale)
    rays = turn.apply(position) + shift, turn.apply(direction)
    lengths = chords([mesh_of(blocks[0], 2), mesh_of(blocks[1], 2), *blocks[2:]], *rays, most=16)
    whole = chords([pj.Box(2 * scale, 2 * scale, 2 * scale)], position, direction)[0]
    is_clear = ~((abs(position) > 0.99 * scale) & (abs(direction) < 1e-3)).any(1)  # of the outer faces
    assert not lengths[-1, is_clear].any()
    np.testing.assert_allclose(lengths.sum(0)[is_clear], whole[is_clear], atol=1e-5 + 1e-7 * offset)


@settings(max_examples=15)
@given(SEEDS)
def test_rays_through_the_vertices_and_edges_of_a_ball_do_not_leak(seed):
    rng = np.random.default_rng(seed)
    vertices, faces = convex(10 * unit(rng.normal(size=(98, 3))))  # As many triangles as three split boxes have.
    mesh, corners = pj.Mesh(vertices, faces), vertices[faces[rng.integers(len(faces), size=LANES)]]
    target = corners[:, 0] + rng.choice([0, 0, 0.5, 1 / 3], (LANES, 1)) * (corners[:, 1] - corners[:, 0])
    start = rng.uniform(-3, 3, (LANES, 3))
    direction = unit(target - start)
    np.testing.assert_allclose(
        chords([mesh], start, direction, 3)[0], np.linalg.norm(target - start, axis=1), atol=1e-6
    )
    from_outside = chords([mesh], target + 20 * direction, -direction, 4)[0]
    np.testing.assert_allclose(from_outside, chords([mesh], target, -direction, 3)[0], atol=1e-6)
    assert (from_outside > 5).all()


def lattice(rng, scale, count):
    kinds = (
        lambda **x: pj.Box(scale, scale, scale, **x),
        lambda **x: pj.Cylinder(scale, scale, inner_radius=scale / 2, **x),
    )
    places = scale * np.array(list(itertools.product([-1, 0, 1], repeat=3)))[rng.permutation(27)[:count]]
    shapes = [kinds[i % 5 == 4](origin=x, hierarchy=int(rng.integers(1, 3))) for i, x in enumerate(places)]
    return [pj.Sphere(20 * scale), *shapes]


@pytest.mark.parametrize(
    "count", [pytest.param(3, marks=pytest.mark.thorough), pytest.param(27, marks=pytest.mark.slow)]
)
@settings(max_examples=12)
@given(**PLACES)
def test_a_world_that_is_turned_and_moved_gives_the_same_chords(count, seed, offset, scale):
    rng = np.random.default_rng(seed)
    shapes, turn, shift = lattice(rng, scale, count), Rotation.random(None, rng), offset * unit(rng.normal(size=3))
    position, direction = awkward_rays(rng, scale)
    position[::2], direction[::2] = scale * rng.normal(size=(LANES // 2, 3)), unit(rng.normal(size=(LANES // 2, 3)))
    found = chords([moved(x, turn, shift) for x in shapes], turn.apply(position) + shift, turn.apply(direction))
    assert not found[-1].any()
    for ray in range(0, LANES, 32):  # The upright world, shape by shape and without a navigator.
        line = rays_of(position[ray], direction[ray])
        ends = np.unique(np.clip([0, *np.ravel([x for s in shapes for x in s.intervals(*line)])], 0, 99 * scale))
        middles = position[ray] + (ends[1:] + ends[:-1])[:, None] / 2 * direction[ray]
        ranks = np.array([np.where(x.contains(middles), x.hierarchy, -1) for x in shapes])
        expected = np.bincount(ranks.argmax(0), np.diff(ends) * (ranks.max(0) >= 0), len(shapes))
        np.testing.assert_allclose(found[:-1, ray], expected, atol=1e-5 + 1e-11 * offset)


@pytest.mark.thorough
@settings(max_examples=10)
@given(**PLACES)
def test_a_turned_lattice_has_no_gap(seed, offset, scale):
    rng = np.random.default_rng(seed)
    turn, shift = Rotation.random(None, rng), offset * unit(rng.normal(size=3))
    places = scale * np.array(list(itertools.product([-1.5, -0.5, 0.5, 1.5], repeat=3)))
    shapes = [moved(pj.Box(scale, scale, scale, x), turn, shift) for x in places]
    shapes[21] = mesh_of(shapes[21], 2)
    position, direction = awkward_rays(rng, scale)
    lengths = chords(shapes, turn.apply(position) + shift, turn.apply(direction))
    whole = chords([pj.Box(4 * scale, 4 * scale, 4 * scale)], position, direction)[0]
    assert not lengths[-1].any()
    np.testing.assert_allclose(lengths.sum(0), whole, atol=1e-5 + 1e-7 * offset)


@pytest.mark.slow
def test_boxes_that_are_turned_at_random_keep_short_lists_and_one_program():
    longest, programs = [], []
    for count in (300, 4000):
        rng, side = np.random.default_rng(0), 100 * count ** (1 / 3)
        turns = Rotation.random(count, rng).as_matrix()
        boxes = [
            pj.Box(60, 30, 10, x, rotation=y) for x, y in zip(rng.uniform(0, side, (count, 3)), turns, strict=True)
        ]
        navigator, rays = (
            navigator_for([boxes]),
            rays_of(rng.uniform(0, side, (2000, 3)), unit(rng.normal(size=(2000, 3)))),
        )
        (region, distance, cell), exact = navigator.next_boundary(*rays), navigator.trace(*rays)
        assert (region == exact[0]).all() and (region >= 0).any()
        assert (distance <= exact[1] + 1e-5)[region < 0].all()
        longest.append(cell.listed.max())
        programs.append(str(jax.make_jaxpr(type(navigator).next_boundary)(navigator, *rays)).count(" = "))
    assert longest[1] <= 8 and longest[1] <= 2 * longest[0] and programs[0] == programs[1]


def test_layers_that_are_turned_together_need_no_lists():
    turn = Rotation.from_euler("xy", [30, 40], degrees=True)
    layers = [moved(pj.Box(1e4, 1e4, 3, (0, 0, 3 * i), 1), turn, 50.0) for i in range(1000)]
    position = turn.apply(np.random.default_rng(0).uniform(0, 2900, (LANES, 3))) + 50
    region, _, cell = navigator_for([[pj.Sphere(1e20), *layers]]).next_boundary(*rays_of(position, unit(position)))
    assert not cell.listed.any()
    np.testing.assert_array_equal(region, 1 + np.round(turn.inv().apply(position - 50)[:, 2] / 3))


@settings(max_examples=10)
@given(SEEDS)
def test_a_users_shape_needs_only_intervals_and_a_hull(seed):
    rng = np.random.default_rng(seed)
    origin, (position, direction) = tuple(rng.integers(-1, 2, 3) / 2), awkward_rays(rng, 1.0, [1e-3, 1])
    own, ball = (
        chords([x], position, direction, 4)[0] for x in (Ellipsoid((1.1, 1.1, 1.1), origin), pj.Sphere(1.1, origin))
    )
    np.testing.assert_allclose(own, ball, atol=3e-5)
    assert (Ellipsoid((1.1, 1.1, 1.1), origin).contains(position) == pj.Sphere(1.1, origin).contains(position)).all()


@pytest.mark.slow
@settings(max_examples=10)
@given(SEEDS)
def test_the_safety_of_a_mesh_is_at_least_half_the_distance_and_never_more(seed):
    rng = np.random.default_rng(seed)
    box, points = pj.Box(2, 4, 6, rotation=Rotation.random(None, rng)), 4 * rng.normal(size=(LANES, 3))
    point = Vector.from_array(points)
    exact = np.maximum(box.solid.distances(point)[0], box.safety(point) * box.contains(points))
    ratio = jax.jit(pj.Mesh.safety)(mesh_of(box, 3), point) / exact
    assert ratio.min() > 0.499 and ratio.max() < 1 + 1e-9
    mesh = mesh_of(box, 3)
    assert (mesh.contains(points) == box.contains(points)).all() and mesh.contains(mesh.vertices).all()


@pytest.mark.parametrize("kind", [*(pytest.param(x, marks=pytest.mark.thorough) for x in ("coarse", "fine")), "own"])
def test_a_scattered_step_is_short_beside_a_surface_and_long_towards_one(kind):
    """Beside a face, a solid allows the length whose offset is a third of the gap."""
    box, gap = pj.Box(400, 400, 400, (-200, 0, 0), 1), np.geomspace(1e-3, 1, LANES)

    class Own(pj.Shape):
        origin: tuple = box.origin
        hierarchy: int = 1
        hull = box

        def intervals(self, position, direction):
            return box.intervals(position, direction)

    shape = Own() if kind == "own" else mesh_of(box, 6 * (kind == "fine"))
    navigator, limits = navigator_for([[pj.Sphere(1e5), shape]]), SafetyLimits(1e5, 1e-9, 1e9)

    def length(x, direction):
        rays = Vector(x, 0 * gap, 0 * gap), Vector(*(x + 0 * gap for x in direction))
        return np.asarray(navigator.step_limit(navigator.next_boundary(*rays), *rays, limits))

    for side in (1, -1):
        ratio = length(side * gap, (0, 0, 1)) / np.cbrt(1e5 * gap**2)
        assert ratio.min() > 0.5 and ratio.max() < 1.6
    np.testing.assert_allclose(length(-100 * gap, (0.8, 0.6, 0)), 1.001 * 125 * gap, rtol=1e-4)
    assert (length(0 * gap, (-1, 0, 0)) > 399).all()


@pytest.mark.thorough
def test_the_distance_to_a_mesh_has_its_true_derivative():
    rng = np.random.default_rng(0)
    box = pj.Box(2, 3, 4, rotation=Rotation.random(None, rng))
    rays, moves = (
        rays_of(2 * rng.normal(size=(LANES, 3)), unit(rng.normal(size=(LANES, 3)))),
        rng.normal(size=(2, LANES, 3)),
    )
    found, exact = (
        jax.jvp(lambda *x, shape=shape: navigator_for([[shape]]).trace(*x)[1], rays, rays_of(*moves))
        for shape in (mesh_of(box), box)
    )
    assert (found[0] < FAR).sum() > 30
    np.testing.assert_allclose(found[1], exact[1], rtol=1e-6, atol=1e-6)


@pytest.mark.thorough
def test_bodies_that_overlap_or_touch_are_united():
    parts = [pj.Box(2, 2, 2, (x, 0, 0)) for x in (-2, 0, 1)]
    mesh = pj.Mesh(*together(*(cuboid(x, 1) for x in (*parts, pj.Box(2, 2, 2, (0, 9, 0))))))
    position, direction = awkward_rays(np.random.default_rng(0), 1.0, [0])
    expected = chords([pj.Box(5, 2, 2, (-0.5, 0, 0)), pj.Box(2, 2, 2, (0, 9, 0))], position, direction)[:2].sum(0)
    np.testing.assert_allclose(chords([mesh], position, direction)[0], expected, atol=1e-6)
