"""uniform.py: the picture and the tables of docs/uniform-accuracy.md. It takes about four minutes on one core."""

import tempfile
import warnings

import numpy as np
from truth import FIGURES

import parlbm
from parlbm.plotting import drawing
from parlbm.plotting.studies import draw_errors

OURS = {"scheme.time": "gsa54", "initial.prepared": True}
EDDIES = {
    "grid": {"cells": 24},
    "model": {"tau": 0.05},
    "initial": {"u1": "cos(y) + 0.3*sin(x + 2*y)", "u2": "0.5*sin(x) - 0.15*sin(x + 2*y)"},
    "scheme": {"space": "fourier"},
    "time": {"end": 0.5},
}


def study(source, changes, **options):
    with tempfile.TemporaryDirectory() as folder:
        return parlbm.converge(parlbm.load_case(source, changes), output=folder, **options)


def picture():
    drawn, cells, epsilons = drawing.figure(9, 3.9), [32, 64, 128, 256], (0.25, 0.1, 0.01, 1e-6)
    common = {"time.end": 1, "model.tau": 0.05, "solver.method": "fft"}
    schemes = {
        "The paper's: weno3 with gsa2": {"scheme.alpha": 1},
        "staggered4 with gsa54, prepared": OURS | {"scheme.space": "staggered4"},
    }
    for axes, (title, changes) in zip(drawn.subplots(1, 2, sharey=True), schemes.items(), strict=True):
        rows = study("thick-shear-layer", common | changes, cells=cells, epsilons=epsilons)
        curves = {f"ε = {e:g}": [row["L1"] for row in rows if row["epsilon"] == e] for e in epsilons}
        draw_errors(axes, cells, curves, "L1 error of the vorticity")
        axes.set_title(title)
    drawing.save(drawn, FIGURES / "uniform-accuracy.png")


def table(title, rows, column):
    errors = np.reshape([row[column] for row in rows], (len({row["epsilon"] for row in rows}), -1))
    print(f"\n{title}: a row for each step, and a column for each ε and for the worst")
    for line in np.vstack([errors, errors.max(axis=0)]).T:
        print("", *(f"{error:.1e}" for error in line), "", sep=" | ")
    orders = np.log2([*(errors[:, 0] / errors[:, -1]), errors[:, 0].max() / errors[:, -1].max()]) / (len(errors.T) - 1)
    print(" | Order", *(f"{order:.1f}" for order in orders), "", sep=" | ")


warnings.simplefilter("ignore", parlbm.ParlbmWarning)
in_time = {"steps": [1 / 16, 1 / 32, 1 / 64, 1 / 128], "epsilons": [0.1, 0.03, 0.01, 0.003, 0.001, 1e-6]}
table("gsa43, projected", study(EDDIES, {"scheme.time": "gsa43"}, **in_time), "Linf")
table("gsa54, prepared", prepared := study(EDDIES, OURS, **in_time), "Linf")
table("Its pressure", prepared, "pressure_Linf")
together = {"cells": [24, 48, 96], "steps": [1 / 16, 1 / 32, 1 / 64], "epsilons": [0.2, 0.1, 0.03, 0.01, 0.001, 1e-6]}
stencils = OURS | {"scheme.space": "staggered4", "solver.method": "fft"}
table("staggered4", study(EDDIES, stencils, reference=288, **together), "Linf")
picture()
