"""Obstacles let nothing through, and bear the force that the fluid exerts on them."""

import numpy as np
import pytest
from runs import assert_same_run, stop_at
from small import finish, history

import parlbm

FFT = {"method": "fft"}
CHANNEL = {
    "grid": {"cells": [32, 16], "length": [2, 1]},
    "model": {"viscosity": 0.05},
    "solver": FFT,
    "boundaries": {"x_min": {"u1": 1}, "x_max": "outflow", "y": "no-slip"},
    "time": {"end": 1},
}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"solver.method": "multigrid", "model.epsilon": 0.003},
        pytest.param({"grid.cells": [128, 8, 6], "grid.length": [8, 0.5, 2]}, marks=pytest.mark.long),
    ],
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_dam_holds_back_a_tide(changes):
    dam = {
        "grid": {"cells": [128, 16], "length": [8, 1]},
        "model": {"viscosity": 1e-3},
        "solver": FFT,
        "boundaries": {"y": "free-slip"},
        "obstacles": {"dam": {"level": "abs(x - 1) - 0.125"}},
        "forcing": {"f1": "sin(t)"},
        "diagnostics": {"flow": "u1"},
        "time": {"end": 10},
    }
    rows = history(dam, changes)
    exact = 8 * (np.cos(rows["time"] - rows["dt"]) - np.cos(rows["time"])) / rows["dt"]  # the mean over each step
    assert np.abs(rows["flow"]).max() < 1e-3
    assert np.abs(rows["dam_force1"] - exact).max() < 0.02


def test_the_added_mass_of_a_rod_does_not_depend_on_the_step():
    """2πR²a, and a little more for the walls and the boundary layer."""
    stream = {
        "grid": {"cells": 128, "length": 8, "origin": -4},
        "model": {"viscosity": 1e-5},
        "solver": FFT,
        "boundaries": {"y_min": {"u2": "0.1*t"}, "y_max": "outflow", "x": "free-slip"},
        "obstacles": {"rod": {"level": "hypot(x, y) - 0.5"}},
        "time": {"end": 1},
    }
    long, short = (history(stream, {"time.max_step": step})["rod_force2"] for step in (0.5, 0.05))
    assert len(long) == 2 and long[-1] == pytest.approx(short[-1], rel=0.03)
    assert 0.157 < short[-1] < 0.172


def test_a_very_short_step_leaves_the_force_as_it_was(tmp_path):
    wake = {
        "grid": {"cells": [128, 48], "length": [8, 3]},
        "model": {"viscosity": 0.006},
        "solver": FFT,
        "boundaries": {"x_min": {"u1": 1}, "x_max": "outflow", "y": "free-slip"},
        "obstacles": {"rod": {"level": "hypot(x - 2, y - 1.4) - 0.4"}},
        "time": {"end": 8.001},
        "output": {"every": 4},
    }
    parlbm.load_case(wake).run(tmp_path)
    rows = parlbm.Results(tmp_path).diagnostics()
    assert rows["dt"][-1] == pytest.approx(1e-3)
    for column in ("rod_force1", "rod_force2"):
        assert abs(rows[column][-1] - rows[column][-2]) < 0.01 * rows["rod_force1"][-1]


@pytest.mark.parametrize("thickness", [0.25, 0.5])
@pytest.mark.parametrize("axis", [0, 1])
def test_the_lining_of_a_channel_bears_only_the_shear(axis, thickness):
    """12νUL/H, however thick it is. Along y the flow runs backwards."""
    along, across = "xy"[axis], "yx"[axis]
    inlet, outlet = (f"{along}_min", f"{along}_max")[:: 1 - 2 * axis]
    profile = {f"u{axis + 1}": f"{1 - 2 * axis}*max(0, 1.5 - 6*({across} - 0.5 - {thickness})^2)"}
    lined = {
        "initial": {"u1": 0, "u2": 0} | profile,
        "grid": {
            "cells": [32, round(24 + 48 * thickness)][:: 1 - 2 * axis],
            "length": [2, 1 + 2 * thickness][:: 1 - 2 * axis],
        },
        "model": {"viscosity": 1},
        "solver": FFT,
        "boundaries": {
            inlet: profile,
            outlet: "outflow",
            across: "no-slip",
        },
        "obstacles": {"lining": {"level": f"0.5 - abs({across} - 0.5 - {thickness})"}},
        "time": {"end": 0.1},
    }
    row = finish(lined).diagnostics
    assert row[f"lining_force{axis + 1}"] == pytest.approx(24 * (1 - 2 * axis), rel=0.01)
    assert abs(row[f"lining_force{2 - axis}"]) < 1e-6


