"""Small cases that have several features at once."""

import numpy as np
from flows import distance

import parlbm
from parlbm.grid import rings, sweeps

BALL = {
    "grid": {"cells": [12, 11, 22], "length": [2, 2, 4]},
    "model": {"viscosity": 0.05},
    "boundaries": {"x": "no-slip", "z_min": {"u3": "1 + t*x"}, "z_max": "outflow"},
    "obstacles": {"ball": {"level": "sqrt((x - 1)^2 + y^2 + (z - 1.4)^2) - 0.5"}},
    "scalars": {
        "c": {
            "initial": "noise()",
            "diffusivity": 0.05,
            "z_min": "x*sin(9*t)",
            "x_min": "t > 0.1",
            "x_max": "t^3",
            "ball": 1,
        }
    },
}
PORES = {
    "grid": {"cells": [14, 11, 21], "length": [2, 2, 4]},
    "model": {"viscosity": 0.05},
    "boundaries": {
        "x_min": {"traction3": "t*z"},
        "x_max": "open",
        "z_min": {"pressure": "(3 + t)*(2 - x)"},
        "z_max": "open",
    },
    "obstacles": {
        "ball": {"level": "sqrt((x - 1)^2 + (y - 0.6)^2 + (z - 1.4)^2) - 0.5"},
        "rod": {"level": "hypot(x - 0.6, z - 3.9) - 0.45"},
    },
    "scalars": {
        "c": {"initial": "z < 2", "bounds": [0, 1], "drift": [0.1, 0.2, 0], "z_min": 1, "ball": "insulated", "rod": 0},
        "T": {"diffusivity": 0.05, "ball": {"influx": "(1 + t)*(z - T)"}, "rod": "insulated"},
    },
}
STIRRED = {
    "grid": {"cells": [44, 50], "length": [4, 4], "stretch": {"y": 0.5}},
    "model": {"viscosity": 0.03},
    "boundaries": {"y_min": "no-slip", "y_max": "open"},
    "obstacles": {
        "post": {"level": "hypot(x, y) - 0.4", "position": [0.1, 0.55]},
        "paddle": {"level": "hypot(x/2, y) - 0.25", "position": ["3.71 + 2*t", "2.9 - t^2"], "angle": "3*t"},
        "egg": {"level": "hypot(x, 1.3*y) - 0.43", "position": [3.93, 1.42], "density": 3, "gravity": [1, -20]},
        "bubble": {"level": "hypot(x, y) - 0.33", "position": [3.05, 1.31], "density": 0.1, "gravity": [-9, 0]},
    },
    "scalars": {
        "c": {"initial": "x > 2", "bounds": [0, 1], "diffusivity": 0.01, "post": 1, "egg": "y/4"}
        | {"paddle": "insulated", "bubble": {"influx": "0.1*(0.5 - c)"}}
    },
    "forcing": {"f2": "c"},
}
TUMBLING = {
    "grid": {"cells": [16, 15, 22], "length": [2, 2, 3]},
    "model": {"viscosity": 0.05},
    "boundaries": {"z": "no-slip"},
    "obstacles": {
        "egg": {"level": "sqrt(x^2 + 2*y^2 + 3*z^2) - 0.6", "position": [0.11, 1.03, 0.73], "angle": 0.7}
        | {"axis": [1, 2, 0], "density": 4, "gravity": [1, 0, -20]},
        "shaft": {"level": "hypot(y, z) - 0.3", "position": [0, 1.01, 2.13], "angle": "2*t", "axis": [1, 0, 0]},
    },
}
PUMP = {
    "grid": {"cells": [36, 22], "length": [2, 1]},
    "model": {"viscosity": 0.05},
    "boundaries": {"x_min": {"u1": 0.3}, "x_max": "outflow", "y": "no-slip"},
    "obstacles": {
        "gland": {"level": "max(abs(x - 0.52) - 0.27, 0.83 - y)"},
        "ram": {"level": "max(abs(x) - 0.13, abs(y - 1) - 1)", "position": [0.51, "0.72 - 0.4*t"]},
        "flap": {"level": "max(abs(x) - 0.004, abs(y - 0.25) - 0.3)", "position": [1.01, 0], "density": 9}
        | {"free": ["angle"], "stiffness": {"angle": 0.3}, "damping": {"angle": 0.01}},
        "fin": {"level": "max(abs(y - 0.49 - 0.2*(x - 1.6)) - 0.002, abs(x - 1.6) - 0.2)"},
    },
    "scalars": {"c": {"initial": "y", "diffusivity": 0.01, "ram": 1}},
}
WARM = {"parameters.Ra": 1e4, "time.end": 0.6, "scalars.dye": {"initial": "noise(3)", "source": "-dye*T"}}
CASES = {
    "cavity": ("cavity", {"grid.cells": [37, 29], "time.end": 0.2, "model.epsilon": 0.05}),
    "tall cavity": ("cavity", {"grid.cells": [8, 45], "time.end": 0.05, "scheme.viscosity": "implicit"}),
    "wide cavity": ("cavity", {"grid.cells": [300, 11], "grid.length": [20, 1], "time.end": 0.1}),
    "convection": ("rayleigh-benard", WARM | {"grid.cells": [30, 26], "scheme.viscosity": "implicit"}),
    "tall convection": ("rayleigh-benard", WARM | {"grid.cells": [9, 50], "scheme.space": "staggered6"}),
    "periodic": (
        "rayleigh-benard",
        WARM | {"grid.cells": [20, 18], "boundaries.y": None, "scalars.T": {"initial": "noise()"}}
        | {"scheme.space": "fourier"},
    ),
    "cylinder": ("cylinder", {"grid.cells": [88, 18], "time.end": 0.1}),
    "porous": ("porous", {"grid.cells": [60, 48], "time.end": 0.001}),
    "two streams": (
        "cylinder",
        {"grid.cells": [66, 24], "time.end": 0.05, "boundaries.x_min": {"u1": "20*t*(1 + y)"}, "initial.u1": 0}
        | {"obstacles.cylinder.level": "abs(y - 0.2 - 0.05*sin(9*x)) - 0.04", "boundaries.y_max": {"u1": 1}},
    ),
    "rotating": (
        "rayleigh-benard",
        WARM | {"grid.cells": [26, 25], "boundaries.y": "free-slip", "boundaries.x": "free-slip"}
        | {"forcing.f1": "3*u2 + y*cos(t)", "forcing.f2": "exp(T) - 3*u1"}
        | {"scalars.dye.source": "9 - 99*max(dye - 2, 0)"},
    ),
    "long closed": ("cavity", {"grid.cells": [901, 8], "grid.length": [100, 1], "time.end": 0.1}),
    "prepared": (
        "rayleigh-benard",
        {"grid.cells": [24, 26], "time.end": 0.3, "model.epsilon": 0.02, "initial.prepared": True}
        | {"parameters.Ra": 1e4, "scalars.T.initial": "1 - y + 0.3*sin(pi*y)*cos(2*pi*x/Lx)", "forcing.f1": "t*y"},
    ),
    "stretched": (
        "rayleigh-benard",
        WARM | {"grid.cells": [27, 38], "boundaries.x": "free-slip", "scheme.viscosity": "implicit"}
        | {"grid.stretch": {"x": "s^2/3 + 2*s/3", "y": 2}, "diagnostics.shear": "strain + ddy(T)*ddx(u2) + pressure"},
    ),
    "thin cells": ("cavity", {"grid.cells": [90, 76], "grid.stretch": {"x": 1, "y": 2.5}, "time.end": 0.002}),
    "channel": (
        "turbulent-channel",
        {"grid.cells": [12, 23, 18], "time.end": 0.6, "output.average_from": 0.1, "output.probes.p": [1, -0.9, 2]}
        | {"output.slices": {"wall": {"y": -0.9}, "side": {"z": 3}}, "output.slices_every": 0.25}
        | {"output.surfaces": "y"},
    ),
    "stretched wake": (
        "cylinder",
        {"grid.cells": [60, 24], "time.end": 0.1, "grid.stretch": {"x": {"fine": [0.1, 0.5], "share": 0.5}, "y": 0.8}},
    ),
    "plume": (
        "plume",
        {"grid.cells": [26, 31], "time.end": 1.5, "model.viscosity": 0.01, "model.epsilon": 0.05, "grid.stretch.y": 0.7}
        | {"boundaries.y_min": "no-slip"}
        | {"scalars.T.y_min": {"influx": "(2 + x)*(1 - T)"}, "scalars.T.diffusivity": 0.002}
        | {"scalars.T.x_min": "y*t/9"},
    ),
    "pores": (PORES, {"time.end": 0.25, "output.surfaces": ["ball", "rod", "x_min"]}),
    "stirred": (
        STIRRED,
        {"time.end": 0.25, "output.surfaces": ["post", "paddle", "egg", "bubble", "y_min"], "output.average_from": 0}
        | {"output.lines.through": {"start": [0, 0.2], "end": [4, 3]}, "output.probes.near": [3.4, 1.3]},
    ),
    "tumbling": (TUMBLING, {"time.end": 0.3, "output.surfaces": ["egg", "shaft", "z_min"]}),
    "eddies": (
        TUMBLING,
        {"time.end": 0.2, "model.eddy_viscosity": {"model": "wale", "constant": "1/2"}, "grid.stretch.z": 0.4}
        | {"scalars.c": {"initial": "z", "diffusivity": 0.01, "egg": 1, "shaft": "insulated"}},
    ),
    "syrup": (
        "rayleigh-benard",
        WARM | {"grid.cells": [22, 26], "scheme.viscosity": "implicit", "model.eddy_viscosity": "smagorinsky"}
        | {"model.extra_viscosity": "0.5*T^2*(1 + t)/(1 + strain)"},
    ),
    "ball": (BALL, {"time.end": 0.3}),
    "pump": (PUMP, {"time.end": 0.2, "output.surfaces": ["flap", "fin"]}),
}  # fmt: skip


