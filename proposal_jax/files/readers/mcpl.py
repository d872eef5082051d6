"""The particles of an MCPL file (Kittelmann et al., Comput. Phys. Commun. 218 (2017) 17), through its own library."""

import contextlib
import io
import os
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from proposal_jax.errors import InputError, TableWarning, import_extra
from proposal_jax.files.readers.rows import BATCH
from proposal_jax.lists.arrays import Named

MAGIC = b"MCPL"

_TITLES = {"pdgcode": "pdg", "ekin": "kinetic_energy", "time": "time", "weight": "weight"}
_TITLES |= {x: x for x in ("x", "y", "z", "ux", "uy", "uz")}


def from_mcpl(name: str, packed: IO[bytes] | None) -> Iterator[Named]:
    """With the polarisation and the user's flags as labels. The library needs a path, so `packed` goes to the disk."""
    mcpl = import_extra("mcpl", "mcpl")
    if packed is None:
        yield from _blocks(mcpl, name, name)
        return
    with tempfile.TemporaryDirectory() as folder:
        with open(path := os.path.join(folder, "unpacked.mcpl"), "wb") as plain:
            shutil.copyfileobj(packed, plain)
        yield from _blocks(mcpl, name, path)


def _blocks(mcpl: Any, name: str, path: str) -> Iterator[Named]:
    printed = io.StringIO()
    try:
        with contextlib.redirect_stdout(printed):
            file = mcpl.MCPLFile(path, blocklength=BATCH)
    except MemoryError:
        raise InputError(f"{name} is damaged: its MCPL header asks for too much memory; write it again.") from None
    for line in printed.getvalue().splitlines():  # It tells of a file that was not closed.
        warnings.warn(f"{name}: {line}", TableWarning, stacklevel=2)
    extra = ["polx", "poly", "polz"] * file.opt_polarisation + ["userflags"] * file.opt_userflags
    titles = _TITLES | {x: x for x in extra}
    with file:
        if not file.nparticles:
            yield [(title, np.empty(0)) for title in titles.values()]
        for block in file.particle_blocks:
            with np.errstate(all="ignore"):
                named = [(title, np.array(getattr(block, key))) for key, title in titles.items()]
            yield named
