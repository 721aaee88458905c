"""Obstacles, inflow and outflow, against published results, exact solutions, balances and symmetries."""

import warnings

import numpy as np
import pytest
from flows import distance, velocity_of
from runs import assert_same_run, stop_at

import parlbm
from parlbm import Grid, Model, Simulation
from parlbm.geometry.bodies import Body

CHANNEL = {"x_min": {"u1": lambda x, y, t: 6 * y * (1 - y)}, "x_max": "outflow", "y": "no-slip"}


def disc(*centre, radius):
    return {"level": lambda *at: np.sqrt(sum((x - c) ** 2 for x, c in zip(at, centre, strict=True))) - radius}


def array_of_cylinders(n, share, **method):
    obstacles = {"disc": disc(0.5, 0.5, radius=np.sqrt(share / np.pi))}
    run = Simulation(Grid(n, 1), Model(viscosity=1), force=(1, 0), obstacles=obstacles, steady=1e-6, **method)
    run.run(10)
    assert run.is_steady
    return run.diagnostics


@pytest.mark.parametrize(("share", "published", "bound"), [(0.3, 102.90, 8.5), (0.5, 532.55, 25)])
@pytest.mark.parametrize("cells", [16, 32, pytest.param(64, marks=pytest.mark.long)])
def test_the_array_of_cylinders_meets_sangani_and_acrivos(share, published, bound, cells):
    """The force acts in the solid too, and the disc takes all of it."""
    row = array_of_cylinders(cells, share, solver="fft")
    assert 1 / row["permeability"] == pytest.approx(published, rel=bound / cells**2)
    assert (row["disc_force1"], row["disc_force2"]) == pytest.approx((1, 0), abs=1e-5)


class Rotor(Body):
    """A cylinder of radius 0.17 that spins inside one of 0.44."""

    @staticmethod
    def flow(x, y):
        """Couette's, which inside the rotor is its own rotation."""
        x, y = x - 0.51, y - 0.487
        spin = (0.44**2 / np.clip(x**2 + y**2, 0.17**2, 0.44**2) - 1) / (0.44**2 / 0.17**2 - 1)
        return -spin * y, spin * x

    def level(self, points):
        return disc(0.51, 0.487, radius=0.17)["level"](*points.coordinates)

    def velocity(self, points, axis):
        x, y = points.coordinates
        return (0.487 - y, x - 0.51)[axis]


def test_the_flow_between_two_cylinders_converges_at_second_order():
    """The error's factor varies with where the surfaces cut the cells, so the order is fitted over several grids."""
    obstacles = {"rotor": {"level": Rotor()}, "stator": {"level": lambda x, y: 0.44 - np.hypot(x - 0.51, y - 0.487)}}
    counts, errors = (16, 24, 32, 48, 64), []
    for n in counts:
        run = Simulation(Grid(n, 1), Model(0, viscosity=1), Rotor.flow, obstacles=obstacles, solver="fft")
        run.run(0.03)
        x, y = run.coordinates("u1")
        error = run.gather("u1", raw=True) - Rotor.flow(x, y)[0]
        errors.append(np.sqrt(np.mean(error[abs(np.hypot(x - 0.51, y - 0.487) - 0.305) < 0.05] ** 2)))  # mid-gap
    assert -np.polyfit(np.log(counts), np.log(errors), 1)[0] == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("epsilon", [1e-6, 0.05])
def test_the_momentum_that_the_fluid_loses_is_the_force_on_the_obstacles(epsilon):
    """They overlap each other and a periodic edge."""
    obstacles = {"a": disc(0.1, 1, radius=0.4), "b": disc(0.6, 1.2, radius=0.3)}
    run = Simulation(Grid((24, 20), (2.5, 2)), Model(epsilon, viscosity=0.02), (1, 0.5), obstacles=obstacles)
    impulses = np.zeros(2)
    for _ in range(10):
        before = 5 * velocity_of(run).mean(axis=(1, 2))
        run.step()
        row = run.diagnostics
        forces = [row[f"a_force{i}"] + row[f"b_force{i}"] for i in (1, 2)]
        assert before - 5 * velocity_of(run).mean(axis=(1, 2)) == pytest.approx(row["dt"] * np.array(forces), abs=1e-12)
        impulses += row["dt"] * np.array([row["a_force1"], row["b_force2"]])
    assert min(impulses) > 0  # the forces themselves ring with any sound


