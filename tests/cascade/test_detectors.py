"""Cascades with a range_cut: their lines, their recorders, and all that must change no history."""

import functools
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import proposal_jax as pj
from proposal_jax import files
from proposal_jax.matter.constants import ELECTRON_MASS, SPEED_OF_LIGHT
from tests.cascade.worlds import CRYSTAL, HALL, SHIELD, closes, crystal, shielded
from tests.geant4 import showers
from tests.records.test_protocol import assert_same_records
from tests.reference import DATA

DEPOSIT = pj.RecordDeposit(CRYSTAL)
COUNT = 6000
_RANDOM = np.random.default_rng(0)
MIXED = pj.Particles(
    _RANDOM.uniform(0.6, 12, COUNT),
    (0, 0, -2),
    _RANDOM.normal(size=(COUNT, 3)) * 0.5 + (0, 0, 1),
    weight=_RANDOM.uniform(0.5, 2, COUNT),
    pdg=_RANDOM.choice([22, 11, -11], COUNT),
    labels={"event": np.arange(COUNT)},
)
BALL = pj.Sphere(3, (1, 0, 4))


class Hardest(pj.Recorder):
    def init(self):
        return {"loss": 0.0, "count": 0}

    def update(self, state, step):
        return {"loss": jnp.maximum(state["loss"], step.loss), "count": state["count"] + (step.loss > 0)}

    def merge(self, first, second):
        return {"loss": jnp.maximum(first["loss"], second["loss"]), "count": first["count"] + second["count"]}


RECORD = {
    "crystal": DEPOSIT,
    "shield": pj.RecordDeposit(SHIELD),
    "hall": pj.RecordDeposit(HALL),
    "ball": pj.RecordDeposit(BALL),
    "grid": pj.RecordGrid(r=[0, 3.81, 6], z=np.linspace(0, 10, 5)),
    "surface": pj.RecordCrossings(CRYSTAL),
    "points": pj.RecordLosses(),
    "light": pj.RecordSegments(inside=BALL),
    "steps": pj.RecordTrack(),
    "hardest": Hardest(),
}
OPTIONS = {"seed": 3, "record": RECORD, "depths": [1, 10], "observation_level": pj.CartesianAxis((0, 0, 1), (0, 0, 10))}


@functools.cache
def recorded():
    return shielded().run(MIXED, **OPTIONS)


def test_a_crystal_has_the_efficiencies_of_geant4():
    for name in ("gamma_662keV_NaI_3x3", "gamma_2614keV_NaI_3x3"):
        case = showers.SHOWERS[name]
        for quantity, found in showers.measured(case, showers.cascade_of(case), 200_000).items():
            assert showers.excess(case, quantity, *found) < 1, quantity


def test_the_x_rays_of_iodine_make_an_escape_peak():
    """At 50 keV, a K X-ray leaves the front face with the probability ½ [1 − (μ′/μ) ln(1 + μ/μ′)]."""
    missing = 0.05 - crystal().run(pj.Particles(0.05, count=100_000), record=DEPOSIT).deposit
    ratio = 7.7 / 10.5  # XCOM's attenuation at 28.6 and at 50 keV, in cm²/g
    emitted = 0.965 * 0.83 * 0.88  # the share of the photoelectric effect, that of the K shell, and its yield
    assert np.mean((missing > 0.028) & (missing < 0.034)) == pytest.approx(
        emitted * (1 - ratio * np.log1p(1 / ratio)) / 2, rel=0.08
    )
    assert np.sum(abs(missing - 0.028612) < 1e-5) > 3 * np.sum(abs(missing - 0.032294) < 1e-5) > 0  # Kα₁ and Kβ₁


