"""Sources and forces that turn stiff within a step."""

import numpy as np
import pytest
from runs import assert_same_run, stop_at
from small import finish

import parlbm
from parlbm.simulation.stepper import Stepper

BOX = {"grid": {"cells": 8}, "solver": {"method": "fft"}}
SATURATION = BOX | {"scalars": {"c": {"source": "1 - 100*max(c - 5, 0)"}}, "time": {"end": 6}}


@pytest.mark.parametrize(
    ("food", "left", "changes"),
    [
        ("N", 0, {}),
        ("(N - 3)", 3, {}),
        pytest.param("N", 0, {"scheme.space": "fourier"}, marks=pytest.mark.long),
    ],
)
def test_plankton_eats_no_more_than_there_is(food, left, changes):
    uptake = f"P*{food}/(0.01 + {food})"
    scalars = {"N": {"initial": 10 + left, "source": f"-{uptake}"}, "P": {"initial": 0.1, "source": uptake}}
    row = finish(BOX | {"scalars": scalars, "time": {"end": 4.8}}, changes).diagnostics
    assert (row["N_min"], row["P_max"]) == pytest.approx((left, 10.1), abs=1e-6)


def test_a_function_that_stops_at_zero():
    scalars = {"N": {"initial": 1.0, "source": lambda x, y, t, N: -(N**2) / (1e-4 + N**2)}}
    run = parlbm.Simulation(parlbm.Grid(8), scalars=scalars, solver="fft")
    run.run(2)
    assert run.diagnostics["N_min"] == pytest.approx(1e-4, rel=0.02)  # by t = 1 − N + K²(1/N − 1)


@pytest.mark.parametrize("changes", [{}, {"time.cfl": 0.5, "solver.method": "multigrid"}])
def test_vapour_condenses_above_saturation(changes):
    assert finish(SATURATION, changes).diagnostics["c_max"] == pytest.approx(5.01, abs=1e-6)


def test_a_drag_that_sets_in_above_a_speed():
    forcing = {"f1": "1 - 200*max(u1 - 2, 0)"}
    row = finish(BOX | {"forcing": forcing, "time": {"end": 3}}, {"grid.length": 1000}).diagnostics
    assert row["max_speed"] == pytest.approx(2.005, abs=1e-6)


def test_a_reaction_of_half_order_runs_out():
    tables = BOX | {"scalars": {"c": {"initial": 1, "source": "-sqrt(max(c, 0))"}}}
    assert finish(tables, {"time.end": 1}).diagnostics["c_mean"] == pytest.approx(0.25, abs=1e-3)
    run = finish(tables, {"time.end": 5})
    assert abs(run.diagnostics["c_mean"]) < 1e-5 and run.steps < 100


def test_a_source_that_is_not_finite_ends_the_run():
    with pytest.raises(parlbm.RunError, match="'c' blew up"):
        parlbm.load_case(
            BOX | {"scalars": {"c": {"initial": 1, "source": "-1 - sqrt(c)"}}, "time": {"end": 5}}
        ).simulation().run(5)


@pytest.mark.parametrize("stop", [9, 16, 23])
def test_a_run_whose_steps_are_taken_again_resumes_exactly(stop, tmp_path, monkeypatch):
    tables = {
        "grid": {"cells": [12, 8], "length": [30, 20]},
        "model": {"viscosity": 0.01},
        "boundaries": {"x_min": {"u1": "0.1 + 0.01*t*y"}, "x_max": "outflow", "y": "free-slip"},
        "scalars": {"c": {"source": "1 + 0.01*y - 30*max(c - 1, 0)"}},
        "time": {"end": 1.2},
    }
    case, repeats, take_back = parlbm.load_case(tables), [], Stepper.take_back
    monkeypatch.setattr(Stepper, "take_back", lambda *a: repeats.append(take_back(*a)))
    case.run(tmp_path / "whole")
    assert repeats
    assert not case.run(tmp_path / "parts", on_start=stop_at(stop))
    case.run(tmp_path / "parts", resume=True)
    assert_same_run(tmp_path / "whole", tmp_path / "parts")


def test_a_fixed_step_is_checked_against_the_rates():
    decay = BOX | {"scalars": {"c": {"initial": 1, "source": "-2.4*c"}}, "time": {"step": 1, "end": 20}}
    finish(decay, warns="past the stable one")
    assert finish(decay, {"time.step": 0.5}).diagnostics["c_max"] < 1e-9
    turning = BOX | {"initial": {"u1": 1e-3, "u2": 0}, "forcing": {"f1": "1e-4*u2", "f2": "-1e-4*u1"}}
    finish(turning, {"grid.length": 1e5, "time.step": 18000, "time.end": 180000}, warns="past the stable one")
    finish(SATURATION, {"time.step": 1}, warns="changes too sharply.*Lower time.step")


@pytest.mark.parametrize(("name", "limit"), [("gsa43", 2.62), ("euler", np.sqrt(1.01**2 - 1))])
def test_the_limit_of_a_tableau(name, limit):
    """The first is that of every method with four stages and order 4, at its narrowest."""
    assert parlbm.TABLEAUX[name].explicit_limit == pytest.approx(limit, abs=0.02)
