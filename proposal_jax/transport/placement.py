"""Warnings about sectors and particles that are unlikely to lie where they were meant to."""

import itertools
from collections.abc import Sequence

import numpy as np

from proposal_jax.errors import warn_caller
from proposal_jax.numerics.arrays import is_traced
from proposal_jax.numerics.vectors import Vector
from proposal_jax.particles import Particles, distinct
from proposal_jax.space.shapes import Shape
from proposal_jax.space.solid import thickness
from proposal_jax.transport.sector import Sector

_SAMPLE, _MOST_SHAPES, _MOST_COMPARED = 16, 1000, 30  # particles and shapes that are looked at
_LATTICE = np.array(list(itertools.product(np.linspace(-0.999, 0.999, 7), repeat=3)))
_ENDLESS = 1e15  # cm
_HULLS_TOUCH = 1e-3  # cm; a terrain's hull is so large that its top is rounded
_AROUND = 'Put a sector of "vacuum" or "air" around the others, with a lower hierarchy.'


def warn_of_hidden_sectors(sectors: Sequence[Sector]) -> None:
    """Of one that lies wholly within an earlier one of the same hierarchy."""
    listed = [(i, shape) for i, sector in enumerate(sectors) for shape in sector.shapes]
    if len(sectors) < 2 or len(listed) > _MOST_COMPARED or is_traced(listed):
        return
    for number, shape in listed:
        rivals = [(i, other) for i, other in listed if i < number and other.hierarchy == shape.hierarchy]
        rivals = [(i, other) for i, other in rivals if other.hull.contains(shape.hull.origin)]
        if rivals:
            points = _points_in(shape)
            for i in (i for i, other in rivals if len(points) and other.contains(points).all()):
                warn_caller(
                    f"A shape of sector {number} ({sectors[number].medium.name}) lies within one of sector {i}, which "
                    "has the same hierarchy and comes first, so it has no effect. Give it a higher hierarchy."
                )
                return


def _points_in(shape: Shape) -> np.ndarray:
    """None of a shape such as a terrain, whose surface is far finer than a lattice in its hull."""
    solid = shape.solid or shape.hull.solid
    offsets = _LATTICE * [solid.radius if x is None else x for x in solid.half]
    if shape.solid is None and offsets.max() > _ENDLESS:
        return offsets[:0]
    points = np.array(solid.origin) + (offsets if solid.frame is None else offsets @ np.array(solid.frame[:3]))
    return points[shape.contains(points)]


def warn_if_outside(shapes: Sequence[Shape], particles: Particles, only_if_all: bool = False) -> None:
    places = distinct(particles.position)
    places = places[:: len(places) // _SAMPLE + 1]
    outside = places
    for shape in shapes[:_MOST_SHAPES]:
        outside = outside[shape.hull.solid.distances(Vector.from_array(outside))[0] > thickness(abs(outside).sum(1))]
        if len(outside) < (len(places) if only_if_all else 1):
            return
    if len(shapes) <= _MOST_SHAPES:
        warn_caller(
            f"A particle starts outside all sectors, at {outside[0].tolist()}, and so escapes at once. {_AROUND}"
        )


def warn_of_gaps(shapes: Sequence[Shape], particles: Particles) -> None:
    """Of one on the straight line ahead of the first particle."""
    if not 1 < len(shapes) <= _MOST_SHAPES:
        return
    ray = Vector.from_array(particles.position[0]), Vector.from_array(particles.direction[0])
    stretches = np.array([x for shape in shapes for x in (shape.solid or shape.hull.solid).intervals(*ray)], float)
    slack = _HULLS_TOUCH if any(shape.solid is None for shape in shapes) else 0.0
    begin, end = np.sort(stretches[(stretches[:, 0] < stretches[:, 1]) & (stretches[:, 1] > 0)], axis=0).T
    if (gaps := np.flatnonzero(begin[1:] - end[:-1] > 4 * thickness(end[:-1]) + slack)).size:
        warn_caller(
            f"The sectors leave a gap {end[gaps[0]]:.6g} cm ahead of a particle, where it would escape. {_AROUND}"
        )
