"""Columns in a Parquet file: one row per particle, with its records as lists."""

import zlib
from collections.abc import Sequence
from typing import Any, BinaryIO

import numpy as np

from proposal_jax.errors import import_extra
from proposal_jax.files.columns import Columns, counter_of, unit_of

MAGIC = b"PAR1"

_KEY, _CHECKSUM_KEY = b"proposal_jax", b"proposal_jax_crc32"


def require() -> Any:
    """pyarrow with its Parquet module, or an error that says how to install it."""
    arrow = import_extra("pyarrow", "parquet")
    import_extra("pyarrow.parquet", "parquet")
    return arrow


def write(stream: BinaryIO, parts: Sequence[Columns], metadata: str | None) -> None:
    """Write the `parts` one after the other, with one in memory at a time."""
    arrow, table = require(), _table(parts[0])
    fields = [field.with_metadata({"unit": unit}) if (unit := unit_of(field.name)) else field for field in table.schema]
    entries = None if metadata is None else {_KEY: metadata.encode(), _CHECKSUM_KEY: _checksum(metadata.encode())}
    schema = arrow.schema(fields, entries)
    # Dictionaries shrink the columns that repeat, and only cost time in the others.
    repeating = [name for name in table.column_names if not name.startswith("final_") and name != "index"]
    with arrow.parquet.ParquetWriter(stream, schema, use_dictionary=repeating, write_page_checksum=True) as writer:
        writer.write_table(table)
        for part in parts[1:]:
            writer.write_table(_table(part))


def open_file(name: str) -> Any:
    """The local file `name` as a `ParquetFile` that verifies checksums. Rows with the same text share it."""
    arrow = require()
    with arrow.OSFile(name) as stream:
        schema = arrow.parquet.read_metadata(stream).schema
    texts = [x.path for x in schema if x.physical_type == "BYTE_ARRAY" and x.path == x.name]
    return arrow.parquet.ParquetFile(
        arrow.OSFile(name), page_checksum_verification=True, pre_buffer=False, buffer_size=2**20, read_dictionary=texts
    )


def read_metadata(name: str) -> str | None:
    """The metadata that `write` was given; None in another program's file."""
    with open_file(name) as file:
        entries = file.metadata.metadata or {}
    if _KEY in entries and entries.get(_CHECKSUM_KEY) != _checksum(entries[_KEY]):
        raise ValueError("the checksum of the metadata is wrong")
    return entries[_KEY].decode() if _KEY in entries else None


def read_columns(name: str) -> dict[str, np.ndarray]:
    """All columns, with the lists flattened."""
    columns = {}
    with open_file(name) as file:
        for key in file.schema_arrow.names:
            column = file.read([key]).column(0).combine_chunks()
            if hasattr(column, "dictionary"):
                columns[key] = np.array(column.dictionary.to_pylist(), object)[column.indices.to_numpy()]
                continue
            columns[key] = (column.flatten() if counter_of(key) else column).to_numpy(zero_copy_only=False).copy()
    return columns


def _table(part: Columns) -> Any:
    arrow, arrays = require(), {}
    for name in part:
        values = np.ascontiguousarray(part[name])
        if values.dtype.kind in "Ob":
            arrays[name] = arrow.array(values.tolist(), arrow.string() if values.dtype == object else arrow.bool_())
        else:  # `arrow.array` would import pandas.
            buffers = [None, arrow.py_buffer(values)]
            arrays[name] = arrow.Array.from_buffers(arrow.from_numpy_dtype(values.dtype), len(values), buffers)
        if counter := counter_of(name):
            offsets = arrow.py_buffer(np.append(0, part[counter].cumsum()))
            lists = arrow.large_list(arrays[name].type)
            arrays[name] = arrow.Array.from_buffers(
                lists, len(arrays[counter]), [None, offsets], children=[arrays[name]]
            )
    return arrow.Table.from_arrays(list(arrays.values()), list(arrays))


def _checksum(text: bytes) -> bytes:
    return b"%08x" % zlib.crc32(text)
