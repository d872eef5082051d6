"""The derivatives in the knots of a distorted process, and what parameters declare."""

import functools

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pytest

import proposal_jax as pj
from proposal_jax import files, plots
from proposal_jax.gradients.effects import Effect
from proposal_jax.gradients.parameters import Parameters
from proposal_jax.processes import BremsKelnerKokoulinPetrukhin, Distorted
from proposal_jax.transport.world import World
from tests.gradients.checks import arrives

FAST, KNOTS = pj.Cuts(np.inf, 0.05, True), ([1e5, 1e6], [1e-3, 3e-2, 1])
MUONS = pj.Particles(1e6, count=200_000)


def distorted(kind):
    return [Distorted(x, *KNOTS) if x.kind.key == kind else x for x in pj.standard_processes("MuMinus")]


@functools.cache
def rock(kind):
    return pj.Propagator("MuMinus", pj.Sector("standardrock", cuts=FAST, processes=distorted(kind)))


def parameters_of(*sectors):
    return Parameters(World.of(pj.get_particle("MuMinus"), sectors, legacy=False, max_energy=1e14, cache=False))


def outcome(result):
    energy = result.final.energy / 1e6
    return jnp.stack([arrives(result), energy, energy**2], 1)


def test_a_distortion_is_an_array_beside_the_fields_of_its_process():
    parameters = parameters_of(pj.Sector("ice", processes=distorted("brems")))
    assert parameters.shape_of("brems.distortion") == (2, 3) and parameters["brems.distortion[1, 2]"] == 0
    assert parameters["brems.screening_factor"] == 1 and parameters.multipliers().count("brems.multiplier") == 1
    world = parameters.changed({"brems.distortion": np.arange(6).reshape(2, 3), "brems.multiplier": 2})
    assert Parameters(world)["brems.distortion[1, 0]"] == 3 and world.sectors[0].processes[0].multiplier == 2
    with pytest.raises(pj.InputError, match=r"give \(2, 3\)"):
        parameters.changed({"brems.distortion": np.zeros(6)})


def test_nothing_is_inferred_from_a_name():
    class Misleading(BremsKelnerKokoulinPetrukhin):
        density: float = 0.0
        own_multiplier: float = 1.0

    class Wide(pj.transport.scattering.Highland):
        multiplier_of_mine: float = 1.0

    parameters = parameters_of(
        pj.Sector("ice", processes=[Misleading(), distorted("")[2]], scattering=pj.Scattering(Wide()))
    )
    assert {parameters.effect(f"brems.{name}") for name in ("density", "own_multiplier")} == {Effect.CROSS_SECTION}
    assert parameters.effect("scattering.multiple.multiplier_of_mine") == Effect.UNDECLARED
    assert Parameters(parameters.changed({"brems.own_multiplier": -1.0}))["brems.own_multiplier"] == -1


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["brems", "ioniz"])
def test_one_run_gives_each_knot_and_they_add_up_to_the_multiplier(kind):
    name, multiplier = f"{kind}.distortion", f"{kind}.multiplier"
    study = rock(kind).sensitivity(MUONS, outcome, name, max_distance=8e4)
    slopes, errors = study.gradient[name], study.gradient_error[name]
    assert study.methods == {name: "reverse"} and slopes.shape == (3, 2, 3)
    knots = [f"{name}[0, 1]", f"{name}[1, 0]", f"{name}[1, 2]"]
    forward = rock(kind).sensitivity(MUONS, outcome, [*knots, multiplier], max_distance=8e4, seed=1)
    assert set(forward.methods.values()) == {"forward"}
    found = np.column_stack([slopes[:, [0, 1, 1], [1, 0, 2]], slopes.sum((1, 2))])
    total_error = np.sqrt(np.einsum("ijik->i", study.covariance()))
    error = np.hypot(
        np.column_stack([errors[:, [0, 1, 1], [1, 0, 2]], total_error]),
        np.transpose(list(forward.gradient_error.values())),
    )
    assert (abs(found - forward.jacobian()) < 0.02 * abs(found) + 4 * error).all(), (found, forward)
    assert (error[1:] < 0.02 * abs(found[1:])).all()


@pytest.mark.slow
def test_a_range_has_the_derivative_of_its_differences_and_a_map(tmp_path):
    world, muons, name = rock("brems"), MUONS[:50_000], "brems.distortion"
    start, step = np.array([[0.0, 0.2, -0.3], [0.1, 0.0, 0.4]]), np.array([[0.0, 1.0, -0.5], [1.0, 0.5, 1.0]])
    mean_range = world.expectation(muons, lambda result: result.final.distance)
    slope = (jax.grad(lambda d: mean_range({name: d}))(start) * step).sum()
    above, below = (mean_range({name: start + x * step}) for x in (0.2, -0.2))
    assert float(slope) == pytest.approx(float(above - below) / 0.4, rel=0.06)

    study = mean_range.study({name: start})
    ax = plots.plot_distortion(study, relative=True)
    np.testing.assert_allclose(ax.collections[0].get_array().T, study.gradient[name] / study.value)
    assert len(plots.plot_gradients(study).patches) == 6 and study.methods[name] == "reverse"
    plt.close("all")
    files.save_result(tmp_path / "distorted.npz", world.propagate(muons[:100]), world)
    assert "Distorted" in files.read_result(tmp_path / "distorted.npz").result.origin
