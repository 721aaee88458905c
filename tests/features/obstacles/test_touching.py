"""Bodies that slide along, touch and enter obstacles, sides and each other."""

import numpy as np
import pytest
from flows import distance
from small import finish, history

import parlbm

BARREL = {
    "grid": {"cells": [48, 16], "length": [3, 1], "origin": [0, -0.5]},
    "model": {"viscosity": 0.05},
    "boundaries": {"x": "open", "y": "no-slip"},
    "time": {"end": 1},
    "solver": {"method": "fft"},
}
CHANNEL = BARREL | {
    "grid": {"cells": [48, 24], "length": [2, 1]},
    "boundaries": {"x_min": {"u1": 0.5}, "x_max": "outflow", "y": "no-slip"},
}
DEAD_END = {"boundaries.x_min": "no-slip", "boundaries.x_max": "open"}
ROD = {"level": "max(abs(x + 1) - 1, abs(y) - 0.2)", "position": ["0.5 + 0.5*t", 0.5]}


@pytest.mark.parametrize(
    ("bore", "radius", "solver"),
    [(0.3, 0.3, "fft"), (0.27, 0.27, "fft"), (0.3125, 0.3125, "fft"), (0.33, 0.4, "multigrid")],
)
def test_a_plunger_displaces_its_swept_volume(bore, radius, solver):
    plunger = {"level": f"max(abs(x) - 0.2, abs(y) - {radius})", "position": ["0.5 + 0.5*t", 0]}
    changes = {"obstacles.barrel.level": f"{bore} - abs(y)", "obstacles.plunger": plunger, "solver.method": solver}
    assert distance(history(BARREL, changes)["x_max_flow"][2:] / bore, 1) < 3e-3


def test_a_round_plunger_does_so_along_z_in_si_units():
    box = {"grid.cells": [14, 14, 24], "grid.length": [0.01, 0.01, 0.02], "grid.origin": [-0.005, -0.005, 0]}
    box |= {"boundaries.x": "no-slip", "boundaries.z": "open", "model.viscosity": 1e-5, "time.end": 0.3}
    plunger = {"level": "max(abs(z) - 0.002, hypot(x, y) - 0.004)", "position": [0, 0, "0.006 + 0.01*t"]}
    rows = history(BARREL, box | {"obstacles.barrel.level": "0.004 - hypot(x, y)", "obstacles.plunger": plunger})
    assert distance(rows["z_max_flow"][2:] / (0.01 * np.pi * 0.004**2), 1) < 0.02


@pytest.mark.parametrize("changes", [{}, {"obstacles.lid.level": "x - 0.23"}, {"grid.stretch.y": 0.5}])
def test_a_rod_that_comes_through_a_wall_displaces_its_volume_and_no_heat(changes):
    heat = {"scalars.T": {"initial": "293 + 10*(x > 1.5)", "diffusivity": 0, "rod": "conducting", "bounds": "none"}}
    probe = {"diagnostics.spoilt": "abs(T - 293)*(x < 1)"}
    rows = history(CHANNEL, DEAD_END | changes | heat | probe | {"obstacles.rod": ROD})
    assert distance(rows["x_max_flow"][1:], 0.2) < 5e-4 and rows["spoilt"].max() < 1e-3


def test_the_outflow_takes_what_a_closing_gate_displaces():
    gate = {"level": "max(abs(x) - 0.1, abs(y - 1) - 1)", "position": [0.8, "0.9 - 0.5*t"]}
    rows = history(CHANNEL, {"obstacles.gate": gate})
    assert distance(rows["x_max_flow"][1:], 0.5 + 0.2 * 0.5) < 1e-6


@pytest.mark.parametrize(
    "changes",
    [
        {"obstacles.b": {"level": "max(abs(x) - 0.06, abs(y) - 0.5)", "position": [0.8, 0], "angle": "0.5*sin(3*t)"}},
        {
            "obstacles.b": {"level": "hypot(x, y) - 0.25", "position": [0.8, 0.24], "angle": "2*t"},
            "boundaries.y_min.u1": 0.5,
        },
        {
            "obstacles.b": {"level": "hypot(x, y) - 0.2", "position": ["0.6 + 0.2*t", 0.5], "angle": "t"},
            "obstacles.other": {"level": "hypot(x, y) - 0.2", "position": [1.1, 0.5], "angle": "-t"},
        },
    ],
    ids=["a flap hinged in the floor", "a wheel on a road", "two rollers that meet"],
)
def test_machines_run_with_moderate_speeds_and_forces(changes):
    rows = history(CHANNEL, changes)
    assert rows["max_speed"].max() < 2.5 and np.abs(rows["b_force1"][5:]).max() < 20
    assert distance(rows["x_max_flow"], 0.5) < 2e-3


def test_a_pressure_on_its_wet_end_pushes_a_rod_against_its_spring():
    rod = ROD | {"position": [0.7, 0.5], "density": 2, "free": ["x"], "stiffness": {"x": 2}, "damping": {"x": 1}}
    changes = {"boundaries.x_max": {"pressure": 1}, "obstacles.rod": rod, "time.end": 8}
    row = finish(CHANNEL, DEAD_END | changes).diagnostics
    assert (row["rod_x"], row["rod_force1"]) == pytest.approx((0.7 - 0.4 / 2, -0.4), abs=0.005)


def test_a_light_piston_goes_with_the_fluid_in_its_barrel():
    piston = {"level": "max(abs(x) - 0.2, abs(y) - 0.3)", "position": [0.7, 0], "density": 0.05, "free": ["x"]}
    changes = {"boundaries.x_min": {"u1": "0.5*sin(3*t)"}, "obstacles.barrel.level": "0.3 - abs(y)"}
    rows = history(BARREL, changes | {"obstacles.piston": piston})
    assert distance(0.6 * rows["piston_u1"], rows["x_min_flow"]) < 2e-3 and rows["piston_u1"].max() > 0.49


def test_a_stream_bends_a_hinged_flap_until_its_spring_bears_the_torque():
    flap = {"level": "max(abs(x) - 0.06, abs(y - 0.25) - 0.25)", "position": [0.8, 0], "density": 0.5}
    flap |= {"free": ["angle"], "stiffness": {"angle": 0.5}}
    rows = history(CHANNEL, {"obstacles.flap": flap, "time.end": 4})
    assert rows["flap_torque"][-1] == pytest.approx(0.5 * rows["flap_angle"][-1], rel=0.02)
    assert -0.7 < rows["flap_angle"][-1] < -0.3


@pytest.mark.filterwarnings("ignore::parlbm.ParlbmWarning")
def test_a_plunger_that_traps_fluid_is_named_as_the_cause():
    plunger = {"level": "max(abs(x) - 0.2, abs(y) - 0.6)", "position": ["0.5 + 0.5*t", 0]}
    with pytest.raises(parlbm.RunError, match="squeezes fluid that has no way out"):
        finish(BARREL, {"boundaries.x_max": "no-slip", "obstacles.plunger": plunger})


def test_a_rod_cannot_fill_a_sealed_box():
    with pytest.raises(parlbm.RunError, match="it can neither leave nor enter the box"):
        finish(CHANNEL, DEAD_END | {"boundaries.x_max": "no-slip", "obstacles.rod": ROD})
