"""Words and titles that speak against the usual reading warn, and the remedy that a message offers works."""

import re

import awkward as ak
import numpy as np
import pyarrow as pa
import pytest
import uproot

import proposal_jax as pj
from proposal_jax import files

pytestmark = pytest.mark.filterwarnings("error")

ENERGY, PLACE, ANGLES = "\npdg E\n13 200", "\nE x y z\n900 0 0 5", "\nE theta phi\n900 0.2 0"
ECSV = "# %ECSV 1.0\n# ---\n# datatype:\n# - {name: E, unit: MeV, datatype: float64, description: kinetic energy}"


def offered(function, *arguments, option="columns", **options):
    """The value that the error suggests for the option."""
    with pytest.raises(pj.InputError) as error:
        function(*arguments, **options)
    return re.search(rf'--{option} "(.*?)"', str(error.value))[1]


@pytest.mark.parametrize(
    ("text", "message", "settled"),
    [
        ("# E = kinetic energy [MeV]" + ENERGY, "total energy.*E=kinetic_energy", {"columns": "E=kinetic_energy"}),
        ("# Energy is kinetic energy in MeV" + ENERGY, "E=total_energy", {"columns": "E=total_energy"}),
        ("# E: Ekin, not the total energy" + ENERGY, "E=kinetic_energy", {"columns": "pdg,total_energy"}),
        (ECSV + ENERGY, "E=kinetic_energy", {"columns": "pdg,KE"}),
        ("# z points down" + PLACE, 'z points down.*z_axis="down"', {"z_axis": "down"}),
        ("# z is depth below the surface" + PLACE, "z_axis=", {"z_axis": "up"}),
        ("# x north, y east, z-axis positive downwards" + ANGLES, "z_axis=", {"z_axis": "down"}),
        ("# theta is the zenith angle of the arrival direction" + ANGLES, "angles=", {"angles": "from"}),
        ("# phi counts from north" + ANGLES, "compass", {"angles": "towards"}),
        ("# detector lengths in km" + PLACE, "may not be about its rows", {"columns": "E,x[m],y[m],z[m]"}),
        ("E x y z dx dy dz sp\n900 0 0 0 0 0 1 -11", "'sp' starts with .-11., which are PDG", {"columns": "sp=pdg"}),
    ],
)
def test_a_doubt_warns_until_an_option_settles_it(read, text, message, settled):
    with pytest.warns(pj.TableWarning, match=message):
        read(text)
    read(text, **settled)


@pytest.mark.parametrize(
    "text",
    [
        "# E is the total energy (kinetic + mass)" + ENERGY,
        "# E is not kinetic" + ENERGY,
        "# kinetic energy\npdg KE\n13 200",
        "# z points up, muons go down" + PLACE,
        "# negative z is down" + PLACE,
        "# z = 0 at the depth of the hall" + PLACE,
        "# z points down, zenith below 60" + ENERGY,
        "# all lengths in km" + PLACE,
        "E layer\n900 13",
    ],
)
def test_words_that_agree_with_the_reading_are_quiet(read, text):
    read(text)


def test_a_columns_metadata_may_call_it_kinetic():
    field = pa.field("E", pa.float64(), metadata={"unit": "MeV", "description": "kinetic energy"})
    with pytest.warns(pj.TableWarning, match="E=kinetic_energy"):
        pj.Particles.of(pa.table({"E": [200.0]}, schema=pa.schema([field])))


def test_the_title_of_a_branch_may_call_it_kinetic(tmp_path):
    with uproot.recreate(tmp_path / "a.root") as file:
        file.mktree("tree", {"energy": "f8"}).extend({"energy": np.array([200.0])})
    (tmp_path / "a.root").write_bytes((tmp_path / "a.root").read_bytes().replace(b"energy/D", b"kinetic "))
    with pytest.warns(pj.TableWarning, match="energy=kinetic_energy"):
        files.read_particles(tmp_path / "a.root")


