"""Bodies that follow a path, and bodies that the flow carries."""

import numpy as np
import pytest
from flows import distance
from small import finish, history

import parlbm

DISC = "hypot(x, y) - 0.5"
BOX = {
    "grid": {"cells": [72, 48], "length": [6, 4]},
    "model": {"viscosity": 0.05},
    "time": {"end": 2},
    "solver": {"method": "fft"},
}
TANK = {"grid.cells": 48, "grid.length": 4, "boundaries.x": "no-slip", "boundaries.y": "no-slip"}


def mean(rows, column, since):
    return np.average(rows[column], weights=(rows["time"] - since).clip(0, rows["dt"]))


@pytest.mark.parametrize("cells", [[144, 96], pytest.param([72, 48, 48], marks=pytest.mark.long)])
def test_a_towed_body_feels_what_a_fixed_one_does_in_a_stream(cells):
    d, forces = len(cells), []
    box = {"grid.cells": cells, "grid.length": [6, 4, 4][:d] if d == 2 else [4.5, 3, 3]}
    for x, speed in ((1.013, 1), ("1.013 - t", 0)):  # it crosses the periodic edge
        body = {"level": DISC if d == 2 else "sqrt(x^2 + y^2 + z^2) - 0.5", "position": [x, 2.007, 0.3][:d]}
        rows = history(BOX, box | {"obstacles.b": body} | {f"initial.u{k + 1}": speed * (k == 0) for k in range(d)})
        forces.append(mean(rows, "b_force1", 1))
    assert forces[1] == pytest.approx(forces[0], rel=0.005)
    assert (rows["b_x"][-1], rows["b_u1"][-1]) == pytest.approx((-0.987, -1))


def test_a_piston_drives_its_whole_column():
    piston = {"level": "abs(y) - 0.25", "position": [0, "5 - cos(t)"]}
    changes = {"grid.cells": [8, 128], "grid.length": [1, 8], "boundaries.x": "free-slip", "model.viscosity": 1e-3}
    rows = history(BOX, changes | {"obstacles.p": piston, "diagnostics.speed": "u2", "time.end": 6})
    assert distance(rows["speed"][2:], np.sin(rows["time"][2:])) < 2e-3
    assert distance(rows["p_force2"][3:], -7.5 * np.cos(rows["time"] - rows["dt"] / 2)[3:]) < 0.1


def test_a_rotor_feels_couettes_torque_in_si_units():
    bodies = {"rotor": {"level": lambda x, y: np.hypot(x, y) - 0.002, "angle": lambda t: 0.1 * t}}
    bodies["stator"] = {"level": lambda x, y: 0.004 - np.hypot(x, y)}
    run = parlbm.Simulation(
        parlbm.Grid(40, 0.009, origin=-0.0045), parlbm.Model(viscosity=1e-6), obstacles=bodies, solver="fft"
    )
    run.run(4)
    exact, row = 4e-6 * np.pi * 0.1 / (0.002**-2 - 0.004**-2), run.diagnostics
    assert (row["rotor_torque"], row["stator_torque"]) == pytest.approx((-exact, exact), rel=0.01, abs=0)
    assert (row["rotor_angle"], row["rotor_spin"]) == pytest.approx((0.4, 0.1))


def test_the_steps_follow_a_body_that_sets_off_in_still_fluid():
    rows = history(
        BOX, {"obstacles.b": {"level": DISC, "position": ["3 + 5*max(t - 1, 0)", 2]}, "model.viscosity": 0.01}
    )
    assert (5 * rows["dt"])[rows["time"] > 1].max() < 2.6 / 12 and distance(
        rows["b_u1"], 5 * (rows["time"] > 1 + 1e-9)
    ) < 1e-6


def test_the_surface_force_in_a_heavy_fluid_is_buoyancy():
    body = {"level": "hypot(x - 0.3, y) - 0.5", "position": [2, 2]}
    row = finish(BOX, TANK | {"obstacles.b": body, "forcing.f2": -3, "time.end": 0.2}).diagnostics
    assert (row["b_force2"], row["b_surface_force2"]) == pytest.approx((0, 3 * np.pi / 4), abs=0.01)


@pytest.mark.parametrize("density", [0.01, 3])
def test_a_free_body_sets_off_with_its_added_mass(density):
    body = {"level": DISC, "position": [3, 2], "density": density, "gravity": [1, 0]}
    rows = history(
        BOX,
        {"obstacles.b": body, "grid.cells": [144, 96], "model.viscosity": 1e-4, "time.end": 0.6, "time.max_step": 0.02},
    )
    assert rows["b_u1"][2] == pytest.approx(
        rows["time"][2] * (density - 1) / (density + (1 - np.pi / 96) / (1 + np.pi / 96)), rel=0.06
    )
    assert (np.diff(rows["b_u1"]) * (density - 1) > 0).all()


