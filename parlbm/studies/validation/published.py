"""Flows with published figures. docs/validation.md names the sources."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import scipy.linalg
from scipy.interpolate import CubicSpline

from parlbm.arrays import Array
from parlbm.case.case import load_case
from parlbm.diagnostics.averages import Profiles
from parlbm.grid.box import Grid
from parlbm.model import Model
from parlbm.simulation.simulation import Simulation
from parlbm.studies.validation.rows import Comparison, Row, finished, surface_table, whole

CAVITY = {"least u1 on x = ½": -0.3885698, "greatest u2 on y = ½": 0.3769447, "least u2 on y = ½": -0.5270771}
CHANNEL = {
    "Re_τ": (178.1, 0.02),
    "centre speed, in wall units": (18.30, 0.02),
    "peak of u1 rms": (2.66, 0.05),
    "peak of u2 rms": (0.836, 0.05),
    "peak of u3 rms": (1.087, 0.05),
}
DRAG, LIFT, STROUHAL = 3.2274, 0.9866, 0.3018


def cavity_extremes(up: Array, across: Array, nodes: Array | None = None) -> tuple[float, float, float]:
    """Those of `CAVITY`, from u1 and u2 at the cell centres along the two centre lines."""
    centres, fine = (np.arange(len(up)) + 0.5) / len(up) if nodes is None else nodes, np.linspace(0.05, 0.95, 2000)
    up, across = (CubicSpline(centres, line)(fine) for line in (up, across))
    return up.min(), across.max(), across.min()


def cavity(quick: bool) -> Iterator[Row]:
    for name, n, tolerance in [("cavity-stretched", 48, 0.0035), ("cavity", 64, 0.008), ("cavity", 128, 0.0015)][
        : 3 - quick
    ]:
        run = finished(name, {"grid.cells": n})
        found = cavity_extremes(whole(run, "u1")[:, n // 2 - 1], whole(run, "u2")[n // 2 - 1], run.grid.x)
        for (quantity, theirs), ours in zip(CAVITY.items(), found, strict=True):
            yield Row(quantity + ", stretched" * run.grid.is_stretched, (n, n), theirs, ours, tolerance)


def poiseuille(quick: bool) -> Iterator[Row]:
    """The wave starts as the least stable mode of a Chebyshev Orr–Sommerfeld matrix."""
    n, nu = 80, 1 / 7500
    nodes, basis = np.cos(np.pi * (np.arange(n) + 0.5) / n), np.polynomial.Chebyshev
    shapes = [basis.basis(m) * basis([0.5, 0, -0.5]) ** 2 for m in range(n)]
    v, v2, v4 = (np.array([shape.deriv(k)(nodes) for shape in shapes]).T for k in (0, 2, 4))
    operator = -1j * ((1 - nodes**2)[:, None] * (v2 - v) + 2 * v) + nu * (v4 - 2 * v2 + v)
    rates, modes = scipy.linalg.eig(operator, v2 - v)
    psi: Any = sum(c * shape for c, shape in zip(modes[:, np.argmin(abs(rates + 0.25j))], shapes, strict=True))
    psi *= 1e-5 / psi(0)

    def start(x: Array, y: Array) -> tuple[Array, Array]:
        return 1 - y**2 + (psi.deriv()(y) * np.exp(1j * x)).real, -(1j * psi(y) * np.exp(1j * x)).real

    for cells, strength, tolerance in ((192, 0, 0.01), (64, 1.5, 0.015)):
        grid = Grid((32, cells), (2 * np.pi, 2), (0, -1), {"y": strength})
        run = Simulation(grid, Model(viscosity=nu), start, force=(2 * nu, 0), boundaries={"y": "no-slip"}, solver="fft")
        yield Row(
            "growth rate at Re 7500" + ", stretched" * bool(strength),
            grid.cells,
            0.00223497,
            _growth(run, 25, 75),
            tolerance,
        )


def _growth(run: Simulation, first: float, last: float) -> float:
    run.run(first)
    before = np.linalg.norm(whole(run, "u2"))
    run.run(last)
    return float(np.log(np.linalg.norm(whole(run, "u2")) / before) / (last - first))


def heated_cavity(quick: bool) -> Iterator[Row]:
    for power, n, nusselt in [(5, 64, 4.52164), (6, 128, 8.82513)][: 2 - quick]:
        run = finished("heated-cavity", {"parameters.Ra": 10**power, "grid.cells": n})
        yield Row(f"Nusselt number at Ra 1e{power}", (n, n), nusselt, run.diagnostics["T_flux_x_min"], 1e-3)
    run = finished("heated-cavity", {"parameters.Ra": 1e6, "grid.cells": 32, "grid.stretch": {"x": 1.3, "y": 1.3}})
    yield Row("Nusselt number at Ra 1e6, stretched", (32, 32), 8.82513, run.diagnostics["T_flux_x_min"], 3e-3)


def onset(quick: bool) -> Iterator[Row]:
    """Where a small disturbance neither grows nor decays, interpolated from both sides."""
    start = "1 - y + 1e-6*sin(pi*y)*cos(3.117*x)"
    changes = {"grid.cells": [32, 32], "grid.length": ["2*pi/3.117", 1], "scalars.T.initial": start}
    numbers = (1705, 1710)
    runs = (load_case("rayleigh-benard", changes | {"parameters.Ra": number}).simulation() for number in numbers)
    growths = [_growth(run, 25, 30) for run in runs]
    yield Row("critical Rayleigh number", (32, 32), 1707.762, float(np.interp(0, growths, numbers)), 2e-4)


def cylinder_array(quick: bool) -> Iterator[Row]:
    for share, drag in ((0.3, 102.90), (0.5, 532.55)):
        for n in (16, 32, 64, 128)[: 4 - quick]:
            disc = {"obstacles.grains.level": f"hypot(x - 0.5, y - 0.5) - sqrt({share}/pi)"}
            run = finished("porous", disc | {"grid.cells": n, "grid.length": 1})
            yield Row(
                f"1/permeability, {share:.0%} solid", (n, n), drag, 1 / run.diagnostics["permeability"], 25 / n**2
            )


def steady_cylinder(quick: bool) -> Iterator[Row]:
    coarse = {"grid.cells": [440, 82], "scheme.dissipation": None}
    run = finished(
        "cylinder", coarse | {"parameters.U": 0.2, "initial.u2": 0, "time.end": 20, "time.steady_change": 1e-3}
    )
    yield Row("drag coefficient at Re 20", run.grid.cells, 5.57954, 500 * run.diagnostics["cylinder_force1"], 0.006)
    table = surface_table(run, "cylinder")
    angles = np.arctan2(table["y"] - 0.2, table["x"] - 0.2)
    front, back = np.interp([np.pi, 0], angles, table["pressure"], period=2 * np.pi)
    yield Row("pressure difference from front to back", run.grid.cells, 0.11752, float(front - back), 0.02)


def shedding(time: Array, drag: Array, lift: Array) -> tuple[float, float, float]:
    """The peaks of the coefficients over the lift's last period, and the Strouhal number."""
    *_, first, last = np.flatnonzero((lift[:-1] < 0) & (lift[1:] >= 0))
    began, ended = (np.interp(0, lift[n : n + 2], time[n : n + 2]) for n in (first, last))
    return drag[first:last].max(), lift[first:last].max(), float(0.1 / (ended - began))


