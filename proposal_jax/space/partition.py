"""Divides a world of many shapes into cells, in each of which only a few shapes matter.

Space is cut along four axes: x, y, z, and the distance from the centre or the vertical line that most round shapes
share. The cuts lie on the shapes' own surfaces, so layers, shells and lattices of cuboids fall into boxes that each lie
within one region. A box that a surface still passes through lists that shape. Like boxes are merged into cells.

If most shapes are turned alike, x, y and z are their axes. Any other turned shape is cut along the box around it.

Everything here is NumPy, and runs once. The arrays' sizes depend on the number of shapes alone.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from proposal_jax.space.solid import ROUNDING, thickness

UNBOUNDED = 1e35
RADIAL = 3  # the axis after x, y and z

_BOXES, _CELLS, _ENTRIES, _EDGES = 128, 16, 64, 2  # the capacity for each of these, per shape
_MOST_BOXES = 2**20
_MOST_PAIRS, _PAIRS_AT_ONCE = 2 * 10**7, 2**18  # of a shape and a box within its bounds


class Shapes(NamedTuple):
    """The fields of `Solid` for all shapes, from the lowest priority to the highest. Absent bounds are `UNBOUNDED`."""

    origin: np.ndarray  # (shapes, 3), like half
    half: np.ndarray
    radius: np.ndarray
    inner_radius: np.ndarray
    z_weight: np.ndarray
    rotation: np.ndarray  # (shapes, 3, 3)
    turned: np.ndarray

    @classmethod
    def of(cls, rows: np.ndarray) -> "Shapes":
        """From the rows of a `Layout`."""
        upright = np.broadcast_to(np.eye(3), (len(rows), 3, 3))
        rotation = rows[:, 9:18].reshape(-1, 3, 3).swapaxes(1, 2) if rows.shape[1] > 9 else upright
        radius, inner_radius, z_weight = rows[:, 6:9].T
        turned = (rotation != upright).any((1, 2))
        return cls(rows[:, :3], rows[:, 3:6], radius, inner_radius, z_weight, rotation, turned)

    def common_rotation(self) -> np.ndarray | None:
        """The one that the most shapes have, if it is not that of the upright ones and is not rare."""
        rotations = self.rotation[~self._is_ball]
        if not self.turned.any():
            return None
        _, first, counts = np.unique(rotations.round(12) + 0.0, axis=0, return_index=True, return_counts=True)
        is_common = counts.max() > max(2, len(rotations) ** 0.5, len(rotations) - self.turned.sum())
        return rotations[first[counts.argmax()]] if is_common else None

    def seen_from(self, rotation: np.ndarray) -> "Shapes":
        """Along the axes that are the columns of `rotation`."""
        relative = rotation.T @ self.rotation
        turned = ~self._is_ball & (abs(relative - np.eye(3)) > 2 * ROUNDING).any((1, 2))
        relative[~turned] = np.eye(3)
        return self._replace(origin=self.origin @ rotation, rotation=relative, turned=turned)

    @property
    def _is_ball(self) -> np.ndarray:
        return self.half[:, 2] >= UNBOUNDED

    @property
    def weights(self) -> np.ndarray:
        """Which components count in a radius."""
        return np.stack([np.ones_like(self.z_weight), np.ones_like(self.z_weight), self.z_weight], axis=1)

    @property
    def extent(self) -> np.ndarray:
        """Half the sides of each bounding box."""
        own = np.minimum(self.half, np.where(self.weights > 0, self.radius[:, None], UNBOUNDED))
        return np.einsum("nij,nj->ni", abs(self.rotation), own) if self.turned.any() else own

    def take(self, rows: np.ndarray) -> "Shapes":
        return Shapes(*(field[rows] for field in self))


class Partition(NamedTuple):
    """The result. A *rank* is a shape's place in the order of priority."""

    edges: list[np.ndarray]  # of each axis, without the two unbounded ends
    centre: np.ndarray  # of the radial axis: x, y, z and the weight of z
    cell_of_box: np.ndarray  # flat, in C order
    walls: np.ndarray  # (axes, 2, cells)
    floor: np.ndarray  # for each cell the rank of the highest shape that fills it, or −1
    first: np.ndarray  # the cell's place in `entries`
    listed: np.ndarray  # how many it has there
    entries: np.ndarray  # the ranks of the shapes above the floor that fill a part of a cell, rising


def capacity(shapes: int) -> tuple[int, int, int, int]:
    """The most edges per axis, boxes, cells and entries."""
    return _EDGES * shapes + 2, min(_BOXES * shapes, _MOST_BOXES), _CELLS * shapes, _ENTRIES * shapes


