"""Fuzzes a reader with atheris: `python -m benchmarks.fuzz TARGET FOLDER -max_total_time=300`.

Any input must give a result or an InputError. FOLDER keeps the corpus, and gets each kind of find as `find-*`. The
other options are libFuzzer's.
"""

import functools
import hashlib
import sys
import tempfile
import traceback
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import atheris
import numpy as np

with atheris.instrument_imports(include=["proposal_jax"], exclude=["proposal_jax.transport", "proposal_jax.runtime"]):
    import proposal_jax as pj
    import proposal_jax.files.readers.formats  # noqa: F401
    from proposal_jax.config import read_config
    from proposal_jax.files import read_particles, read_terrain, save_table

OPTIONS: list[dict[str, Any]] = [
    {},
    {"particle": "mu-", "angles": "compass"},
    {"columns": "E[GeV],x[m],y[m],z[m],pdg,event"},
    {"columns": "a=p[GeV],b=theta,c=position,*=-", "particle": 15, "position": (0, 0, 1)},
    {"format": "musun", "z_axis": "down"},
    {"format": "cry", "status": "all"},
    {"codes": "10=mu+,11=-,*=pdg"},
]
TEXTS = [
    "energy [GeV],x,y,z,dx,dy,dz,weight,event\n1.5,0,0,0,0,0,1,1,7\n2e3,1,2,3,0,1,0,0.5,a\n",
    "#x y z Px Py Pz t PDGid\n#mm mm mm MeV/c MeV/c MeV/c ns -\n1 2 3 600 0 -800 5 -13 # note\n",
    '# lengths in m\nKE;cosZenith;azimuth [deg];charge;"x";y\n1,5;0,5;10;1;2;3\n',
    "#class tools::wcsv::ntuple\n#separator 44\n#column double E\n#column int corsika_id\n500,5\n",
    "1 2 3 4 mu+ 7\n1.0D+06 2 3 4 15 8\n",
    "a,b,other\n1,2,x\n",
    "index,stop,final_energy [MeV],label_a,pdg\n0,1,500,'=a,13\n1,3,500,b,15\n",
]
GRID = "ncols 3\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 10\nNODATA_value -9999\n1 2 3\n4 5 6.5\n"


def _write_texts(texts: list[str], folder: Path) -> None:
    for number, text in enumerate(texts):
        (folder / str(number)).write_text(text, "utf-8")


def _write_binaries(endings: tuple[str, ...], folder: Path) -> None:
    from tests.files.test_formats import WRITERS

    for name in (name for name in WRITERS if name.endswith(endings)):
        WRITERS[name][0](folder / name)


def _write_programs(starts: tuple[str, ...], folder: Path) -> None:
    from tests.files import generators

    _write_texts([text for name, (text, *_) in generators.TEXTS.items() if name.startswith(starts)], folder)
    for name in (name for name in generators.BINARIES if name.startswith(starts)):
        generators.BINARIES[name][0](folder / name)


def _write_export(ending: str, folder: Path) -> None:
    labels = {"tag": ["a\nb", "1.10"], "event": [1, 2**63 - 1], "flag": [True, False]}
    save_table(folder / f"own{ending}", pj.Particles([1e3, 2e3], pdg=13, labels=labels))


def _write_hepmc(folder: Path) -> None:
    _write_binaries((".hepmc",), folder)
    _write_export(".hepmc", folder)


def _write_geotiff(folder: Path) -> None:
    import rasterio

    settings = {"width": 3, "height": 2, "count": 1, "dtype": "float32", "crs": "EPSG:32632", "nodata": -9999}
    with rasterio.open(folder / "a", "w", "GTiff", transform=rasterio.Affine(10, 0, 0, 0, -10, 20), **settings) as file:
        file.write(np.arange(6, dtype="float32").reshape(1, 2, 3))


def _write_configs(folder: Path) -> None:
    _write_texts([x.read_text() for x in (Path(__file__).parents[1] / "tests/data/configs").glob("*.json")], folder)


def _lists(path: Path) -> None:
    for options in OPTIONS:
        try:
            assert np.isfinite(read_particles(path, **options).energy).all()
        except pj.InputError:
            continue


def _map(path: Path) -> None:
    assert np.isfinite(read_terrain(path, fill=0.0).heights).all()


_BINARIES = {"numpy": (".npy", ".npz"), "parquet": (".parquet",), "root": (".root",), "hdf5": (".h5",)}
_PROGRAMS = {"lhe": ("Les Houches",), "hepevt": ("HEPEVT",), "mcpl": ("a.mcpl",), "corsika": ("DAT",)}
TARGETS: dict[str, tuple[Callable[[Path], Any], Callable[[Path], None]]] = {
    "text": (_lists, functools.partial(_write_texts, TEXTS)),
    "programs": (_lists, functools.partial(_write_programs, ("G4beamline", "MUSUN", "CRY", "Geant4", "CORSIKA"))),
    "export": (read_particles, functools.partial(_write_export, ".csv")),
    "hepmc": (read_particles, _write_hepmc),
    **{name: (read_particles, functools.partial(_write_programs, starts)) for name, starts in _PROGRAMS.items()},
    **{name: (_lists, functools.partial(_write_binaries, endings)) for name, endings in _BINARIES.items()},
    "grid": (_map, functools.partial(_write_texts, [GRID])),
    "geotiff": (_map, _write_geotiff),
    "config": (lambda path: read_config(path, "MuMinus"), _write_configs),
}


def main() -> None:
    if len(sys.argv) < 3 or sys.argv[1] not in TARGETS:
        sys.exit(f"{__doc__}\nThe targets are {', '.join(TARGETS)}.")
    (read, seed), folder = TARGETS[sys.argv[1]], Path(sys.argv[2])
    if not (corpus := folder / sys.argv[1]).exists():
        corpus.mkdir(parents=True)
        seed(corpus)
    warnings.simplefilter("ignore")
    path = Path(tempfile.mkdtemp(dir=folder)) / "input"

    def attempt(data: bytes) -> None:
        path.write_bytes(data)
        try:
            read(path)
        except pj.InputError:
            pass
        except Exception as error:
            frame = [x for x in traceback.extract_tb(error.__traceback__) if "proposal_jax" in x.filename][-1:]
            kind = f"{type(error).__name__} {frame}"
            find = folder / f"find-{sys.argv[1]}-{hashlib.sha256(kind.encode()).hexdigest()[:8]}"
            if not find.exists():
                find.write_bytes(data)
                print(f"{find.name}: {kind}: {str(error)[:200]}", flush=True)

    atheris.Setup([sys.argv[0], str(corpus), f"-artifact_prefix={folder}/find-", *sys.argv[3:]], attempt)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