def test_a_block_on_the_floor_bears_the_pressure_on_its_top_and_its_own_weight():
    """Under gravity p = ½·1.25 − y has no mean over the fluid, which lies above y = ¼."""
    box = {
        "grid": {"cells": [8, 16], "length": 1},
        "model": {"viscosity": 0.1},
        "boundaries": {"y": "no-slip"},
        "obstacles": {"floor": {"level": "y - 0.25"}},
        "forcing": {"f2": -1},
        "time": {"end": 0.2},
    }
    assert finish(box).diagnostics["floor_force2"] == pytest.approx(-(0.625 - 0.25) - 0.25, rel=1e-6)


def test_two_obstacles_that_touch_exert_no_force_on_each_other():
    """A dam of two layers, of which each bears the pressure on its own wet side."""
    tables = CHANNEL | {"boundaries": {"y": "free-slip"}, "forcing": {"f1": 1}}
    layers = {"obstacles.front.level": "abs(x - 0.9) - 0.14", "obstacles.back.level": "abs(x - 1.1) - 0.14"}
    with pytest.warns(parlbm.ParlbmWarning, match="No pore"):
        rows = history(tables, layers | {"time.end": 0.2})
    assert rows["front_force1"][-1] + rows["back_force1"][-1] == pytest.approx(2, rel=1e-6)
    assert rows["front_force1"][-1] == pytest.approx(1, abs=0.07)


def test_a_wall_does_not_drag_the_solid_that_covers_it():
    covered = CHANNEL | {"boundaries": {"y_min": {"u1": "1 + t"}, "y_max": "no-slip"}}
    row = finish(covered, {"obstacles.floor.level": "y - 0.3", "time.end": 0.1}).diagnostics
    assert row["floor_force1"] == row["energy"] == 0


@pytest.mark.parametrize("speed", ["1", "min(t, 1)"])
def test_the_points_of_an_inflow_that_lead_into_a_pocket_are_closed(speed):
    cup = {"obstacles.cup.level": "max(max(x - 0.75, y - 0.5), -max(x - 0.5, y - 0.25))"}
    run = finish(CHANNEL, cup | {"boundaries.x_min": {"u1": speed}, "time.end": 1.2})
    u1 = run.gather("u1", raw=True)
    assert np.abs(u1[:8, :11]).max() < 2e-3
    assert u1[:, 20].mean() == pytest.approx(0.5, rel=1e-9)


def test_each_of_two_streams_leaves_by_its_own_part_of_the_outflow(tmp_path):
    parted = {"obstacles.wall.level": "abs(y - 0.5) - 0.125", "boundaries.x_min": {"u1": "(1 + t)*(1 + (y > 0.5))"}}
    u1 = finish(CHANNEL, parted | {"time.end": 0.5}).gather("u1", raw=True)
    assert (u1[:6, -1].mean(), u1[10:, -1].mean()) == pytest.approx((1.5, 3), rel=1e-9)
    case = parlbm.load_case(CHANNEL, parted | {"time.end": 0.1, "solver.method": "multigrid"})
    case.run(tmp_path / "whole")
    case.run(tmp_path / "parts", on_start=stop_at(3))
    case.run(tmp_path / "parts", resume=True)
    assert_same_run(tmp_path / "whole", tmp_path / "parts")


def test_a_shelf_that_covers_half_an_inflow_changes_no_speed():
    shelf = {"boundaries.x": {"u1": 1}, "obstacles.shelf.level": "max(x - 0.5, y - 0.5)", "time.end": 0.1}
    with pytest.raises(parlbm.InputError, match=r"more fluid leaves than enters.*no obstacle covers.*50%"):
        finish(CHANNEL, shelf)
    u1 = finish(CHANNEL, shelf | {"boundaries.x_max": {"u1": 0.5}}).gather("u1", raw=True)
    assert u1[:, -1] == pytest.approx(0.5, rel=1e-12)


def test_a_way_that_is_blocked_is_refused_once_the_inflow_starts():
    with pytest.raises(parlbm.RunError, match="block the way from x_min to x_max"):
        finish(CHANNEL, {"obstacles.dam.level": "abs(x - 1) - 0.2", "boundaries.x_min": {"u1": "t"}})


def test_a_mean_free_path_that_shows_at_obstacles():
    gap = CHANNEL | {"model": {"epsilon": 0.03, "tau": 1}, "obstacles": {"rod": {"level": "hypot(x - 1, y) - 0.3"}}}
    finish(gap, {"time.end": 0}, warns="slip more than walls")
    with pytest.raises(parlbm.InputError, match=r"spans 1\.6 cells"):
        parlbm.load_case(gap, {"model.epsilon": 0.1})
