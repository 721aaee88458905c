"""Stretched grids: their faces, the order of the schemes on them, and the solvers."""

import warnings

import numpy as np
import pytest
from flows import distance, orders, velocity_of
from small import finish

import parlbm

UNEVEN = {
    "x": lambda s: (np.exp(1.2 * s) - 1) / np.expm1(1.2),
    "y": lambda s: s + 0.1 * np.sin(2 * np.pi * s + 1) - 0.1 * np.sin(1),
}
BOX = {"x": "no-slip", "y": "no-slip"}
CHANNEL = {
    "grid": {"cells": [8, 16], "length": [1, 2]},
    "model": {"viscosity": 0.1},
    "boundaries": {"y": "no-slip"},
    "time": {"end": 0},
}


def test_the_four_ways_to_give_the_faces():
    def faces(stretch):
        changes = {"grid.origin": [0, -1], "grid.stretch.y": stretch, "parameters.b": 1.5, "forcing.f1": "b"}
        return parlbm.load_case(CHANNEL, changes).grid.axes[1].faces

    tanh = np.tanh(1.5 * np.linspace(-1, 1, 17)) / np.tanh(1.5)
    for stretch in (1.5, "b", "(1 + tanh(b*(2*s - 1))/tanh(b))/2", tanh.tolist()):
        assert distance(faces(stretch), tanh) < 1e-15
    fine = parlbm.Grid((200, 8), (20, 1), (-5, 0), {"x": {"fine": [-1, 3], "share": 0.6}}).axes[0].faces
    widths, inside = np.diff(fine), (fine[:-1] >= -1) & (fine[1:] <= 3)
    assert inside.sum() in (119, 120) and widths[inside] == pytest.approx(4 / 120)
    assert (
        (fine[0], fine[-1]) == (-5, 15)
        and np.abs(np.diff(np.log(widths))).max() < 0.1
        and np.abs(np.diff(np.log(widths), 2)).max() < 0.01
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"grid.stretch.x": 1}, "x is periodic"),
        ({"grid.stretch.z": 1}, "box is 2D"),
        ({"grid.stretch.w": 1}, "not known"),
        ({"grid.stretch": 1}, "must be a table"),
        ({"grid.stretch.y": -1}, "negative"),
        ({"grid.stretch.y": 40}, "must rise"),
        ({"grid.stretch.y": True}, "finite number"),
        ({"grid.stretch.y": "2*s"}, r"onto \[0, 1\]"),
        ({"grid.stretch.y": "s + 0.2*sin(2*pi*s)"}, "must rise"),
        ({"grid.stretch.y": "s/s"}, "not finite"),
        ({"grid.stretch.y": "y"}, "only on s"),
        ({"grid.stretch.y": "(1 - cos(pi*s))/2"}, "Chebyshev"),
        ({"grid.stretch.y": [0, 1, 2]}, "need 17"),
        ({"grid.stretch.y": np.linspace(0, 1, 17).tolist()}, "box runs from 0 to 2"),
        ({"grid.stretch.y": {"fine": [0.5, 3], "share": 0.9}}, "lie between 0 and 2"),
        ({"grid.stretch.y": {"fine": [0.5, 1.5], "share": 0.4}}, "share of the box"),
        ({"grid.stretch.y": {"fine": [0.5, 1.5]}}, "needs an interval"),
    ],
)
def test_bad_faces_are_refused(changes, message):
    with pytest.raises(parlbm.InputError, match=message):
        parlbm.load_case(CHANNEL, changes)


def test_a_jump_in_width_draws_a_warning():
    finish(
        CHANNEL,
        {"grid.stretch.y": (np.cumsum([0] + [1] * 8 + [2] * 8) / 12).tolist()},
        warns="y = 0.666667.*factor of 2",
    )
    finish(CHANNEL, {"grid.stretch.y": 2})


