import numpy as np
import pytest
from flows import distance, eddies, kinetic_solution, orders, simulate, taylor_green, velocity_of

import parlbm


def test_moments_of_the_equilibrium():
    """f_eq has v = F(u) and q = 0."""
    epsilon, u1, u2, theta = 0.3, 0.4, -0.7, 0.2
    along = u1 * np.cos(np.pi / 3 * np.arange(6)) + u2 * np.sin(np.pi / 3 * np.arange(6))
    f = (1 + 2 * epsilon * theta) / 6 + along / 3 + 2 * epsilon / 3 * (along**2 - (u1**2 + u2**2) / 2)
    moments = [u1, u2, theta, (u2**2 - u1**2) / 2, u1 * u2, 0]
    assert parlbm.Model(epsilon).moments(f) == pytest.approx(moments, abs=1e-14)
    assert parlbm.Model(epsilon).populations(np.array(moments)) == pytest.approx(f, abs=1e-14)


def test_moments_and_populations_are_inverse():
    moments, model = np.random.default_rng(1).normal(size=(6, 3, 4)), parlbm.Model(0.1)
    assert distance(model.moments(model.populations(moments, 2.0), 2.0), moments) < 1e-12
    with pytest.raises(parlbm.InputError, match="epsilon = 0"):
        parlbm.Model(0).moments(moments)


@pytest.mark.sampled(3)
@pytest.mark.parametrize(("space", "order"), [("weno3", 1.8), ("weno5", 3.5), ("staggered4", 3.5), ("staggered6", 4)])
def test_convergence_to_the_six_populations(space, order):
    kinetic = {"epsilon": 0.25, "tau": 4.0}

    def slow(x, y):
        return 0.8 * np.array(eddies(x, y))

    start = simulate(192, slow, until=0, space="staggered6", **kinetic).gather("populations")
    truth = kinetic_solution(start[:, ::8, ::6], until=0.4, steps=200, **kinetic)
    errors = []
    for n in (1, 2):
        run = simulate((32 * n, 24 * n), slow, until=0.4, space=space, step=0.004 / n**2, solver="fft", **kinetic)
        errors.append(distance(run.gather("populations")[:, ::n, ::n], truth))
    assert orders(errors)[0] > order
    limit = simulate((32, 24), slow, until=0.4, epsilon=0, tau=4.0).gather("u1")
    assert distance(limit, run.model.moments(truth)[0]) > max(0.02, 20 * errors[1])


@pytest.mark.parametrize("space", ["weno3", "staggered4"])
def test_the_distance_to_the_limit_falls_like_epsilon_squared(space):
    def run(epsilon):
        return velocity_of(simulate((32, 24), until=1, epsilon=epsilon, tau=0.05, space=space, step=0.025, alpha=1))

    limit = run(0)
    assert orders([distance(run(e), limit) for e in (4e-4, 2e-4, 1e-4)]) == pytest.approx([2, 2], abs=0.05)


@pytest.mark.parametrize("time", ["dp1a242", "dp2a242"])
def test_a_type_a_tableau_recovers_from_data_with_divergence(time):
    def unprepared(x, y):
        u1, u2 = eddies(x, y)
        return u1 + 0.5 * np.sin(x), u2

    options = {"until": 0.5, "epsilon": 0, "time": time, "step": 0.01, "alpha": 1}
    assert simulate((32, 24), unprepared, until=0, project=False).diagnostics["max_divergence"] > 0.49
    recovered, prepared = simulate((32, 24), unprepared, project=False, **options), simulate((32, 24), **options)
    assert recovered.diagnostics["max_divergence"] < 1e-10
    assert distance(velocity_of(recovered), velocity_of(prepared)) < 1e-9


@pytest.mark.parametrize("space", ["weno3", "staggered4"])
@pytest.mark.parametrize("epsilon", [0.2, 1e-3])
def test_sound_travels_at_one_over_root_two_epsilon(space, epsilon):
    speed, amplitude = 1 / (np.sqrt(2) * epsilon), 1e-6
    run = simulate(
        (64, 4),
        (lambda x, y: amplitude * np.cos(x), 0),
        theta=lambda x, y: amplitude * speed * np.cos(x),
        project=False,
        until=1 / speed,
        step=0.01 / speed,
        epsilon=epsilon,
        space=space,
    )
    wave = np.fft.rfft(run.gather("u1")[0], norm="forward")[1] * 2 / amplitude
    assert wave == pytest.approx(np.exp(-1j), abs=1e-4)


@pytest.mark.parametrize("space", ["weno5", "staggered4"])
@pytest.mark.parametrize("tau", [0.04, 0.4])
def test_taylor_green_decays_with_a_quarter_of_tau(space, tau):
    run = simulate((48, 40), taylor_green(tau / 4)[0], until=0, tau=tau, space=space)
    start = run.diagnostics["enstrophy"]
    run.run(0.5)
    assert np.log(start / run.diagnostics["enstrophy"]) / (4 * 0.5) == pytest.approx(tau / 4, rel=2e-3)
