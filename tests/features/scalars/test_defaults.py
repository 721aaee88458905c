"""What a scalar does with no further key: its bounds, its obstacles, what enters, and fluxes at any diffusivity."""

import numpy as np
import pytest
from flows import distance, orders
from small import finish, history

import parlbm

BOX = {
    "grid": {"cells": [32, 24], "length": 1},
    "initial": {"u1": 1, "u2": 0.5},
    "time": {"end": 1},
    "solver": {"method": "fft"},
}
DISC = "hypot(x - 0.5, y - 0.5) < 0.2"
CHANNEL = {
    "grid": {"cells": [16, 8], "length": [2, 1]},
    "model": {"viscosity": 0.01},
    "boundaries": {"x_min": {"u1": 1}, "x_max": "outflow", "y": "free-slip"},
    "time": {"end": 10},
    "solver": {"method": "fft"},
}


def test_a_patch_of_dye_keeps_its_range_and_its_total_unless_told_otherwise():
    scalars = {"scalars.c.initial": f"293 + 7*({DISC})", "scalars.free": {"initial": DISC, "bounds": "none"}}
    rows = history(BOX, scalars)
    assert rows["c_min"].min() >= 293 and rows["c_max"].max() <= 300 and np.ptp(rows["c_mean"]) < 1e-11
    assert rows["free_min"].min() < -0.1


@pytest.mark.parametrize(
    ("scalars", "low", "high"),
    [
        ({"c": {"source": f"9*({DISC})"}}, 0, np.inf),
        ({"c": {"initial": DISC, "source": "-3*c"}}, 0, 1),
        ({"c": {"initial": f"0.5*({DISC})", "source": "9*c*(1 - c)"}}, 0, 1),
        ({"a": {"initial": DISC, "source": "-5*a*b"}, "b": {"initial": "x < 0.5", "source": "-5*a*b"}}, 0, 1),
        ({"a": {"initial": DISC, "source": "-a"}, "c": {"source": "a"}}, 0, np.inf),
    ],
    ids=["release", "decay", "growth", "reaction", "daughter"],
)
def test_sources_widen_the_range_only_where_they_push_past_it(scalars, low, high):
    rows = history(BOX | {"scalars": scalars})
    assert all(rows[f"{name}_min"].min() >= low and rows[f"{name}_max"].max() <= high for name in scalars)


def test_the_bounds_cut_nothing_that_sources_make():
    chain = {"a": {"source": 1}, "b": {"source": "a"}, "c": {"initial": 1, "source": "2*c"}}
    row = finish(BOX | {"scalars": chain}, {"time.step": 0.01}).diagnostics
    assert [row[f"{name}_min"] for name in "abc"] == pytest.approx([1, 0.5, np.exp(2)], rel=1e-5)


@pytest.mark.parametrize(
    ("tables", "exact"),
    [
        (
            BOX | {"scalars": {"c": {"initial": "sin(2*pi*x + 0.3)*cos(2*pi*y + 1)"}}},
            "sin(2*pi*x + 0.3)*-cos(2*pi*y + 1)",
        ),
        (CHANNEL | {"scalars": {"c": {"initial": "sin(-2*x)^3", "x_min": "sin(2*t)^3"}}}, "sin(2*(t - x))^3"),
    ],
    ids=["peaks between the nodes", "peaks between the steps"],
)
def test_a_smooth_field_keeps_its_order(tables, exact):
    def error(n):
        changes = {"grid.cells": n, "time.end": 1, "time.step": 0.4 / n, "scheme.time": "gsa43"}
        misfit = f"(c - {exact})^4*(x < 1)"
        return finish(tables, changes | {"diagnostics.misfit": misfit}).diagnostics["misfit"] ** 0.25

    assert orders([error(32), error(64)])[0] > 3.5


def test_a_pollutant_behind_a_cube_stays_positive():
    changes = {"grid.cells": [24, 8, 8], "grid.length": [6, 2, 2], "boundaries.z": "free-slip", "time.end": 4}
    changes |= {"model.viscosity": 2.5e-5, "model.eddy_viscosity": "wale"}
    changes |= {"obstacles.cube.level": "max(max(abs(x - 2), abs(y - 1)), abs(z - 1)) - 0.4"}
    rows = history(CHANNEL, changes | {"scalars.c.source": "exp(-((x - 2.8)^2 + (y - 1)^2 + (z - 1)^2)/0.04)"})
    assert rows["c_min"].min() >= 0 and rows["c_max"][-1] > 0.05


@pytest.mark.parametrize(("condition", "share"), [({}, 0), ({"wall": "conducting"}, 0.31)])
def test_dye_stays_on_its_side_of_a_solid_wall(condition, share):
    tank = CHANNEL | {"boundaries": {"x": "no-slip", "y": "no-slip"}, "diagnostics": {"beyond": "2*c*(x > 1.15)"}}
    changes = {"grid.cells": [32, 8], "obstacles.wall.level": "abs(x - 1) - 0.15", "time.end": 5}
    row = finish(tank, changes | {"scalars.c": {"initial": "x < 0.85", "diffusivity": 0.1} | condition}).diagnostics
    assert row["beyond"] == pytest.approx(share, rel=0.05, abs=1e-14)