def manufactured(x, y, t):
    """From the stream function cos t · sin²πx · sin²πy/π, with the force that it needs for ν = 0.05."""
    f, g = (
        [
            np.sin(np.pi * s) ** 2,
            np.pi * np.sin(a := 2 * np.pi * s),
            2 * np.pi**2 * np.cos(a),
            -4 * np.pi**3 * np.sin(a),
        ]
        for s in (x, y)
    )
    shape, size = np.array([f[0] * g[1], -f[1] * g[0]]) / np.pi, np.cos(t)
    along_x, along_y = np.array([f[1] * g[1], -f[2] * g[0]]) / np.pi, np.array([f[0] * g[2], -f[1] * g[1]]) / np.pi
    laplacian = np.array([f[2] * g[1] + f[0] * g[3], -f[3] * g[0] - f[1] * g[2]]) / np.pi
    force = -np.sin(t) * shape + size**2 * (shape[0] * along_x + shape[1] * along_y) - 0.05 * size * laplacian
    return size * shape, force


@pytest.mark.sampled(2)
@pytest.mark.parametrize(
    ("space", "solver", "viscosity", "order"),
    [
        ("staggered4", "fft", "explicit", 3.5),
        ("staggered6", "fft", "explicit", 3.5),
        ("staggered2", "multigrid", "explicit", 1.8),
        ("staggered4", "multigrid", "implicit", 3.5),
    ],
)
def test_a_manufactured_flow_keeps_the_order_and_a_scalar_its_total(space, solver, viscosity, order):
    errors = []
    for n in (1, 2):
        run = parlbm.Simulation(
            parlbm.Grid((24 * n, 20 * n), 1, stretch=UNEVEN), parlbm.Model(viscosity=0.05),
            lambda x, y: manufactured(x, y, 0)[0],
            force=lambda x, y, t: manufactured(x, y, t)[1], exact=lambda x, y, t: manufactured(x, y, t)[0],
            boundaries=BOX, scalars={"c": {"initial": lambda x, y: np.exp(x - y), "diffusivity": 0.01}},
            space=space, solver=solver, viscosity=viscosity, max_step=0.004 / n**2,
        )  # fmt: skip
        total = run.diagnostics["c_mean"]
        run.run(0.1)
        errors.append(run.diagnostics["error_L2"])
        assert run.diagnostics["c_mean"] == pytest.approx(total, rel=1e-13)
    assert orders(errors)[0] > order
    assert total == pytest.approx(np.expm1(1) ** 2 / np.e, rel=(3e-4 if order < 2 else 3e-6))


@pytest.mark.long
@pytest.mark.parametrize("along", [0, 2])
def test_a_square_duct_has_the_errors_of_an_independent_code(along):
    walls, errors = [name for k, name in enumerate("xyz") if k != along], []
    for n in (16, 32):
        case = {
            "grid": {
                "cells": [4 if k == along else n for k in range(3)],
                "length": 1,
                "stretch": dict.fromkeys(walls, 1.5),
            },
            "model": {"viscosity": 1},
            "boundaries": dict.fromkeys(walls, "no-slip"),
            "forcing": {f"f{along + 1}": 1},
            "scheme": {"viscosity": "implicit", "dissipation": 0},
            "time": {"end": 1.5, "step": 0.03},
            "solver": {"method": "fft"},
            "diagnostics": {"flow": f"u{along + 1}"},
        }
        row = finish(case).diagnostics
        errors.append(abs(row["flow"] / 0.03514425 - 1))
        assert [row[f"{wall}_{end}_stress{along + 1}"] for wall in walls for end in ("min", "max")] == pytest.approx(
            [0.25] * 4, rel=1e-3
        )
    assert errors == pytest.approx([8e-4, 4e-5], rel=0.15)


