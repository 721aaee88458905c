"""The tables along lines and surfaces, against exact flows and against the columns that they must sum to."""

import warnings

import numpy as np
import pytest
from combined import load
from flows import distance

import parlbm
from parlbm import cli
from parlbm.geometry.facets import along_outline, facets_of
from parlbm.output import separation

COUETTE = {
    "grid": {"cells": [56, 56], "length": [2.24, 2.24], "origin": [-1.113, -1.131]},
    "model": {"viscosity": 0.1},
    "obstacles": {
        "rotor": {"level": "hypot(x, y) - 0.5", "position": [0, 0], "angle": "t"},
        "housing": {"level": "1 - hypot(x, y)"},
    },
    "initial": {"u1": "-y*min(1, max((1/(x^2 + y^2) - 1)/3, 0))", "u2": "x*min(1, max((1/(x^2 + y^2) - 1)/3, 0))"},
    "scalars": {
        "T": {"initial": "min(1, max(-log(hypot(x, y))/log(2), 0))", "diffusivity": 0.1, "rotor": 1, "housing": 0}
    },
    "time": {"end": 0.6},
    "solver": {"method": "fft"},
    "output": {"surfaces": ["rotor", "housing"], "lines": {"gap": {"start": [0.5, 0], "end": [1, 0], "points": 11}}},
}
CHANNEL = {
    "grid": {"cells": [8, 16], "length": [2, 1]},
    "model": {"viscosity": 0.5},
    "boundaries": {"x_min": {"pressure": 2}, "x_max": {"pressure": 0}, "y": "no-slip"},
    "initial": {"u1": "y*(1 - y)", "u2": 0},
    "scalars": {"T": {"initial": "3*y", "diffusivity": 0.2, "y_min": 0, "y_max": {"gradient": 3}}},
    "time": {"end": 0.1},
    "solver": {"method": "fft"},
    "output": {"surfaces": ["y"], "lines": {"slant": {"start": [0, 0], "end": [2, 1]}}},
}


def results_of(tables, folder, changes=(), **options):
    parlbm.load_case(tables, changes).run(folder, **options)
    return parlbm.Results(folder)


def force(table):
    count = 2 + ("z" in table)
    return [
        table["area"] @ (table[f"stress{k}"] - table["pressure"] * table[f"normal{k}"]) for k in range(1, count + 1)
    ]


@pytest.mark.parametrize("dimensions", [2, 3])
def test_the_facets_of_a_ball_close_and_have_its_area_and_volume(dimensions):
    rows = [np.sinh(np.linspace(-1.2, 1.1 + k / 9, 40)) for k in range(dimensions)]
    facets, _ = facets_of(rows, np.sqrt(sum(x**2 for x in np.ix_(*rows[::-1]))) - 1)
    area = 2 * np.pi * (dimensions - 1)
    assert np.abs(facets.areas.sum(axis=0)).max() < 1e-13
    assert np.linalg.norm(facets.areas, axis=1).sum() == pytest.approx(area, rel=3e-3)
    assert (facets.areas * facets.centres).sum() == pytest.approx(area, rel=5e-3)
    if dimensions == 2:
        turns = np.diff(np.unwrap(np.arctan2(*along_outline(facets).centres.T[::-1])))
        assert turns.size == len(facets.areas) - 1 and (turns < 0).all()


@pytest.mark.parametrize("changes", [{}, {"output.average_from": 0.3}])
def test_couette_flow_between_a_turning_body_and_a_fixed_one(changes, tmp_path):
    results = results_of(COUETTE, tmp_path, changes)
    rotor, housing, gap = results.surfaces("rotor"), results.surfaces("housing"), results.lines("gap")
    assert list(rotor) == ["x", "y", "pressure", "area", "normal1", "normal2", "stress1", "stress2", "T_flux"]
    for table, radius, sign in ((rotor, 0.5, 1), (housing, 1, -1)):
        assert distance(np.hypot(table["x"], table["y"]), radius) < 1e-3
        assert distance(table["normal1"], sign * table["x"] / radius) < 0.04
        turning = (table["x"] * table["stress2"] - table["y"] * table["stress1"]) / radius
        errors = turning / (-sign * 0.2 / 3 / radius**2) - 1
        assert abs(errors.mean()) < 0.03 and np.abs(errors).max() < 0.06
        assert table["T_flux"] == pytest.approx(sign * 0.1 / np.log(2) / radius, rel=0.03)

    def pressure(r):
        return (r**2 / 2 - 2 * np.log(r) - 0.5 / r**2) / 9

    assert housing["pressure"].mean() - rotor["pressure"].mean() == pytest.approx(-pressure(0.5), rel=0.05)
    assert list(gap) == ["x", "y", "pressure", "u1", "u2", "T"]
    assert distance(gap["pressure"] - gap["pressure"][5], pressure(gap["x"]) - pressure(0.75)) < 0.1 * -pressure(0.5)
    assert distance(gap["T"], -np.log2(gap["x"])) < 5e-3


