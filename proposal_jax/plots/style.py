"""What all plots share."""

from collections.abc import Sequence
from typing import Any

from proposal_jax.errors import import_extra
from proposal_jax.processes.base import Kind
from proposal_jax.processes.registry import title_of
from proposal_jax.units import LENGTH, Units

Axes = Any  # matplotlib's, which is optional

#: Text properties under which a user's name is shown as it is, dollar signs and all.
PLAIN = {"parse_math": False, "usetex": False}

_UNIT = "_proposal_jax_unit"
_LABEL = "_proposal_jax_label"


def axes(ax: Axes | None) -> Axes:
    """`ax`, or the axes of a new figure."""
    if ax is not None:
        return ax
    import_extra("matplotlib", "plot")
    return import_extra("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]


def shared_unit(ax: Axes, value: float, units: Units = LENGTH) -> tuple[str, float]:
    """The unit and its size: that of an earlier plot in `ax` or elsewhere in its figure, else one for `value`."""
    drawn = (artist for other in (ax, *ax.figure.axes) for artist in other.get_children())
    used = (getattr(artist, _UNIT) for artist in drawn if hasattr(artist, _UNIT))
    return next((unit for unit in used if unit[0] in units.sizes), units.suited(value))


def keep_unit(artist: Any, unit: str, size: float) -> None:
    """Tell `shared_unit` in which unit `artist` is drawn. Kept on the artist, it ends when the axes are cleared."""
    setattr(artist, _UNIT, (unit, size))


def process_style(key: str) -> tuple[str, str]:
    """The label and the colour of a process, which are the same in every plot. A user's own keeps its name."""
    kind = Kind.__members__.get(key.upper())
    return (key, "gray") if kind is None else (title_of(kind), f"C{(kind - 1) % 7}")


def legend(ax: Axes, entries: Sequence[tuple[Any, str]], **options: Any) -> None:
    """A legend of (artist, label) pairs. Labels are set afterwards, or those with a leading "_" would be dropped."""
    box = ax.legend([artist for artist, _ in entries], ["-"] * len(entries), fontsize="small", **options)
    for text, (_, label) in zip(box.get_texts(), entries, strict=True):
        text.set(text=label, **PLAIN)


def labelled(ax: Axes, artist: Any, label: str | None) -> Axes:
    """Adds `artist` to the legend of the overlays in `ax`."""
    if label is not None:
        artist.set_label(label)
        setattr(artist, _LABEL, str(label))
        known = [x for x in ax.get_children() if hasattr(x, _LABEL)]
        others = [pair for pair in zip(*ax.get_legend_handles_labels(), strict=True) if pair[0] not in known]
        legend(ax, [*((x, getattr(x, _LABEL)) for x in known), *others])
    return ax


def note(ax: Axes, text: str) -> Axes:
    """Say why there is nothing to draw."""
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center")
    if not ax.has_data():  # An earlier plot keeps its scales.
        ax.set(xticks=[], yticks=[])
    return ax
