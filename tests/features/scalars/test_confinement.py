"""Scalars that stay where they belong: bounds, influxes, drift, insulated obstacles, and values for what enters."""

import numpy as np
import pytest
from flows import distance, orders
from small import finish, history

import parlbm

BOX = {
    "grid": {"cells": 64, "length": 1},
    "initial": {"u1": 0, "u2": 1},
    "time": {"end": 2},
    "solver": {"method": "fft"},
}
PATCHES = "(hypot(x - 0.25, y - 0.5) < 0.13) + 0.5*(max(abs(x - 0.75), abs(y - 0.5)) < 0.1)"
SLAB = {
    "grid": {"cells": [4, 16], "length": [0.5, 1]},
    "model": {"viscosity": 0.1},
    "boundaries": {"y": "no-slip"},
    "time": {"end": 1},
    "solver": {"method": "fft"},
}
GRAIN = {
    "grid": {"cells": 32, "length": 1},
    "model": {"viscosity": 0.02},
    "forcing": {"f1": 1, "f2": 0.3},
    "obstacles": {"grain": {"level": "hypot(x - 0.5, y - 0.5) - 0.3"}},
    "time": {"end": 1},
    "solver": {"method": "fft"},
}


def test_bounds_hold_with_the_total_and_leave_a_smooth_dye_alone():
    smooth = "0.5 + 0.5*sin(2*pi*x)*cos(2*pi*y)"
    scalars = {"scalars.a": {"initial": PATCHES, "bounds": [0, 1]}, "scalars.b": {"initial": smooth, "bounds": [0, 1]}}
    scalars |= {"scalars.c": {"initial": PATCHES, "bounds": ["-inf", 1]}, "time.step": 1.1 / 64, "scheme.time": "gsa43"}
    start, rows, run = finish(BOX, scalars | {"time.end": 0}), history(BOX, scalars), finish(BOX, scalars)
    assert (
        rows["a_min"].min() >= 0
        and max(rows[f"{name}_max"].max() for name in "abc") <= 1
        and rows["c_min"].min() < -0.1
    )
    assert all(distance(rows[f"{name}_mean"], start.diagnostics[f"{name}_mean"]) < 1e-14 for name in "abc")
    assert np.abs(run.gather("a") - start.gather("a")).sum() / start.gather("a").sum() == pytest.approx(0.24, abs=0.02)
    assert distance(run.gather("b"), start.gather("b")) < 2.5e-5


def test_bounds_hold_between_walls_in_3d_on_a_stretched_grid_in_kelvin():
    lid = {
        "grid.cells": [12, 14, 8],
        "grid.length": 1,
        "grid.stretch.y": 1,
        "boundaries.x": "no-slip",
        "boundaries.y_max": {"u1": 1, "u3": 1},
    }
    rows = history(
        SLAB,
        lid | {"scalars.T": {"initial": "290 + 10*(x + z/3 > 0.6)", "bounds": [290, 300]}, "model.viscosity": 0.01},
    )
    assert rows["T_min"].min() >= 290 and rows["T_max"].max() <= 300 and np.ptp(rows["T_mean"]) < 1e-11


@pytest.mark.parametrize(
    "scalar",
    [
        {"source": "9*exp(-(y - 0.5)^2/0.02)"},
        {"y_min": 2},
        {"y_min": {"influx": 1}},
        {"initial": 0.5, "drift": [0, -1]},
    ],
)
def test_a_scalar_that_is_driven_past_its_bounds_says_so(scalar):
    changes = {"scalars.c": {"bounds": [0, 1], "diffusivity": 0.02} | scalar, "time.max_step": 0.01}
    assert finish(SLAB, changes, warns="driven past its bounds").diagnostics["c_max"] <= 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"scalars.c": {"bounds": [1, 0]}}, "must rise"),
        ({"scalars.c": {"bounds": 1}}, "least and the greatest"),
        ({"scalars.c": {"bounds": [0, 1], "initial": 3}}, "outside its bounds"),
        ({"scalars.c": {"drift": -0.1}}, "velocity of 2 numbers"),
        ({"scalars.c": {"y_min": {"influx": 1, "gradient": 0}}}, "either a value"),
        ({"scalars.c": {"y_min": {"gradient": "c"}}}, "'c' is not known"),
        ({"scalars.c": {"y_min": {"influx": 1}, "diffusivity": 1}, "boundaries.y_min": "open"}, "entering"),
        ({"scalars.c": {"bounds": [0, 1]}, "boundaries.y": None, "scheme.space": "fourier"}, "does not offer"),
    ],
)
def test_bad_conditions_are_refused(changes, message):
    with pytest.raises(parlbm.InputError, match=message):
        finish(SLAB, changes)


