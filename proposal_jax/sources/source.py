"""What every source provides. All of it is NumPy."""

import copy
import math
import reprlib
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np

from proposal_jax.errors import InputError, check_each, check_integer, check_number, look_up
from proposal_jax.matter import get_particle
from proposal_jax.numerics.arrays import Mask, Real, is_traced
from proposal_jax.numerics.inputs import as_reals
from proposal_jax.numerics.random import check_seed
from proposal_jax.particles import Particles, as_rows

MUON_MASS = get_particle("MuMinus").mass

#: μ⁺ over μ⁻ below 100 GeV: CMS, arXiv:1005.5332.
CHARGE_RATIO = 1.2766

#: A source is carried through the troposphere, between so many cm above and below sea level.
HIGHEST_ALTITUDE = 1.1e6

#: Keeps the numbers of `draw` apart from those that a user draws from NumPy with the same seed.
_OWN_STREAM = 0x6D756F6E

TRACED = (
    "The source holds a traced value. Create it outside, and pass a name such as 'source.spectral_index' to the "
    "function that expected_flux gives; sources.Function(f, gamma=2.7) names a parameter of your own."
)

Ratio = float | Callable[[Real, Real], Real]


class Source:
    """A flux as a function of the total energy in MeV and the cosine of the zenith angle.

    `charge_ratio` is μ⁺ over μ⁻: a number, or a function of those two. A subclass defines `both`. Its public
    attributes that are floats are `parameters`, in which a flux has derivatives.
    """

    #: Where the model holds, for the warning if much of a flux comes from elsewhere.
    validity: str = ""
    #: Whether it has values there too, and is not 0.
    extends: ClassVar[bool] = True
    _own_altitude = 0.0

    def __init__(self, charge_ratio: Ratio = CHARGE_RATIO) -> None:
        self.charge_ratio = (
            charge_ratio if callable(charge_ratio) else check_number("charge_ratio", charge_ratio, at_least=0)
        )

    @property
    def parameters(self) -> dict[str, float]:
        """By their names in a flux's `parameters`, such as "source.spectral_index"."""
        return {f"source.{name}": x for name, x in vars(self).items() if isinstance(x, float) and name[0] != "_"}

    def with_parameters(self, values: Mapping[str, Any]) -> "Source":
        """A copy with other values of some `parameters`."""
        changed, names = copy.copy(self), {name: name.removeprefix("source.") for name in self.parameters}
        for name, value in values.items():
            setattr(changed, look_up("parameters", name, names), check_number(name, value))
        return changed

    @property
    def own_altitude(self) -> float:
        """The altitude in cm above sea level at which this is the flux. It is 0 unless `at_altitude` has set it."""
        return self._own_altitude

    def at_altitude(self, altitude: float) -> "Source":
        """A copy that holds at `altitude`, in cm above sea level, as a table that was made for a mountain does.

        Its values stay the same. `flux` carries them from that altitude to the detector's.
        """
        changed = copy.copy(self)
        changed._own_altitude = check_number("altitude", altitude, at_least=-HIGHEST_ALTITUDE, at_most=HIGHEST_ALTITUDE)
        return changed

    def angular(self, cosine: Real) -> tuple[Real, ...]:
        """What `both` needs of an angle. It is worked out once for all muons on a line."""
        return (cosine,)

    def both(self, energy: Real, *angular: Real) -> Real:
        """The flux of both charges, for cosines from 0 to 1."""
        raise NotImplementedError(f"{type(self).__name__} must define both(energy, cosine).")

    def covers(self, energy: Real, cosine: Real) -> Mask:
        """Whether the model holds. It is asked only if there is a `validity`."""
        return np.True_

    def share(self, energy: Real, cosine: Real, charge: Real) -> Real:
        """That of the muons whose `charge` is 1 or −1."""
        ratio = self.charge_ratio(energy, cosine) if callable(self.charge_ratio) else self.charge_ratio
        return np.where(charge > 0, ratio, 1.0) / (1 + ratio)

    def __call__(self, energy: Any, cosine: Any = 1.0, charge: int = 0) -> Real:
        """The flux per cm² s sr MeV of one `charge`, or with 0 of both. It is 0 for muons that rise."""
        energy, cosine = np.broadcast_arrays(as_reals("energy", energy), as_reals("cosine", cosine))
        check_each(
            "energy",
            energy,
            (energy >= MUON_MASS) & (energy < np.inf),
            f"give a total energy in MeV, from {MUON_MASS:g}",
        )
        check_each("cosine", cosine, abs(cosine) <= 1, "give the cosine of the zenith angle, from -1 to 1")
        falling = np.maximum(cosine, 0.0)
        flux = self.checked(self.both(energy, *self.angular(falling)), energy)
        return (flux * (cosine >= 0) * (self.share(energy, falling, charge) if check_charge(charge) else 1.0))[()]

    def checked(self, flux: Any, energy: np.ndarray) -> np.ndarray:
        """What `both` gave for `energy`."""
        if is_traced(flux):
            raise InputError(TRACED)
        flux = np.asarray(as_reals("the source's flux", flux))
        if flux.shape not in ((), energy.shape):
            raise InputError(
                f"The source gave the shape {flux.shape} for energies of {energy.shape}; give one flux for each."
            )
        if flux.size and not (flux.min() >= 0 and flux.max() < np.inf):
            bad = np.argmin(np.broadcast_to((flux >= 0) & (flux < np.inf), energy.shape))
            value = np.broadcast_to(flux, energy.shape).flat[bad]
            raise InputError(f"The source gives {value} at {energy.flat[bad]:g} MeV; make it finite and not negative.")
        return flux

    def draw(
        self,
        count: int,
        min_energy: float,
        max_energy: float = 1e10,
        *,
        position: Any = (0.0, 0.0, 0.0),
        direction: Any = None,
        min_cosine: float = 0.0,
        charge: int = 0,
        power: float = 2.0,
        seed: Any = 0,
    ) -> Particles:
        """Weighted muons for a forward run, with z as the vertical. Their energies are drawn from E^−`power`.

        With a `direction`, the weights add up to the flux per cm² s sr. Without one, the muons come from the sky above
        `min_cosine`, and the weights add up to their rate through a level plane, per cm² s.
        """
        count, random = (
            check_integer("count", count, at_least=1, at_most=2**40),
            np.random.default_rng([check_seed(seed), _OWN_STREAM]),
        )
        low = check_number("min_energy", min_energy, at_least=MUON_MASS)
        span = math.log(check_number("max_energy", max_energy, above=low) / low)
        slope, level = 1 - check_number("power", power, at_least=0, at_most=10), random.random(count)
        logarithm = np.log1p(level * math.expm1(slope * span)) / slope if slope else level * span
        energy = low * np.exp(logarithm)
        weight = energy * np.exp(-slope * logarithm) * (math.expm1(slope * span) / slope if slope else span) / count
        if direction is None:
            least = check_number("min_cosine", min_cosine, at_least=0, at_most=1)
            cosine, azimuth = np.sqrt(random.uniform(least**2, 1, count)), random.uniform(0, 2 * np.pi, count)
            sine = np.sqrt(1 - cosine**2)
            direction = np.stack([sine * np.cos(azimuth), sine * np.sin(azimuth), -cosine], axis=1)
            weight *= np.pi * (1 - least**2)
        elif min_cosine:
            raise InputError(f"min_cosine is {min_cosine!r}, but there is a direction; give only one of them.")
        muons = Particles(energy, as_rows("position", position, vector=True), direction)
        muons.weight = weight * self(energy, np.clip(-muons.direction[:, 2], -1, 1), charge)
        return muons

    def __repr__(self) -> str:
        return f"{type(self).__name__}(charge_ratio={getattr(self.charge_ratio, '__name__', self.charge_ratio)})"