@pytest.mark.parametrize(
    "changes", [{}, {"grid.stretch": {"x": 0.5, "y": 0.6}}, {"model.extra_viscosity": 0.2, "model.viscosity": 0.3}]
)
def test_the_walls_of_a_channel(changes, tmp_path):
    results, near = results_of(CHANNEL, tmp_path, changes), 2e-3 if "grid.stretch" in changes else 1e-9
    for wall, sign in (("y_min", 1), ("y_max", -1)):
        table = results.surfaces(wall)
        assert distance(table["pressure"], 2 - table["x"]) < near and distance(table["stress1"], 0.5) < near
        assert distance(table["T_flux"], -0.6 * sign) < near and (table["normal2"] == sign).all()
        assert table["area"].sum() == pytest.approx(2)
    line = results.lines("slant")
    assert line["x"].size == 17 and distance(line["u1"], line["y"] * (1 - line["y"])) < near


@pytest.mark.sampled(2)
@pytest.mark.parametrize("name", ["pores", "tumbling", "stirred"])
def test_each_table_sums_to_its_columns(name, tmp_path):
    case = load(name, "fft", {"output.average_from": None})
    case.run(tmp_path)
    results = parlbm.Results(tmp_path)
    last = {column: values[-1] for column, values in results.diagnostics().items()}
    for body in case.settings["obstacles"]:
        table = results.surfaces(body)
        for k, part in enumerate(force(table), start=1):
            assert part == pytest.approx(last[f"{body}_surface_force{k}"], abs=1e-9)
        for scalar in case.settings.get("scalars", {}):
            assert table["area"] @ table[f"{scalar}_flux"] == pytest.approx(last[f"{scalar}_flux_{body}"], abs=1e-9)


def test_so_do_those_of_walls_that_meet_in_corners(tmp_path):
    changes = {"grid.cells": [20, 16], "time.end": 0.01, "boundaries.y_max": {"u1": 30}, "output.surfaces": "x"}
    results = results_of("heated-cavity", tmp_path, changes)
    table, history = results.surfaces("x_max"), results.diagnostics()
    assert table["area"] @ table["stress2"] == pytest.approx(history["x_max_stress2"][-1], rel=1e-12)
    assert table["area"] @ table["T_flux"] == pytest.approx(-history["T_flux_x_max"][-1], rel=1e-12)


def test_a_wall_in_3d_has_the_mean_of_its_column_and_the_means_over_time_are_those_of_the_steps(tmp_path):
    load("channel", "fft").run(tmp_path)
    results = parlbm.Results(tmp_path)
    table, history = results.surfaces("y_max"), results.diagnostics()
    late = history["time"] >= 0.1 - 1e-12
    for k in (1, 3):
        values = history[f"y_max_stress{k}"][late]
        mean = np.average(values[1:] + values[:-1], weights=history["dt"][late][1:]) / 2
        assert np.average(table[f"stress{k}"], weights=table["area"]) == pytest.approx(mean, rel=1e-9, abs=1e-15)


def test_an_accelerating_sphere_has_the_pressure_of_its_added_mass(tmp_path):
    stretch = {"fine": [-0.6, 0.6], "share": 0.6}
    tables = {
        "grid": {"cells": [36] * 3, "length": 6, "origin": -3, "stretch": dict.fromkeys("xyz", stretch)},
        "model": {"viscosity": 1e-4},
        "boundaries": dict.fromkeys("xyz", "free-slip"),
        "obstacles": {"ball": {"level": "sqrt(x^2 + y^2 + z^2) - 0.5", "position": [0, 0, "t^2"]}},
        "time": {"end": 0.004, "step": 0.001},
        "solver": {"method": "fft"},
        "output": {"surfaces": "ball"},
    }
    table = results_of(tables, tmp_path).surfaces("ball")
    assert np.sqrt(np.mean((table["pressure"] - table["normal3"] / 2) ** 2)) < 0.05


def test_a_probe_on_a_body_has_the_pressure_of_the_fluid(tmp_path):
    changes = {"grid.cells": [110, 82], "grid.length": [0.55, 0.41], "parameters.U": 0.2, "time.end": 0.5}
    changes |= {"output.probes": {"nose": [0.15, 0.2]}, "output.surfaces": "cylinder", "output.every": None}
    results = results_of("cylinder", tmp_path, changes)
    table = results.surfaces("cylinder")
    assert results.diagnostics()["nose_pressure"][-1] == pytest.approx(
        table["pressure"][0], abs=0.015 * np.ptp(table["pressure"])
    )
    found = separation.turns(separation.traces(table, results.at().axes))
    assert sorted(turn.separates for turn in found) == [False, False, True, True]
    assert all(turn.place["x"] > 0.2 for turn in found if turn.separates)