@pytest.mark.slow
def test_stream_and_reduce_give_what_run_does():
    photons, options = pj.Particles(0.662, weight=np.linspace(1, 2, 300_000)), {"seed": 1, "record": DEPOSIT}
    seen, spectrum = [], pj.Histogram(lambda shower: shower.deposit, np.linspace(0, 0.7, 71))
    whole = crystal().run(photons, progress=seen.append, **options)
    pieces = list(crystal().stream([photons[:1000], photons[1000:]], **options))
    assert sum(seen) == len(photons) and len(seen) > 1 and closes(whole)
    assert np.array_equal(np.concatenate([piece.deposit for piece in pieces]), whole.deposit)
    assert np.array_equal(np.concatenate([piece.indices for piece in pieces]), whole.indices)
    reductions = {"spectrum": spectrum, "mean": "deposit", "escaped": lambda shower: shower.balance.escaped}
    for more in ({}, {"numpy": lambda shower: np.sqrt(np.asarray(shower.deposit))}):
        sums = crystal().reduce(photons, reductions | more, **options)
        assert sums["spectrum"].counts == pytest.approx(
            np.histogram(whole.deposit, spectrum.edges, weights=photons.weight)[0]
        )
        assert [sums["mean"], sums["escaped"]] == pytest.approx(
            photons.weight @ np.c_[whole.deposit, whole.balance.escaped]
        )
    with pytest.raises(pj.InputError, match="pass record=RecordDeposit"):
        crystal().reduce(photons[:10], spectrum)


def test_threads_and_copies_change_no_bit():
    electrons = pj.Particles([3e4, 1e5, 5.0], pdg=[11, 22, -11])  # so large that the threads share them
    whole = crystal(threads=2).run(electrons, record=DEPOSIT)
    copied = pickle.loads(pickle.dumps(crystal(threads=1)))
    assert np.array_equal(copied.run(electrons, record=DEPOSIT).deposit, whole.deposit) and closes(whole)
    assert copied.run(electrons[1], index=1, record=DEPOSIT).deposit == whole.deposit[1]


@pytest.mark.slow
def test_a_full_stack_pauses_the_loop_and_loses_nothing():
    block = pj.Sector("PbWO4", pj.Box(50, 50, 50))
    electrons, settings = pj.Particles(1e6, count=40), {"range_cut": 0.5, "threads": 1}
    roomy, tight = (
        pj.Cascade(block, batch_size=size, **settings).run(electrons, "e-", thinning=3e-4) for size in (2**15, 1)
    )
    assert tight.effort.peak_waiting > 2 * 16 * 16 and tight.effort.steps == roomy.effort.steps
    jax.tree.map(np.testing.assert_array_equal, vars(tight.balance), vars(roomy.balance))


