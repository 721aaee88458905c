"""Sides that hold a pressure, open sides, and tractions."""

import numpy as np
import pytest
from flows import distance, orders
from scipy.special import erfc
from small import finish, history

import parlbm
from parlbm.studies.validation.open_flows import womersley_error

DROP = {
    "grid": {"cells": [8, 10], "length": [2, 1]},
    "model": {"viscosity": 1},
    "boundaries": {"x_min": {"pressure": 2}, "x_max": {"pressure": 0}, "y": "no-slip"},
    "time": {"end": 2.5},
    "solver": {"method": "fft"},
}


@pytest.mark.sampled(2)
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"solver.method": "multigrid", "boundaries.x_min.pressure": 100002, "boundaries.x_max.pressure": 1e5},
        {"boundaries.x_min.pressure": 0, "boundaries.x_max.pressure": 0, "forcing.f1": 1},
        {"boundaries.x_min.pressure": "2*min(9*t, 1)", "grid.stretch.x": "s^2/2 + s/2", "time.end": 3},
        {"model.epsilon": 1e-6, "scheme.space": "staggered6"},
        {"scheme.viscosity": "implicit", "time.end": 9, "time.max_step": 0.05},
    ],
)
def test_poiseuilles_flow_is_exact(changes):
    run = finish(DROP, changes)
    y, x, row = run.grid.y[:, None], run.grid.x, run.diagnostics
    assert distance(run.gather("u1", raw=True), y * (1 - y) / 2) < 1e-9 and np.abs(run.gather("u2")).max() < 1e-9
    assert [row["x_min_flow"], row["x_max_flow"], row["y_min_stress1"]] == pytest.approx([1 / 12, 1 / 12, 0.5])
    pressure = (2 - x) * ("forcing.f1" not in changes) + changes.get("boundaries.x_max.pressure", 0)
    assert distance(run.gather("pressure"), pressure) < 1e-7


def test_it_flows_along_z_and_backwards_in_si_units():
    sides = {"boundaries.y": None, "boundaries.x": "no-slip", "boundaries.z_min": {"pressure": 101.325}}
    changes = {"grid.cells": [8, 4, 6], "grid.length": [1e-4, 3e-4, 2e-3], "model.viscosity": 1e-6, "time.end": 0.02}
    row = finish(DROP, sides | changes | {"boundaries.z_max": {"pressure": 101.425}}).diagnostics
    assert row["z_min_flow"] == pytest.approx(-50 * 1e-12 / 12e-6 * 3e-4, rel=1e-6)


@pytest.mark.parametrize("method", ["fft", "multigrid"])
def test_plates_that_reach_the_sides_keep_the_flow_parallel(method):
    plates = {"boundaries.y": "free-slip", "grid.origin": [0, -0.22], "obstacles.plates.level": "0.5 - abs(y - 0.5)"}
    run = finish(
        DROP, plates | {"grid.cells": [8, 24], "grid.length": [2, 1.5], "solver.method": method, "time.end": 1}
    )
    assert run.diagnostics["x_max_flow"] == pytest.approx(1 / 12, rel=0.01) and np.abs(run.gather("u2")).max() < 1e-5


def test_a_rarefied_gas_slips_as_it_does_under_a_force():
    row = finish(DROP, {"model.epsilon": 0.025, "boundaries.x_min.pressure": 0.02, "grid.cells": [8, 16]}).diagnostics
    assert row["x_max_flow"] == pytest.approx(0.01 / 12 * (1 + 6 * 0.1**2), rel=2e-3)


@pytest.mark.parametrize(("space", "cells", "order"), [("staggered2", 64, 1.9), ("staggered4", 16, 3.3)])
def test_womersleys_flow_keeps_the_order(space, cells, order):
    assert orders([womersley_error(n, space) for n in (cells, 2 * cells)])[0] > order


def test_what_enters_from_rest_has_bernoullis_speed():
    changes = {
        "boundaries.x_min": "open",
        "boundaries.x_max.pressure": -2,
        "boundaries.y": "free-slip",
        "model.viscosity": 0,
    }
    rows = history(DROP, changes | {"time.end": 6})
    assert distance(rows["x_min_flow"], 2 * np.tanh(rows["time"] / 2)) < 1e-4


@pytest.mark.parametrize("cells", [[16, 16], [12, 96]])
def test_noise_leaves_an_inviscid_stream(cells):
    sides = {"boundaries.x_min": "open", "boundaries.x_max.pressure": -0.5, "boundaries.y": None, "model.viscosity": 0}
    start = {"initial.u1": "1 + 1e-6*noise(1)", "initial.u2": "1e-6*noise(2)"}
    run = finish(DROP, sides | start | {"grid.cells": cells, "time.end": 6})
    assert np.ptp(run.gather("u2")) < 1e-8


def test_a_column_of_fluid_stays_at_rest_under_an_open_top():
    sides = {"boundaries.x": "free-slip", "boundaries.y_max": "open", "forcing.f2": -9.81, "time.end": 0.1}
    run = finish(DROP, sides)
    assert run.diagnostics["max_speed"] < 1e-13
    assert distance(run.gather("pressure"), 9.81 * (1 - run.grid.y[:, None])) < 1e-12


