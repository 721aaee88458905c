"""Inputs that are narrower than the grid deliver their integral, and smooth ones keep their point values."""

import numpy as np
import pytest
from flows import distance
from runs import assert_same_run, stop_at
from small import finish

import parlbm
from parlbm.expressions.parser import Parsed

BOX = {
    "grid": {"cells": [16, 12], "length": 1},
    "model": {"viscosity": 0.01},
    "time": {"end": 1},
    "solver": {"method": "fft"},
}
DUCT = {"boundaries.x_min": {"u1": 0.2}, "boundaries.x_max": {"pressure": 0}, "boundaries.y": "free-slip"}


def point(x=0.5, y=0.5, width=0.01):
    """A Gaussian whose integral is 1."""
    return f"exp(-((x - {x})^2 + (y - {y})^2)/{width}^2)/(pi*{width}^2)"


@pytest.mark.sampled(2)
@pytest.mark.parametrize("key", ["initial", "source"])
@pytest.mark.parametrize(
    ("shape", "changes"),
    [
        (point(), {}),
        (point(0.52, 0.4, 1e-5), {}),
        (point(0.985, 0.3, 0.003), {}),
        (point(0.5, 0.04), {"boundaries.y": "no-slip", "grid.stretch.y": 0.5}),
        (point(), {"scheme.space": "fourier"}),
        ("(abs(x - 0.41) < 0.01)*(abs(y - 0.3) < 0.025)*1000", {}),
        ("exp(-((x - 0.5)^2 + (y - 0.4)^2 + (z - 0.3)^2)/1e-4)/(pi^1.5*1e-6)", {"grid.cells": [8, 10, 12]}),
    ],
)
def test_a_release_has_its_integral(key, shape, changes):
    warns = "too short" if changes.get("scheme.space") else None
    run = finish(BOX, changes | {f"scalars.c.{key}": shape, "scalars.c.diffusivity": 0.01}, warns)
    assert run.diagnostics["c_mean"] == pytest.approx(1, rel=2e-3)


@pytest.mark.parametrize(
    ("source", "total"),
    [
        (f"(t > 0.6)*{point()}", 0.4),
        (f"where(t > 0.6, 2 + {point()}, 0)", 1.2),
        pytest.param(point("0.2 - 0.5*t", 0.53), 1, marks=pytest.mark.long),
        (f"(t > 0.9)*{point('0.2 - 0.5*t', 0.53)}", 0.1),
    ],
)
def test_a_source_that_moves_or_starts_later(source, total):
    assert finish(BOX, {"scalars.c.source": source}).diagnostics["c_mean"] == pytest.approx(total, rel=2e-3)


@pytest.mark.parametrize("step", [None, 0.01])
def test_a_python_function_that_starts_later(step):
    def source(x, y, t):
        return np.clip(10 * (t - 0.4), 0, 1) * np.exp(-((x - 0.52) ** 2 + (y - 0.53) ** 2) / 1e-4) / (np.pi * 1e-4)

    with parlbm.Simulation(parlbm.Grid((16, 12), 1), scalars={"c": {"source": source}}, step=step) as run:
        run.run(0.7)
        assert run.diagnostics["c_mean"] == pytest.approx(0.25, rel=0.03)


@pytest.mark.parametrize("half", [0.03, 0.04, 0.002])
def test_a_slot_that_opens_later_delivers_its_fluid_and_its_dye(half):
    slot = f"(abs(y - 0.5) < {half})"
    changes = {"boundaries.x_min.u1": f"{slot}*(t > 0.05)", "scalars.c.x_min": {"entering": slot}, "time.end": 0.2}
    row = finish(BOX, DUCT | changes | {"grid.cells": 16}).diagnostics
    assert [row["x_max_flow"], -row["c_outflow_x_min"]] == pytest.approx([2 * half] * 2, rel=2e-3)


