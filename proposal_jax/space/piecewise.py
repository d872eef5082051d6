"""Line integrals of densities that are smooth between knots in the depth.

A ray is followed from knot to knot, with one Gauss-Legendre rule per piece. The cost therefore grows with the
knots that a step crosses, and not with those of the profile.
"""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax

from proposal_jax.numerics.arrays import Real
from proposal_jax.numerics.fast import fast_log, gather
from proposal_jax.numerics.quadrature import gauss_legendre
from proposal_jax.numerics.safe import safe_divide
from proposal_jax.numerics.vectors import Vector
from proposal_jax.space.axes import Axis, Ray
from proposal_jax.space.density_integrals import MAX_EXPONENT, DensityIntegral

_MAX_ITERATIONS = 64
_LAST_STEP = 1e-9  # a Newton step of this relative size leaves only rounding errors
_ROUNDING = 1e-14
_TINY = 1e-150


class Pieces(NamedTuple):
    """Tables with a leading axis over profiles. Piece i is a polynomial in depth − `anchors[i]`."""

    edges: Real  # (profiles, pieces + 1), rising from −FAR to FAR
    anchors: Real  # (profiles, pieces)
    coefficients: Real  # (profiles, pieces, degree + 1), lowest order first


class _March(NamedTuple):
    """The piece of a ray from `start` to `start + width`, and the grammage before it and in it."""

    piece: Real
    start: Real
    width: Real
    before: Real
    within: Real
    going: Real


