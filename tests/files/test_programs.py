"""The files of the usual programs are read with their units, frames and codes."""

import gzip
import struct
import uuid

import awkward as ak
import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import uproot

import proposal_jax as pj
from proposal_jax.cli import main
from proposal_jax.files import open_particles, read_particles
from proposal_jax.files.readers import corsika, events, hdf5
from tests.files import generators
from tests.files.generators import BINARIES, CODES, ENERGIES, MOMENTA, PHI, TEXTS, THETA, assert_are_the_muons

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    """Small batches, and no child process for files that are known to be sound."""
    monkeypatch.setattr(events, "BATCH", 1)
    monkeypatch.setattr(corsika, "BATCH", 1)
    monkeypatch.setattr(hdf5, "_probe", lambda _: None)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "list"


@pytest.mark.parametrize("name", TEXTS)
def test_texts(path, name):
    text, options, placed, timed = TEXTS[name]
    for content in (text.encode(), gzip.compress(text.replace("\n", "\r\n").encode("utf-16"))):
        path.write_bytes(content)
        assert_are_the_muons(read_particles(path, **options), placed, timed)


@pytest.mark.parametrize("name", BINARIES)
def test_binary_files(path, name):
    write, timed = BINARIES[name]
    write(path)
    assert_are_the_muons(read_particles(path), timed=timed)


@pytest.mark.parametrize(
    ("name", "weight", "labels"),
    [
        ("a.mcpl", 0.5, {"userflags": [9, 9]}),
        ("DAT000002", 0.5, {"event": [4, 4], "level": [1, 1], "hadronic_generation": [1, 2]}),
    ],
)
def test_weights_and_labels_also_of_packed_files(path, name, weight, labels):
    BINARIES[name][0](path)
    path.write_bytes(gzip.compress(path.read_bytes()))
    particles = read_particles(path)
    assert (particles.weight.tolist(), {k: x.tolist() for k, x in particles.labels.items()}) == ([weight] * 2, labels)


def test_lepton_injector_gives_both_final_particles_of_all_injectors(path):
    generators.lepton_injector(path)
    particles = read_particles(path)
    assert_are_the_muons(particles[::2], timed=False)
    assert particles.energy[1::2].tolist() == [5e3, 1e4]
    assert particles.labels["injector"].tolist() == ["RangedInjector0"] * 2 + ["RangedInjector1"] * 2
    assert read_particles(path, table="RangedInjector1/initial").pdg.tolist() == [14]


def test_other_statuses_and_what_was_passed_over(path):
    generators.rootracker(path)
    assert read_particles(path, status=(0, 11)).labels["StdHepStatus"].tolist() == [0, 11] * 2
    listed = open_particles(path)
    assert (len(listed), listed.rows) == (2, 6)
    assert all(x in listed.description for x in ("GENIE's format", "status 1", "passed over: StdHepX4"))
    path.write_text(TEXTS["Les Houches"][0])
    assert read_particles(path, status="all").pdg.tolist() == [11, 13, 11, -13]
    with pytest.warns(pj.TableWarning, match="no rows that go on among its 4 .*status 3"):
        read_particles(path, status=3)


def test_an_entry_of_negative_energy_is_left_out_with_a_warning(path):
    path.write_text(TEXTS["Les Houches"][0].replace("11 -1 0 0 0 0 0 0 5.0D+01 50", "21 1 0 0 0 0 0 0 1 -1"))
    with pytest.warns(pj.TableWarning, match="negative energy"):
        assert read_particles(path).pdg.tolist() == CODES


def test_the_file_and_the_user_come_before_the_format(path):
    text = TEXTS["G4beamline"][0]
    path.write_text(text)
    assert read_particles(path, format="plain").position[0].tolist() == [1e3, 2e3, 3e3]
    assert read_particles(path, columns="x=x[m],y=y[m],z=z[m]").position[0, 0] == 1e5
    path.write_text(text.replace("Weight\n", "Weight\n#cm cm cm MeV/c MeV/c MeV/c ns - - - - -\n"))
    assert read_particles(path).position[0, 0] == 1e3
    path.write_text(TEXTS["MUSUN"][0])
    assert read_particles(path, format="musun", codes={10: "mu-", 11: "mu+"}).pdg.tolist() == [-13, 13]