def test_a_free_body_and_the_fluid_keep_their_momentum():
    body = {"level": "hypot(x, 2*y) - 0.7", "position": [3, 2], "angle": 0.5, "density": 5}
    start = {"initial.u1": "1 + sin(pi*y/2)", "initial.u2": 0.3, "obstacles.b": body}
    run = finish(BOX, start)
    excess = 4 * np.pi * 0.7 * 0.35
    total = [24 * run.gather(f"u{k}", raw=True).mean() + excess * run.diagnostics[f"b_u{k}"] for k in (1, 2)]
    assert total == pytest.approx([24, 7.2], rel=2e-4) and run.diagnostics["b_u1"] > 0.3


def test_a_neutral_disc_in_shear_spins_at_half_the_vorticity():
    shear = {
        "boundaries.y_min": {"u1": -0.3},
        "boundaries.y_max": {"u1": 0.3},
        "initial.u1": "0.1*(y - 3)",
        "initial.u2": 0,
    }
    body = {
        "obstacles.b": {"level": DISC, "position": [3, 3], "density": 1},
        "grid.cells": [96, 48],
        "grid.length": [12, 6],
    }
    row = finish(BOX, shear | body | {"model.viscosity": 1, "time.end": 2}).diagnostics
    assert row["b_spin"] == pytest.approx(-0.05, rel=0.03) and abs(row["b_y"] - 3) < 1e-6


def test_falling_bodies_come_to_rest_on_a_floor_a_ledge_and_each_other():
    falling = {"level": DISC, "density": 8, "gravity": [0, -10]}
    places = {"low": [1, 1.2], "high": [1, 3], "other": [3, 2.6]}
    bodies = {f"obstacles.{name}": falling | {"position": place} for name, place in places.items()}
    bodies["obstacles.low"] |= {"level": "max(abs(x), abs(y)) - 0.5"}
    rows = history(
        BOX,
        TANK | bodies | {"obstacles.ledge.level": "max(2.1 - x, y - 1.03)", "model.viscosity": 0.1, "time.end": 1.6},
    )
    for gap in (rows["low_y"] - 0.5, rows["high_y"] - rows["low_y"] - 1, rows["other_y"] - 1.53):
        assert gap.min() > 0.5 / 12 and gap[-1] < 1.3 / 12


def test_an_insulated_stirrer_mixes_a_dye_and_keeps_it_out():
    paddle = {"level": "hypot(x/2, y) - 0.3", "position": ["2 + cos(t)", "2 + sin(t)"], "angle": "2*t"}
    scalars = {
        "scalars.c": {"initial": "(1 + tanh(4*(y - 2)))/2", "diffusivity": 2e-3, "bounds": [0, 1], "p": "insulated"}
    }
    scalars["scalars.even"] = {"initial": "3*(hypot((x - 3)/2, y - 2) > 0.3)", "diffusivity": 0.01, "p": "insulated"}
    rows = history(BOX, TANK | scalars | {"obstacles.p": paddle, "time.end": 12, "model.viscosity": 0.01})
    assert distance(rows["c_mean"], 0.5) < 5e-3 and rows["c_variance"][-1] < 0.5 * rows["c_variance"][0]
    assert distance([rows["even_min"], rows["even_max"]], 3) < 1e-6


@pytest.mark.parametrize("condition", [1, {"influx": "0.2*(1 - T)"}])
def test_a_towed_body_gives_the_heat_that_a_fixed_one_does(condition):
    gains = []
    for x, speed in ((1.013, 1), ("1.013 - t", 0)):
        changes = {"obstacles.b": {"level": DISC, "position": [x, 2.007]}, "initial.u1": speed, "initial.u2": 0}
        rows = history(BOX, changes | {"grid.cells": [96, 64], "scalars.T": {"diffusivity": 0.05, "b": condition}})
        gains.append(mean(rows, "T_flux_b", 1))
        assert (24 - np.pi / 4) * np.diff(np.interp([1, 2], rows["time"], rows["T_mean"])) == pytest.approx(
            gains[-1], rel=0.02
        )
    assert gains[1] == pytest.approx(gains[0], rel=0.05)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ({"position": [1]}, "must have 2 components"),
        ({"position": ["x", 1]}, "no coordinate"),
        ({"position": ["t", 1], "density": 2}, "cannot use t"),
        ({"position": ["1/t", 1]}, "not finite at t = 0"),
        ({"gravity": [0, -1]}, "Give it a density"),
        ({"density": 0}, "greater than 0"),
        ({"angle": "t", "axis": [1, 0, 0]}, "in 2D that of z"),
        ({"scale": 2}, "goes with an STL"),
        ({"level": "y - 1", "density": 2}, "no end"),
        ({"level": "hypot(x, y) + 1", "angle": "t"}, "no surface"),
    ],
)
def test_bad_motions_are_refused(body, message):
    with pytest.raises(parlbm.InputError, match=message):
        finish(BOX, {"obstacles.b": {"level": DISC} | body})


def test_a_path_that_jumps_ends_the_run():
    with pytest.raises(parlbm.RunError, match="jumps"):
        finish(BOX, {"obstacles.b": {"level": DISC, "position": ["2 + (t > 1)", 2]}})