@pytest.mark.parametrize(
    ("stretch", "depth"),
    [({"y": 3.6}, ()), ({"x": 3.5, "y": 1}, ()), pytest.param({"x": 1, "z": 3}, (12,), marks=pytest.mark.long)],
)
def test_multigrid_takes_no_more_iterations_on_thin_cells_and_agrees_with_the_exact_solver(stretch, depth):
    def solved(n, **options):
        grid, sides = (
            parlbm.Grid((n, *depth, n), 1, stretch=options.pop("stretch", None)),
            dict.fromkeys(stretch, "no-slip"),
        )
        run = parlbm.Simulation(grid, parlbm.Model(viscosity=0.01), boundaries=sides, **options)
        domain, (solver, _) = run.engine.domain, run.engine.flow.solves._solver(())
        x, b = domain.scalar(), domain.scalar()
        domain.interior(b)[...] = np.random.default_rng(0).normal(size=grid.shape)
        iterations = solver.solve(x, b - domain.mean(domain.interior(b)), 0.0)
        return iterations, domain.interior(x) - domain.mean(domain.interior(x))

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", parlbm.ParlbmWarning)
        (coarse, _), (fine, x) = (solved(n, stretch=stretch) for n in (32, 256))
    assert fine <= coarse + 1 and max(coarse, fine) <= 1.6 * solved(256)[0]
    assert distance(x, solved(256, stretch=stretch, solver="fft")[1]) < 1e-5 * np.abs(x).max()


@pytest.mark.parametrize(("epsilon", "turn"), [(0, -1), (0.1, 1)])
def test_swapping_the_axes_and_changing_the_units_changes_nothing(epsilon, turn):
    """At finite ε the hexagon of velocities tells x from y."""

    def run(turn, length, speed):
        x, y = "xy"[::turn]
        grid = parlbm.Grid((20, 14)[::turn], np.multiply(length, (1.5, 1)[::turn]), stretch={x: UNEVEN["x"], y: 1.2})
        sides = {f"{x}_min": "free-slip", f"{x}_max": "no-slip", f"{y}_min": "no-slip", f"{y}_max": (speed, 0)[::turn]}
        made = parlbm.Simulation(
            grid, parlbm.Model(epsilon / speed, viscosity=0.02 * length * speed), boundaries=sides, rtol=1e-12
        )
        made.run(0.2 * length / speed)
        return velocity_of(made) / speed

    assert distance(run(1, 1.0, 1.0), run(turn, 2e-3, 30.0)[::turn].transpose(0, *(1, 2)[::turn])) < 1e-9


def test_weight_moves_nothing_and_a_linear_temperature_stays_between_free_slip_walls():
    changes = {
        "grid.stretch.y": "s^2/2 + s/2",
        "boundaries.y": "free-slip",
        "time.end": 1,
        "forcing.f2": "-9",
        "solver.method": "fft",
    }
    scalar = {"initial": "3*y", "diffusivity": 0.1, "y_min": {"gradient": 3}, "y_max": 6}
    run = finish(CHANNEL, changes | {"scalars.T": scalar})
    assert run.diagnostics["max_speed"] < 1e-12 and run.diagnostics["T_flux_y_max"] == pytest.approx(-0.3)
    assert distance(run.gather("T"), 3 * run.grid.y[:, None]) < 1e-12
    assert np.ptp(run.gather("pressure") + 9 * run.grid.y[:, None]) < 1e-11


@pytest.mark.long
@pytest.mark.parametrize("shape", ["level", "file"])
def test_a_slab_of_solid_leaves_poiseuilles_flow_and_bears_its_share(shape, tmp_path):
    np.save(tmp_path / "slab.npy", np.arange(40)[:, None] + np.zeros(2) < 10)
    slab = {"level": "y - 0.5"} if shape == "level" else {"file": str(tmp_path / "slab.npy")}
    changes = {
        "grid.cells": [4, 48],
        "grid.stretch.y": "s^2/3 + 2*s/3",
        "obstacles.slab": slab,
        "forcing.f1": 1,
        "model.viscosity": 1,
    }
    row = finish(CHANNEL, changes | {"time.end": 2.5, "solver.method": "fft"}).diagnostics
    assert row["permeability"] == pytest.approx(1.5**3 / 12 / 2, rel=3e-3)
    assert [row["slab_force1"], row["y_max_stress1"]] == pytest.approx([0.5 + 0.75, 0.75], rel=3e-3)


