"""Shapes, density profiles, and which sector a point is in."""

from proposal_jax.space.axes import CartesianAxis, RadialAxis
from proposal_jax.space.densities import Densities
from proposal_jax.space.density import Density, DensityWarning, Exponential, Homogeneous, Polynomial, Spline
from proposal_jax.space.layout import Layout
from proposal_jax.space.mesh import Mesh
from proposal_jax.space.shapes import Box, Cylinder, Shape, Sphere
from proposal_jax.space.solid import FAR
from proposal_jax.space.terrain import Terrain
from proposal_jax.space.voxels import Voxels

__all__ = [
    "FAR",
    "Box",
    "CartesianAxis",
    "Cylinder",
    "Densities",
    "Density",
    "DensityWarning",
    "Exponential",
    "Homogeneous",
    "Layout",
    "Mesh",
    "Polynomial",
    "RadialAxis",
    "Shape",
    "Sphere",
    "Spline",
    "Terrain",
    "Voxels",
]
