"""Formulas, shares and names as people write them."""

import argparse

import pytest
from hypothesis import given
from hypothesis import strategies as st

import proposal_jax as pj
from proposal_jax.cli.media import chosen_medium
from proposal_jax.config import read_config
from proposal_jax.matter import Medium, get_medium


def atoms(formula):
    return {part.name: part.atoms for part in Medium("own", formula, 2.0).components}


@pytest.mark.parametrize(
    ("written", "plain"),
    [
        ("CuSO4.5H2O", "CuSO9H10"),
        ("MgSO4*7H2O", "MgSO11H14"),
        ("NaCl.2H2O", "NaClH4O2"),
        ("Na2CO3 . H2O", "Na2CO4H2"),
        ("KAl(SO4)2.12H2O", "KAlS2O20H24"),
        ("CaSO4.0.5H2O", "CaSO4.5H"),
        ("CaSO4·1.5H2O", "CaSO5.5H3"),
        ("KCl.MgCl2.6H2O", "KMgCl3H12O6"),
        ("3CaO.SiO2", "Ca3SiO5"),
        ("K4[Fe(CN)6]", "K4FeC6N6"),
    ],
)
def test_a_sum_of_compounds(written, plain):
    assert atoms(written) == atoms(plain)


@given(st.sampled_from(["CaCl2", "Na2B4O7", "C6H10", "Al2(SO4)3", "LiI"]), st.integers(1, 30), st.sampled_from(".·*+"))
def test_any_hydrate_has_its_water(salt, count, sign):
    dry, wet = atoms(salt), atoms(f"{salt}{sign}{count}H2O")
    assert wet == dry | {"H": dry.get("H", 0) + 2 * count, "O": dry.get("O", 0) + count}


@given(st.dictionaries(st.sampled_from(["Lu", "Y", "Si", "O", "Zn", "Cl"]), st.integers(1, 1200), min_size=1))
def test_decimal_shares_stay_decimals(hundredths):
    shares = {symbol: count / 100 for symbol, count in hundredths.items()}
    assert atoms("".join(f"{symbol}{share:.2f}" for symbol, share in shares.items())) == shares


@pytest.mark.parametrize(
    "formula", ["CO2", "HF", "CS2", "CF4", "CHF3", "H3PO4", "CH3COOH", "KSCN", "WC", "P1B", "N2+O2"]
)
def test_a_molecule_in_capitals_is_read_letter_by_letter(formula):
    assert set(atoms(formula)) == set(filter(str.isalpha, formula))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("Al2O3.2SiO2", r"write Al2O3\+2SiO2"),
        ("CaCl2.8NH3", r"write CaCl2\+8NH3"),
        ("CsI(Na)", "dopant.*write CsI,"),
        ("LaBr3 (Ce3+)", "dopant"),
        ("Fe(III)Cl3", "oxidation state"),
        ("Cu(I)Cl", "oxidation state"),
        ("Fe2+Fe3+2O4", "charge of an ion"),
        ("6LiF", r"write Li\[6\]F"),
        ("He3", r"write He\[3\]"),
        ("SIC", "write Si,"),
        ("CU", "write Cu,"),
        ("TIO2", "write Ti,"),
        ("HFO2", "write Hf,"),
        ("CO3O4", "write Co,"),
        ("PVC", "abbreviation"),
        ("H20", "letter O as in H2O"),
        ("Al203", "as in Al2O3"),
        ("K20", "as in K2O"),
        ("Na20", r"as in Na2O; for the isotope, write Na\[20\]"),
        ("Ca40", r"atoms; for the isotope, write Ca\[40\]"),
        ("CaSO4.2H20", "zero in its water"),
        ("CaSO4·2H20", "zero in its water"),
        ("NaCI", "write NaCl "),
        ("AI2O3", "write Al2O3 "),
        ("Csl", "write CsI "),
        ("He-3", r"write He\[3\]"),
        ("CsI:Tl", "dopant.*write CsI,"),
        ("(Mg,Fe)2SiO4", "Mg1.8Fe0.2SiO4"),
        ("Mg1,8Fe0,2SiO4", "decimal point"),
        ("Ar/CO2", "mixture; give mass fractions"),
        ("90%Ar+10%CH4", "mixture; give mass fractions"),
        ("CaSO4·½H2O", "'½' has no meaning"),
    ],
)
def test_what_may_mean_another_material_is_refused(formula, message):
    with pytest.raises(pj.InputError, match=message):
        Medium("own", formula, 2.0)
    with pytest.raises(pj.InputError, match=message):
        Medium.from_mass_fractions("own", {formula: 0.5, "water": 0.5}, 2.0)


