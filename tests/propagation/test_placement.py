"""Sectors and particles that are unlikely to lie where they were meant to."""

import warnings

import numpy as np
import pytest

import proposal_jax as pj
from proposal_jax.transport.placement import warn_if_outside, warn_of_gaps, warn_of_hidden_sectors
from proposal_jax.transport.world import resolve

ROOM, CRYSTAL = pj.Box(100, 100, 100), pj.Sphere(5)


def test_a_hidden_sector_is_named():
    with pytest.warns(pj.PhysicsWarning, match=r"sector 1 \(lead\) lies within one of sector 0"):
        pj.Propagator("mu-", [pj.Sector("air", ROOM), pj.Sector("lead", CRYSTAL)])


def test_a_start_outside_and_a_gap_are_named():
    with pytest.warns(pj.PhysicsWarning, match=r"outside all sectors, at \[0.0, 0.0, -10.0\]"):
        warn_if_outside([CRYSTAL], pj.Particles(1e3, (0, 0, -10)))
    with pytest.warns(pj.PhysicsWarning, match="a gap 5 cm ahead"):
        warn_of_gaps([CRYSTAL, pj.Sphere(5, (0, 0, 20))], pj.Particles(1e3))


def test_a_sound_world_gets_no_warning():
    with warnings.catch_warnings(action="error"):
        pj.Propagator("mu-", [pj.Sector("lead", CRYSTAL), pj.Sector("air", ROOM)])
        warn_if_outside([CRYSTAL], pj.Particles(1e3, (0, 0, -5)))
        warn_of_gaps([CRYSTAL, ROOM, pj.Sphere(5, (0, 0, 20))], pj.Particles(1e3))


def test_a_tunnel_that_its_rock_hides_is_named():
    tunnel = pj.Cylinder(250, 1e4, (0, 0, -3e3), rotation=[[0, 0, 1], [0, 1, 0], [-1, 0, 0]], hierarchy=1)
    ground = pj.Terrain([-1e5, 1e5], [-1e5, 1e5], np.zeros((2, 2)))
    for rock, message in (
        (pj.Box(1e5, 1e5, 1e4, (0, 0, -5e3), 2), "lies within one of sector 1, which has a higher hierarchy.* above 2"),
        (pj.Box(8e3, 1e5, 1e4, (0, 0, -5e3), 1), "lies mostly within one of sector 1, which has the same"),
        (ground, "lies within one of sector 1.* above 1"),
    ):
        with pytest.warns(pj.PhysicsWarning, match=rf"sector 2 \(air\) {message}"):
            warn_of_hidden_sectors([pj.Sector("air"), pj.Sector("standardrock", rock), pj.Sector("air", tunnel)])
    with warnings.catch_warnings(action="error"):
        crust = [pj.Sector("ice", pj.Sphere(6.374e8)), pj.Sector("standardrock", pj.Sphere(6.371e8, hierarchy=1))]
        warn_of_hidden_sectors(crust)
        warn_of_hidden_sectors([pj.Sector("air"), pj.Sector("standardrock", ground)])


def test_voxels_that_do_not_count_or_are_too_dense_are_named():
    def sector(densities, origin=(-5, -3, -2), medium="water"):
        return pj.Sector(medium, pj.Box(10, 6, 4), density=pj.Voxels(densities, origin, 1))

    fitting, muon = np.ones((10, 6, 4)), pj.get_particle("mu-")
    for idle in (sector(fitting.T), sector(fitting, (0, 0, 0))):
        with pytest.warns(pj.PhysicsWarning, match="mostly outside its shapes"):
            warn_of_hidden_sectors([idle])
    for wrong, message in (
        (sector(1000 * fitting), "divide by 1000"),
        (sector(fitting, medium="air"), "density effect"),
    ):
        with pytest.warns(pj.PhysicsWarning, match=message):
            resolve(wrong, muon, False)
    with warnings.catch_warnings(action="error"):
        warn_of_hidden_sectors([resolve(sector(fitting), muon, False)])


def test_a_hull_that_is_too_small_is_refused():
    class Ball(pj.Shape):
        origin: tuple = (0.0, 0.0, 0.0)
        hierarchy: int = 1
        hull = property(lambda self: pj.Box(10, 10, 10))

        def intervals(self, position, direction):
            return pj.Sphere(10).intervals(position, direction)

    with pytest.raises(pj.InputError, match="outside its hull"):
        pj.Propagator("mu-", pj.Sector("air", Ball()))
