"""A force across a free-slip side, which the pressure must balance."""

import numpy as np
import pytest
from flows import distance, orders, velocity_of
from small import finish

import parlbm

CELL = {"u1": "sin(x)*cos(y)", "u2": "-cos(x)*sin(y)"}
ROTATING = {"initial": CELL, "exact": CELL, "forcing": {"f1": "20*u2", "f2": "-20*u1"}, "time": {"end": 1}}


@pytest.mark.parametrize(("axis", "space"), [("y", "staggered4"), ("x", "staggered4"), ("y", "staggered6")])
def test_a_steady_cell_stays_in_a_rotating_frame(axis, space):
    """In the plane the Coriolis force is a gradient. The wider stencil is more accurate, but sees more of θ's kink."""
    changes = {
        f"boundaries.{axis}": "free-slip",
        "grid.length": ["2*pi", "pi"][:: 1 - 2 * (axis == "x")],
        "scheme.space": space,
    }
    errors = [finish(ROTATING, changes | {"grid.cells": n}).diagnostics["error_Linf"] for n in (16, 32)]
    assert errors[1] < 1e-4 and orders(errors) > {"staggered4": 3.5, "staggered6": 2.5}[space]


def test_a_rossby_wave_in_si_units():
    def wave(t):
        return {"u1": f"0.1*sin(k*x - w*{t})*cos(k*y)", "u2": f"-0.1*cos(k*x - w*{t})*sin(k*y)"}

    tables = {
        "grid": {"cells": 32, "length": [2e6, 1e6]},
        "boundaries": {"y": "free-slip"},
        "parameters": {"beta": 1.6e-11, "k": "pi/1e6", "w": "-beta/(2*k)"},
        "initial": wave(0),
        "exact": wave("t"),
        "forcing": {"f1": "(1e-4 + beta*y)*u2", "f2": "-(1e-4 + beta*y)*u1"},
        "time": {"end": 10 * 86400},
    }
    assert finish(tables).diagnostics["error_Linf"] < 2e-5


@pytest.mark.parametrize("form", ["{}", "cos(t)*{}", "(1 + 0*c)*{}", "exp(c*0.5)*cos(t)*{}"])
@pytest.mark.parametrize("epsilon", [0, 0.001])
def test_a_gradient_moves_nothing(form, epsilon):
    tables = {
        "grid": {"cells": [32, 32], "length": ["2*pi", "pi"]},
        "model": {"epsilon": epsilon},
        "boundaries": {"y": "free-slip"},
        "scalars": {"c": {}},
        "forcing": {"f1": form.format("cos(x)*sin(y)"), "f2": form.format("sin(x)*cos(y)")},
        "time": {"end": 1},
    }
    assert finish(tables).diagnostics["max_speed"] < 1e-5


def test_likewise_from_a_function_in_3d():
    def force(x, y, z, t, u1):
        return np.cos(x) * np.sin(z + 1), 0 * u1, np.sin(x) * np.cos(z + 1)

    run = parlbm.Simulation(parlbm.Grid((24, 8, 16), (2 * np.pi, 2, 2)), force=force, boundaries={"z": "free-slip"})
    run.run(1)
    assert distance(velocity_of(run), 0) < 3e-5


def test_a_function_that_fits_only_the_patch_still_serves():
    stored = np.ones((12, 16))
    run = parlbm.Simulation(parlbm.Grid((16, 12)), force=lambda x, y, t: (0, stored), boundaries={"y": "free-slip"})
    run.run(1)
    assert distance(velocity_of(run), 0) < 1e-9
