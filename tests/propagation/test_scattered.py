"""Scattered particles hit what they should, whatever the borders, the layers and the cuts."""

import warnings

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import integrate

import proposal_jax as pj
from proposal_jax import StopReason
from proposal_jax.errors import PhysicsWarning
from proposal_jax.matter.constants import ELECTRON_MASS, MUON_MASS
from proposal_jax.transport.scattering import Highland, HighlandIntegral, Moliere, MultipleScattering
from tests.propagation.pieces import CUTS, EVERYWHERE, assert_same_share, layers, random_pieces, slab, width, world

MODELS = ["HighlandIntegral", "Moliere"]
POINT_NUCLEI = Moliere(form_factor=False)
NO_CUTS = pj.Cuts(np.inf, 1)
PENCIL = pj.Particles(3e3, count=20_000)
slow = pytest.mark.slow
SETTINGS = [(model, False) for model in MODELS] + [
    ("HighlandIntegral", True),
    pytest.param("Moliere", True, marks=slow),
]


def through(propagator, particles, **limits):
    """Stops the particles where they leave a shape of hierarchy 3."""
    return propagator.propagate(particles, hierarchy_condition=2, **limits)


def hits(result):
    return result.stop == StopReason.HIERARCHY


def within(result, side):
    return hits(result) & (np.abs(result.final.position[:, :2]).max(1) < side / 2)


@pytest.mark.slow
@pytest.mark.parametrize(("model", "legacy"), SETTINGS)
@pytest.mark.parametrize("cuts", [CUTS, pytest.param(NO_CUTS, marks=slow)])
def test_a_small_detector_under_rock_has_the_hits_of_that_square_of_a_wide_layer(model, legacy, cuts):
    beam = pj.Particles(4e4, np.random.default_rng(0).uniform(-150, 150, (80_000, 3)) * [1, 1, 0])
    small, wide = (
        through(world(model, cuts, legacy=legacy, standardrock=[EVERYWHERE, slab(5000, 5010, side, 3)]), beam)
        for side in (100, 1e6)
    )
    assert hits(small).mean() == pytest.approx(within(wide, 100).mean(), rel=0.04)
    assert hits(small).mean() == pytest.approx(1 / 9, rel=0.04)


@pytest.mark.parametrize(("model", "legacy"), SETTINGS)
def test_a_pencil_beam_hits_a_square_behind_rock(model, legacy):
    def run(side):
        return through(world(model, legacy=legacy, standardrock=[EVERYWHERE, slab(100, 100.1, side, 3)]), PENCIL)

    assert hits(run(6)).mean() == pytest.approx(0.99, abs=0.01)
    assert_same_share(hits(run(2)), within(run(1e6), 2))


@pytest.mark.parametrize(("model", "legacy"), SETTINGS)
def test_muons_cross_a_plate_of_lead(model, legacy):
    result = through(world(model, legacy=legacy, air=[EVERYWHERE], lead=[slab(100, 110, hierarchy=3)]), PENCIL)
    assert hits(result).mean() > 0.999


@pytest.mark.parametrize(
    ("model", "medium", "thickness", "count", "energy", "milliradians"),
    [
        ("Moliere", "air", 100, 50, 3e3, 0.19),
        ("Moliere", "water", 65, 20, 300.0, 110),
        ("HighlandIntegral", "lead", 10, 100, 3e3, 21.9),
        pytest.param("Highland", "lead", 10, 100, 3e3, 21.9, marks=slow),
    ],
)
def test_layers_scatter_like_one_slab(model, medium, thickness, count, energy, milliradians):
    muons = pj.Particles(energy, count=15_000)
    one, many = (world(model, **{medium: layers(thickness, n)}).propagate(muons).final for n in (1, count))
    assert [1e3 * width(final.direction) for final in (one, many)] == pytest.approx([milliradians] * 2, rel=0.04)
    assert width(many.direction) == pytest.approx(width(one.direction), rel=0.04)
    assert width(many.position) == pytest.approx(width(one.position), rel=0.04)


@pytest.mark.parametrize("model", ["HighlandIntegral", POINT_NUCLEI], ids=MODELS)
def test_a_grazed_border_within_one_rock_stops_no_muon(model):
    angle = np.radians(85)
    muons = pj.Particles(500.0, (0, 0, -1), (np.sin(angle), 0, np.cos(angle)), count=150_000)
    whole, cut = (
        world(model, standardrock=[EVERYWHERE, *more]).propagate(muons).final.position
        for more in ([], [slab(0, 1e5, hierarchy=1)])
    )
    assert (cut[:, 2] < 0).mean() == pytest.approx((whole[:, 2] < 0).mean(), rel=0.04)
    assert (cut[:, 2] < 0).mean() == pytest.approx(0.13, rel=0.04)


