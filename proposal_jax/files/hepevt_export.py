"""Particles as the HEPEVT text that Geant4's G4HEPEvtInterface reads."""

import itertools
import warnings
from collections.abc import Sequence
from typing import BinaryIO

from proposal_jax.errors import TableWarning
from proposal_jax.files.columns import Columns
from proposal_jax.files.event_export import event_label, in_events
from proposal_jax.particles import Particles


def require() -> None:
    """Nothing has to be installed."""


def write(stream: BinaryIO, parts: Sequence[Columns], _: str | None) -> None:
    """For each event the number of its particles, and for each of these "1 pdg 0 0 px py pz mass" in GeV."""
    lost: dict[str, None] = {}
    for events in in_events(parts, by_weight=False):
        lost |= dict.fromkeys(_without_room(events.particles))
        rows = zip(events.particles.pdg.tolist(), events.momentum.tolist(), events.mass.tolist(), strict=True)
        lines = [f"1 {code} 0 0 {px!r} {py!r} {pz!r} {mass!r}\n" for code, (px, py, pz), mass in rows]
        for start, end in itertools.pairwise(events.starts):
            stream.write("".join([f"{end - start}\n", *lines[start:end]]).encode())
    if lost:
        message = f"HEPEVT holds only species and momenta, and leaves out {', '.join(lost)}; .hepmc keeps them."
        warnings.warn(message, TableWarning, stacklevel=2)


def _without_room(particles: Particles) -> list[str]:
    usual = {"position": 0, "time": 0, "distance": 0, "weight": 1}
    fields = [name for name, value in usual.items() if (getattr(particles, name) != value).any()]
    return fields + [f"the label {name!r}" for name in particles.labels or () if name != event_label(particles)]