def test_what_enters_a_stretched_channel_leaves_it_as_a_parabola():
    sides = {"boundaries.x_min": {"u1": "1.5*y*(2 - y)"}, "boundaries.x_max": "outflow", "output.probes.p": [2, 0.3]}
    changes = {
        "grid.cells": [16, 20],
        "grid.length": [3, 2],
        "grid.stretch": {"x": "s^2/2 + s/2", "y": 1},
        "time.end": 6,
    }
    run = finish(
        CHANNEL, sides | changes | {"model.viscosity": 0.5, "scheme.viscosity": "implicit", "solver.method": "fft"}
    )
    y = run.grid.y[:, None]
    assert distance(run.gather("u1"), 1.5 * y * (2 - y)) < 2e-4
    assert np.ptp(run.gather("stream") - (1.5 * y**2 - y**3 / 2)) < 0.01


@pytest.mark.parametrize("source", ["snapshots/000000.h5", "checkpoint.h5"])
@pytest.mark.parametrize("stretch", [None, {"y": "s^2/3 + 2*s/3"}])
def test_a_stretched_run_seeds_any_grid(source, stretch, tmp_path):
    flow = {
        "initial.u1": "sin(2*pi*x)*sin(pi*y)",
        "initial.u2": "-2*cos(2*pi*x)*(1 - cos(pi*y))",
        "initial.project": False,
    }
    parlbm.load_case(CHANNEL, flow | {"grid.cells": [24, 48], "grid.stretch.y": 1.3}).run(tmp_path)
    other = {"grid.cells": [10, 21], "grid.stretch": stretch, "initial.project": False}
    seeded = finish(CHANNEL, other | {"initial.file": str(tmp_path / source)})
    assert distance(velocity_of(seeded), velocity_of(finish(CHANNEL, other | flow))) < 3e-4


def test_its_files_hold_the_nodes_and_the_faces(tmp_path):
    case = parlbm.load_case(CHANNEL, {"grid.stretch.y": "s^2/2 + s/2", "initial.u1": "y*(2 - y)", "initial.u2": 0})
    case.run(tmp_path)
    snapshot, s = parlbm.Results(tmp_path).at(), np.linspace(0, 1, 33)
    assert distance(snapshot.faces["y"], (s**2 + s)[::2]) < 1e-15 and distance(snapshot.y, (s**2 + s)[1::2]) < 1e-15
    assert snapshot.spacing == (1 / 8, 1 / 8) and snapshot.length == (1, 2)
    assert [snapshot.nearest("y", y) for y in (0, 0.75 + 1e-9 + 1 / 1024, 2)] == [0, 8, 15]
    with pytest.raises(parlbm.InputError, match="outside the box"):
        snapshot.nearest("y", 2.01)
    assert parlbm.Results(tmp_path).to_xarray()["y_faces"].size == 17
    assert "000000.h5:/y<" in (tmp_path / "fields.xdmf").read_text()
    assert parlbm.load_case(tmp_path / "case.toml").grid == case.grid
    with pytest.raises(parlbm.InputError, match="stretch was"):
        case.with_overrides({"grid.stretch.y": 1}).run(tmp_path, resume=True)


@pytest.mark.parametrize("stretch", [1.2, (1 + np.tanh(1.2 * np.linspace(-1, 1, 17)) / np.tanh(1.2)).tolist()])
def test_converge_refines_it(stretch, tmp_path):
    changes = {"grid.stretch.y": stretch, "forcing.f1": "sin(pi*y/2)", "time.end": 0.1, "scheme.space": "staggered2"}
    rows = parlbm.converge(parlbm.load_case(CHANNEL, changes), [8, 16], 48, tmp_path)
    assert rows[1]["L1_order"] > 1.8
