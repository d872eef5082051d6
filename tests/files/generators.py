"""Small files as the usual programs lay them out. Each holds the two muons of `assert_are_the_muons`."""

import struct

import awkward as ak
import h5py
import numpy as np
import uproot

import proposal_jax as pj

MASS = pj.get_particle("mu-").mass / 1e3
CODES, MOMENTA = [13, -13], np.array([[3.0, 0, -4], [0, 6, -8]])  # GeV
SIZES, PLACES = np.array([5.0, 10]), np.array([[1.0, 2, 3], [4, 5, 3]])  # GeV, m
ENERGIES, DIRECTIONS = np.hypot(SIZES, MASS), MOMENTA / SIZES[:, None]
THETA, PHI = np.arccos(DIRECTIONS[:, 2]), np.array([0, np.pi / 2])
TIME = 2e-8  # s


def assert_are_the_muons(particles, placed=True, timed=True):
    assert particles.pdg.tolist() == CODES
    np.testing.assert_allclose(particles.energy, 1e3 * ENERGIES, rtol=1e-9)
    np.testing.assert_allclose(particles.direction, DIRECTIONS, atol=1e-9)
    np.testing.assert_allclose(particles.position, 100 * PLACES * placed, rtol=1e-9)
    np.testing.assert_allclose(particles.time, TIME * timed, rtol=1e-9)


def lines(*columns):
    table = np.column_stack([np.broadcast_to(x, 2) if np.ndim(x) == 0 else x for x in columns])
    return "".join(" ".join(f"{x:.15g}" for x in row) + "\n" for row in table)


_BEAM = lines(1e3 * PLACES, 1e3 * MOMENTA, 1e9 * TIME, CODES, [1, 2], 1, 0, 1)
_BEAM_TITLES = "#x y z Px Py Pz t PDGid EventID TrackID ParentID Weight\n"
_MUSUN = [1, 2], [11, 10], ENERGIES, 100 * PLACES
_KINETIC = 1e3 * (ENERGIES - MASS)
_LHE = lines(CODES, 1, 1, 1, 0, 0, MOMENTA, ENERGIES, MASS, 0, [-1, 1]).splitlines()
_INCOMING = "11 -1 0 0 0 0 0 0 5.0D+01 50 0 0 9"


def _ntuple(title, separator, names):
    columns = "".join(f"#column double {name}\n" for name in names.split())
    return f"#class tools::wcsv::ntuple\n#title {title}\n#separator {separator}\n#vector_separator 59\n{columns}"


#: The text, the options, and whether it has positions and times.
TEXTS = {
    "G4beamline": (f"#BLTrackFile a\n{_BEAM_TITLES}{_BEAM}", {}, True, True),
    "G4beamline without titles": (f"#BLTrackFile a\n{_BEAM}", {}, True, True),
    "G4beamline by its titles": (_BEAM_TITLES + _BEAM, {}, True, True),
    "G4beamline by name": (_BEAM, {"format": "g4beamline"}, True, True),
    "MUSUN": (lines(*_MUSUN, np.pi - THETA, PHI), {"format": "musun"}, True, False),
    "MUSUN with cosines": (lines(*_MUSUN, DIRECTIONS), {"format": "musun"}, True, False),
    "MUSUN as an ntuple": (
        _ntuple("MUSUN", 11, "ID type E x y z theta phi") + lines(*_MUSUN, np.pi - THETA, PHI),
        {},
        True,
        False,
    ),
    "CRY": (
        "# nEvent nSecondary PDGid KE x y z u v w t\n" + lines(0, [0, 1], CODES, _KINETIC, PLACES, DIRECTIONS, TIME),
        {},
        True,
        True,
    ),
    "CRY with its own codes": (
        "id charge ke x y z u v w\n" + lines(4, [-1, 1], _KINETIC, PLACES, DIRECTIONS),
        {"format": "cry"},
        True,
        False,
    ),
    "Geant4": (
        _ntuple("hits", 32, "pdg Ekin x y z dx dy dz t") + lines(CODES, _KINETIC, 1e3 * PLACES, DIRECTIONS, 1e9 * TIME),
        {"format": "geant4"},
        True,
        True,
    ),
    "CORSIKA as a table": (
        "id px py pz x y z t\n" + lines([6, 5], MOMENTA * (1, 1, -1), 100 * PLACES, 1e9 * TIME),
        {"format": "corsika"},
        True,
        True,
    ),
    "Les Houches": (
        '<?xml version="1.0"?>\n<LesHouchesEvents version="3.0">\n<header>\n<event> & no XML\n</header>\n'
        "<init>\n11 -11 50 50 0 0 0 0 3 1\n1 0 1 1\n</init>\n"
        + "".join(
            f"<event npLO='-1'>\n2 1 0.5 100 0.0078 0.118\n{_INCOMING}\n{row}\n"
            "#pdf 1 2\n<rwgt>\n3.5\n</rwgt>\n</event>\n"
            for row in _LHE
        )
        + "</LesHouchesEvents>\n",
        {},
        False,
        False,
    ),
    "HEPEVT": ("3\n2 23 2 3 0 0 0 91.2\n" + lines(1, CODES, 0, 0, MOMENTA, MASS), {}, False, False),
    "HEPEVT with vertices": (
        "7 2\n" + lines(1, CODES, 0, 0, 0, 0, MOMENTA, ENERGIES, MASS, 1e3 * PLACES, TIME * 299792458e3),
        {"format": "hepevt"},
        True,
        True,
    ),
}