@pytest.mark.parametrize("inlet", [{"u1": 1}, {"pressure": 0}, "open"])
def test_what_enters_is_fresh_and_the_columns_balance_the_source(inlet):
    changes = {"boundaries.x_min": inlet, "scalars.c": {"initial": 20, "diffusivity": 0.05, "source": 1}}
    if "u1" not in inlet:
        changes |= {"boundaries.x_max": {"pressure": -0.5 * (inlet == "open")}, "initial.u1": 1, "initial.u2": 0}
    row = finish(CHANNEL, changes).diagnostics
    assert row["c_mean"] == pytest.approx(21, abs=0.06) and row["c_outflow_x_min"] == pytest.approx(-20)
    assert row["c_outflow_x_max"] + row["c_outflow_x_min"] - row["c_flux_x_min"] == pytest.approx(2, rel=1e-4)


@pytest.mark.parametrize("exit", ["outflow", {"u1": 1}])
def test_a_value_on_an_exit_does_not_reach_upstream(exit):
    scalar = {"diffusivity": 1e-3, "x_min": 1, "x_max": 0, "bounds": "none"}
    run = finish(CHANNEL, {"boundaries.x_max": exit, "scalars.c": scalar | {"initial": 1}})
    assert distance(run.gather("c"), 1) < 1e-12


def test_a_uniform_scalar_stays_so_where_the_flow_turns_at_an_open_side():
    scalar = {"initial": "1 + (x > 1.5)", "bounds": "none"}
    changes = {"grid.cells": [32, 12], "boundaries.x_min": "open", "boundaries.x_max": "open", "time.end": 0.02}
    start = {"initial.u1": "sin(2*pi*y)*cos(3*x + 1)", "initial.u2": 0, "scheme.dissipation": 0}
    run = finish(CHANNEL, changes | start | {"scalars.c": scalar})
    assert distance(run.gather("c")[:, :8], 1) < 1e-9


WATER = {
    "grid": {"cells": 16, "length": 10},
    "model": {"viscosity": 1e-6},
    "boundaries": {"y": "free-slip"},
    "initial": {"u1": "0.01*sin(0.2*pi*x)*cos(0.1*pi*y)", "u2": "-0.02*cos(0.2*pi*x)*sin(0.1*pi*y)"},
    "scalars": {"T": {"initial": 20, "diffusivity": 1.4e-7, "y_max": {"influx": 2.5e-5}}},
    "time": {"end": 200},
}


@pytest.mark.parametrize(
    "changes",
    [{}, {"scalars.T.diffusivity": 0}, {"model.eddy_viscosity": "smagorinsky"}, {"scalars.T.bounds": "none"}],
)
def test_heat_into_water_stays_near_the_surface_and_is_all_there(changes):
    is_free = "scalars.T.bounds" in changes
    row = finish(WATER, changes, warns="does not resolve" if is_free else None).diagnostics
    room = 0.004 if is_free else 0
    assert 20 - room <= row["T_min"] and row["T_max"] <= 20.008 + room + 1e-12
    assert row["T_mean"] - 20 == pytest.approx(2.5e-5 * 200 / 10) and row["T_flux_y_max"] == pytest.approx(-2.5e-5)


SETTLING = {
    "grid": {"cells": [4, 24], "length": 1},
    "boundaries": {"y": "free-slip"},
    "scalars": {"c": {"initial": 1, "diffusivity": 1e-4, "drift": [0, -0.2]}},
    "time": {"end": 2},
}


def test_what_settles_piles_up_in_the_lowest_cell():
    c = finish(SETTLING).gather("c")[:, 0]
    assert c.min() >= 0 and c[0] == pytest.approx(1 + 0.4 * 24, rel=0.01) and distance(c[1:10], 1) < 0.04


@pytest.mark.parametrize("floor", [{"influx": "-0.2*c"}, 0])
def test_a_floor_takes_up_what_settles(floor):
    run = finish(SETTLING, {"scalars.c.y_min": floor})
    assert run.diagnostics["c_mean"] == pytest.approx(0.6, rel=0.01) and distance(run.gather("c")[:6], 1) < 0.03


def test_a_column_of_the_users_keeps_its_name():
    row = finish(CHANNEL, {"scalars.c.initial": 2, "diagnostics.c_outflow_x_max": "7", "time.end": 0.1}).diagnostics
    assert (row["c_outflow_x_max"], row["c_outflow_x_min"]) == pytest.approx((7, -2))


def test_the_word_initial_is_for_sides_that_fluid_crosses():
    with pytest.raises(parlbm.InputError, match="where fluid enters"):
        parlbm.load_case(CHANNEL, {"scalars.c.y_min": "initial"})
