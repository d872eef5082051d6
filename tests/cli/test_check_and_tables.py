import json
import math
from pathlib import Path

import pytest

from proposal_jax.config import describe, read_config
from proposal_jax.transport.world import World


def test_check_prints_the_physics_without_tables(command, monkeypatch):
    monkeypatch.setattr(World, "rates", None)
    code, out, err = command("check detector.json")
    assert (code, err) == (0, "")
    for text in ("Sector 1: ice", "cylinder: outer_radius 20000", "e_cut 500,", "BetheBlochRossi", "HighlandIntegral"):
        assert text in out


def test_check_gives_the_resolved_config(command):
    out = command("check --json --particle 15 --medium water --density 1.1 --cont-rand --scattering moliere")[1]
    [sector] = sectors = read_config(json.loads(out), "TauMinus")
    assert (sector.density.mass_density, sector.cuts.cont_rand, sector.cuts.e_cut) == (1.1, True, 500)
    assert describe(sectors) == json.loads(out)


def test_check_reports_faults_and_ignored_keys(command):
    config = json.loads(Path("rock.json").read_text())
    Path("extra.json").write_text(json.dumps(config | {"tablesdir": "x"}))
    code, _, err = command("check extra.json")
    assert (code, err.startswith("proposal-jax: warning:"), "tablesdir" in err) == (0, True, True)
    config["sectors"][0]["geometries"][0]["outer_radius"] = -1
    Path("bad.json").write_text(json.dumps(config))
    code, _, err = command("check bad.json")
    assert (code, "sectors[0].geometries[0].outer_radius" in err) == (2, True)


def test_tables_meet_the_pdg(command):
    """Muons of 1 TeV in standard rock: Groom, Mokhov, Striganov, At. Data Nucl. Data Tables 78 (2001) 183."""
    code, out, _ = command("tables detector.json --sector 0 --energies 1TeV,1GeV --csv --plot rock.pdf")
    header, _, row = (line.split(",") for line in out.splitlines())
    values = dict(zip(header, map(float, row), strict=True))
    assert code == 0
    assert values["total [MeV cm2/g]"] == pytest.approx(6.612, rel=0.02)
    assert values["range [g/cm2]"] == pytest.approx(2.453e5, rel=0.02)
    assert values["range [m]"] == pytest.approx(values["range [g/cm2]"] / 265)
    assert Path("rock.pdf").read_bytes().startswith(b"%PDF")


def test_tables_print_each_decade(command):
    lines = command("tables --medium standardrock")[1].splitlines()
    assert [float(line.split()[0]) for line in lines[4:]] == [160, 370, *(10.0**power for power in range(3, 13))]


@pytest.mark.parametrize(
    ("line", "message"),
    [("detector.json", "1 (ice)"), ("rock.json --sector 1", "from 0 to 0"), ("rock.json --energies 1MeV", "at least")],
)
def test_tables_refuse_what_is_unclear(command, line, message):
    code, _, err = command(f"tables {line}")
    assert (code, message in err) == (2, True)


@pytest.mark.parametrize(
    ("flags", "expected"),
    [("", (500, 0.05, True)), ("--fast", (math.inf, 0.05, True)), ("--e-cut 50", (50, 0.05, False))],
)
def test_the_cuts_of_a_command(command, flags, expected):
    [sector] = read_config(json.loads(command(f"check --json --medium ice {flags}")[1]), "MuMinus")
    assert (sector.cuts.e_cut, sector.cuts.v_cut, sector.cuts.cont_rand) == expected


def test_fast_goes_with_no_other_cut(command):
    code, _, err = command("check --medium ice --fast --e-cut 50")
    assert code != 0 and "leave out --e-cut" in err
