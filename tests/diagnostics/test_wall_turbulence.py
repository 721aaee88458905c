"""What a study of wall turbulence needs: a fixed flow rate, wall stresses, profiles, derivatives and slices."""

import numpy as np
import pytest
from combined import load
from flows import distance, orders, taylor_green
from runs import assert_same_run, contents, stop_at
from small import finish, history

import parlbm
from parlbm.plotting.profiles import in_wall_units

LAMINAR = {
    "grid": {"cells": [4, 24], "length": [1, 2], "stretch": {"y": 1}},
    "model": {"viscosity": 0.5},
    "boundaries": {"y": "no-slip"},
    "forcing": {"bulk": {"u1": 2}},
    "time": {"end": 2},
    "solver": {"method": "fft"},
    "diagnostics": {"flow": "u1"},
}


@pytest.mark.parametrize(
    "changes", [{}, {"scheme.viscosity": "implicit", "time.end": 5}, {"model.epsilon": 0.002}, {"forcing.f1": 1}]
)
def test_the_bulk_force_holds_the_flow_rate_and_balances_the_walls(changes):
    rows = history(LAMINAR, changes)
    assert distance(rows["flow"], 2) < 1e-13
    last = {name: column[-1] for name, column in rows.items()}
    assert last["bulk_force1"] + changes.get("forcing.f1", 0) == pytest.approx(3, rel=3e-4)
    assert [last["y_min_stress1"], last["y_max_stress1"], last["power"] / 2] == pytest.approx([3] * 3, rel=3e-4)


def test_the_bulk_force_keeps_the_order_in_time():
    def speeds(step):
        changes = {"initial.u1": "cos(2*pi*x)*y", "initial.u2": 0, "model.viscosity": 0.05, "grid.cells": [8, 12]}
        return finish(
            LAMINAR, changes | {"time.end": 0.2, "time.step": step, "scheme.time": "gsa43", "scheme.dissipation": 0}
        ).gather("u1")

    truth = speeds(0.001)
    assert orders([distance(speeds(step), truth) for step in (0.02, 0.01)])[0] > 3.7


@pytest.mark.parametrize("space", ["fourier", "weno3", "staggered4"])
def test_the_bulk_force_cancels_drag_in_a_periodic_box(space):
    changes = {
        "grid.cells": 16,
        "scheme.space": space,
        "forcing.bulk": {"u2": -0.7},
        "forcing.f2": "-3*u2",
        "diagnostics.v": "u2",
    }
    rows = history("taylor-green", changes | {"time.end": 0.2})
    assert distance(rows["v"], -0.7) < 1e-13 and distance(rows["bulk_force2"], -2.1) < 1e-9


def test_the_bulk_force_through_a_bed_is_its_drag():
    disc = {"obstacles.grains.level": "hypot(x - 0.5, y - 0.5) - sqrt(0.3/pi)", "grid.cells": 32, "grid.length": 1}
    run = finish(parlbm.case.builtin.builtin_cases()["porous"], disc | {"forcing.f1": 0, "forcing.bulk": {"u1": 1e-3}})
    assert run.diagnostics["bulk_force1"] == pytest.approx(102.10 * run.model.viscosity * 1e-3, rel=1e-3)


def test_a_bulk_velocity_across_sides_is_refused():
    with pytest.raises(parlbm.InputError, match="needs y to be periodic"):
        parlbm.load_case(LAMINAR, {"forcing.bulk": {"u2": 1}})


def test_a_sliding_wall_and_its_opposite_feel_opposite_stresses_and_the_users_name_wins():
    sides = {"boundaries.y": None, "boundaries.x_min": "no-slip", "boundaries.x_max": {"u3": 2}, "grid.stretch": None}
    changes = {
        "grid.cells": [8, 4, 4],
        "grid.length": 2,
        "forcing.bulk": None,
        "initial.u1": 0,
        "initial.u2": 0,
        "initial.u3": "x",
    }
    row = finish(LAMINAR, sides | changes | {"time.end": 0.1, "diagnostics.x_min_stress2": "7"}).diagnostics
    stresses = [row[f"x_{end}_stress{n}"] for n in (3, 2) for end in ("min", "max")]
    assert stresses == pytest.approx([0.5, -0.5, 7, 0])


@pytest.mark.parametrize(("space", "tolerance"), [("fourier", 1e-9), ("staggered4", 5e-4)])
def test_derivatives_strain_and_pressure_in_diagnostics_and_at_probes(space, tolerance, tmp_path):
    columns = {
        "a": "(ddx(u1) - sin(x)*sin(y))^2 + (DDY(u1) + cos(x)*cos(y))^2 + (ddy(c) - 2*cos(x + 2*y))^2",
        "b": "(ddx(u2) - ddy(u1) - vorticity)^2 + solid",
        "s": "(strain - 2*abs(sin(x)*sin(y)))^2",
    }
    changes = {
        "grid.cells": [48, 64],
        "time.end": 0,
        "scheme.space": space,
        "scalars.c.initial": "sin(x + 2*y)",
        "output.probes.p": [1, 2],
    }
    parlbm.load_case("taylor-green", changes | {f"diagnostics.{name}": text for name, text in columns.items()}).run(
        tmp_path
    )
    row = parlbm.Results(tmp_path).diagnostics()
    assert max(row[name][0] for name in columns) < tolerance**2
    assert row["p_pressure"][0] == pytest.approx(taylor_green(0)[1](1, 2, 0), abs=tolerance)