def divide(shapes: Shapes) -> Partition:
    """The finest partition that fits the `capacity`."""
    centre, concentric = _radial_axis(shapes)
    wanted = _surfaces(shapes, concentric)
    most, boxes, cells, entries = capacity(len(shapes.radius))
    most = min(most, max(map(len, wanted)))
    while True:  # With no edge at all there is one cell, which fits.
        edges = [x if len(x) <= most else x[np.linspace(0, len(x) - 1, most).round().astype(int)] for x in wanted]
        fits = np.prod([len(x) + 1.0 for x in edges]) <= boxes
        found = _furnish(shapes, _Grid(edges, centre), concentric) if fits else None
        if found is not None and len(found.floor) <= cells and len(found.entries) <= entries:
            return found
        most = int(most * (0.75 if fits else 0.95))


def _radial_axis(shapes: Shapes) -> tuple[np.ndarray, np.ndarray]:
    """The centre that most round shapes share, and which those are. One shape alone gets no axis."""
    keys = np.column_stack([shapes.origin * shapes.weights, shapes.z_weight])
    is_round = (shapes.radius < UNBOUNDED) & ~shapes.turned
    centres, counts = np.unique(keys[is_round], axis=0, return_counts=True)
    if counts.max(initial=0) < max(2, is_round.sum() ** 0.5):
        return np.array([0.0, 0.0, 0.0, 1.0]), np.zeros_like(is_round)
    centre = centres[counts.argmax()]
    return centre, is_round & (keys == centre).all(1)


def _surfaces(shapes: Shapes, concentric: np.ndarray) -> list[np.ndarray]:
    """For each axis, the coordinates of the faces, of the boxes around other round shapes, and of the radii."""
    extent = shapes.extent
    spread = ((shapes.origin + extent).max(0) - (shapes.origin - extent).min(0))[:2].max()
    # A round shape about the whole world gets a cuboid within it, so that the boxes in there need not list it.
    large = (shapes.radius < UNBOUNDED) & (shapes.radius > spread / 4)
    edges = []
    for axis, (origin, half) in enumerate(zip(shapes.origin.T, extent.T, strict=True)):
        flat = (shapes.half[:, axis] < UNBOUNDED) | shapes.turned
        boxed = flat | ~(concentric | large)
        inner = ~flat & large & ~concentric & boxed.any()
        size = np.where(inner, half / 2, half)
        edges.append(np.concatenate([(origin + sign * size)[boxed | inner] for sign in (-1, 1)]))
    radii = np.append(shapes.radius[concentric], shapes.inner_radius[concentric])
    return [_distinct(x) for x in (*edges, radii[radii > 0])]


def _distinct(coordinates: np.ndarray) -> np.ndarray:
    """In order, and without those that lie within the surface before them."""
    ordered = np.unique(coordinates)
    return ordered[np.diff(ordered, prepend=-np.inf) > thickness(ordered)]


