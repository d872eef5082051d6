import numpy as np
import pytest

import proposal_jax as pj
import proposal_jax.compat as pp
from benchmarks.clients import EARTH_RADIUS, earth_with_ice, make_state
from proposal_jax.compat import propagator as look_ahead
from tests.reference import DATA

MUON, TYPES = pp.particle.MuMinusDef(), pp.particle.Interaction_Type
seed = pp.RandomGenerator.get().set_seed


@pytest.fixture(scope="module")
def rock():
    return pp.Propagator(MUON, str(DATA / "configs" / "rock.json"))


@pytest.fixture
def runs(rock, monkeypatch):
    """The size of each native call, and whether it recorded."""
    calls, propagate = [], rock.native.propagate
    rock.propagate(make_state(pp, 200.0))

    def spy(particles, **options):
        calls.append((len(particles), options["record"] is not None))
        return propagate(particles, **options)

    monkeypatch.setattr(rock.native, "propagate", spy)
    return calls


def test_call_k_is_the_native_particle_k_whatever_was_propagated_ahead(rock, runs, monkeypatch):
    monkeypatch.setattr(look_ahead, "LARGE_AFTER", 200)
    monkeypatch.setattr(look_ahead, "MOST", 256)
    energies = [1e6] * 900 + [1e5, 1e6, 1e6, 1e5, 1e5]
    state, ranges = make_state(pp, 0.0), []
    seed(7)
    for state.energy in energies:
        ranges.append(rock.propagate(state).final_state().propagated_distance)
    sizes = [size for size, _ in runs]
    assert (sizes[:3], max(sizes)) == ([1, 16, 16], 256) and len(sizes) < 25
    assert not any(recorded for _, recorded in runs)
    native = rock.native.propagate(pj.Particles(energies, direction=(0, 0, -1)), seed=7, record=None)
    np.testing.assert_allclose(ranges, native.final.distance, rtol=1e-12)


def test_a_change_of_seed_limit_or_state_is_never_served_from_the_batch(rock):
    state = make_state(pp, 1e6)

    def third(change=lambda: None, **limits):
        seed(1)
        rock.propagate(state), rock.propagate(state)
        change()
        return rock.propagate(state, **limits).final_state()

    usual = third()
    assert third().as_row() == usual.as_row()
    assert third(lambda: seed(2)).position.z != usual.position.z
    assert third(max_distance=10).propagated_distance == 10
    assert third(min_energy=999_999).energy == 999_999
    assert third(lambda: setattr(state.position, "x", 5)).position.x == 5


def test_long_tracks_are_not_propagated_far_ahead(rock, runs, monkeypatch):
    monkeypatch.setattr(look_ahead, "MOST_STEPS", 1)
    for _ in range(5):
        rock.propagate(make_state(pp, 1e9))
    assert runs == [(1, False)] * 5


def test_tracks_are_recorded_on_demand_and_then_straight_away(rock, runs):
    state = make_state(pp, 1e6)
    for _ in range(25):
        track = rock.propagate(state)
        assert track.track()[-1].as_row() == pytest.approx(track.final_state().as_row(), rel=1e-12)
    for _ in range(32):
        rock.propagate(state)
    assert runs == [(1, False), (1, True), (16, True), (16, True), (16, True), (16, False)]


