"""The text that a run prints."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from proposal_jax.cli.beam import Beam
from proposal_jax.matter import MEDIA, get_medium
from proposal_jax.matter.species import census
from proposal_jax.plots.summary import Distribution, Summary
from proposal_jax.plots.survival import describe_survival
from proposal_jax.propagator import Propagator
from proposal_jax.space import Homogeneous
from proposal_jax.transport.sector import Sector
from proposal_jax.transport.state import StopReason
from proposal_jax.units import ENERGY, LENGTH, Units

_LEVELS = {"5 %": 0.05, "median": 0.5, "95 %": 0.95}


def headline(propagator: Propagator, beam: Beam, max_distance: float, seed: int) -> str:
    """What was propagated."""
    words = [
        what_in(beam, propagator.sectors),
        f" over at most {LENGTH.format(max_distance)}" if max_distance < float("inf") else "",
        f", seed {seed}",
        ", legacy physics" if propagator.legacy else "",
    ]
    return "".join(words)


def what_in(beam: Beam, sectors: Sequence[Sector]) -> str:
    """The particles, their energies, and the matter."""
    ends = [ENERGY.format(energy) for energy in beam.energies] if len(beam.particles) else []
    media = list(dict.fromkeys(map(_matter, sectors)))
    energies = f" of {' to '.join(dict.fromkeys(ends))}" if ends else ""
    return f"{census(beam.species)}{energies} in {', '.join(media) if len(media) < 5 else f'{len(media)} media'}"


def _matter(sector: Sector) -> str:
    """The medium, with its density unless that is the usual one."""
    name, density = sector.medium.name, sector.density.mass_density
    if not isinstance(sector.density, Homogeneous):
        return f"{name} of varying density"
    return name if name in MEDIA and density == get_medium(name).mass_density else f"{name} of {density:g} g/cm³"


def outcome(summary: Summary) -> list[str]:
    """Survival, stop reasons, ranges and final energies."""
    if not summary.count:
        return []
    reasons = [f"{reason.name} {count:,}" for reason, count in summary.stops.most_common()]
    lines = [f"Stop reasons  {', '.join(reasons)}"]
    if summary.stops[StopReason.STEP_LIMIT]:
        lines.append("              Tracks with STEP_LIMIT are incomplete; raise --max-steps.")
    if summary.stops[StopReason.NOT_PROPAGATED]:
        lines.append("              Particles with NOT_PROPAGATED are set aside, and count in no share or mean.")
    if not summary.weight > 0:
        return [*lines, f"The weights add up to {summary.weight:g}, so there are no shares and means."]
    weighted = (
        ""
        if summary.weight == summary.count - summary.stops[StopReason.NOT_PROPAGATED]
        else f", of a total weight of {summary.weight:.6g}"
    )
    rows = [["", "mean", "min", *_LEVELS, "max"]]
    for label, values, units in (
        ("Range of the stopped", summary.stopped_distance, LENGTH),
        ("Path of the survivors", summary.surviving_distance, LENGTH),
        ("Final energy of the survivors", summary.surviving_energy, ENERGY),
        ("Energy that they lost", summary.surviving_loss, ENERGY),
        ("Final energy of the stopped", summary.stopped_energy, ENERGY),
    ):
        if (values.weight > 0 or values.signed) and not (
            values is summary.surviving_distance and values.low == values.high
        ):
            rows.append([label, *_statistics(values, units)])
    return [f"Survival      {describe_survival(summary, percent=True)}{weighted}", *lines, "", *aligned(rows, 1)]


def _statistics(values: Distribution, units: Units) -> list[str]:
    """The mean, the minimum, the quantiles and the maximum; a dash for what negative weights leave undefined."""
    low, high = values.low, values.high
    if values.signed:
        mean = units.format(values.mean) if values.weight > 0 and low <= values.mean <= high else "-"
        return [mean, units.format(low), *"-" * len(_LEVELS), units.format(high)]
    # A quantile is good to three digits, and rounding must not take it past the extremes, which have four.
    quantiles = [float(f"{values.quantile(level):.3g}") for level in _LEVELS.values()]
    return [units.format(min(max(value, low), high)) for value in (values.mean, low, *quantiles, high)]


def aligned(rows: Sequence[Sequence[str]], labels: int = 0) -> list[str]:
    """The rows as lines with aligned columns, of which the first `labels` are flush left."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(cell.ljust(widths[i]) if i < labels else cell.rjust(widths[i]) for i, cell in enumerate(row)).rstrip()
        for row in rows
    ]


@contextmanager
def progress_bar(total: int, unit: str) -> Iterator[Callable[[int], Any]]:
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from tqdm import tqdm

    with tqdm(total=total, unit=unit, unit_scale=True, leave=False) as bar:
        yield bar.update
