"""Lists in the layouts of the usual generators."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import proposal_jax as pj

pytestmark = pytest.mark.filterwarnings("error")

MASS = pj.get_particle("mu-").mass
ENERGY, DIRECTION = np.hypot(1e3, MASS), [0.6, 0, -0.8]
THETA = np.arccos(-0.8)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("px [GeV],py [GeV],pz [GeV]\n0.6,0,-0.8", {}),
        (f"E [GeV],px [GeV/c],py [GeV/c],pz [GeV/c]\n{ENERGY / 1e3},0.6,0,-0.8", {}),
        (f"KE u v w\n{ENERGY - MASS} 0.6 0 -0.8", {}),
        (f"T [MeV],nx,ny,nz\n{ENERGY - MASS},3,0,-4", {}),
        (f"p [GeV/c],theta [rad],phi [rad]\n1,{THETA},0", {}),
        (f"p_GeV,theta (deg),phi (°)\n1,{np.degrees(THETA)},360", {}),
        (f"log10(E/GeV),cos(theta),phi\n{np.log10(ENERGY / 1e3)},-0.8,0", {}),
        (f"p,zenith,azimuth\n1000,{THETA},0", {"angles": "towards"}),
        (f"p,cosZenith,azimuth\n1000,0.8,{np.pi}", {"angles": "from"}),
        ("p,cosZenith,azimuth [deg]\n1000,0.8,270", {"angles": "compass"}),
        ("p,dx,dy,dz,cosZenith\n1000,0.6,0,-0.8,0.8", {"angles": "compass"}),
        (f"p,theta,phi\n1000,{np.pi - THETA},0", {"angles": "down"}),
        (f"p,θ [deg],φ [deg]\n1000,{np.degrees(THETA)},0", {}),
        (f"p th ph\n1000 {THETA} 0", {}),
        (f"p,theta,φ\n1000,{THETA},0", {}),
        ("p,cos(θ),phi\n1000,-0.8,0", {}),
        ("p,Xcos,Ycos,Zcos\n1000,0.6,0,-0.8", {}),
        (f"p,alt [deg],az [deg]\n1000,{np.degrees(np.arcsin(0.8))},270", {"angles": "compass"}),
        ("px,py,pz\n600,0,800", {"z_axis": "down"}),
        ("p,cos_theta,phi\n1000,0.8,0", {"z_axis": "down"}),
        (f"p,cosZenith,azimuth\n1000,0.8,{np.pi}", {"angles": "from", "z_axis": "down"}),
        ("1000 0.6 0 -0.8", {"columns": "p,u,v,w"}),
        (f"1,{THETA},0,", {"columns": "p[GeV],theta,phi,-"}),
        (f"7 1 {THETA} 0", {"columns": "-,p[GeV],theta,phi"}),
        (f"# run 5\na;b;c\n1,0;{THETA};0".replace(".", ","), {"columns": ["p[GeV]", "theta", "phi"]}),
        (f"mom_mu [GeV],th,ph\n1,{THETA},0", {"columns": "p,theta,phi"}),
        (f"E_mu [GeV],a,b\n{ENERGY / 1e3},{THETA},0", {"columns": "E_mu=energy,a=theta,b=phi"}),
        (
            f"E_mu,a,b,E_nu\n{ENERGY / 1e3},{THETA},0,5",
            {"columns": {"e_mu": "E[GeV]", "a": "theta", "b": "phi", "*": "-"}},
        ),
    ],
)
def test_energies_and_directions_in_any_form(read, text, options):
    particles = read(text, particle="mu-", **options)
    np.testing.assert_allclose(particles.energy, [ENERGY], rtol=1e-12)
    np.testing.assert_allclose(particles.direction, [DIRECTION], atol=1e-12)
    assert particles.labels is None


@pytest.mark.parametrize(
    ("text", "options", "codes"),
    [
        ("pdg,KE\n13,5\n15,5\n14,5\n2212,5", {}, [13, 15, 14, 2212]),
        ("particle,KE\nmu+,5\nTauMinus,5\ngamma,5\nproton,5", {}, [-13, 15, 22, 2212]),
        ("charge,KE\n1,5\n-1,5", {"particle": "tau+"}, [-15, 15]),
        ("id,KE\n5,5\n6,5", {"columns": "id=corsika_id"}, [-13, 13]),
        ("pdg KE\n-1.300000000000000000e+01 5\n11.0 5", {}, [-13, 11]),
    ],
)
def test_each_row_gets_the_mass_of_its_species(read, text, options, codes):
    particles = read(text, **options)
    assert particles.pdg.tolist() == codes
    masses = [938.27208816 if code == 2212 else pj.get_particle(code).mass for code in codes]
    np.testing.assert_allclose(particles.energy, np.add(masses, 5))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("energy,muonDirA\n1,2", "'muonDirA' is unknown, but seems to give the direction.*--columns"),
        ("energy,vx,vy,vz\n1,2,3,4", "'vx' is unknown"),
        ("energy,w\n1,2", "seems to give the weight"),
        ("E_mu\n1000", '--columns "E_mu=MEANING"'),
        ("1000,0,0", "no header.*--columns"),
        ("energy,id\n1000,13\n1000,-13", "look like species"),
        ("energy,what\n1000,mu+", "look like species"),
        ("energy,pdg\n1000,13\n1000,5", "line 3: pdg is 5.*corsika_id"),
        ("energy,particle_id\n1000,101\n1000,102", "do not look like PDG codes"),
        ("energy,particle\n1000,mu-\n1000,moun", "line 3: pdg is 'moun'.*muon"),
        ("energy,charge\n1000,1", "no charged species"),
        ("energy,pdg,charge\n1000,13,1", "line 2: charge is 1"),
        ("KE,pdg\n1000,4122", "line 2: pdg is 4122; its mass"),
        ("KE,pdg\n-1,13", "line 2: kinetic_energy is -1"),
        ("E,px [GeV],py [GeV],pz [GeV]\n1000,600,0,800", "line 2: energy is 1000.0; it does not go with px"),
        ("E,KE,pdg\n1000,1000,13", "does not go with kinetic_energy"),
        ("energy,theta,phi\n1000,1,0\n1000,45,0", "line 3: theta is 45.0.*deg"),
        ("energy,dx,dy,dz,theta,phi\n1000,0,0,-1,0,0", "differs from the one that theta gives"),
        ("energy,phi\n1000,1", "lacks a theta"),
    ],
)
def test_what_is_not_understood_is_refused_with_the_way_out(read, text, message):
    with pytest.raises(pj.InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ("energy", "2 numbers, but columns lists 1"),
        ("a=energy", "names 'a'"),
        ("b=enrgy", "mean energy"),
        ("b=E,c", "all"),
    ],
)
def test_a_wrong_map_is_refused(read, columns, message):
    with pytest.raises(pj.InputError, match=message):
        read("energy c\n1 2", columns=columns)


def test_an_observation_level_gives_the_missing_coordinate(read):
    assert read("energy,x,y\n1000,1,2").position.tolist() == [[1, 2, 0]]
    assert read("energy,x,y\n1000,1,2", position=(0, 0, 7)).position.tolist() == [[1, 2, 7]]
    with pytest.raises(pj.InputError, match="with 0 for those"):
        read("energy,x,y\n1000,1,2", position=(5, 0, 7))
    assert read("energy\n1000\n2000", weight=[3, 4]).weight.tolist() == [3, 4]


def test_the_track_file_of_g4beamline(read):
    particles = read(
        "#BLTrackFile VirtualDetector/Det\n#x y z Px Py Pz t PDGid EventID TrackID ParentID Weight\n"
        "#mm mm mm MeV/c MeV/c MeV/c ns - - - - -\n10 20 30 600 0 -800 5 -13 7 1 0 0.5\n"
    )
    np.testing.assert_allclose([*particles.position[0], *particles.time, *particles.energy], [1, 2, 3, 5e-9, ENERGY])
    assert (particles.pdg, particles.weight, particles.labels) == (
        -13,
        0.5,
        {"EventID": 7, "TrackID": 1, "ParentID": 0},
    )


def test_an_ntuple_of_geant4(read):
    titles = "".join(f"#column double {name}\n" for name in ("Energy", "X", "Y", "Z"))
    with pytest.warns(pj.TableWarning, match="Geant4.*mm"):
        particles = read(
            f"#class tools::wcsv::ntuple\n#title hits\n#separator 44\n#vector_separator 59\n{titles}500,10,0,0"
        )
    assert (particles.energy, particles.position.tolist()) == (500, [[1, 0, 0]])


def test_other_columns_keep_their_kind(read):
    text = "run,energy,tag,score,long\n#1,1000,007,0.5,12345678901234567890\n#2,1000,8,2,1"
    labels = read(text, columns="score=label,long=label").labels
    expected = {"run": ["#1", "#2"], "tag": ["007", "8"], "score": [0.5, 2], "long": ["12345678901234567890", "1"]}
    assert {name: column.tolist() for name, column in labels.items()} == expected
    assert read(f"event,energy\n{2**59 + 1},1000").labels["event"].tolist() == [2**59 + 1]


@given(st.floats(1, 1e9), st.floats(0, np.pi), st.floats(-np.pi, np.pi))
def test_all_forms_of_one_state_agree(momentum, theta, phi):
    x, y, z = np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)
    for table, angles in (
        ({"px": momentum * x, "py": momentum * y, "pz": momentum * z}, None),
        ({"p": momentum, "theta": theta, "phi": phi}, None),
        ({"p": momentum, "zenith": np.pi - theta, "azimuth": phi + np.pi}, "from"),
        ({"p": momentum, "zenith": np.pi - theta, "azimuth": np.arctan2(-x, -y)}, "compass"),
    ):
        particles = pj.Particles.of(table, particle=13, angles=angles)
        np.testing.assert_allclose(particles.direction, [[x, y, z]], atol=1e-9)
        np.testing.assert_allclose(particles.energy, np.hypot(momentum, MASS))