SPLIT = {
    "grid": {"cells": [64, 32], "length": [4, 1]},
    "model": {"viscosity": 1},
    "boundaries": {"x_min": {"u1": "6*y*(1 - y)"}, "x_max": {"pressure": 0}, "y": "no-slip"},
    "obstacles": {"plate": {"level": "max(1 - x, abs(y - 0.375) - 0.125)"}},
    "time": {"end": 0.15},
    "solver": {"method": "fft"},
    "diagnostics": {"narrow": "u1*(y < 0.375)*(abs(x - 3) < 0.5)", "both": "u1*(abs(x - 3) < 0.5)"},
}


@pytest.mark.parametrize("exit", [{"pressure": 0}, "outflow"])
def test_two_gaps_share_the_flow_by_their_resistance(exit):
    row = finish(SPLIT, {"boundaries.x_max": exit}).diagnostics
    assert row["narrow"] / row["both"] == pytest.approx(0.115, abs=0.005)
    assert row["x_max_flow"] == pytest.approx(row["x_min_flow"], rel=1e-12) and row["max_divergence"] < 1e-9


@pytest.mark.parametrize("changes", [{}, {"model.epsilon": 0.02, "scheme.space": "staggered2"}])
def test_a_dipole_leaves_an_open_box(changes):
    bump = "exp(-((x - 1)^2 + (y - {})^2)/0.02)"
    low, high = bump.format(0.85), bump.format(1.15)
    start = {"initial.u1": f"15*((y - 0.85)*{low} - (y - 1.15)*{high})", "initial.u2": f"-15*(x - 1)*({low} - {high})"}
    box = {"grid.cells": 48, "grid.length": 2, "boundaries.x": "open", "boundaries.y": "open", "model.viscosity": 5e-4}
    energy = history(DROP, start | box | changes | {"time.end": 12})["energy"]
    assert energy[-1] < 0.02 * energy[0] and energy.max() < 1.01 * energy[0]


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::parlbm.ParlbmWarning")
def test_a_vortex_ring_leaves_at_a_slant():
    axis = np.array([1, 0.6, 0.35]) / np.linalg.norm([1, 0.6, 0.35])

    def ring(*place):
        """An impulse on a disc, which the first projection turns into a ring around its rim."""
        r = np.array(place) - 1
        along = np.tensordot(axis, r, 1)
        radius = np.sqrt(np.abs((r**2).sum(axis=0) - along**2))
        return np.multiply.outer(axis, np.exp(-((along / 0.12) ** 2)) * erfc((radius - 0.35) / 0.12))

    def left(sides):
        run = parlbm.Simulation(
            parlbm.Grid([40] * 3, 2),
            parlbm.Model(viscosity=1e-4),
            ring,
            boundaries=dict.fromkeys("xyz", sides),
            solver="fft",
        )
        first = run.diagnostics["energy"]
        run.run(14)
        return run.diagnostics["energy"] / first

    assert left("open") < 0.03 and left("periodic") > 0.3


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"scheme.viscosity": "implicit", "grid.stretch.y": "s^2/2 + s/2", "time.end": 20},
        {"scheme.space": "staggered2", "model.epsilon": 1e-5},
    ],
)
def test_wind_drags_a_layer_into_couettes_flow(changes):
    wind = {"boundaries.x": None, "boundaries.y_max": {"traction1": "0.3*min(t, 1)"}, "time.end": 9}
    run = finish(DROP, wind | changes)
    assert distance(run.gather("u1"), 0.3 * run.grid.y[:, None]) < 1e-6
    assert [run.diagnostics[f"y_{end}_stress1"] for end in ("min", "max")] == pytest.approx([0.3, -0.3], rel=1e-5)


def test_a_traction_gives_its_whole_momentum_on_any_side():
    sides = {
        "boundaries.x_min": {"traction2": "0.2*t*(1 + sin(2*pi*y))"},
        "boundaries.x_max": {"traction2": 0.3},
        "boundaries.y": None,
    }
    row = finish(DROP, sides | {"model.viscosity": 0.05, "time.end": 1, "diagnostics.mean": "u2"}).diagnostics
    assert 2 * row["mean"] == pytest.approx(0.1 + 0.3, rel=1e-10)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"boundaries.x_min": "pressure"}, "needs the value"),
        ({"boundaries.x_min": {"pressure": 1, "u1": 1}}, "'u1' is not known"),
        ({"boundaries.x_min": {"presure": 1}}, "Did you mean 'pressure'"),
        ({"boundaries.x_min": "opne"}, "Did you mean 'open'"),
        ({"boundaries.y_min": {"traction2": 1}}, "points across"),
        ({"boundaries.y": {"traction1": 1}, "model.viscosity": 0}, "needs viscosity"),
        ({"boundaries.y": {"traction1": 1}, "model.epsilon": 0.1}, "mean free path"),
    ],
)
def test_bad_sides_are_refused(changes, message):
    with pytest.raises(parlbm.InputError, match=message):
        parlbm.load_case(DROP, changes)


def test_a_resumed_run_may_change_its_pressure_but_not_the_kind_of_side(tmp_path):
    case = parlbm.load_case(DROP, {"time.end": 0.01})
    case.run(tmp_path)
    with pytest.raises(parlbm.InputError, match="Cannot resume"):
        case.with_overrides({"boundaries.x_min": {"u1": 1}}).run(tmp_path, resume=True)
    with pytest.warns(parlbm.ParlbmWarning, match="changed settings"):
        case.with_overrides({"boundaries.x_min.pressure": 4, "time.end": 2}).run(tmp_path, resume=True)
    assert parlbm.Results(tmp_path).diagnostics()["x_max_flow"][-1] == pytest.approx(1 / 6)