@pytest.mark.sampled(3)
@pytest.mark.parametrize(
    "changes", [{}, {"scheme.space": "staggered2", "grid.stretch.y": 1}, {"scheme.viscosity": "implicit"}]
)
@pytest.mark.parametrize("conductance", [2, 1e6])
def test_newtons_cooling_reaches_its_linear_profile(conductance, changes):
    scalar = {"diffusivity": 0.5, "y_min": {"influx": f"{conductance}*(20 - T)"}, "y_max": 10, "initial": 15}
    run = finish(SLAB, changes | {"scalars.T": scalar, "time.end": 4, "grid.cells": [4, 8]})
    flux = 10 / (1 / conductance + 2)
    assert distance(run.gather("T"), 10 + 2 * flux * (1 - run.grid.y[:, None])) < 1e-3
    assert run.diagnostics["T_flux_y_min"] == pytest.approx(flux, rel=1e-3)


def test_radiation_is_solved_for_on_the_wall():
    scalar = {"diffusivity": 1, "y_max": {"influx": "-16*T^4"}, "y_min": 1.5, "initial": 1}
    run = finish(SLAB, {"scalars.T": scalar, "time.end": 2, "grid.cells": [4, 8]})
    assert distance(run.gather("T"), 1.5 - run.grid.y[:, None]) < 1e-6


def test_settling_meets_diffusion_in_an_exponential():
    errors = []
    for n in (12, 24):
        run = finish(
            SLAB,
            {"grid.cells": [4, n], "scalars.c": {"initial": 1, "diffusivity": 0.3, "drift": [0, -0.6]}, "time.end": 6},
        )
        errors.append(np.abs(run.gather("c") - 2 * np.exp(-2 * run.grid.y[:, None]) / (1 - np.exp(-2))).mean())
        assert run.diagnostics["c_mean"] == pytest.approx(1, abs=1e-13)
    assert orders(errors)[0] > 1.8 and errors[1] < 1e-3


@pytest.mark.parametrize("space", ["staggered4", "fourier"])
def test_drift_alone_sets_the_step_and_carries_the_scalar(space):
    scalar = {"initial": "sin(2*pi*(x + y))", "drift": [3, -1]}
    run = finish(BOX, {"initial.u2": 0, "scalars.c": scalar, "time.end": 0.3, "scheme.space": space})
    assert distance(run.gather("c"), np.sin(2 * np.pi * (run.grid.x + run.grid.y[:, None] - 0.6))) < 1e-3


@pytest.mark.parametrize("changes", [{}, {"boundaries.y": "no-slip", "grid.stretch.y": 0.8, "model.epsilon": 0.01}])
def test_an_insulated_grain_keeps_an_even_dye_even_and_any_other_whole(changes):
    even = {"initial": "hypot(x - 0.5, y - 0.5) > 0.3", "diffusivity": 0.01, "grain": "insulated"}
    front = {"initial": "x < 0.3", "bounds": [0, 1], "grain": "Insulated"}
    rows = history(GRAIN, changes | {"scalars.c": even, "scalars.front": front})
    assert distance([rows["c_min"], rows["c_max"]], 1) < 1e-13 and not rows["c_flux_grain"].any()
    assert np.ptp(rows["front_mean"]) < 1e-14 and rows["front_variance"][-1] < 0.95 * rows["front_variance"][0]


def test_no_dye_crosses_an_insulated_wall():
    sides = {
        "boundaries.x_min": {"u1": 1},
        "boundaries.x_max": "outflow",
        "boundaries.y": "no-slip",
        "forcing.f1": 0,
        "forcing.f2": 0,
    }
    wall = {"grid.length": [2, 1], "obstacles.grain.level": "abs(y - 0.5) - 0.0625", "time.end": 4}
    run = finish(
        GRAIN, sides | wall | {"scalars.c": {"x_min": "y < 0.4375", "grain": "insulated", "diffusivity": 0.01}}
    )
    dye = run.gather("c")
    assert not dye[14:].any() and distance(dye[:14, :8], 1) < 1e-3


@pytest.mark.parametrize("cells", [[32, 32], pytest.param([24, 24, 24], marks=pytest.mark.long)])
def test_an_influx_covers_the_true_surface(cells):
    d = len(cells)
    ball = {
        "grid.cells": cells,
        "obstacles.grain.level": "sqrt((x - 0.51)^2 + (y - 0.5)^2" + " + (z - 0.5)^2" * (d - 2) + ") - 0.3",
    }
    row = finish(
        GRAIN, ball | {"scalars.c": {"grain": {"influx": 2}, "diffusivity": 0.02}, "time.end": 0.01}
    ).diagnostics
    assert row["c_flux_grain"] == pytest.approx(2 * (2 * np.pi * 0.3 if d == 2 else 4 * np.pi * 0.09), rel=0.01)


