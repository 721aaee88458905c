"""A sphere in a stream, and bodies that oscillate or fall."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from parlbm.arrays import Array
from parlbm.case.case import load_case
from parlbm.studies.validation.rows import Comparison, Row, finished, whole

DISC = "hypot(x, y) - 0.5"


def _history(
    tables: Mapping[str, Any] | str, *columns: str, changes: Mapping[str, Any] | None = None
) -> tuple[tuple[int, ...], list[Array]]:
    """The cells, and those columns after each step."""
    case, rows = load_case(tables, {"solver.method": "fft", **(changes or {})}), []
    run = case.simulation()
    run.add_callback(lambda run: rows.append([run.diagnostics[name] for name in columns]))
    run.run(case.end)
    return run.grid.cells, list(np.transpose(rows))


def sphere(quick: bool) -> Iterator[Row]:
    """The flow is symmetric, so a quarter of the case's box serves."""
    side = {"fine": [0, 0.6], "share": 0.46}
    quarter = {"grid.cells": [84, 26, 26], "grid.length": [20, 7, 7], "grid.origin": [-7, 0, 0]}
    for reynolds, drag in ((100, 1.10), (50, 1.58))[: 2 - quick]:
        run = finished("sphere", quarter | {"grid.stretch.y": side, "grid.stretch.z": side, "parameters.Re": reynolds})
        ours = 32 / np.pi * run.diagnostics["sphere_force1"]
        yield Row(f"drag coefficient at Re {reynolds}", run.grid.cells, drag, ours, 0.03)
        if reynolds == 100:
            x, u = run.grid.axes[0].faces[1:], whole(run, "u1")[0, 0]
            end = CubicSpline(x[x > 0.7], u[x > 0.7]).roots(extrapolate=False)[0]
            yield Row("length of the wake", run.grid.cells, 0.88, float(end) - 0.5, 0.03)


def oscillating_cylinder(quick: bool) -> Iterator[Row]:
    """In fluid at rest, at Re 100 and a Keulegan–Carpenter number of 5."""
    rate, body = 2 * np.pi / 5, {"level": DISC, "position": ["5 + cos(2*pi*t/5)*5/(2*pi)", 4]}
    case = {"grid": {"cells": [240, 192], "length": [10, 8]}, "model": {"viscosity": 0.01}, "time": {"end": 15}}
    cells, (time, dt, force) = _history(case | {"obstacles": {"rod": body}}, "time", "dt", "rod_force1")
    phase, weights = rate * (time - dt / 2), (time - 10).clip(0, dt)
    drag, inertia = (float(np.average(force * wave(phase), weights=weights)) for wave in (np.sin, np.cos))
    yield Row("drag coefficient", cells, 2.09, 3 * np.pi / 2 * drag, 0.05)
    yield Row("added-mass coefficient", cells, 1.45, 8 / np.pi / rate * inertia, 0.05)


def falling_disc(quick: bool) -> Iterator[Row]:
    """In Stokes flow, midway between walls that are four diameters apart."""
    k, body = 0.25, {"level": DISC, "position": [2, 6], "density": 2, "gravity": [0, -1]}
    drag = 4 * np.pi / (-np.log(k) - 0.9157 + 1.7244 * k**2 - 1.7302 * k**4 + 2.4056 * k**6 - 4.5913 * k**8)
    case = {"grid": {"cells": [48, 144], "length": [4, 12]}, "model": {"viscosity": 1}, "time": {"end": 2.5}}
    cells, (speed,) = _history(
        case | {"boundaries": {"x": "no-slip", "y": "no-slip"}, "obstacles": {"disc": body}}, "disc_u2"
    )
    yield Row("terminal speed", cells, float(np.pi / 4 / drag), float(-speed[-1]), 0.02)


def falling_sphere(quick: bool) -> Iterator[Row]:
    """One of 15 mm and 1120 kg/m³, in a tank of oil. The units are SI."""
    across = {"fine": [-0.01, 0.01], "share": 0.45}
    grid = {"cells": [36, 36, 128], "length": [0.1, 0.1, 0.16], "origin": [-0.05, -0.05, 0]}
    ball = {"level": "sqrt(x^2 + y^2 + z^2) - 0.0075", "position": [0, 0, 0.1275], "gravity": [0, 0, -9.81]}
    for density, viscosity, end, top in ((960, 0.058, 1.0, 0.1222), (970, 0.373, 1.2, 0.0360))[: 2 - quick]:
        case = {
            "grid": grid | {"stretch": {"x": across, "y": across}},
            "model": {"viscosity": viscosity / density},
            "boundaries": dict.fromkeys("xyz", "no-slip"),
            "obstacles": {"ball": ball | {"density": 1120 / density}},
            "time": {"end": end},
        }
        cells, (speed,) = _history(case, "ball_u3")
        yield Row(f"top speed at {viscosity} Pa·s", cells, top, float(-speed.min()), 0.05)


def cylinder_on_a_spring(quick: bool) -> Iterator[Row]:
    """It has locked on by t = 40."""
    end = 50 if quick else 100
    cells, (time, place) = _history("cylinder-on-a-spring", "time", "cylinder_y", changes={"time.end": end})
    yield Row("amplitude at U/fD = 4", cells, 0.56, float(np.ptp(place[time > end - 10]) / 2), 0.05)


COMPARISONS: dict[str, Comparison] = {
    "sphere": sphere,
    "oscillating-cylinder": oscillating_cylinder,
    "cylinder-on-a-spring": cylinder_on_a_spring,
    "falling-disc": falling_disc,
    "falling-sphere": falling_sphere,
}
