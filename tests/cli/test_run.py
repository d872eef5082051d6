import re
import sys
from pathlib import Path

import numpy as np
import pytest

import proposal_jax as pj
from proposal_jax.cli import run
from proposal_jax.files import read_result
from tests.cases import propagator
from tests.files.samples import assert_same

ROCK = "--medium standardrock --e-cut inf"


def test_the_summary_agrees_with_the_library(command):
    code, out, err = command(f"--particle MuMinus {ROCK} --energy 1TeV --count 2e3 --distance 1km --seed 3")
    result = propagator("rock").propagate(pj.Particles(1e6, count=2000), seed=3, max_distance=1e5)
    survived = result.stop == pj.StopReason.MAX_DISTANCE
    assert (code, err) == (0, "")
    assert out.startswith("2,000 MuMinus of 1 TeV in standardrock over at most 1 km, seed 3\n")
    assert f"Survival      {100 * survived.mean():.5g} % ± 1.1 %" in out
    assert f"DECAYED {2000 - survived.sum():,}" in out
    assert re.search(rf"Range of the stopped +{result.final.distance[~survived].mean() / 100:.4g} m", out)
    lost = (result.initial.energy - result.final.energy)[survived].mean()
    assert re.search(rf"Energy that they lost +{lost / 1e3:.4g} GeV", out)
    assert re.search(rf"Final energy of the survivors +{result.final.energy[survived].mean() / 1e3:.4g} GeV", out)
    assert re.search(r"[\d,]+ particles per second.*not counting [\d.]+ s of set-up", out)


def test_options_reach_the_file_and_the_plot_is_saved(command):
    code, *_ = command(
        "run rock.json --energy 1 TeV --count 50 --position -1km,0,2m --direction 0,3,-4 --min-energy 10GeV "
        "--seed 18446744073709551615 --first-index 7 --threads 1 --losses 1GeV -o out.parquet --plot out.png"
    )
    muons = pj.Particles(1e6, [-1e5, 0, 200], [0, 3, -4], count=50)
    expected = propagator("rock").propagate(muons, seed=2**64 - 1, min_energy=1e4, index=7, record=pj.RecordLosses(1e3))
    assert code == 0
    assert_same(read_result("out.parquet").result, expected)
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")


def test_a_table_is_read_and_saved_without_the_extras(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    Path("in.csv").write_text("Muons\n\nid;Energy [GeV];weight\na;1,5;2\nb;2000;0,5\n")
    code, out, err = command("rock.json --particles in.csv --distance 10m --output out.npz")
    assert code == 0
    assert "Survival      20 %" in out
    assert err == "" and "carried along: id" in out
    np.testing.assert_array_equal(read_result("out.npz").result.initial.energy, [1500, 2e6])
    for option, extra in ("--output out.parquet", "parquet"), ("--plot out.png", "plot"):
        code, _, err = command(f"rock.json --energy 1TeV {option}")
        assert code == 2
        assert f'pip install ".[{extra}]"' in err


def test_no_particles_are_no_error(command):
    code, out, _ = command("rock.json --energy 1TeV --count 0 --output out.npz --plot out.svg")
    assert (code, out.split()[0], len(read_result("out.npz").result)) == (0, "0", 0)


def test_progress_is_shown_on_a_terminal(command, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "/100" in command("rock.json --energy 1TeV --count 100")[2]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--energy 1TeV", "Give a medium"),
        ("--medium ice", "Give the energy"),
        ("--medium ise --energy 1TeV", "Did you mean 'ice'"),
        ("--medium ice --enrgy 1TeV", "did you mean --energy"),
        ("chek rock.json", "none of the commands"),
        ("missing.json --energy 1TeV", "Cannot read 'missing.json'"),
        ("rock.json --energy 1TeV --v-cut 0.1", "--v-cut does not go with"),
        ("rock.json --energy 1km", "--energy.*'km' is unknown"),
        ("rock.json --energy -1GeV", "energy is -1000.0"),
        ("rock.json --energy 50MeV", "at least the mass"),
        ("rock.json --energy 1e15", "higher max_energy"),
        ("rock.json --energy 1TeV --count 1.5", "whole number"),
        ("rock.json --energy 1TeV --count 1.000", "whole number"),
        ("rock.json --energy 1TeV --count 1e999999999", "whole number"),
        ("rock.json --energy 1TeV --seed -1", "seed is -1"),
        ("rock.json --energy 1TeV --distance -1m", "not negative"),
        ("rock.json --energy 1TeV --direction 0,0,0", "not zero"),
        ("rock.json --energy 1TeV --position 1,2", "3 numbers"),
        ("rock.json --energy 1TeV --losses 0", "needs --output"),
        ("rock.json --energy 1TeV --output old.npz", "old.npz exists.*--overwrite"),
        ("rock.json --energy 1TeV --output no/out.npz", "does not exist"),
        ("rock.json --energy 1TeV --output out.h5", "Choose from .parquet, .npz"),
        ("rock.json --energy 1TeV --plot out.gif", "Choose from .png"),
        ("rock.json --particles low.csv", "low.csv, line 4: energy is 50.0.*mass"),
        ("rock.json --particles low.csv --count 5", "--count does not go with"),
        ("rock.json --particles empty.csv", "empty.csv has a header but no rows"),
        ("rock.json --particles missing.csv", "Cannot read"),
    ],
)
def test_mistakes_get_one_line_before_any_table_is_built(command, monkeypatch, line, message):
    monkeypatch.setattr(run, "Propagator", None)
    Path("old.npz").touch()
    Path("empty.csv").write_text("energy\n")
    Path("low.csv").write_text("energy\n1000\n\n50\n")
    code, out, err = command(line)
    assert (code, out) == (2, "")
    assert re.fullmatch(f"proposal-jax: error: .*{message}.*\n", err)


@pytest.mark.parametrize("line", ["", "--help", "run -h", "check -h", "tables -h", "--version"])
def test_help_is_printed(command, line):
    code, out, _ = command(line)
    assert (code, "proposal-jax" in out) == (0, True)


def test_an_unusual_density_is_in_the_headline(command):
    code, out, err = command(f"{ROCK} --density 2.9 --energy 1TeV --count 10")
    assert (code, err) == (0, "")
    assert out.startswith("10 MuMinus of 1 TeV in standardrock of 2.9 g/cm³, seed 0\n")
    assert command("rock.json --energy 1TeV --count 10")[1].startswith("10 MuMinus of 1 TeV in standardrock, seed 0\n")


@pytest.mark.parametrize(("medium", "density", "meant"), [("ice", 917, 0.917), ("air", 1.2, 0.0012)])
def test_a_density_in_other_units_gets_a_warning(command, medium, density, meant):
    code, out, err = command(f"check --medium {medium} --density {density} --json")
    assert code == 0
    assert re.fullmatch(
        f"proposal-jax: warning: --density is {density} g/cm³.*kg/m³, give {meant}.\n.*--at-density.\n", err
    )
    Path("dense.json").write_text(out)
    assert f"The density of sector 0 is {density} g/cm³" in command("check dense.json")[2]
    assert command(f"check --medium {medium} --density {meant}")[2] == ""
