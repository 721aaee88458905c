"""What a body's surface holds: thin parts, periodic edges, the whole viscosity, and a scalar's offset."""

import numpy as np
import pytest
from flows import distance
from small import finish, history

import parlbm
from parlbm.output import separation

BOX = {
    "grid": {"cells": 24, "length": 1},
    "model": {"viscosity": 0.1},
    "time": {"end": 0.5},
    "solver": {"method": "fft"},
}
DRIVEN = {"forcing.f1": 1, "diagnostics.q": "u1"}


def test_a_thin_fin_holds_back_the_flow_like_one_of_a_cell():
    def flow(half):
        level = f"min(hypot(x - 0.51, y) - 0.2, max(abs(x - 0.512) - {half}, y - 0.8))"
        return finish(BOX, DRIVEN | {"boundaries.y": "no-slip", "obstacles.b.level": level}).diagnostics["q"]

    assert flow(0.004) == pytest.approx(flow(0.022), rel=0.1)


@pytest.mark.filterwarnings("ignore:No pore leads")
@pytest.mark.parametrize(
    ("cells", "level"),
    [
        (24, "abs(x - 0.49) - 1e-4"),
        (24, "abs(x - 0.3 - 0.41*y) - 1e-3"),
        ([24, 9], "abs(x - 0.5 - 0.2*sin(2*pi*y)) - 1e-3"),
        ([14, 12, 10], "abs(x - 0.2 - 0.3*y - 0.1*sin(2*pi*z)) - 1e-3"),
    ],
)
def test_a_sheet_across_a_channel_stops_the_fluid_and_a_dye(cells, level):
    dye = {
        "scalars.c": {"initial": "sin(10*pi*x)^2*(x < 0.1)", "diffusivity": 0.1},
        "diagnostics.beyond": "c*(x > 0.8)",
    }
    changes = {"grid.cells": cells, "boundaries.x": "open", "boundaries.y": "no-slip", "obstacles.b.level": level}
    row = finish(BOX, DRIVEN | dye | changes).diagnostics
    assert abs(row["x_max_flow"]) < 1e-6 and abs(row["beyond"]) < 1e-9


def test_a_thin_blade_has_the_torque_that_thicker_ones_tend_to():
    box = {"grid.cells": 48, "grid.length": 2, "grid.origin": -1, "boundaries.x": "no-slip", "boundaries.y": "no-slip"}
    box |= {"model.viscosity": 0.01, "model.eddy_viscosity": "wale", "time.end": 2 * np.pi}
    rows = history(BOX, box | {"obstacles.b": {"level": "max(abs(x) - 0.5, abs(y) - 0.002)", "angle": "t"}})
    assert np.average(rows["b_torque"], weights=rows["dt"] * (rows["time"] > np.pi)) == pytest.approx(-0.027, rel=0.06)


def test_a_jump_in_a_moving_level_is_no_thin_part():
    level = "(hypot(x, y) - 0.2)*(1 + 50*(abs(x) > 0.26))"
    solid = finish(BOX, {"grid.cells": 48, "obstacles.b": {"level": level, "angle": "t"}, "time.end": 0}).gather(
        "solid"
    )
    assert solid.mean() == pytest.approx(0.04 * np.pi, rel=0.03)


def test_a_thin_free_plate_keeps_its_own_mass():
    plate = {"level": "max(abs(x) - 0.25, abs(y) - 0.002)", "position": [0.5, 0.5], "density": 101, "gravity": [0, -1]}
    plate |= {"free": ["y"], "stiffness": {"y": 4}}
    row = finish(BOX, {"obstacles.b": plate, "boundaries.y": "no-slip", "time.end": 6}).diagnostics
    assert 0.5 - row["b_y"] == pytest.approx(100 * 0.5 * 0.004 / 4, rel=0.02)


def test_a_level_across_a_periodic_corner_wraps():
    def last(disc):
        return finish(BOX, DRIVEN | {"obstacles.b": disc, "time.end": 0.2}).diagnostics

    wrapped, whole = last({"level": "hypot(x, y - 1) - 0.3"}), last({"level": "hypot(x - 0.5, y - 0.5) - 0.3"})
    assert (wrapped["q"], wrapped["b_force1"]) == pytest.approx((whole["q"], whole["b_force1"]), rel=1e-9)
    assert wrapped["b_torque"] == pytest.approx(-wrapped["b_force1"], rel=1e-6)


@pytest.mark.parametrize(
    ("body", "share"),
    [
        ({"level": "y - 0.245"}, 0.25),
        ({"level": "0.4 - hypot(x - 0.45, y - 0.45)"}, 1 - 0.16 * np.pi),
        ({"level": "0.3 - hypot(x, y - 0.5)"}, 1 - 0.045 * np.pi),
        ({"level": "max(abs(x) - 0.65, abs(y) - 0.08)", "position": [0.5, 0.5], "angle": 0.4}, 0.208),
        ({"level": "max(abs(x) - 0.65, abs(y) - 0.08)", "position": ["0.5 + t", 0.5], "angle": 0.4}, 0.208),
    ],
)
def test_long_bodies_wrap_whole_and_half_spaces_and_containers_not_at_all(body, share):
    solid = finish(BOX, {"grid.cells": 64, "obstacles.b": body, "time.end": 0.001}).gather("solid")
    assert solid.mean() == pytest.approx(share, abs=0.005)


