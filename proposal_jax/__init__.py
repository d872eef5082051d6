"""Monte Carlo propagation of leptons and photons through matter, in JAX.

Units are MeV (total energy), cm, g, s and rad. Importing the package turns on JAX's 64-bit mode, and turns
off its asynchronous dispatch on the CPU.
"""

import contextlib
import importlib
from typing import TYPE_CHECKING, Any

import jax

from proposal_jax import processes
from proposal_jax.errors import InputError, PhysicsWarning, TableWarning
from proposal_jax.matter import Component, DensityEffect, Medium, ParticleDef, get_medium, get_particle
from proposal_jax.particles import Particles
from proposal_jax.processes import CrossSection, Cuts, Kind, Process, Target, standard_processes
from proposal_jax.processes.by_name import cross_section
from proposal_jax.propagator import Propagator
from proposal_jax.records.crossings import RecordCrossings
from proposal_jax.records.deposit import RecordDeposit
from proposal_jax.records.grid import RecordGrid
from proposal_jax.records.histogram import Histogram
from proposal_jax.records.loss_rows import RecordLosses
from proposal_jax.records.recorders import RecordCheckpoints, RecordTrack
from proposal_jax.records.result import Result
from proposal_jax.records.rows import RowRecorder
from proposal_jax.records.segments import RecordSegments
from proposal_jax.runtime.engine import Engine
from proposal_jax.runtime.recorder import Recorder
from proposal_jax.runtime.step_view import StepView
from proposal_jax.space.axes import CartesianAxis, RadialAxis
from proposal_jax.space.density import Exponential, Homogeneous, Polynomial, Spline
from proposal_jax.space.mesh import Mesh
from proposal_jax.space.shapes import Box, Cylinder, Shape, Sphere
from proposal_jax.space.terrain import Terrain
from proposal_jax.space.voxels import Voxels
from proposal_jax.transport.scattering import Scattering
from proposal_jax.transport.sector import Sector
from proposal_jax.transport.state import StopReason
from proposal_jax.version import __version__

if TYPE_CHECKING:
    from proposal_jax import files, plots, products, sources
    from proposal_jax.cascade import Cascade, Shower
    from proposal_jax.flux import Flux, Telescope
    from proposal_jax.gradients import Study
    from proposal_jax.tomography import ScatteredTracks
    from proposal_jax.transport.standalone import modules

jax.config.update("jax_enable_x64", True)
# Waking another thread takes longer than a call with one particle. This counts only before JAX first computes.
with contextlib.suppress(AttributeError):
    jax.config.update("jax_cpu_enable_async_dispatch", False)

__all__ = [
    "Box",
    "CartesianAxis",
    "Cascade",
    "Component",
    "CrossSection",
    "Cuts",
    "Cylinder",
    "DensityEffect",
    "Engine",
    "Exponential",
    "Flux",
    "Histogram",
    "Homogeneous",
    "InputError",
    "Kind",
    "Medium",
    "Mesh",
    "ParticleDef",
    "Particles",
    "PhysicsWarning",
    "Polynomial",
    "Process",
    "Propagator",
    "RadialAxis",
    "RecordCheckpoints",
    "RecordCrossings",
    "RecordDeposit",
    "RecordGrid",
    "RecordLosses",
    "RecordSegments",
    "RecordTrack",
    "Recorder",
    "Result",
    "RowRecorder",
    "ScatteredTracks",
    "Scattering",
    "Sector",
    "Shape",
    "Shower",
    "Sphere",
    "Spline",
    "StepView",
    "StopReason",
    "Study",
    "TableWarning",
    "Target",
    "Telescope",
    "Terrain",
    "Voxels",
    "__version__",
    "cross_section",
    "files",
    "get_medium",
    "get_particle",
    "modules",
    "plots",
    "processes",
    "products",
    "sources",
    "standard_processes",
]

_LAZY = {
    "Cascade": "cascade",
    "Shower": "cascade",
    "Flux": "flux",
    "Telescope": "flux",
    "Study": "gradients",
    "ScatteredTracks": "tomography",
    "modules": "transport.standalone",
}
_LAZY_MODULES = ("cascade", "files", "gradients", "plots", "products", "sources")


def __getattr__(name: str) -> Any:
    """What a plain propagation does not need is imported on first use."""
    if name in _LAZY_MODULES:
        return importlib.import_module(f"{__name__}.{name}")
    if name in _LAZY:
        return getattr(importlib.import_module(f"{__name__}.{_LAZY[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