def test_a_narrow_heater_and_a_narrow_gust_on_a_wall():
    strip = "(abs(x - 0.3) < 0.01)"
    changes = {"boundaries.y_min": "free-slip", "boundaries.y_max": {"traction1": strip}, "diagnostics.u": "u1"}
    row = finish(BOX, changes | {"scalars.c": {"diffusivity": 0.01, "y_min": {"influx": f"2*t*{strip}"}}}).diagnostics
    assert [row["u"], row["c_mean"]] == pytest.approx([0.02, 0.02], rel=2e-3)


@pytest.mark.parametrize(
    ("force", "thickness"),
    [
        ("-50*u1*(x > 0.41)*(x < 0.57)", 0.16),
        ("-50*u1*(x > 0.41)*(x < 0.42)", 0.01),
        ("where(abs(x - 0.4) < 0.02, -250*u1^2, 0)", 0.04),
    ],
)
def test_a_filter_resists_by_its_thickness(force, thickness):
    pressure = finish(BOX, DUCT | {"forcing.f1": force, "time.end": 0.01, "grid.cells": [32, 6]}).gather("pressure")
    assert pressure[0, 2] - pressure[0, -3] == pytest.approx(10 * thickness, rel=2e-3)


def test_a_filter_that_is_a_python_function():
    def force(x, y, t, u1):
        return -50 * u1 * (abs(x - 0.4) < 0.02), 0

    sides = {"x_min": {"u1": 0.2}, "x_max": {"pressure": 0}}
    with parlbm.Simulation(parlbm.Grid((32, 6), 1), force=force, boundaries=sides) as run:
        run.run(0.01)
        assert np.ptp(run.gather("pressure")[0, [2, -3]]) == pytest.approx(0.4, rel=0.01)


@pytest.mark.parametrize(
    "formula",
    ["exp(-((x - 0.5)^2 + (y - 0.4)^2)/0.01)", "exp(sin(2*pi*x))/(1 + y)", "tanh(sin(16*pi*x + 1))", "y > 0.5"],
)
def test_what_the_grid_resolves_keeps_its_point_values(formula):
    run = finish(BOX, {"scalars.c.initial": formula, "boundaries.y": "free-slip", "time.end": 0})
    assert distance(run.gather("c"), Parsed("c", formula, ("x", "y"))(*run.coordinates())) < 1e-14


def test_noise_beside_a_narrow_shape_is_not_averaged():
    noisy, plain = (
        finish(BOX, {"scalars.c.initial": f"{point()} + {size}*noise()", "time.end": 0}).gather("c") for size in (1, 0)
    )
    assert np.std(noisy - plain) == pytest.approx(3**-0.5, rel=0.1)


def test_the_products_of_a_formula_sum_to_it():
    """Seeded formulas of sums, products and choices, in place, time and a field."""
    draw = np.random.default_rng(0)
    leaves = ["x", "y", "t", "c", "2", "(x > 0.5)", "exp(y - t)", "noise()", "sin(c*x)"]
    forms = ["({} + {})", "({} - {})", "({}*{})", "({}/(2 + {}^2))", "-({} + {})", "where({} > 0.4, {}, 1)"]

    def formula(depth):
        return draw.choice(forms).format(formula(depth - 1), formula(depth - 1)) if depth else draw.choice(leaves)

    x, y, t, c = draw.uniform(size=(4, 50))
    for text in (formula(3) for _ in range(200)):
        whole = Parsed("f", text, ("x", "y", "t"), fields=["c"])
        terms = [np.prod([part(x, y, t, c=c) + 0 * x for part in parts], axis=0) for parts in whole.products()]
        assert distance(sum(terms), whole(x, y, t, c=c)) < 1e-12, text


def test_a_restart_is_exact_with_a_source_that_travels(tmp_path):
    changes = {"boundaries.x": "free-slip", "scalars.c.source": point("2*t + 0.4", 0.53, 0.012)}
    case = parlbm.load_case(BOX, changes | {"time.end": 0.25})
    case.run(tmp_path / "whole")
    assert not case.run(tmp_path / "parts", on_start=stop_at(5))
    case.run(tmp_path / "parts", resume=True)
    assert_same_run(tmp_path / "whole", tmp_path / "parts")
    assert parlbm.Results(tmp_path / "whole").diagnostics()["c_mean"][-1] == pytest.approx(0.05, rel=5e-3)
