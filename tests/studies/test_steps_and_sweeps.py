"""`converge --steps`, `--epsilon` and `--column`, and `sweep`."""

import csv
import math

import numpy as np
import pytest
from runs import assert_same_run, contents

import parlbm
from parlbm import cli

DECAY = {
    "grid": {"cells": [8, 16]},
    "model": {"viscosity": 0.1},
    "parameters": {"A": 1},
    "initial": {"u1": "A*sin(y)", "u2": 0},
    "scheme": {"space": "fourier"},
    "time": {"end": 1, "max_step": 0.02},
    "output": {"probes": {"top": [0, "pi/2"]}},
}
VARY = {"model.viscosity": [0.1, 0.3], "parameters.A": [1, 2.0]}


def table(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.mark.parametrize(("tableau", "order"), [("euler", 1), ("ars222", 2), ("auto", 4)])
def test_a_study_of_steps_shows_the_order_in_time(tableau, order, tmp_path):
    changes = {"grid.cells": [16, 12], "scheme.time": tableau, "time.end": 0.5, "solver.method": "fft"}
    case = parlbm.load_case("taylor-green", changes)
    rows = parlbm.converge(case, steps=[0.025, 0.052], reference=1e-3, output=tmp_path)
    assert [row["step"] for row in rows] == [0.05, 0.025]
    assert [rows[1]["L2_order"], rows[1]["pressure_Linf_order"]] == pytest.approx([order] * 2, abs=0.15)


def test_a_study_for_each_epsilon(tmp_path):
    arguments = ["taylor-green", "--set", "grid.cells=12", "--set", "time.end=0.2", "--output", str(tmp_path)]
    assert cli.main(["converge", *arguments, "--steps", "0.1", "0.05", "--epsilon", "0", "0.1"]) == 0
    rows = table(tmp_path / "convergence.csv")
    assert [(row["epsilon"], row["step"]) for row in rows] == [(e, s) for e in ("0.1", "0.0") for s in ("0.1", "0.05")]
    assert [bool(row["L1_order"]) for row in rows] == [False, True] * 2
    assert float(rows[1]["L1"]) > 10 * float(rows[3]["L1"])
    assert sorted(path.name for path in tmp_path.iterdir()) == ["convergence.csv", "convergence.png"]


def test_a_column_is_extrapolated_to_its_limit(tmp_path):
    case = parlbm.load_case(DECAY, {"scheme.space": "staggered2", "scheme.dissipation": 0})
    *_, last = parlbm.converge(case, [8, 12, 20], column="energy", output=tmp_path)
    assert last["order"] == pytest.approx(2, abs=0.02)
    assert abs(last["extrapolated"] - math.exp(-0.2) / 4) < abs(last["energy"] - math.exp(-0.2) / 4) / 100


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "--steps"),
        ({"steps": [0.1, -1]}, "greater than 0"),
        ({"steps": [0.1], "reference": 64}, "below the shortest"),
        ({"steps": [0.1], "cells": [8, 16]}, "in pairs"),
        ({"steps": [0.1], "epsilons": [-1]}, "negative"),
        ({"cells": [8], "column": "top_u"}, "top_u1"),
    ],
)
def test_a_bad_study_is_refused(options, message, tmp_path):
    with pytest.raises(parlbm.InputError, match=message):
        parlbm.converge(parlbm.load_case(DECAY), output=tmp_path, **options)


def test_a_sweep_gives_last_values_and_means_and_does_nothing_twice(tmp_path):
    rows = parlbm.sweep(parlbm.load_case(DECAY), VARY, output=tmp_path)
    assert [(row["model.viscosity"], row["parameters.A"]) for row in rows] == [(0.1, 1), (0.1, 2), (0.3, 1), (0.3, 2)]
    for row in table(tmp_path / "sweep.csv"):
        assert float(row["top_u1"]) == pytest.approx(
            float(row["parameters.A"]) * math.exp(-float(row["model.viscosity"]))
        )
    before = contents(run := tmp_path / "model.viscosity=0.3,parameters.A=2")
    means = parlbm.sweep(parlbm.load_case(DECAY), VARY, ["top_u1"], average_from=0.25, output=tmp_path)
    assert means[3]["top_u1"] == pytest.approx(2 * (math.exp(-0.075) - math.exp(-0.3)) / (0.3 * 0.75), rel=1e-5)
    assert list(table(tmp_path / "sweep.csv")[0]) == [*VARY, "top_u1", "top_u1_drift", "status"]
    halves = -2 * np.diff(np.exp(-0.3 * np.array([0.25, 0.625, 1]))) / (0.3 * 0.375)
    assert (
        means[3]["top_u1_drift"] == pytest.approx(halves[1] - halves[0], rel=1e-3) and means[3]["status"] == "finished"
    )
    assert contents(run) == before and (tmp_path / "sweep.png").exists()


