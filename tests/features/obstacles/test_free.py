"""Free bodies of any density: their weight, their added mass and their contacts."""

import numpy as np
import pytest
from flows import distance
from small import finish, history

import parlbm

TANK = {
    "grid": {"cells": 24, "length": 1},
    "model": {"viscosity": 0.02},
    "boundaries": {"x": "no-slip", "y": "no-slip"},
    "time": {"end": 1},
}
DISC = {"level": "hypot(x, y) - 0.15", "position": [0.5, 0.7], "density": 8}
AT_REST = 0.15 + 1 / 24


def test_a_uniform_force_between_walls_is_gravity():
    by_force = history(TANK, {"obstacles.b": DISC, "forcing.f2": -9.81, "time.step": 0.01})
    by_key = history(TANK, {"obstacles.b": DISC | {"gravity": [0, -9.81]}, "time.step": 0.01})
    assert distance(by_force["b_y"], by_key["b_y"]) < 2e-3 and by_force["b_y"][-1] == pytest.approx(AT_REST, abs=0.005)
    weightless = finish(TANK, {"obstacles.b": DISC | {"gravity": 0}, "forcing.f2": -9.81})
    assert weightless.diagnostics["b_y"] == pytest.approx(0.7, abs=1e-4)


def test_a_force_along_a_periodic_axis_is_no_gravity():
    box = {name: table for name, table in TANK.items() if name != "boundaries"}
    row = finish(box, {"obstacles.b": DISC, "forcing.f2": -1, "diagnostics.v": "u2", "time.end": 0.2}).diagnostics
    assert row["v"] < row["b_u2"] < 0


@pytest.mark.parametrize("density", [50, 2500])
def test_a_side_with_a_given_velocity_holds_a_grain(density):
    changes = {"boundaries.y_min": {"u2": 0.001}, "boundaries.y_max": "open", "time.end": 2.5}
    rows = history(TANK, changes | {"obstacles.b": DISC | {"density": density, "gravity": [0, -1]}})
    assert rows["b_y"][-1] == pytest.approx(AT_REST, abs=0.005) and rows["b_y"].min() > AT_REST - 0.005


def test_a_body_leaves_by_an_exit():
    row = finish(TANK, {"boundaries.y": "open", "obstacles.b": DISC | {"gravity": [0, -10]}}).diagnostics
    assert row["b_y"] < -0.15


@pytest.mark.parametrize(("lower", "upper"), [(20, 6500), (0.05, 1e5)])
def test_blocks_stack_whatever_their_densities(lower, upper):
    block = {"level": "max(abs(x) - 0.16, abs(y) - 0.1)", "gravity": [0, -1]}
    changes = {"grid.cells": [16, 24], "grid.length": [0.5, 0.75], "time.end": 2}
    changes["obstacles.b"] = block | {"position": [0.25, 0.135], "density": lower}
    changes["obstacles.p"] = block | {"position": [0.25, 0.4], "density": upper}
    row = finish(TANK, changes).diagnostics
    assert (row["b_y"], row["p_y"]) == pytest.approx((0.13125, 0.3625), abs=1e-3)


def test_bubbles_gather_under_a_lid():
    bubble = {"level": "hypot(x, y) - 0.13", "density": 0.001, "gravity": [0, -10]}
    places = {"a": [0.3, 0.7], "b": [0.7, 0.7], "c": [0.5, 0.35]}
    bubbles = {f"obstacles.{name}": bubble | {"position": place} for name, place in places.items()}
    rows = history(TANK, bubbles | {"time.end": 2})
    assert rows["a_y"][-1] == pytest.approx(0.87 - 1 / 24, abs=0.01) and rows["max_speed"].max() < 2
    assert np.hypot(rows["a_x"] - rows["c_x"], rows["a_y"] - rows["c_y"]).min() > 0.26 + 0.5 / 24


@pytest.mark.parametrize("density", [0.01, 0.3, 0.9])
def test_short_steps_do_not_change_what_a_light_body_does(density):
    box = {"grid": {"cells": 32, "length": 1}, "model": {"viscosity": 0.01}, "time": {"end": 0.5}}
    start = {"initial.u1": 0.2, "initial.u2": 0, "obstacles.b": {"level": "hypot(x, y) - 0.2", "density": density}}
    plain = history(box, start)
    for changes in ({"scalars.c.source": "1 - c"}, {"forcing.f2": "1e-6*(t > 1e-4)"}, {"time.max_step": 0.002}):
        rows = history(box, start | changes)
        assert rows["b_u1"][-1] == pytest.approx(plain["b_u1"][-1], rel=0.02) and rows["max_speed"].max() < 0.6


@pytest.mark.parametrize("step", [0.001, 0.05])
def test_a_bubble_sets_off_with_its_added_mass_at_any_step(step):
    """The box raises the added mass by 3%, and the layer that the surface drags along by 5%."""
    box = {"grid.cells": 128, "grid.length": 8, "grid.origin": -4, "model.viscosity": 1e-4, "solver.method": "fft"}
    bubble = {"level": "hypot(x, y) - 0.5", "density": 0.001, "gravity": [0, -1]}
    rows = history(TANK, box | {"obstacles.b": bubble, "time.end": 0.05, "time.max_step": step})
    assert distance(rows["b_u2"] / rows["time"], 0.93) < 0.02


@pytest.mark.parametrize(
    ("others", "message"),
    [
        ({"obstacles.p": DISC | {"position": [0.5, 0.65]}}, "'b' starts inside 'p'"),
        ({"obstacles.p": DISC | {"level": "hypot(x, y) - 0.07"}}, "'p' starts inside 'b'"),
        ({"obstacles.far.level": "y - 0.1", "obstacles.p.level": "0.75 - y"}, "'b' starts inside 'p'"),
        ({"obstacles.b.position": [0.05, 0.5]}, "'b' starts inside the side x_min"),
        ({"obstacles.b.level": "hypot(x, y) - 0.026"}, "only 1.2 cells across"),
        ({"obstacles.b.level": "hypot(x, y) - 0.006"}, "cells across"),
    ],
)
def test_bodies_that_cannot_start_are_refused(others, message):
    with pytest.raises(parlbm.InputError, match=message):
        finish(TANK, {"obstacles.b": DISC} | others)
