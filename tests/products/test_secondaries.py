from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

from proposal_jax import Cuts, Particles, Propagator, RecordLosses, Sector, StopReason
from proposal_jax.errors import InputError
from proposal_jax.matter import get_medium, get_particle
from proposal_jax.matter.constants import ALPHA, ELECTRON_MASS, MUON_MASS
from proposal_jax.numerics.compiler import quick_jit
from proposal_jax.numerics.vectors import Vector
from proposal_jax.processes.base import Kind, make_targets
from proposal_jax.products import VARIANTS, Loss, Outgoing, SecondarySampler, Variant, secondaries
from proposal_jax.products.batch import CHUNK
from proposal_jax.products.interactions.run import _sample
from tests.reference import read_rows

ROWS = read_rows("secondaries.csv")
LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
AXIS = np.array([0.48, -0.6, -0.64])
M = ELECTRON_MASS

# Angles are compared relatively, the rest absolutely. Beyond 1e-6, the error is PROPOSAL's: its tables, its root
# search, or the noise of its samples.
TOLERANCES = {
    ("BremsKochMotz", "angle"): 0.025,
    ("HeitlerAnnihilation", "angle"): 0.0075,
    ("PhotoTsai", "angle"): 6e-4,
    ("annihilation", "energy_fraction"): 2e-6,
    ("photopair", "energy_fraction"): 0.009,
    ("photomupair", "energy_fraction"): 0.005,
    ("weak", "energy_fraction"): 0.002,
    ("KelnerKokoulinPetrukhinEpairProduction", "abs_rho"): 0.0235,
    ("epair", "abs_rho"): 1.1e-3,
    ("mupair", "abs_rho"): 1.1e-3,
    ("epair", "abs_rho_true"): 2e-4,
}


@cache
def sampler_for(particle, medium, variant, legacy=False):
    return SecondarySampler(particle, medium, variant, kinds=[VARIANTS[variant].kind], legacy=legacy)


def sample(sampler, energy, loss, u, component=0):
    """In chunks of the shape that `secondaries` compiles, along the z axis."""
    energy, loss, u, component, zero = (np.resize(array, CHUNK) for array in (energy, loss, u, component, 0.0))
    (kind,) = sampler.variants
    return jax.device_get(_sample(sampler, kind, energy, loss, Vector(zero, zero, zero + 1), component, [u] * 4))


@quick_jit
def pair_at_share(sampler, energy, x):
    loss = Loss(0.0, 22, 0, sampler.targets, energy, energy, Vector(0.0, 0.0, 1.0), 0)
    return sampler.variants[Kind.PHOTOPAIR].leave(loss, x * energy, [LEVELS] * 3)


@pytest.mark.parametrize("variant", sorted({row["variant"] for row in ROWS}))
def test_quantiles_agree_with_proposal(variant):
    for row in (row for row in ROWS if row["variant"] == variant):
        quantity, energy, loss = row["quantity"], row["energy"], row["energy"] * row["v"]
        sampler = sampler_for(row["particle"], row["medium"], variant, legacy=quantity != "abs_rho_true")
        outgoing = pair_at_share(sampler, energy, row["x"]) if row["x"] else sample(sampler, energy, loss, LEVELS)
        product = jax.tree.map(lambda field: np.resize(field, 5), outgoing[int(row["secondary"])])
        expected = np.array([row[f"q{100 * u:02.0f}"] for u in LEVELS])
        if quantity == "angle":
            x, y, z = product.direction
            error = np.sort(np.arctan2(np.hypot(x, y), z)) / expected - 1
        elif quantity == "energy_fraction":
            error = np.sort(product.energy) / (energy + M * (row["process"] == "annihilation")) - expected
        else:
            error = np.sort(np.abs(2 * product.energy / loss - 1)) - expected
        assert np.abs(error).max() < TOLERANCES.get(
            (variant, quantity), TOLERANCES.get((row["process"], quantity), 1e-6)
        ), row


