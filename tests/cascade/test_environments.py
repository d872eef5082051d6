"""Cascades in a bounded world of two sectors, with a density profile and scattering."""

import contextlib

import numpy as np
import pytest

import proposal_jax as pj
from tests.cascade.worlds import TOP, closes, layers, overburden

COSINES = np.array([1.0, 0.8, 0.6])
DIRECTIONS = np.column_stack([np.sqrt(1 - COSINES**2), 0 * COSINES, -COSINES])
pytestmark = pytest.mark.slow  # The general step takes long to compile for a density profile.

SLANTED = pj.Particles(2e4, (0, 0, TOP), DIRECTIONS, weight=[1.0, 2.0, 3.0])


@pytest.mark.parametrize("depth", [120.0, 290.0])
def test_depths_are_line_integrals_along_each_axis(depth):
    shower = layers().run(SLANTED, "EMinus", depths=[depth, 1e4], observation_level=depth)
    seen = shower.observed
    along = ((seen.position - (0, 0, TOP)) * DIRECTIONS[seen.primary]).sum(1)
    cosine = COSINES[seen.primary]
    assert set(seen.primary) == {0, 1, 2}
    assert overburden(TOP - along * cosine) / cosine == pytest.approx(depth, rel=1e-8)
    assert np.array_equal(np.bincount(seen.primary[abs(seen.pdg) == 11], minlength=3), shower.charged[:, 0])
    assert np.array_equal(seen.weight, seen.primary + 1)
    assert closes(shower) and (shower.balance.escaped > 0).all()
    assert not shower.photons[:, 1].any() and not shower.deposited[:, 2].any()  # That depth is beyond the world.


def test_what_leaves_a_slab_crosses_its_full_depth():
    shower = layers().run(pj.Particles(1e5, (0, 0, TOP), (0, 0, -1)), depths=[0], observation_level=overburden(0))
    assert closes(shower) and len(shower.observed) > 100
    assert shower.observed.energy.sum() == pytest.approx(shower.balance.escaped[0], rel=1e-3)


@pytest.mark.parametrize("up", [1.0, -2.0])
def test_a_level_can_be_horizontal_under_slanted_showers(up):
    with pytest.warns(pj.PhysicsWarning, match="faces the primaries") if up > 0 else contextlib.nullcontext():
        seen = layers().run(SLANTED, depths=[0], observation_level=pj.CartesianAxis((0, 0, up), (5, 5, 1.2e5))).observed
    assert set(seen.primary) == {0, 1, 2}
    assert seen.position[:, 2] == pytest.approx(1.2e5) and (seen.direction[:, 2] < 0).all()
    assert (seen.energy >= 3).all()


def test_deposits_do_not_depend_on_the_binning():
    fine, coarse = (layers().run(SLANTED, depths=np.arange(0, 301, width), observation_level=0) for width in (5, 100))
    assert np.array_equal(fine.charged[:, ::20], coarse.charged)
    assert fine.deposited.cumsum(1)[:, ::20] == pytest.approx(coarse.deposited.cumsum(1)[:, :-1], abs=1e-6)


def test_a_continuous_loss_is_shared_by_grammage():
    electrons = pj.Particles(60.0, (0, 0, TOP), (0, 0, -1), count=300)
    shower = layers().run(electrons, "EMinus", min_energy=3, depths=[0, 0.5, 1.0], observation_level=1.0)
    first, second = shower.deposited[:, 1:3].T
    assert np.isclose(first, second, rtol=3e-3, atol=0).mean() > 0.6  # The stopping power falls by 0.1 %.
    assert np.median(first + second) == pytest.approx(60 - np.median(shower.observed.energy), rel=0.01)


def test_a_primary_outside_the_world_escapes():
    with pytest.warns(pj.PhysicsWarning, match="starts outside all sectors"):
        shower = layers().run(pj.Particles(1e3, (0, 0, 2 * TOP)), depths=[10], observation_level=10)
    assert shower.balance.escaped == [1e3] and not shower.photons.any() and not len(shower.observed)
