"""The photon and electron cases, run with a `range_cut` and nothing else."""

import numpy as np

import proposal_jax as pj
from tests.geant4.cases import CASES
from tests.geant4.curves import fall, rise, summit

SHOWERS = {name: case for name, case in CASES.items() if case.particle != "mu-"}
#: What a quantity may differ by, beyond three errors. It is 3 % for any other.
TOLERANCES = {
    "radius_90_cm": 0.06, "photons_back": 0.08, "photon_energy_back_MeV": 0.08, "photons_back_in_K_window": 0.08,
    "electrons_back": 0.1, "electron_energy_back_MeV": 0.1, "resolution": 0.1,
}  # fmt: skip

_ELECTRON_MASS = pj.get_particle("e-").mass


def cascade_of(case, cut_factor=1.0, **settings):
    return pj.Cascade(case.sectors(), range_cut=cut_factor * case.range_cut, **settings)


def options_of(case):
    """The arguments of `run` that score what the case asks for."""
    depths = np.linspace(0, case.thickness, case.scoring.get("depth_bins", 1) + 1)
    match case.kind:
        case "crystal" | "rod":
            return {"record": pj.RecordDeposit(case.discs()[0])}
        case "sampling":
            active = [shape for layer, own in zip(case.layers, case.discs(), strict=True) for shape in own if layer[2]]
            return {"record": pj.RecordDeposit(active)}
        case "shield":
            return {"observation_level": pj.CartesianAxis((0, 0, 1), (0, 0, case.thickness))}
        case "albedo" | "backscatter":
            return {"observation_level": pj.CartesianAxis((0, 0, -1), (0, 0, 0))}
        case "dose":
            return {"record": {"z": pj.RecordGrid(z=depths)}}
    radii = np.linspace(0, case.scoring["radial_range_cm"], 401)
    return {"record": {"z": pj.RecordGrid(z=depths), "r": pj.RecordGrid(r=radii)}}


def measured(case, cascade, count, batches=10, seed=0):
    """Each quantity's value and error, from so many primaries in independent batches."""
    size, options = count // batches, options_of(case)
    showers = (
        cascade.run(case.beam(size), case.particle, seed=seed, index=i * size, **options) for i in range(batches)
    )
    means = [_means(case, shower) for shower in showers]
    total = {name: sum(each[name] for each in means) for name in means[0]}
    whole = _quantities(case, {name: x / batches for name, x in total.items()})
    others = [
        _quantities(case, {name: (x - each[name]) / (batches - 1) for name, x in total.items()}) for each in means
    ]
    return {
        name: (whole[name], np.std([x[name] for x in others]) * (batches - 1) ** 0.5) for name in case.values
    }  # jackknife


def excess(case, name, value, error):
    """The difference from Geant4, over the most that is allowed."""
    expected, theirs = case.values[name]
    return abs(value - expected) / (TOLERANCES.get(name, 0.03) * expected + 3 * np.hypot(error, theirs))


def _means(case, shower):
    """Over the primaries."""
    if shower.deposit is not None:
        deposit, missing = shower.deposit, case.kinetic_energy - shower.deposit
        peaks = {f"escape {i}": np.mean(abs(missing - 0.511 * i) < 1e-3) for i in range(3)}
        return {"deposit": deposit.mean(), "square": np.mean(deposit**2), "seen": np.mean(deposit > 1e-3)} | peaks
    if shower.observed is not None:
        code, mass = (11, _ELECTRON_MASS) if case.kind == "backscatter" else (22, 0)
        kinetic, (low, high) = (
            shower.observed.energy[shower.observed.pdg == code] - mass,
            case.scoring.get("K_window_MeV", (0, 0)),
        )
        sums = {"number": len(kinetic), "energy": kinetic.sum(), "window": np.sum((kinetic > low) & (kinetic < high))}
        return {name: x / len(shower) for name, x in sums.items()}
    return {
        name: np.append(grid.counts[:-1], grid.counts[-1] + grid.above) / len(shower)
        for name, grid in shower.records.items()
    }


def _quantities(case, means):
    if "deposit" in means:
        share, spread = means["deposit"] / case.kinetic_energy, np.sqrt(means["square"] / means["deposit"] ** 2 - 1)
        peaks = {
            "peak_efficiency": means["escape 0"],
            "single_escape": means["escape 1"],
            "double_escape": means["escape 2"],
        }
        shares = {"contained_fraction": share, "sampled_fraction": share, "resolution": spread}
        return {"total_efficiency": means["seen"], "deposit_mean_MeV": means["deposit"]} | peaks | shares
    if "number" in means:
        found = dict.fromkeys(("photons_out", "photons_back", "electrons_back"), means["number"])
        found |= dict.fromkeys(
            ("photon_energy_out_MeV", "photon_energy_back_MeV", "electron_energy_back_MeV"), means["energy"]
        )
        return found | {"photons_back_in_K_window": means["window"]}
    width = case.thickness / len(means["z"])
    z, dose = width * (np.arange(len(means["z"])) + 0.5), means["z"] / width
    if case.kind == "shower":
        mean, (depth, height) = np.average(z, weights=dose), summit(z, dose, 0.6)
        radii, within = np.linspace(0, case.scoring["radial_range_cm"], 401), np.append(0, means["r"].cumsum())
        moments = {"mean_depth_cm": mean, "rms_depth_cm": np.average((z - mean) ** 2, weights=dose) ** 0.5}
        return moments | {
            "maximum_depth_cm": depth,
            "maximum_MeV_per_cm": height,
            "radius_90_cm": np.interp(0.9 * within[-1], within, radii),
        }
    if case.particle == "gamma":
        depth, height = summit(z[z < 8], dose[z < 8], 0.93)
        ratio = dose[abs(z - 20) < 2].mean() / dose[abs(z - 10) < 2].mean()
        found = {"buildup_50_cm": rise(z, dose, height / 2), "dose_20cm_over_10cm": ratio}
    else:
        depth, height = summit(z, dose, 0.85)
        found = {
            "R50_cm": fall(z, dose, height / 2),
            "R10_cm": fall(z, dose, height / 10),
            "entrance_MeV_per_cm": dose[:3].mean(),
        }
    return found | {"peak_depth_cm": depth, "peak_MeV_per_cm": height}
