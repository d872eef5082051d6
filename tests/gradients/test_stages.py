"""The tangent of each stage of a step, beside differences of that stage with the same length and random numbers."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import proposal_jax as pj
from proposal_jax.gradients.deposit import deposited
from proposal_jax.gradients.energy import Rows, Slowing
from proposal_jax.gradients.spatial import _Linearised
from proposal_jax.gradients.step import StepTangent, Straggling, TrackTangents
from proposal_jax.gradients.tangent_tables import HARD
from proposal_jax.gradients.variation import Method, Variation, changes_of
from proposal_jax.numerics.spline import Point
from proposal_jax.numerics.vectors import Vector
from proposal_jax.runtime.chunk import Inputs
from proposal_jax.runtime.step_view import StepView
from proposal_jax.tables.losses import probabilities
from proposal_jax.transport import flight as flights
from proposal_jax.transport.draws import Draws
from proposal_jax.transport.state import RUNNING, Control, State, Task
from proposal_jax.transport.step import take_step
from proposal_jax.transport.straggling import randomized, settled_energy

LANES, STEP = 512, 1e-3
ENERGY = np.geomspace(3e3, 1e7, LANES)
NAMES = ["ioniz.multiplier", "epair.screening_factor", "density", "energy_scale"]
CONTROL = Control(np.uint64(3), np.int32(0), np.int32(10**6))
FACES = 200.0, 1000.0
SLAB = pj.Box(1e3, 1e3, 800, (0, 0, 600))
KINDS = ["straggling", pytest.param("gaussian", marks=pytest.mark.slow), pytest.param("mean", marks=pytest.mark.slow)]


@functools.cache
def stepped(kind, limit=0.0):
    """A step of each lane, and the tangents of its stages for relative changes of the `NAMES`."""
    sector = pj.Sector("standardrock", cuts=pj.Cuts(500, 0.05, kind != "mean"))
    rock = pj.Propagator("MuMinus", sector, legacy=kind == "gaussian")
    values = np.array([rock.parameters.get(name, 1.0) for name in NAMES])
    varied = [Variation(name, value, 0.02 * value) for name, value in zip(NAMES, values, strict=True)]
    env, changes = changes_of(rock, varied, Method(False, False, ("delay", "ageing"), (limit,)))

    @jax.jit
    def run(env, changes):
        zero, count = jnp.zeros(LANES), jnp.zeros(LANES, jnp.int32)
        least = zero + env.grid.mass
        task = Task(jnp.arange(LANES, dtype=jnp.uint64), least, env.grid.coordinate(least), zero + 1e9)
        task = task._replace(settled=settled_energy(env, ENERGY, least))
        state = State(ENERGY + zero, zero, zero, zero + 1e30, count, count + RUNNING, zero + jnp.inf, *[None] * 4)
        taken, draws = take_step(env, CONTROL, task, state), Draws.of(CONTROL.seed, task.index, count)
        none = jnp.zeros((len(NAMES), LANES))
        before = TrackTangents(changes.energy[1] * ENERGY, none, none, none)
        before = before._replace(straggling=Straggling(none, none, none) if env.is_gaussian else None)
        stages = StepTangent(env, changes, task, draws, taken, None, zero, None).of(before)
        found = {"mean": stages.mean, "energy": stages.energy, "left": stages.left} | stages.after._asdict()
        given = Inputs(
            ENERGY, Vector(zero, zero, zero), Vector(zero, zero, zero + 1), zero, zero, least, 1e9, task.index
        )
        found |= {"energy": stages.energy, "deposit": deposited(SLAB, StepView(env, taken, given), stages)}
        return taken, {name: x * values[:, None] for name, x in found.items() if name in (*STAGES, "deposit")}

    return rock, changes, *run(env, changes)


STAGES = "mean", "energy", "left", "score", "delay", "distance"


@jax.jit
def again(env, shares, energy, taken):
    """The stages of the step `taken`, in another world."""
    start, draws = env.start(None, energy, None), Draws.of(CONTROL.seed, jnp.arange(LANES, dtype=jnp.uint64), 0)
    limit = jnp.where(taken.ending.at_floor, 1e9, taken.flight.length)
    flight = flights.fly(env, start, None, start.point.coordinate, limit)
    span, (channel, level, _) = flight.delta_log_energy, taken.vertex.loss
    mean, (delay, ageing) = flights.energy_at(env, start, span), flights.delay_and_ageing(env, start, flight)
    drawn = randomized(env, start, flight, mean, env.grid.mass, draws)
    point, end = flights.end_point(env, start, span, drawn), flights.point_at(env, start, span)
    left = jnp.where(taken.vertex.happens, env.losses.energy_after(None, point, drawn, channel, level), drawn)
    tables = env.integrals
    rate = tables.interactions.integrand(None, end) / tables.grammage.integrand(None, end) * env.densities.reference
    event = jnp.where(taken.ending.event, jnp.log(rate * env.losses.probability(shares, None, point, channel)), 0.0)
    score = event - tables.interactions.over(None, start.point, span) - ageing / env.decay_length
    lengths = (jnp.minimum(z, flight.length) for z in FACES)
    entering, leaving = (flights.fly(env, start, None, start.point.coordinate, x).delta_log_energy for x in lengths)
    deposit = flights.energy_at(env, start, entering) - flights.energy_at(env, start, leaving)
    deposit += jnp.where((FACES[0] < flight.length) & (flight.length < FACES[1]), drawn - left, 0.0)
    return dict(zip(STAGES, (mean, drawn, left, score, delay, flight.length), strict=True)) | {"deposit": deposit}


@functools.cache
def differences(kind):
    rock, _, taken, _ = stepped(kind)
    rows = []
    for name in NAMES:
        sides = []
        step = 0.02 if name == NAMES[1] else STEP  # Its effect is small beside the rounding of single precision.
        for factor in (1 + step, 1 - step):
            is_energy = name == "energy_scale"
            world = rock.world if is_energy else rock.parameters.changed({name: rock.parameters[name] * factor})
            rates = world.rates([0], like=rock.world)
            env, shares = world.environment([0], rates, np.float64), probabilities([rates[0].channels])
            sides.append(again(env, shares, ENERGY * (factor if is_energy else 1), taken))
        rows.append(jax.tree.map(lambda above, below, step=step: (above - below) / (2 * step), *sides))
    return jax.tree.map(lambda *each: np.array(each), *rows)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("stage", "tolerance"), [("mean", 1e-3), ("energy", 0.02), ("left", 0.02), ("score", 0.02), ("delay", 0.05)]
)
def test_a_stage_has_the_tangent_of_its_differences(kind, stage, tolerance):
    """The tolerance is on the sum of all lanes' errors, as a share of that of their values."""
    _, _, taken, tangents = stepped(kind)
    flies = np.asarray(taken.taken & ~taken.ending.at_floor)
    scale = {"score": 1.0, "delay": np.asarray(taken.delay)}.get(stage, ENERGY)
    found, expected = (np.asarray(x[stage] / scale)[:, flies] for x in (tangents, differences(kind)))
    errors = abs(found - expected).sum(1) / abs(expected).sum(1)
    if kind == "straggling" and stage in ("energy", "left"):
        # The change of the soft spectrum is read at the nearest row. Those errors have both signs.
        assert errors[1] < 0.05
        errors[1] = abs((found - expected)[1].sum()) / abs(expected[1]).sum()
    assert flies.sum() > 300 and (errors < tolerance).all(), errors
    if stage == "mean":  # Most of the tangent in the initial energy is 1. The rest is that of the loss.
        assert (found[3] - 1).sum() == pytest.approx((expected[3] - 1).sum(), rel=0.01)


