"""`Voxels` whose arrays a config names as NumPy files."""

import os
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import numpy as np

from proposal_jax.errors import InputError
from proposal_jax.matter import Medium
from proposal_jax.space.voxels import Voxels


class FileVoxels(Voxels):
    """`Voxels` that know their files, so that a description can name them."""

    files: tuple[tuple[str, str], ...] = eqx.field(static=True)

    def __init__(self, voxels: Voxels, files: dict[str, str]) -> None:
        self.densities, self.filling, self.mass_density = voxels.densities, voxels.filling, voxels.mass_density
        self.origin, self.cell, self.files = voxels.origin, voxels.cell, tuple(files.items())

    def outline(self) -> dict[str, Any]:
        return dict(self.files) | super().outline()


def read_voxels(
    folder: str,
    media: Sequence[Medium] | None,
    index: str | None,
    densities: str | None,
    sha256: str | None,
    **grid: Any,
) -> FileVoxels:
    """A relative path starts at the config's `folder`. `grid` has the other arguments of `Voxels`."""
    if (media is None) != (index is None):
        raise InputError(f"{'media' if media is None else 'index'} is missing; give media and index together.")
    if index is None and densities is None:
        raise InputError("densities is missing; name a .npy file of them, or give media and index.")
    named = {key: path for key, path in (("index", index), ("densities", densities)) if path is not None}
    files = {key: os.path.abspath(os.path.join(folder, os.path.expanduser(path))) for key, path in named.items()}
    arrays = {key: _array(key, path) for key, path in files.items()}
    voxels = Voxels(**arrays, **grid) if media is None else Voxels.of_media(media, **arrays, **grid)
    if sha256 not in (None, voxels.outline()["sha256"]):
        raise InputError("sha256 is not that of the voxels' files, which have changed; restore them, or drop the key.")
    return FileVoxels(voxels, files)


def _array(key: str, path: str) -> np.ndarray:
    """It is only mapped, so that its size is checked before it is read."""
    if not os.path.isfile(path):
        raise InputError(f"{key} is {path!r}, which is no file; name one that numpy.save wrote.")
    try:
        return np.asarray(np.lib.format.open_memmap(path, "r"))
    except Exception as error:  # NumPy's parser of the header has errors of many kinds.
        raise InputError(f"{key} is {path!r}, which cannot be read ({error}); name a .npy file of numbers.") from None