def events_for(kind, particle, count=3000):
    """Energies from threshold to 1e14 MeV, and losses over their whole range with both ends."""
    rng, mass = np.random.default_rng(0), particle.mass
    pair = {Kind.EPAIR: 2 * M, Kind.PHOTOPAIR: 2 * M, Kind.MUPAIR: 2 * MUON_MASS, Kind.PHOTOMUPAIR: 2 * MUON_MASS}
    least = pair.get(kind, 0)
    excess = np.geomspace(0.1 if kind == Kind.PHOTOEFFECT else 1e-6, 1e14, count)
    energy, most = mass + least + excess, least + excess
    if kind in (Kind.IONIZ, Kind.COMPTON):
        most = 2 * M * (energy - mass) * (energy + mass) / (mass**2 + M**2 + 2 * M * energy)
    share = rng.permutation(np.concatenate([[0, 1] * 50, 1 / (1 + np.exp(rng.uniform(-12, 20, count - 100)))]))
    return energy, least + (most - least) * share


CASES = [
    ("NaivIonization", "MuPlus", [-13, 11]),
    ("NaivIonization", "EPlus", [-11, 11]),
    ("BremsNoDeflection", "TauMinus", [15, 22]),
    ("BremsEGS4Approximation", "EMinus", [11, 22]),
    ("BremsKochMotz", "EPlus", [-11, 22]),
    ("KelnerKokoulinPetrukhinEpairProduction", "MuMinus", [13, 11, -11]),
    ("KelnerKokoulinPetrukhinEpairProduction", "EMinus", [11, 11, -11]),
    ("ForElectronPositronEpairProduction", "EPlus", [-11, 11, -11]),
    ("KelnerKokoulinPetrukhinMupairProduction", "MuPlus", [-13, 13, -13]),
    ("Photonuclear", "MuMinus", [13, 81]),
    ("WeakCooperSarkarMertsch", "MuPlus", [-14, 81]),
    ("HeitlerAnnihilation", "EPlus", [22, 22]),
    ("NaivCompton", "Gamma", [22, 11]),
    ("PhotoMuPairProductionBurkhardtKelnerKokoulin", "Gamma", [13, -13]),
    ("PhotoeffectNoDeflection", "Gamma", [11]),
    ("Photoproduction", "Gamma", [81]),
    *((name, "Gamma", [11, -11]) for name, variant in VARIANTS.items() if variant.kind == Kind.PHOTOPAIR),
]


@pytest.mark.parametrize(("variant", "particle", "codes"), CASES)
def test_every_sample_conserves_energy_and_momentum_where_the_model_does(variant, particle, codes):
    particle, kind = get_particle(particle), VARIANTS[variant].kind
    energy, loss = events_for(kind, particle)
    products = secondaries(particle, "lead", kind, energy, loss, direction=AXIS, seed=0, variants=variant, legacy=True)
    energies, directions = products.energy.reshape(len(energy), -1), products.direction.reshape(len(energy), -1, 3)
    masses = np.array([0 if code == 81 else get_particle(code).mass for code in codes])

    assert np.all(products.pdg.reshape(energies.shape) == codes)
    assert np.all(energies >= masses * (1 - 1e-9))
    np.testing.assert_allclose(np.linalg.norm(directions, axis=-1), 1, rtol=1e-14)
    on_electron = kind in (Kind.IONIZ, Kind.COMPTON, Kind.ANNIHILATION)
    gained = M * (1 - (82 * ALPHA) ** 2 / 2) if kind == Kind.PHOTOEFFECT else M * on_electron
    np.testing.assert_allclose(energies.sum(axis=1), energy + gained, rtol=1e-14)
    if on_electron:
        total = (np.sqrt((energies - masses) * (energies + masses))[..., None] * directions).sum(axis=1)
        expected = np.sqrt((energy - particle.mass) * (energy + particle.mass))[:, None] * AXIS
        assert np.all(np.abs(total - expected) < 1e-7 * (energy + M)[:, None])


