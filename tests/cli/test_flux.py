"""The command flux."""

import numpy as np
import pytest

import proposal_jax as pj
from proposal_jax import files
from proposal_jax.cli import main
from tests.flux.worlds import GUAN, rock

ROCK = ["flux", "--medium", "standardrock"]


@pytest.mark.slow
def test_one_line_gives_the_flux_under_a_kilometre(capsys):
    assert main([*ROCK, "--depth", "1km"]) == 0
    value = float(capsys.readouterr().out.split()[-2])
    assert value == pytest.approx(rock(pj.Cuts(np.inf, 0.05, True)).flux(GUAN, (0, 0, -1e5)).value, rel=1e-4, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "shape", "unit"),
    [
        ("--depth 1kmwe:3000m.w.e.:5 --total", (5,), "1/(cm² s)"),
        ("--depth 10m,1km --energy 1GeV:1TeV:4", (2, 4), "1/(cm² s sr MeV)"),
        (
            "--terrain MAP --map-origin 0,0 --position 0,0,-5m --azimuth -90:90:21 --elevation 60:90:11",
            (21, 11),
            "1/(cm² s sr)",
        ),
    ],
)
def test_a_depth_curve_a_spectrum_and_a_sky_map(tmp_path, options, shape, unit):
    (tmp_path / "map.asc").write_text("ncols 2\nnrows 2\nxllcenter -500\nyllcenter -500\ncellsize 1000\n0 90\n0 90\n")
    words = [str(tmp_path / "map.asc") if word == "MAP" else word for word in options.split()]
    assert (
        main([*ROCK, *words, "--count", "2000", "-o", str(tmp_path / "a.npz"), "--plot", str(tmp_path / "a.png")]) == 0
    )
    flux, _ = files.read_flux(tmp_path / "a.npz")
    assert (flux.value.shape, flux.unit) == (shape, unit) and (tmp_path / "a.png").stat().st_size > 5000
    assert np.all(flux.value[0].sum() > flux.value[-1].sum() > 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--depth 1000", "needs a unit"),
        ("--depth 1km,3kmwe", "'km' is unknown"),
        ("--depth 1m:2m", "FIRST:LAST:COUNT"),
        ("--elevation 100", "within ±90"),
        ("--elevation 10 --total", "does not go with"),
        ("--source Gaiser", "Did you mean 'Gaisser'"),
        ("--fill 0", "needs a map"),
        ("--plot a.png", "--plot needs a list"),
        ("-o a.csv", "does not end in .npz"),
    ],
)
def test_bad_options_are_refused_by_name(capsys, options, message):
    assert main([*ROCK, *options.split()]) == 2
    assert message in capsys.readouterr().err
