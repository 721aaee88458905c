"""Outflows that have to hold a pressure, and the fluid beyond open sides."""

import pytest
from flows import distance
from small import finish

DUCT = {
    "grid": {"cells": [16, 8], "length": [2, 1]},
    "model": {"viscosity": 0.1},
    "boundaries": {"x_min": {"pressure": 2}, "x_max": "outflow", "y": "no-slip"},
    "time": {"end": 8},
    "solver": {"method": "fft"},
}
POISEUILLE = 1 / 1.2
IMPLICIT = {"scheme.viscosity": "implicit"}


@pytest.mark.parametrize("changes", [{}, IMPLICIT, {"boundaries.x_min": "outflow", "forcing.f1": 1}])
def test_a_pressure_or_a_force_drives_poiseuilles_flow_through_an_outflow(changes):
    assert finish(DUCT, changes).diagnostics["x_max_flow"] == pytest.approx(POISEUILLE, rel=1e-3)


def test_implicit_viscosity_follows_the_start_of_that_flow_in_long_steps():
    slow, fast = (finish(DUCT, changes | {"grid.cells": [16, 24], "time.end": 1}) for changes in ({}, IMPLICIT))
    assert distance(slow.gather("u1"), fast.gather("u1")) < 2e-3 and fast.steps < slow.steps / 3


def test_a_boundary_layer_leaves_by_the_outflow_as_by_an_open_side():
    plate = {"grid.cells": [48, 16], "grid.length": [3, 1], "model.viscosity": 0.02, "time.end": 6}
    plate |= {"boundaries.x_min": {"u1": 1}, "boundaries.y_max": "open"}
    flows = [finish(DUCT, plate | {"boundaries.x_max": end}).diagnostics["x_max_flow"] for end in ("outflow", "open")]
    assert flows[0] == pytest.approx(flows[1], rel=1e-9) and flows[0] == pytest.approx(0.62, abs=0.01)


@pytest.mark.parametrize("changes", [{}, IMPLICIT])
def test_the_nearer_of_two_exits_takes_more(changes):
    tee = {"grid.cells": [32, 16], "grid.length": [4, 1], "time.end": 4, "boundaries.x_min": "outflow"}
    row = finish(DUCT, tee | changes | {"boundaries.y_min": {"u2": "abs(x - 1) < 0.5"}}).diagnostics
    assert [-row["x_min_flow"], row["x_max_flow"]] == pytest.approx([0.661, 0.339], abs=1e-3)


WIND = {
    "grid": {"cells": [32, 16], "length": [8, 4]},
    "model": {"viscosity": 0.01},
    "boundaries": {"x_min": {"u1": 1}, "x_max": "open", "y_min": "free-slip", "y_max": "open"},
    "initial": {"u1": 1, "u2": 0},
    "time": {"end": 60},
    "solver": {"method": "fft"},
}


@pytest.mark.parametrize("changes", [{}, {"forcing.f1": "3*(1 - u1)*(x > 6)"}], ids=["bare", "sponge"])
def test_wind_along_an_open_top_stays_uniform(changes):
    run = finish(WIND, changes)
    assert distance(run.gather("u1"), 1) < 1e-11 and distance(run.gather("u2"), 0) < 1e-11


def test_a_sheared_wind_passes_between_open_sides_in_3d():
    profile = "1 + 0.5*cos(pi*y/4)"
    changes = {"grid.cells": [16, 12, 8], "grid.length": [8, 4, 4], "model.viscosity": 0, "scheme.dissipation": 0}
    changes |= {"boundaries.x_min.u1": profile, "boundaries.y_max": "free-slip", "boundaries.z": "open"}
    run = finish(WIND, changes | {"initial.u1": profile, "initial.u3": 0, "time.end": 30})
    assert distance(run.gather("u3"), 0) < 1e-9


ROOM = {
    "grid": {"cells": [10, 12], "length": 3},
    "model": {"viscosity": 0.01},
    "boundaries": {"x": "open", "y_min": "no-slip", "y_max": "open"},
    "forcing": {"f2": "9.81*(T - 20)/293"},
    "scalars": {"T": {"initial": "20 + 2*y"}},
    "time": {"end": 10},
    "solver": {"method": "fft"},
}


@pytest.mark.sampled(2)
@pytest.mark.parametrize(
    "changes",
    [
        {"scalars.T.x": "20 + 2*y", "scalars.T.y_max": "20 + 2*y"},
        {"forcing.f2": "9.81*(T/293 - 1)", "scalars.T.initial": "293 + y^2", "boundaries.y_min": "open"},
        {"grid.cells": [7, 12, 8], "boundaries.z": "open", "grid.stretch.y": 1, "scalars.T.initial": "20 + y^2"},
        {"boundaries.x": "outflow", "model.epsilon": 0.01},
        {"boundaries.x": "no-slip", "boundaries.y_min": "open", "forcing.f2": 0, "forcing.f1": "T*(1 + t)"}
        | {"scalars.T.initial": "x"},
    ],
)
def test_layered_air_stays_still(changes):
    run = finish(ROOM, changes)
    assert run.diagnostics["max_speed"] < (1e-10 if not changes.get("model.epsilon") else 1e-6)


def test_a_force_that_is_any_gradient_moves_nothing_in_3d():
    forces = {"forcing.f1": "y*z", "forcing.f2": "x*z", "forcing.f3": "x*y", "scheme.space": "staggered2"}
    run = finish(ROOM, forces | {"grid.cells": [7, 8, 9], "boundaries.z": "open", "time.end": 1})
    assert run.diagnostics["max_speed"] < 1e-10


def test_cold_air_outside_pours_in_along_the_floor():
    changes = {"boundaries.x_max": "no-slip", "boundaries.y_max": "no-slip", "time.end": 2}
    u = finish(ROOM, changes | {"scalars.T": {"initial": 20, "x_min": 0}}).gather("u1")[:, 0]
    assert u[1] > 0.3 and u[-2] < -0.3


@pytest.mark.parametrize(
    ("changes", "least"),
    [
        ({"forcing.f2": "T", "scalars.T": {"diffusivity": 0.1, "x": 1}}, 0.3),
        ({"forcing.f2": "5*(abs(y - 1) < 0.25)"}, 0.7),
    ],
    ids=["chimney with heated walls", "fan"],
)
def test_a_force_between_two_open_ends_drives_a_flow(changes, least):
    upright = {"grid.cells": [8, 16], "grid.length": [1, 2], "boundaries.x_min": "no-slip", "boundaries.y": "open"}
    row = finish(DUCT, upright | changes | {"boundaries.x_max": "no-slip"}).diagnostics
    assert least < row["y_max_flow"] < 1.25 * POISEUILLE