def test_the_cases_cover_every_variant():
    not_in_proposal = {"BremsDipole", "PhotoeffectSauter", "PhotonuclearQ2"}
    not_in_proposal |= {name for name, variant in VARIANTS.items() if variant.kind >= Kind.OTHER}
    assert {case[0] for case in CASES} | {"NaivEpairProduction"} == set(VARIANTS) - not_in_proposal
    assert len(secondaries("MuMinus", "lead", "epair", 1e4, 100, seed=0, variants="naivepairproduction")) == 0


@pytest.mark.parametrize("gamma", [1.001, 1.5, 4, 20, 1e3, 1e6, 1e14])
def test_the_annihilation_share_is_inverted(gamma):
    u = np.array([1e-9, 1e-3, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 1 - 1e-9])
    share = sample(sampler_for("EPlus", "lead", "HeitlerAnnihilation"), gamma * M, 0.0, u)[1].energy[:9] / (
        gamma * M + M
    )
    a2, least = (gamma + 1) ** -2.0, 1 / (gamma + 1 + np.sqrt(gamma**2 - 1))
    epsilon = np.concatenate([[least], share, [1 - least]])
    integral = (1 + 2 * gamma * a2) * np.log(epsilon) - epsilon + a2 / epsilon
    np.testing.assert_allclose((integral[1:-1] - integral[0]) / (integral[-1] - integral[0]), u, atol=1e-7)


def test_a_positron_at_rest_gives_isotropic_photons_back_to_back():
    photons = secondaries("EPlus", "lead", "annihilation", np.full(5000, M), 0, seed=1)
    np.testing.assert_allclose(photons.energy, M, rtol=1e-12)
    np.testing.assert_allclose(photons.direction[::2], -photons.direction[1::2], atol=1e-12)
    assert all(stats.kstest(axis, stats.uniform(-1, 2).cdf).pvalue > 1e-3 for axis in photons.direction[::2].T)


def test_the_table_of_shares_follows_each_components_cross_section():
    sampler = sampler_for("Gamma", "water", "PhotoKochMotzSauter")
    process, u = sampler.variants[Kind.PHOTOPAIR].process, np.linspace(1e-3, 1 - 1e-3, CHUNK)
    shape = quick_jit(process.shape)
    for component, (_, target) in enumerate(make_targets(get_particle("Gamma"), get_medium("water"))):
        for energy in (1.1, 2.3, 3, 7, 45, 55, 700, 1e5, 1e14):
            x = np.linspace(M / energy, 1 - M / energy, 4001)
            cumulative = integrate.cumulative_trapezoid(np.array(shape(target, energy, x)), initial=0)
            drawn = sample(sampler, energy, 0.0, u, component)[0].energy / energy
            np.testing.assert_allclose(np.interp(drawn, x, cumulative / cumulative[-1]), u, atol=5e-4)


def test_each_lepton_of_a_tsai_pair_has_the_angle_of_its_own_energy():
    sampler = sampler_for("Gamma", "standardrock", "PhotoTsai")
    (electron, positron), (mirrored, _) = (jax.device_get(pair_at_share(sampler, 1e4, x)) for x in (0.2, 0.8))
    angles = [np.hypot(lepton.direction.x, lepton.direction.y) for lepton in (electron, positron, mirrored)]
    np.testing.assert_allclose(angles[1], angles[2], rtol=1e-9)
    np.testing.assert_allclose(angles[0] / angles[1], 4, rtol=0.01)


def test_a_mixed_batch_keeps_its_order_labels_and_targets():
    kinds = np.array([Kind.PHOTO, Kind.BREMS, Kind.PHOTO])
    arguments = ("MuMinus", "ice", kinds, 1e5, [1e3, 2e3, 3e3], np.eye(3), AXIS, [1, 2, 3], [0, 1, 1], [7, 7, 4])
    products = secondaries(*arguments, seed=0)
    assert products.pdg.tolist() == [13, 81, 13, 22, 13, 81]
    assert products.parent.tolist() == [7, 7, 7, 7, 4, 4]
    assert products.time.tolist() == [1, 1, 2, 2, 3, 3]
    assert products.target_z.tolist() == [0, 1, 0, 0, 0, 8]
    assert products.of("Hadron").target_a.tolist() == [1.00794, 15.9994]
    new = secondaries(*arguments, seed=0, survivors=False)
    assert new.energy.tolist() == [1e3, 2e3, 3e3]
    np.testing.assert_array_equal(new.position, np.eye(3))