@pytest.mark.parametrize(
    ("limits", "decays"), [({}, True), ({"min_energy": 9e5}, False), ({"max_distance": 3e4}, False)]
)
def test_points_and_losses_tell_one_story(rock, limits, decays):
    seed(3)
    state, endings = make_state(pp, 1e6), set()
    for track in [rock.propagate(state, **limits) for _ in range(25)]:
        types, energies = track.track_types(), track.track_energies()
        stochastic, continuous = track.stochastic_losses(), track.continuous_losses()
        endings.add(types[-1])
        at = [i for i, kind in enumerate(types) if kind not in (TYPES.continuousenergyloss, TYPES.decay)]
        assert [(x.type, x.parent_particle_energy, x.energy, x.target_hash) for x in stochastic] == [
            (types[i], energies[i - 1], energies[i - 1] - energies[i], track.target_hashes()[i]) for i in at
        ]
        assert len(continuous) == types.count(TYPES.continuousenergyloss) - 1
        assert all(loss.energy > 0 for loss in continuous)
        assert sum(loss.energy for loss in stochastic + continuous) == pytest.approx(1e6 - energies[-1], rel=1e-12)
        products = track.decay_products()
        assert sum(x.energy for x in products) == pytest.approx(energies[-1] * (types[-1] == TYPES.decay))
        for loss in stochastic:
            find = pp.medium.get_medium_for_hash if loss.type == TYPES.ioniz else pp.component.get_component_for_hash
            assert find(loss.target_hash).name.lower() == "standardrock"
        assert len(track.stochastic_losses("Brems")) == types.count(TYPES.brems)
        assert len(track.stochastic_losses(TYPES.epair)) == types.count(TYPES.epair)
    assert (endings == {TYPES.decay}) == decays


def test_queries_on_a_geometry(rock):
    seed(0)
    track = [rock.propagate(make_state(pp, 1e8), 5e4) for _ in range(4)][-1]
    ball, around, aside = (pp.geometry.Sphere(pp.Cartesian3D(x, 0, z), 1e4) for x, z in ((0, -2e4), (0, 0), (1e5, 0)))
    entry, leaving = track.entry_point(ball), track.exit_point(ball)
    assert [entry.position.z, leaving.position.z] == pytest.approx([-1e4, -3e4])
    assert track.closest_approach_point(ball).propagated_distance == pytest.approx(2e4)
    losses = track.stochastic_losses(ball) + track.continuous_losses(ball)
    assert [track.ELost(ball), sum(x.energy for x in losses)] == pytest.approx([entry.energy - leaving.energy] * 2)
    assert len(track.track(ball)) == 2 * len(track.stochastic_losses(ball))
    assert (track.entry_point(around), track.exit_point(aside), track.hit_geometry(aside)) == (None, None, False)
    assert track.get_state_for_distance(1e4).energy == pytest.approx(entry.energy)
    assert track.get_state_for_energy(entry.energy).propagated_distance == pytest.approx(1e4)
    assert [track.get_state_for_distance(x).propagated_distance for x in (-1, np.inf)] == [0, 5e4]
    assert [track.get_state_for_energy(x).propagated_distance for x in (1e9, 200)] == [0, 5e4]


@pytest.mark.parametrize(
    ("hierarchies", "stops"), [((2, 0, 0), [1]), ((3, 1, 1), [2]), ((2, 1, 1), []), ((2, 1, 0), []), ((0, 2, 2), [])]
)
def test_hierarchy_condition_is_strict_on_both_sides(hierarchies, stops):
    """The conditions for which PROPOSAL 7.6.2 stops a muon that crosses these hierarchies."""
    propagator = earth_with_ice(pp, hierarchies)
    state = make_state(pp, 1e11, (0, 0, EARTH_RADIUS - 3.01e5), (0, 0, 1))
    seed(0)
    ends = [propagator.propagate(state, 1.0101e5, 0, c).final_state().propagated_distance for c in range(4)]
    assert ends == pytest.approx([1e3 if condition in stops else 1.0101e5 for condition in range(4)])


def test_bad_states_are_refused_and_use_up_no_index(rock):
    seed(0)
    for state, message in (
        (make_state(pp, 1e15), "InterpolationSettings.upper_energy_lim"),
        (make_state(pp, 50.0), "at least the mass"),
        (make_state(pp, np.nan), "energy is nan"),
        (pp.particle.ParticleState(), "direction"),
        (1e6, "initial_particle"),
    ):
        with pytest.raises(pj.InputError, match=message):
            rock.propagate(state)
    assert pp.RandomGenerator.get().calls == 0
