"""Flows with exact solutions, all with the automatic step."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from parlbm.case.case import load_case
from parlbm.studies.validation.rows import Comparison, Row, finished, whole


def built_in(quick: bool) -> Iterator[Row]:
    for name, tolerance in (("taylor-green", 1e-5), ("walsh-eddies", 2e-3), ("abc-flow", 3e-5), ("kolmogorov", 5e-4)):
        run = finished(name)
        yield Row(f"largest error of `{name}`", run.grid.cells, 0.0, run.diagnostics["error_Linf"], tolerance)


def duct(quick: bool) -> Iterator[Row]:
    case = {
        "grid": {"cells": [16, 16, 16], "length": 1},
        "model": {"viscosity": 1},
        "boundaries": {"y": "no-slip", "z": "no-slip"},
        "forcing": {"f1": 1},
        "scheme": {"viscosity": "implicit"},
        "time": {"end": 100, "steady_change": 1e-6},
        "diagnostics": {"flow": "u1"},
    }
    yield Row("mean velocity in a square duct", (16, 16, 16), 0.0351443, finished(case).diagnostics["flow"], 5e-4)


def slip(quick: bool) -> Iterator[Row]:
    """Bounce-back lets a rarefied gas slip, which adds 6(τε/H)² to Poiseuille's flow rate."""
    for epsilon in (0.05, 0.15):
        case = {
            "grid": {"cells": [4, 32], "length": [0.5, 1]},
            "model": {"epsilon": epsilon, "tau": 2},
            "boundaries": {"y": "no-slip"},
            "forcing": {"f1": 0.06},
            "time": {"end": 100, "steady_change": 1e-6},
            "diagnostics": {"ratio": "100*u1"},
        }
        quantity, ratio = f"flow rate over Poiseuille's at τε/H = {2 * epsilon:g}", finished(case).diagnostics["ratio"]
        yield Row(quantity, (4, 32), 1 + 6 * (2 * epsilon) ** 2, ratio, 1e-3)


def _frequency(case: dict[str, Any], field: str, expected: float) -> float:
    """From the phase that a standing wave, which starts with none of this field, has after three periods."""
    run = load_case(case, {"time.end": 0}).simulation()
    run.run(0.5 * math.pi / expected)
    shape = whole(run, field)
    run.run(6 * math.pi / expected)
    return expected + math.asin(np.sum(whole(run, field) * shape) / np.sum(shape**2)) / run.time


def waves(quick: bool) -> Iterator[Row]:
    internal = {
        "grid": {"cells": 32},
        "boundaries": {"y": "free-slip"},
        "scalars": {"b": {"initial": "y + 1e-4*sin(x)*sin(y)"}},
        "forcing": {"f2": "b"},
    }
    yield Row("frequency of an internal wave", (32, 32), omega := 0.5**0.5, _frequency(internal, "u2", omega), 0.005)
    inertial = {
        "grid": {"cells": [20, 20, 20]},
        "initial": {"u1": 0, "u2": "1e-4*sin(x + z)", "u3": 0},
        "forcing": {"f1": "u2", "f2": "-u1"},
    }
    yield Row("frequency of an inertial wave", (20, 20, 20), omega, _frequency(inertial, "u3", omega), 0.005)
    drag = {"grid": {"cells": 16}, "initial": {"u1": "1e-3*sin(y)", "u2": 0}, "forcing": {"f1": "-u1"}}
    speed = 1e3 * finished(drag, {"time.end": 5}).diagnostics["max_speed"]
    yield Row("what drag leaves after 5 e-folds", (16, 16), math.exp(-5), speed, 0.005)


def budget(quick: bool) -> Iterator[Row]:
    for cells, viscosity in (([96, 96], 0.005), ([48, 48, 48], 0.015)):
        case = {"grid": {"cells": cells}, "model": {"viscosity": viscosity}, "scheme": {"space": "fourier"}}
        run = load_case(case, {"forcing.random": {"wavenumber": 3, "power": 0.1}, "time.end": 0}).simulation()
        rows = [run.diagnostics]
        run.add_callback(lambda s, rows=rows: rows.append(s.diagnostics))  # type: ignore[misc]
        run.run(10)
        dt, given, taken = (np.array([row[key] for row in rows]) for key in ("dt", "random_power", "dissipation"))
        found = run.diagnostics["energy"] + dt[1:] @ (taken[1:] + taken[:-1]) / 2
        yield Row("energy kept and lost, against the force's work", tuple(cells), dt @ given, found, 0.02)


COMPARISONS: dict[str, Comparison] = {
    "built-in": built_in,
    "duct": duct,
    "slip": slip,
    "waves": waves,
    "budget": budget,
}
