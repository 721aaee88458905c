import warnings

import numpy as np
import pytest
from flows import MOMENTS, SPACES, distance, eddies, shear_layer, simulate, velocity_of

import parlbm
from parlbm.errors import ResolutionWarning
from parlbm.imex.linearised import Linearised
from parlbm.imex.numerics import DEFAULT_TABLEAUX
from parlbm.space.schemes import SCHEMES

TRAPEZOIDAL = parlbm.Tableau([[0], [1], [0.5, 0.5]], [[0], [0.5, 0.5], [0.5, 0, 0.5]])


def noisy(cells, angle=np.pi / 4, size=1e-7):
    noise = np.random.default_rng(0).normal(size=(2, cells[1], cells[0]))
    return np.array([np.cos(angle), np.sin(angle)])[:, None, None] + size * noise


def noise_in(run):
    return velocity_of(run).std(axis=(1, 2)).max()


@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize("time", ["gsa2", "bpr353", "dp1a242"])
def test_the_analysis_describes_the_step_that_is_taken(space, time):
    """A tiny wave on a uniform flow, through the real stage routine."""
    run = parlbm.Simulation(
        parlbm.Grid((16, 12)),
        parlbm.Model(0.2, 0.7),
        lambda x, y: (0.8 + 1e-7 * np.cos(3 * x - 2 * y), 0.6 + 2e-7 * np.sin(3 * x - 2 * y)),
        project=False,
        space=space,
        time=time,
        step=0.05,
        alpha=1.1,
        solver="fft",
    )

    def wave():
        phases = (np.exp(-1j * (3 * x - 2 * y)) for x, y in map(run.coordinates, MOMENTS))
        return np.array([(run.gather(name, raw=True) * p).mean() for name, p in zip(MOMENTS, phases, strict=True)])

    before = wave()
    run.step()
    hx, hy = run.grid.spacing
    linear = Linearised(SCHEMES[space], run.tableau, (hx, hy), 0.2, 0.7, 1.0, 1.1, 1.0)
    assert distance(linear.amplification(np.array([[3 * hx, -2 * hy, 0.8, 0.6]]), 0.05)[0] @ before, wave()) < 1e-12


@pytest.mark.sampled(13)
@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize("time", [*parlbm.TABLEAUX.values(), TRAPEZOIDAL], ids=lambda tableau: tableau.name)
def test_the_automatic_step_is_stable(space, time):
    """On stretched cells, in a regime drawn for each pair."""
    draw = np.random.default_rng([SPACES.index(space), *time.name.encode()])
    for epsilon, tau in ((1e-6, 0), (draw.choice([0, 0.01, 0.1, 0.25]), draw.choice([0, 0.05, 1, 20]))):
        flow = noisy((24, 12), draw.uniform(0, np.pi))
        run = simulate((24, 12), flow, until=0, epsilon=epsilon, tau=tau, space=space, time=time, solver="fft")
        noise = []
        for _ in range(240):
            run.step()
            noise.append(noise_in(run))
        # At large τ the balanced v of noise is large, and passes some of its size to u before both decay.
        assert max(noise[160:]) < 1.5 * max(noise[:80]) < 1e-4, (epsilon, tau)


@pytest.mark.parametrize(
    ("space", "time", "epsilon", "tau"),
    [
        ("lf1", "euler", 0, 0),
        ("weno3", "gsa2", 0, 1),
        ("weno5", "gsa2", 0, 0),
        ("staggered4", "ars443", 0, 0),
        ("staggered6", "ars443", 0, 5),
        ("staggered4", "ars443", 0.25, 20),
    ],
)
def test_twice_the_automatic_step_is_unstable(space, time, epsilon, tau):
    options = {"epsilon": epsilon, "tau": tau, "space": space, "time": time, "solver": "fft"}
    automatic = simulate(24, noisy((24, 24)), until=0, **options)
    automatic.step()
    run = simulate(24, noisy((24, 24)), until=0, step=2 * automatic.time, **options)
    while run.steps < 800 and noise_in(run) < 1e-4:
        run.step()
    assert noise_in(run) >= 1e-4


@pytest.mark.long
@pytest.mark.parametrize("angle", [0, np.pi / 4])
def test_with_the_default_tableau_noise_does_not_grow_at_finite_epsilon(angle):
    run = simulate(32, noisy((32, 32), angle), until=0, epsilon=0.2, solver="fft")
    noise = []
    run.add_callback(lambda _: noise.append(noise_in(run)), steps=500)
    for _ in range(5000):
        run.step()
    assert run.tableau in DEFAULT_TABLEAUX[:2] and run.diagnostics["dt"] > 1.1 * run.grid.spacing[0]
    assert max(noise[1:]) <= noise[0] < 1e-7


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({}, "gsa43"),
        ({"epsilon": 0.15, "tau": 3}, "gsa54"),
        ({"step": 0.01}, "ars443"),
        ({"cfl": 0.1}, "ars443"),
        ({"time": "ars443"}, "ars443"),
    ],
)
def test_the_default_tableau_is_the_one_with_the_longer_step_unless_the_step_is_fixed(options, name):
    run = simulate(128, until=0, **options)
    assert run.tableau.name == run.settings["scheme"]["time"] == name


@pytest.mark.sampled(10)
@pytest.mark.parametrize("seed", range(16))
def test_no_default_tableau_allows_a_longer_step_than_the_one_chosen(seed):
    draw = np.random.default_rng(seed)
    cells = draw.integers(6, 14, 2 + (seed % 8 > 5))
    options = {"space": SPACES[seed % 7 if len(cells) == 2 else 3 + seed % 4], "solver": "fft", "until": 0}
    options |= {"epsilon": draw.choice([0, 1e-6, 1e-4, 0.2]), "tau": draw.choice([0, 0, 0.05, 1, 30])}
    options["dissipation"], steps = draw.choice([0, 1, 1, 8]), {}
    for time in ("auto", "gsa43", "ars443"):
        run = simulate(cells, np.eye(len(cells))[0].tolist(), time=time, **options)
        run.step()
        steps[time] = run.time
    assert steps["auto"] == max(steps.values())


