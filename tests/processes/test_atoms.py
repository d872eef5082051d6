"""Mott's factor and fluorescence."""

import sys
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from proposal_jax.matter.constants import ALPHA
from proposal_jax.processes import atoms
from proposal_jax.processes.elastic import mott_factor
from proposal_jax.processes.fluorescence import inner_shells


@given(st.sampled_from([-2, -1, 1, 2]), st.floats(0.3, 0.999), st.floats(0.05, 1))
def test_light_nuclei_follow_mckinley_and_feshbach(z, beta, sine):
    expected = 1 - (beta * sine) ** 2 + np.pi * ALPHA * z * beta * sine * (1 - sine)
    assert mott_factor(z, np.array([beta]), np.array([sine])) == pytest.approx(expected, abs=1e-3)


def test_a_heavy_nucleus_attracts_electrons_to_wide_angles():
    """Far beyond that approximation, which gives 0.94 for electrons and 0.25 for positrons."""
    electron, positron = (mott_factor(z, np.array([0.9]), np.sqrt([0.5])).item() for z in (80, -80))
    assert 1.8 < electron < 2 and 0.45 < positron < 0.55


@pytest.mark.parametrize("z", [8, 14, 32, 53, 74, 82, 92])
def test_no_relaxation_gives_more_than_the_binding_energy(z):
    for shell in inner_shells(z):
        assert sum(x.probability for x in shell.relaxations) == pytest.approx(1, abs=1e-9)
        assert all(x.probability >= 0 and x.first + x.second < shell.binding for x in shell.relaxations)
    assert len(inner_shells(z)) == (0 if z < 11 else 1 if z < 28 else 4)


def test_lead_has_its_yields():
    """Bambynek et al., Rev. Mod. Phys. 44 (1972) 716 give 0.97 for the K shell."""
    k_shell = inner_shells(82)[0].relaxations
    assert sum(x.probability for x in k_shell if x.first) == pytest.approx(0.97, abs=0.015)
    assert 0.25 < sum(x.probability for x in k_shell if x.second) < 0.32  # 0.76 leave an L vacancy, which yields 0.37.


@pytest.mark.parametrize("table", [atoms.shells.__wrapped__, inner_shells.__wrapped__])
def test_the_first_look_up_leaves_the_warning_filters_alone(monkeypatch, table):
    monkeypatch.delitem(sys.modules, "xraydb", raising=False)
    atoms._xraydb.cache_clear()
    before = list(warnings.filters)
    atoms.of_element(table, 26.0)
    assert "xraydb" in sys.modules and warnings.filters == before
