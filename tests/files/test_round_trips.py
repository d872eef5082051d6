"""Every export reads back equal, and those for other simulations are what these expect."""

import warnings

import numpy as np
import pyhepmc
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import proposal_jax as pj
from proposal_jax import files
from proposal_jax.files import event_export
from proposal_jax.files.table_writer import table_writer

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

ODD = ["1.10", "", " a ", "mean", "Total", "mu-", "True", "nan", "a\nb", "a\r", '\'"a"', "=1", "#", 'a" #b', "\\|", "é"]
TEXTS = st.sampled_from(ODD) | st.text(max_size=6)
NAMES = st.sampled_from(
    ["id", "event", "number", "status", "energy", "x", "w", "th", "a [m]", "a[0]", "label_a", "generation", "é", "ü"]
) | st.text(st.characters(categories=["L", "N", "P", "S"], include_characters=" "), min_size=1, max_size=5)
KINDS = [
    (TEXTS, object),
    (st.booleans(), bool),
    (st.sampled_from([13, -13]) | st.integers(-(2**63), 2**63 - 1), np.int64),
    (st.integers(0, 2**64 - 1), np.uint64),
    (st.floats(), float),
]


@st.composite
def particles(draw):
    count = draw(st.integers(1, 3))

    def column(values, *shape):
        size = count * int(np.prod(shape))
        return np.reshape(draw(st.lists(values, min_size=size, max_size=size)), (count, *shape))

    def label():
        values, dtype = draw(st.sampled_from(KINDS))
        return np.array(draw(st.lists(values, min_size=count, max_size=count)), dtype)

    reals = st.floats(-1e9, 1e9).map(lambda x: x if abs(x) > 1e-100 else 0.0)
    return pj.Particles(
        column(st.floats(2e3, 1e12)),
        column(reals, 3),
        column(reals, 3) + (0, 0, 2e9),
        *(abs(column(reals)) for _ in range(3)),
        pdg=column(st.sampled_from([13, -13, 22, 15, 2212, -2000001006])),
        labels={name: label() for name in draw(st.lists(NAMES, max_size=4, unique=True))},
        generation=draw(st.integers(0, 2)),
    )


def assert_equal(found, expected, rtol=0.0):
    for name in ("energy", "position", "direction", "time", "distance", "weight", "generation"):
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), rtol=rtol, err_msg=name)
    np.testing.assert_array_equal(found.pdg, expected.pdg)
    listed = (
        {name: list(map(repr, x.tolist())) for name, x in (each.labels or {}).items()} for each in (found, expected)
    )
    assert next(listed) == next(listed)


@pytest.mark.parametrize(
    "ending", [".csv", ".npz", ".parquet", pytest.param(".root", marks=pytest.mark.slow), ".hepmc", "DataFrame"]
)
@settings(max_examples=20)
@given(particles())
@example(pj.Particles(1e3, pdg=13, labels={"text": ODD, " a;b ": ODD[::-1]}))
def test_an_export_reads_back_equal(tmp_path_factory, ending, given):
    if ending == "DataFrame":
        assert_equal(pj.Particles.of(files.to_dataframe(given)), given)
        return
    files.save_table(path := tmp_path_factory.getbasetemp() / f"again{ending}", given, overwrite=True)
    assert_equal(files.read_particles(path), given, 1e-14 if ending == ".hepmc" else 0)  # It has momenta, GeV and mm.


@pytest.mark.parametrize("ending", [".csv", ".npz", ".parquet", ".root"])
def test_labels_that_look_like_species_stay_labels(tmp_path, ending):
    given = pj.Particles(1e3, labels={"id": [13, -13], "origin": ["pi+", "mu-"], "type": [10, 11]})
    files.save_table(path := tmp_path / f"a{ending}", given)
    assert_equal(files.read_particles(path), given)


@settings(max_examples=20)
@given(particles())
def test_hepevt_reads_back_species_and_momenta_and_names_the_rest(tmp_path_factory, given):
    path = tmp_path_factory.getbasetemp() / "again.hepevt"
    with warnings.catch_warnings(record=True, action="always") as caught:
        files.save_table(path, given, overwrite=True)
    found, said = files.read_particles(path), "".join(str(x.message) for x in caught)
    assert found.pdg.tolist() == given.pdg.tolist()
    np.testing.assert_allclose(found.energy, given.energy, rtol=1e-14)
    np.testing.assert_allclose(found.direction, given.direction, rtol=1e-14)
    assert all(repr(name) in said for name in given.labels or () if name != "event")
    for name in ("position", "time", "distance", "weight"):
        assert name in said or np.array_equal(getattr(found, name), getattr(given, name))


BUNDLES = pj.Particles(5e3, direction=(0.6, 0, -0.8), pdg=[22, 22, 22, 22], labels={"event": [7, 7, 7, 9]})


def test_hepevt_has_the_lines_that_geant4_reads(tmp_path, monkeypatch):
    monkeypatch.setattr(event_export, "_ROWS", 1)
    with table_writer(tmp_path / "a.hepevt", False) as add:
        add(BUNDLES[:2])
        add(BUNDLES[2:])
    photon = "1 22 0 0 3.0 0.0 -4.0 0.0\n"
    assert (tmp_path / "a.hepevt").read_text() == f"3\n{photon * 3}1\n{photon}"


def test_hepmc_has_events_with_vertices_in_gev_and_mm(tmp_path):
    moved = pj.Particles(5e3, (1, 2, 3), (0.6, 0, -0.8), 1e-9, weight=[2, 2, 3, 3], pdg=22, labels=BUNDLES.labels)
    files.save_table(tmp_path / "a.hepmc", moved)
    with pyhepmc.open(tmp_path / "a.hepmc") as file:
        events = list(file)
    finals = [[x for x in event.particles if x.status == 1] for event in events]
    assert [(x.event_number, x.weight(), len(y)) for x, y in zip(events, finals, strict=True)] == [
        (7, 2, 2),
        (7, 3, 1),
        (9, 3, 1),
    ]
    assert (events[0].momentum_unit, events[0].length_unit) == (pyhepmc.Units.GEV, pyhepmc.Units.MM)
    np.testing.assert_allclose([*finals[0][1].momentum], [3, 0, -4, 5])
    np.testing.assert_allclose([*finals[0][1].production_vertex.position], [10, 20, 30, 299.792458])


@pytest.mark.parametrize("ending", [".hepmc", ".hepevt"])
@pytest.mark.parametrize(
    ("given", "message"),
    [
        (pj.Particles(1e3), "with their species"),
        (pj.Particles(1e4, pdg=4122), "mass for the code 4122"),
        (pj.Particles(50.0, pdg=13), "below its mass"),
    ],
)
def test_particles_without_a_momentum_are_refused(tmp_path, ending, given, message):
    with pytest.raises(pj.InputError, match=message):
        files.save_table(tmp_path / f"a{ending}", given)
    assert not list(tmp_path.iterdir())
