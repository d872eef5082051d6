import bz2
import contextlib
import gzip
import lzma
import warnings

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from proposal_jax import InputError, TableWarning
from proposal_jax.files import read_particles
from proposal_jax.files.readers import delimited

pytestmark = pytest.mark.filterwarnings("error")

PLAIN = "energy,x,y,z,weight\n1500.5,100,0,-250,1\n2000000,0,50,0,0.25\n"
IN_UNITS = "1.5005,1,0,-2.5,1\n2000,0,0.5,0,0.25\n"
EUROPEAN = PLAIN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def reader(content, **options):
        (tmp_path / "in.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_particles(tmp_path / "in.csv", **options)

    return reader


def assert_is_plain(particles):
    np.testing.assert_allclose(particles.energy, [1500.5, 2e6], rtol=1e-15)
    np.testing.assert_array_equal(particles.position, [[100, 0, -250], [0, 50, 0]])
    np.testing.assert_array_equal(particles.weight, [1, 0.25])


VARIANTS = {
    "plain": PLAIN,
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "UTF-16 with tabs": PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "semicolons and decimal commas": EUROPEAN,
    "quoted decimal commas": "".join('"' + row.replace(";", '","') + '"\n' for row in EUROPEAN.splitlines()),
    "Excel's hint": "sep=;\n" + EUROPEAN,
    "bars": PLAIN.replace(",", " | "),
    "savetxt": "# " + PLAIN.replace(",", "   "),
    "title": "Energy scan, run 5\n2024-01-02\n\n" + PLAIN,
    "blank rows": "\n" + PLAIN.replace("\n", "\n\n,,,,\n  \n"),
    "comments": "# made by hand\n" + PLAIN + "# end",
    "trailing separators": PLAIN.replace("\n", ",\n"),
    "unnamed index": "," + PLAIN.replace("\n1", "\n0,1").replace("\n2", "\n1,2"),
    "minus sign": PLAIN.replace("-", "−"),
    "units in brackets": "Energy [GeV],X (m),Y [M],z[m],WEIGHT\n" + IN_UNITS,
    "units after names": "E/GeV,x_m,pos_y in m,Position Z / m,weight\n" + IN_UNITS,
    "units among spaces": "energy [GeV] x [m] y [m] z [m] weight\n" + IN_UNITS.replace(",", " "),
    "a line of units": "energy,x,y,z,weight\nGeV,m,m,m,\n" + IN_UNITS,
    "a line without units": PLAIN.replace("\n", "\n-,-,-,-,-\n", 1),
    "units in a comment": "# energy x y z weight\n# GeV m m m -\n" + IN_UNITS.replace(",", " "),
    "units of those that have one": "energy x y z weight\n[GeV] [m] [m] [m]\n" + IN_UNITS.replace(",", " "),
    "units above the titles": "GeV,m,m,m,1\nenergy,x,y,z,weight\n" + IN_UNITS,
    "units in words": "# lengths in m\n# The energy is given in GeV.\nenergy,x,y,z,weight\n" + IN_UNITS,
    "units in words below": "energy,x,y,z,weight\n# energy in GeV\n# x, y, z in metres\n" + IN_UNITS,
    "units by dimension": "# Units: length = m, energy = GeV\nenergy,x,y,z,weight\n" + IN_UNITS,
    "a list of units": "# units: GeV, m, ns\nenergy,x,y,z,weight\n" + IN_UNITS,
    "ECSV": "# %ECSV 1.0\n# ---\n# datatype:\n# - {name: energy, unit: GeV, datatype: float64}\n"
    + "".join(f"# - {{name: {axis}, unit: m, datatype: float64}}\n" for axis in "xyz")
    + "energy x y z weight\n"
    + IN_UNITS.replace(",", " "),
    "ECSV with one unit": "# - {name: energy, unit: keV, datatype: float64}\n"
    + PLAIN.replace("1500.5", "1500500").replace("2000000", "2e9"),
    "camel case": "totalEnergyGeV,vertexX [m],vertexY [m],vertexZ [m],wgt [1/s]\n" + IN_UNITS,
    "Fortran": PLAIN.replace("2000000", "2.0D+06"),
    "cat": PLAIN.replace("\n2", "\nenergy,x,y,z,weight\n2"),
    "other comments": "% a\n" + PLAIN.replace("\n2", " # first\n#second\n  // third\n#1,2,3\n2"),
    "gzip": gzip.compress(PLAIN.encode()),
    "bzip2": bz2.compress(PLAIN.encode("utf-16")),
    "xz": lzma.compress(PLAIN.encode()),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_ordinary_variants_give_the_same_particles(read, name):
    assert_is_plain(read(VARIANTS[name]))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("1000,0,0,0\n2000,0,0,0\n", "has no header"),
        ("1000\nenergy\n2000\n", "has no header"),
        ("x,y,z\n1,2,3\n", "line 1: there is no column energy"),
        ("energy\n1,234\n", "line 2: energy is '1,234'.*decimals or thousands"),
        ("energy;weight\n1.234;1\n", "line 2.*decimals or thousands"),
        ("energy;weight\n1.234;0,5\n", "line 2: weight is '0,5'.*one decimal mark"),
        ('energy\n"1,234.5"\n', "line 2.*thousands separators"),
        ("energy\n1_000\n", "line 2.*thousands separators"),
        ("energy,weight\n1,234,1\n", "line 2, has 3 cell"),
        ("energy,weight\n\n1000\n", "line 3, has 1 cell"),
        ("energy,weight\n1000,\n", "line 2: weight.*empty cell"),
        ("energy\n1\n2 GeV\n", "line 3.*unit in the header"),
        ("energy\n1000\n#DIV/0!\n", "line 3"),
        ("energy\n1000\nenergy [GeV]\n2000\n", "line 3"),
        (",energy\na,1000\nb,2000\nTotal,3000\n", "line 4.*a sum"),
        (',energy\n"a,1000\nb",2000\n', "line 2.*quotation mark"),
        ("energy\n1000\n\nnan\n", "line 4: energy is nan"),
        ("energy,dx,dy,dz\n1000,0,0,0\n", "line 2: direction"),
        ("energy,x,z\n1000,0,0\n", "lacks y"),
        ("energy,E\n1,2\n", "both give energy"),
        ("energy [km]\n1\n", "'km' is unknown"),
        ("energy,wieght\n1,2\n", "'wieght' is unknown"),
        ("energy,zenith\n1,2\n", "'zenith' needs a convention"),
        ("kinetic energy\n1000\n", "no total energy.*--particle"),
        ("Kinetic Energy [GeV],weight\n1,1\n", "total energy"),
        ("enrgy\n1000\n", "'enrgy' is unknown.*The columns are energy"),
        (b"energy\n1000\xb5\n", "line 2.*UTF-8"),
        (b"PK\3\4", "damaged"),
        (gzip.compress(PLAIN.encode(), mtime=0)[:-9], "damaged"),
        (b"\x80\x04K.", "pickle"),
        ("# lengths in ft\n" + PLAIN, "'ft' is unknown"),
        ("# x in m\n# z in km\n" + PLAIN, "declares m and km"),
        ("energy [MeV]\nGeV\n1\n", "also declared to be in 'GeV'"),
        ("# energy\n# GeV\n1\n# energy\n# TeV\n2\n", "line 5.*other columns or units"),
        ("# energy weight\n1 2\n# weight energy\n1 2\n", "line 3.*other columns or units"),
        (b"PAR1 cut short", "damaged"),
    ],
)
def test_doubtful_tables_are_refused_with_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_the_decimal_mark_is_settled_by_an_option_or_by_any_later_cell(read, monkeypatch):
    monkeypatch.setattr(delimited, "MAX_PREAMBLE", 2)
    assert read("energy\n1,234\n", decimal=",").energy == [1.234]
    assert read("energy\n1,234\n7\n0,5\n").energy.tolist() == [1.234, 7, 0.5]
    assert read("energy,weight\n1.234,1\n").energy == [1.234]
    with pytest.raises(InputError, match="line 2.*asked for"):
        read("energy\n1,5\n", decimal=".")


