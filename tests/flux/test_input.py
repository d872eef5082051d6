"""Bad and doubtful questions about a flux."""

import numpy as np
import pytest

import proposal_jax as pj
from tests.flux.worlds import CUTS, GUAN, rock, slab


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"source": "Guan"}, "source is 'Guan'"),
        ({"source": pj.sources.Guan}, "such as sources.Guan\\(\\)"),
        ({"source": lambda energy, cosine: -energy}, "The source gives -"),
        ({"source": lambda energy, cosine: energy[:3]}, "one flux for each"),
        ({"position": (0, 0, 10)}, "above the source at the altitude 0"),
        ({"position": (0, 0)}, "position has the shape"),
        ({"position": (0, 0, np.nan)}, r"position\[2\] is nan"),
        ({"direction": (0, 0, 0)}, "not zero"),
        ({"direction": (0, 0, -1), "azimuth": 0}, "both given"),
        ({"elevation": 45}, "np.radians"),
        ({"azimuth": [1, 2, 3], "elevation": [0.1, 0.2]}, "do not broadcast"),
        ({"azimuth": []}, "0 lines of sight"),
        ({"energy": 1e3, "min_energy": 1e3}, "both given"),
        ({"energy": 10}, "at least the mass"),
        ({"min_energy": -1}, "min_energy is -1"),
        ({"depth_mwe": -1}, "depth_mwe is -1"),
        ({"depth": 1}, "Did you mean 'depth_mwe'"),
        ({"count": 1}, "count is 1"),
        ({"charge": 2}, "charge is 2"),
        ({"centre": (0, 0, -6e8)}, "altitude is not given"),
        ({"parameters": "densty"}, "Did you mean 'density'"),
        ({"parameters": "density.voxels"}, "give a sector Voxels"),
        ({"tracks": True, "count": 10**9}, "keep at most"),
    ],
)
def test_bad_input_is_refused_by_name(options, message):
    with pytest.raises(pj.InputError, match=message):
        rock().flux(**{"source": GUAN, "count": 100} | options)


def test_worlds_that_cannot_answer():
    with pytest.raises(pj.InputError, match="particle is TauMinus"):
        pj.Propagator("TauMinus", pj.Sector("standardrock", cuts=CUTS)).flux(GUAN)
    with pytest.raises(pj.InputError, match="it is in no sector"):
        pj.Propagator("MuMinus", slab("standardrock", 0, 100)).flux(GUAN, (0, 0, -5))
    with pytest.raises(pj.InputError, match="the world has no top"):
        pj.Propagator("MuMinus", [slab("standardrock", 0, 100), pj.Sector("vacuum", cuts=CUTS)]).flux(GUAN)


def test_what_would_mislead_warns():
    with pytest.warns(pj.PhysicsWarning, match="Gaisser holds for"):
        rock().flux(pj.sources.Gaisser(), (0, 0, -100), count=100)
    table = pj.sources.Table([1, 1e3], [0, 1], np.ones((2, 2)), variable="total", unit="GeV")
    with pytest.warns(pj.PhysicsWarning, match="Table holds for total energies of 1000 to 1e.06 MeV"):
        rock().flux(table, (0, 0, -1e5), count=100)
    with pytest.warns(pj.PhysicsWarning, match="leaves the world and meets it again"):
        pj.Propagator("MuMinus", [slab("standardrock", 0, 100), slab("standardrock", 200, 300)]).flux(GUAN, count=100)
    ground = pj.Propagator("MuMinus", pj.Sector("standardrock", pj.Terrain([0, 1e3], [0, 1e3], np.zeros((2, 2))), CUTS))
    with pytest.warns(pj.PhysicsWarning, match="is off the map"):
        ground.flux(GUAN, (2e3, 0, -100), count=100)
    with pytest.warns(pj.PhysicsWarning, match="underground beyond the map"):
        ground.flux(GUAN, (500, 500, -1e3), elevation=0.3, count=100)


@pytest.mark.slow
def test_tables_that_end_too_low_warn():
    with pytest.warns(pj.PhysicsWarning, match="cuts off the source"):
        pj.Propagator("MuMinus", rock().sectors, max_energy=1e7).flux(GUAN, (0, 0, -1e5), count=100)


def test_a_source_that_the_tracks_miss_warns():
    def source(energy, cosine):
        return (energy > 1e8) * 1.7e-8 * (energy / 1e8) ** -2.7

    with pytest.warns(pj.PhysicsWarning, match="fewer than 12 tracks end where the source"):
        assert rock().flux(source, (0, 0, -1e4), count=1000).value == 0
