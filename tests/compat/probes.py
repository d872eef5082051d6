"""Calls without randomness that run on either library. `python -m tests.compat.probes` stores PROPOSAL's answers."""

import json
import sys

import numpy as np

from benchmarks.clients import ICE_CUTS, ROCK_CUTS, standard_cross_sections
from tests.reference import DATA

ANSWERS = DATA / "compat.json"


def names(pp):
    particle, muon, ice = pp.particle, pp.particle.MuMinusDef(), pp.medium.Ice()
    shared = [name for name in particle.Particle_Type.__members__ if not name.startswith("SMP")]
    definitions = (muon, particle.EMinusDef(), particle.EPlusDef(), particle.GammaDef())
    cuts = pp.EnergyCutSettings(*ICE_CUTS)
    sets = [pp.crosssection.make_std_crosssection(each, ice, cuts, False) for each in definitions]
    return {
        "interactions": {name: int(code) for name, code in particle.Interaction_Type.__members__.items()},
        "particles": {name: int(getattr(particle.Particle_Type, name)) for name in shared},
        "text": [str(particle.Interaction_Type.brems), repr(particle.Particle_Type(13)), ice.name, pp.__version__],
        "standard sets": [[section.type.name for section in sections] for sections in sets],
        "muon models": [section.param_name for section in sets[0]],
    }


def _fields(source, fields):
    return [getattr(source, field) for field in fields.split()]


def matter(pp):
    oxygen = pp.component.Oxygen(2)
    own = pp.medium.Medium("own", 166, -4.24, 0.08, 3.6, 0.17, 3.0, 0.12, 2.7, [oxygen, pp.component.Iron()])
    media = [pp.medium.Ice(), pp.medium.PDG2001.Ice(), pp.medium.FrejusRock(), pp.medium.Paraffin(), own]
    particles = [getattr(pp.particle, f"{name}Def")() for name in ("MuPlus", "TauMinus", "Gamma", "NuEBar", "K0")]
    fields = "sum_charge ratio_ZA ionization_potential radiation_length mass_density mol_density num_components"
    return [
        *(_fields(medium, fields) for medium in media),
        *(_fields(particle, "mass low charge particle_type weak_partner") for particle in particles),
        _fields(oxygen, "nuclear_charge atomic_number atoms_in_molecule log_constant bprime average_nucleon_weight"),
        [pp.EnergyCutSettings(500, 0.05).cut(energy) for energy in (1e3, 1e6)],
    ]


def vectors(pp):
    a, b = pp.Cartesian3D(1, -2, 3), pp.Cartesian3D(pp.Spherical3D(2, 0.5, 2.5))
    turned = [pp.Cartesian3D([0, 0, 1]), pp.Cartesian3D(np.array([0, 0.6, -0.8]))]
    for vector in turned:
        vector.deflect(-0.8, 2.3)
    state = pp.particle.ParticleState(pp.particle.Particle_Type.MuMinus, a, b, 200, 1e-9, 5)
    before = state.momentum
    state.momentum = 100
    a += b
    results = [a, b, a - b, 2 * a, -b, pp.Spherical3D(a), pp.Cartesian3D(), state.position, *turned]
    return [*map(list, results), a.spherical_coordinates, [a * b, a.magnitude, before, state.energy]]


def shapes(pp):
    centre, up = pp.Cartesian3D(0, 0, 0), pp.Cartesian3D(0, 0, 1)
    solids = [pp.geometry.Sphere(centre, 1, 2), pp.geometry.Box(centre, 1, 2, 4), pp.geometry.Cylinder(centre, 4, 1)]
    points = [pp.Cartesian3D(x, 0, z) for x, z in ((0, -3), (0, -2), (0, -1), (0.2, 0), (0, 1.5), (0, 2), (5, -9))]
    queries = ("is_infront", "is_inside", "is_behind", "distance_to_closet_approach")
    return [
        [*solid.distance_to_border(point, up), *(getattr(solid, query)(point, up) for query in queries)]
        for solid in solids
        for point in points
    ]


