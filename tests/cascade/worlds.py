"""The cascades that the tests share, since each kind of world has its own kernels."""

from functools import cache

import numpy as np

import proposal_jax as pj
from proposal_jax.cascade import Cascade
from tests.reference import DATA

CUTS = pj.Cuts(2.0, 1.0)
DENSITY = pj.get_medium("air").mass_density
SCALE, BORDER, TOP, LOWER_DENSITY = 8e5, 1e5, 3e5, 2e-3


@cache
def air():
    return Cascade.from_config(DATA / "configs" / "air_electromagnetic.json")


def layer_sectors():
    """Exponential air from z = TOP down to BORDER, and uniform air from there to z = 0, with scattering."""
    upper = pj.Box(1e7, 1e7, TOP - BORDER, origin=(0, 0, (TOP + BORDER) / 2))
    lower = pj.Box(1e7, 1e7, BORDER, origin=(0, 0, BORDER / 2))
    profile = pj.Exponential(1e-3, pj.CartesianAxis(), -SCALE)
    return [
        pj.Sector("air", upper, CUTS, density=profile, scattering="highland"),
        pj.Sector("air", lower, CUTS, density=LOWER_DENSITY, scattering="highland"),
    ]


@cache
def layers():
    return Cascade(layer_sectors())


CRYSTAL = pj.Cylinder(3.81, 7.62, (0, 0, 3.81), hierarchy=2)
SHIELD = pj.Cylinder(6, 10, (0, 0, 5), inner_radius=3.81, hierarchy=1)
HALL = pj.Box(30, 30, 40)


@cache
def crystal(**settings):
    return Cascade(pj.Sector("NaI", CRYSTAL), range_cut=0.07, **settings)


@cache
def shielded(**settings):
    sectors = [pj.Sector("NaI", CRYSTAL), pj.Sector("lead", SHIELD), pj.Sector("vacuum", HALL)]
    return Cascade(sectors, range_cut=0.07, **settings)


def overburden(z):
    """The vertical grammage of `layers` above the height z."""
    upper = 1e-3 * SCALE * (np.exp(-np.maximum(z, BORDER) / SCALE) - np.exp(-TOP / SCALE))
    return upper + LOWER_DENSITY * np.maximum(BORDER - z, 0)


def closes(shower):
    return (abs(shower.balance.residual) < 1e-9 * shower.balance.initial).all()