def test_a_tree_that_counts_its_entries_in_a_float_as_geant4s_do(path, monkeypatch):
    generators.tree(path, "hits", {"E": np.array([500.0]), **{axis: np.array([10.0]) for axis in "xyz"}})
    monkeypatch.setattr(uproot.TTree, "num_entries", property(lambda _: 1.0))
    monkeypatch.setattr(uproot.ReadOnlyFile, "fVersion", 40000)
    monkeypatch.setattr(uproot.ReadOnlyFile, "uuid", uuid.UUID(int=0))
    with pytest.warns(pj.TableWarning, match="Geant4, usually in MeV, mm"):
        assert read_particles(path).position.tolist() == [[1, 1, 1]]


def test_one_branch_that_cannot_be_read_leaves_the_others(path, monkeypatch):
    generators.tree(path, "hits", {"E": np.array([500.0]), "bits": np.array([1]), "weight": np.array([2.0])})
    array = uproot.TBranch.array

    def fails_for(name):
        def read(branch, **options):
            if branch.name == name:
                raise NotImplementedError("memberwise serialization")
            return array(branch, **options)

        monkeypatch.setattr(uproot.TBranch, "array", read)

    fails_for("bits")
    with pytest.warns(pj.TableWarning, match="'bits'.*passed over"):
        assert read_particles(path).weight.tolist() == [2]
    fails_for("weight")
    with pytest.raises(pj.InputError, match="cannot read the branch 'weight'"):
        read_particles(path)


P4, ANGLES = np.column_stack([MOMENTA, ENERGIES]), np.column_stack([THETA, PHI])
BY_PARTS = {"columns": {"E": "E[GeV]", "d[0]": "theta", "d[1]": "phi"}}


@pytest.mark.parametrize(
    ("table", "options"),
    [
        ({"pdg": CODES, "p4 [GeV]": P4}, {}),
        (pa.table({"pdg": CODES, "p4 [GeV]": P4.tolist()}), {}),
        (pa.table({"pdg": CODES, "v": pa.FixedShapeTensorArray.from_numpy_ndarray(P4)}), {"columns": "v=p4[GeV]"}),
        (ak.to_arrow_table(ak.Array({"pdg": [CODES], "p4 [GeV]": [P4]}), extensionarray=True), {}),
        (pa.table({"pdg": [[], CODES], "p4 [GeV]": [[], P4.tolist()]}), {}),
        (
            ak.Array({"pdg": [CODES], "v": [P4[:, ::-1]]}),
            {"columns": "v[0]=E[GeV],v[1]=pz[GeV],v[2]=py[GeV],v[3]=px[GeV]"},
        ),
        ({"pdg": CODES, "E": ENERGIES, "d": ANGLES}, BY_PARTS),
        (pa.table({"pdg": CODES, "E": ENERGIES, "d": ANGLES.tolist()}), BY_PARTS),
        ({"pdg": CODES, "E": ENERGIES, "d[0]": THETA, "d[1]": PHI}, BY_PARTS),
    ],
)
def test_vectors_and_parts_of_arrays(table, options):
    assert_are_the_muons(pj.Particles.of(table, **options), placed=False, timed=False)


def test_parts_without_a_meaning_are_labels_under_the_rule():
    table = {"E": ENERGIES, "d": ANGLES}
    assert list(pj.Particles.of(table, columns="d=label").labels) == ["d[0]", "d[1]"]
    with pytest.warns(pj.TableWarning, match=r"d\[0\]=MEANING"):
        pj.Particles.of(table)
    with pytest.raises(pj.InputError, match="does not go with px"):
        pj.Particles.of({"pdg": CODES, "p4 [GeV]": np.roll(abs(P4), 1, 1)})


