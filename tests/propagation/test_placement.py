"""Sectors and particles that are unlikely to lie where they were meant to."""

import warnings

import pytest

import proposal_jax as pj
from proposal_jax.transport.placement import warn_if_outside, warn_of_gaps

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