class Piecewise(DensityIntegral):
    """ρ = `mass_density` p(depth), or `mass_density` exp p(depth), with p from profile `member` of `pieces`."""

    mass_density: Real
    axis: Axis
    pieces: Pieces
    member: Real = 0
    exponential: bool = eqx.field(static=True, default=False)

    def density(self, position: Vector) -> Real:
        depth = self.axis.depth(position)
        return self._profile(self._find(depth))(depth)

    def grammage(self, position: Vector, direction: Vector, length: Real) -> Real:
        last = self._march(self.axis.ray(position, direction), jnp.inf, length)
        return last.before + last.within

    def length(self, position: Vector, direction: Vector, grammage: Real, limit: Real) -> Real:
        return _length(self, position, direction, jnp.asarray(grammage, float), jnp.asarray(limit, float))

    def _find(self, depth: Real) -> Real:
        """The piece that holds `depth`, by bisection."""
        last = self.pieces.anchors.shape[1] - 1
        piece = jnp.zeros(jnp.shape(depth), jnp.int32)
        for bit in reversed(range(last.bit_length())):
            trial = jnp.minimum(piece + (1 << bit), last)
            piece = jnp.where(gather(self.pieces.edges, self.member, trial) <= depth, trial, piece)
        return piece

    def _profile(self, piece: Real) -> Callable[[Real], Real]:
        """The density as a function of the depth, within `piece`."""
        anchor = gather(self.pieces.anchors, self.member, piece)
        row = gather(self.pieces.coefficients, self.member, piece)

        def density(depth: Real) -> Real:
            value = jnp.zeros_like(depth)
            for power in reversed(range(row.shape[-1])):
                value = value * (depth - anchor) + row[..., power]
            if self.exponential:
                return self.mass_density * jnp.exp(jnp.minimum(value, MAX_EXPONENT))
            return self.mass_density * jnp.where(value < 0, 0.0, value)

        return density

    def _integral(self, ray: Ray, profile: Callable[[Real], Real], start: Real, width: Real) -> Real:
        rule = gauss_legendre(ray.order(self.pieces.coefficients.shape[-1] - 1))
        nodes, weights = (values.reshape(-1, *[1] * jnp.ndim(width)) for values in rule)
        return width * jnp.sum(weights * profile(ray.depth(start + width * nodes)), axis=0)

    def _march(self, ray: Ray, grammage: Real, length: Real) -> _March:
        """The piece in which the ray has gathered `grammage` or has gone `length`, whichever comes first."""
        count = self.pieces.anchors.shape[1]

        def advance(state: tuple[Real, _March]) -> tuple[Real, _March]:
            turn, at = state
            low, high = (gather(self.pieces.edges, self.member, at.piece + i) for i in (0, 1))
            # The density is continuous, so where one piece ends and the next begins has no effect on derivatives.
            end, side = lax.stop_gradient(ray.leave(at.start, low, high))
            end = jnp.maximum(end, at.start)
            width = jnp.where(end < length, end, length) - at.start
            within = self._integral(ray, self._profile(at.piece), at.start, width)
            going = at.going & (end < length) & (at.before + within < grammage)
            piece = jnp.clip(at.piece + side, 0, count - 1).astype(jnp.int32)
            moved = jax.tree.map(
                lambda new, old: jnp.where(going, new, old),
                (piece, end, at.before + within),
                (at.piece, at.start, at.before),
            )
            return turn + 1, _March(moved[0], moved[1], width, moved[2], within, going)

        zero = jnp.zeros(jnp.broadcast_shapes(*map(jnp.shape, (*ray, grammage, length))))
        first = _March(self._find(ray.depth(zero)), zero, zero, zero, zero, zero == 0)
        most = 2 * count + 3  # a radial ray passes each piece twice, and has three stops of its own
        return lax.while_loop(lambda state: state[1].going.any() & (state[0] < most), advance, (0, first))[1]

    def _solve(self, ray: Ray, at: _March, wanted: Real, active: Real) -> Real:
        """The width of `at` that holds the grammage `wanted`, in the `active` lanes.

        Newton's method runs on the logarithms of both, where it is exact for a power law: a piece may be 1e20 cm
        long and start at a density of 0. A step that leaves the bracket is replaced by bisection.
        """
        profile = self._profile(at.piece)

        def improve(state: tuple[Real, ...]) -> tuple[Real, ...]:
            turn, width, low, high, going = state
            gathered = self._integral(ray, profile, at.start, width)
            low, high = jnp.where(gathered < wanted, width, low), jnp.where(gathered < wanted, high, width)
            shortfall = fast_log(jnp.clip(wanted / gathered, _TINY, 1 / _TINY))
            step = shortfall * gathered / (width * profile(ray.depth(at.start + width)))
            newton = width * jnp.exp(step)
            converged = ((gathered > 0) & (abs(step) < _LAST_STEP)) | (abs(shortfall) < _ROUNDING)
            bracketed = (gathered > 0) & (newton > low) & (newton < high)
            better = jnp.where(bracketed, newton, jnp.where(converged, width, (low + high) / 2))
            going_on = going & ~converged & (high - low > _ROUNDING * high)
            return turn + 1, jnp.where(going, better, width), low, high, going_on

        guess = jnp.minimum(safe_divide(wanted, profile(ray.depth(at.start)), jnp.inf), at.width)
        first = (0, jnp.where(wanted > 0, guess, 0.0), jnp.zeros_like(at.width), at.width, active & (wanted > 0))
        return lax.while_loop(lambda state: state[-1].any() & (state[0] < _MAX_ITERATIONS), improve, first)[1]


@jax.custom_jvp
def _length(law: Piecewise, position: Vector, direction: Vector, grammage: Real, limit: Real) -> Real:
    ray = law.axis.ray(position, direction)
    at = law._march(ray, grammage, limit)
    reached = at.before + at.within >= grammage
    return jnp.where(reached, jnp.minimum(at.start + law._solve(ray, at, grammage - at.before, reached), limit), limit)


@_length.defjvp
def _length_jvp(primals: tuple, tangents: tuple) -> tuple[Real, Real]:
    """At the solution, ρ dL is the change of the wanted grammage less that of the integral at fixed length."""
    law, position, direction, _, limit = primals
    length = _length(*primals)
    reached = length < limit
    fixed = jnp.where(reached, length, 0.0)
    _, change = jax.jvp(lambda law, *ray: law.grammage(*ray, fixed), primals[:3], tangents[:3])
    density = law.density(position.moved(direction, fixed))
    return length, jnp.where(reached, safe_divide(tangents[3] - change, density), tangents[4])
