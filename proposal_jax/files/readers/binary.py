"""Named columns from NumPy's files, Parquet and ROOT, a batch of rows at a time."""

import contextlib
import dataclasses
import itertools
import json
import math
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any
from urllib.parse import unquote

import numpy as np

from proposal_jax.errors import InputError, TableWarning, import_extra
from proposal_jax.files import npz, parquet
from proposal_jax.files.readers.rows import BATCH, BATCH_BYTES, MAX_ROW
from proposal_jax.lists.arrays import Named, Table, named_columns, wanted
from proposal_jax.lists.declarations import LABELS, declared_in
from proposal_jax.lists.layout import how_to_map
from proposal_jax.lists.options import Options
from proposal_jax.lists.programs import FORMATS
from proposal_jax.lists.remarks import only_remarks
from proposal_jax.lists.titles import dimension_of, hints, recognize, split_unit, vector_of, with_unit

_UNNAMED = "__index_level_"  # how pandas stores an index that has no name


def from_npy(name: str, options: Options, _: str | None) -> Iterator[Table]:
    with open(name, "rb") as stream:
        array = _Array(stream, name)
        for part in array.slices(rows_per_batch(name, [("a row", array.shape, array.dtype)])):
            yield named_columns(part, options, name)


def from_npz(name: str, options: Options, table: str | None) -> Iterator[Table]:
    """An array for each column, or one that is a table."""
    with zipfile.ZipFile(name) as archive, contextlib.ExitStack() as stack:
        members = {npz.column_name(x.removesuffix(".npy")): x for x in archive.namelist() if x.endswith(".npy")}
        if not members:
            raise InputError(f"{name} is a workbook or an archive; save the table as CSV or Parquet.")
        chosen, options = ([choose(name, list(members), table)], options) if table else wanted(list(members), options)
        arrays = {key: _Array(stack.enter_context(archive.open(members[key])), f"{key} in {name}") for key in chosen}
        rows = rows_per_batch(name, [(key, x.shape, x.dtype) for key, x in arrays.items()])
        species, first = _species(npz.read_metadata(name), chosen), None
        for parts in itertools.zip_longest(*(array.slices(rows) for array in arrays.values())):
            first = first or parts
            if len(parts) == 1 and (parts[0].dtype.names or (parts[0].ndim == 2 and options.order)):
                yield named_columns(parts[0], options, name)
                continue
            # One value holds for all rows; a column that ends early is empty, which is then refused.
            found = (
                x if x is not None else one if not one.ndim else one[:0] for x, one in zip(parts, first, strict=True)
            )
            yield Table([*zip(chosen, found, strict=True), *species], options)


def from_parquet(name: str, options: Options, _: str | None, extra: Sequence[tuple[str, Any]] = ()) -> Iterator[Table]:
    with parquet.open_file(name) as file:
        schema, metadata = file.schema_arrow, file.metadata.metadata or {}
        names, options = wanted(schema.names, options)
        if unnamed := [x for x in names if x.startswith(_UNNAMED)]:
            message = f"{name} has an index of pandas without a name, which is passed over; name it, or leave it out."
            warnings.warn(message, TableWarning, stacklevel=2)
        names = [x for x in names if x not in unnamed]
        extra = [(key, x) for key, x in [*extra, *_species(parquet.read_metadata(name), names)] if key not in names]
        indices = json.loads(metadata.get(b"pandas", "{}")).get("index_columns", ())  # A range is only described.
        ranges = [x for x in indices if isinstance(x, dict) and x["name"] not in (None, *names) and not options.order]
        ranges = [x for x in ranges if wanted([str(x["name"])], options)[0]]
        empty, done = [schema.empty_table().select(names)] if not file.metadata.num_rows else [], 0
        for batch in itertools.chain(empty, file.iter_batches(BATCH, columns=names, use_threads=False)):
            columns, found = named_columns(batch, options, name, metadata)
            columns += [(str(x["name"]), x["start"] + x["step"] * (done + np.arange(len(batch)))) for x in ranges]
            yield Table([*columns, *extra], found)
            done += len(batch)


