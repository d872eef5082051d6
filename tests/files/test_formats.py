"""One list in every format, each written by that format's own library."""

import gzip
import os
import threading
import tracemalloc
import zipfile
from pathlib import Path

import awkward as ak
import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyhepmc
import pytest
import uproot
from hypothesis import given
from hypothesis import strategies as st

import proposal_jax as pj
from proposal_jax.files import open_particles, particle_list, read_particles
from proposal_jax.files.readers import binary, formats, plain

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

GEV, METRES = np.array([1.0, 2.0, 3.0]), np.arange(9.0).reshape(3, 3)
REST = {"pdg": np.array([13, -13, 15]), "event": np.array([4, 4, 9])}
FLAT = {"E_GeV": GEV, **{f"{a}_m": x.copy() for a, x in zip("xyz", METRES.T, strict=True)}} | REST
RECORDS = np.rec.fromarrays(list(FLAT.values()), names=list(FLAT))
IN_EVENTS = {name: ak.unflatten(x, [2, 0, 1]) for name, x in FLAT.items()} | {"event": np.array([4, 5, 9])}
TITLES = {"columns": "E[GeV],x[m],y[m],z[m],pdg,event"}


def assert_is_the_list(particles):
    np.testing.assert_allclose(particles.energy, 1e3 * GEV)
    np.testing.assert_allclose(particles.position, 100 * METRES)
    assert (particles.pdg.tolist(), particles.labels["event"].tolist()) == ([13, -13, 15], [4, 4, 9])


def root(path, arrays, kind="mktree"):
    with uproot.recreate(path) as file:
        getattr(file, kind)("events", arrays)


def hdf5(path, **datasets):
    with h5py.File(path, "w") as file:
        for name, (values, unit) in datasets.items():
            file.create_dataset(f"run/{name}", data=values).attrs["unit"] = unit


def hepmc(path):
    with pyhepmc.open(path, "w") as file:
        for number in (4, 9):
            event = pyhepmc.GenEvent(pyhepmc.Units.GEV, pyhepmc.Units.MM)
            event.event_number = number
            for row in np.flatnonzero(FLAT["event"] == number):
                code = int(FLAT["pdg"][row])
                momentum = np.sqrt(GEV[row] ** 2 - (pj.get_particle(code).mass / 1e3) ** 2)
                vertex = pyhepmc.GenVertex((*(1e3 * METRES[row]), 299.792458))
                vertex.add_particle_in(pyhepmc.GenParticle((0, 0, 9, 9), 14, 4))
                vertex.add_particle_out(pyhepmc.GenParticle((0, 0, -momentum, GEV[row]), code, 1))
                event.add_vertex(vertex)
            file.write(event)


def parquet(path, position):
    pq.write_table(pa.table({"E [GeV]": GEV, "position [m]": position} | REST), path)


