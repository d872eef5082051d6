"""The command `cascade`."""

import numpy as np
import pytest

from proposal_jax import files
from proposal_jax.cli import main
from tests.reference import DATA

CRYSTAL = ["cascade", "--medium", "NaI", "--thickness", "7.62cm", "--radius", "3.81cm", "--energy", "662keV"]


@pytest.mark.slow
def test_a_crystal_gives_its_spectrum_its_dose_and_a_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    outputs = ["--spectrum", "s.csv", "--dose", "d.csv", "--output", "a.npz", "--plot", "a.png", "--detector", "0"]
    assert not main([*CRYSTAL, "--count", "3e5", "--grid-r", "0:3.81:4", "--grid-z", "0:7.62:5", *outputs])
    (shower, _), (spectrum, dose) = (
        files.read_shower("a.npz"),
        (np.loadtxt(x, delimiter=",", skiprows=1) for x in ("s.csv", "d.csv")),
    )
    peak = np.mean(shower.records["detector"] > 0.661)
    assert f"{100 * peak:.4g} ±" in capsys.readouterr().out and spectrum[:, 2].sum() == len(shower) == 300_000
    assert spectrum[:, 2].max() / len(shower) == pytest.approx(peak, abs=1e-3)
    assert dose[:, 4] == pytest.approx(shower.records["grid"].counts.ravel() / len(shower))
    assert dose[:, 6].sum() == pytest.approx(3.667 * np.pi * 3.81**2 * 7.62)
    assert dose[:, 7] @ dose[:, 6] == pytest.approx(1.602e-10 * shower.balance.deposited.mean(), rel=1e-3)
    assert (tmp_path / "a.png").stat().st_size > 10_000


@pytest.mark.slow
def test_a_list_brings_its_species_into_a_config(tmp_path, capsys):
    (tmp_path / "a.csv").write_text("pdg,energy [MeV],weight\n22,5,1\n11,5,2\n-11,5,1\n")
    assert not main(
        ["cascade", str(DATA / "configs" / "air_electromagnetic.json"), "--particles", str(tmp_path / "a.csv")]
    )
    output = capsys.readouterr()
    assert "100 ± 0 % in the full-energy peak" in output.out and not output.err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--dose", "d.csv"], "--dose needs a grid"),
        (["--grid-z", "0:1:3"], "The grid needs --dose"),
        (["--detector", "1"], "--detector is 1"),
        (["--range-cut", "0"], "range_cut is 0"),
        (["--output", "a.csv"], "ending of a.csv"),
        (["--output", "a.npz", "--spectrum", "a.npz"], "name one file"),
        (["--thickness", "-1"], "--thickness is -1"),
    ],
)
def test_bad_options_are_named_before_the_set_up(words, message, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main([*CRYSTAL, *words]) == 2 and message in capsys.readouterr().err


@pytest.mark.slow
def test_small_deposits_get_a_spectrum_of_their_own(tmp_path, capsys):
    words = ["cascade", "--medium", "silicon", "--thickness", "300um", "--particle", "e-", "--energy", "1GeV"]
    words += ["--count", "2000", "--spectrum", str(tmp_path / "s.csv"), "--overwrite"]
    assert not main(words) and "give --max-deposit 1MeV" in capsys.readouterr().err
    assert not main([*words, "--max-deposit", "1MeV", "--bins", "100"]) and not capsys.readouterr().err
    spectrum = np.loadtxt(tmp_path / "s.csv", delimiter=",", skiprows=1)
    assert spectrum[spectrum[:, 2].argmax(), 0] == pytest.approx(0.08)
