"""The muon cases, run with the fast cuts and Molière's scattering."""

import numpy as np

import proposal_jax as pj
from proposal_jax.transport.sector import FAST_CUTS
from tests.geant4.cases import CASES
from tests.geant4.curves import peak_and_width

#: The others are Geant4's own checks of these, with another model or shorter steps.
MUONS = {name: case for name, case in CASES.items() if case.particle == "mu-" and not name.endswith(("pai", "steps"))}
#: What a quantity may differ by, beyond three errors. It is 5 % for any other.
TOLERANCES = {
    "loss_fwhm_keV": 0.2, "path_mean_cm": 0.02, "depth_mean_cm": 0.02, "path_std_cm": 0.08, "depth_std_cm": 0.08,
    "survival": 0.02, "final_mean_GeV": 0.02, "angle_q99_mrad": 0.08, "offset_q99_cm": 0.08, "angle_q99.9_mrad": 0.15,
    "offset_q99.9_cm": 0.15,
}  # fmt: skip
#: A thin layer is judged by the peak, the width and the median of its loss. A deposit would need a cascade.
_LEFT_OUT = ("deposit", "loss_mean", "loss_q")
_MASS = pj.get_particle("mu-").mass


def measured(case, count, batches=10, seed=0):
    """Each quantity's value and error, from so many muons."""
    propagator = pj.Propagator("mu-", case.sectors(cuts=FAST_CUTS, scattering="Moliere"))
    final = propagator.propagate(case.beam(count), seed=seed).final
    columns = np.column_stack([final.energy - _MASS, final.distance, final.position, final.direction])
    whole, parts = _quantities(case, columns), [_quantities(case, x) for x in np.array_split(columns, batches)]
    names = [name for name in case.values if not name.startswith(_LEFT_OUT)]
    return {name: (whole[name], np.std([x[name] for x in parts], ddof=1) / batches**0.5) for name in names}


def excess(case, name, value, error):
    """The difference from Geant4, over the most that is allowed."""
    expected, theirs = case.values[name]
    return abs(value - expected) / (TOLERANCES.get(name, 0.05) * expected + 3 * np.hypot(error, theirs))


def _quantities(case, columns):
    kinetic, path, x, y, z, *_, forward = columns.T
    through, stopped = z > case.thickness * (1 - 1e-9), kinetic < 1e-3
    match case.kind:
        case "scatter":
            angles, offsets = 1e3 * np.arccos(np.minimum(forward[through], 1)), np.hypot(x, y)[through]
            levels = (68, 99, 99.9)
            return {f"angle_q{q}_mrad": np.percentile(angles, q) for q in levels} | {
                f"offset_q{q}_cm": np.percentile(offsets, q) for q in levels
            }
        case "thin":
            losses = 1e3 * (case.kinetic_energy - kinetic[through])
            shape = dict(zip(("loss_mpv_keV", "loss_fwhm_keV"), peak_and_width(losses), strict=True))
            return shape | {
                "loss_median_keV": np.median(losses),
            }
        case "range":
            ends = {"path": path[stopped], "depth": z[stopped]}
            return {f"{name}_{f.__name__}_cm": f(x) for name, x in ends.items() for f in (np.mean, np.std)}
    energies = kinetic[through] / 1e3
    quantiles = {f"final_q{q}_GeV": np.percentile(energies, q) for q in (1, 10, 50, 90, 99)}
    return {"survival": through.mean(), "final_mean_GeV": energies.mean()} | quantiles
