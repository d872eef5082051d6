"""A track's angle depends neither on the cuts nor on how it is divided among calls."""

import warnings

import numpy as np
import pytest

import proposal_jax as pj
from proposal_jax.errors import InputError
from proposal_jax.transport.scattering import Moliere
from proposal_jax.transport.sector import FAST_CUTS
from tests.propagation.pieces import EVERYWHERE, width, world

DEFLECTIONS = ["DefaultIoniz", "DefaultBrems", "DefaultEpair", "DefaultPhotonuclear"]


def angles(propagator, energy, length, levels, count=200_000):
    final = propagator.propagate(pj.Particles(energy, count=count), max_distance=length).final
    return np.quantile(np.hypot(*final.direction[final.distance == length, :2].T), levels)


def in_pieces(propagator, particles, length, pieces):
    for _ in range(pieces):
        particles = propagator.propagate(particles, max_distance=length / pieces).survivors()
    return particles


@pytest.mark.slow
def test_highland_goes_on_where_the_last_call_ended():
    lead, muons = world("HighlandIntegral", lead=[EVERYWHERE]), pj.Particles(1e4, count=100_000)
    whole, cut = (in_pieces(lead, muons, 1.0, pieces) for pieces in (1, 10))
    assert width(cut.direction) == pytest.approx(width(whole.direction), rel=0.01)  # It would be 9 % less.
    radiation_lengths = pj.get_medium("lead").mass_density / pj.get_medium("lead").radiation_length
    np.testing.assert_allclose(cut.crossed[:, 0], radiation_lengths, rtol=1e-3)


@pytest.mark.slow
def test_a_few_particles_and_a_mixture_keep_what_they_have_crossed():
    lead = world("HighlandIntegral", lead=[EVERYWHERE])
    first = lead.propagate(pj.Particles(1e4, count=100), max_distance=1.0).survivors()
    many = lead.propagate(first, max_distance=1.0).final
    for count in (1, 5):
        np.testing.assert_array_equal(
            lead.propagate(first[:count], max_distance=1.0).final.crossed, many.crossed[:count]
        )
    joined = pj.Particles.concatenate([first, pj.Particles(1e4, pdg="nu_mu")])
    np.testing.assert_array_equal(lead.propagate(joined, max_distance=1.0).final.crossed, [*many.crossed, (0, 0)])


@pytest.mark.parametrize("crossed", [(-1.0, 0.0), (1.0, 2.0, 3.0), (np.nan, 0.0), np.ones((3, 2))])
def test_bad_matter_crossed_is_refused(crossed):
    with pytest.raises(InputError, match="crossed"):
        pj.Particles(1e4, count=2, crossed=crossed)


@pytest.mark.slow
def test_the_form_factor_shortens_molieres_tail():
    """Geant4 has 89 mrad, and 254 without it."""
    tails = [angles(world(Moliere(form_factor=x), lead=[EVERYWHERE]), 3105.0, 10.0, 0.999) for x in (True, False)]
    np.testing.assert_allclose(tails, [0.0886, 0.254], rtol=0.15)


@pytest.mark.slow
@pytest.mark.parametrize(("energy", "length", "e_cut"), [(1e4, 100.0, 1.0), (1e6, 1e4, 30.0)])
def test_deflections_do_not_depend_on_the_cuts(energy, length, e_cut):
    scattering = pj.Scattering(deflections=DEFLECTIONS)
    fine, fast = (
        angles(pj.Propagator("mu-", pj.Sector("ice", cuts=cuts, scattering=scattering)), energy, length, [0.68, 0.99])
        for cuts in (pj.Cuts(e_cut, 0.05, True), FAST_CUTS)
    )
    np.testing.assert_allclose(fast, fine, rtol=0.04)


def test_going_on_with_the_same_random_numbers_is_warned_of():
    lead = world("HighlandIntegral", lead=[EVERYWHERE])
    first = lead.propagate(pj.Particles(1e4, count=20), max_distance=1.0)
    with pytest.warns(pj.PhysicsWarning, match="same seed, 0"):
        lead.propagate(first.final, max_distance=2.0)
    with warnings.catch_warnings(action="error"):
        lead.propagate(first.final, max_distance=2.0, seed=1)
        lead.propagate(first.survivors(), max_distance=1.0)
