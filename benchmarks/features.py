"""features.py [WORD]: what walls, scalars, obstacles and measurements cost, and what implicit viscosity saves.

Each ratio is the median of turns that alternate between the two runs. WORD picks the rows that contain it.
"""

import sys
import tempfile
import time
import tracemalloc
import warnings

import parlbm
from parlbm.parallel import environment

environment.use_one_thread()  # before BLAS is loaded, whose idle threads would count as the process's time

import numpy as np  # noqa: E402
from scipy.spatial import ConvexHull  # noqa: E402

warnings.simplefilter("ignore", parlbm.ParlbmWarning)
FLOW = {
    "grid": {"cells": 512, "length": 1},
    "model": {"viscosity": 1e-4},
    "initial": {"vorticity": "40*sin(3*pi*x)^3*sin(4*pi*y)*sin(pi*x) + 30*sin(2*pi*x)*sin(2*pi*y)"},
    "time": {"end": 1},
}
CHANNEL, BOX = {"boundaries.y": "no-slip"}, {"boundaries.x": "no-slip", "boundaries.y": "no-slip"}
SCALAR = {"scalars.T": {"initial": "sin(2*pi*x)*cos(2*pi*y)", "diffusivity": 1e-4}, "forcing.f2": "T"}
DISC = {"obstacles.disc.level": "hypot(x - 0.4, y - 0.5) - 0.1"}
CALM = {
    "initial.u1": "3*sin(pi*x)^4*sin(2*pi*y)*sin(pi*y)^2*(1 + sin(2*pi*x)/2)",
    "initial.u2": "-3*sin(pi*y)^4*sin(pi*x)^2*(sin(2*pi*x)*(1 + sin(2*pi*x)/2) + sin(pi*x)^2*cos(2*pi*x)/2)",
}
"""At rest on the walls. FLOW slips along them at the start, and so grows layers that a solver must follow."""
FFT, SECOND = {"solver.method": "fft"}, {"scheme.space": "staggered2"}
OPEN, STRETCH = {"boundaries.x": "open", "boundaries.y": "open"}, {"grid.stretch.y": 1.5}
FRONT, BOUNDS = {"scalars.c.initial": "hypot(x - 0.5, y - 0.5) < 0.3"}, {"scalars.c.bounds": [0, 1]}
FIXED = {"obstacles.b": {"level": "hypot(x, y) - 0.1", "position": [0.4, 0.5]}, "initial.u1": 1, "initial.u2": 0}
TOWED = {"obstacles.b.position": ["0.4 - t", 0.5], "initial.u1": 0}
CUBE = {"grid.cells": [128] * 3, "initial.u3": 0, "model.viscosity": 1e-3}
CUBE["obstacles.b"] = {"level": "sqrt(x^2 + y^2 + z^2) - 0.125", "position": [0.4, 0.5, 0.5]}
TOWED_IN_3D = TOWED | {"obstacles.b.position": ["0.4 - t", 0.5, 0.5]}
VORTEX = {"grid.cells": [128] * 3, "initial.u1": "sin(2*pi*x)*cos(2*pi*y)*cos(2*pi*z)", "initial.u3": 0}
VORTEX["initial.u2"] = "-cos(2*pi*x)*sin(2*pi*y)*cos(2*pi*z)"


def discs(rows):
    free = {"level": "hypot(x, y) - 0.02", "density": 2, "gravity": [0, -1]}
    return {f"obstacles.d{i}_{j}": free | {"position": [i / 10, j / 10]} for i, j in np.ndindex(rows, rows)}


PAIRS = {
    "two walls, multigrid": (CALM, CHANNEL),
    "four walls, multigrid": (CALM, BOX),
    "two walls with young layers, multigrid": ({}, CHANNEL),
    "four walls with young layers, multigrid": ({}, BOX),
    "two walls, fft": (FFT, CHANNEL),
    "four walls, fft": (FFT, BOX),
    "a scalar and its buoyancy, multigrid": ({}, SCALAR),
    "a scalar and its buoyancy, fft": (FFT, SCALAR),
    "a scalar and its buoyancy, fourier": ({"scheme.space": "fourier"}, SCALAR),
    "open sides for four walls, multigrid": (CALM | BOX, OPEN),
    "open sides for four walls, fft": (CALM | BOX | FFT, OPEN),
    "bounds on a scalar, multigrid": (FRONT, BOUNDS),
    "bounds on a scalar, fft": (FRONT | FFT, BOUNDS),
    "a stretched axis, multigrid": (CALM | CHANNEL, STRETCH),
    "a stretched axis, fft": (CALM | CHANNEL | FFT, STRETCH),
    "a moving body for a fixed one, multigrid": (FIXED, TOWED),
    "a moving body for a fixed one, fft": (FIXED | FFT, TOWED),
    "a moving body in 3D, at 128³, fft": (FIXED | FFT | CUBE, TOWED_IN_3D),
    "100 free discs for one, multigrid": (discs(1), discs(10)),
    "100 free discs for one, fft": (discs(1) | FFT, discs(10)),
    "WALE at 128³, fft": (FFT | VORTEX, {"model.eddy_viscosity": "wale"}),
    "WALE at 128³, multigrid": (VORTEX, {"model.eddy_viscosity": "wale"}),
    "an obstacle, multigrid": (SECOND, DISC),
    "an obstacle, fft": (SECOND | FFT, DISC),
}


