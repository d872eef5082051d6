"""Random variates, and the elementary functions that sampling needs, in forms that vectorise.

On XLA's CPU back end the float64 sine, arcsine, `log1p` and normal quantile are one library call per element.
The forms here are polynomials, whose coefficients are worked out in NumPy on first use.
"""

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from proposal_jax.numerics.arrays import Real
from proposal_jax.numerics.fast import gather, once, polynomial
from proposal_jax.numerics.safe import safe_sqrt

SMALLEST_TAIL = 2.0**-32  # of a 32-bit word

_SINE = [(-1) ** n / math.factorial(2 * n + 1) for n in range(10)]
_COSINE = [(-1) ** n / math.factorial(2 * n) for n in range(11)]
_NORMAL_SHIFT = 3.0  # moves the branch point of √w out of the interval of the fit
_NORMAL_RANGE = (math.sqrt(_NORMAL_SHIFT), math.sqrt(_NORMAL_SHIFT - math.log(2 * SMALLEST_TAIL)))


class Level(NamedTuple):
    """A uniform number u in float32, held so that both the centre and the tails keep their precision."""

    centre: Real  # 2u − 1
    tail: Real  # 2 min(u, 1 − u)

    @classmethod
    def from_word(cls, word: Real) -> "Level":
        """From a 32-bit word, with the u of `random.to_uniform`."""
        raw = lax.bitcast_convert_type(word.astype(jnp.uint32), jnp.int32)
        centre, tail = raw ^ np.int32(-(2**31)), raw ^ (raw >> 31)
        return cls(*((part.astype(jnp.float32) + 0.5) * 2.0**-31 for part in (centre, tail)))

    @classmethod
    def from_uniform(cls, u: Real) -> "Level":
        tail = jnp.maximum(2 * jnp.minimum(u, 1 - u), SMALLEST_TAIL)
        return cls((2 * u - 1).astype(jnp.float32), tail.astype(jnp.float32))


def _interpolant(function: Callable[[float], float], low: float, high: float, degree: int) -> list[float]:
    """The Chebyshev interpolant of `function`, in powers of the distance from the middle of the interval."""
    half = (high - low) / 2
    nodes = np.polynomial.chebyshev.chebpts1(degree + 1)
    series = np.polynomial.chebyshev.chebfit(nodes, [function(low + half * (1 + x)) for x in nodes], degree)
    return (np.polynomial.chebyshev.cheb2poly(series) / half ** np.arange(degree + 1)).tolist()


def _approximate(function: Callable[[float], float], low: float, high: float, degree: int, x: Real) -> Real:
    return polynomial(x - (low + high) / 2, _interpolant(function, low, high, degree))


def _normal_ratio(root: float) -> float:
    w = root**2 - _NORMAL_SHIFT
    centre = math.sqrt(-math.expm1(-w))
    return -NormalDist().inv_cdf(math.exp(-w) / (1 + centre) / 2) / centre


def normal_quantile(level: Level) -> Real:
    """Φ⁻¹(u) in float32, to 1e-6 out to the 6.3 σ that a 32-bit word reaches.

    Φ⁻¹(u)/(2u − 1) is smooth in w = −ln 4u(1 − u): Giles, GPU Computing Gems, Jade Edition (2011) 109.
    """
    w = -jnp.log(level.tail * (2 - level.tail))
    return level.centre * _approximate(_normal_ratio, *_NORMAL_RANGE, 14, jnp.sqrt(w + _NORMAL_SHIFT))


def exponential(level: Level) -> Real:
    """−ln(1 − u) in float32, precise also where it is tiny."""
    low, half = level.centre < 0, level.tail / 2
    return jnp.where(low & (half < 1e-2), half * (1 + half / 2), -jnp.log(jnp.where(low, 1 - half, half)))