@pytest.mark.long
def test_the_automatic_step_bounds_the_weak_growth_at_finite_epsilon():
    def growth_per_crossing(**options):
        run = simulate(32, noisy((32, 32), angle=0), until=200, epsilon=0.2, solver="fft", time="ars443", **options)
        before = noise_in(run)
        run.run(200 + 20 * 2 * np.pi)
        return np.log(noise_in(run) / before) / 20

    assert growth_per_crossing() < 0.05 < 0.15 < growth_per_crossing(cfl=0.8)


@pytest.mark.parametrize("options", [{}, {"step": 0.07}, {"cfl": 0.3}])
def test_output_times_are_hit_exactly_and_no_step_is_cut_short(options):
    run, times, steps = simulate((24, 16), shear_layer, until=0, **options), [], []
    run.add_callback(lambda s: times.append(s.time), every=0.3)
    run.add_callback(lambda s: steps.append(s.diagnostics["dt"]))
    run.run(1.2)
    assert times == [0.3, 0.6, 0.9, 1.2]
    assert max(steps) < 1.6 * min(steps)
    if "step" in options:
        assert steps == pytest.approx([0.06] * 20)


def test_an_output_time_just_before_the_end_is_merged_with_it():
    run, times = simulate(16, until=0), []
    run.add_callback(lambda s: times.append(s.time), every=0.333333)
    run.run(1)
    assert times == [0.333333, 0.666666, 1]


@pytest.mark.parametrize("frequency", [1, 40])
def test_the_step_follows_a_force_that_starts_from_zero(frequency):
    def force(x, y, t):
        return np.sin(frequency * t) * np.sin(y), 0

    run = simulate((8, 32), (0, 0), until=2, force=force)
    exact = (1 - np.cos(2 * frequency)) / frequency * np.sin(run.grid.y)[:, None]
    assert distance(run.gather("u1"), exact) < 2e-3 / frequency


def test_a_force_that_jumps_does_not_stall_the_run():
    run = simulate((8, 32), (0, 0), until=1, force=lambda x, y, t: ((t > 0.4) * np.sin(y), 0))
    assert run.steps < 80
    assert distance(run.gather("u1"), 0.6 * np.sin(run.grid.y)[:, None]) < 1e-3


def test_a_blow_up_names_its_time_and_cause():
    with pytest.raises(parlbm.RunError, match=r"blew up at t = \d.*time.step is too large"):
        simulate(32, until=50, step=1.0)


@pytest.mark.parametrize(("key", "stable", "unstable"), [("step", 0.2, 0.35), ("cfl", 0.8, 1.3)])
def test_a_chosen_step_past_the_stable_one_warns(key, stable, unstable):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        run = simulate(24, noisy((24, 24)), until=0, solver="fft", **{key: stable})
        for _ in range(100):
            run.step()
    assert noise_in(run) < 2e-7
    run = simulate(24, noisy((24, 24)), until=0, solver="fft", **{key: unstable})
    with pytest.warns(parlbm.ParlbmWarning, match=f"past the stable one.*time.{key}"):
        while run.steps < 100 and noise_in(run) < 1e-4:
            run.step()
    assert noise_in(run) >= 1e-4


@pytest.mark.parametrize("options", [{}, {"step": 0.07}, {"cfl": 0.3}])
def test_no_step_exceeds_the_cap(options):
    assert simulate(16, until=0.2, max_step=0.02, **options).steps == 10


@pytest.mark.parametrize(
    ("model", "speed", "warns"),
    [({}, 1e5, True), ({"viscosity": 0.1}, 1e5, True), ({}, 1e3, False), ({"epsilon": 1e-6}, 1e5, False)],
)
def test_a_mach_number_that_was_not_chosen_warns(model, speed, warns):
    """Only a case that stores its populations has one."""
    flow = {"grid": {"cells": 16}, "initial": {"u1": f"{speed}*sin(y)", "u2": 0}, "time": {"end": 0, "step": 1}}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        parlbm.Simulation(parlbm.Grid(16), parlbm.Model(**model), (speed, 0), step=1)
        parlbm.load_case(flow | {"model": model}, {"output.fields": "populations"}).simulation()
    assert sum("model.epsilon is not set" in str(warning.message) for warning in caught) == warns
    assert len({parlbm.Model(), parlbm.Model(1e-6, 0)}) == 1


def test_a_mach_number_out_of_range_warns_and_then_is_named_as_the_cause():
    with pytest.warns(parlbm.ParlbmWarning, match="stable range"), pytest.raises(parlbm.RunError, match="epsilon"):
        simulate(32, eddies, until=200, epsilon=1.5, tau=0.01, solver="fft")


@pytest.mark.parametrize(
    ("cells", "options", "sign"), [(32, {}, "grid scale"), (128, {"space": "lf1", "time": "euler"}, "dissipated")]
)
def test_an_under_resolved_flow_is_reported(cells, options, sign):
    with pytest.warns(ResolutionWarning, match=f"under-resolved.*{sign}"):
        simulate(cells, shear_layer, until=3, solver="fft", **options)


@pytest.mark.filterwarnings("error")
def test_a_resolved_flow_is_not():
    assert simulate(96, shear_layer, until=4, tau=0.05, solver="fft").time == 4
