"""When a run ends for being steady."""

import numpy as np
import pytest
from runs import assert_same_run, stop_at
from small import finish

import parlbm

SHEAR = {"grid": {"cells": 8}, "model": {"viscosity": 1}, "forcing": {"f1": "sin(y)"}, "scheme": {"space": "fourier"}}


@pytest.mark.parametrize("share", [1e-2, 1e-5, 1e-9])
def test_what_is_left_is_below_the_share_but_not_by_far(share):
    run = finish(SHEAR, {"time.end": 100, "time.steady_change": share})
    assert run.is_steady and share / 100 < np.exp(-run.time) < 2 * share  # the range is twice the amplitude


@pytest.mark.parametrize("key", ["time.steady", "time.steady_change"])
@pytest.mark.parametrize("force", ["1e-4*sin(2*pi*t/44712)", "1e-4*(t < 1000) - 1e-4*(t > 200000)", "1e-9"])
def test_a_tide_a_pause_and_a_slow_drift_are_not_steady(key, force):
    tables = {"grid": {"cells": 8, "length": 1e6}, "forcing": {"f1": force}, "time": {"end": 250000, "max_step": 2000}}
    run = finish(tables, {key: 1e-5})
    assert run.time == 250000 and not run.is_steady


def test_a_tiny_disturbance_that_grows_is_not_steady():
    seed = {"scalars.T.initial": "1 - y + 1e-7*sin(pi*y)*cos(pi*x)", "grid.cells": 12, "grid.length": [2, 1]}
    run = finish(
        "rayleigh-benard",
        seed | {"scheme.viscosity": "implicit", "parameters.Ra": 4000, "time.end": 1000, "time.steady": 1e-4},
    )
    assert run.is_steady and run.diagnostics["nusselt"] > 1.5


def test_a_flow_that_starts_steady_or_dies_away():
    assert (
        finish(SHEAR, {"initial.u1": "sin(y)", "initial.u2": 0, "time.end": 9, "time.steady_change": 1e-4}).steps == 1
    )
    dying = finish(
        SHEAR, {"forcing.f1": None, "initial.vorticity": "sin(y)", "time.end": 99, "time.steady_change": 1e-3}
    )
    assert dying.is_steady and dying.diagnostics["max_speed"] < 2e-6


def test_a_resumed_run_ends_at_the_same_step(tmp_path):
    case = parlbm.load_case(SHEAR, {"time.end": 100, "time.steady_change": 1e-3})
    case.run(tmp_path / "whole")
    assert not case.run(tmp_path / "parts", on_start=stop_at(17))
    case.run(tmp_path / "parts", resume=True)
    assert_same_run(tmp_path / "whole", tmp_path / "parts")


def test_one_key_replaces_the_other():
    assert {"steady", "steady_change"} & parlbm.load_case("cavity", {"time.steady": 1}).settings["time"].keys() == {
        "steady"
    }
    assert "steady_change" not in parlbm.load_case("cavity", {"time.steady": None}).settings["time"]
    with pytest.raises(parlbm.InputError, match="both given"):
        parlbm.Simulation(parlbm.Grid(8), steady=1, steady_change=0.1)