def parquet_files(folder: str) -> list[tuple[str, list[tuple[str, Any]]]]:
    """Those below a folder in natural order, each with the columns that folders such as "run=7" stand for."""
    root = Path(folder)
    paths = [x.relative_to(root) for x in root.rglob("*") if x.is_file()]
    paths = [x for x in paths if not any(part.startswith((".", "_")) for part in x.parts)]
    if not paths or (others := [x for x in paths if x.suffix not in (".parquet", ".pq", ".parq")]):
        found = f"holds {others[0]}" if paths else "is empty"
        raise InputError(f"The folder {folder} {found}; give one that holds only Parquet files, or give a file.")
    paths.sort(key=lambda x: [int(part) if i % 2 else part for i, part in enumerate(re.split("([0-9]+)", str(x)))])
    keys = [[tuple(map(unquote, part.split("=", 1))) for part in x.parts[:-1] if "=" in part] for x in paths]
    texts = {key for pairs in keys for key, value in pairs if not re.fullmatch(r"-?(0|[1-9][0-9]{0,17})", value)}
    return [
        (str(root / path), [(key, np.array(value if key in texts else int(value))) for key, value in pairs])
        for path, pairs in zip(paths, keys, strict=True)
    ]


def from_root(name: str, options: Options, table: str | None) -> Iterator[Table]:
    """A TTree or an RNTuple. An entry may hold one particle, or a list of them."""
    uproot = import_extra("uproot", "root")
    with open(name, "rb") as stream, uproot.open(stream, array_cache=None) as file:
        kinds = file.classnames(cycle=False)
        tree = file[choose(name, [x for x in kinds if re.search("TTree|TNtuple|RNTuple", kinds[x])], table)]
        listed = tree.keys(recursive=False)
        if "gmcrec" in listed:
            raise InputError(f"{name} holds GENIE's own classes; convert it with gntpc -f rootracker.")
        # The branch that counts the lists of x is often called nx.
        counters = {branch.name for x in listed if (branch := getattr(tree[x], "count_branch", None)) is not None}
        metadata = {"title": getattr(tree, "title", None) or getattr(tree, "description", "")}
        declared = declared_in(metadata | ({LABELS: str(file[LABELS])} if LABELS in kinds else {}), listed)
        options = options.with_labels(declared.labels).noting(declared.notes)
        names, options = wanted([x for x in listed if x not in counters], options)
        # Geant4 writes ROOT's format with code of its own, which states this version and no identifier.
        options = options.found(FORMATS["Geant4"] if (file.file.fVersion, file.file.uuid.int) == (40000, 0) else None)
        odd = [x for x in names if not _can_read(name, tree[x], x, options)]
        options = dataclasses.replace(options, passed_over=(*options.passed_over, *odd))
        titles = {x: with_unit(x, _unit_of_branch(tree[x]), name) for x in names if x not in odd}
        described = (text for x in titles if re.split(r"[/\[]", text := _title_of(tree[x]))[0] != x)
        options = options.noting(only_remarks(described))
        for start in range(0, max(int(tree.num_entries), 1), BATCH):
            batch = [(title, tree[x].array(entry_start=start, entry_stop=start + BATCH)) for x, title in titles.items()]
            yield Table(batch, options)


def _can_read(name: str, branch: Any, title: str, options: Options) -> bool:
    """A branch of a class that uproot does not know is passed over with a warning, unless the particles may need it."""
    try:
        branch.array(entry_stop=1)
    except Exception as error:
        known = ("UnknownInterpretation", "CannotBeAwkward", "NotImplementedError", "DeserializationError")
        if type(error).__name__ not in known and "cannot produce Awkward" not in str(error):
            raise
        message = f"{name}: uproot cannot read the branch {title!r}, of the type {branch.typename}"
        meaning = options.meaning_for(title) or title
        if options.order or recognize(meaning) or vector_of(meaning) or hints(meaning):
            raise InputError(f"{message}. {how_to_map(title, '-')}.") from None
        warnings.warn(f"{message}, so it is passed over; --ignore-column says so.", TableWarning, stacklevel=2)
        return False
    return True