def test_what_has_no_effect_is_reported(read):
    with pytest.warns(TableWarning, match="'primary_energy' is only carried along"):
        assert read("primary_energy,energy\n7,1000\n").energy == [1000]
    with pytest.warns(TableWarning, match="mentions GeV"):
        read("A run at 100 GeV\nenergy\n1000\n")
    with pytest.warns(TableWarning, match="mentions m "):
        read("# 100 m deep\nenergy,x,y,z\n1000,0,0,0\n")
    assert read("energy,Zenith\n1000,2\n", ignore=["zenith"]).energy == [1000]


def test_common_fields_complete_the_table_but_do_not_replace_it(read):
    assert read(PLAIN, direction=[0, 0, -2]).direction.tolist() == [[0, 0, -1]] * 2
    with pytest.raises(InputError, match="position is given both"):
        read(PLAIN, position=[0, 0, 0])


def test_a_header_alone_gives_no_particles(read):
    with pytest.warns(TableWarning, match="no rows"):
        assert len(read("energy,x,y,z\n")) == 0


def test_parquet_tables_are_read_with_their_units(tmp_path):
    path = tmp_path / "in.parquet"
    names = ["Energy [GeV]", pa.field("x", pa.int32(), metadata={"unit": "m"}), "y [cm]", "z [cm]", "weight"]
    schema = pa.schema([pa.field(name, pa.float64()) if isinstance(name, str) else name for name in names])
    pq.write_table(pa.table([[1.5005, 2000], [1, 0], [0, 50], [-250, 0], [1, 0.25]], schema=schema), path)
    assert_is_plain(read_particles(path))
    for energies, message in ([1e3, None], "row 2: energy is nan"), (["1,234"], "holds string"):
        pq.write_table(pa.table({"energy": energies}), path)
        with pytest.raises(InputError, match=message):
            read_particles(path)


@given(st.lists(st.floats(0, 1e20), min_size=1), st.sampled_from(";\t|"), st.sampled_from(".,"))
def test_numbers_come_back_exactly(tmp_path_factory, energies, separator, mark):
    path = tmp_path_factory.getbasetemp() / "numbers.csv"
    path.write_text(f"energy{separator}weight\n" + "".join(f"{x}{separator}0.5\n" for x in energies).replace(".", mark))
    assert read_particles(path).energy.tolist() == energies


@given(st.lists(st.sampled_from(["energy", "x", "[GeV]", "1", "234", "e", *',;.\t "#-|\n\n'])).map("".join))
def test_any_text_is_read_or_refused(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "noise.csv"
    for content in (text, f"energy\n{text}", f"energy,weight\n{text}"):
        path.write_text(content)
        with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore", category=TableWarning):
            assert np.isfinite(read_particles(path).energy).all()