@pytest.mark.parametrize(
    ("formula", "meant"), [("MgAl204", "Al2O4"), ("Bi4Ge3012", "Ge3O12"), ("Gd202S", "Gd2O2"), ("C2H60", "H6O")]
)
def test_a_zero_that_may_be_oxygen_warns(formula, meant):
    with pytest.warns(pj.PhysicsWarning, match=f"letter O as in {meant},"):
        atoms(formula)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "formula",
    [
        "C60",
        "C70",
        "K3C60",
        "CH3I",
        "CI4",
        "C1I2",
        "C20H42",
        "C9H20",
        "C100H202",
        "Ni80Cr20",
        "P4O10",
        "MgAl204.0",
        "Ar0.7(CO2)0.3",
    ],
)
def test_true_formulas_with_a_zero_or_iodine_are_quiet(formula):
    atoms(formula)


def test_silicon_carbide_is_not_caesium_iodide():
    assert [part.z for part in Medium.from_mass_fractions("own", {"CSi": 1}, 3.2).components] == [6, 14]


@given(st.integers(1, 49), st.integers(1, 49), st.sampled_from([99, 100, 101]), st.sampled_from([1, 100]))
def test_rounded_shares_may_miss_their_sum_by_one_per_cent(first, second, total, scale):
    shares = {"Fe": first / scale, "Ni": second / scale, "Cr": (total - first - second) / scale}
    assert Medium.from_mass_fractions("steel", shares, 8.0).mass_fractions[0] == pytest.approx(first / total)
    with pytest.raises(pj.InputError, match="add up to"):
        Medium.from_mass_fractions("steel", shares | {"Mn": 2.01 / scale}, 8.0)


def configured(medium, **more):
    sector = {"medium": medium, "geometries": [{"shape": "sphere", "outer_radius": 10, "origin": [0, 0, 0]}]}
    return read_config({"sectors": [sector | {"cuts": {"e_cut": 500, "v_cut": 1}}], **more}, "MuMinus")[0].medium


def on_command_line(medium, density=None):
    return chosen_medium(argparse.Namespace(medium=medium, density=density, at_density=None, excitation_energy=None))


@pytest.mark.parametrize("find", [get_medium, configured, on_command_line])
def test_a_symbol_names_a_solid_and_suggests_a_liquid(find):
    assert [find(symbol).name for symbol in ("Ge", "Pb", "W", "si")] == ["germanium", "lead", "tungsten", "silicon"]
    with pytest.raises(pj.InputError, match="liquidargon"):
        find("Ar")
    with pytest.raises(pj.InputError, match="density"):
        find("Ti")


def test_a_symbol_with_a_density_is_a_formula():
    assert on_command_line("Ar", 1.66e-3) == Medium("Ar", "Ar", 1.66e-3)
    assert on_command_line("Fe", 7.0) == Medium("Fe", "Fe", 7.0)


@pytest.mark.parametrize("name", ["bone", "silicon", "Pb"])
def test_a_config_may_define_its_own_detector_material(name):
    assert configured(name, media={name: {"components": "CaCO3", "mass_density": 1.5}}).mass_density == 1.5


@pytest.mark.parametrize(("name", "z_over_a"), [("cortical bone", 0.51478), ("soft tissue", 0.54996)])
def test_phantoms_have_the_electrons_of_nists_tables(name, z_over_a):
    """PROPOSAL's atomic mass of carbon, 12.0011 for 12.011, adds 6e-5."""
    assert get_medium(name).z_over_a == pytest.approx(z_over_a + 6e-5, abs=2e-5)


def test_salt_is_denser_than_rock_salt_as_the_manual_says():
    assert get_medium("salt").mass_density == 2.323
    halite = 4 * get_medium("salt").molar_mass / 6.02214e23 / 5.640e-8**3  # four formula units in its cubic cell
    assert halite == pytest.approx(2.17, abs=0.01)