def test_hdf5_behind_a_user_block_and_with_links(path):
    with h5py.File(path, "w", userblock_size=1024) as file:
        file["raw/a"], file["list/energy"], file["list/more/x"] = [2.0], [500.0], [1.0]
        file["list/weight"] = h5py.SoftLink("/raw/a")
    with pytest.warns(pj.TableWarning, match=r"\['more'\] in /list are no columns"):
        assert read_particles(path, table="list").weight.tolist() == [2]


def test_corsikas_nuclei_and_hyperons(path):
    generators.corsika(path, descriptions=(402001, 18011))
    assert read_particles(path).pdg.tolist() == [1000020040, 3122]


def cut(write):
    def broken(path):
        write(path)
        path.write_bytes(path.read_bytes()[:-20])

    return broken


LHE, HEPEVT = TEXTS["Les Houches"][0], TEXTS["HEPEVT"][0]
HEPMC = (
    "HepMC::Version 3.02.05\nHepMC::Asciiv3-START_EVENT_LISTING\nE 0 1 2\nU GEV MM\n"
    "P 1 0 14 0 0 9 9 0 4\nP 2 1 22 0 0 9 9 0 1\nHepMC::Asciiv3-END_EVENT_LISTING\n"
)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (TEXTS["MUSUN"][0], {}, "set --format musun"),
        (TEXTS["MUSUN"][0].replace(" 10 ", " 12 ", 1), {"format": "musun"}, "line 2: pdg is 12; it is not among"),
        ("1 2 3\n", {"format": "musun"}, "no row like those of MUSUN"),
        ("E\n1\n", {"format": "musn"}, "Did you mean 'MUSUN'"),
        (LHE, {"format": "cry"}, "is in that of LHE"),
        (LHE[:-20], {}, "incomplete"),
        (LHE.replace("\n2 1 0.5", "\n1 1 0.5"), {}, "line 13: the event has more particles"),
        (LHE.replace("\n2 1 0.5", "\n3 1 0.5"), {}, "line 15 is '<rwgt>'"),
        (LHE.replace("<event npLO='-1'>\n", ""), {}, "in no event"),
        (HEPEVT.replace("3\n", "4\n", 1), {}, "incomplete"),
        (HEPEVT.replace("3\n", "2\n", 1), {}, "line 4 is"),
        (HEPMC.replace("E 0 1 2", "E 0 1 2000000000"), {}, "an event has 2,000,000,000"),
        (HEPMC.replace("P 1", "A 0 a b\\\nP 1"), {}, "ends in a backslash"),
        (HEPMC.replace("\n", "\r"), {}, "not valid HepMC"),
        (lambda path: pq.write_table(pa.table({"a": [1]}), path), {"ignore": "a"}, "no column"),
        (cut(generators.mcpl), {}, "incomplete"),
        (cut(generators.corsika), {}, "incomplete"),
        (lambda path: generators.corsika(path, words=()), {}, "lacks the end"),
        (lambda path: generators.corsika(path, descriptions=(1, 1)), {}, "Cherenkov"),
        (lambda path: path.write_bytes(struct.pack(">2000h", *range(300, 2300))), {}, "binary file in no format"),
        (lambda path: path.write_bytes(np.linspace(1, 2, 500).tobytes()), {}, "binary file in no format"),
    ],
)
def test_what_is_wrong_is_named(path, content, options, message):
    content(path) if callable(content) else path.write_text(content)
    with pytest.raises(pj.InputError, match=message):
        read_particles(path, **options)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--format musun --codes 10=proton,11=- --z-axis down", "only 1 proton"),
        ("--format musun --status 1", "has no such column"),
    ],
)
def test_the_command_line_takes_the_same_options(path, capsys, flags, message):
    path.write_text(TEXTS["MUSUN"][0])
    assert main(["--medium", "rock", "--particles", str(path), *flags.split()]) == 2
    assert message in capsys.readouterr().err
