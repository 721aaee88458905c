"""The automatic step follows what a stream carries, and the sound that a start holds."""

import numpy as np
import pytest
from runs import assert_same_run, stop_at
from small import finish

import parlbm

CARRIED = {
    "grid": {"cells": [16, 18]},
    "model": {"viscosity": 0.01},
    "initial": {"u1": "50 + sin(x)*cos(y)", "u2": "-cos(x)*sin(y)"},
    "time": {"end": 5},
    "solver": {"method": "fft"},
}
SOUND = {
    "grid": {"cells": [32, 4], "length": [1, 0.125]},
    "model": {"epsilon": 0.01},
    "initial": {"u1": "0.001*sin(2*pi*x)", "u2": 0, "project": False},
    "solver": {"method": "fft"},
}
PERIOD = 0.01 * 2**0.5


def test_a_fast_stream_does_not_damp_a_vortex():
    assert finish(CARRIED).diagnostics["enstrophy"] == pytest.approx(np.exp(-0.2) / 2, rel=0.01)


def test_nor_a_wave_of_dye():
    run = finish(CARRIED, {"initial.u1": 0, "initial.u2": 50, "scalars.c.initial": "293 + sin(y)"})
    assert run.diagnostics["c_variance"] == pytest.approx(0.5, rel=0.01)


def test_a_stream_along_a_shear_keeps_its_long_steps():
    sheared, plain = (finish(CARRIED, {"initial.u1": u, "initial.u2": 0}) for u in ("49 + cos(y)", 50))
    assert sheared.steps <= 1.02 * plain.steps


@pytest.mark.parametrize(
    ("changes", "periods"),
    [
        ({}, 10),
        ({"initial.u1": 0, "initial.project": True, "initial.theta": f"{0.001 / PERIOD}*cos(2*pi*x)"}, 3.25),
        ({"initial.u1": "1 + 0.001*sin(2*pi*x)", "scheme.space": "fourier"}, 3),
        pytest.param({}, 100, marks=pytest.mark.long),
    ],
)
def test_a_standing_wave_keeps_its_energy(changes, periods):
    speeds = finish(SOUND, changes | {"time.end": periods * PERIOD}).gather("u1")
    assert np.std(speeds) == pytest.approx(0.001 / 2**0.5, rel=0.01)


@pytest.mark.parametrize("epsilon", [1e-4, 1e-8])
def test_past_100_periods_the_step_is_free_of_epsilon_and_the_run_says_so(epsilon):
    assert finish(SOUND, {"model.epsilon": epsilon, "time.end": 0.1}, warns="damps this sound").steps == 1


@pytest.mark.parametrize(("tables", "end"), [(CARRIED, 0.3), (SOUND, 2 * PERIOD)])
def test_a_restart_is_exact(tables, end, tmp_path):
    case = parlbm.load_case(tables, {"time.end": end})
    case.run(tmp_path / "whole")
    assert not case.run(tmp_path / "parts", on_start=stop_at(21))
    case.run(tmp_path / "parts", resume=True)
    assert_same_run(tmp_path / "whole", tmp_path / "parts")


@pytest.mark.filterwarnings("error::parlbm.ParlbmWarning")
def test_a_resolved_kinetic_flow_draws_no_warning():
    """The amplitude is that of the six populations' matrix exponential."""
    wave = {"initial": {"u1": 0, "u2": "1e-4*sin(2*x)"}, "scheme": {"space": "fourier"}, "time": {"end": 2}}
    with parlbm.load_case(wave | {"grid": {"cells": 32}, "model": {"epsilon": 1, "tau": 0.5}}).simulation() as run:
        run.run(2)
        assert run.diagnostics["max_speed"] == pytest.approx(0.27067e-4, rel=1e-3)
