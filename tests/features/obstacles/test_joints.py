"""Free bodies on springs, slides and axles."""

import numpy as np
import pytest
import scipy.optimize
import scipy.special
from flows import distance
from small import finish, history

import parlbm

DISC = "hypot(x, y) - 0.5"
POOL = {
    "grid": {"cells": 72, "length": 16, "origin": -8},
    "model": {"viscosity": 0.01},
    "boundaries": {"x": "free-slip", "y": "free-slip"},
    "time": {"end": 1},
    "solver": {"method": "fft"},
}
FINE_MIDDLE = {f"grid.stretch.{axis}": {"fine": [-0.7, 0.7], "share": 0.5} for axis in "xy"}
ROOM = {"grid.cells": 32, "grid.length": 4, "grid.origin": -2}


def stokes_rate(density, stiffness, viscosity):
    """The complex growth rate of a disc of diameter 1 on a spring, in a fluid without end."""

    def balance(rate):
        z = np.sqrt(0.25 * rate / viscosity)
        fluid = 1 + 4 * scipy.special.kve(1, z) / (z * scipy.special.kve(0, z))
        return np.pi / 4 * (density + fluid) * rate**2 + stiffness

    return scipy.optimize.newton(balance, 1j * np.sqrt(stiffness / (density + 1)))


def fitted_rate(times, values, guess):
    def misfit(rate):
        wave = np.exp(complex(*rate) * times)
        basis = np.transpose([wave.real, wave.imag, np.ones(times.size), 1 / times])
        return basis @ np.linalg.lstsq(basis, values, rcond=None)[0] - values

    return complex(*scipy.optimize.least_squares(misfit, [guess.real, guess.imag], x_scale="jac", gtol=1e-15).x)


@pytest.mark.long
@pytest.mark.parametrize("density", [0.1, 1, 10])
def test_a_disc_on_a_spring_swings_as_stokes_found(density):
    stiffness = 1 + density
    disc = {"level": DISC, "density": density, "free": ["y"], "stiffness": {"y": stiffness}}
    kick = {"forcing.f2": "1e-2*exp(-x^2 - y^2 - 4*t^2)", "time.end": 18}
    rows = history(POOL, FINE_MIDDLE | kick | {"obstacles.b": disc})
    later, exact = rows["time"] > 3, stokes_rate(density, stiffness, 0.01)
    found = fitted_rate(rows["time"][later], 1e3 * rows["b_u2"][later], exact)
    assert found.imag == pytest.approx(exact.imag, rel=0.02) and found.real == pytest.approx(exact.real, rel=0.1)
    assert not rows["b_x"].any() and not rows["b_angle"].any()


def test_a_disc_on_an_axle_turns_at_half_the_rate_of_shear():
    """The walls slow it by about the square of its diameter over their distance, which is 1/36."""
    shear = {
        "boundaries.y_min": {"u1": -0.03},
        "boundaries.y_max": {"u1": 0.03},
        "initial.u1": "0.01*y",
        "initial.u2": 0,
    }
    box = {"grid": {"cells": [96, 48], "length": [12, 6], "origin": [-6, -3]}, "model": {"viscosity": 1}}
    disc = {"obstacles.b": {"level": DISC, "density": 0.1, "free": "angle"}, "time.end": 2, "solver.method": "fft"}
    row = finish(box, shear | disc).diagnostics
    assert 0.97 < row["b_spin"] / -0.005 < 1 and (row["b_x"], row["b_y"]) == (0, 0)


def test_a_heavy_pendulum_keeps_its_period_its_energy_and_its_pivot():
    bob = {"level": "hypot(x, y + 1) - 0.4", "position": [0, 0.3], "angle": 1, "density": 1e6, "free": ["angle"]}
    period = 4 * np.sqrt(1 + 0.4**2 / 2) * scipy.special.ellipk(np.sin(0.5) ** 2)
    rows = history(POOL, ROOM | {"obstacles.b": bob, "forcing.f2": -1, "time.end": period})
    energy = (1 + 0.4**2 / 2) * rows["b_spin"] ** 2 / 2 - np.cos(rows["b_angle"])
    assert distance(energy, -np.cos(1)) < 2e-3 and abs(rows["b_spin"][-1]) < 5e-3
    assert distance([rows["b_x"], rows["b_y"] - 0.3, rows["b_u1"], rows["b_u2"]], 0) < 1e-12