def test_the_description_says_that_the_energy_is_total(tmp_path):
    (tmp_path / "in.txt").write_text(ENERGY)
    assert "E as total energy in MeV" in files.open_particles(tmp_path / "in.txt").description


@pytest.mark.parametrize("title", ["kf", "IDHEP", "idup"])
def test_a_generators_title_gives_the_species_if_nothing_else_does(read, title):
    assert read(f"E,{title}\n9000,15\n9000,-11").pdg.tolist() == [15, -11]
    assert read("9000,15", columns=f"E,{title}").pdg.tolist() == [15]
    assert read(f"E,x,y,z,dx,dy,dz,pdg,{title}\n900,0,0,0,0,0,1,13,15").labels[title].tolist() == [15]


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("pdg,E [GeV],px,py,pz\n13,50.0001,0,30,40", "px=px[GeV],py=py[GeV],pz=pz[GeV]"),
        ("pdg,E,p [GeV]\n13,50.0001,50\n13,60,60", "E=energy[GeV]"),
        ("E [GeV],p\n50.0001,0.05e9", "p=momentum[keV]"),
    ],
)
def test_energies_that_differ_by_a_unit_are_offered_that_unit(read, text, columns):
    assert offered(read, text) == columns
    assert read(text, columns=columns).energy[0] == pytest.approx(50000.1)


@pytest.mark.parametrize(("name", "code"), [("muon+", -13), ("MUON-", 13), ("electron_plus", -11)])
def test_the_advice_on_a_name_keeps_its_charge(read, name, code):
    text = f"E,particle\n900,gamma\n900,{name}"
    assert read(text, codes=offered(read, text, option="codes")).pdg.tolist() == [22, code]
    with pytest.raises(pj.InputError, match=f"line 3.*did you mean '{pj.get_particle(code).name}'"):
        read(text)


def test_a_depth_leads_to_a_z_that_points_down(read):
    text = "E,x [m],y [m],depth [m]\n900,1,2,300"
    for columns in (None, "depth=z"):
        with pytest.warns(pj.TableWarning, match='z_axis="down"'):
            read(text, columns=columns)
    assert read(text, columns="depth=z", z_axis="down").position[0, 2] == -3e4


@pytest.mark.parametrize("title", ["q", "sign"])
def test_a_sign_is_offered_as_the_charge(read, title):
    text = f"E,{title}\n900,1\n900,-1"
    with pytest.raises(pj.InputError, match="seems to give the charge.*particle="):
        read(text)
    assert read(text, columns=offered(read, text), particle="mu-").pdg.tolist() == [-13, 13]


def test_lists_are_offered_their_meanings():
    table = {f"mu_{name}": ak.Array([[x, x], [x]]) for name, x in {"px": 0, "py": 3, "pz": 4, "pdgId": 13}.items()}
    assert len(pj.Particles.of(table, columns=offered(pj.Particles.of, table))) == 3


@pytest.mark.parametrize("start", ["# column {}: ", "# {}) ", "# col {} "])
@pytest.mark.parametrize("titles", ["energy x y z", "energy x y"])
def test_a_comment_for_each_column_is_no_header(read, start, titles):
    lines = [start.format(i) + f"{x} ({'m' if i > 1 else 'GeV'})" for i, x in enumerate(titles.split(), 1)]
    text = "\n".join([*lines, " ".join("1234"[: len(lines)])])
    for each in (text, "# z in m\n1 2 3 4"):
        with pytest.raises(pj.InputError, match="has no header.*columns="):
            read(each)
    assert read(text, columns=titles.split()).position[0, :2].tolist() == [200, 300]


def test_the_vertices_of_events_make_way_for_a_position(tmp_path):
    path = tmp_path / "a.hepmc"
    files.save_table(path, pj.Particles(1e4, position=(1, 2, 3), pdg=13, count=1))
    assert offered(files.read_particles, path, position=(0, 0, -5)) == "x=-,y=-,z=-"
    np.testing.assert_array_equal(
        files.read_particles(path, position=(0, 0, -5), columns="x=-,y=-,z=-").position, [[0, 0, -5]]
    )