def seconds(action, *arguments):
    began = time.process_time()
    action(*arguments)
    return time.process_time() - began


def compare(base, added):
    """The seconds of a step, the iterations of a solve and the bytes a cell, without and with what is `added`."""
    runs, sizes, count = [], [], 18 if "initial.u3" in base else 60
    for changes in (base, base | added):
        coarse = [32] * 3 if "initial.u3" in changes else 64
        parlbm.load_case(FLOW, changes | {"grid.cells": coarse}).simulation().step()  # loads the kernels
        tracemalloc.start()
        runs.append(run := parlbm.load_case(FLOW, changes).simulation())
        run.step()
        sizes.append(tracemalloc.get_traced_memory()[0] / run.grid.size)
        tracemalloc.stop()
    turns = np.array([[(seconds(run.step), run.diagnostics["iterations"] / 4) for run in runs] for _ in range(count)])
    turns = turns[count // 3 :]
    ratio, (steps, iterations) = np.median(turns[:, 1, 0] / turns[:, 0, 0]), np.mean(turns, axis=0).T
    return f"{ratio:.2f} | {1e3 * steps[0]:.0f} | {iterations[0]:.1f}, {iterations[1]:.1f} | {sizes[1] - sizes[0]:.0f}"


def cavity(solver, viscosity):
    changes = {
        "model.viscosity": 0.1,
        "solver.method": solver,
        "scheme.viscosity": viscosity,
        "time.steady_change": None,
    }
    parlbm.load_case("cavity", changes | {"grid.cells": 16}).simulation().run(0.1)
    return seconds(parlbm.load_case("cavity", changes).simulation().run, 2)


def viscous_iterations(cells, number):
    """Of all solves in the first steps of a cavity with νΔt/h² = `number`."""
    dt = 0.5 / cells
    changes = {"model.viscosity": number / cells**2 / dt, "time.step": dt, "scheme.viscosity": "implicit"}
    run = parlbm.load_case("cavity", changes | {"grid.cells": cells, "solver.method": "multigrid"}).simulation()
    run.run(2 * dt)
    return run.diagnostics["iterations"] / 12


def measuring(method):
    """The time of a run with ten probes, three averages and a spectrum every 20 steps, over that of one without."""
    dt, plain = 5e-4, method | {"time.end": 0.1}
    measured = {
        "output.probes": {f"p{i}": [i / 10, i * i / 100] for i in range(10)},
        "output.averages": {"u1": "u1", "uv": "u1*u2", "spin": "vorticity^2"},
        "output.spectra": 20 * dt,
    }
    cases = [parlbm.load_case(FLOW, changes | {"time.step": dt}) for changes in (plain, plain | measured)]
    with tempfile.TemporaryDirectory() as folder:
        turns = np.array([[seconds(case.run, f"{folder}/{n}-{i}") for i, case in enumerate(cases)] for n in range(4)])
    return np.median(turns[1:, 1] / turns[1:, 0])


def stl_in_steps(facets):
    """What a sphere of so many facets adds to the start at 128³, over one that is a level; in steps."""
    z, turn = np.linspace(-1, 1, facets // 2), np.arange(facets // 2) * np.pi * (3 - 5**0.5)
    points = 0.125 * np.transpose([np.sqrt(1 - z**2) * np.cos(turn), np.sqrt(1 - z**2) * np.sin(turn), z])
    rows = np.zeros(len(corners := points[ConvexHull(points).simplices]), "(3,)<f4, (3, 3)<f4, <u2")
    rows["f1"], level, starts = corners, FIXED | FFT | CUBE, []
    with tempfile.NamedTemporaryFile(suffix=".stl") as file:
        file.write(bytes(80) + len(rows).to_bytes(4, "little") + rows.tobytes())
        file.flush()
        for changes in (level, level, level | {"obstacles.b.file": file.name}):
            began = time.process_time()
            run = parlbm.load_case(FLOW, changes).simulation()
            starts.append(time.process_time() - began)
    step = np.median([seconds(run.step) for _ in range(12)])
    return (starts[2] - starts[1]) / step, starts[2] / step


word = "".join(sys.argv[1:])
print("| At 512², with | Times the step without | Its ms | Iterations a solve | More bytes a cell |")
for name, pair in PAIRS.items():
    if word in name:
        print(f"| {name} | {compare(*pair)} |", flush=True)
for solver in ("multigrid", "fft") if word in "implicit" else ():
    slow, fast = cavity(solver, "explicit"), cavity(solver, "implicit")
    print(f"The cavity at Re 10, 128², to t = 2, {solver}: explicit {slow:.1f} s, implicit {fast:.2f} s", flush=True)
for cells in (64, 256, 1024) if word in "iterations" else ():
    counts = ", ".join(f"{viscous_iterations(cells, number):.1f}" for number in (0.1, 10, 1000))
    print(f"Iterations a solve at {cells}², for νΔt/h² = 0.1, 10 and 1000: {counts}", flush=True)
for method in ({}, FFT, {"scheme.space": "fourier"}) if word in "measuring" else ():
    print(f"200 steps at 512² with measurements, {method or 'multigrid'}: {measuring(method):.2f} times", flush=True)
for facets in (10**5, 10**6) if word in "STL" else ():
    added, whole = stl_in_steps(facets)
    print(f"An STL file of {facets:,} facets adds {added:.0f} steps' time to the start, which takes {whole:.0f}")
