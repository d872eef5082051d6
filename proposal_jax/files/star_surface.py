"""A closed surface about a point, from its distance in some directions above the horizon."""

import numpy as np
from scipy.spatial import ConvexHull

_NADIR = np.array([[0.0, 0.0, -1.0]])
#: The zenith angles at which level ground continues a table. The flat triangles between them are exact.
_RINGS = np.radians([60, 80, 89])
_GAP = np.radians(0.5)


def star_surface(directions: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The vertices (m, 3) and the outward triangles (k, 3) of a surface that each ray from the origin crosses once.

    The first vertices are the (n, 3) distinct unit `directions` times their `lengths`. Beyond the lowest directions,
    the surface keeps their height out to a zenith angle of 89°. A cone closes it below.
    """
    rim = _rim(directions)
    outward = directions[rim, :2] / np.linalg.norm(directions[rim, :2], axis=1, keepdims=True)
    all_directions, all_lengths = [directions], [lengths]
    for zenith in _RINGS:
        higher = directions[rim, 2] > np.cos(zenith - _GAP)
        all_directions.append(np.insert(np.sin(zenith) * outward[higher], 2, np.cos(zenith), axis=1))
        all_lengths.append((lengths * directions[:, 2])[rim][higher] / np.cos(zenith))
    directions, lengths = np.vstack([*all_directions, _NADIR]), np.concatenate([*all_lengths, [lengths.max()]])
    faces = ConvexHull(directions).simplices  # On a sphere, the hull is Delaunay's triangulation.
    faces = np.where(np.linalg.det(directions[faces])[:, None] > 0, faces, faces[:, ::-1])
    used, faces = np.unique(faces, return_inverse=True)
    return (directions * lengths[:, None])[used], faces.reshape(-1, 3)


def _rim(directions: np.ndarray) -> np.ndarray:
    """The indices of the directions that have no others below them."""
    flat = directions[:, :2] / (1 + directions[:, 2:])  # The stereographic projection keeps circles.
    return np.array([i for i in ConvexHull(flat).vertices if flat[i].any()])