class _Grid:
    def __init__(self, edges: list[np.ndarray], centre: np.ndarray) -> None:
        self.edges, self.centre, self.shape = edges, centre, tuple(len(x) + 1 for x in edges)
        self.bounds = [
            np.concatenate([[0.0 if i == RADIAL else -UNBOUNDED], x, [UNBOUNDED]]) for i, x in enumerate(edges)
        ]
        self.weights = np.array([1.0, 1.0, centre[3]])

    def spans(self, shapes: Shapes, concentric: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each shape and axis, the first box that it reaches and the number of boxes."""
        low, high = shapes.origin - shapes.extent, shapes.origin + shapes.extent
        near, far = _distances(low, high, self.centre[:3], self.weights)
        low = np.column_stack([low, np.where(concentric, shapes.inner_radius, near)])
        high = np.column_stack([high, np.where(concentric, shapes.radius, far)])
        first = np.stack(
            [np.searchsorted(x, a + thickness(a), "right") for x, a in zip(self.edges, low.T, strict=True)], 1
        )
        last = np.stack([np.searchsorted(x, b - thickness(b)) for x, b in zip(self.edges, high.T, strict=True)], 1)
        return first, np.maximum(last - first + 1, 0)

    def classify(self, shapes: Shapes, concentric: np.ndarray, box: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """For pairs of a shape and a box within its span: whether it fills the box, and whether it misses it."""
        low, high = (np.stack([x[i + side] for x, i in zip(self.bounds, box, strict=True)], 1) for side in (0, 1))
        (low, inner), (high, outer) = ((x[:, :3], x[:, RADIAL]) for x in (low, high))
        reach = np.where(self.weights > 0, outer[:, None], 2 * UNBOUNDED)
        low, high = np.maximum(low, self.centre[:3] - reach), np.minimum(high, self.centre[:3] + reach)
        origin = shapes.origin
        if (turned := shapes.turned).any():  # The box around each box, along the shape's own axes and from its origin.
            ends = [(x - origin)[turned, :, None] * shapes.rotation[turned] for x in (low, high)]
            low[turned], high[turned] = np.minimum(*ends).sum(1), np.maximum(*ends).sum(1)
            origin = np.where(turned[:, None], 0.0, origin)
        below, above = origin - shapes.half, origin + shapes.half
        apart = turned & ((low > above) | (high < below)).any(1)
        fills = ((low >= below - thickness(below)) & (high <= above + thickness(above))).all(1)

        near, far = _distances(low, high, origin, shapes.weights)
        near, far = (
            np.where(concentric, np.maximum(near, inner), near),
            np.where(concentric, np.minimum(far, outer), far),
        )
        radius, hole = shapes.radius, shapes.inner_radius
        fills &= (far <= radius + thickness(radius)) & (near >= hole - thickness(hole))
        return fills, ~fills & (apart | (near > radius + thickness(radius)) | (far < hole - thickness(hole)))


def _distances(
    low: np.ndarray, high: np.ndarray, point: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """From a point to the nearest and the farthest point of each box."""
    near, far = np.maximum(np.maximum(low - point, point - high), 0), np.maximum(high - point, point - low)
    return np.sqrt((near**2 * weights).sum(1)), np.sqrt((far**2 * weights).sum(1))


def _pairs(first: np.ndarray, sizes: np.ndarray) -> Iterator[tuple[np.ndarray, list[np.ndarray]]]:
    """Each shape's rank with each box in its span, in batches."""
    ends = np.cumsum(sizes.prod(1))
    for begin in range(0, ends[-1], _PAIRS_AT_ONCE):
        pair = np.arange(begin, min(begin + _PAIRS_AT_ONCE, ends[-1]))
        rank = np.searchsorted(ends, pair, side="right")
        rest, box = ends[rank] - 1 - pair, []
        for axis in range(4):
            rest, offset = np.divmod(rest, sizes[rank, axis])
            box.append(first[rank, axis] + offset)
        yield rank, box


def _furnish(shapes: Shapes, grid: _Grid, concentric: np.ndarray) -> Partition | None:
    """The cells on this grid; None if finding them would take too long."""
    first, sizes = grid.spans(shapes, concentric)
    if sizes.prod(1).sum() > _MOST_PAIRS:
        return None
    floor, cut = np.full(np.prod(grid.shape), -1), [np.empty((2, 0), int)]
    for rank, box in _pairs(first, sizes):
        fills, misses = grid.classify(shapes.take(rank), concentric[rank], box)
        flat = np.ravel_multi_index(box, grid.shape)
        np.maximum.at(floor, flat[fills], rank[fills])
        cut.append(np.stack([flat, rank])[:, ~fills & ~misses])
    boxes, ranks = np.concatenate(cut, axis=1)
    visible = ranks > floor[boxes]
    boxes, ranks = boxes[visible], ranks[visible]

    # Boxes are alike if their floors and their lists are. A sum of random 64-bit tags stands for a list.
    lists = np.zeros(len(floor), np.uint64)
    np.add.at(lists, boxes, np.random.default_rng(0).integers(0, 2**64, len(sizes), np.uint64)[ranks])
    spans = _merge([floor.reshape(grid.shape), lists.reshape(grid.shape)])
    corner = np.ravel_multi_index([low for low, _ in spans], grid.shape).ravel()
    is_corner = corner == np.arange(len(corner))
    number = np.cumsum(is_corner) - 1

    cell, ranks = number[boxes[is_corner[boxes]]], ranks[is_corner[boxes]]
    count = np.bincount(cell, minlength=is_corner.sum())
    walls = np.array(
        [[x[side.ravel()[is_corner]] for side in span] for x, span in zip(grid.bounds, spans, strict=True)]
    )
    entries = ranks[np.argsort(cell, kind="stable")]
    return Partition(
        grid.edges, grid.centre, number[corner], walls, floor[is_corner], np.cumsum(count) - count, count, entries
    )


def _merge(traits: list[np.ndarray]) -> list[tuple[np.ndarray, np.ndarray]]:
    """Along each axis, the first box of each box's cell, and the one after its last.

    Runs of like boxes are joined along one axis, then runs of like runs along the next.
    """
    spans = []
    for axis, size in enumerate(traits[0].shape):
        lined = [np.moveaxis(trait, axis, 0) for trait in traits]
        differs = np.ones((size + 1, *lined[0].shape[1:]), bool)
        differs[1:-1] = np.any([trait[1:] != trait[:-1] for trait in lined], axis=0)
        place = np.arange(size + 1, dtype=np.int32).reshape(-1, 1, 1, 1)
        low = np.maximum.accumulate(np.where(differs, place, 0), axis=0)[:-1]
        high = np.minimum.accumulate(np.where(differs, place, size)[::-1], axis=0)[-2::-1]
        spans.append((np.moveaxis(low, 0, axis), np.moveaxis(high, 0, axis)))
        traits = [*traits, *spans[-1]]
    return spans