def load(name, solver, changes=None):
    source, own = CASES[name]
    common = {"solver.method": solver, "solver.rtol": 1e-12, "output.fields": None}
    return parlbm.load_case(source, own | common | (changes or {}))


def assert_limit_agrees(name, solver):
    """ε = 0 takes the limit step, and ε = 1e-12 carries θ, V and q."""
    limit, nearby = (load(name, solver, {"model.epsilon": epsilon}) for epsilon in (0, 1e-12))
    with limit.simulation() as one, nearby.simulation() as other:
        assert "v" in set(other.engine.state.carried) - set(one.engine.state.carried)
        one.run(limit.end), other.run(limit.end)
        assert one.steps == other.steps
        for field in (*one.engine.basis.lattice.velocity, *one.engine.state.scalars):
            assert distance(one.local(field), values := other.local(field)) < 1e-10 * (1 + np.abs(values).max()), field
        for field in ("theta", "pressure", "vorticity"):
            assert distance(one.local(field), values := other.local(field)) < 1e-7 * (1 + np.abs(values).max()), field


def assert_sweeps_change_nothing(case, monkeypatch):
    """Makes small patches sweep, in several bands, and returns their rings. Those start as NaN, which would spread."""

    def result():
        with case.simulation() as run:
            run.run(case.end)
            return {name: run.local(name) for name in (*run.engine.basis.lattice.moments, *run.engine.state.scalars)}

    def poisoned(shape, first):
        made.append(np.full(shape, np.nan))
        return made[-1]

    expected, made = result(), []
    monkeypatch.setattr(sweeps, "SMALLEST_PATCH", 0)
    for name, value in {"BAND_CELLS": 0, "FEWEST_ROWS": 5, "aligned_zeros": poisoned}.items():
        monkeypatch.setattr(rings, name, value)
    for name, values in result().items():
        assert np.array_equal(values, expected[name]), name
    return made
