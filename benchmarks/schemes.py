"""The tables and the pictures of docs/schemes.md. Run on one rank."""

import jobs
import numpy as np
from truth import FIGURES, at_points, shear_layer

import parlbm
from parlbm.plotting import drawing

SPACES = ("lf1", "weno3", "weno5", "staggered2", "staggered4", "staggered6", "fourier")
truth = shear_layer(np.pi / 15, 0, 1, 512)
for space, time in (("weno3", "gsa2"), *((space, "gsa43") for space in SPACES[2:])):
    errors = []
    for n in (32, 64, 128, 256):
        changes = {"grid.cells": n, "scheme.space": space, "scheme.time": time}
        with parlbm.load_case("thick-shear-layer", changes).simulation() as run:
            run.run(1)
            error = run.local("vorticity", raw=True) - at_points(truth, "vorticity", *run.coordinates("vorticity"))
            errors.append(f"{2 * np.pi * np.sqrt(np.mean(error**2)):.3g}")
            last = f"{run.diagnostics['max_divergence']:.0e} | {run.steps}"
    print(f"| `{space}`, `{time}` | {' | '.join(errors)} | {last} |")

for space in SPACES:
    steps = []
    for time in parlbm.TABLEAUX:
        with parlbm.Simulation(
            parlbm.Grid(256, 256), parlbm.Model(1e-6), (1, 0), space=space, time=time, alpha="top speed"
        ) as run:
            run.step()
            steps.append(f"{run.time:.2g}")
    print(f"| `{space}` | {' | '.join(steps)} |")

drawn = drawing.figure(13, 3.8)
*panels, history = drawn.subplots(1, 3)
SHOWN = {"the paper's scheme": ("weno3", "gsa2"), "the default": ("staggered4", "gsa43")}
for axes, (label, (space, time)) in zip(panels, SHOWN.items(), strict=True):
    changes = {"grid.cells": 128, "scheme.space": space, "scheme.time": time}
    parlbm.load_case("thin-shear-layer", changes).run(f"output/thin-{space}", overwrite=True)
    results = parlbm.Results(f"output/thin-{space}")
    drawing.draw_field(axes, results.at(), "vorticity", limit=15)
    axes.set_title(f"{label}: {space}, {time}")
    drawing.draw_history(history, results.diagnostics(), "max_divergence", label=label)
history.legend()
drawing.save(drawn, FIGURES / "thin-layer.png")

truth, drawn = shear_layer(jobs.THICKNESS, jobs.VISCOSITY, jobs.END, 768), drawing.figure(13, 3.5)
SHOWN = [("weno3", "gsa2", n) for n in (256, 384, 512)] + [("staggered4", "gsa43", 256)]
for axes, (space, time, n) in zip(drawn.subplots(1, 4), SHOWN, strict=True):
    changes = {"grid.cells": n, "scheme.space": space, "scheme.time": time, "model.viscosity": jobs.VISCOSITY}
    with parlbm.load_case("thin-shear-layer", changes | {"solver.method": "fft"}).simulation() as run:
        run.run(jobs.END)
        exact = np.array([at_points(truth, name, *run.coordinates(name)) for name in ("u1", "u2")])
        error = np.linalg.norm([run.local(name, raw=True) for name in ("u1", "u2")] - exact) / np.linalg.norm(exact)
        axes.imshow(run.local("vorticity"), origin="lower", cmap="RdBu_r", vmin=-12, vmax=12)
        axes.set(title=f"{space}, {n}²: error {error:.2g}", xticks=[], yticks=[])
drawing.save(drawn, FIGURES / "spurious.png")