@pytest.mark.parametrize("model", MODELS)
def test_a_beam_within_a_face_is_neither_widened_nor_pushed_aside(model):
    whole, cut = (
        world(model, standardrock=[EVERYWHERE, *more]).propagate(PENCIL, max_distance=100.0).final
        for more in ([], [pj.Box(1e4, 1e4, 1e4, (5e3, 0, 0), 1)])
    )
    assert [width(cut.direction), width(cut.position)] == pytest.approx(
        [width(whole.direction), width(whole.position)], rel=0.04
    )
    assert (cut.position[:, 0] > 0).mean() == pytest.approx(0.5, abs=0.015)


def assert_alike(one, other, side):
    """The share that arrives and that within a square, and the angles and offsets in their core and their flank."""
    assert_same_share(hits(one), hits(other))
    assert_same_share(within(one, side), within(other, side))
    for name in ("direction", "position"):
        found, expected = (width(getattr(x.final, name)[hits(x)], [0.5, 0.9]) for x in (other, one))
        np.testing.assert_allclose(found, expected, rtol=0.04, err_msg=name)


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
@settings(max_examples=6, phases=[Phase.generate])
@given(
    seed=st.integers(0, 2**32),
    case=st.sampled_from([("water", 300.0, 50.0, 2.0), ("standardrock", 1e4, 1400.0, 30.0), ("lead", 1e3, 40.0, 3.0)]),
    cuts=st.sampled_from([CUTS, pj.Cuts(np.inf, 0.002)]),
)
def test_random_pieces_and_other_cuts_change_nothing(model, seed, case, cuts):
    medium, energy, length, spread = case
    muons, body = pj.Particles(energy, count=20_000), [EVERYWHERE, slab(length, 1.001 * length, hierarchy=3)]
    pieces = random_pieces(np.random.default_rng(seed), length, spread)
    whole, cut = world(model, **{medium: body}), world(model, cuts, **{medium: body + pieces})
    assert_alike(through(whole, muons), through(cut, muons, seed=1), spread)


@pytest.mark.slow
@pytest.mark.parametrize("model", [pytest.param("HighlandIntegral", marks=slow), "Moliere"])
@settings(max_examples=3, phases=[Phase.generate])
@given(seed=st.integers(0, 2**32), case=st.sampled_from([("water", 10.0, 2.5, 0.6), ("lead", 5.0, 0.04, 0.02)]))
def test_the_same_holds_for_electrons(model, seed, case):
    medium, energy, length, spread = case
    electrons = pj.Particles(energy, count=20_000)
    body, behind = [slab(0, length), slab(length, 1.001 * length, hierarchy=3)], slab(1.001 * length, 2 * length)
    pieces = [
        piece for piece in random_pieces(np.random.default_rng(seed), length, spread) if not piece.contains([0, 0, 0])
    ]
    inside = [p for p in pieces if p.origin[2] > getattr(p, "height", 2 * getattr(p, "radius", 0)) / 2]
    whole = world(model, pj.Cuts(np.inf, 0.01), "EMinus", air=[behind], **{medium: body})
    cut = world(model, pj.Cuts(np.inf, 0.003), "EMinus", air=[behind], **{medium: body + inside})
    one, other = (through(x, electrons, seed=i) for i, x in enumerate((whole, cut)))
    assert hits(one).mean() > 0.5
    assert_alike(one, other, spread)
    assert_same_share(*(x.stop == StopReason.LEFT_WORLD for x in (one, other)))


@pytest.mark.slow
def test_electrons_are_backscattered_from_lead_as_measured():
    """Lockwood et al., SAND80-1968, found 0.440 for tantalum and 0.491 for uranium. Molière lacks Mott's factor."""
    electrons = pj.Particles(ELECTRON_MASS + 1.033, count=8000)
    shares = [
        world("Moliere", pj.Cuts(np.inf, 0.01), "EMinus", lead=layers(0.1, count)).propagate(electrons).stop
        == StopReason.LEFT_WORLD
        for count in (1, 50)
    ]
    assert_same_share(*shares)
    assert shares[0].mean() == pytest.approx(0.46, rel=0.2)


def fermi_eyges(power, length):
    """The widths of the angle and of the offset, from the variance of the angle along the way."""
    place = np.linspace(0, length, 4001)
    variance = power(place)
    return np.sqrt([variance[-1], integrate.simpson(2 * variance * (length - place), x=place)])


