"""Scripts in the manner of five users of PROPOSAL, run through `proposal_jax.compat` and through PROPOSAL itself.

Each script is a function of the module `pp` and a number of events, and returns a sample for each observable.

    python benchmarks/clients.py --count 10000 --tables FOLDER [--save tests/data/clients.json]

PROPOSAL builds its tables in FOLDER, which takes several minutes the first time.
"""

import argparse
import importlib
import importlib.util
import json
import math
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np

SHIFT = 1e-4
EARTH_RADIUS = 6.371e8
ROCK_CUTS, ICE_CUTS = (np.inf, 0.05, False), (500, 0.05, False)


def standard_cross_sections(pp, particle, medium, cuts):
    return pp.crosssection.make_std_crosssection(particle, medium, pp.EnergyCutSettings(*cuts), True)


def make_utility(pp, particle, cross, scattering=None):
    collection = pp.PropagationUtilityCollection()
    collection.displacement = pp.make_displacement(cross, True)
    collection.interaction = pp.make_interaction(cross, True)
    collection.time = pp.make_time(cross, particle, True)
    collection.decay = pp.make_decay(cross, particle, True)
    if scattering is not None:
        collection.scattering = scattering
    return pp.PropagationUtility(collection=collection)


def make_state(pp, energy, position=(0, 0, 0), direction=(0, 0, -1)):
    state = pp.particle.ParticleState()
    state.energy = energy
    state.position = pp.Cartesian3D(*position)
    state.direction = pp.Cartesian3D(np.array(direction, dtype=float))
    state.direction.normalize()
    return state


def mute(pp, count):
    """Underground muons: the survivors' energies at two depths, with cross sections that are replaced by index."""
    muon, rock = pp.particle.MuMinusDef(), pp.medium.StandardRock()
    shared = {"particle_def": muon, "target": rock, "cuts": pp.EnergyCutSettings(*ROCK_CUTS), "interpolate": True}
    models = pp.parametrization
    cross = pp.crosssection.make_std_crosssection(**shared)
    brems = models.bremsstrahlung.KelnerKokoulinPetrukhin(lpm=False)
    photo = models.photonuclear.AbramowiczLevinLevyMaor97(models.photonuclear.ShadowButkevichMikheyev())
    cross[0] = pp.crosssection.make_crosssection(brems, **shared)
    cross[2] = pp.crosssection.make_crosssection(models.ionization.BetheBlochRossi(shared["cuts"]), **shared)
    cross[3] = pp.crosssection.make_crosssection(photo, **shared)
    world = pp.geometry.Sphere(position=pp.Cartesian3D(0, 0, 0), radius=1e7, inner_radius=0)
    density = pp.density_distribution.density_homogeneous(mass_density=rock.mass_density)
    propagator = pp.Propagator(muon, [(world, make_utility(pp, muon, cross), density)])

    found, state = defaultdict(list), make_state(pp, 2e6)
    for depth in (2, 4):  # km of water
        for _ in range(count):
            track = propagator.propagate(state, depth * 1e5 / rock.mass_density)
            energy = track.track_energies()[-1]
            survived = energy != 105.6583745 and track.track_types()[-1] != pp.particle.Interaction_Type.decay
            found[f"survival at {depth} km"].append(survived)
            found[f"points at {depth} km"].append(len(track.track_propagated_distances()))
            if survived:
                found[f"energy at {depth} km"].append(energy)
    return found


def earth_with_ice(pp, hierarchies=(0, 0, 0)):
    """Muons in shells of dense rock, rock and 2 km of ice."""
    muon, ice, rock = pp.particle.MuMinusDef(), pp.medium.Ice(), pp.medium.StandardRock()
    shells = [(3e5, rock, ROCK_CUTS, 2.9), (2e5, rock, ROCK_CUTS, 2.65), (0, ice, ICE_CUTS, 0.92)]
    sectors, inner = [], 0
    for (depth, medium, cuts, density), hierarchy in zip(shells, hierarchies, strict=True):
        shell = pp.geometry.Sphere(pp.Cartesian3D(), EARTH_RADIUS - depth, inner)
        shell.hierarchy, inner = hierarchy, shell.radius
        utility = make_utility(pp, muon, standard_cross_sections(pp, muon, medium, cuts))
        sectors.append((shell, utility, pp.density_distribution.density_homogeneous(density)))
    return pp.Propagator(muon, sectors)


