"""Walls and implicit viscosity, against mirror images, exact solutions and published results."""

import itertools
import warnings

import numpy as np
import pytest
from flows import distance, orders, taylor_green, velocity_of

import parlbm
from parlbm import Grid, Model, Simulation

STAGGERED = ("staggered2", "staggered4", "staggered6")
CLOSED = {"x": "no-slip", "y": "no-slip"}
CAVITY = CLOSED | {"y_max": {"u1": 1}}


def specular(*at):
    """Each component is odd along its own axis and even along the others."""
    waves = [(1, 1, 2), (2, 1, 1), (1, 3, 0)]
    return [
        sum(
            0.3 * np.cos(n + i) * np.prod([(np.sin if k == i else np.cos)(m[k] * x) for k, x in enumerate(at)], axis=0)
            for n, m in enumerate(waves)
        )
        for i in range(len(at))
    ]


@pytest.mark.sampled(3)
@pytest.mark.parametrize("solver", ["multigrid", "fft"])
@pytest.mark.parametrize(
    ("cells", "walls", "space", "epsilon", "viscosity"),
    [
        ((12, 9), "xy", "staggered4", 1e-6, "explicit"),
        ((12, 9), "xy", "staggered6", 0.1, "implicit"),
        ((14, 8), "y", "staggered2", 0.1, "explicit"),
        ((8, 7, 6), "xyz", "staggered4", 0.0, "explicit"),
        ((8, 12, 6), "xz", "staggered4", 0.0, "implicit"),
    ],
)
def test_free_slip_is_the_mirrored_periodic_flow(cells, walls, space, epsilon, viscosity, solver):
    """ε = 0 in 3D, since the icosahedron is its own image only with the populations exchanged."""
    halved = np.array([axis in walls for axis in "xyz"[: len(cells)]])
    method = {"space": space, "solver": solver, "rtol": 1e-13, "step": 0.05, "alpha": 1, "viscosity": viscosity}
    model, length = Model(epsilon, viscosity=0.03), 2 * np.pi / (1 + halved)
    box = Simulation(Grid(cells, length), model, specular, boundaries=dict.fromkeys(walls, "free-slip"), **method)
    whole = Simulation(Grid(cells * (1 + halved), origin=halved * length / cells / 2), model, specular, **method)
    for run in (box, whole):
        run.run(0.5)
    for name in ("u1", "u2", "pressure", "vorticity"):
        assert distance(box.gather(name), whole.gather(name)[tuple(map(slice, cells[::-1]))]) < 1e-11, name
    assert box.diagnostics["energy"] == pytest.approx(whole.diagnostics["energy"], rel=1e-12)


def manufactured(nu):
    """ψ = cos t · sin²(πx) sin²(πy)/π and p = 0, with the force that makes it so."""

    def profile(x):
        s, c = np.sin(2 * np.pi * x), np.cos(2 * np.pi * x)
        return (1 - c) / 2, np.pi * s, 2 * np.pi**2 * c, -4 * np.pi**3 * s

    def velocity(x, y, t=0.0):
        a, b = profile(x), profile(y)
        return np.cos(t) * a[0] * b[1] / np.pi, -np.cos(t) * a[1] * b[0] / np.pi

    def force(x, y, t):
        def along(a, b):
            carried = a[0] * a[1] * (b[1] ** 2 - b[0] * b[2]) * (np.cos(t) / np.pi) ** 2
            return carried, (-np.sin(t) * a[0] * b[1] - nu * np.cos(t) * (a[2] * b[1] + a[0] * b[3])) / np.pi

        (carried1, rest1), (carried2, rest2) = along(profile(x), profile(y)), along(profile(y), profile(x))
        return carried1 + rest1, carried2 - rest2

    return {"velocity": velocity, "exact": velocity, "force": force, "boundaries": CLOSED}


