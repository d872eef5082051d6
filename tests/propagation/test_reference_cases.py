import pytest

from tests.cases import CASES, mismatches, run_case


@pytest.mark.parametrize("name", CASES)
def test_case_matches_proposal(name):
    case = CASES[name]
    assert mismatches(case, run_case(case, case["n"])) == []
