"""Energies, lengths, angles and times as people write them."""

import math
import re
from dataclasses import dataclass

from proposal_jax.errors import InputError, look_up

_QUANTITY = re.compile(r"\s*([+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|inf(?:inity)?))\s*([^\W\d_]*)\s*", re.I)
_OTHER_PREFIX = ("meV", "Mm")  # milli and mega, which a reading in any letter case would swap


@dataclass(frozen=True)
class Units:
    """The units of one dimension in rising order, each with its size in the package's unit."""

    sizes: dict[str, float]
    example: str

    def size(self, field: str, unit: str) -> float:
        """The size of `unit`, in any letter case. No unit means the package's."""
        if unit in _OTHER_PREFIX:
            raise InputError(f"{field}: the unit {unit!r} is ambiguous. Choose from {', '.join(self.sizes)}.")
        return look_up(f"unit of {field}", re.sub("[µμ]", "u", unit), self.sizes) if unit else 1.0

    def parse(self, field: str, text: str) -> float:
        """A number with an optional unit, in the package's unit."""
        number, unit = self.split(field, text)
        return number * self.size(field, unit)

    def split(self, field: str, text: str) -> tuple[float, str]:
        """The number, and its unit as it is written."""
        match = _QUANTITY.fullmatch(text) if len(text) < 100 else None
        if match is None or not match[1].isascii():
            raise InputError(f"{field} is {text[:100]!r}; give a number with a unit, such as {self.example}.")
        return float(match[1]), match[2]

    def suited(self, value: float) -> tuple[str, float]:
        """The unit in which `value` reads best, and its size."""
        units = list(self.sizes.items())
        least = abs(value) or 1.0
        return next((unit for unit in reversed(units) if unit[1] <= least), units[0])

    def format(self, value: float, digits: int = 4) -> str:
        """`value` with the unit that suits it."""
        unit, size = self.suited(float(f"{value:.{digits}g}"))
        return "inf" if value == float("inf") else f"{value / size:.{digits}g} {unit}"


ENERGY = Units({"eV": 1e-6, "keV": 1e-3, "MeV": 1.0, "GeV": 1e3, "TeV": 1e6, "PeV": 1e9, "EeV": 1e12}, "1.5TeV")
LENGTH = Units({"um": 1e-4, "mm": 0.1, "cm": 1.0, "m": 100.0, "km": 1e5}, "1.5km")
ANGLE = Units({"mrad": 1e-3, "deg": math.pi / 180, "rad": 1.0}, "30deg")
TIME = Units({"ps": 1e-12, "ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0}, "20ns")
DURATION = Units({"s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0, "y": 31557600.0}, "30d")