@pytest.mark.sampled(3)
@pytest.mark.parametrize(("space", "order"), [("staggered2", 1.9), ("staggered4", 3.5), ("staggered6", 3.5)])
def test_order_in_a_closed_box(space, order):
    def error(n):
        run = Simulation(Grid(n, 1), Model(viscosity=0.01), **manufactured(0.01), space=space, step=0.1 / n, rtol=1e-11)
        run.run(0.25)
        return run.diagnostics["error_L2"]

    assert min(orders([error(n) for n in (16, 32, 64)])) > order


@pytest.mark.parametrize("viscosity", ["explicit", "implicit"])
def test_turning_the_box_changes_nothing(viscosity):
    def run(cells, length, boundaries):
        method = {"viscosity": viscosity, "step": 0.01, "rtol": 1e-13}
        run = Simulation(Grid(cells, length), Model(0, viscosity=0.02), boundaries=boundaries, **method)
        run.run(0.3)
        return velocity_of(run, raw=False)

    lid = {"u1": lambda x, y, t: t + np.sin(x)}
    u1, u2 = run((14, 11), (1.5, 1), {"x": "no-slip", "y_min": "free-slip", "y_max": lid})
    lid = {"u2": lambda x, y, t: t + np.sin(y)}
    turned = run((11, 14), (1, 1.5), {"y": "no-slip", "x_max": "free-slip", "x_min": lid})
    assert distance(turned, [-u2[::-1].T, u1[::-1].T]) < 1e-11


@pytest.mark.long
def test_turning_a_solid_box_changes_nothing():
    def run(shift):
        x, y, _ = np.roll(list("xyz"), -shift)
        boundaries = {x: "no-slip", f"{y}_min": "free-slip", f"{y}_max": np.roll([1.0, 0, 0.5], shift).tolist()}
        grid = Grid(np.roll([9, 8, 7], shift), np.roll([1.2, 1, 0.8], shift))
        run = Simulation(grid, Model(0.05, viscosity=0.02), boundaries=boundaries, step=0.02, rtol=1e-13)
        run.run(0.2)
        return np.roll(velocity_of(run, raw=False), -shift, axis=0).transpose(0, *1 + np.roll(range(3), shift))

    assert max(distance(run(0), run(shift)) for shift in (1, 2)) < 1e-11


def poiseuille(cells, nu, velocity, **method):
    grid = Grid(cells, (2 * np.pi, 2), (0, -1))
    return Simulation(grid, Model(viscosity=nu), velocity, force=(2 * nu, 0), boundaries={"y": "no-slip"}, **method)


@pytest.mark.parametrize("viscosity", ["explicit", "implicit"])
def test_the_laminar_profile_is_exact(viscosity):
    def exact(x, y, t=0):
        return 1 - y**2, 0

    run = poiseuille((8, 12), 0.1, exact, exact=exact, viscosity=viscosity, rtol=1e-13)
    run.run(5)
    x, y = run.coordinates()
    assert run.diagnostics["error_Linf"] < 1e-12
    assert distance(run.gather("vorticity"), 2 * y + 0 * x) < 1e-11
    assert distance(run.gather("stream"), y - y**3 / 3 + 2 / 3 + 0 * x) < 2e-3


@pytest.mark.parametrize("space", ["staggered4", "fourier"])
def test_the_implicit_step_follows_a_fast_decay(space):
    velocity, _ = taylor_green(1.0)

    def still(x, y, t=0.0):
        return np.array(velocity(x + t, y + t / 2, t)) - np.reshape([1, 0.5], (2, 1, 1))

    run, errors = Simulation(Grid(64), Model(viscosity=1), still, exact=still, space=space, viscosity="implicit"), []
    run.add_callback(lambda run: errors.append(run.diagnostics["error_Linf"] * np.exp(2 * run.time)))
    run.run(2)
    assert max(errors) < 1e-3
    assert run.steps < 70


