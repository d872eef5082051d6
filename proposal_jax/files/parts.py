"""The finished parts of a run, kept in a folder until its file is complete."""

import contextlib
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from proposal_jax.atomic import atomic_write
from proposal_jax.errors import InputError
from proposal_jax.files.columns import Columns, counter_of
from proposal_jax.files.paths import reading

_SETTINGS, _WHOLE = "settings.json", "whole"
_PART = re.compile(r"(\d+)-(\d+)\.npz")


class Part(Mapping[str, np.ndarray]):
    """The columns of `count` particles, each read from `path` when it is asked for."""

    def __init__(self, path: Path, count: int) -> None:
        self.path, self.count = path, count

    @contextlib.contextmanager
    def _archive(self) -> Iterator[Any]:
        with reading(str(self.path)), open(self.path, "rb") as stream, np.load(stream, allow_pickle=False) as archive:
            yield archive

    def __getitem__(self, name: str) -> np.ndarray:
        with self._archive() as archive:
            return archive[name] if counter_of(name) else np.broadcast_to(archive[name], self.count)

    def __iter__(self) -> Iterator[str]:
        with self._archive() as archive:
            return iter(archive.files)

    def __len__(self) -> int:
        return len(list(iter(self)))


class PartsFolder:
    """`<target>.parts`, for a run with the given `settings`. A run with others is discarded only with `overwrite`."""

    def __init__(self, target: Path, settings: dict[str, Any], overwrite: bool) -> None:
        self.path = target.with_name(f"{target.name}.parts")
        #: Where the parts are joined, so that a kill leaves nothing outside this folder.
        self.whole = self.path / _WHOLE
        self.parts: list[Part] = []
        self.done = 0
        if self.path.exists() and not (self.path.is_dir() and all(map(_is_ours, self.path.iterdir()))):
            raise InputError(f"{self.path} holds other files, but is needed for this run; move it away.")
        self.path.mkdir(exist_ok=True)
        earlier = self._earlier_settings()
        changed = [key for key in settings if earlier.get(key) != settings[key]]
        if changed and not overwrite and any(self.path.glob("*.npz")):
            raise InputError(
                f"{self.path} holds an unfinished run that differs in {', '.join(changed) if earlier else 'settings'}. "
                "Repeat that run to finish it, or discard it with --overwrite (overwrite=True in Python)."
            )
        for path in self.path.iterdir():
            if changed or not (_PART.fullmatch(path.name) or path.name == _SETTINGS):
                path.unlink()
        if changed:
            with atomic_write(self.path / _SETTINGS) as stream:
                stream.write(json.dumps(settings).encode())

    def recover(self) -> Iterator[Columns]:
        """Take over the parts of an earlier attempt, up to the first that is missing or damaged."""
        spans = (map(int, match.groups()) for path in self.path.iterdir() if (match := _PART.fullmatch(path.name)))
        stops = {start: stop for start, stop in spans if stop > start}
        while self.done in stops:
            part = self._next(stops[self.done] - self.done)
            try:
                columns = dict(part)
            except InputError:
                part.path.unlink()
                return
            self._accept(part)
            yield columns

    def add(self, pieces: Sequence[Columns]) -> None:
        """Store the next particles."""
        part = self._next(sum(len(piece["stop"]) for piece in pieces))
        columns: dict[str, Any] = {name: _joined(name, [piece[name] for piece in pieces]) for name in pieces[0]}
        with atomic_write(part.path) as stream:
            np.savez(stream, **columns)
        self._accept(part)

    def remove(self) -> None:
        """Delete the folder."""
        for path in sorted(filter(_is_ours, self.path.iterdir())):
            path.unlink()
        with contextlib.suppress(OSError):
            self.path.rmdir()

    def _next(self, count: int) -> Part:
        return Part(self.path / f"{self.done}-{self.done + count}.npz", count)

    def _accept(self, part: Part) -> None:
        self.parts.append(part)
        self.done += part.count

    def _earlier_settings(self) -> dict[str, Any]:
        try:
            return dict(json.loads((self.path / _SETTINGS).read_bytes()))
        except (OSError, ValueError, TypeError):
            return {}


def _is_ours(path: Path) -> bool:
    name = re.sub(r"^\.(.*)\.\w+\.partial$", r"\1", path.name)
    return name in (_SETTINGS, _WHOLE) or bool(_PART.fullmatch(name))


def _joined(name: str, pieces: Sequence[np.ndarray]) -> np.ndarray:
    """The pieces as one array; as one value, if all particles share it."""
    column = np.concatenate(pieces)
    bits = column.view(f"u{column.itemsize}")
    return column[:1] if not counter_of(name) and (bits == bits[:1]).all() else column
