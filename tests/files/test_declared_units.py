"""Units that a table declares apart from its titles are never lost."""

import json

import astropy.units as u
import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import uproot
from astropy.table import QTable, Table

import proposal_jax as pj
from proposal_jax.files import read_particles
from proposal_jax.files.readers import hdf5

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

COLUMNS = {"energy": np.array([2.0])} | {axis: np.array([3.0]) for axis in "xyz"}
UNITS = {"energy": "GeV"} | dict.fromkeys("xyz", "m")
RECORDS = np.rec.fromarrays(list(COLUMNS.values()), names=list(COLUMNS))


@pytest.fixture(autouse=True)
def without_a_probe(monkeypatch):
    monkeypatch.setattr(hdf5, "_probe", lambda _: None)


def with_pandas(path, attributes):
    frame = pd.DataFrame(COLUMNS)
    frame.attrs.update(attributes)
    frame.to_parquet(path)


def with_arrow(path, metadata):
    pq.write_table(pa.table(COLUMNS, metadata=metadata), path)


def with_hdf5(path, holder, attributes, compound=False):
    with h5py.File(path, "w") as file:
        for name, values in ({"": RECORDS} if compound else COLUMNS).items():
            file[f"run/list/{name}".rstrip("/")] = values
        file[holder].attrs.update(attributes)


def with_astropy(target, kind, format, **options):
    table = kind(COLUMNS, units=UNITS, descriptions={"energy": "long, " * 30})
    table["x"].info.meta = {"origin": "survey"}
    table.write(target, format=format, **options)


def with_root(path):
    with uproot.recreate(path) as file:
        file.mktree("list", dict.fromkeys(COLUMNS, float), "Energies in GeV, lengths in m").extend(COLUMNS)


WRITERS = {
    "pandas": lambda path: with_pandas(path, {"units": UNITS}),
    "pandas by dimension": lambda path: with_pandas(path, {"Units": {"Energy": "GeV", "length": "m"}}),
    "pandas with a key each": lambda path: with_pandas(path, {"energy_unit": "GeV", "lengthUnit": "m"}),
    "Parquet in JSON": lambda path: with_arrow(path, {"units": json.dumps(UNITS)}),
    "Parquet in words": lambda path: with_arrow(path, {"description": "momenta in GeV\npositions in metres"}),
    "a comment": lambda path: path.write_text("# energy/GeV, position/m\nenergy,x,y,z\n2,3,3,3"),
    "HDF5 group": lambda path: with_hdf5(path, "run/list", {"units": "GeV, m"}),
    "HDF5 root": lambda path: with_hdf5(path, "/", {"energy_units": np.bytes_("GeV"), "position_unit": "m"}),
    "HDF5 list": lambda path: with_hdf5(path, "run/list", {"units": list(UNITS.values())}, compound=True),
    "HDF5 by dimension": lambda path: with_hdf5(path, "run/list", {"units": ["GeV", "m"]}, compound=True),
    "HDF5 above a table": lambda path: with_hdf5(path, "run", {"units": json.dumps(UNITS)}, compound=True),
    "Astropy's Parquet": lambda path: with_astropy(path, Table, "parquet"),
    "Astropy's HDF5": lambda path: with_astropy(path, QTable, "hdf5", path="list", serialize_meta=True),
    "ECSV": lambda path: with_astropy(path, QTable, "ascii.ecsv"),
    "a tree's title": with_root,
}


def assert_has_the_units(particles):
    assert (particles.energy.tolist(), particles.position.tolist()) == ([2e3], [[300] * 3])


@pytest.mark.parametrize("name", WRITERS)
def test_files(tmp_path, name):
    WRITERS[name](tmp_path / "list")
    assert_has_the_units(read_particles(tmp_path / "list"))


def test_tables_and_quantities_in_memory():
    assert_has_the_units(pj.Particles.of(Table(COLUMNS, units=UNITS)))
    assert_has_the_units(pj.Particles.of(pa.table(COLUMNS, metadata={"units": json.dumps(UNITS)})))
    described = [pa.field(name, pa.float64(), metadata={"doc": f"in {unit}"}) for name, unit in UNITS.items()]
    assert_has_the_units(pj.Particles.of(pa.table(COLUMNS, pa.schema(described))))
    frame = pd.DataFrame(COLUMNS)
    frame.attrs["units"] = UNITS
    assert pj.Particles(frame["energy"] * 1e3).energy.tolist() == [2e3]  # It has been converted by hand.
    assert_has_the_units(pj.Particles(2 * u.GeV, [3, 3, 3] * u.m))
    with pytest.raises(pj.InputError, match="unit of energy: 'kg' is unknown"):
        pj.Particles(2 * u.kg)


@pytest.mark.parametrize(("holder", "attributes"), [("/", {"units": "natural"}), ("run/list/x", {"unitSI": 1e-6})])
def test_a_declaration_that_is_not_understood_warns(tmp_path, holder, attributes):
    with_hdf5(tmp_path / "list", holder, attributes)
    with pytest.warns(pj.TableWarning, match="is not understood"):
        read_particles(tmp_path / "list")


def test_the_index_of_pandas_is_kept_or_reported(tmp_path):
    frame = pd.DataFrame({"energy": [1e3, 2e3, 3e3]}, pd.RangeIndex(5, 8, name="event"))
    frame.to_parquet(path := tmp_path / "list")
    assert read_particles(path).labels["event"].tolist() == [5, 6, 7]
    frame.set_axis([9, 2, 4]).to_parquet(path)
    with pytest.warns(pj.TableWarning, match="index of pandas without a name"):
        read_particles(path)


@pytest.mark.parametrize(("units", "mev", "cm"), [("GEV MM", 1e3, 0.1), ("MEV CM", 1, 1)])
def test_the_place_of_a_hepmc_event_has_the_events_unit(tmp_path, units, mev, cm):
    (tmp_path / "list").write_text(
        f"HepMC::Version 3.02.05\nHepMC::Asciiv3-START_EVENT_LISTING\nE 0 1 3 @ 10 20 30 40\nU {units}\n"
        "P 1 0 14 0 0 900 900 0 4\nP 2 1 22 0 0 800 800 0 1\nP 3 1 2000000101 0 0 0 0.02 0 1\n"
        "HepMC::Asciiv3-END_EVENT_LISTING\n"
    )
    particles = read_particles(tmp_path / "list")
    np.testing.assert_allclose(particles.energy, [800 * mev, 0.02 * mev])
    np.testing.assert_allclose([*particles.position[0], particles.time[0] * 29979245800], np.arange(10, 50, 10) * cm)
    assert read_particles(tmp_path / "list", status=4).pdg.tolist() == [14]