class Function(Source):
    """Any `function(energy, cosine)` of arrays that gives the flux of both charges.

    `parameters` are numbers that the function also gets, by keyword.
    """

    def __init__(self, function: Callable[..., Real], charge_ratio: Ratio = CHARGE_RATIO, **parameters: float) -> None:
        if not callable(function) or isinstance(function, type):
            raise InputError(
                f"source is {reprlib.repr(function)}; give one such as sources.Guan(), or a function(energy, cosine)."
            )
        super().__init__(charge_ratio)
        self.function, self._keywords = function, tuple(parameters)
        for name, value in parameters.items():
            if hasattr(self, name) or name[0] == "_":
                raise InputError(f"A source has {name!r} already; give the function's parameter another name.")
            setattr(self, name, check_number(name, value))

    def both(self, energy: Real, *angular: Real) -> Real:
        keywords = {name: getattr(self, name) for name in self._keywords}
        return self.function(energy, np.broadcast_to(angular[0], energy.shape), **keywords)

    def __repr__(self) -> str:
        keywords = "".join(f", {name}={getattr(self, name)}" for name in self._keywords)
        return f"Function({getattr(self.function, '__name__', type(self.function).__name__)}{keywords})"


def as_source(source: Any) -> Source:
    return source if isinstance(source, Source) else Function(source)


def check_charge(charge: Any) -> int:
    return check_integer("charge", charge, at_least=-1, at_most=1)