def test_a_heavy_body_on_a_spring_and_a_damper_settles_as_in_a_vacuum_while_it_is_towed():
    mass = 1e5 * np.pi / 4
    body = {"level": DISC, "position": ["0.1*t - 0.5", 0], "angle": "0.2*t", "density": 1e5, "free": ["y"]}
    body |= {"gravity": [0, -1], "stiffness": {"y": 5 * mass}, "damping": {"y": 2 * mass}}
    rows = history(POOL, ROOM | {"obstacles.b": body, "time.end": 3})
    t = rows["time"]
    assert distance(rows["b_y"], (np.exp(-t) * (np.cos(2 * t) + np.sin(2 * t) / 2) - 1) / 5) < 1e-3
    assert distance([rows["b_x"], rows["b_angle"]], [0.1 * t - 0.5, 0.2 * t]) < 1e-12


@pytest.mark.parametrize("free", [["angle"], ["x", "y", "z", "angle"]])
def test_a_sphere_on_a_torsion_spring_follows_its_axis_in_3d(free):
    """A swirl about an oblique axis turns it until the spring bears the torque."""
    swirl = {"forcing.f1": "z*exp(-x^2 - y^2 - z^2)", "forcing.f2": "-z*exp(-x^2 - y^2 - z^2)"}
    swirl["forcing.f3"] = "(y - x)*exp(-x^2 - y^2 - z^2)"
    ball = {"level": "sqrt(x^2 + y^2 + z^2) - 0.6", "density": 0.5, "axis": [1, 1, 0], "free": free}
    ball |= {"stiffness": {"angle": 2}, "damping": {"angle": 0.5}}
    box = {"grid": {"cells": [16] * 3, "length": 4, "origin": -2}, "model": {"viscosity": 0.5}}
    rows = history(box, swirl | {"obstacles.b": ball, "time.end": 4, "solver.method": "fft"})
    angle = np.sqrt(2) * np.sum(np.diff(rows["time"]) * (rows["b_spin1"][1:] + rows["b_spin1"][:-1]) / 2)
    assert np.sqrt(2) * rows["b_torque1"][-1] == pytest.approx(2 * angle, rel=0.02) and angle > 0.1
    assert distance(rows["b_spin1"], rows["b_spin2"]) < 1e-6 and distance(rows["b_spin3"], 0) < 1e-6


def test_a_valve_closes_on_its_seat():
    valve = {"level": "max(abs(x) - 0.5, abs(y) - 0.25)", "density": 8, "free": ["y"], "gravity": [0, -10]}
    seat = {"obstacles.seat.level": "max(y + 1, abs(x) - 0.3)", "time.end": 1.5, "model.viscosity": 0.1}
    rows = history(POOL, ROOM | seat | {"obstacles.v": valve})
    assert rows["v_y"][-1] == pytest.approx(-0.75 + 1 / 8, abs=0.02) and abs(rows["v_u2"][-1]) < 1e-3


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"free": ["y"]}, "free is for a free body. Give it a density"),
        ({"density": 2, "free": []}, "must list some of x, y, angle"),
        ({"density": 2, "free": ["z"]}, "free"),
        ({"density": 2, "free": ["y"], "stiffness": {"x": 1}}, "stiffness.x would do nothing"),
        ({"density": 2, "stiffness": 3}, "must be a table"),
        ({"density": 2, "damping": {"y": -1}}, "damping.y"),
        ({"density": 2, "free": ["y"], "position": [0, "t"]}, "Its y cannot use t"),
    ],
)
def test_bad_joints_are_refused(keys, message):
    with pytest.raises(parlbm.InputError, match=message):
        finish(POOL, ROOM | {"obstacles.b": {"level": DISC} | keys})