def test_the_implicit_step_follows_couette_flow_from_rest():
    walls, m = {"y_min": "no-slip", "y_max": {"u1": 1}}, np.pi * np.arange(1, 200)[:, None]
    run = Simulation(Grid((8, 64), 1), Model(viscosity=1), boundaries=walls, viscosity="implicit")
    for t in (0.01, 0.05, 0.2, 1):
        run.run(t)
        exact = run.grid.y + (2 * np.cos(m) / m * np.sin(m * run.grid.y) * np.exp(-(m**2) * t)).sum(axis=0)
        assert distance(run.gather("u1")[:, 0], exact) < 1e-3
    assert run.steps < 100


@pytest.mark.long
def test_a_wall_that_oscillates_or_kicks_is_followed():
    """Stokes's layer, whose amplitude is 1e-5 at the far wall; then a pulse, by the momentum that it leaves."""
    layer = "exp(-12*y)*cos(2.88*t - 12*y)"
    case = {
        "grid": {"cells": [8, 96], "length": 1},
        "model": {"viscosity": 0.01},
        "boundaries": {"y_min": {"u1": "cos(2.88*t)"}, "y_max": "no-slip"},
        "initial": {"u1": layer.replace("*t", "*0"), "u2": 0},
        "exact": {"u1": layer, "u2": 0},
        "time": {"end": 3},
    }
    for viscosity in ("explicit", "implicit"):
        run = parlbm.load_case(case, {"scheme.viscosity": viscosity}).simulation()
        run.run(3)
        assert run.diagnostics["error_Linf"] < 1e-3
    kick = {"boundaries.y_min.u1": "exp(-((t - 2)/0.02)^2)", "initial.u1": 0, "scheme.viscosity": "implicit"}
    run, y = parlbm.load_case(case, kick).simulation(), (np.arange(96) + 0.5) / 96
    run.run(3)
    impulse = 0.02 * np.sqrt(np.pi) * y / np.sqrt(0.04 * np.pi) * np.exp(-(y**2) / 0.04)
    assert distance(run.gather("u1")[:, 0], impulse) < 0.005 * impulse.max()


@pytest.mark.long
@pytest.mark.parametrize(("epsilon", "viscosity"), list(itertools.product([1e-6, 0.2], ["explicit", "implicit"])))
def test_noise_in_a_closed_box_does_not_grow(epsilon, viscosity):
    noise = np.random.default_rng(0).uniform(-0.3, 0.3, (2, 16, 16))
    nu = {"explicit": 1e-6, "implicit": 0.01}[viscosity]
    run = Simulation(Grid(16, 1), Model(epsilon, viscosity=nu), noise, boundaries=CLOSED, viscosity=viscosity)
    start = run.diagnostics["energy"]
    for _ in range(500):
        run.step()
    assert run.diagnostics["energy"] < 0.5 * start


@pytest.mark.parametrize("space", STAGGERED)
@pytest.mark.parametrize("nu", [1e-3, 1])
def test_the_automatic_step_is_stable_under_a_lid(space, nu):
    run = Simulation(Grid((24, 20), 1), Model(viscosity=nu), boundaries=CAVITY, space=space, solver="fft")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Viscosity limits")
        for _ in range(600):
            run.step()
    assert 0.3 < run.diagnostics["max_speed"] < 1.05


def test_a_lid_raises_no_warning_and_a_slow_run_gets_advice():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        Simulation(Grid(48, 1), Model(viscosity=0.01), lambda x, y: (0.1 * y, x * 0), boundaries=CAVITY).run(1)
    with pytest.warns(parlbm.ParlbmWarning, match='scheme.viscosity = "implicit"'):
        Simulation(Grid(64, 1), Model(viscosity=1), boundaries=CAVITY, solver="fft").run(0.015)


def test_both_viscosities_reach_one_steady_flow():
    def steady(viscosity):
        run = Simulation(Grid(16, 1), Model(viscosity=0.1), boundaries=CAVITY, viscosity=viscosity, steady=1e-7)
        run.run(100)
        assert run.is_steady and run.time < 100
        return velocity_of(run)

    assert distance(steady("explicit"), steady("implicit")) < 1e-6


