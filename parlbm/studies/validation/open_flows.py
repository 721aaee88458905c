"""Flows through sides that hold a pressure, and heat transfer between plates."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from parlbm.output.separation import traces, turns
from parlbm.studies.validation.rows import Comparison, Row, finished, surface_table, whole

PLATES = {"boundaries.y": "no-slip"}
SLABS = {"boundaries.y": "free-slip", "grid.origin": [0, -0.11], "obstacles.plates.level": "0.5 - abs(y - 0.5)"}
"""The same gap from y = 0 to 1, between obstacles whose surfaces lie between the nodes."""


def _driven(pressure: str, cells: int, end: float, viscosity: float) -> dict[str, Any]:
    return {
        "grid": {"cells": [8, cells], "length": [2, 1]},
        "model": {"viscosity": viscosity},
        "boundaries": {"x_min": {"pressure": pressure}, "x_max": {"pressure": 0}, "y": "no-slip"},
        "time": {"end": end},
        "solver": {"method": "fft"},
    }


def womersley_error(cells: int, space: str) -> float:
    """The largest, after one period of a pressure drop 2 cos 2πt."""
    k = np.sqrt(2j * np.pi / 0.05)  # the velocity is the real part of exp(2πit)(1 − cosh k(y − ½)/cosh ½k)/2πi
    a, c = float(k.real), complex(np.cosh(k / 2))
    real, imag = (f"{f}h({a!r}*(y - 0.5))*{f}({a!r}*(y - 0.5))" for f in ("cos", "sin"))
    start = f"({real}*{c.imag!r} - {imag}*{c.real!r})/{2 * np.pi * abs(c) ** 2!r}"
    changes = {"initial.u1": start, "initial.u2": 0, "exact.u1": start, "exact.u2": 0, "scheme.space": space}
    return finished(_driven("2*cos(2*pi*t)", cells, 1, 0.05), changes | {"time.max_step": 0.2 / cells}).diagnostics[
        "error_Linf"
    ]


def pressure_drop(quick: bool) -> Iterator[Row]:
    run = finished(_driven("2", 16, 3, 1))
    yield Row("flow rate of Poiseuille's flow", run.grid.cells, 1 / 12, run.diagnostics["x_max_flow"], 1e-10)
    order = np.log2(womersley_error(64, "staggered2") / womersley_error(128, "staggered2"))
    yield Row("order of Womersley's flow, with `staggered2`", (8, 128), 2.0, order, 0.05)


def plates(quick: bool) -> Iterator[Row]:
    """Nusselt numbers on twice the gap, in developed laminar flow of mean speed 1."""
    flow = {
        "model": {"viscosity": 0.02},
        "initial": {"u1": "max(6*y*(1 - y), 0)", "u2": 0},
        "forcing": {"f1": 0.24},
        "solver": {"method": "fft"},
    }
    for name, walls, surface, height in (("sides", PLATES, "y", 1.0), ("obstacles", SLABS, "plates", 1.25)):
        heated = {"diffusivity": 0.02, surface: {"influx": 0.02}, "source": "-0.04*u1"}  # less its rise along x
        grid = {"grid.cells": [4, 48], "grid.length": [1, height], "time.end": 10}
        run = finished(flow, walls | grid | {"scalars.T": heated})
        y, u, heat = run.grid.y, whole(run, "u1")[:, 0], whole(run, "T")[:, 0]
        is_fluid = (y > 0) & (y < 1)
        at_wall, bulk = CubicSpline(y[is_fluid], heat[is_fluid])(0.0), np.average(heat, weights=u)
        yield Row(f"at a fixed flux, between {name}", run.grid.cells, 140 / 17, float(2 / (at_wall - bulk)), 0.01)

        ends = {"boundaries.x_min": {"pressure": 0}, "boundaries.x_max": {"pressure": 0}}
        cooled = {"diffusivity": 0.02, surface: 0, "x_min": 1}
        grid = {"grid.cells": [48, 48], "grid.length": [8, height], "time.end": 20}
        run = finished(flow, walls | grid | ends | {"scalars.T": cooled})
        bulk = np.average(whole(run, "T"), 0, whole(run, "u1"))
        decay = np.log(bulk[18] / bulk[36]) / (run.grid.x[36] - run.grid.x[18])
        yield Row(f"at a fixed temperature, between {name}", run.grid.cells, 7.541, decay / 0.02 + decay**2, 0.01)


def backward_step(quick: bool) -> Iterator[Row]:
    run = finished("backward-step")
    lower, upper = (
        [turn.place["x"] for turn in turns(traces(surface_table(run, wall), {}))] for wall in ("y_min", "y_max")
    )
    for quantity, theirs, ours in (
        ("reattachment", 6.10, lower[-1]),
        ("start of the upper bubble", 4.85, upper[-2]),
        ("its end", 10.48, upper[-1]),
    ):
        yield Row(quantity, run.grid.cells, theirs, float(ours), 0.02)


COMPARISONS: dict[str, Comparison] = {"pressure-drop": pressure_drop, "plates": plates, "backward-step": backward_step}
