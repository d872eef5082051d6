import jax
import numpy as np
import pytest

from proposal_jax.errors import InputError
from proposal_jax.numerics.vectors import Vector
from proposal_jax.space import Box, Cylinder, Sphere

SHAPES = [
    Sphere(2, (1, 0, -1)),
    Sphere(2, inner_radius=1),
    Box(1, 2, 3, (0.5, 0, 0)),
    Cylinder(2, 1, (0, 1, 0)),
    Cylinder(2, 3, inner_radius=1.5),
]


def stretches(shape, position, direction):
    found = shape.intervals(Vector(*np.array(position, float)), Vector(*np.array(direction, float)))
    return [float(t) for t_in, t_out in found if t_in <= t_out for t in (t_in, t_out)]


@pytest.mark.parametrize("shape", SHAPES)
def test_intervals_agree_with_contains_on_the_host_and_traced(shape):
    rng = np.random.default_rng(0)
    position, direction = rng.normal(size=(2, 5000, 3))
    direction[:600] = np.tile(np.vstack([np.eye(3), -np.eye(3)]), (100, 1))
    direction /= np.linalg.norm(direction, axis=1, keepdims=True)
    t = rng.normal(size=5000)
    ray = Vector.from_array(position), Vector.from_array(direction)
    found = shape.intervals(*ray)
    inside = np.any([(t_in < t) & (t < t_out) for t_in, t_out in found], axis=0)
    assert isinstance(found[0][0], np.ndarray)
    assert inside.sum() > 100
    np.testing.assert_array_equal(inside, shape.contains(position + t[:, None] * direction))
    np.testing.assert_allclose(jax.jit(lambda *ray: shape.intervals(*ray))(*ray), found, rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize(
    ("shape", "position", "direction", "expected"),
    [
        (Sphere(2, inner_radius=1), (-5, 0, 0), (1, 0, 0), [3, 4, 6, 7]),
        (Sphere(1), (0, 1, -5), (0, 0, 1), []),
        (Sphere(1, (0, 0, 6e8)), (0.6, 0, 0), (0, 0, 1), [6e8 - 0.8, 6e8 + 0.8]),
        (Sphere(1e20), (0, 0, 0), (0.6, 0, 0.8), [-1e20, 1e20]),
        (Sphere(6e8, (0, 0, -6e8)), (0, 0, -1), (0, 0, 1), [1 - 12e8, 1]),
        (Cylinder(1, 0.1, (0, 0, 1e5)), (0.999, 0, 0), (0, 0, 1), [1e5 - 0.05, 1e5 + 0.05]),
        (Cylinder(1, 0.1, (0, 0, 1e5)), (1.001, 0, 0), (0, 0, 1), []),
        (Cylinder(1, 0.1, (0, 0, 1e5)), (0, 0, 0), (1e-5, 0, np.sqrt(1 - 1e-10)), [1e5 - 0.049995, 1e5]),
        (Cylinder(1e20, 1, (0, 0, -100)), (0, 0, 0), (0.6, 0, -0.8), [99.5 / 0.8, 100.5 / 0.8]),
        (Cylinder(2, 2, inner_radius=1), (0, 0, 0), (0, 0, 1), []),
        (Box(1e20, 1e20, 1e20, (0, 0, -5e19)), (0, 0, 1e-3), (0, 0, -1), [1e-3, 1e20]),
        (Box(2, 2, 2), (0, 0, -1), (1, 0, 0), [-1, 1]),
    ],
)
def test_known_crossings(shape, position, direction, expected):
    assert stretches(shape, position, direction) == pytest.approx(expected, rel=1e-15, abs=1e-6)


def test_a_ray_that_dips_a_millimetre_into_the_earth():
    half_chord = np.sqrt(0.1 * (12e8 - 0.1))
    found = stretches(Sphere(6e8, (0, 0, -6e8)), (-1e6, 0, -0.1), (1, 0, 0))
    assert found == pytest.approx([1e6 - half_chord, 1e6 + half_chord], abs=0.02)


def test_the_surface_is_contained():
    assert Box(2, 4, 6).contains([[1, 2, 3], [1, 2, 3.001]]).tolist() == [True, False]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Cylinder(1, -5), "height is -5"),
        (lambda: Sphere(np.inf), "radius is inf"),
        (lambda: Sphere(1, inner_radius=1), "inner_radius is 1.0"),
        (lambda: Box(1, np.nan, 1), "width is nan"),
        (lambda: Sphere(1, (0, 0)), "origin is .* 3 numbers"),
        (lambda: Sphere(1, "123"), "origin is '123'"),
        (lambda: Sphere(1, hierarchy=0.5), "hierarchy is 0.5"),
        (lambda: Sphere(1).contains([1, 2]), "three coordinates"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(InputError, match=message):
        build()
