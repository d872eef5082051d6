"""A script that reads small inputs which stand for gigabytes, with 500 MB of memory to spare."""

import gzip
import re
import resource
import struct
import sys
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import proposal_jax as pj
from proposal_jax import files

ROWS, LONG = 60_000, "a" * 100_000


def npz(path, dtype, shape):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        with archive.open("energy.npy", "w") as member:
            np.save(member, np.full(ROWS, 1e3))
        with archive.open("tag.npy", "w") as member:
            np.lib.format.write_array_header_1_0(member, {"descr": dtype, "fortran_order": False, "shape": shape})
            member.write(LONG.encode("utf-32-le") * 50)


def hdf5(path, dtype, shape):
    with h5py.File(path, "w") as file:
        file["energy"] = np.full(ROWS, 1e3)
        file.create_dataset("tag", shape, dtype, chunks=True)[0] = LONG if dtype[0] == "S" else 1


def main(folder):
    npz(folder / "text.npz", "<U100000", (ROWS,))
    npz(folder / "wide.npz", "<f8", (ROWS, 10**7))
    hdf5(folder / "text.h5", "S100000", (ROWS,))
    hdf5(folder / "wide.h5", "f8", (ROWS, 10**7))
    hdf5(folder / "parts.h5", "f8", (ROWS, 10**5))
    repeated = pa.DictionaryArray.from_arrays(np.zeros(ROWS, np.int32), [LONG])
    pq.write_table(pa.table({"energy": np.full(ROWS, 1e3), "tag": repeated}), folder / "a.parquet", store_schema=False)
    (folder / "line.gz").write_bytes(gzip.compress(b"1" * 10**7) * 300)
    (folder / "a.mcpl").write_bytes(b"MCPL003L" + struct.pack("<Q5IiII", 1, *[0] * 6, 68, 0) + b"\xff" * 4)
    (folder / "DAT1").write_bytes(struct.pack("<I", 22932) + b"RUNH" * 5733 + b"\xff\xff\xff\x7f" * 2)
    (folder / "a.hepevt").write_text(f"{10**12}\n1 13 0 0 0 0 1 0.1\n")
    texts = [LONG] + ["a"] * ROWS
    cases = {
        "text.npz": "at most 1000 characters",
        "wide.npz": "the limit is 1,000,000",
        "text.h5": "at most 1000 characters",
        "wide.h5": "the limit is 1,000,000",
        "parts.h5": "up to 100 numbers",
        "a.parquet": "at most 1000 characters",
        "line.gz": "over 1,000,000 characters",
        "a.mcpl": "damaged",
        "DAT1": "damaged",
        "a.hepevt": "incomplete",
    }
    calls = [(lambda name=name: files.open_particles(folder / name), message) for name, message in cases.items()]
    calls += [
        (lambda: pj.Particles(1e3, labels={"tag": texts}), "at most 1000 characters"),
        (lambda: pj.Particles.of({"E": 1e3, "tag": texts}), "at most 1000 characters"),
    ]
    pq.write_table(pa.table({"energy": [1e3]}), folder / "small.parquet")
    files.read_particles(folder / "small.parquet")  # The libraries take their own room first.
    used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + 500 * 2**20,) * 2)
    for call, message in calls:
        try:
            call()
        except pj.InputError as error:
            assert re.search(message, str(error)), error
            print("refused:", error)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