@pytest.mark.slow
def test_a_flight_to_rest_has_the_tangent_of_its_length():
    _, _, taken, tangents = stepped("mean")
    rests = np.asarray(taken.ending.at_floor)
    assert rests.sum() > 10
    np.testing.assert_allclose(tangents["distance"][:, rests], differences("mean")["distance"][:, rests], 2e-3, 1e-3)


@pytest.mark.slow
def test_a_deposit_has_the_tangent_of_its_differences():
    _, _, taken, tangents = stepped("mean")
    flies = ~np.asarray(taken.ending.at_floor)
    found, expected = (np.asarray(x["deposit"])[:, flies] for x in (tangents, differences("mean")))
    assert (expected != 0).sum(1).min() > 50
    assert (abs(found - expected).sum(1) < 0.02 * abs(expected).sum(1)).all(), abs(found - expected).sum(1) / abs(
        expected
    ).sum(1)


@pytest.mark.slow
def test_a_loss_that_moves_keeps_the_rate_of_the_soft_losses_above_it():
    rock, changes, taken, _ = stepped("mean", 1e9)
    env, (channel, level, _), none = rock.environment, taken.vertex.loss, jnp.zeros((len(NAMES), LANES))
    found = Slowing(Rows(changes.tables, env, None, None), taken, none).lost(none, none, None, None)[0][0]
    point, larger = env.grid.locate(taken.mean), 1 / (1 + np.exp(np.asarray(level, float)))
    levels = np.linspace(-10, 20, 3001)[:, None] + 0 * ENERGY
    losses = 1 - env.losses.energy_after(None, point, taken.mean, channel, levels) / taken.mean
    hard = 1 / (1 + np.exp(levels[(np.asarray(losses) < HARD).sum(0).clip(0, 3000), 0]))
    moved = (hard + (larger - hard) / factor for factor in (1 + STEP, 1 - STEP))
    above, below = (env.losses.energy_after(None, point, taken.mean, channel, np.log(1 / x - 1)) for x in moved)
    is_ionization = np.asarray(env.losses.kinds[channel] == pj.Kind.IONIZ)
    soft = np.asarray(taken.vertex.happens) & is_ionization & (larger > 2 * hard) & (larger < 0.99)
    assert soft.sum() > 30
    np.testing.assert_allclose(found[soft], ((above - below) / (2 * STEP))[soft], rtol=0.05)


def test_the_written_out_derivative_of_an_integral_is_that_of_autodiff():
    table, place = pj.Propagator("MuMinus", "ice").environment.integrals.grammage, jnp.linspace(200.3, 1800.9, 20)

    def slopes(table):
        def over(x, span):
            return table.over(None, Point.at(x, table.cells), span).sum()

        return jax.jit(jax.grad(over, (0, 1)))(place, 0.07 * place)

    np.testing.assert_allclose(slopes(_Linearised(table)), slopes(table), rtol=1e-6)