def prometheus(pp, count):
    """A neutrino telescope: every loss of muons that rise from the bedrock, each with its own energy."""
    propagator = earth_with_ice(pp)
    detector = pp.geometry.Cylinder(pp.Cartesian3D(0, 0, EARTH_RADIUS - 1.7e5), 5e4, 3e4)
    found = defaultdict(list)
    for energy in np.geomspace(1e5, 1e6, count):
        state = make_state(pp, energy, (0, 0, EARTH_RADIUS - 2.05e5), (0.3, 0, 1))
        track = propagator.propagate(state, 1.5e5)
        losses, products = track.stochastic_losses(), track.decay_products()
        for name in ("brems", "epair", "ioniz", "photonuclear"):
            found[f"{name} losses"].append(sum(pp.particle.Interaction_Type(x.type).name == name for x in losses))
        seen = [loss.energy for loss in losses if detector.is_inside(loss.position, loss.direction)]
        found["log10 of the energy seen"].append(math.log10(1 + sum(seen)))
        found["continuous share"].append(sum(loss.energy for loss in track.continuous_losses()) / energy)
        found["height"].append(track.final_state().position.z - state.position.z)
        found["log10 of the electron energy"] += [math.log10(x.energy) for x in products if x.type == 11]
    return found


def nuradiomc(pp, count):
    """Radio neutrinos: a config file, only the large losses of taus, and the muons from their decays."""
    config = {
        "global": {"cuts": {"e_cut": "INF", "v_cut": 0.05, "cont_rand": False}},
        "sectors": [
            {"medium": "StandardRock", "geometries": [{"shape": "sphere", "origin": [0, 0, 0], "outer_radius": 1e20}]}
        ],
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "config.json"
        path.write_text(json.dumps(config))
        taus, muons = (
            pp.Propagator(particle_def=pp.particle.get_ParticleDef_for_type(code), path_to_config_file=str(path))
            for code in (15, 13)
        )
    found, threshold = defaultdict(list), 1e9
    down = pp.Cartesian3D(pp.Spherical3D(1, 0.5, 2.0))
    state = pp.particle.ParticleState(pp.particle.Particle_Type(15), pp.Cartesian3D(), down, 3e11, 0, 0)
    for _ in range(count):
        track = taus.propagate(state, max_distance=1e8, min_energy=threshold)
        showers = [loss for loss in track.stochastic_losses() if loss.energy > threshold]
        found["tau showers"].append(len(showers))
        found["shower distance"] += [loss.propagated_distance for loss in showers[:1]]
        daughters = [product for product in track.decay_products() if abs(product.type) == 13]
        found["muons"].append(len(daughters))
        for daughter in daughters:
            found["log10 of the muon energy"].append(math.log10(daughter.energy))
            if daughter.energy > threshold:
                losses = muons.propagate(daughter, 1e8, threshold).stochastic_losses()
                found["muon showers"].append(sum(loss.energy > threshold for loss in losses))
    return found


def taurunner(pp, count):
    """Taus through the Earth: shells of one medium at several densities, and only the final state."""
    tau = pp.particle.TauMinusDef()
    utility = make_utility(pp, tau, standard_cross_sections(pp, tau, pp.medium.StandardRock(), ROCK_CUTS))
    shells = [(0, 2e5, 2.6), (2e5, 6e5, 5.5), (6e5, 1e20, 3.3)]
    homogeneous = pp.density_distribution.density_homogeneous
    sectors = [(pp.geometry.Sphere(pp.Cartesian3D(), r, inner), utility, homogeneous(rho)) for inner, r, rho in shells]
    propagator = pp.Propagator(tau, sectors)
    found = defaultdict(list)
    for energy in np.geomspace(3e10, 3e12, count):
        track = propagator.propagate(make_state(pp, energy), 1.5e6)
        final = track.final_state()
        found["distance"].append(final.propagated_distance)
        found["energy share"].append(final.energy / energy)
        found["decayed"].append(final.propagated_distance < 1.5e6 - 1)
        neutrinos = [product for product in track.decay_products() if product.particle_def.name == "NuTau"]
        found["neutrino share"] += [neutrino.energy / final.energy for neutrino in neutrinos]
    return found


def muography(pp, count):
    """Muography: scattered muons cross wet and dry rock, and some hit a detector."""
    muon, rock = pp.particle.MuMinusDef(), pp.medium.StandardRock()
    cross = standard_cross_sections(pp, muon, rock, ROCK_CUTS)
    scattering = pp.scattering.Scattering(pp.make_multiple_scattering("highlandintegral", muon, rock, cross, True))
    utility = make_utility(pp, muon, cross, scattering)
    dry, wet = pp.geometry.Sphere(pp.Cartesian3D(), 1e20), pp.geometry.Box(pp.Cartesian3D(0, 0, -5e4), 1e6, 1e6, 4e4)
    wet.hierarchy = 1
    homogeneous = pp.density_distribution.density_homogeneous
    propagator = pp.Propagator(muon, [(dry, utility, homogeneous(2.4)), (wet, utility, homogeneous(2.8))])
    detector = pp.geometry.Cylinder(position=pp.Cartesian3D(0, 0, -1.259e5), height=200, radius=100, inner_radius=0)
    found, state = defaultdict(list), make_state(pp, 2e6)
    for _ in range(count):
        track = propagator.propagate(state, max_distance=1.3e5)
        final = track.final_state()
        found["hit"].append(track.hit_geometry(detector))
        found["log10 of the offset"].append(math.log10(math.hypot(final.position.x, final.position.y)))
        if found["hit"][-1]:
            found["energy at the hit"].append(track.entry_point(detector).energy)
    return found


CLIENTS = {script.__name__: script for script in (mute, prometheus, nuradiomc, taurunner, muography)}


def run(pp, name, count):
    """The samples of one script, as arrays."""
    pp.RandomGenerator.get().set_seed(1)
    return {key: np.array(sample, dtype=float) for key, sample in CLIENTS[name](pp, count).items()}


def summary(sample):
    return {"n": len(sample), "mean": float(f"{sample.mean():.6g}"), "std": float(f"{sample.std():.4g}")}


def compare(ours, theirs):
    """The difference of the means in standard errors, and the p-value of the Kolmogorov-Smirnov test."""
    from scipy.stats import ks_2samp

    error = math.sqrt(ours.var() / len(ours) + theirs.var() / len(theirs))
    # Many events can share one value, such as the energy of a muon without a stochastic loss. The programs' tables
    # give it slightly differently, so each one-sided test grants a relative shift.
    shifted = {"greater": ours + SHIFT * abs(ours), "less": ours - SHIFT * abs(ours)}
    p = min(ks_2samp(sample, theirs, alternative=side, method="asymp").pvalue for side, sample in shifted.items())
    return (ours.mean() - theirs.mean()) / error, min(2 * p, 1)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--count", type=int, default=10_000, help="events per script")
    parser.add_argument("--tables", default=tempfile.gettempdir(), help="the folder for PROPOSAL's tables")
    parser.add_argument("--save", type=Path, help="a JSON file for the summary of PROPOSAL's samples")
    options = parser.parse_args()
    compat = importlib.import_module("proposal_jax.compat")
    peer = importlib.util.find_spec("proposal") and importlib.import_module("proposal")
    if peer:
        peer.InterpolationSettings.tables_path = options.tables
    elif options.save:
        parser.error("--save needs PROPOSAL, which cannot be imported")

    print(f"{'':44}{'compat':>12}" + (f"{'PROPOSAL':>12}{'errors':>8}{'KS p':>8}" if peer else ""))
    figures = {}
    for name in CLIENTS:
        ours, theirs = run(compat, name, options.count), run(peer, name, options.count) if peer else {}
        figures[name] = {key: summary(sample) for key, sample in theirs.items()}
        for key, sample in ours.items():
            line = f"{f'{name}: {key}':44}{sample.mean():12.5g}"
            if key in theirs:
                line += "{:12.5g}{:+8.1f}{:8.3f}".format(theirs[key].mean(), *compare(sample, theirs[key]))
            print(line, flush=True)
    if options.save:
        about = f"Computed with PROPOSAL {peer.__version__} by benchmarks/clients.py; MeV and cm."
        options.save.write_text(json.dumps({"about": about, "clients": figures}, indent=1) + "\n")


if __name__ == "__main__":
    main()