@pytest.mark.parametrize("cells", [(64, 64), (200, 130), (37, 301), (20, 33, 28)])
@pytest.mark.parametrize("number", [0.1, 1000])
def test_iterations_are_bounded(cells, number):
    """νΔt/h² is `number`. A step has four stages, each with a solve for θ and one for each component."""
    grid, sides = Grid(cells, np.array(cells) / 64), dict.fromkeys("xyz"[: len(cells)], "no-slip")
    lid = sides | {"y_max": {"u1": 1}}
    run = Simulation(grid, Model(viscosity=number / 64**2 / 0.005), boundaries=lid, viscosity="implicit", step=0.005)
    run.step()
    assert run.diagnostics["iterations"] <= 4 * (1 + len(cells)) * 9


def test_a_snapshot_seeds_a_finer_box(tmp_path):
    flow = manufactured(0.01)
    coarse = Simulation(Grid(32, 1), Model(viscosity=0.01), flow["velocity"], boundaries=CLOSED)
    with parlbm.Output(coarse, tmp_path):
        pass
    assert np.allclose(parlbm.Results(tmp_path).at().x, (np.arange(32) + 0.5) / 32)
    for file in ("snapshots/000000.h5", "checkpoint.h5"):
        model = Model(viscosity=0.01)
        fine = Simulation(Grid((50, 70), 1), model, file=tmp_path / file, exact=flow["exact"], boundaries=CLOSED)
        assert fine.diagnostics["error_Linf"] < 3e-4


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"boundaries.y_min": None}, 'Add y_min = "no-slip"'),
        ({"model.viscosity": 0}, "inviscid.*free-slip"),
        ({"scheme.space": "fourier"}, "does not offer walls.* Choose from: staggered2"),
        ({"scheme.space": "weno3"}, "does not offer walls"),
        ({"grid.cells": [16, 5]}, "5 cells between the walls along y, but the stencils need 6"),
        ({"boundaries.z": "no-slip"}, "the box is 2D"),
        ({"boundaries.x": "noslpi"}, "Did you mean 'no-slip'"),
        ({"boundaries.y_max": {"u3": 1}}, "u3"),
        ({"boundaries.y_max": 1}, "the wall's velocity"),
        ({"boundaries.y_max.u1": "1/(x - 1)"}, "not finite"),
        ({"scheme.viscosity": 0.01}, "model.viscosity"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(parlbm.InputError, match=message):
        parlbm.load_case("cavity", {"grid.cells": 16} | change).simulation()


@pytest.mark.parametrize("lid", ["t^3/(1 + t^3)", "(1 + tanh(10*(t - 2)))/2", "t > 1"])
def test_a_lid_that_is_slow_to_start_is_not_steady_yet(lid):
    changes = {"grid.cells": 12, "model.viscosity": 0.1, "boundaries.y_max": {"u1": lid}, "time.steady": 1e-3}
    run = parlbm.load_case("cavity", changes).simulation()
    run.run(100)
    assert run.is_steady and run.diagnostics["energy"] > 0.02


@pytest.mark.sampled(3)
@pytest.mark.parametrize("space", ["staggered4", "staggered6"])
@pytest.mark.parametrize(("epsilon", "right"), [(0, "no-slip"), (0.1, "no-slip"), (1e-6, "free-slip")])
def test_cosines_with_a_correction_solve_as_the_eigenvectors_do(space, epsilon, right, monkeypatch):
    def fields():
        scalars = {"a": {"initial": lambda x, y: x * y, "diffusivity": 0.1}, "b": {"diffusivity": 0.1, "y_min": 1}}
        options = {"boundaries": CAVITY | {"x_max": right}, "scalars": scalars, "viscosity": "implicit", "space": space}
        run = Simulation(Grid((30, 22), (1.5, 1)), Model(epsilon, viscosity=0.05), solver="fft", step=0.01, **options)
        run.run(0.1)
        return np.array([run.gather(name) for name in ("u1", "u2", "pressure", "a", "b")])

    dense = fields()
    monkeypatch.setattr("parlbm.helmholtz.capacitance.NARROWEST", 0)
    assert 0 < distance(fields(), dense) < 1e-10