@pytest.mark.parametrize("space", ["staggered2", "staggered4"])
def test_what_enters_by_sides_and_sources_is_the_total(space):
    sides = {
        "boundaries.x_min": {"u1": "y*(1 - y)"},
        "boundaries.x_max": "open",
        "grid.cells": [64, 12],
        "grid.length": [8, 1],
    }
    scalar = {"x_min": {"entering": 3}, "y_max": {"influx": "t*(x < 1)"}, "source": "2*(x < 2)", "diffusivity": 1e-30}
    row = history(
        SLAB, sides | {"scalars.c": scalar | {"y_max": {"gradient": 0}}, "scheme.space": space, "time.end": 0.3}
    )
    assert 8 * row["c_mean"][-1] == pytest.approx(0.3 * (3 * row["x_min_flow"][-1] + 4), rel=1e-12)
    closed = {
        "scalars.c": {"y_max": {"influx": "t*(1 + sin(4*pi*x))"}, "y_min": {"influx": -0.2}, "diffusivity": 0.1},
        "scheme.space": space,
    }
    assert finish(SLAB, closed | {"boundaries.y_max": {"u1": 1}}).diagnostics["c_mean"] == pytest.approx(
        0.5 - 0.2, rel=1e-12
    )


def test_what_obstacles_report_is_what_the_fluid_gains():
    bodies = {
        "obstacles.grain.level": "hypot(x - 0.3, y - 0.5) - 0.2",
        "obstacles.post.level": "hypot(x - 0.55, y - 0.6) - 0.15",
    }
    bodies |= {"obstacles.floor.level": "y - 0.1 - 0.05*sin(2*pi*x)", "boundaries.y": "no-slip", "grid.stretch.y": 0.7}
    scalar = {
        "diffusivity": 0.02,
        "grain": "1 + x*sin(5*t)",
        "post": {"influx": "t*(y - T)"},
        "floor": 2,
        "y_min": -3,
        "source": 0.5,
    }
    case = parlbm.load_case(GRAIN, bodies | {"scalars.T": scalar})
    run, gains = case.simulation(), []
    run.add_callback(
        lambda run: gains.append(
            run.diagnostics["dt"] * sum(run.diagnostics[f"T_flux_{name}"] for name in ("grain", "post", "floor"))
        )
    )
    run.run(0.5)
    assert run.diagnostics["T_mean"] == pytest.approx(0.25 + sum(gains) / run.engine.flow.fluid_share, rel=1e-12)


ROOM = {
    "grid": {"cells": 32, "length": 1},
    "model": {"viscosity": 0.01},
    "boundaries": {"x_min": {"u1": "sin(4*pi*y)^2*((y > 0.75) - (y < 0.25))"}, "x_max": "no-slip", "y": "no-slip"},
    "scalars": {"age": {"source": 1, "diffusivity": 1e-3, "x_min": {"entering": 0}}},
    "time": {"end": 10},
    "solver": {"method": "fft"},
}


@pytest.mark.parametrize("changes", [{}, {"scheme.viscosity": "implicit"}])
def test_the_age_of_air_lies_between_0_and_the_time(changes):
    rows = history(ROOM, changes)
    assert rows["age_min"].min() > -0.03 * 10 and (rows["age_max"] < 1.05 * rows["time"]).all()


def test_a_plume_takes_its_heat_out_of_an_open_top():
    sides = {"boundaries.x": "free-slip", "boundaries.y_max": "open", "grid.cells": [24, 48], "grid.length": [1, 2]}
    heat = {"diffusivity": 0.005, "source": "exp(-((x - 0.5)^2 + (y - 0.3)^2)/0.01)", "y_max": 0}
    row = finish(
        SLAB, sides | {"model.viscosity": 0.005, "scalars.T": heat, "forcing.f2": "T", "time.end": 20}
    ).diagnostics
    assert row["T_mean"] < 0.8 * 20 * np.pi * 0.01 / 2 and abs(row["y_max_flow"]) < 1e-12


def test_a_plain_value_where_air_leaves_makes_no_ripples():
    ages, smooth = (finish(ROOM, changes).gather("age") for changes in ({"scalars.age.x_min": 0}, {}))
    assert distance(ages[2:5, :8], smooth[2:5, :8]) < 0.15
