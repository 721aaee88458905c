"""The tables and the picture of docs/schemes.md. Run on one rank."""

import numpy as np
from spectral import FIGURES, at_own_points, shear_layer

import parlbm
from parlbm.studies import drawing

truth = shear_layer(np.pi / 15, 0, 1, 512)
for space, time in (("weno3", "gsa2"), ("weno5", "ars443"), ("staggered4", "ars443"), ("staggered6", "ars443")):
    errors = []
    for n in (32, 64, 128, 256):
        changes = {"grid.cells": n, "scheme.space": space, "scheme.time": time}
        with parlbm.load_case("thick-shear-layer", changes).simulation() as run:
            run.run(1)
            error = run.local("vorticity", raw=True) - at_own_points(truth, run, "vorticity")
            errors.append(f"{2 * np.pi * np.sqrt(np.mean(error**2)):.3g}")
            last = f"{run.diagnostics['max_divergence']:.0e} | {run.steps}"
    print(f"| `{space}`, `{time}` | {' | '.join(errors)} | {last} |")

for space in ("lf1", "weno3", "weno5", "staggered4", "staggered6"):
    steps = []
    for time in parlbm.TABLEAUX:
        with parlbm.Simulation(parlbm.Grid(256, 256), velocity=(1, 0), space=space, time=time) as run:
            run.step()
            steps.append(f"{run.time:.2g}")
    print(f"| `{space}` | {' | '.join(steps)} |")

drawn = drawing.figure(13, 3.8)
*panels, history = drawn.subplots(1, 3)
for axes, (space, time) in zip(panels, (("weno3", "gsa2"), ("staggered4", "ars443")), strict=True):
    changes = {"grid.cells": 128, "scheme.space": space, "scheme.time": time}
    parlbm.load_case("thin-shear-layer", changes).run(f"output/thin-{space}", overwrite=True)
    results = parlbm.Results(f"output/thin-{space}")
    drawing.draw_field(axes, results.at(), "vorticity", limit=15)
    axes.set_title(f"{space}, {time}")
    drawing.draw_history(history, results.diagnostics(), "max_divergence", label=space)
history.legend()
drawing.save(drawn, FIGURES / "thin-layer.png")
