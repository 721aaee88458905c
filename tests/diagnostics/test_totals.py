"""Inputs that are narrower than a cell, and the weights of the means."""

import numpy as np
import pytest
from flows import orders
from small import finish, history

import parlbm

BOX = {
    "grid": {"cells": [64, 32], "length": [2, 1]},
    "model": {"viscosity": 0.05},
    "time": {"end": 0.01},
}
POINT = "exp(-((x - 0.5)^2 + (y - 0.5)^2)/{0}^2)/(pi*{0}^2)"


@pytest.mark.parametrize("ramp", ["1", "100*t"])
def test_a_slot_three_cells_wide(ramp):
    def slot(half):
        return BOX | {
            "boundaries": {"x_min": {"u1": f"{ramp}*(abs(y - 0.5) < {half})"}, "x_max": "outflow", "y": "no-slip"}
        }

    figures = "0.0625 at the grid's points, but to 0.0898" if ramp == "1" else ""
    finish(slot(0.045), warns=f"boundaries.x_min.u1 has detail that the grid misses. Over x_min, it comes to {figures}")
    finish(slot(0.0625))


@pytest.mark.parametrize(
    ("key", "form"),
    [("scalars.c.source", "{}"), ("scalars.c.source", "(1 - c)*({})"), ("forcing.f1", "sin(t)*{}")],
)
def test_a_point_source(key, form):
    tables = BOX | {"boundaries": {"y": "free-slip"}, "scalars": {"c": {"diffusivity": 0.01}}}
    finish(tables, {key: form.format(POINT.format(0.005))}, warns=f"{key} has detail that the grid misses")
    finish(tables, {key: form.format(POINT.format(0.04))})


def test_a_point_source_in_a_script_in_3d():
    def source(x, y, z, t):
        return np.exp(-((x - 0.52) ** 2 + (y - 0.52) ** 2 + (z - 0.52) ** 2) / 0.02**2)

    with pytest.warns(parlbm.ParlbmWarning, match="scalars.c.source has detail"):
        parlbm.Simulation(parlbm.Grid((8, 10, 12), 1), scalars={"c": {"source": source}})


def test_energy_and_enstrophy_between_walls_are_of_high_order():
    def errors(n):
        flow = {"u1": "pi*sin(pi*x)^2*sin(2*pi*y)*exp(x)", "u2": "-(pi*sin(2*pi*x) + sin(pi*x)^2)*sin(pi*y)^2*exp(x)"}
        box = {"grid.cells": [n, n + n // 2], "grid.length": 1, "time.end": 0}
        row = finish(BOX | {"boundaries": {"x": "no-slip", "y": "no-slip"}, "initial": flow}, box).diagnostics
        return np.array([row["energy"], row["enstrophy"]])

    coarse, fine, finest = map(errors, (24, 48, 96))
    assert (orders([abs(coarse - fine), abs(fine - finest)]) > 2.7).all()


@pytest.mark.long
def test_a_dipole_hits_a_wall():
    """Clercx and Bruneau (2006) give the peak of the enstrophy in the whole box."""
    above, below = (f"exp(-(x^2 + (y {sign} 0.1)^2)/0.01)" for sign in "-+")
    dipole = {
        "grid": {"cells": 384, "length": 2, "origin": -1},
        "model": {"viscosity": 1 / 625},
        "boundaries": {"x": "no-slip", "y": "no-slip"},
        "parameters": {"w": 149.7641925},
        "initial": {"u1": f"w*((y + 0.1)*{below} - (y - 0.1)*{above})", "u2": f"w*x*({above} - {below})"},
        "solver": {"method": "fft"},
        "time": {"end": 0.39},
    }
    rows = history(dipole)
    assert 4 * rows["enstrophy"].max() == pytest.approx(933.6, rel=0.02)
    assert rows["time"][rows["enstrophy"].argmax()] == pytest.approx(0.3711, abs=0.002)