def test_the_random_numbers_follow_the_key_and_not_the_batch():
    def energies(count, **key):
        return secondaries("Gamma", "lead", "photopair", np.full(count, 100.0), 100, seed=3, **key).energy[::2]

    index = np.uint64([2**64 - 1, 5, 5])
    whole, part = energies(2000), energies(3, index=index, step=[0, 0, 1])
    assert part[1] == whole[5]
    assert len({*part, *whole}) == 2002
    assert len(energies(0)) == 0


def test_the_cheap_samplers_have_finite_derivatives_at_the_ends():
    sampler = SecondarySampler("EPlus", "air", kinds=["ioniz", "brems", "annihilation"])
    energy, loss = np.array([M, 2, 2, 2, 1e14]), np.array([0, 0, 1, 2 - M, 1e3])

    def total(energy, loss):
        batch = (energy, loss, Vector(0.0, 0.0, 1.0), 0, [LEVELS] * 4)
        outgoing = [product for kind in sampler.variants for product in sampler.sample(kind, *batch)]
        return sum(product.energy + sum(product.direction) for product in outgoing)

    assert np.isfinite(quick_jit(lambda *x: jax.jvp(total, x, (jnp.ones(5),) * 2))(energy, loss)).all()


def test_a_users_variant_serves_a_users_process():
    class Axion(Variant):
        kind = Kind.OTHER

        def sample(self, loss, prepared, u):
            return loss.survivor(loss.direction), Outgoing(9000005, loss.lost, loss.direction)

    products = secondaries("MuMinus", "iron", "other", 1e3, 10, seed=0, variants=Axion())
    assert (products.pdg.tolist(), products.energy.tolist()) == ([13, 9000005], [990, 10])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"kind": "compton"}, "kind is 8; give a kind that MuMinus has"),
        ({"kind": [2, 0]}, r"kind\[1\] is 0"),
        ({"kind": "bremss"}, "Did you mean 'brems'"),
        ({"loss": 950}, "kinetic energy"),
        ({"loss": -1}, "loss is -1"),
        ({"kind": "mupair"}, "mupair needs at least 211.317 MeV"),
        ({"component": None}, "0 for H, 1 for O"),
        ({"component": 2}, "from 0 to 1"),
        ({"step": 2**32}, "step is 4294967296"),
        ({"variants": "BremsKochMotz"}, "cannot apply to MuMinus"),
        ({"variants": ["BremsKochMots"]}, "Did you mean 'BremsKochMotz'"),
    ],
)
def test_bad_input_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        secondaries(
            "MuMinus", "ice", **{"kind": "brems", "energy": 1e3, "loss": 10, "component": 0, "seed": 0} | change
        )


@pytest.mark.slow
def test_every_positron_in_a_plain_propagator_ends_in_two_photons():
    water = Propagator("EPlus", Sector("water", cuts=Cuts(1.0, 1)))
    positrons = Particles(5.0, count=500)
    result = water.propagate(positrons, record=RecordLosses())
    photons = water.secondaries(result).of("Gamma")
    at_rest = photons[np.isclose(photons.energy, ELECTRON_MASS, rtol=1e-9)]
    stopped = np.flatnonzero(result.stop == StopReason.MIN_ENERGY)
    assert np.array_equal(at_rest.parent, stopped.repeat(2)) and 400 < len(stopped) < 500
    assert at_rest.direction[::2] == pytest.approx(-at_rest.direction[1::2], abs=1e-6)
    assert np.array_equal(at_rest.position[::2], result.final.position[stopped])
    unstopped = water.propagate(positrons, min_energy=2.0, record=RecordLosses())
    assert not np.isclose(water.secondaries(unstopped).energy, ELECTRON_MASS, rtol=1e-9).any()
