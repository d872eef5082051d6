"""Fit the three empirical factors, and write proposal_jax/processes/fitted_coefficients.py.

    python benchmarks/fit_empirical_factors.py FOLDER

FOLDER holds values measured by running PROPOSAL 7.6.2, as CSV files with a header and `#` comments:

    fit_brems_electron_factor.csv   Z, kinetic_energy (MeV), factor
    fit_photopair_total.csv         Z, energy (MeV), sigma (barn per atom)
    fit_weak.csv                    energy (MeV), y, minus_proton, minus_neutron, plus_proton, plus_neutron (pb)
"""

import argparse
import textwrap
from pathlib import Path

import numpy as np

from proposal_jax.processes import empirical, fitted_coefficients

HEADER = '"""The coefficients of the fits in `empirical`, as benchmarks/fit_empirical_factors.py writes them."""\n'


def read(path):
    lines = [line for line in path.read_text(encoding="utf-8").splitlines() if not line.startswith("#")]
    return np.genfromtxt(lines, delimiter=",", names=True)


def solve(name, bases, values, weights):
    """Weighted least squares in the products of two bases. The weights make the residuals relative errors."""
    first, second = bases
    design = (first[:, :, None] * second[:, None, :]).reshape(len(values), -1)
    coefficients = np.linalg.lstsq(design * weights[:, None], values * weights, rcond=None)[0]
    residuals = (design @ coefficients - values) * weights
    rms, worst = np.sqrt(np.mean(residuals**2)), abs(residuals).max()
    print(f"{name}: {coefficients.size} numbers, rms {rms:.2%}, worst {worst:.2%}")
    return coefficients


def fit_bremsstrahlung(rows):
    bases = empirical.bremsstrahlung_bases(rows["kinetic_energy"], rows["Z"])
    return solve("bremsstrahlung", bases, np.log(rows["factor"]), np.ones(len(rows)))


def fit_pair_total(rows):
    return solve("pair total", empirical.pair_bases(rows["energy"], rows["Z"]), rows["sigma"], 1 / rows["sigma"])


def fit_weak(rows):
    """Points near the least y, where the cross section vanishes, count for less."""
    onset = 1 - empirical.weak_y_min(rows["energy"]) / rows["y"]
    bases = empirical.weak_bases(rows["energy"], rows["y"])
    columns = ("minus_proton", "minus_neutron", "plus_proton", "plus_neutron")
    return np.concatenate([solve(f"weak, {c}", bases, np.log(rows[c] / onset**4), onset**2) for c in columns])


def as_source(name, coefficients):
    numbers = " ".join(f"{value:.12g}," for value in coefficients)
    lines = textwrap.indent(textwrap.fill(numbers, 116), "    ")
    return f"\n{name} = (\n{lines}\n)  # fmt: skip\n"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--output", type=Path, default=Path(fitted_coefficients.__file__))
    arguments = parser.parse_args()
    fits = {
        "BREMSSTRAHLUNG": ("fit_brems_electron_factor.csv", fit_bremsstrahlung),
        "PAIR_TOTAL": ("fit_photopair_total.csv", fit_pair_total),
        "WEAK": ("fit_weak.csv", fit_weak),
    }
    if missing := [file for file, _ in fits.values() if not (arguments.folder / file).is_file()]:
        parser.error(f"{arguments.folder} lacks {', '.join(missing)}")
    tables = [as_source(name, fit(read(arguments.folder / file))) for name, (file, fit) in fits.items()]
    arguments.output.write_text(HEADER + "".join(tables), encoding="utf-8")


if __name__ == "__main__":
    main()