def test_a_run_prints_and_draws_where_the_flow_separates(tmp_path, capsys):
    """The lid's own flow reverses where its speed does."""
    words = [
        "grid.cells=[32, 16]",
        "model.viscosity=0.1",
        "boundaries.x=periodic",
        "time.end=2",
        "time.steady_change=1e-2",
    ]
    words += [
        'boundaries.y_max={ u1 = "0.01*sin(2*pi*(x - 0.2))" }',
        "output.surfaces=y_max",
        "output.lines.a={ start = [0, 0], end = [1, 1] }",
    ]
    assert cli.main(["run", "cavity", "--output", str(tmp_path), "--plot", *(f"--set={word}" for word in words)]) == 0
    said = capsys.readouterr().out
    places = [float(part.split()[0].rstrip(";.")) for part in said.split("at x = ")[1:]]
    assert "On y_max the flow separates at x = " in said and places == pytest.approx([0.2, 0.7], abs=2e-3)
    assert (tmp_path / "plots/surface_y_max.png").exists() and (tmp_path / "plots/line_a.png").exists()
    parlbm.Results(tmp_path).snapshots[0].path.write_bytes(b"damaged")
    assert cli.main(["run", str(tmp_path / "case.toml"), "--output", str(tmp_path), "--resume"]) == 0
    assert "Cannot tell where the flow leaves y_max" in capsys.readouterr().out


def test_a_finished_run_gives_its_tables_when_resumed_and_no_file_is_lost(tmp_path):
    (tmp_path / "lines").mkdir()
    (tmp_path / "lines/slant.csv").write_text("mine")
    with pytest.warns(parlbm.ParlbmWarning, match="is not this run's"):
        results_of(CHANNEL, tmp_path, {"output.surfaces": None})
    assert (tmp_path / "lines/slant-earlier-1.csv").read_text() == "mine"
    with pytest.raises(parlbm.InputError, match=r"output\.surfaces"):
        parlbm.Results(tmp_path).surfaces("y_min")
    (tmp_path / "surfaces").mkdir()
    (tmp_path / "surfaces/y_min.csv").write_text("mine too")
    with pytest.warns(parlbm.ParlbmWarning, match="y_min.csv' is not this run's"):
        resumed = results_of(CHANNEL, tmp_path, resume=True)
    assert distance(resumed.surfaces("y_min")["stress1"], 0.5) < 1e-9
    assert (tmp_path / "surfaces/y_min-earlier-1.csv").read_text() == "mine too"
    results_of(CHANNEL, tmp_path, resume=True)
    assert len(list(tmp_path.glob("*/*-earlier-*.csv"))) == 2
    (tmp_path / "surfaces/y_max.csv").write_text("x,y,pressure\n1,2,3\n")
    with pytest.raises(parlbm.InputError, match="lost its column 'area'"):
        parlbm.plot(tmp_path)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        results_of(CHANNEL, tmp_path, {"output.surfaces": "y_max", "output.average_from": 0}, overwrite=True)
    assert {path.name for path in (tmp_path / "surfaces").iterdir()} == {"y_max.csv", "y_min-earlier-1.csv"}
    with pytest.warns(parlbm.ParlbmWarning, match="other means"):
        results_of(CHANNEL, tmp_path, {"time.end": 0.2}, resume=True)


def test_loads_that_the_grid_cannot_give_are_called_out(tmp_path):
    changes = {"grid.cells": [66, 12], "time.end": 0.3, "output.surfaces": "cylinder", "output.every": None}
    with pytest.warns(parlbm.ParlbmWarning, match="had to be corrected"):
        results_of("cylinder", tmp_path, changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"output.surfaces": "x_min"}, "Fluid crosses that side"),
        ({"output.surfaces": ["ymin"]}, "Did you mean 'y_min'"),
        ({"output.surfaces": {"y_min": 1}}, "must list"),
        ({"output.lines.slant.end": [2, 1.5]}, "outside the box"),
        ({"output.lines.slant.end": [0, 0]}, "ends where it starts"),
        ({"output.lines.slant.end": None}, "must be a point"),
        ({"output.lines.slant.points": 1}, "points"),
        ({"output.lines.slant.points": 10**9}, "limit"),
    ],
)
def test_bad_requests_are_refused(changes, message):
    with pytest.raises(parlbm.InputError, match=message):
        parlbm.load_case(CHANNEL, changes)
