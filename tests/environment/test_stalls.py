"""A loop that makes no progress ends."""

import jax
import numpy as np
import pytest

import proposal_jax as pj
from proposal_jax import propagator as entry
from proposal_jax.records import runner
from proposal_jax.runtime.kernel import Transport
from proposal_jax.transport.state import select
from tests.reference import DATA


class Stuck(Transport):
    """The particle of index 3 counts its steps, and gets nowhere."""

    def step(self, chunk, lanes, totals, quorum=1):
        stepped, before = super().step(chunk, lanes, totals, quorum), lanes.carried
        stuck = before._replace(state=before.state._replace(step=stepped.carried.state.step))
        return stepped._replace(carried=select(lanes.task.index == 3, stuck, stepped.carried))


@pytest.fixture
def rock(monkeypatch):
    for module in (entry, runner):
        monkeypatch.setattr(module, "Transport", Stuck)
    return pj.Propagator.from_config(DATA / "configs" / "rock.json")


@pytest.mark.parametrize("count", [5, 500])
def test_a_stuck_particle_is_an_error(rock, count):
    with pytest.raises(RuntimeError, match="1 particles have not moved"):
        rock.propagate(pj.Particles(1e6, count=count))


def test_under_jit_it_is_a_code(rock):
    stop = jax.jit(lambda energy: rock.propagate(pj.Particles(energy)).stop)(np.full(5, 1e6))
    assert stop.tolist() == [pj.StopReason.STALLED if index == 3 else pj.StopReason.DECAYED for index in range(5)]
