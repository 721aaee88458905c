import numpy as np
import pytest
from flows import MOMENTS, SPACES, distance, eddies, shear_layer, simulate, velocity_of

import parlbm

every_space = pytest.mark.parametrize("space", SPACES)


@pytest.mark.parametrize(("space", "time"), [("lf1", "euler"), ("weno3", "gsa2"), ("staggered4", "ars443")])
@pytest.mark.parametrize("tau", [0, 0.05])
def test_the_step_and_the_answer_do_not_depend_on_a_small_epsilon(space, time, tau):
    runs = [simulate((32, 24), until=1, epsilon=e, tau=tau, space=space, time=time) for e in (0, 1e-12, 1e-6)]
    assert len({run.steps for run in runs}) == 1
    assert distance(velocity_of(runs[0]), velocity_of(runs[1])) < 1e-11
    assert distance(velocity_of(runs[0]), velocity_of(runs[2])) < 1e-9


@pytest.mark.sampled(5)
@every_space
@pytest.mark.parametrize("epsilon", [0, 1e-6, 0.2])
@pytest.mark.parametrize("time", ["gsa2", "bpr353", "dp1a242"])
def test_momentum_and_mean_theta_are_conserved(space, epsilon, time):
    def theta(x, y):
        return 0.7 + 0.1 * np.cos(x)

    run = simulate((24, 20), until=0.3, epsilon=epsilon, tau=0.05, space=space, time=time, theta=theta, step=0.01)
    means = [run.gather(name, raw=True).mean() for name in ("u1", "u2", "theta")]
    assert means == pytest.approx([0.2, -0.1, 0.7], abs=1e-13)


@pytest.mark.sampled(5)
@every_space
@pytest.mark.parametrize(("epsilon", "tau"), [(1e-6, 0), (1e-6, 0.05), (0.2, 0)])
def test_swapping_x_and_y(space, epsilon, tau):
    """The six velocities themselves are not symmetric, so this holds only where kτ∇q drops out."""
    options = {"until": 0.5, "epsilon": epsilon, "tau": tau, "space": space}
    one = simulate((24, 40), lambda x, y: eddies(x / 2, y), length=(4 * np.pi, 2 * np.pi), **options)
    other = simulate((40, 24), lambda x, y: eddies(y / 2, x)[::-1], length=(2 * np.pi, 4 * np.pi), **options)
    assert one.steps == other.steps
    assert distance(velocity_of(one), velocity_of(other)[::-1].transpose(0, 2, 1)) < 1e-10
    assert distance(one.gather("pressure"), other.gather("pressure").T) < 1e-9


@pytest.mark.sampled(5)
@every_space
@pytest.mark.parametrize(("metre", "speed"), [(1e3, 1e-4), (1e-5, 70.0)])
def test_other_units(space, metre, speed):
    one = simulate((32, 24), until=0.5, epsilon=0.1, tau=0.05, space=space)
    other = simulate(
        (32, 24),
        lambda x, y: speed * np.array(eddies(x / metre, y / metre)),
        until=0.5 * metre / speed,
        epsilon=0.1 / speed,
        tau=0.05 * metre * speed,
        length=2 * np.pi * metre,
        space=space,
    )
    assert one.steps == other.steps
    for name, power in zip(MOMENTS, (1, 1, 2, 2, 2, 3), strict=True):
        assert distance(one.gather(name), other.gather(name) / speed**power) < 1e-9, name


@every_space
@pytest.mark.parametrize(("epsilon", "tau"), [(0, 0), (1e-6, 0.1), (0.2, 0.1)])
def test_a_fluid_at_rest_stays_at_rest(space, epsilon, tau):
    run = simulate((16, 12), (0, 0), until=2, epsilon=epsilon, tau=tau, space=space)
    assert run.time == 2
    assert not any(run.gather(name).any() for name in (*MOMENTS, "pressure"))


@every_space
def test_a_uniform_flow_stays_uniform(space):
    run = simulate((16, 12), (0.3, -0.7), until=2, tau=0.1, space=space)
    assert distance(velocity_of(run), np.array([0.3, -0.7])[:, None, None]) < 1e-13


@pytest.mark.sampled(2)
@pytest.mark.parametrize(("rtol", "bound"), [(1e-12, 1e-10), (1e-8, 1e-6)])
def test_the_staggered_grid_stays_divergence_free(rtol, bound):
    changes = {"grid.cells": 128, "model.epsilon": 0, "solver.rtol": rtol, "scheme.space": None, "scheme.time": None}
    with parlbm.load_case("kelvin-helmholtz", changes).simulation() as run:
        start, history = run.diagnostics["energy"], []
        run.add_callback(lambda s: history.append(s.diagnostics["max_divergence"]))
        run.run(45)
        assert max(history) < bound
        assert 0.998 < run.diagnostics["energy"] / start <= 1


def test_asking_for_the_pressure_does_not_change_the_run():
    plain, asked = (parlbm.Simulation(parlbm.Grid((40, 32)), velocity=shear_layer) for _ in range(2))
    asked.add_callback(lambda s: (s.gather("pressure"), s.gather("u1"), s.gather("populations")))
    for run in (plain, asked):
        run.run(1)
    assert all(np.array_equal(plain.gather(name, raw=True), asked.gather(name, raw=True)) for name in MOMENTS)