WRITERS = {
    "a.npz": (lambda path: np.savez_compressed(path, **FLAT), {}),
    "vectors.npz": (
        lambda path: np.savez(path, energy=1e3 * GEV, position=np.asfortranarray(100 * METRES), **REST),
        {},
    ),
    "one.npz": (lambda path: np.savez(path, list=RECORDS, other=[1]), {"table": "list"}),
    "a.npy": (lambda path: np.save(path, RECORDS), {}),
    "bare.npy": (lambda path: np.save(path, np.column_stack(list(FLAT.values()))), TITLES),
    "savetxt.txt": (lambda path: np.savetxt(path, np.column_stack(list(FLAT.values()))), TITLES),
    "a.csv.gz": (lambda path: pd.DataFrame(FLAT).to_csv(path), {}),
    "a.parquet": (lambda path: pd.DataFrame(FLAT).set_index("event").to_parquet(path), {}),
    "lists.parquet": (lambda path: parquet(path, METRES.tolist()), {}),
    "records.parquet": (lambda path: parquet(path, [dict(zip("xyz", x, strict=True)) for x in METRES]), {}),
    "events.parquet": (lambda path: ak.to_parquet(ak.Array(IN_EVENTS), path), {}),
    "folder": (lambda path: pd.DataFrame(FLAT).to_parquet(path, partition_cols=["event"]), {}),
    "tree.root": (lambda path: root(path, FLAT), {}),
    "events.root": (lambda path: root(path, IN_EVENTS), {}),
    "ntuple.root": (lambda path: root(path, FLAT, "mkrntuple"), {}),
    "a.h5": (
        lambda path: hdf5(path, energy=(GEV, "GeV"), pos=(METRES, "m"), **{k: (x, "") for k, x in REST.items()}),
        {},
    ),
    "compound.h5": (lambda path: hdf5(path, muons=(RECORDS, ""), other=([1], "")), {"table": "run/muons"}),
    "a.hepmc": (hepmc, {}),
    "a.hepmc.gz": (hepmc, {}),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_particles(tmp_path, monkeypatch, name):
    monkeypatch.setattr(binary, "BATCH", 2)
    write, options = WRITERS[name]
    write(tmp_path / name)
    assert_is_the_list(read_particles(tmp_path / name, **options))
    assert_is_the_list(pj.Particles.concatenate(list(open_particles(tmp_path / name, **options))))


@pytest.mark.parametrize("name", ["a.npz", "a.npy", "a.parquet", "tree.root", "a.h5", "a.hepmc", "a.csv.gz"])
def test_a_file_that_was_cut_short_is_refused(tmp_path, name):
    WRITERS[name][0](path := tmp_path / name)
    path.write_bytes(path.read_bytes()[: 500 if name == "tree.root" else -40])
    with pytest.raises(pj.InputError, match="incomplete"):
        read_particles(path)


def test_a_file_on_which_the_hdf5_library_never_returns(tmp_path, monkeypatch):
    monkeypatch.setattr("proposal_jax.files.readers.hdf5.PATIENCE", 0.5)
    (path := tmp_path / "a.h5").write_bytes(gzip.decompress(Path(__file__).with_name("endless.h5.gz").read_bytes()))
    with pytest.raises(pj.InputError, match="damaged"):
        read_particles(path, columns="*=-")


def test_hepmc_gives_directions_and_times(tmp_path):
    hepmc(path := tmp_path / "a.hepmc")
    particles = read_particles(path)
    np.testing.assert_allclose(particles.time, 1e-9)
    assert particles.direction.tolist() == [[0, 0, -1]] * 3


@pytest.mark.parametrize("table", [FLAT, RECORDS, pd.DataFrame(FLAT), pa.table(FLAT), ak.Array(IN_EVENTS)], ids=type)
def test_tables_in_memory(table):
    assert_is_the_list(pj.Particles.of(table))


def test_what_cannot_be_read_says_why(tmp_path):
    np.savez(tmp_path / "objects.npz", energy=np.array([1.0, None]))
    np.savez(tmp_path / "uneven.npz", energy=GEV, weight=[1.0, 2.0])
    hdf5(tmp_path / "two.h5", muons=(RECORDS, ""), taus=(RECORDS, ""))
    root(tmp_path / "hits.root", FLAT | {"hits": ak.Array([[1], [], [2, 3]])})
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w") as book:
        book.writestr("xl/workbook.xml", "")
    for name, message in (
        ("objects.npz", "only a pickle"),
        ("uneven.npz", "differ in length"),
        ("two.h5", "/run/taus.*--table"),
        ("hits.root", "'hits' holds lists"),
        ("a.xlsx", "workbook"),
        ("", "only Parquet"),
    ):
        with pytest.raises(pj.InputError, match=message):
            read_particles(tmp_path / name)
    assert_is_the_list(read_particles(tmp_path / "hits.root", ignore="*hits"))


CELLS = st.sampled_from(
    ["1", "2.5", "1e3", " 7", "+3", ".5", "5.", "1D2", "0x10", "1_0", "", "nan", '"4"', "a", "1,5", "#"]
)


@given(st.lists(st.tuples(CELLS, CELLS), max_size=4), st.sampled_from(",; \t"), st.booleans())
def test_the_libraries_read_what_the_careful_reader_does(tmp_path_factory, odd, separator, arrow):
    path = tmp_path_factory.getbasetemp() / "long.csv"
    rows = [("energy", "tag"), *[("1000.5", "1")] * 220, *odd, *[("1000.5", "1")] * 20]
    path.write_text("".join(separator.join(row) + "\n" for row in rows))

    def outcome(worthwhile):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(plain, "WORTHWHILE", worthwhile)
            if not arrow:
                patch.setattr(plain, "_arrow", lambda: None)
            try:
                particles = read_particles(path, columns="tag=label")
            except pj.InputError as error:
                return str(error)
        return particles.energy, particles.labels

    np.testing.assert_equal(outcome(2), outcome(10**9))


def test_a_late_error_has_its_line_and_late_text_stays_text(tmp_path, monkeypatch):
    for module, name, value in ((formats, "FIRST_PIECE", 64), (formats, "PIECE", 256), (plain, "WORTHWHILE", 2)):
        monkeypatch.setattr(module, name, value)
    rows = "energy,tag\n" + "1000,1.50\n# note\n" * 300
    (path := tmp_path / "a.csv").write_text(rows + "1000,é\n", "utf-8")
    assert read_particles(path, columns="tag=label").labels["tag"].tolist() == ["1.50"] * 300 + ["é"]
    for last, message in ((b"-1,1", "line 602: energy is -1"), (b"1,\xff", "line 602: the byte 0xFF")):
        path.write_bytes(rows.encode() + last)
        with pytest.raises(pj.InputError, match=message):
            open_particles(path, columns="tag=label")


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_packed_text_comes_through_a_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(
        target=pipe.write_bytes, args=(gzip.compress(b"energy\n" + b"1000\n" * 50_000),), daemon=True
    ).start()
    assert len(open_particles(pipe)) == 50_000


def test_the_memory_does_not_grow_with_the_rows(tmp_path, monkeypatch):
    for module, name in ((formats, "PIECE"), (particle_list, "_IN_MEMORY"), (particle_list, "BATCH")):
        monkeypatch.setattr(module, name, 2**14)
    peaks = []
    for rows in (2000, 40_000, 400_000):
        (tmp_path / "a.csv").write_text("energy,x,y,z\n" + "1000.5,1,2,3\n2000.5,4,5,6\n" * (rows // 2))
        tracemalloc.start()
        assert sum(map(len, open_particles(tmp_path / "a.csv"))) == rows
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1]


#: Two muons in each tree, written by ROOT 6.40: branches with titles, a list of leaves, arrays with a counter called m,
#: TVector3 and TLorentzVector, the vectors of ROOT::Math alone and in lists, and one vector of pT, η, φ and mass.
BY_ROOT = Path(__file__).with_name("classes.root")


@pytest.mark.parametrize("tree", ["titles", "leaves", "counted", "physics", "math", "lists"])
def test_trees_that_root_itself_wrote(tree):
    muons = read_particles(BY_ROOT, table=tree, particle="mu-")
    np.testing.assert_allclose(muons.energy, np.hypot([5e3, 1e4], 105.6583745))
    np.testing.assert_allclose(muons.position, [[100, 200, 300], [200, 200, 300]])
    np.testing.assert_allclose(muons.direction, [[0.6, 0, 0.8]] * 2)
    assert not muons.labels


def test_a_polar_vector_of_root_is_refused():
    with pytest.raises(pj.InputError, match="fPt' is unknown"):
        read_particles(BY_ROOT, table="polar", particle="mu-")