@pytest.mark.parametrize(
    ("medium", "energy", "length", "density"),
    [
        ("standardrock", 3e4, 4500.0, None),
        ("standardrock", 300.0, 30.0, None),
        pytest.param("air", 4e3, 3e6, pj.Exponential(1.2e-3, pj.CartesianAxis((0, 0, 1)), 8e5, 3e6), marks=slow),
    ],
)
def test_angle_and_offset_follow_the_falling_energy_and_the_density(medium, energy, length, density):
    sector = pj.Sector(medium, cuts=NO_CUTS, density=density, scattering="HighlandIntegral")
    displacement, x0 = pj.modules("MuMinus", sector).displacement, sector.medium.radiation_length

    def variance(place):
        scale = density and 1.2e-3 * 8e5 * np.exp(-3e6 / 8e5)
        grammage = 2.65 * place if density is None else scale * np.expm1(place / 8e5)
        total = np.asarray(displacement.energy_after(energy, grammage))
        integral = integrate.cumulative_trapezoid((total / (total**2 - MUON_MASS**2)) ** 2, grammage, initial=0)
        return 13.6**2 * integral / x0 * (1 + 0.038 * np.log(np.maximum(grammage / x0, 1e-9))) ** 2

    result = pj.Propagator("MuMinus", sector).propagate(pj.Particles(energy, count=100_000), max_distance=length)
    final = result.final[result.stop == StopReason.MAX_DISTANCE]
    np.testing.assert_allclose(
        [width(final.direction), width(final.position)], fermi_eyges(variance, length), rtol=0.02
    )


@pytest.mark.parametrize("medium", ["air", "lead"])
def test_the_summed_collisions_with_point_nuclei_have_molieres_distribution(medium):
    muons, levels = pj.Particles(1e5, count=200_000), np.array([0.5, 0.9, 0.99])
    final = world(POINT_NUCLEI, **{medium: layers(10, 1)}).propagate(muons).final
    grammage = 10 * pj.get_medium(medium).mass_density
    expected = pj.Scattering("Moliere").scattering_angle("MuMinus", medium, 1e5, grammage, (1 + levels) / 2)
    np.testing.assert_allclose(width(final.direction, levels), expected, rtol=0.025)


class Flat(MultipleScattering):
    """An even distribution of angles, whose variance is in proportion to the grammage."""

    strength: float = 1e-3

    def constants(self, particle, medium):
        return [self.strength]

    @classmethod
    def quantiles(cls, constants, step, levels):
        return constants[0] * (3 * step.grammage) ** 0.5, [level.centre for level in levels]


def test_a_users_model_scatters_and_hits():
    def run(model, side):
        sector = pj.Sector(
            "standardrock", [EVERYWHERE, slab(100, 100.1, side, 3)], CUTS, scattering=pj.Scattering(model)
        )
        return through(pj.Propagator("MuMinus", sector), PENCIL)

    wide = run(Flat(), 1e6)
    assert wide.final.direction[hits(wide), :2].std() == pytest.approx(1e-3 * 265**0.5, rel=0.02)
    assert_same_share(hits(run(Flat(), 2)), within(wide, 2))
    broken = Flat()
    object.__setattr__(broken, "strength", np.nan)
    with pytest.raises(RuntimeError, match="check that it gives no NaN"):
        run(broken, 2)


def test_a_subclass_keeps_its_own_formula():
    class Doubled(Highland):
        @classmethod
        def width(cls, strength, per_radiation_length, step):
            return 2 * super().width(strength, per_radiation_length, step)

    class Renamed(HighlandIntegral):
        pass

    def accrues(model):
        return pj.Propagator(
            "MuMinus", pj.Sector("standardrock", cuts=CUTS, scattering=pj.Scattering(model))
        ).environment.scatterer.accrues

    assert [accrues(model) for model in (Doubled(), Renamed(), Highland(per_step=True))] == [False, True, False]


@pytest.mark.slow
def test_checkpoints_and_queries_follow_the_scattered_track():
    propagator = world("HighlandIntegral", standardrock=[EVERYWHERE, *layers(200, 2), slab(300, 310, hierarchy=3)])
    muons = PENCIL[:5000]
    result = through(propagator, muons, record=[pj.RecordTrack(), pj.RecordCheckpoints([150.0])])
    separate = through(propagator, muons, max_distance=150.0)
    np.testing.assert_array_equal(result.checkpoints.found, separate.stop == StopReason.MAX_DISTANCE)
    for name in ("position", "direction"):
        expected = getattr(separate.final, name)[result.checkpoints.found]
        np.testing.assert_allclose(getattr(result.checkpoints, name), expected, rtol=0, atol=1e-5)
    entry = result.track.entry(slab(300, 310))
    stopped = through(world("HighlandIntegral", standardrock=[EVERYWHERE, slab(299, 300, hierarchy=3)]), PENCIL)
    assert width(entry.direction) == pytest.approx(width(stopped.final.direction[hits(stopped)]), rel=0.04)

    with pytest.warns(PhysicsWarning, match="make it a shape of a sector"):
        result.track.hits(slab(40, 41, 0.5))
    with warnings.catch_warnings(action="error"):
        assert result.track.hits(slab(40, 41, 20)).mean() > 0.99