@pytest.mark.long
def test_a_sphere_feels_one_force_along_every_axis():
    def force(shift):
        x, y, _ = np.roll(list("xyz"), -shift)
        sides = {f"{x}_min": np.roll([1.0, 0, 0], shift).tolist(), f"{x}_max": "outflow", y: "free-slip"}
        grid = Grid(np.roll([18, 12, 10], shift), np.roll([3, 2, 1.6], shift))
        obstacles = {"ball": disc(*np.roll([1.1, 0.9, 0.8], shift), radius=0.45)}
        run = Simulation(grid, Model(0, viscosity=0.05), boundaries=sides, obstacles=obstacles, step=0.04, rtol=1e-13)
        run.run(0.4)
        return np.roll([run.diagnostics[f"ball_force{i}"] for i in (1, 2, 3)], -shift)

    assert force(0)[0] > 0.5
    assert max(distance(force(0), force(shift)) for shift in (1, 2)) < 1e-9


@pytest.mark.long
def test_a_wall_between_the_grid_points_and_a_scalar_held_on_it():
    """Poiseuille flow and conduction between two slabs, from y = 0.23 to 0.81."""
    obstacles = {"low": {"level": lambda x, y: y - 0.23}, "high": {"level": lambda x, y: 0.81 - y}}
    tables = {"obstacles": obstacles, "scalars": {"T": {"diffusivity": 1, "low": 2, "high": lambda x, y, t: 3 + 0 * t}}}
    run = Simulation(Grid((4, 40), 1), Model(viscosity=1), force=(2, 0), boundaries={"y": "free-slip"}, **tables)
    run.run(0.6)
    y, fluid = run.grid.y, run.gather("solid")[:, 0] == 0
    assert np.array_equal(fluid, (y > 0.23) & (y < 0.81))
    assert distance(run.gather("u1")[:, 0], fluid * (y - 0.23) * (0.81 - y)) < 2e-4
    assert distance(run.gather("T")[:, 0], np.clip(2 + (y - 0.23) / 0.58, 2, 3)) < 1e-5
    assert run.diagnostics["T_mean"] == pytest.approx(run.gather("T")[fluid].mean())
    assert abs(run.gather("pressure")[fluid].mean()) < 1e-12


@pytest.mark.parametrize(("space", "error"), [("staggered2", 4e-3), ("staggered4", 1e-9)])
@pytest.mark.parametrize("solver", ["multigrid", "fft"])
def test_poiseuille_flow_enters_and_leaves(space, error, solver):
    run = Simulation(Grid((24, 16), (2, 1)), Model(viscosity=0.1), boundaries=CHANNEL, space=space, solver=solver)
    run.run(6)
    x, y = run.coordinates()
    assert distance(run.gather("u1"), 6 * y * (1 - y) + 0 * x) < 1.5 * error
    assert np.diff(run.gather("pressure")[8, :12]) * 12 == pytest.approx(-1.2, rel=max(3 * error, 1e-6))
    assert distance(run.gather("stream"), 3 * y**2 - 2 * y**3 + 0 * x) < 4e-3