@pytest.mark.slow
class TestRecorders:
    def test_deposits_add_up_to_the_balance(self):
        records, balance = recorded().records, recorded().balance
        assert closes(recorded()) and list(records) == list(RECORD)
        assert records["crystal"] + records["shield"] == pytest.approx(balance.deposited, abs=1e-9)
        assert records["hall"] == pytest.approx(balance.deposited, abs=1e-9)
        assert recorded().deposited.sum(1) == pytest.approx(balance.deposited, abs=1e-9)

    def test_the_grid_has_the_weighted_deposits(self):
        records = recorded().records
        expected = [MIXED.weight @ records[name] for name in ("crystal", "shield")]
        assert records["grid"].counts.sum(1) == pytest.approx(expected, rel=1e-6)
        assert (records["grid"].errors < 0.2 * records["grid"].counts)[:, :3].all()

    def test_what_enters_a_crystal_and_does_not_leave_is_deposited(self):
        rows = recorded().records["surface"]
        available = rows.energy - np.sign(rows.pdg) * ELECTRON_MASS * (rows.pdg != 22)
        net = np.bincount(rows.primary, np.where(rows.entering, available, -available), COUNT)
        assert net == pytest.approx(recorded().records["crystal"], abs=1e-6)
        assert (rows.weight == MIXED.weight[rows.primary]).all() and 0.2 < rows.entering.mean() < 0.8

    def test_tables_hold_the_same_energy(self):
        records = recorded().records
        steps = records["steps"]
        assert records["light"].total() == pytest.approx(records["ball"], abs=1e-6)
        along = np.bincount(steps.parent, steps.start_energy - steps.energy, COUNT)
        assert along + records["points"].total() == pytest.approx(records["hall"], abs=1e-9)
        assert np.array_equal(records["hardest"]["loss"], records["points"].largest())
        assert np.array_equal(records["hardest"]["count"], records["points"].counts)
        length, is_photon = np.linalg.norm(steps.position - steps.start_position, axis=1), steps.pdg == 22
        light = (steps.time - steps.start_time) * SPEED_OF_LIGHT
        assert light[is_photon] == pytest.approx(length[is_photon], abs=1e-9) and (light > length - 1e-9).all()

    def test_chunks_change_no_record(self):
        other = shielded(engine=pj.Engine(threads=2, chunk_size=2500)).run(MIXED, **OPTIONS)
        assert_same_records(other.records, recorded().records)
        assert np.array_equal(other.observed, recorded().observed) and np.array_equal(other.photons, recorded().photons)

    def test_a_file_cannot_describe_another_cascade(self, tmp_path):
        with pytest.raises(pj.InputError, match="give the one that ran it"):
            files.save_shower(tmp_path / "a.npz", recorded(), crystal())
        assert not list(tmp_path.iterdir())

    @pytest.mark.parametrize("ending", [".npz", ".parquet"])
    def test_a_file_gives_all_back(self, tmp_path, ending):
        files.save_shower(tmp_path / f"a{ending}", recorded(), shielded())
        shower, metadata = files.read_shower(tmp_path / f"a{ending}")
        assert_same_records(shower.records, recorded().records)
        for name in ("charged", "photons", "muons", "deposited", "depths", "observed", "indices"):
            assert np.array_equal(getattr(shower, name), getattr(recorded(), name)), name
        jax.tree.map(np.testing.assert_array_equal, vars(shower.balance), vars(recorded().balance))
        assert np.array_equal(shower.primaries.labels["event"], np.arange(COUNT)) and shower.per_run == {"grid"}
        assert (metadata["range_cut"], metadata["settings"]["seed"], shower.effort) == (0.07, 3, recorded().effort)
        with pytest.raises(pj.InputError, match="use read_shower"):
            files.read_result(tmp_path / f"a{ending}")


@pytest.mark.parametrize("ending", [".npz", ".parquet"])
def test_a_shower_file_of_format_version_1_opens(ending):
    shower, metadata = files.read_shower(DATA.parent / "files" / f"shower_version_1{ending}")
    assert (metadata["format_version"], len(shower), shower.charged.shape, list(shower.records)) == (
        1,
        3,
        (3, 2),
        ["deposit", "grid"],
    )
    assert closes(shower) and shower.deposit == pytest.approx(shower.deposited.sum(1))
    assert len(shower.observed) == (shower.charged + shower.photons)[:, 0].sum() > 0


def test_the_mass_of_cells_follows_the_sectors():
    masses = shielded().cell_masses(pj.RecordGrid(r=[0, 3.81, 5, 8], z=[-1, 0, 5]))
    expected = np.pi * 5 * np.array([3.667 * 3.81**2, 11.35 * (25 - 3.81**2), 11.35 * (36 - 25)])
    assert masses[:, 1] == pytest.approx(expected, rel=0.01) and not masses[:, 0].any()
    with pytest.raises(pj.InputError, match="cells without bounds"):
        shielded().cell_masses(pj.RecordGrid(z=[0, 1]))


def test_thresholds_follow_the_range_cut_in_each_material():
    """ESTAR has a range of 0.7 mm at 1.0 MeV in lead, and at 0.43 MeV in sodium iodide."""
    iodide, lead, _ = shielded().thresholds
    assert 0.8 < lead.electron < 1.05 and 0.35 < iodide.electron < 0.48
    assert 0.05 < lead.photon < 0.088 and 0.02 < iodide.photon < 0.033
