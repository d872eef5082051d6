"""A source at its own altitude, and a detector above or below it."""

import functools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import proposal_jax as pj
from proposal_jax.flux.atmosphere import EARTH_RADIUS, air_density, atmosphere_of
from proposal_jax.sources.source import MUON_MASS
from tests.flux.worlds import CUTS, GUAN, ONE_GEV, assert_agree, rock, slab

#: Mulder 0.3.7: the flux above 1 GeV at 1, 2 and 3 km over that at sea level, at elevations of 90° and 30°.
MULDER = [[1.164, 1.361, 1.607], [1.193, 1.486, 1.764]]
X = np.linspace(-2e5, 2e5, 41)


@functools.cache
def air():
    return pj.Propagator("MuMinus", pj.Sector("air", cuts=CUTS))


def above(*altitudes):
    return np.outer(altitudes, [0, 0, 1])


def plateau(height, peak=0.0, filling="air", **settings):
    heights = np.full((41, 41), float(height))
    heights[0, 0] += peak
    sectors = [
        pj.Sector(filling, cuts=CUTS, **settings),
        pj.Sector("standardrock", pj.Terrain(X, X, heights), CUTS, **settings),
    ]
    return pj.Propagator("MuMinus", sectors)


def test_the_open_sky_at_altitude_is_mulders():
    flux = air().flux(
        GUAN, above(0, 1e5, 2e5, 3e5), elevation=np.radians([[90], [30]]), min_energy=ONE_GEV, count=30_000
    )
    np.testing.assert_allclose(flux.value[:, 1:] / flux.value[:, :1], MULDER, rtol=0.03)


def test_a_source_holds_at_its_own_altitude():
    view = {"energy": np.array([[300.0], [1e5]]), "elevation": [0.0, 0.4], "count": 2}
    flux = air().flux(GUAN.at_altitude(2e5), (0, 0, 2e5), tracks=True, **view)
    np.testing.assert_allclose(flux.value, GUAN(view["energy"], np.sin(view["elevation"])), rtol=1e-12)
    assert GUAN.own_altitude == 0 and flux.settings["altitude"] == 2e5
    with pytest.raises(pj.InputError, match="source holds at the altitude 0 cm, but the tracks end at 200000"):
        flux.with_source(GUAN)
    with pytest.raises(pj.InputError, match="altitude is 20000000"):
        GUAN.at_altitude(2e7)


@given(
    st.floats(-5e5, 1.1e6), st.floats(-5e5, 1.1e6), st.floats(0, 1), st.floats(0, 9).map(lambda x: MUON_MASS + 10**x)
)
def test_the_sky_is_finite_and_has_no_step(source, place, cosine, energy):
    atmosphere = atmosphere_of(rock().world.folder)
    passage = atmosphere.passage(source, place + np.array([0.0, 1.0, 0.0]), cosine * np.array([1, 1, 1 - 1e-9]))
    carried, factor, is_soft = atmosphere.at_source(passage, energy * np.array([1, 1, 1 + 1e-6]))
    flux = factor * GUAN(carried, np.where(is_soft, cosine, passage.cosine))
    assert 0 < flux[0] < np.inf
    if abs(place - source) > 1e4:
        np.testing.assert_allclose(flux, flux[0], rtol=0.01)


@pytest.mark.slow
def test_below_the_source_it_is_what_tracks_through_a_round_atmosphere_give():
    heights = np.linspace(-100, 3e5 + 100, 30)
    density = pj.Spline(1.0, pj.RadialAxis(), EARTH_RADIUS + heights, air_density(heights))
    shell = pj.Sphere(EARTH_RADIUS + 3e5, inner_radius=EARTH_RADIUS - 10)
    globe = pj.Propagator("MuMinus", pj.Sector("air", shell, CUTS, density=density))
    view = {"elevation": np.radians([[90], [30], [5]]), "energy": [1e3, 1e4, 1e6], "count": 20_000}
    tracked = globe.flux(GUAN, (0, 0, EARTH_RADIUS), centre=(0, 0, 0), **view)
    assert_agree(air().flux(GUAN.at_altitude(3e5), **view), tracked, 0.01)


@pytest.mark.slow
def test_under_a_terrain():
    view = {"position": above(2e5 + 100, 2e5 - 500)[:, None], "elevation": [0.2, 1.5], "azimuth": 0.7, "count": 20_000}
    flux = plateau(2e5).flux(GUAN, parameters="sectors[1].density", **view)
    for other in (plateau(2e5, peak=4e5), plateau(2e5, filling="vacuum")):
        assert_agree(other.flux(GUAN, **view), flux, 0.001)
    assert_agree(air().flux(GUAN, **view | {"position": (0, 0, 2e5 + 100)}), (flux.value[0], flux.error[0]), 0.001)

    denser, lighter = (
        plateau(2e5).with_parameters({"sectors[1].density": 2.65 + x}).flux(GUAN, **view) for x in (0.1, -0.1)
    )
    np.testing.assert_allclose(flux.gradient["sectors[1].density"], (denser.value - lighter.value) / 0.2, rtol=0.03)

    lifted = plateau(2e5).flux(GUAN, altitude=2e5 + 100, **view)
    assert_agree((lifted.value[0], lifted.error[0]), air().flux(GUAN, **view | {"position": (0, 0, 0)}), 0.001)
    with pytest.warns(pj.PhysicsWarning, match=r"z = 0 cm is 2000 m under the ground.*position=\(0, 0, 200000\)"):
        plateau(2e5).flux(GUAN, depth_mwe=100, count=100)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ground", "filling"), [(2e5, "air"), pytest.param(-3e3, "water", marks=pytest.mark.thorough)], ids=str
)
def test_tracks_that_turn_end_where_straight_ones_do(ground, filling):
    """A sea counts up to z = 0, also beside an island."""
    view = {"position": above(ground + 100, ground - 500)[:, None], "elevation": [0.3, 1.5], "count": 50_000}
    barely = pj.Scattering("HighlandIntegral", 1e-3)
    straight, turning = (plateau(ground, 4e5, filling, scattering=x).flux(GUAN, **view) for x in (None, barely))
    assert_agree(turning, straight, 0.001)
    assert_agree(straight, plateau(ground, 0, filling).flux(GUAN, **view), 0.001)
    assert not turning.background.any() and straight.background is None


def test_what_would_mislead_warns_or_is_refused():
    with pytest.warns(pj.PhysicsWarning, match="over 5.5 km above the source's altitude"):
        air().flux(GUAN, (0, 0, 8e5), count=100)
    with pytest.raises(pj.InputError, match="give a z within 1.1e.06 cm of sea level"):
        air().flux(GUAN, (0, 0, EARTH_RADIUS))
    with pytest.warns(pj.PhysicsWarning, match="holds at the top of this world, over 121 g/cm² of air"):
        pj.Propagator("MuMinus", slab("air", 0, 1e5)).flux(GUAN, count=100)