def test_the_stream_function_of_a_flow_that_crosses_the_box():
    def error(n):
        def velocity(x, y):
            return 1 + np.sin(np.pi * x) * np.cos(np.pi * y), -np.cos(np.pi * x) * np.sin(np.pi * y)

        sides = {"x": {"u1": 1, "u2": lambda x, y, t: velocity(x, y)[1]}, "y": "free-slip"}
        run = Simulation(Grid((n, n + n // 2), 1), Model(viscosity=0.1), velocity, boundaries=sides)
        x, y = run.coordinates()
        return distance(run.gather("stream"), y + np.sin(np.pi * x) * np.sin(np.pi * y) / np.pi)

    assert error(32) < min(error(16) / 3.5, 2e-3)


def test_a_mismatch_from_sampling_is_absorbed():
    sides = CHANNEL | {"x_max": {"u1": 1}}
    run = Simulation(Grid((16, 8), (2, 1)), Model(viscosity=0.1), boundaries=sides, space="staggered2")
    run.run(0.5)
    assert run.diagnostics["max_divergence"] < 1e-6


@pytest.mark.long
def test_iterations_do_not_grow_with_200_discs():
    centres = np.random.default_rng(0).uniform(0, 1, (200, 2))

    def level(x, y):
        return np.min([np.hypot(x - a, y - b) for a, b in centres], axis=0) - 0.02

    def iterations(obstacles):
        start = np.random.default_rng(1).uniform(-1, 1, (2, 128, 128))
        run = Simulation(Grid(128, 1), Model(viscosity=1e-3), start, obstacles=obstacles, space="staggered2")
        run.step()
        return run.diagnostics["iterations"]

    assert iterations({"discs": {"level": level}}) <= iterations(None) + 4


def small_cylinder(**changes):
    return parlbm.load_case("cylinder", {"grid.cells": [88, 18], "time.end": 0.3, "scheme.dissipation": None} | changes)


@pytest.mark.long
def test_a_wake_at_reynolds_number_1000_leaves_without_harm():
    """Ten passages."""
    run, rows = small_cylinder(**{"grid.cells": [220, 41], "model.viscosity": 1e-4}).simulation(), []
    run.add_callback(lambda run: rows.append([run.diagnostics[key] for key in ("energy", "max_speed")]), every=0.05)
    run.run(22)
    energy, speed = np.transpose(rows)
    assert speed.max() < 4.5
    assert energy[-100:].mean() == pytest.approx(energy[100:200].mean(), rel=0.05)


def test_a_restart_is_exact(tmp_path):
    case = small_cylinder(**{"scalars.T": {"diffusivity": 1e-3, "x_min": 0, "cylinder": "1 + t"}})
    case.run(tmp_path / "whole")
    assert not case.run(tmp_path / "parts", on_start=stop_at(7))
    case.run(tmp_path / "parts", resume=True)
    assert_same_run(tmp_path / "whole", tmp_path / "parts")
    assert "solid" in parlbm.Results(tmp_path / "whole").at().fields


@pytest.mark.parametrize(
    ("level", "message"),
    [("hypot(x - 5, y) - 0.1", "misses the box"), ("hypot(x - 1.01, y - 0.2) - 0.001", "smaller than a cell")],
)
def test_warnings(level, message):
    with pytest.warns(parlbm.ParlbmWarning, match=message):
        small_cylinder(**{"obstacles.cylinder.level": level}).simulation()


def test_a_resolved_wake_raises_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        small_cylinder(**{"grid.cells": [220, 41], "parameters.U": 0.2}).simulation().run(0.5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"obstacles.cylinder.level": "-1"}, "fill the box"),
        ({"obstacles.cylinder.level": "abs(x - 1) - 0.1"}, "block the way from x_min to x_max"),
        ({"obstacles.cylinder.level": "hypot(x - 1, y) < 0.1"}, "negative inside"),
        ({"obstacles.cylinder.level": "x - t"}, "it uses t"),
        ({"obstacles.cylinder": {}}, "either a level"),
        ({"obstacles.cylinder.file": "nowhere.png"}, "nowhere.png"),
        ({"boundaries.x_max": "no-slip"}, "more fluid enters than leaves.*outflow"),
        ({"scheme.space": "staggered4"}, "does not offer obstacles. Choose from: staggered2"),
        ({"scheme.viscosity": "implicit"}, "explicit"),
        ({"scheme.time": "bpr353"}, "gsa43"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(parlbm.InputError, match=message):
        small_cylinder(**change).simulation()
