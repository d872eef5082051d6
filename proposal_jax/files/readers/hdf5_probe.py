"""A script that reads all of an HDF5 file that has a variable length. It exits with an error only if that hangs."""

import contextlib
import faulthandler
import sys
from typing import Any

_ROWS = 2**16


def probe(name: str, seconds: float) -> None:
    import h5py

    def visit(_: str, item: Any) -> None:
        faulthandler.dump_traceback_later(seconds, exit=True)
        with contextlib.suppress(Exception):
            for key in item.attrs:
                with contextlib.suppress(Exception):
                    item.attrs[key]
        with contextlib.suppress(Exception):
            for start in range(0, len(item) if item.ndim else 1, _ROWS) if item.dtype.hasobject else ():
                faulthandler.dump_traceback_later(seconds, exit=True)
                item[slice(start, start + _ROWS) if item.ndim else ()]

    faulthandler.dump_traceback_later(seconds, exit=True)
    with h5py.File(name, "r") as file:
        visit("/", file)
        file.visititems(visit)


if __name__ == "__main__":
    with contextlib.suppress(Exception):  # The reader meets it again, and reports it.
        probe(sys.argv[1], float(sys.argv[2]))