def test_derivatives_beside_walls_and_the_users_own_names():
    scalar = {"initial": "y*y", "diffusivity": 0.1, "y_min": 0, "y_max": {"gradient": 4}}
    changes = {"time.end": 0, "forcing.bulk": None, "initial.u1": "y*(2 - y)", "initial.u2": 0, "scalars.T": scalar}
    columns = {
        "diagnostics.a": "abs(ddy(u1) - 2 + 2*y) + abs(ddy(T) - 2*y)",
        "diagnostics.b": "strain",
        "parameters.strain": 5,
    }
    row = finish(LAMINAR, changes | columns).diagnostics
    assert row["a"] < 3e-4 and row["b"] == pytest.approx(5)
    for text in ("ddy(pressure)", "ddz(u1)", "ddy(2*u1)"):
        with pytest.raises(parlbm.InputError, match="takes the name of a velocity component"):
            parlbm.load_case(LAMINAR, {"diagnostics.a": text})
    grid = parlbm.Grid(16)
    by_name = parlbm.Simulation(
        grid, None, (lambda x, y: np.sin(y), 0), diagnostics={"a": lambda x, y, t, ddy_u1: ddy_u1**2}
    )
    assert by_name.diagnostics["a"] == pytest.approx(0.5, rel=2e-3)


def test_profiles_are_means_over_time_and_volume(tmp_path):
    changes = {"grid.cells": [12, 24], "boundaries.x": "no-slip", "grid.stretch.x": "s^2/2 + s/2", "forcing.bulk": None}
    output = {"output.profiles": {"a": "x*y*t", 'b,"c': "1"}, "output.profile_axis": "Y", "output.average_from": 0.5}
    parlbm.load_case(LAMINAR, changes | output | {"model.viscosity": 0.01, "time.max_step": 0.3}).run(tmp_path)
    profiles = parlbm.Results(tmp_path).profiles()
    assert list(profiles) == ["y", "a", 'b,"c'] and np.array_equal(profiles["y"], parlbm.Results(tmp_path).at().y)
    assert distance(profiles["a"], 0.5 * profiles["y"] * 1.25) < 1e-4 and distance(profiles['b,"c'], 1) < 1e-14
    text = (tmp_path / "profiles.csv").read_text().replace('"b,""c"', "b").replace(",", ";").replace(".", ",")
    (tmp_path / "profiles.csv").write_text(text.replace("\n", "\r\n"), "utf-16")
    assert np.array_equal(parlbm.Results(tmp_path).profiles()["a"], profiles["a"])
    with pytest.raises(parlbm.InputError, match="profile_axis"):
        parlbm.load_case(LAMINAR, changes | {"output.profiles.U": "u1"})


def test_laminar_flow_in_wall_units(tmp_path):
    parlbm.load_case(LAMINAR, {"output.profiles": {"U": "u1", "uu": "u1^2"}, "output.average_from": 1.9}).run(tmp_path)
    units = in_wall_units(parlbm.Results(tmp_path))
    assert units.reynolds == pytest.approx(np.sqrt(3) / 0.5, rel=1e-3) and units.fluctuations["u1 rms"].max() < 1e-5
    assert units.mean == pytest.approx(units.distance - units.distance**2 / (2 * units.reynolds), rel=2e-3)
    assert [path.name for path in parlbm.plot(tmp_path, profiles=True)] == ["profiles.png", "profiles_wall_units.png"]


@pytest.mark.long
def test_slices_are_the_snapshots_planes_and_all_goes_on_exactly_after_a_stop(tmp_path):
    case = load("channel", "fft", {"output.fields": ["u1", "pressure", "populations"]})
    case.run(tmp_path / "whole")
    results = parlbm.Results(tmp_path / "whole")
    for name, at in (("wall", {"y": -0.9}), ("side", {"z": 3})):
        series = results.slices(name)
        assert series.times == [0, 0.25, 0.5, 0.6]
        assert all(np.array_equal(series.at()[field], results.at().read(field, at=at)) for field in series.at().fields)
    assert series.to_xarray()["u1"].dims == ("time", "y", "x")
    assert [path.suffix for path in parlbm.plot(series.directory, "u1", movie=True)] == [".png", ".gif"]
    assert not case.run(tmp_path / "parts", on_start=stop_at(2))
    early = (tmp_path / "parts/checkpoint.h5").read_bytes()
    case.with_overrides({"time.end": 1.1}).run(tmp_path / "parts", resume=True)
    (tmp_path / "parts/checkpoint.h5").write_bytes(early)  # as if it had been killed long after that checkpoint
    with pytest.warns(parlbm.ParlbmWarning, match="case-earlier"):
        case.run(tmp_path / "parts", resume=True)
    (tmp_path / "parts/case-earlier-1.toml").unlink()
    for picture in (series.directory / "plots").iterdir():
        picture.unlink()
    assert_same_run(tmp_path / "whole", tmp_path / "parts")
    case.with_overrides({"output.slices": None, "output.profiles": None}).run(tmp_path / "parts", overwrite=True)
    assert not [name for name in contents(tmp_path / "parts") if name.startswith(("slices", "profiles"))]


def test_other_profiles_are_not_lost(tmp_path):
    case = parlbm.load_case(LAMINAR, {"time.end": 0.01})
    case.run(tmp_path)
    (tmp_path / "profiles.csv").write_text("mine")
    with pytest.warns(parlbm.ParlbmWarning, match="profiles-earlier-1"):
        case.with_overrides({"output.profiles.U": "u1"}).run(tmp_path, overwrite=True)
    with pytest.warns(parlbm.ParlbmWarning) as caught:
        case.with_overrides({"output.profiles.V": "u2", "time.end": 0.02}).run(tmp_path, resume=True)
    assert any("profiles-earlier-2.csv" in str(one.message) for one in caught)
    assert (tmp_path / "profiles-earlier-1.csv").read_text() == "mine"
    assert list(parlbm.Results(tmp_path).profiles()) == ["y", "V"]
