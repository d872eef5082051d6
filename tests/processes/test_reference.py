"""Every parametrization against values measured by running PROPOSAL 7.6.2."""

from functools import cache

import pytest

from proposal_jax.matter.constants import AVOGADRO
from tests.processes.harness import MODELS, compute, double_differential, set_up
from tests.reference import DATA, read_rows

# How far PROPOSAL's own quadrature and rounding put each file from the exact formulas, to one or two digits.
AGREEMENT = {
    "differential_ioniz": 5e-7, "integrals_ioniz": 8e-4,
    "differential_ioniz_electron": 5e-7, "integrals_ioniz_electron": 1.2e-3,
    "differential_brems": 1e-5, "integrals_brems": 5e-4, "integrals_brems_density": 3e-4,
    "differential_brems_electron": 5e-7, "integrals_brems_electron": 8e-3,
    "differential_epair": 3e-4, "integrals_epair": 5e-4, "double_differential_epair": 5e-4,
    "integrals_epair_density": 2e-3, "double_differential_epair_density": 1e-6,
    "differential_epair_electron": 2e-2, "integrals_epair_electron": 1e-2,
    "differential_mupair": 3e-4, "integrals_mupair": 5e-4,
    "differential_mupair_corrected": 3e-4, "integrals_mupair_corrected": 5e-4,
    "double_differential_mupair_corrected": 5e-7,
    "differential_photo": 1e-3, "integrals_photo": 2e-3, "integrals_photoproduction": 2e-6,
    "differential_weak": 1.5e-2, "integrals_weak": 3e-3,
    "differential_compton": 5e-7, "integrals_compton": 2e-4,
    "differential_photopair": 5e-7, "integrals_photopair": 3.3e-3,
    "differential_photomupair": 5e-7, "integrals_photomupair": 2.5e-3,
    "integrals_annihilation": 5e-7, "integrals_photoeffect": 5e-7,
}  # fmt: skip
ROUNDING = 1.1  # of the figures above
WORST_FIT = {"ElectronScreening": 1.4e-2, "KochMotz": 1.2e-2}  # of the empirical factors, up to 50 MeV


def expected(file, row, column):
    if column in ("v_min", "v_max"):
        return pytest.approx(row[column], rel=2e-6, abs=1e-16)
    tolerance = ROUNDING * AGREEMENT[file]
    if "lpm=true" in row["options"] and "double" not in file:
        tolerance = max(tolerance, AGREEMENT["differential_brems"])  # E_LPM comes from a quadrature too
    if row["energy"] <= 50:
        tolerance = WORST_FIT.get(row["parametrization"], tolerance)
    if file == "differential_photo" and "hard_component" in row["options"]:
        tolerance = 1e-4
    return pytest.approx(row[column], rel=tolerance, abs=0)


@cache
def rows_of(file):
    return read_rows(f"cross_sections/{file}.csv")


def test_every_file_has_a_tolerance():
    patterns = ("integrals_*", "*differential_*")
    assert {path.stem for pattern in patterns for path in (DATA / "cross_sections").glob(pattern)} == set(AGREEMENT)


#: Those that PROPOSAL has. Any other model needs tests of its own.
REFERENCED = sorted({(row["process"], row["parametrization"]) for file in AGREEMENT for row in rows_of(file)})


def test_the_reference_covers_proposals_models():
    assert len(REFERENCED) == 37 and set(REFERENCED) <= set(MODELS)


@pytest.mark.parametrize(("kind", "name"), REFERENCED)
def test_parametrization_meets_the_reference(kind, name):
    """In legacy mode, except for the rows in which PROPOSAL's fault was worked around."""
    cases = [
        (file, row)
        for file in AGREEMENT
        for row in rows_of(file)
        if (row["process"], row["parametrization"]) == (kind, name)
    ]
    assert any(file.startswith("integrals") for file, _ in cases)
    for file, row in cases:
        for column, value in compute(row, legacy="corrected" not in file).items():
            assert value == expected(file, row, column), (file, column, row)


def test_electron_pair_integrand_meets_the_reference():
    """This pins the formula down, where PROPOSAL's integrals of it are only good to 2 %."""
    model = {"process": "epair", "parametrization": "ForElectronPositron", "particle": "EMinus"}
    for row in rows_of("integrand_epair_electron"):
        process, _, terms = set_up(row | model, legacy=True)
        target = terms[-1][1]
        per_gram = double_differential(process, target, row["energy"], row["v"], row["rho"])
        assert 2 * per_gram * target.component.a / AVOGADRO == pytest.approx(row["d2sigma"], rel=1e-6, abs=0), row
