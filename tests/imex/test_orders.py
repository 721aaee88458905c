import numpy as np
import pytest
from flows import distance, orders, simulate, taylor_green, velocity_of

import parlbm

ORDERS = {"euler": 1, "gsa2": 2, "ars222": 2, "ars443": 3, "bpr353": 3, "dp1a242": 2, "dp2a242": 2}


@pytest.mark.parametrize(
    ("space", "order", "step"),
    [("staggered4", 4, 2e-3), ("staggered6", 6, 1e-3), ("weno5", 4, 2e-3), ("staggered2", 2, 2e-3)],
)
def test_order_in_space_of_velocity_and_pressure(space, order, step):
    velocity, pressure = taylor_green(nu=0.01)
    errors = []
    for n in (1, 2):
        run = simulate((24 * n, 32 * n), velocity, until=0.2, tau=0.04, space=space, step=step, exact=velocity)
        nodes = (*run.coordinates(), 0.2)
        at_nodes = distance(velocity_of(run, raw=False), np.broadcast_arrays(*velocity(*nodes)))
        errors.append([run.diagnostics["error_Linf"], at_nodes, distance(run.gather("pressure"), pressure(*nodes))])
    assert orders(errors).min() > order - 0.25


def test_the_recovered_theta_has_the_errors_of_an_independent_implementation():
    velocity, pressure = taylor_green(nu=0.01)
    for n, expected in ((32, 6.7e-5), (64, 4.4e-6)):
        run = simulate(n, velocity, until=0.5, tau=0.04, alpha=2, step=1 / n)
        nodes = (*run.coordinates(), 0.5)
        theta = pressure(*nodes) + sum(u**2 for u in velocity(*nodes)) / 2
        assert distance(run.gather("theta"), theta - theta.mean()) == pytest.approx(expected, rel=0.03)


def order_in_time(steps, **options):
    runs = [velocity_of(simulate((16, 12), alpha=1, step=step, solver="fft", **options)) for step in steps]
    return np.log2(distance(runs[0], runs[1]) / distance(runs[1], runs[2]))


@pytest.mark.parametrize("time", ORDERS)
def test_order_in_time_in_the_limit(time):
    assert order_in_time((0.02, 0.01, 0.005), until=0.4, tau=0.05, time=time) == pytest.approx(ORDERS[time], abs=0.1)


def test_gsa43_has_order_four_in_the_limit_and_three_with_resolved_sound():
    assert order_in_time((0.04, 0.02, 0.01), until=0.4, tau=0.05, time="gsa43") == pytest.approx(4, abs=0.1)
    sound = {"until": 0.08, "epsilon": 0.1, "time": "gsa43", "theta": 0}
    assert order_in_time((4e-4, 2e-4, 1e-4), **sound) == pytest.approx(3, abs=0.15)


@pytest.mark.parametrize("time", ORDERS)
def test_order_in_time_with_resolved_sound(time):
    observed = order_in_time((4e-4, 2e-4, 1e-4), until=0.08, epsilon=0.1, time=time, theta=0)
    assert observed == pytest.approx(ORDERS[time], abs=0.15)


def manufactured(nu):
    """u = a(t)·(sin y, sin 2x), held by the force ∂t u + u·∇u − νΔu with p = 0."""

    def velocity(x, y, t=0.0):
        return np.cos(3 * t) * np.sin(y), np.cos(3 * t) * np.sin(2 * x)

    def force(x, y, t):
        a, rate = np.cos(3 * t), -3 * np.sin(3 * t)
        return (
            (rate + nu * a) * np.sin(y) + a**2 * np.sin(2 * x) * np.cos(y),
            (rate + 4 * nu * a) * np.sin(2 * x) + 2 * a**2 * np.sin(y) * np.cos(2 * x),
        )

    return {"velocity": velocity, "exact": velocity, "force": force, "tau": 4 * nu}


@pytest.mark.sampled(3)
@pytest.mark.parametrize("time", ORDERS)
def test_a_force_that_depends_on_time_keeps_the_order(time):
    options = {"until": 0.5, "space": "staggered6", "time": time, "solver": "fft", **manufactured(0.005)}
    errors = [simulate((128, 64), step=step, **options).diagnostics["error_L2"] for step in (0.0125, 0.00625)]
    assert orders(errors)[0] > ORDERS[time] - 0.1


@pytest.mark.parametrize("space", ["staggered4", "weno5"])
def test_a_forced_flow_converges_in_space_with_its_pressure(space):
    runs = [simulate((32 * n, 24 * n), until=0.1, space=space, step=2e-3, **manufactured(0.01)) for n in (1, 2)]
    assert orders([[run.diagnostics["error_L2"], np.abs(run.gather("pressure")).max()] for run in runs]).min() > 3.7


def test_kolmogorov_flow_reaches_its_steady_state_from_rest():
    errors = []
    for n in (48, 96):
        with parlbm.load_case("kolmogorov", {"grid.cells": [8, n]}).simulation() as run:
            run.run(5)
            errors.append(distance(run.gather("u1"), np.sin(4 * run.grid.y)[:, None]))
            assert np.abs(run.gather("u2")).max() < 1e-7
    assert errors[1] < 1e-4
    assert orders(errors)[0] > 3.8


@pytest.mark.parametrize("name", ["taylor-green", "walsh-eddies"])
def test_converge_finds_the_order_on_the_built_in_exact_solutions(name, tmp_path):
    case = parlbm.load_case(name, {"time.end": 0.1, "time.cfl": 0.1})
    rows = parlbm.converge(case, [64, 128], output=tmp_path)
    assert rows[1]["L2_order"] > 3.8
    header, first, second = (tmp_path / "convergence.csv").read_text().splitlines()
    assert header == "cells,L1,L1_order,L2,L2_order,Linf,Linf_order"
    assert first.split(",")[2] == ""
    assert float(second.split(",")[3]) == rows[1]["L2"]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["convergence.csv", "convergence.png"]