def test_many_discs_with_positions_are_the_solid_of_one_level():
    places = [[(n % 5 + 0.013 * n) / 5, (n // 5 + 0.02 * (n % 3)) / 4 + 0.1] for n in range(20)]
    discs = {f"obstacles.d{n}": {"level": "hypot(x, y) - 0.06", "position": at} for n, at in enumerate(places)}
    changes = DRIVEN | {"grid.cells": 48, "boundaries.y": "no-slip", "time.end": 0.02}
    joined = "1"
    for x, y in places:
        joined = f"min({joined}, hypot(min(abs(x - {x!r}), 1 - abs(x - {x!r})), y - {y!r}) - 0.06)"
    many, one = (finish(BOX, changes | bodies) for bodies in (discs, {"obstacles.all.level": joined}))
    assert distance(many.gather("u1"), one.gather("u1")) < 1e-12


def test_the_surface_feels_the_whole_viscosity(tmp_path):
    couette = {"grid.cells": 40, "model.viscosity": 0.001, "model.extra_viscosity": 0.099, "output.surfaces": ["i"]}
    couette["obstacles.i"] = {"level": "hypot(x, y) - 0.2", "position": [0.5, 0.5], "angle": "t"}
    parlbm.load_case(BOX, couette | {"obstacles.o.level": "0.45 - hypot(x - 0.5, y - 0.5)"}).run(tmp_path)
    results, stress = parlbm.Results(tmp_path), 0.2 / (1 - (0.2 / 0.45) ** 2)
    table = results.surfaces("i")
    assert results.diagnostics()["i_torque"][-1] == pytest.approx(-2 * np.pi * 0.04 * stress, rel=0.005)
    assert np.hypot(table["stress1"], table["stress2"]).mean() == pytest.approx(stress, rel=0.03)


def test_the_permeability_counts_the_whole_viscosity():
    medium = DRIVEN | {"obstacles.b.level": "hypot(x, y) - 0.3", "time.end": 0.2}
    split = finish(BOX, medium | {"model.viscosity": 0.01, "model.extra_viscosity": 0.99})
    assert split.diagnostics["permeability"] == pytest.approx(0.0110, rel=0.01)


@pytest.mark.long
def test_a_disc_sinks_as_faxen_found_through_an_extra_viscosity():
    shaft = {"grid.cells": [48, 144], "grid.length": [4, 12], "grid.origin": [-2, -6], "time.end": 1.5}
    shaft |= {
        "boundaries.x": "no-slip",
        "boundaries.y": "no-slip",
        "model.viscosity": 0.01,
        "model.extra_viscosity": 0.99,
    }
    row = finish(
        BOX, shaft | {"obstacles.b": {"level": "hypot(x, y) - 0.5", "density": 2, "gravity": [0, -1]}}
    ).diagnostics
    assert row["b_u2"] == pytest.approx(-0.0358, rel=0.01)


def test_a_moving_body_gives_the_same_heat_in_kelvin():
    towed = {"grid.cells": 32, "model.viscosity": 0.01, "time.end": 2}
    towed["obstacles.b"] = {"level": "hypot(x, y) - 0.2", "position": ["0.5 + 0.3*t", 0.5]}
    plain, kelvin = (
        history(BOX, towed | {"scalars.T": {"initial": cold, "diffusivity": 0.01, "b": cold + 1}}) for cold in (0, 293)
    )
    assert distance(kelvin["T_flux_b"], plain["T_flux_b"]) < 1e-8
    gained = (1 - 0.04 * np.pi) * (kelvin["T_mean"][-1] - 293)
    assert kelvin["T_flux_b"] @ kelvin["dt"] == pytest.approx(gained, rel=0.03)


@pytest.mark.filterwarnings("ignore:No pore leads")
def test_a_sealed_tank_stays_at_rest_with_multigrid():
    tank = {"grid.cells": 16, "model.viscosity": 0.01, "forcing.f2": -9.81, "solver.method": "multigrid", "time.end": 5}
    rows = history(BOX, tank | {"obstacles.tank.level": "0.25 - max(abs(x - 0.5), abs(y - 0.5))"})
    assert rows["max_speed"].max() < 1e-4


def test_an_obstacle_may_cross_an_open_side_of_a_stretched_axis():
    changes = {"boundaries.y": "open", "grid.stretch.y": 0.8, "obstacles.b.level": "hypot(x - 0.5, y) - 0.3"}
    row = finish(BOX, DRIVEN | changes | {"forcing.f2": "sin(2*pi*x)*y"}).diagnostics
    assert 0.1 < row["max_speed"] < 1 and row["max_divergence"] < 1e-10


@pytest.mark.long
def test_a_throat_keeps_its_error_and_its_separation_is_found_to_a_cell(tmp_path):
    pipe = {"grid.cells": [70, 18, 18], "grid.length": [7, 0.5625, 0.5625], "grid.origin": [-3, 0, 0], "time.end": 3}
    pipe |= {"boundaries.x_min": {"u1": "max(2*(1 - 4*(y^2 + z^2)), 0)"}, "boundaries.x_max": {"pressure": 0}}
    pipe |= {"boundaries.y": "free-slip", "boundaries.z": "free-slip", "model.viscosity": 0.02}
    pipe["obstacles.pipe.level"] = "0.5*(1 - 0.25*(1 + cos(2*pi*x))*(abs(x) < 0.5)) - hypot(y, z)"
    parlbm.load_case(BOX, pipe | {"output.surfaces": ["pipe"]}).run(tmp_path)
    results = parlbm.Results(tmp_path)
    table = results.surfaces("pipe")
    upstream = table["area"] * (np.abs(table["x"] + 2) < 0.5)
    assert np.average(table["stress1"], weights=upstream) == pytest.approx(0.16, rel=0.015)
    turn = separation.turns(separation.traces(table, results.at().axes))[0]
    assert turn.separates and turn.place["x"] == pytest.approx(0.2, abs=0.05)