def test_tasks_fill_their_own_rows_and_a_stopped_one_resumes(tmp_path):
    arguments = ["sweep", "taylor-green", "--set", "grid.cells=12", "--vary", "time.end=0.5, 2*0.5", "--output"]
    assert cli.main([*arguments, str(tmp_path / "whole")]) == 0
    (tmp_path / "array/time.end=0.5").mkdir(parents=True)
    (tmp_path / "array/time.end=0.5/stop").touch()
    for task, status, filled in [(1, 0, [False, True]), (0, 75, [False, True]), (0, 0, [True, True])]:
        assert cli.main([*arguments, str(tmp_path / "array"), "--task", str(task)]) == status
        assert [bool(row["energy"]) for row in table(tmp_path / "array/sweep.csv")] == filled
    assert_same_run(*(tmp_path / name / "time.end=0.5" for name in ("whole", "array")))
    assert cli.main([*arguments, str(tmp_path / "array"), "--task", "2"]) == 2


def test_a_row_that_never_settled_is_marked(tmp_path):
    channel = {"grid": {"cells": [4, 8], "length": 1}, "model": {"viscosity": 1}, "boundaries": {"y": "no-slip"}}
    channel |= {"forcing": {"f1": 1}, "time": {"end": 3, "steady_change": 1e-4}, "diagnostics": {"q": "u1"}}
    with pytest.warns(parlbm.ParlbmWarning, match="viscosity=0.01 was not steady"):
        parlbm.sweep(parlbm.load_case(channel), {"model.viscosity": [0.01, 1]}, ["q"], output=tmp_path)
    rows = parlbm.sweep(parlbm.load_case(channel), {"model.viscosity": [0.01, 1, 2]}, ["q"], task=1, output=tmp_path)
    assert [row["status"] for row in rows] == ["not steady", "steady", ""]
    assert rows[1]["q"] == pytest.approx(1 / 12, rel=1e-3)


def test_a_run_that_fails_leaves_its_row_empty(tmp_path):
    forces = ["sin(y)", "1/(t - 0.5)", "nonsense", "-sin(y)"]
    with pytest.warns(parlbm.ParlbmWarning, match="its row stays empty"):
        rows = parlbm.sweep(parlbm.load_case(DECAY), {"forcing.f1": forces}, ["energy"], output=tmp_path)
    assert [math.isnan(row["energy"]) for row in rows] == [False, True, True, False]
    assert (tmp_path / "sweep.csv").read_text().splitlines()[2:4] == ["1/(t - 0.5),,failed", "nonsense,,failed"]
    assert table(tmp_path / "sweep.csv")[3]["forcing.f1"] == "'-sin(y)"


def test_a_finished_run_goes_on_for_longer_but_does_not_pass_for_one_with_other_settings(tmp_path):
    def speed(changes):
        case = parlbm.load_case(DECAY, changes)
        return parlbm.sweep(case, {"parameters.A": [1]}, output=tmp_path)[0].get("top_u1")

    assert [speed({}), speed({"time.end": 2})] == pytest.approx([math.exp(-0.1), math.exp(-0.2)])
    with pytest.warns(parlbm.ParlbmWarning, match="finished with other settings: forcing.f1"):
        assert speed({"time.end": 2, "forcing.f1": "1"}) is None


@pytest.mark.parametrize(
    ("vary", "options", "message"),
    [
        ({"model.viscocity": [1]}, {}, "Did you mean 'model.viscosity'"),
        ({"parameters.a": [1]}, {}, "no expression uses it"),
        ({"parameters.A": []}, {}, "needs a list"),
        ({"parameters.A": [1, 1.0]}, {}, "twice"),
        ({"parameters.A": range(40), "model.tau": range(40)}, {}, "limit of 1000"),
        ({"parameters.A": [1]}, {"average_from": 1}, "before time.end"),
        ({"parameters.A": [1]}, {"columns": ["enrgy"]}, "Did you mean 'energy'"),
    ],
)
def test_a_bad_sweep_is_refused(vary, options, message, tmp_path):
    with pytest.raises(parlbm.InputError, match=message):
        parlbm.sweep(parlbm.load_case(DECAY), vary, output=tmp_path, **options)
