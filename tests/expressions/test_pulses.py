"""The step follows a force that depends on time."""

import math

import numpy as np
import pytest
from flows import distance, simulate
from pulses import PULSES, ROOT_PI, amplitude, forced

import parlbm

pytestmark = pytest.mark.filterwarnings("error::parlbm.ParlbmWarning", "ignore::parlbm.errors.ResolutionWarning")
GAUSSIAN = "exp(-((t - 5)/0.1)^2)"


@pytest.mark.parametrize(
    ("g", "nu", "end", "right"), [(GAUSSIAN, 0, 100, 0.177245), ("1 < t < 1.2", 0.01, 20, 0.16555)]
)
def test_a_pulse_from_rest(g, nu, end, right):
    assert amplitude(forced(f"({g})*sin(y)", model_viscosity=nu), end) == pytest.approx(right, rel=1e-3)


@pytest.mark.parametrize(("g", "end", "right"), PULSES)
def test_any_pulse_with_a_courant_number(g, end, right):
    run = forced(f"({g})*sin(y)", time_cfl=0.5)
    assert amplitude(run, end) == pytest.approx(right, rel=1e-3)
    assert run.steps < 150


def test_a_small_pulse_beside_large_terms_in_a_moving_flow():
    run = forced("(0.3 + sin(t))*sin(y) + 1e-6*exp(-((t - 2)/0.002)^2)*sin(2*y)", initial_u1="1", time_cfl=0.5)
    assert amplitude(run, 3, k=2) == pytest.approx(2e-9 * ROOT_PI, rel=1e-3)


@pytest.mark.parametrize(
    ("f1", "right"),
    [
        ("exp(-((t - 1 - y/4)/0.02)^2)", 0.02 * ROOT_PI),
        ("abs(t - 1 - y/4) < 0.01", 0.02),
        ("max(abs(t - 1 - y/4), abs(t - 1 - y/4)) < 0.01", 0.02),
    ],
)
def test_a_travelling_pulse_reaches_every_point(f1, right):
    run = forced(f1, cells=(4, 8), time_cfl=0.5)
    run.run(4)
    assert distance(run.gather("u1", raw=True), right) < 1e-3 * right


def test_single_steps_follow_a_pulse_too():
    run = forced("(1 < t < 1.001)*sin(y)", time_cfl=0.5)
    while run.time < 2:
        run.step()
    assert amplitude(run, run.time) == pytest.approx(1e-3, rel=1e-3)


def test_jumps_at_and_near_output_times_do_not_move_them():
    run, times = forced("(0.5 < t < 0.9999)*sin(y)", time_cfl=0.5), []
    run.add_callback(lambda s: times.append(s.time), every=0.5)
    assert amplitude(run, 1.5) == pytest.approx(0.4999, rel=1e-9)
    assert times == [0.5, 1, 1.5]


def test_a_slow_force_costs_no_steps():
    runs = [forced(f1, cells=(4, 64), initial_u1="1", time_cfl=0.5) for f1 in ("0", "1e-3*sin(t)*sin(y)")]
    for run in runs:
        run.run(2)
    assert runs[1].steps <= runs[0].steps + 2


@pytest.mark.parametrize(
    ("g", "end", "right", "options"),
    [
        (lambda t: math.exp(-(((t - 5) / 0.1) ** 2)), 100, 0.1 * ROOT_PI, {}),
        (lambda t: 1 < t < 1.1, 20, 0.1, {}),
        (lambda t: 1.03 < t < 1.05, 6, 0.02, {"max_step": 0.02}),
    ],
)
def test_a_pulse_in_a_function(g, end, right, options):
    run = simulate(
        (4, 16), None, until=0, force=lambda x, y, t: (g(t) * np.sin(y), 0), solver="fft", cfl=0.5, **options
    )
    assert amplitude(run, end) == pytest.approx(right, rel=5e-3)


def test_a_pulse_that_only_a_stage_meets_is_reported():
    with pytest.warns(parlbm.ParlbmWarning, match="between its samples.*max_step"):
        simulate(8, None, until=3, force=lambda x, y, t: (abs(t - 2) < 1e-6, 0), solver="fft", time="ars443")


def test_a_force_that_a_callback_changes_is_not():
    strength = [0.0]
    run = simulate(16, (1, 0), until=0, force=lambda x, y, t: (strength[0] * np.sin(y), 0), cfl=0.5, solver="fft")
    run.add_callback(lambda s: strength.insert(0, 0.01 * 3**s.steps))
    run.run(0.7)


@pytest.mark.parametrize("begins", [-1, 0.5])
def test_random_numbers_are_noticed(begins):
    draw = np.random.default_rng(0)
    with pytest.warns(parlbm.ParlbmWarning) as caught:
        run = simulate(16, until=1, force=lambda x, y, t: ((t > begins) * draw.normal(size=x.shape), 0), cfl=0.5)
    assert sum("random numbers" in str(warning.message) for warning in caught) == 1
    assert run.steps < 50


@pytest.mark.parametrize("g", ["1/(t - 1)", "1/abs(t - 1)", "tan(t)"])
def test_a_pole_is_refused(g):
    with pytest.raises(parlbm.RunError, match="no step is short enough"):
        forced(f"1e-6*{g}*sin(y)", time_cfl=0.5).run(2)


def test_a_removable_one_is_not():
    assert amplitude(forced("sin(t - 1)/(t - 1)*sin(y)", time_cfl=0.5), 2) == pytest.approx(1.892166, rel=1e-3)
