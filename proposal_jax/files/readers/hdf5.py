"""Named columns from HDF5."""

import contextlib
import subprocess
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from proposal_jax.errors import InputError, TableWarning, import_extra
from proposal_jax.files.readers.binary import choose, rows_per_batch
from proposal_jax.lists.arrays import Table, named_columns, wanted
from proposal_jax.lists.declarations import declared_in, notes_on, speaks_of_units, text_of, unit_among
from proposal_jax.lists.options import Options
from proposal_jax.lists.titles import dimension_of, with_unit

MAGIC = b"\x89HDF\r\n\x1a\n"
PATIENCE = 30.0  # seconds, for one item of the file

_ASTROPY = ".__table_column_meta__"  # the ending of the dataset that describes one of Astropy's tables
_FINALS = ("final_1", "final_2")  # LeptonInjector's tables of what an interaction makes


def has_user_block(name: str) -> bool:
    """Whether HDF5 starts further on in the file, at a power of two."""
    with open(name, "rb") as stream:
        return any(stream.seek(2**power) and stream.read(len(MAGIC)) == MAGIC for power in range(9, 32))


def from_hdf5(name: str, options: Options, table: str | None) -> Iterator[Table]:
    """A group with a dataset for each column, one dataset that is a table, or the injectors of LeptonInjector."""
    h5py = import_extra("h5py", "hdf5")
    _probe(name)
    with h5py.File(name, "r") as file:
        found: dict[str, Any] = {}

        def is_whole(item: Any) -> bool:
            is_plain = item.ndim == 2 and options.order and (table or len(item.parent) == 1)
            return bool(item.dtype.names or is_plain)

        def visit(path: str, item: Any) -> None:
            if isinstance(item, h5py.Dataset) and item.shape is not None and not path.endswith(_ASTROPY):
                holder = item if is_whole(item) else item.parent
                found[holder.name] = holder

        file.visititems(visit)
        if any("pandas_type" in x.attrs or "pandas_type" in x.parent.attrs for x in found.values()):
            raise InputError(f"{name} is a store of pandas, which holds pickles; save the DataFrame with to_parquet.")
        path = table and f"/{table.strip('/')}"
        groups = dict.fromkeys(x.rpartition("/")[0] for x in found)
        injectors = [x for x in groups if all(f"{x}/{key}" in found for key in _FINALS) and path in (None, x)]
        for injector in injectors:
            yield from _from_injector(name, injector, [found[f"{injector}/{key}"] for key in _FINALS], options)
        if not injectors:
            holder = found[choose(name, list(found), path)]
            read = _from_dataset if isinstance(holder, h5py.Dataset) else _from_group
            yield from read(name, holder, options)


def _from_group(name: str, group: Any, options: Options) -> Iterator[Table]:
    h5py = import_extra("h5py", "hdf5")
    keys, options = wanted(list(group), options)
    # A link to another file is not followed.
    items = {x: group.get(x) for x in keys if not isinstance(group.get(x, getlink=True), h5py.ExternalLink)}
    datasets = {key: x for key, x in items.items() if isinstance(x, h5py.Dataset) and x.shape is not None}
    datasets = {key: x for key, x in datasets.items() if not x.dtype.names}
    if others := [key for key in keys if key not in datasets]:
        message = f"{name}: {others[:10]} in {group.name} are no columns, and are passed over; --ignore-column says so."
        warnings.warn(message, TableWarning, stacklevel=2)
    declared, titles = declared_in(_metadata(group), list(datasets)), {}
    options = options.noting(declared.notes)
    for key, dataset in datasets.items():
        unit = unit_among(dataset.attrs)
        titles[key] = with_unit(key, unit, name) if unit else declared.title(key, name)
        options = options.noting(notes_on(key, _attributes(dataset)))
    rows = rows_per_batch(name, [(key, x.shape, x.dtype) for key, x in datasets.items()])
    for start in range(0, max([1, *(len(x) for x in datasets.values() if x.ndim)]), rows):
        batch = [(titles[key], x[start : start + rows] if x.ndim else np.asarray(x[()])) for key, x in datasets.items()]
        yield Table(batch, options)


def _from_dataset(name: str, dataset: Any, options: Options) -> Iterator[Table]:
    metadata, titles = _metadata(dataset), dataset.dtype.names or options.order or ()
    units = [x.strip() for x in unit_among(dataset.attrs).split(",")]
    if len(units) == len(titles) and "{" not in units[0]:
        own = dict(zip(titles, units, strict=True))
        metadata = {key: x for key, x in metadata.items() if key.lower() not in ("unit", "units")} | {"units": own}
    elif len(units) > 1 and "{" not in units[0] and len({dimension_of(x) for x in units} - {None}) < len(units):
        raise InputError(f"{name} declares the units {units[:20]}; give one for each of its {len(titles)} columns.")
    if (described := dataset.file.get(dataset.name + _ASTROPY)) is not None:
        metadata[_ASTROPY] = described[: rows_per_batch(name, [(_ASTROPY, described.shape, described.dtype)])]
    rows = rows_per_batch(name, [(dataset.name, dataset.shape, dataset.dtype)])
    for start in range(0, max(len(dataset), 1) if dataset.ndim else 1, rows):
        batch = dataset[start : start + rows] if dataset.ndim else np.atleast_1d(dataset[()])
        yield named_columns(batch, options, name, metadata)


def _from_injector(name: str, path: str, finals: list[Any], options: Options) -> Iterator[Table]:
    """The two particles of each event. `event` is its row in the injector's other tables."""
    if finals[0].shape != finals[1].shape:
        raise InputError(f"{name}: the tables final_1 and final_2 of {path} differ in length; write it again.")
    rows = rows_per_batch(name, [(x.name, x.shape, x.dtype) for x in finals])
    for start in range(0, max(len(finals[0]), 1), rows):
        both = np.stack([x[start : start + rows] for x in finals], 1).reshape(-1)
        columns, found = named_columns(both, options, name)
        labels = [("event", start + np.arange(len(both)) // 2), ("injector", np.array(path.strip("/")))]
        yield Table(columns + labels, found)


def _attributes(item: Any) -> dict[str, Any]:
    """Those that may declare units."""
    return {key: item.attrs[key] for key in item.attrs if speaks_of_units(key) or _is_text(item.attrs.get_id(key))}


def _is_text(attribute: Any) -> bool:
    return attribute.shape == () and (attribute.dtype.kind == "S" or bool(attribute.dtype.metadata))


def _metadata(item: Any) -> dict[str, Any]:
    """The attributes of `item` and of the groups above it. Of those with one name, the nearest holds."""
    above = {} if item.name == "/" else _metadata(item.parent)
    return above | {text_of(key): value for key, value in _attributes(item).items()}


def _probe(name: str) -> None:
    """The HDF5 library can loop for ever on a damaged file, beyond the reach of Ctrl-C. A child process goes first."""
    command = [sys.executable, "-P", str(Path(__file__).with_name("hdf5_probe.py")), name, str(PATIENCE)]
    with contextlib.suppress(OSError):
        if subprocess.run(command, capture_output=True).returncode:
            raise InputError(f"{name} is damaged: the HDF5 library hangs or crashes on it; copy or write it again.")
