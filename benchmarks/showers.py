"""Photon showers in air: the depth of the maximum, Greisen's formula and thinning.

    python benchmarks/showers.py [--showers 1000] [--figure docs/figures/showers.png]

The exit status is 1 if a check fails.
"""

import argparse
import sys

import numpy as np

import proposal_jax as pj
from proposal_jax.cascade import Cascade

ENERGIES = {"100 GeV": 1e5, "1 TeV": 1e6, "10 TeV": 1e7, "100 TeV": 1e8}
DEPTHS = np.arange(0.0, 1201.0, 20.0)
MIN_ENERGY, THINNING = 3.0, 1e-2
RADIATION_LENGTH = pj.get_medium("air").radiation_length
CRITICAL_ENERGY = 81.0  # MeV, in air


def greisen(energy, depth):
    """The mean number of electrons and positrons of any energy, for a primary photon."""
    y, t = np.log(energy / CRITICAL_ENERGY), np.maximum(depth / RADIATION_LENGTH, 1e-9)
    return 0.31 / np.sqrt(y) * np.exp(t * (1 - 1.5 * np.log(3 * t / (t + 2 * y))))


def maximum(profile):
    """The depth and height of the peak of a cubic through the logarithm of the profile's upper half."""
    top = profile > profile.max() / 2
    fit = np.polynomial.Polynomial.fit(DEPTHS[top], np.log(profile[top]), 3)
    depths, values = fit.linspace(2000)
    return depths[values.argmax()], np.exp(values.max())


def run(cascade, energy, count, seed, thinning):
    photons = pj.Particles(energy, count=count)
    return cascade.run(photons, "Gamma", seed=seed, min_energy=MIN_ENERGY, depths=DEPTHS, thinning=thinning)


def check_maximum(showers):
    print("| Energy | Depth of maximum, g/cm² | Greisen | Particles at maximum | Greisen | Largest residual |")
    print("|---|---|---|---|---|---|")
    generator, peaks, errors, closes = np.random.default_rng(0), [], [], True
    for name, shower in showers.items():
        energy, count = ENERGIES[name], len(shower)
        depth, size = maximum(shower.charged.mean(0))
        resampled = [maximum(shower.charged[generator.integers(count, size=count)].mean(0)) for _ in range(200)]
        error, size_error = np.std(resampled, axis=0)
        expected = RADIATION_LENGTH * np.log(energy / CRITICAL_ENERGY)
        residual = abs(shower.balance.residual).max() / energy
        print(
            f"| {name} | {depth:.0f} ± {error:.0f} | {expected:.0f} | {size:.0f} ± {size_error:.0f} "
            f"| {greisen(energy, expected):.0f} | {residual:.0e} |"
        )
        peaks, errors, closes = [*peaks, depth], [*errors, error], closes and residual < 1e-6
    decades = np.log10(list(ENERGIES.values()))
    (slope, _), covariance = np.polyfit(decades, peaks, 1, w=1 / np.array(errors), cov="unscaled")
    expected = np.log(10) * RADIATION_LENGTH
    print(f"\nPer decade: {slope:.1f} ± {covariance[0, 0] ** 0.5:.1f} g/cm²; ln 10 radiation lengths: {expected:.1f}")
    return closes and abs(slope / expected - 1) < 0.1


def check_thinning(cascade, count):
    """With one seed both runs have the same showers, so their difference is the noise of thinning alone."""
    full, thin = (run(cascade, 1e5, count, 9, thinning) for thinning in (0.0, THINNING))
    difference = (thin.charged - full.charged).sum(1) / full.charged.sum(1).mean()
    mean, error = difference.mean(), difference.std() / count**0.5
    print(f"Thinned less unthinned, summed profile of {count} showers of 100 GeV: {mean:+.2%} ± {error:.2%}")
    return abs(mean) < 4 * error


def draw(showers, path):
    import matplotlib.pyplot as plt

    figure, (above, below) = plt.subplots(2, sharex=True, figsize=(7, 6), height_ratios=[5, 2], layout="constrained")
    for (name, shower), colour in zip(showers.items(), ["#0072b2", "#009e73", "#e69f00", "#cc79a7"], strict=True):
        mean, error = shower.charged.mean(0), shower.charged.std(0) / len(shower) ** 0.5
        formula = greisen(ENERGIES[name], DEPTHS)
        shown = (formula > 0.01 * formula.max()) & (DEPTHS > 0)
        above.plot(DEPTHS, np.where(mean > 0, mean, np.nan), "o", color=colour, markersize=3, label=name)
        above.plot(DEPTHS, formula, color=colour, linewidth=1)
        below.errorbar(DEPTHS[shown], (mean / formula)[shown], (error / formula)[shown], color=colour, linewidth=1)
    above.set(yscale="log", ylim=(1, 3e5), ylabel="Electrons and positrons")
    above.set_title(f"Photons in air: mean above {MIN_ENERGY:g} MeV (dots), Greisen's formula (lines)", fontsize=11)
    above.legend(frameon=False)
    below.axhline(1, color="grey", linewidth=0.8)
    below.set(xlabel="Depth (g/cm²)", ylabel="Ratio to Greisen", xlim=(0, DEPTHS[-1]))
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--showers", type=int, default=1000, help="at each energy; at least 100")
    parser.add_argument("--figure", help="where to save the comparison with Greisen's formula")
    arguments, cascade = parser.parse_args(), Cascade("air")
    if arguments.showers < 100:
        parser.error(f"--showers is {arguments.showers}; give at least 100.")
    showers = {
        name: run(cascade, energy, arguments.showers, seed, THINNING)
        for seed, (name, energy) in enumerate(ENERGIES.items())
    }
    if arguments.figure:
        draw(showers, arguments.figure)
    return all([check_maximum(showers), check_thinning(cascade, arguments.showers // 4)])


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
