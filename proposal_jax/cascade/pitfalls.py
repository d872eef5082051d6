"""Warnings about the settings of a cascade that are unlikely to give what was meant."""

import warnings
from collections.abc import Sequence

import numpy as np

from proposal_jax.cascade import planes
from proposal_jax.cascade.development import Settings
from proposal_jax.cascade.thresholds import floors_of
from proposal_jax.cascade.tracks import MASSES, Species
from proposal_jax.errors import PhysicsWarning
from proposal_jax.particles import Particles, distinct
from proposal_jax.records.coarse_chords import least_size
from proposal_jax.space.axes import CartesianAxis
from proposal_jax.space.shapes import Shape
from proposal_jax.transport.placement import warn_if_outside, warn_of_gaps
from proposal_jax.transport.sector import Sector
from proposal_jax.transport.zones import grids_of

_LONG_RUN = 1e10  # a primary's energy over the threshold, which is about 3 times the particles in its cascade
#: A threshold shapes the cascade of a primary with less than so many times its kinetic energy: the default, and one
#: that was set.
_SOFT_BY_DEFAULT, _SOFT = 30, 5
_THIN = 25.0  # g/cm², the mean free path of a photon at the default threshold
_COARSE = 1.5  # a range_cut over the finest cell of a grid
_REMEDY = "Create the Cascade with a range_cut, such as 0.07 (cm)"


def warn_of_pitfalls(
    sectors: Sequence[Sector],
    range_cut: float | None,
    is_default: bool,
    settings: Settings,
    primaries: Particles,
    species: np.ndarray,
) -> None:
    """`is_default` says that `min_energy` was not given."""
    if not len(primaries):
        return
    has_range_cut = range_cut is not None
    energy, species = np.broadcast_arrays(distinct(primaries.energy), distinct(species))
    highest, min_energy = float(energy.max()), settings.min_energy
    cut = max(min(sector.cuts.e_cut, sector.cuts.v_cut * highest) for sector in sectors)
    if cut > min_energy and not has_range_cut:
        _warn(
            f"Losses of up to {cut:g} MeV are continuous: they are deposited and make no particles, although "
            f"min_energy is {min_energy:g} MeV. For complete profiles, set e_cut below min_energy, or give a range_cut."
        )
    thinned = (
        0.0
        if settings.thinning is None
        else min(settings.thinning.fraction * highest, settings.thinning.max_weight * max(min_energy, 1))
    )
    if highest / max(min_energy, thinned, 1.0 * has_range_cut) > _LONG_RUN:
        _warn(f"A cascade of {highest:g} MeV takes hours or more; raise thinning.")

    kinetic, floor = energy - np.take(MASSES, species), floors_of(min_energy)[species]
    moving, light = kinetic > 0, species < Species.MUON
    if (below := moving & (kinetic <= floor)).any():
        remedy = (
            "The tables end there" if has_range_cut and is_default else "Lower min_energy" if has_range_cut else _REMEDY
        )
        _warn(
            f"A primary with a kinetic energy of {kinetic[below][0]:.4g} MeV is below the threshold of "
            f"{floor[below][0]:.4g} MeV, and is deposited where it starts. {remedy}."
        )
    elif (
        not has_range_cut
        and (soft := moving & light & (kinetic < (_SOFT_BY_DEFAULT if is_default else _SOFT) * floor)).any()
    ):
        _warn(
            f"Particles below {min_energy:g} MeV are deposited on the spot, which distorts the cascade of a primary of "
            f"{energy[soft][0]:.4g} MeV. {_REMEDY}."
        )
    elif (
        not has_range_cut
        and is_default
        and (_has_thin_sector(sectors) or any(x.resolves for x in settings.recorders.values()))
    ):
        _warn(
            f"Particles below {min_energy:g} MeV are deposited on the spot, although photons of that energy go some "
            f"{_THIN:g} g/cm². That misplaces energy among thin sectors, shapes and cells. {_REMEDY}, or give "
            "min_energy."
        )
    if isinstance(settings.level, CartesianAxis):
        planes.warn_if_turned(settings.level, primaries)
    shapes = [shape for sector in sectors for shape in sector.shapes]
    warn_if_outside(shapes, primaries)
    warn_of_gaps(shapes, primaries)
    cells = [x for recorder in settings.recorders.values() for x in recorder.resolves if not isinstance(x, Shape)]
    cells += [min(voxels.cell) for voxels in grids_of(sectors).values()]
    if range_cut is not None and range_cut > _COARSE * min(cells, default=range_cut):
        _warn(
            f"range_cut is {range_cut:g} cm, and misplaces energy among cells of {min(cells):.3g} cm. Give one below "
            "that size."
        )


def _has_thin_sector(sectors: Sequence[Sector]) -> bool:
    grids = grids_of(sectors).values()
    if any(0 < min(x.cell) * x.densities.max() < _THIN for x in grids):
        return True
    return any(0 < least_size(shape) * x.density.mass_density < _THIN for x in sectors for shape in x.shapes)


def _warn(message: str) -> None:
    warnings.warn(message, PhysicsWarning, stacklevel=5)
