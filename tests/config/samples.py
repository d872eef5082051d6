"""A small config, and ways to vary it."""

import copy

MISSING = object()

BASE = {
    "global": {"cuts": {"e_cut": 500, "v_cut": 0.05, "cont_rand": False}},
    "sectors": [{"medium": "ice", "geometries": [{"shape": "sphere", "origin": [0, 0, 0], "outer_radius": 1e20}]}],
}
RICH = {
    "global": {
        "cuts": {"e_cut": "inf", "v_cut": 0.05, "cont_rand": True},
        "scattering": {
            "multiple_scattering": "Moliere",
            "multiple_scattering_multiplier": 2,
            "stochastic_deflection": ["DefaultIoniz", "BremsGinneken"],
            "stochastic_deflection_multiplier": {"Ioniz": 3, "Photonuclear": 4},
        },
        "CrossSections": {
            "ioniz": {"parametrization": "BetheBlochRossi", "multiplier": 1.5},
            "brems": {"parametrization": "KelnerKokoulinPetrukhin"},
            "photo": {"parametrization": "AbtFT", "shadow": "DuttaRenoSarcevicSeckel"},
        },
    },
    "sectors": [
        {
            "medium": "air",
            "geometries": [{"shape": "sphere", "origin": [0, 0, -6e8], "outer_radius": 1e20, "inner_radius": 6e8}],
            "density_distribution": {
                "type": "exponential", "mass_density": 1e-3, "axis_type": "radial", "fp0": [0, 0, -6e8],
                "sigma": -8e5, "d0": 6e8,
            },
        },
        {
            "medium": "ice",
            "exact_time": False,
            "cuts": {"e_cut": 500, "v_cut": 1},
            "scattering": {"multiple_scattering": "NoScattering"},
            "geometries": [{"shape": "box", "origin": [1, 2, 3], "length": 4, "width": 5, "height": 6, "hierarchy": 2}],
            "density_distribution": {
                "type": "spline", "mass_density": 0.9, "axis_type": "cartesian", "fp0": [0, 0, 0], "fAxis": [0, 0, 1],
                "spline_type": "cubic", "x": [0, 2, 6], "y": [1, 0.9, 0.5],
            },
        },
        {
            "medium": "iron",
            "geometries": [{"shape": "cylinder", "origin": [0, 0, 0], "outer_radius": 7, "height": 8}],
            "density_distribution": {
                "type": "polynomial", "mass_density": 7, "axis_type": "radial", "fp0": [0, 0, 0],
                "coefficients": [1, 0.01],
            },
        },
    ],
}  # fmt: skip


def changed(path, value, config=BASE):
    """A copy of `config` with `value` at `path`, such as "sectors.0.medium"."""
    config = parent = copy.deepcopy(config)
    *parents, last = (int(key) if key.isdigit() else key for key in path.split("."))
    for key in parents:
        parent = parent[key]
    if value is MISSING:
        del parent[last]
    else:
        parent[last] = value
    return config


def paths(value, prefix=""):
    """The path of everything in a config."""
    for key, item in value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ():
        yield f"{prefix}{key}"
        yield from paths(item, f"{prefix}{key}.")