def _title_of(branch: Any) -> str:
    return getattr(branch, "title", None) or getattr(branch, "description", None) or ""


def _unit_of_branch(branch: Any) -> str:
    """From a title such as "energy [GeV]/D" or "Energy in GeV". In "x[n][3]/F" the brackets hold sizes."""
    title = _title_of(branch)
    counter = getattr(branch, "count_branch", None)
    if branch.name not in title and title == getattr(getattr(branch, "tree", None), "name", None):  # as Geant4 has it
        return ""
    if dimension_of(bare := title.strip(" []()")) and bare != branch.name:
        return bare
    if re.fullmatch(r"\S+:\S+", title):  # a list of leaves
        return ""
    title = re.sub(r"/[CBbSsIiFfDdLlGgO]$", "", title if counter is None else title.replace(f"[{counter.name}]", ""))
    unit = split_unit(re.sub(r"\[\d+\]", "", title))[1]
    return unit if dimension_of(unit) or title.endswith(f" [{unit}]") else ""


def rows_per_batch(name: str, arrays: Iterable[tuple[str, tuple[int, ...], np.dtype]]) -> int:
    """For arrays of these titles, shapes and types, before any is read: a packed file may declare any size."""
    sizes = {title: math.prod(shape[1:]) * dtype.itemsize for title, shape, dtype in arrays}
    for title in (title for title, size in sizes.items() if size > MAX_ROW):
        raise InputError(
            f"{name}: {title[:100]!r} has {sizes[title]:,} bytes in each row, and the limit is {MAX_ROW:,}; "
            "give a row for each particle, or pass over it with --ignore-column."
        )
    return max(min(BATCH, BATCH_BYTES // max(sum(sizes.values()), 1)), 1)


def _species(metadata: str | None, names: list[str]) -> Named:
    """Of a result without the column pdg."""
    code = json.loads(metadata)["particle"]["pdg"] if metadata and "pdg" not in names else 0
    return [("pdg", np.array(code))] if code else []


def choose(name: str, tables: list[str], table: str | None) -> str:
    if table in tables or (table is None and len(tables) == 1):
        return table or tables[0]
    if not tables:
        raise InputError(f"{name} holds no table; give a file with a list of particles.")
    asked = f"has no table {table!r}" if table else "holds several tables"
    raise InputError(f"{name} {asked}; choose one of {tables[:20]} with --table (table= in Python).")


class _Array:
    """The array in an .npy, of which only the header has been read."""

    def __init__(self, stream: IO[bytes], name: str) -> None:
        self._stream, (self.shape, self._by_column, self.dtype) = stream, npz.read_header(stream)
        if self.dtype.hasobject:
            raise InputError(f"{name} holds Python objects, which only a pickle can load; save numbers or strings.")
        if not self.dtype.itemsize or min(self.shape[1:], default=1) <= 0 or min(self.shape, default=0) < 0:
            raise InputError(f"{name} has rows that hold nothing; give a list of particles.")

    def slices(self, rows: int) -> Iterator[np.ndarray]:
        """Along the first axis; at least one."""
        shape = self.shape
        if not shape or (self._by_column and len(shape) > 1):
            whole = self._take(math.prod(shape)).reshape(shape, order="F")
            yield from (
                (whole[start : start + rows] for start in range(0, max(len(whole), 1), rows)) if shape else [whole]
            )
            return
        for start in range(0, max(shape[0], 1), rows):
            count = min(rows, shape[0] - start)
            yield self._take(count * math.prod(shape[1:])).reshape(count, *shape[1:])

    def _take(self, count: int) -> np.ndarray:
        data = bytearray()  # It grows with what is there, since a damaged header may promise any size.
        while piece := self._stream.read(min(count * self.dtype.itemsize - len(data), 2**23)):
            data += piece
        return np.frombuffer(data, self.dtype, count)
