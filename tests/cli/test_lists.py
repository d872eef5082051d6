import re
from pathlib import Path

import numpy as np
import pytest

from proposal_jax.files import read_particles, read_result

ROCK = "--medium rock --e-cut inf"


@pytest.mark.slow
def test_a_mixed_list_runs_and_its_outputs_go_on(command):
    Path("in.txt").write_text(
        "".join(f"{i} {name} 1000 0 0\n" for i, name in enumerate(["mu-", "mu+", "tau-", "nu_mu"] * 20))
    )
    code, out, err = command(
        f"{ROCK} --particles in.txt --columns event,pdg,p[GeV],zenith,azimuth --angles from --distance 265 mwe "
        "--checkpoints 10m:50m:5 -o first.npz --decay-products decays.csv"
    )
    assert (code, err) == (0, "")
    assert "20 MuMinus" in out and "NOT_PROPAGATED 20" in out and "carried along: event" in out
    result = read_result("first.npz").result
    np.testing.assert_allclose(result.final.position[result.stop == 1, 2], -1e4)
    assert result.checkpoints.of_particle(0).distance.tolist() == [1e3, 2e3, 3e3, 4e3, 5e3]
    labels = read_particles("decays.csv").labels
    assert set(labels["event"]) >= set(range(2, 80, 4)) and labels["parent"].tolist() == labels["event"].tolist()

    code, out, _ = command(f"{ROCK} --particles first.npz --distance 1m -o second.csv")
    assert code == 0 and "survivors among 80" in out
    np.testing.assert_allclose(read_particles("second.csv").position[:, 2], -1.01e4)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{ROCK} --particles in.csv", "only 1 proton"),
        (f"{ROCK} --particles in.csv -o in.csv --overwrite", "name one file"),
        (f"{ROCK} --energy 1TeV --checkpoints 1m", "--checkpoints needs --output"),
        (f"{ROCK} --energy 1TeV --losses 0 -o a.csv", "no room for losses"),
        (f"{ROCK} --energy 1TeV --angles from", "--angles needs a table"),
        ("detector.json --energy 1TeV --distance 1kmwe", "needs one density"),
        ("--medium wood --energy 1TeV", "is unknown. Choose from"),
    ],
)
def test_mistakes_are_named(command, line, message):
    Path("in.csv").write_text("pdg,energy\n2212,1e6\n")
    code, _, err = command(line)
    assert code == 2 and message in err


def test_names_and_columns_are_listed(command):
    code, out, _ = command("list")
    assert code == 0 and re.search("^standardrock +rock ", out, re.MULTILINE) and "mu- muon" in out
    assert "MuMinus" not in command("list media")[1]
    assert "kinetic_energy" in command("run --help")[1]
    assert "valid for TauPlus" in command("check --medium rock --particle tau+")[1]
