"""The weights of the means."""

import numpy as np
import pytest
from flows import orders
from small import finish, history

BOX = {
    "grid": {"cells": [64, 32], "length": [2, 1]},
    "model": {"viscosity": 0.05},
    "time": {"end": 0.01},
}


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
