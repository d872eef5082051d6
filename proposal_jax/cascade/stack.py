"""The particles that wait to be followed."""

import itertools

import numpy as np

from proposal_jax.cascade.rows import RAW, ROW, SPECIES, chosen
from proposal_jax.cascade.species import STEPS_PER_PASS

_STEPS_PER_PARTICLE = 16  # a batch may take about so many steps for each particle of `batch_size`


class Stack:
    """Hands out batches of one species from its top, where the newest particles of the lowest energy lie.

    A small cascade is thus worked off generation by generation, in few large batches. A large one goes depth first,
    so the stack holds the offspring of a few batches per generation, however many particles there are in all.
    """

    def __init__(self, batch_size: int, min_energy: float) -> None:
        self.batch_size, self.min_energy = batch_size, min_energy
        self.size = self.peak = 0
        self._rows = np.empty(0, RAW)
        self._turns = itertools.cycle(SPECIES)

    def push(self, rows: np.ndarray) -> None:
        end = self.size + len(rows)
        if end > len(self._rows):
            self._rows = np.concatenate([self._rows[: self.size], np.empty(end, RAW)])
        octaves = (-np.frexp(rows["energy"])[1]).astype(np.int8)
        self._rows[self.size : end] = rows.view(RAW).take(np.argsort(octaves, kind="stable"))
        self.size, self.peak = end, max(self.peak, end)

    def pop(self) -> np.ndarray:
        """The particles near the top that are of the next species in turn. The stack must not be empty."""
        top = self._rows[max(self.size - self.batch_size, 0) : self.size].view(ROW)
        work = np.cumsum(np.minimum(top["energy"][::-1] / self.min_energy, STEPS_PER_PASS))
        top = top[-max(int(np.searchsorted(work, _STEPS_PER_PARTICLE * self.batch_size)), 1) :]
        taken = next(mask for pdg in self._turns if (mask := top["pdg"] == pdg).any())
        batch, rest = chosen(top, taken), chosen(top, ~taken)
        top.view(RAW)[: len(rest)] = rest.view(RAW)
        self.size -= len(batch)
        return batch
