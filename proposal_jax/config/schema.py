"""The keys, types and defaults of each object in a PROPOSAL 7 config.

Each model describes one level. A nested object is `Any` here, and gets its own model when it is read. Ranges are
checked by the objects that the values become.
"""

import math
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field
from pydantic_core import PydanticKnownError

from proposal_jax.config.meshes import FileMesh
from proposal_jax.config.voxels import FileVoxels
from proposal_jax.space import Box, Cylinder, Exponential, Homogeneous, Polynomial, Sphere, Spline
from proposal_jax.space.layout import MAX_SHAPES


def _no_boolean(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        raise PydanticKnownError("float_type")
    return value


def _trimmed(value: Any) -> Any:
    return value.strip() if isinstance(value, str) else value


Number = Annotated[float, BeforeValidator(_no_boolean)]
Flag = Annotated[bool, BeforeValidator(_trimmed)]
Numbers = Annotated[list[Number], Field(fail_fast=True)]
Objects = Annotated[list[Any], Field(min_length=1, max_length=MAX_SHAPES)]


class Section(BaseModel):
    """One JSON object. Where a field has an alias, that is its key, and its name is that of the Python argument."""

    model_config = ConfigDict(defer_build=True)
    #: Where the object stands, for the warning about a misplaced key.
    place: ClassVar[str]

    @classmethod
    def json_keys(cls) -> dict[str, str]:
        """The key of each field."""
        return {name: field.alias or name for name, field in cls.model_fields.items()}


class Root(Section):
    place = "the top level"
    shared: Any = Field(None, alias="global")
    media: Any = {}
    sectors: Objects


class Settings(Section):
    place = '"global" or a sector'
    medium: Any = None
    cuts: Any = None
    processes: Any = Field(None, alias="CrossSections")
    scattering: Any = None
    exact_time: Flag = True
    do_interpolation: Flag = True
    magnetic_field: Numbers | None = None


class Sector(Settings):
    place = "a sector"
    geometries: Objects
    density_distribution: Any = None


class Medium(Section):
    place = 'a "medium" of your own'
    name: str = ""
    components: Any = None
    mass_fractions: Any = None
    like: str = ""
    mass_density: Number
    excitation_energy: Number | None = None
    density_effect: Any = None
    integer_charges: Flag = False


class Nucleus(Section):
    """`class`, `b` and `b_prime` are what a description adds."""

    place = 'an entry of "components"'
    name: str
    atoms: Number = 1.0
    z: Number | None = None
    a: Number | None = None
    kind: str = Field("Component", alias="class")
    b: Number | None = None
    b_prime: Number | None = None


class DensityEffect(Section):
    place = '"density_effect"'
    c: Number
    a: Number
    k: Number
    x0: Number
    x1: Number
    delta0: Number = 0.0


class Cuts(Section):
    place = '"cuts"'
    e_cut: Number
    v_cut: Number
    cont_rand: Flag = False


class Process(Section):
    place = 'a process of "CrossSections"'
    parametrization: str
    multiplier: Number = 1.0
    lpm: Flag = True
    shadow: str = "ButkevichMikheyev"
    hard_component: Flag = True


class Scattering(Section):
    place = '"scattering"'
    multiple: str = Field("NoScattering", alias="multiple_scattering")
    multiplier: Number = Field(1.0, alias="multiple_scattering_multiplier")
    deflections: list[str] = Field([], alias="stochastic_deflection", fail_fast=True)
    deflection_multipliers: Any = Field({}, alias="stochastic_deflection_multiplier")
    max_step: Number = math.inf


class Geometry(Section):
    place = 'an entry of "geometries"'
    shape: str
    origin: Numbers
    hierarchy: Number = 0


class BoxGeometry(Geometry):
    place = "a box"
    length: Number
    width: Number
    height: Number
    rotation: Any = None


class SphereGeometry(Geometry):
    place = "a sphere"
    radius: Number = Field(alias="outer_radius")
    inner_radius: Number = 0.0


class CylinderGeometry(SphereGeometry):
    place = "a cylinder"
    height: Number
    rotation: Any = None


class Turn(Section):
    place = '"rotation"'
    axis: Numbers
    degrees: Number


class MeshGeometry(Section):
    place = "a mesh"
    shape: str
    path: str = Field(alias="file")
    unit: str | None = None
    hierarchy: Number = 1
    rotation: Any = None
    shift: Numbers = [0.0, 0.0, 0.0]
    sha256: str | None = None


class Density(Section):
    place = '"density_distribution"'
    type: str
    mass_density: Number


class DensityOnAxis(Density):
    place = "an inhomogeneous density"
    axis_type: str
    origin: Numbers = Field(alias="fp0")
    direction: Numbers | None = Field(None, alias="fAxis")


class ExponentialDensity(DensityOnAxis):
    place = "an exponential density"
    sigma: Number = 1.0
    d0: Number = 0.0


class PolynomialDensity(DensityOnAxis):
    place = "a polynomial density"
    coefficients: Numbers


class SplineDensity(DensityOnAxis):
    place = "a spline density"
    kind: str = Field(alias="spline_type")
    x: Numbers
    y: Numbers


class VoxelDensity(Section):
    place = "a density of voxels"
    type: str
    origin: Numbers
    cell: Any
    media: list[Any] | None = None
    index: str | None = None
    densities: str | None = None
    mass_density: Number | None = None
    sha256: str | None = None


Variants = dict[str, tuple[type[Section], type]]

#: By their names in a config, the model and the class of each shape and of each density.
SHAPES: Variants = {
    "sphere": (SphereGeometry, Sphere),
    "box": (BoxGeometry, Box),
    "cylinder": (CylinderGeometry, Cylinder),
    "mesh": (MeshGeometry, FileMesh),
}
DENSITIES: Variants = {
    "homogeneous": (Density, Homogeneous),
    "exponential": (ExponentialDensity, Exponential),
    "polynomial": (PolynomialDensity, Polynomial),
    "spline": (SplineDensity, Spline),
    "voxels": (VoxelDensity, FileVoxels),
}
#: Keys that only PROPOSAL 6 has.
VERSION_6_KEYS = ("cuts_infront", "cuts_inside", "cuts_behind", "geometry")


def places_of(key: str, parent: type[Section] = Section) -> list[str]:
    """The most general objects that have `key`, in any letter case."""
    if parent is not Section and key.lower() in map(str.lower, parent.json_keys().values()):
        return [parent.place]
    return [place for child in parent.__subclasses__() for place in places_of(key, child)]
