"""A default is used only where nothing in the file could mean that quantity, and nothing is dropped in silence."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import proposal_jax as pj
from proposal_jax.files import read_particles
from proposal_jax.files.readers import formats

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("E,tilt,turn\n900,45,10", "direction is along z.*'tilt', 'turn'.*tilt=MEANING"),
        ("E,x,y,z,天顶角\n900,0,0,0,0.3", "direction is along z by default"),
        ("E,dx,dy,dz,east,north\n900,0,0,1,3,4", "a missing coordinate is 0 by default.*'east'"),
        ("E,dx,dy,dz,x,y,h [cm]\n900,0,0,1,3,4,5", "a missing coordinate"),
        ("E;tilt\n900;0,5", "direction is along z"),
        ("E,tilt\n900,30°\n900,n/a", "direction is along z"),
        ("E,dx,dy,dz,s1,s2\n900,0,0,1,+1.7E+01,2", "'s1', 's2'"),
        ("# 30 ft below the hall\nE,x,y,z\n900,0,0,1", "mentions ft"),
        ("E,delay [ns]\n900,4", "the time is 0"),
        ("E,type\n900,10\n900,10\n900,11", "'type' might.*--codes"),
        ("E,status\n900,1\n900,2", "all rows are read.*--status"),
        ("E,unit\n900,GeV", "'unit' is only carried along; 'E' has no unit"),
        ("# Units: SI\nE\n900", "'# Units: SI' is not understood"),
        ("E,x,y,z,dx,dy,dz,reach [m]\n900,0,0,0,0,0,1,5", "'reach \\[m\\]' is in m; 'x' has no unit"),
        ("E,,weight\n900,0.3,1", "column 2 has no title"),
        (",E\n17,900\n4,900", "column 1 has no title"),
        ("tag,E\na,900\n# 2,800\n% b,700", "line 3: '# 2,800' has all the cells.*1 more"),
        ("tag E\n! 800\na 900", "line 2: '! 800' has all the cells"),
        ("mu-,800\npdg,E\nmu+,900", "line 1: 'mu-,800' has all the cells"),
        ("corsika_id,px,py,pz\n5,0,0,900", "fly up.*--format corsika"),
        ("corsika_id,E,theta,phi\n5,900,0.2,0", "fly up"),
    ],
)
def test_a_default_beside_something_unexplained_warns(read, text, message):
    with pytest.warns(pj.TableWarning, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("E,event,RunID,track_no,name\n900,7,1,2,a", {}),
        ("E,tilt\n900,45", {"columns": "tilt=label"}),
        ("E,label_tilt\n900,45", {}),
        ("E,tilt\n900,45", {"direction": (0, 0, -1), "position": (0, 0, 0)}),
        ("E,x,y,z,dx,dy,dz,score\n900,0,0,0,0,0,1,0.5", {}),
        ("E,dx,dy,dz,kink [deg]\n900,0,0,1,3", {}),
        ("E,status\n900,1\n900,2", {"status": "all"}),
        (",E,\n1,900,\n2,900,", {}),
        ("corsika_id,px,py,pz\n5,0,0,-900", {}),
        ("corsika_id,px,py,pz\n5,0,0,900", {"z_axis": "up"}),
    ],
)
def test_what_is_explained_is_quiet(read, text, options):
    assert read(text, **options).energy[0] == pytest.approx(900, rel=0.01)


@given(st.text(st.characters(categories=["L"]), min_size=1, max_size=8))
def test_no_title_of_fractions_is_passed_in_silence(title):
    try:
        particles = pj.Particles.of({"energy [GeV]": [1.0], title: [0.25]})
    except (pj.InputError, pj.TableWarning):
        return
    assert particles.labels is None


@pytest.mark.parametrize(
    ("titles", "field", "expected"),
    [
        ("E,x,y [km],z", "position", [3e5, 0, 4e5]),
        ("pdg,px_GeV,py,pz", "direction", [0.6, 0, 0.8]),
        ("E,theta [deg],phi,-", "direction", [np.sin(np.radians(3)), 0, np.cos(np.radians(3))]),
    ],
)
def test_a_unit_on_one_part_holds_for_the_others(read, titles, field, expected):
    with pytest.warns(pj.TableWarning, match="only .* has one"):
        particles = read("13,3,0,4", columns=titles)
    np.testing.assert_allclose(getattr(particles, field), [expected])


def test_two_units_on_a_vector_leave_the_third_part_open(read):
    with pytest.raises(pj.InputError, match="declares m and km for the length, and none for 'z'"):
        read("E,x [m],y [km],z\n900,1,2,3")


def test_rows_are_chosen_by_status(read):
    text = "E,ISTHEP,kept\n200,0,0\n300,1,0\n400,2,1"
    assert read(text, status=1, ignore="kept").energy.tolist() == [300]
    assert read(text, status="1,2", ignore="kept").labels["ISTHEP"].tolist() == [1, 2]
    assert read(text, columns="kept=status").energy.tolist() == [400]
    with pytest.raises(pj.InputError, match="has no such column"):
        read("E\n200", status=1)
    with pytest.raises(pj.InputError, match="status is 'final'"):
        read(text, status="final")


def test_a_programs_own_codes_are_mapped(read):
    text = "pdg,KE\n1,5\n2.0,5\nMuon_Plus,5"
    assert read(text, codes="1=e-, 2=gamma, muon_plus=mu+").pdg.tolist() == [11, 22, -13]
    assert read(text, codes={1: None, 2: 15, "muon_plus": "-"}).pdg.tolist() == [15]
    assert read("pdg,E\n0,5\n13,500", codes={0: None}).pdg.tolist() == [13]
    assert read("pdg,E\n0,5\n13,500", codes="0=gamma,*=pdg").pdg.tolist() == [22, 13]
    for codes, message in (("1=e-", "line 3: pdg is '?2.0.*add it to --codes"), ("1=moun", "muon"), ("e-", "10=mu")):
        with pytest.raises(pj.InputError, match=message):
            read(text, codes=codes)
    with pytest.raises(pj.InputError, match="no column of species"):
        read("E\n200", codes="1=e-")


def test_the_z_axis_may_point_down(read):
    particles = read("E,x,y,z,dx,dy,dz\n900,1,2,3,0.6,0,0.8", z_axis="down")
    assert (particles.position.tolist(), particles.direction.tolist()) == ([[1, 2, -3]], [[0.6, 0, -0.8]])


def test_pseudo_particles_need_no_mass_shell():
    table = {"pdg": [13, 2000000101, 2009900000], "E": [1005.6, 20, 14e3], "px": 0, "py": 0, "pz": [1e3, 90, 100]}
    assert pj.Particles.of(table).pdg.tolist() == table["pdg"]


def test_quoted_labels_beside_bare_numbers_are_text(read):
    assert read('"E","tag"\n900,"1.10"\n900,"1.1"').labels["tag"].tolist() == ["1.10", "1.1"]
    assert read('"E","event"\n"900","7"').labels["event"].tolist() == [7]
    assert read("E,kind\n900,mean", columns="kind=text").labels["kind"].tolist() == ["mean"]


def test_long_numbers_keep_their_digits_beside_a_gap(read, tmp_path, monkeypatch):
    first, second = 2**60 + 1, 2**60 + 2
    expected = [str(first), "", str(second)]
    assert read(f"event,E\n{first},900\n,900\n{second},900").labels["event"].tolist() == expected
    frame = pd.DataFrame({"event": pd.array([first, None, second], "Int64"), "E": 900.0})
    frame.to_parquet(tmp_path / "a.parquet")
    for particles in (pj.Particles.of(frame), read_particles(tmp_path / "a.parquet")):
        assert particles.labels["event"].tolist() == expected
    monkeypatch.setattr(formats, "FIRST_PIECE", 256)
    monkeypatch.setattr(formats, "PIECE", 256)
    assert read("event,E\n" + f"{first},900\n" * 300 + "1,900\n" * 300 + ",900").labels["event"][0] == str(first)
