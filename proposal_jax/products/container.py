"""The flat table of particles that decays and interactions produce."""

import reprlib
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from proposal_jax.errors import InputError, look_up
from proposal_jax.matter import PARTICLES, ParticleDef
from proposal_jax.matter.particles import HADRONIC_SHOWER

_CODES = {name: particle.pdg for name, particle in PARTICLES.items()} | {"Hadron": HADRONIC_SHOWER}
_NAMES = {code: name for name, code in _CODES.items()}


@dataclass(frozen=True, eq=False, repr=False)
class Products:
    """One row per particle, in the order of the decays or losses that made them.

    Indexing with a mask, indices or a slice selects rows.
    """

    parent: np.ndarray  # the index of the particle that decayed or interacted
    pdg: np.ndarray  # 81 stands for a whole hadronic system
    energy: np.ndarray  # total, in MeV
    direction: np.ndarray  # (n, 3)
    position: np.ndarray  # (n, 3), in cm
    time: np.ndarray  # in s
    target_z: np.ndarray  # of the nucleus that a hadronic system came from; 0 for other products
    target_a: np.ndarray

    @classmethod
    def empty(cls) -> "Products":
        numbers, vectors = np.empty(0), np.empty((0, 3))
        return cls(np.empty(0, np.int64), np.empty(0, np.int32), numbers, vectors, vectors, numbers, numbers, numbers)

    @classmethod
    def concatenate(cls, parts: Sequence["Products"]) -> "Products":
        tables = [cls.empty(), *parts]
        return cls(*(np.concatenate([getattr(table, field.name) for table in tables]) for field in fields(cls)))

    def __len__(self) -> int:
        return len(self.pdg)

    def __getitem__(self, rows: Any) -> "Products":
        if not isinstance(rows, slice):
            rows = np.atleast_1d(rows) if np.size(rows) else slice(0)
            if isinstance(rows, np.ndarray) and (rows.ndim > 1 or rows.dtype.kind not in "biu"):
                raise InputError(f"rows is {reprlib.repr(rows.tolist())}; give a mask or indices, or use .of(name).")
        return Products(*(getattr(self, field.name)[rows] for field in fields(self)))

    def of(self, *particles: str | int | ParticleDef) -> "Products":
        """The products of the given types: names ("Hadron" for a hadronic system), PDG codes or definitions."""
        codes = [
            p.pdg
            if isinstance(p, ParticleDef)
            else p
            if isinstance(p, int | np.integer)
            else look_up("particle", p, _CODES)
            for p in particles
        ]
        return self[np.isin(self.pdg, codes)]

    def __repr__(self) -> str:
        codes, counts = np.unique(self.pdg, return_counts=True)
        census = [
            f"{counts[i]:,} {_NAMES.get(codes[i], f'of code {codes[i]}')}" for i in np.argsort(-counts, stable=True)
        ]
        return f"Products({', '.join(census)}; {self.energy.sum():.6g} MeV in all)" if census else "Products(none)"
