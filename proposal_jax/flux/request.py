"""A checked question about a flux, as a list of lines of sight."""

import dataclasses
import math
import warnings
from typing import Any

import jax
import numpy as np

from proposal_jax.errors import (
    InputError,
    PhysicsWarning,
    check_each,
    check_integer,
    check_number,
    check_size,
    nearest_name,
    warn_caller,
)
from proposal_jax.flux.background import strata_of
from proposal_jax.flux.line_of_sight import depth_reaching, look
from proposal_jax.flux.source_surface import SourceSurface, terrains_of
from proposal_jax.flux.values import combined, mean_and_error
from proposal_jax.gradients.effects import OF_JOB
from proposal_jax.gradients.parameters import Parameters
from proposal_jax.numerics.arrays import Real, is_traced
from proposal_jax.numerics.compiler import check_runtime, is_tracing
from proposal_jax.numerics.inputs import as_reals, check_angles, unit_vectors
from proposal_jax.numerics.random import check_seed
from proposal_jax.records.runner import Runner
from proposal_jax.runtime.job import check_energy
from proposal_jax.sources.source import HIGHEST_ALTITUDE, TRACED, Source, as_source, check_charge
from proposal_jax.space.solid import thickness
from proposal_jax.transport.world import World

MAX_LINES = 10**7
DEFAULT_COUNT = 100_000

_PER_LINE = 32  # the tracks in each direction of a total
_MOST_STRATA = 2**15
_LPM_MATTERS = 1e9  # MeV
_ON_GROUND = 10.0  # cm


