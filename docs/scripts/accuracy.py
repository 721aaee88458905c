"""Error against time on the job of docs/performance.md. Run on one rank, on an otherwise idle machine.

Our rows of accuracy.csv are measured anew, and the other solvers' rows are kept. `--plot` only draws.
"""

import csv
import sys
import time
from pathlib import Path

import numpy as np
from spectral import FIGURES, at_own_points, shear_layer

import parlbm
from parlbm.studies import drawing

TABLE, VISCOSITY = Path(__file__).with_name("accuracy.csv"), 2e-4 * np.pi
RUNS = [
    ("staggered6", "ars443", "fft", (96, 128, 192, 240, 256, 320)),
    ("staggered6", "ars443", "multigrid", (96, 128, 192, 240, 256, 320)),
    ("staggered4", "ars443", "multigrid", (96, 128, 192, 256, 320)),
    ("weno3", "gsa2", "multigrid", (128, 256, 384)),
]


def measure(space, tableau, solver, n):
    changes = {"scheme.space": space, "scheme.time": tableau, "solver.method": solver, "model.viscosity": VISCOSITY}
    case = parlbm.load_case("thin-shear-layer", changes)
    with case.with_overrides({"grid.cells": 16}).simulation() as warm_up:
        warm_up.run(6)
    with case.with_overrides({"grid.cells": n}).simulation() as run:
        started = time.process_time()
        run.run(6)
        seconds = time.process_time() - started
        truth = shear_layer(np.pi / 50, VISCOSITY, 6, 768)
        exact = np.array([at_own_points(truth, run, name) for name in ("u1", "u2")])
        error = np.linalg.norm([run.local(name, raw=True) for name in ("u1", "u2")] - exact) / np.linalg.norm(exact)
    return {"solver": f"parlbm {space} {solver}", "cells": n, "error": f"{error:.3e}", "seconds": f"{seconds:.3g}"}


rows = list(csv.DictReader(TABLE.read_text().splitlines()))
if "--plot" not in sys.argv:
    ours = [measure(*method, n) for *method, sizes in RUNS for n in sizes]
    rows = ours + [row for row in rows if not row["solver"].startswith("parlbm")]
    TABLE.write_text("".join(",".join(map(str, line)) + "\n" for line in (rows[0], *(row.values() for row in rows))))

drawn = drawing.figure(8.5, 4.6)
axes = drawn.subplots()
for solver in dict.fromkeys(row["solver"] for row in rows):
    errors, seconds = (np.array([float(r[key]) for r in rows if r["solver"] == solver]) for key in ("error", "seconds"))
    axes.loglog(seconds, errors, "o-" if solver.startswith("parlbm") else "s--", label=solver)
    reached = np.interp(-np.log([1e-2, 1e-3]), -np.log(errors), np.log(seconds), left=np.nan, right=np.nan)
    print(f"{solver}: {np.exp(reached[0]):.3g} s to 1e-2, {np.exp(reached[1]):.3g} s to 1e-3")
axes.set(xlabel="seconds of stepping on one core", ylabel="relative L2 error of the velocity at t = 6")
axes.grid(alpha=0.3)
drawn.legend(loc="outside right upper")
drawing.save(drawn, FIGURES / "accuracy.png")
