import json
import math

import pytest

import proposal_jax.compat as pp
from benchmarks import clients
from tests.reference import DATA

MEASURED = json.loads((DATA / "clients.json").read_text())["clients"]
COUNTS = {"mute": 3000, "prometheus": 300, "nuradiomc": 500, "taurunner": 200, "muography": 500}


@pytest.mark.parametrize("name", clients.CLIENTS)
@pytest.mark.slow
def test_script_gives_the_means_that_it_gives_with_proposal(name):
    samples = clients.run(pp, name, COUNTS[name])
    assert samples.keys() == MEASURED[name].keys()
    for key, measured in MEASURED[name].items():
        error = measured["std"] * math.sqrt(1 / measured["n"] + 1 / len(samples[key]))
        assert samples[key].mean() == pytest.approx(measured["mean"], abs=4 * error), key
