"""Labels of text as columns of numbers, for the parts of a run that wait on the disk.

These need no pickle, and unlike NumPy's strings they give no row the room of the longest.
"""

from collections.abc import Iterator, Mapping

import numpy as np

#: How the two columns of a text start: the length of each row in bytes, and all rows in UTF-8.
COUNT, BYTES = "text-count:", "text-bytes:"


def packed(columns: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """With two columns in place of each that holds text."""
    found = {}
    for name, column in columns.items():
        if column.dtype != object:
            found[name] = column
            continue
        encoded = {text: text.encode() for text in set(column.tolist())}
        rows = list(map(encoded.__getitem__, column.tolist()))
        found[COUNT + name] = np.fromiter(map(len, rows), np.int64, len(rows))
        found[BYTES + name] = np.frombuffer(b"".join(rows), np.uint8)
    return found


class Unpacked(Mapping[str, np.ndarray]):
    """The inverse of `packed`, for each column when it is asked for."""

    def __init__(self, columns: Mapping[str, np.ndarray]) -> None:
        self._columns = columns
        self._names = {name.removeprefix(COUNT): name for name in columns if not name.startswith(BYTES)}

    def __getitem__(self, name: str) -> np.ndarray:
        column = self._columns[self._names[name]]
        if self._names[name] == name:
            return column
        data, ends, shared = self._columns[BYTES + name].tobytes(), column.cumsum().tolist(), dict[str, str]()
        texts = (data[start:end].decode() for start, end in zip([0, *ends], ends, strict=False))
        return np.array([shared.setdefault(text, text) for text in texts], object)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)