@dataclasses.dataclass(frozen=True)
class Request:
    """Each value of the result has `spread` consecutive lines, and each line `count` tracks.

    A total's lines come in pairs, each of which is drawn from one patch of the sky.
    """

    source: Source
    sky: SourceSurface
    shape: tuple[int, ...]
    position: np.ndarray  # (lines, 3), like the next
    direction: np.ndarray  # of flight
    energy: np.ndarray  # (lines,), like the next
    weight: np.ndarray  # a solid angle, or 1
    is_differential: bool
    spread: int
    count: int
    charge: int
    seed: Real
    depth_mwe: np.ndarray | None  # for each value
    turns: bool  # whether tracks can change their direction
    angles: tuple[Any, Any] = (None, None)  # the azimuth and the elevation of each line, unless they make a total

    def __len__(self) -> int:
        return len(self.energy)

    @property
    def strata(self) -> tuple[int, ...]:
        """The numbers of each line's tracks for the direct flux and, if tracks turn, for the background."""
        return strata_of(self.count, self.turns)

    def no_moments(self) -> np.ndarray:
        """Zeros to which `Arrivals.moments` are added."""
        return np.zeros((2, len(self.strata), len(self)))

    def mean_and_error(self, moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of each value, from the `moments` of the tracks on each line."""
        return combined(*mean_and_error(moments, self.strata), self.spread)

    def shape_of(self, runner: Runner, name: Any) -> tuple[int, ...]:
        """That of a parameter of the source or the world. It checks the name."""
        parameters, own = Parameters.of(runner), self.source.parameters
        if isinstance(name, str) and (name.startswith("source.") or f"source.{name}" in own):
            if name not in own:
                raise InputError(f"parameters: {name!r} is unknown; this source has {', '.join(own) or 'none'}.")
            return ()
        if isinstance(name, str) and name in OF_JOB:
            raise InputError(f"parameters: {name!r} belongs to a forward run; vary the source or the matter.")
        return parameters.shape_of(name)

    @classmethod
    def along(
        cls, runner: Runner, source: Any, position: Any, direction: Any, azimuth: Any, elevation: Any, **common: Any
    ) -> "Request":
        """For the arguments of `Propagator.flux`."""
        angles = {name: x for name, x in (("azimuth", azimuth), ("elevation", elevation)) if x is not None}
        if direction is not None and angles:
            raise InputError(
                f"direction and {next(iter(angles))} are both given; give the flight or the line of sight."
            )
        if not angles:
            given = {"direction": unit_vectors(_vectors("direction", (0, 0, -1) if direction is None else direction))}
            request, fields = cls.of_values(runner, source, position, given, **common)
            if not request.turns and (request.sky.cosine(request.position, fields["direction"]) < -0.1).all():
                warn_caller(
                    "direction is that of the muons' flight, and none flies upward; (0, 0, -1) looks straight up."
                )
            return dataclasses.replace(
                request,
                direction=fields["direction"],
                angles=request.sky.angles(request.position, -fields["direction"]),
            )
        given = {
            name: checked_numbers(name, x) for name, x in ({"azimuth": 0.0, "elevation": np.pi / 2} | angles).items()
        }
        for name, most in (("azimuth", 2 * np.pi), ("elevation", np.pi / 2)):
            check_angles(name, given[name], most)
        request, fields = cls.of_values(runner, source, position, given, **common)
        pair = fields["azimuth"], fields["elevation"]
        return dataclasses.replace(request, direction=-request.sky.towards(request.position, *pair), angles=pair)

    @classmethod
    def over_sky(
        cls, runner: Runner, source: Any, position: Any, normal: Any, min_cosine: float, **common: Any
    ) -> "Request":
        """For the arguments of `Propagator.total_flux`."""
        least = check_number("min_cosine", min_cosine, at_least=-1, at_most=1)
        given = {} if normal is None else {"normal": unit_vectors(_vectors("normal", normal))}
        single, fields = cls.of_values(runner, source, position, given, **common)
        spread, (up, around) = single.patches(2)
        position = single.position.repeat(spread, 0)
        direction = -single.sky.towards(position, 2 * np.pi * around, np.arcsin(least + (1 - least) * up))
        facing = 1.0 if normal is None else abs((direction * fields["normal"].repeat(spread, 0)).sum(1))
        return single.spread_over(position, direction, np.full(len(up), 2 * np.pi * (1 - least)) * facing)

    def patches(self, rows: int, fewest: int = 16) -> tuple[int, np.ndarray]:
        """How many lines each value is to be spread over, and `rows` of uniform numbers for all those lines.

        In the first two rows, each pair of lines lies in a cell of its own. There are at least `fewest` cells.
        """
        side = math.isqrt(min(max(self.count // (2 * _PER_LINE), fewest), _MOST_STRATA))
        spread = 2 * side * side
        _check_size(len(self) * spread)
        levels = np.random.default_rng(self.seed).random((rows, len(self) * spread))
        levels[:2] = (np.divmod(np.tile(np.arange(spread) // 2, len(self)), side) + levels[:2]) / side
        return spread, levels

    def spread_over(self, position: np.ndarray, direction: np.ndarray, weight: np.ndarray) -> "Request":
        """With the tracks of each value shared among the given lines."""
        spread = len(weight) // len(self)
        lines: Any = {"position": position, "direction": direction, "energy": self.energy.repeat(spread)}
        return dataclasses.replace(
            self, **lines, weight=weight, spread=spread, count=max(-(-self.count // spread), len(self.strata))
        )

    @classmethod
    def of_values(
        cls,
        runner: Runner,
        source: Any,
        position: Any,
        given: dict[str, np.ndarray],
        *,
        depth_mwe: Any = None,
        energy: Any = None,
        min_energy: Any = None,
        charge: int = 0,
        altitude: Any = None,
        centre: Any = None,
        count: int = DEFAULT_COUNT,
        seed: Any = 0,
        **unknown: Any,
    ) -> tuple["Request", dict[str, np.ndarray]]:
        """A line for each value, still without its direction, and the `given` arrays with a row for each."""
        check_runtime()
        for name in unknown:
            known = [*(cls.of_values.__kwdefaults__ or ()), "position", "direction", "azimuth", "elevation"]
            hint = f" Did you mean {nearest!r}?" if (nearest := nearest_name(name, known)) not in (None, name) else ""
            raise InputError(f"{name} is no argument of this call; leave it out.{hint}")
        world, grid = runner.world, runner.world.grid
        if abs(world.particle.pdg) != 13:
            raise InputError(f"particle is {world.particle.name}; a flux needs a propagator of MuMinus or MuPlus.")
        if energy is not None and min_energy is not None:
            raise InputError(
                "energy and min_energy are both given; give one for a spectrum, or the other for an integral."
            )
        name = "min_energy" if energy is None else "energy"
        energies = checked_numbers(name, energy if energy is not None else 0.0 if min_energy is None else min_energy)
        check_each(name, energies, energies >= 0, "give a total energy in MeV")
        if energy is None and (ignored := energies[(energies > 0) & (energies < grid.mass)]).size:
            warn_caller(
                f"min_energy is {ignored[0]:g} MeV, below a muon's mass, so all count; give a total energy in MeV."
            )
        energies = np.maximum(energies, grid.mass) if energy is None else energies
        check_energy(grid, energies.ravel())
        given = given | {name: energies, "position": _vectors("position", position)}
        if depth_mwe is not None:
            given["depth_mwe"] = mwe = checked_numbers("depth_mwe", depth_mwe)
            check_each("depth_mwe", mwe, (mwe >= 0) & (mwe <= 1e5), "give 0 to 1e5 metres of water equivalent")
        shape, fields = _broadcast(given)
        position, depths = fields["position"], fields.get("depth_mwe")
        sky = SourceSurface.over(world, altitude, centre, position)
        count = check_integer("count", count, at_least=2, at_most=2**36)
        check_below(sky, position)
        if depths is not None:
            _warn_unless_on_ground(world, position)
            position = _lowered(runner, sky, position, depths)
        _warn_of_pitfalls(runner, position, energies)
        lines: Any = position, position, fields[name], np.ones(len(position))
        settings: Any = (
            energy is not None,
            1,
            count,
            check_charge(charge),
            check_seed(seed),
            depths,
            runner.environment.turns,
        )
        source = as_source(source)
        if is_tracing():
            with jax.ensure_compile_time_eval():
                traced = is_traced(
                    list(vars(source).values()), source.both(np.array([1e6]), *source.angular(np.ones(1)))
                )
            if traced:
                raise InputError(TRACED)
        return cls(source, sky, shape, *lines, *settings), fields


_VECTORS = ("position", "direction", "normal")


def checked_numbers(field: str, values: Any) -> np.ndarray:
    if is_traced(values):
        raise InputError(f"{field} is traced; create expected_flux outside jit, and call it inside.")
    most = MAX_LINES * (3 if field in _VECTORS else 1)
    check_size(field, values, most, f"give at most {MAX_LINES:,} lines of sight in one call")
    array = np.asarray(as_reals(field, values))
    check_each(field, array, abs(array) <= 1e25, "give a finite number")
    return array


def _vectors(field: str, values: Any) -> np.ndarray:
    array = checked_numbers(field, values)
    if array.shape[-1:] != (3,):
        raise InputError(f"{field} has the shape {array.shape}; give three coordinates along the last axis.")
    if field != "position":
        check_each(field, array, np.asarray(array.any(-1)), "give a vector that is not zero")
    return array


def _broadcast(given: dict[str, np.ndarray]) -> tuple[tuple[int, ...], dict[str, np.ndarray]]:
    shapes = {name: x.shape[:-1] if name in _VECTORS else x.shape for name, x in given.items()}
    try:
        shape = np.broadcast_shapes(*shapes.values())
    except ValueError:
        raise InputError(
            f"The shapes {shapes} do not broadcast; for a grid, add axes as in azimuth[:, None]."
        ) from None
    _check_size(math.prod(shape))
    tails = {name: (3,) * (name in _VECTORS) for name in given}
    return shape, {
        name: np.array(np.broadcast_to(x, shape + tails[name])).reshape(-1, *tails[name]) for name, x in given.items()
    }


def _check_size(lines: int) -> None:
    if not 1 <= lines <= MAX_LINES:
        raise InputError(
            f"The arguments make {lines:,} lines of sight; give from 1 to {MAX_LINES:,} in one call. A total or a "
            f"pixel has one for every {_PER_LINE} tracks of its count."
        )


def check_below(sky: SourceSurface, position: np.ndarray) -> None:
    if sky.levels is not None:
        remedy = f"give a z within {HIGHEST_ALTITUDE:g} cm of sea level, or the altitude at which the source holds"
        check_each("position", position, abs(position[:, 2]) < HIGHEST_ALTITUDE, remedy)
    elif sky.altitude is not None:
        remedy = (
            f"that is above the source at the altitude {sky.altitude:g} cm. For a depth, give a lower z; "
            "for a place in the open, give a terrain and air, or a higher altitude"
        )
        highest = position[sky.heights(position).argmax()]
        check_each("position", highest, sky.heights(highest[None]) <= sky.altitude + thickness(sky.altitude), remedy)


def _lowered(runner: Runner, sky: SourceSurface, position: np.ndarray, depth_mwe: np.ndarray) -> np.ndarray:
    """The points that lie so much matter straight below the given ones."""
    layout, densities = sky.matter(runner)
    sight = look(layout, densities, position, -sky.up(position))
    enough = (sight.grammage >= 100 * depth_mwe) & (sight.length > 0)
    check_each("depth_mwe", depth_mwe, enough, "the world has less matter below position, so give less or extend it")
    return sight.at(slice(None), depth_reaching(densities, sight, 100 * depth_mwe))


def _warn_unless_on_ground(world: World, position: np.ndarray) -> None:
    if terrains := terrains_of(world):
        ground = np.max([terrain.height_at(*position.T[:2]) for terrain in terrains], axis=0)
        if (below := ground - position[:, 2]).max() > _ON_GROUND:
            (x, y, z), height = position[below.argmax()], ground[below.argmax()]
            warn_caller(
                f"depth_mwe counts from position, whose z = {z:g} cm is {below.max() / 100:.4g} m under the ground. "
                f"For a depth below the ground, give position=({x:g}, {y:g}, {height:g}), as from terrain.height_at."
            )


def _warn_of_pitfalls(runner: Runner, position: np.ndarray, energies: np.ndarray) -> None:
    for shape in terrains_of(runner.world):
        x, y, z = position[position[:, 2].argmin()]
        # On a real map, a whole number of metres at or below 0 has most likely been meant as a depth.
        if hasattr(shape, "place") and z <= 0 and z % 100 == 0 and (ground := shape.height_at(x, y)) > _ON_GROUND:
            warn_caller(
                f"z counts from sea level, so z = {z / 100:g} m is {(ground - z) / 100:.0f} m under the ground. "
                "For a depth, use terrain.place(longitude, latitude, height), or --longitude, --latitude, --height."
            )
        if not (covered := shape.covers(position)).all():
            spans = ", and ".join(f"{name} from {x[0]:g} to {x[-1]:g}" for name, x in (("x", shape.x), ("y", shape.y)))
            message = f"position {position[covered.argmin()].tolist()} is off the map, which has {spans} cm."
            warnings.warn(f"{message} The heights of its edge hold there.", PhysicsWarning, stacklevel=5)
    if runner.environment.lpm_rejection is not None and energies.max() > _LPM_MATTERS:
        message = "A reversed track has the LPM effect of a profile's mass_density, and not that of the local density."
        warnings.warn(message, PhysicsWarning, stacklevel=5)