def densities(pp):
    profiles, origin, up = pp.density_distribution, pp.Cartesian3D(0, 0, 10), pp.Cartesian3D(0, 0, 1)
    flat, point = profiles.cartesian_axis(up, origin), pp.Cartesian3D(30, 0, 50)
    listed = [
        profiles.density_homogeneous(2.0),
        profiles.density_exponential(flat, -300.0, 5.0, 2.0),
        profiles.density_exponential(profiles.radial_axis(origin), -300.0, 5.0, 2.0),
        profiles.density_polynomial(flat, pp.math.Polynom([1, 0.01, 1e-4]), 2.0),
        profiles.density_splines(flat, pp.math.Linear_spline([0, 100, 200], [1, 3, 2]), 2.0),
    ]
    return [
        [profile.evaluate(point) for profile in listed],
        [profile.calculate(point, up, 70) for profile in listed[:2]],
    ]


def cross_sections(pp):
    muon, ice, cuts = pp.particle.MuMinusDef(), pp.medium.Ice(), pp.EnergyCutSettings(500, 0.05, True)
    brems = pp.parametrization.bremsstrahlung.KelnerKokoulinPetrukhin
    ioniz = pp.parametrization.ionization.BetheBlochRossi(cuts)
    models = (brems(), brems(True, muon, ice), brems(True, muon, ice, 10.0), ioniz)
    sections = [pp.crosssection.make_crosssection(model, muon, ice, cuts, False) for model in models]
    limits = brems().kinematic_limits(muon, ice.components[1], 1e4)
    return [
        *([section.calculate_dE2dx(1e6), section.calculate_dNdx(1e13)] for section in sections),
        # Not with LPM: PROPOSAL's dE/dX misses most of the dielectric dip, a share of (π/2) ω/(M v_cut) ≈ 1e-3.
        *(section.calculate_dEdx([50, 1e6]) for section in (sections[0], sections[3])),
        [pp.crosssection.make_crosssection_multiplier(sections[0], 3).calculate_dNdx(1e6), limits.v_min, limits.v_max],
        [brems().differential_crosssection(muon, ice.components[0], 1e6, 0.1)],
        [ioniz.differential_crosssection(muon, ice, 1e6, 0.1)],
    ]


def calculators(pp):
    muon = pp.particle.MuMinusDef()
    cross = standard_cross_sections(pp, muon, pp.medium.StandardRock(), ROCK_CUTS)
    displacement, interaction = pp.make_displacement(cross, True), pp.make_interaction(cross, True)
    grammage = displacement.solve_track_integral(500, 200)
    times = (pp.make_time(cross, muon, True), pp.make_time_approximate())
    return [
        [grammage, displacement.upper_limit_track_integral(1e6, 1e5), displacement.lower_limit()],
        [interaction.energy_interaction(1e6, 0.3), interaction.mean_free_path(1e6)],
        [pp.make_decay(cross, muon, True).energy_decay(1e4, 0.7, 1e-3)],
        [time.elapsed(500, 200, grammage, 2.0) for time in times],
    ]


#: Each probe with its relative tolerance: rounding, or the accuracy of PROPOSAL's integrals and tables.
NUMBERS = {matter: 1e-9, vectors: 1e-12, shapes: 1e-12, densities: 1e-9, cross_sections: 1e-3, calculators: 2e-3}


def flat(rows):
    return [float(number) for row in rows for number in row]


if __name__ == "__main__":
    import proposal

    proposal.InterpolationSettings.tables_path = sys.argv[1]
    answers = {"about": f"Computed with PROPOSAL {proposal.__version__} by tests/compat/probes.py."}
    answers |= {"names": names(proposal)} | {probe.__name__: flat(probe(proposal)) for probe in NUMBERS}
    lines = [f" {json.dumps(key)}: {json.dumps(value)}" for key, value in answers.items()]
    ANSWERS.write_text("{\n" + ",\n".join(lines) + "\n}\n")