def shedding_cylinder(quick: bool) -> Iterator[Row]:
    run, rows = load_case("cylinder").simulation(), []
    run.add_callback(lambda s: rows.append([s.time, *(20 * s.diagnostics[f"cylinder_force{i}"] for i in (1, 2))]))
    run.run(6)
    drag, lift, strouhal = shedding(*np.transpose(rows))
    yield Row("greatest drag coefficient at Re 100", run.grid.cells, DRAG, drag, 0.01)
    yield Row("greatest lift coefficient", run.grid.cells, LIFT, lift, 0.02)
    yield Row("Strouhal number", run.grid.cells, STROUHAL, strouhal, 0.01)


def taylor_green_3d(quick: bool) -> Iterator[Row]:
    fourier = {"scheme.space": "fourier", "scheme.dealias": 0.8}
    run = finished("taylor-green-3d", fourier | {"grid.cells": [64] * 3, "time.end": 2})
    yield Row("enstrophy at t = 2", run.grid.cells, 0.566048, run.diagnostics["enstrophy"], 5e-4)
    if not quick:
        run, enstrophies = load_case("taylor-green-3d", fourier | {"grid.cells": [256] * 3}).simulation(), []
        run.add_callback(lambda s: enstrophies.append(s.diagnostics["enstrophy"]))
        run.run(9.4)
        yield Row("greatest dissipation", run.grid.cells, 0.0128575, max(enstrophies) / 800, 0.02)


def channel_statistics(changes: Mapping[str, Any]) -> Iterator[tuple[tuple[int, ...], float]]:
    """Re_τ, and in wall units the centre speed and the peaks of the rms velocities; each with the cells."""
    case = load_case("turbulent-channel", changes)
    run, given = case.simulation(), {"U": "u1", "uu": lambda x, y, z, t, u1: u1**2}
    given |= {"vv": lambda x, y, z, t, u2: u2**2, "ww": lambda x, y, z, t, u3: u3**2}
    profiles, impulses = Profiles(run.engine.flow, run.engine.fields, given, [], axis=1), []
    run.run(case.settings["output"]["average_from"])
    profiles.look(run.time, 0.0)

    def add(run: Simulation) -> None:
        row = run.diagnostics
        profiles.after_step(row["time"], row["dt"])
        impulses.append(row["dt"] * (row["y_min_stress1"] + row["y_max_stress1"]) / 2)

    run.add_callback(add)
    run.run(case.end)
    friction, (mean, *squares) = np.sqrt(sum(impulses) / profiles.duration), profiles.means().values()
    peaks = (np.sqrt((part + part[::-1]).max() / 2) for part in (squares[0] - mean**2, *squares[1:]))
    for value in (friction / run.model.viscosity, mean.max() / friction, *(peak / friction for peak in peaks)):
        yield run.grid.cells, float(value)


def turbulent_channel(quick: bool) -> Iterator[Row]:
    for (quantity, (theirs, tolerance)), (cells, ours) in zip(CHANNEL.items(), channel_statistics({}), strict=True):
        yield Row(quantity, cells, theirs, ours, tolerance)


COMPARISONS: dict[str, Comparison] = {
    check.__name__.replace("_", "-"): check
    for check in (
        cavity,
        poiseuille,
        heated_cavity,
        onset,
        cylinder_array,
        steady_cylinder,
        shedding_cylinder,
        taylor_green_3d,
        turbulent_channel,
    )
}