@jax.custom_jvp
def sincos(angle: Real) -> tuple[Real, Real]:
    """Sine and cosine in float64. They are exactly 0 and 1 at 0, and lie on the unit circle for any finite angle."""
    half_turns = jnp.floor(angle * (1 / math.pi) + 0.5)
    rest = jnp.clip(angle - half_turns * math.pi, -math.pi / 2, math.pi / 2)
    sign = 1 - 2 * (half_turns - 2 * jnp.floor(half_turns / 2))
    return sign * rest * polynomial(rest * rest, _SINE), sign * polynomial(rest * rest, _COSINE)


@sincos.defjvp
def _sincos_jvp(primals: tuple[Real], tangents: tuple[Real]) -> tuple[tuple[Real, Real], tuple[Real, Real]]:
    sine, cosine = sincos(*primals)
    return (sine, cosine), (cosine * tangents[0], -sine * tangents[0])


def unit_circle(u: Real) -> tuple[Real, Real]:
    """cos 2πu and sin 2πu."""
    sine, cosine = sincos(2 * math.pi * u)
    return cosine, sine


def quick_unit_circle(u: Real) -> tuple[Real, Real]:
    """A point on the unit circle to 1e-12, whose angle is 2πu − π to 1e-5. It takes a third of the time."""
    square = (half := ((u - 0.5) * math.pi).astype(jnp.float32)) ** 2
    sine, cosine = (x.astype(float) for x in (half * polynomial(square, _SINE[:6]), polynomial(square, _COSINE[:6])))
    scale = 2 - sine * sine - cosine * cosine
    return (cosine - sine) * (cosine + sine) * scale, 2 * sine * cosine * scale


def _arcsine_ratio(square: float) -> float:
    return math.asin(math.sqrt(square)) / math.sqrt(square)


def angle_from_haversine(haversine: Real) -> Real:
    """θ from sin²(θ/2), to a relative 1e-10. Values outside [0, 1] give 0 or π."""
    square = jnp.maximum(jnp.minimum(haversine, 1 - haversine), 0)
    acute = 2 * safe_sqrt(square) * _approximate(_arcsine_ratio, 0.0, 0.5, 11, square)
    return jnp.where(haversine > 0.5, math.pi - acute, acute)


def pack_planes(values: np.ndarray) -> np.ndarray:
    """A table for `read_planes`, from a function's values at the corners, edges and centres of its cells.

    `values` has the shape (2 rows + 1, 2 columns + 1). Each cell becomes one 64-bit word, so that a look-up costs
    one memory access: the height of a plane in float32, and its two slopes in the upper halves of a float32.
    """
    corners, centres = values[::2, ::2], values[1::2, 1::2]
    height = centres / 2 + (corners[1:, 1:] + corners[1:, :-1] + corners[:-1, 1:] + corners[:-1, :-1]) / 8
    slopes = np.diff(values[::2, 1::2], axis=0), np.diff(values[1::2, ::2], axis=1)
    bits = [part.astype(np.float32).view(np.uint32).astype(np.uint64) for part in (height, *slopes)]
    return (bits[0] << 32) | ((bits[1] + 0x8000) >> 16 << 16) | ((bits[2] + 0x8000) >> 16)


def read_planes(table: np.ndarray, x: Real, y: Real) -> Real:
    """The function that `pack_planes` tabulated, at float32 x and y in [0, 1]."""
    rows, columns = table.shape
    x, y = x * rows, y * columns
    row, column = jnp.clip(x.astype(jnp.int32), 0, rows - 1), jnp.clip(y.astype(jnp.int32), 0, columns - 1)
    word = once(gather(table.ravel(), once(row * columns + column)))
    low = word.astype(jnp.uint32)
    height, slope_x, slope_y = (
        lax.bitcast_convert_type(bits, jnp.float32)
        for bits in ((word >> 32).astype(jnp.uint32), low >> 16 << 16, low << 16)
    )
    return height + slope_x * (x - row - 0.5) + slope_y * (y - column - 0.5)
