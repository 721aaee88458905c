"""When a run ends for being steady."""

import numpy as np
import pytest
from runs import assert_same_run, stop_at
from small import finish, history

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
    run = finish(tables, {key: 1e-5}, warns="before the flow was steady")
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


def test_a_creeping_flow_is_steady_only_once_it_has_its_speed():
    """Sangani and Acrivos give the permeability."""
    pores = {"grid": {"cells": 32, "length": 2e-5}, "model": {"viscosity": 5}, "forcing": {"f1": 1e-4}}
    disc = {"obstacles.disc.level": "hypot(x - Lx/2, y - Ly/2) - Lx*sqrt(0.2/pi)", "solver.method": "fft"}
    run = finish(pores, disc | {"time.end": 1e-6, "time.steady_change": 1e-4})
    assert run.is_steady and run.diagnostics["permeability"] == pytest.approx(4e-10 / 51.53, rel=0.01)


@pytest.mark.parametrize("pulse", ["50*(abs(t - 9.93) < 0.02)", "1e4*exp(-((t - 9.9)/1e-4)^2)"])
def test_a_pulse_that_is_still_to_come_keeps_the_run_going(pulse):
    channel = SHEAR | {"boundaries": {"y": "no-slip"}, "scheme": {}, "diagnostics": {"q": "u1"}}
    changes = {"grid.cells": [4, 8], "grid.length": 1, "forcing.f1": f"1 + {pulse}", "time.end": 10}
    run = finish(channel, changes | {"time.steady_change": 1e-3}, warns="before the flow was steady")
    assert run.diagnostics["q"] == pytest.approx(finish(channel, changes).diagnostics["q"], rel=1e-6)


def test_a_force_that_has_stopped_changing_lets_the_run_end_without_a_warning():
    run = finish(SHEAR, {"forcing.f1": "sin(y)*t^4/(1 + t^4)", "time.end": 1000, "time.steady_change": 1e-3})
    assert run.is_steady and run.time < 30


LAYER = {"scalars.T.initial": "1 - y", "grid.cells": [12, 10], "grid.length": [2, 1], "scheme.viscosity": "implicit"}
LAYER |= {"time.end": 3000, "time.steady_change": 1e-4, "output.every": None}


@pytest.mark.parametrize(("rayleigh", "convects"), [(1500, False), (1900, True), (4000, True)])
def test_a_heated_layer_at_rest_is_steady_only_below_the_onset(rayleigh, convects):
    run = finish("rayleigh-benard", LAYER | {"parameters.Ra": rayleigh})
    assert run.is_steady and (run.diagnostics["nusselt"] > 1.1 if convects else run.diagnostics["max_speed"] < 1e-12)


def test_a_stable_flow_is_left_exactly_as_it_was():
    changes = {"model.viscosity": 0.8, "scalars.c.initial": "cos(y)", "time.end": 100, "time.step": 0.05}
    tested = finish(SHEAR, changes | {"time.steady_change": 1e-4})
    plain = finish(SHEAR, changes | {"time.end": tested.time})
    assert tested.is_steady and np.abs(tested.gather("u2")).max() < 1e-15 and tested.steps == plain.steps
    assert np.abs(tested.gather("u1") - plain.gather("u1")).max() < 1e-13


@pytest.mark.long
def test_a_symmetric_wake_above_the_onset_sheds():
    stretch = {"x": {"fine": [-0.7, 3.3], "share": 0.43}, "y": {"fine": [-1, 1], "share": 0.4}}
    wake = {
        "grid": {"cells": [100, 54], "length": [45, 40], "origin": [-15, -20], "stretch": stretch},
        "model": {"viscosity": 1 / 60},
        "boundaries": {"x_min": {"u1": 1}, "x_max": "open", "y": "free-slip"},
        "obstacles": {"rod": {"level": "hypot(x, y) - 0.5"}},
        "time": {"end": 330, "steady_change": 1e-3},
        "solver": {"method": "fft"},
    }
    rows = history(wake)
    assert rows["time"][-1] == 330 and np.ptp(rows["rod_force2"][-400:]) > 0.05


def test_a_stop_is_heard_during_the_test_of_stability_and_changes_nothing(tmp_path):
    case = parlbm.load_case("rayleigh-benard", LAYER | {"parameters.Ra": 4000})
    case.run(tmp_path / "whole")

    def ask(simulation, output):
        simulation.add_callback(lambda _: (output.directory / "stop").touch())

    assert not case.run(tmp_path / "parts", on_start=ask)
    assert parlbm.Results(tmp_path / "parts").diagnostics()["step"][-1] == 1
    case.run(tmp_path / "parts", resume=True)
    assert_same_run(tmp_path / "whole", tmp_path / "parts")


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