def mcpl(path):
    """Version 3 in double precision. It packs 1/uz in place of the larger of ux and uy, if that is the largest."""
    head = b"MCPL003L" + struct.pack("<Q5IiII", 2, 0, 0, 1, 0, 0, 0, 72, 0) + struct.pack("<I", 1) + b"a"
    rows = zip(100 * PLACES, DIRECTIONS, _KINETIC, CODES, strict=True)
    path.write_bytes(
        head
        + b"".join(struct.pack("<8diI", *x, *u[:2], -energy, 1e3 * TIME, 0.5, code, 9) for x, u, energy, code in rows)
    )


def corsika(path, thinned=False, markers=True, descriptions=(6011, 5021), words=(b"EVTE", b"RUNE")):
    """One shower, with a row that only tells where a muon was born."""
    width = 7 + thinned
    blocks = np.zeros((21, 39 * width), "<f4")
    for row, word in zip((0, 1, 3, 4), (b"RUNH", b"EVTH", *words), strict=False):
        blocks[row, :2] = np.frombuffer(word, "<f4")[0], 4
    blocks[0, 3], blocks[1, 45:48] = 7.75, (7.75, 1, 300)
    rows = np.column_stack([descriptions, MOMENTA * (1, 1, -1), 100 * PLACES[:, :2], [1e9 * TIME] * 2, [0.5] * 2])
    blocks[2, : 3 * width] = np.vstack([[76011, 0, 0, 9, 0, 0, 2e6, 1], rows])[:, :width].ravel()
    marker = struct.pack("<I", blocks.nbytes) * markers
    path.write_bytes(marker + blocks.tobytes() + marker)


def tree(path, name, columns):
    with uproot.recreate(path) as file:
        types = {
            key: x.type.content if isinstance(x, ak.Array) else (x.dtype, x.shape[1:]) for key, x in columns.items()
        }
        file.mktree(name, {key: np.dtype(x) if isinstance(x, tuple) else x for key, x in types.items()}).extend(columns)


def rootracker(path):
    """Each event has a neutrino, a nucleon off its mass shell, and the muon."""
    p4 = np.array([[[0, 0, 9, 9], [0.2, 0, 0, 0.9], [*p, energy]] for p, energy in zip(MOMENTA, ENERGIES, strict=True)])
    lists = {"Pdg": [[14, 2112, x] for x in CODES], "Status": [[0, 11, 1]] * 2}
    lists |= {"P4": ak.to_regular(p4.tolist(), 2), "X4": ak.to_regular((p4 + 1).tolist(), 2)}
    events = {"EvtNum": np.array([7, 8]), "EvtWght": np.full(2, 0.5), "EvtVtx": np.column_stack([PLACES, [TIME] * 2])}
    tree(path, "gRooTracker", events | {f"StdHep{key}": ak.Array(x) for key, x in lists.items()})


def gst(path):
    """Its x and y are Bjorken's."""
    columns = {"iev": [7, 8], "neu": [14, -14], "fspl": CODES, "El": ENERGIES, "x": [0.1, 0.2], "y": [0.3, 0.4]}
    columns |= dict(zip(("pxl", "pyl", "pzl", "vtxx", "vtxy", "vtxz"), (*MOMENTA.T, *PLACES.T), strict=True))
    columns |= {"vtxt": [TIME] * 2}
    tree(path, "gst", {key: np.array(x) for key, x in columns.items()} | {"Ef": ak.Array([[1.0], []])})


def lepton_injector(path):
    """One event for each of two injectors, with a muon and hadrons."""
    kind = [("initial", "u1"), ("ParticleType", "i4"), ("Position", "f8", 3), ("Direction", "f8", 2), ("Energy", "f8")]
    with h5py.File(path, "w") as file:
        for row in range(2):
            for name, code in (("initial", 14), ("final_1", CODES[row]), ("final_2", -2000001006)):
                state = (name == "initial", code, PLACES[row], (THETA[row], PHI[row]), SIZES[row])
                file[f"RangedInjector{row}/{name}"] = np.array([state], kind)


def prometheus(path):
    state = {"type": CODES, "energy": SIZES, "zenith": THETA, "azimuth": PHI} | dict(zip("xyz", PLACES.T, strict=True))
    truth = {f"final_state_{key}": [[float(x) for x in values]] for key, values in state.items()}
    columns = {"mc_truth": ak.Array(truth | {"bjorken_x": [0.1]}), "photons": ak.Array({"t": [[1.0, 2, 3]]})}
    ak.to_parquet(ak.Array(columns), path)


#: The writer, and whether its file has times.
BINARIES = {
    "a.mcpl": (mcpl, True),
    "DAT000001": (corsika, True),
    "DAT000002": (lambda path: corsika(path, thinned=True), True),
    "DAT000003": (lambda path: corsika(path, thinned=True, markers=False), True),
    "rootracker.root": (rootracker, True),
    "gst.root": (gst, True),
    "prometheus.parquet": (prometheus, False),
}
