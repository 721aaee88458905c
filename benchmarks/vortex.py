"""vortex.py DIRECTORY...: runs of taylor-green-3d beside the published values. Draws the picture of docs/cases.md."""

import sys

import numpy as np
from scipy.interpolate import CubicSpline
from truth import FIGURES

import parlbm
from parlbm.plotting import drawing

VISCOSITY = 1 / 1600
# The Fourier solution at 512³ of the International Workshop on High-Order CFD Methods.
ENSTROPHY, PEAK = {2: 0.566048, 5: 3.30170}, (8.97, 0.0128575)

drawn = drawing.figure(7, 4)
axes = drawn.subplots()
for directory in sys.argv[1:]:
    rows, case = parlbm.Results(directory).diagnostics(), parlbm.load_case(f"{directory}/case.toml")
    time, dissipation = rows["time"], 2 * VISCOSITY * rows["enstrophy"]
    scheme, enstrophy = case.settings["scheme"], CubicSpline(time, rows["enstrophy"])
    label = f"{scheme['space']}, {case.grid.cells[0]}³"
    label += f", dealias {scheme['dealias']:.2g}" if "dealias" in scheme else ""
    found = [f"enstrophy {enstrophy(t):.6f} at t = {t}" for t in ENSTROPHY if t <= time[-1]]
    print(label, *found, f"most dissipation {dissipation.max():.6f} at t = {time[dissipation.argmax()]:.2f}", sep="; ")
    axes.plot(time, dissipation, label=label)
published = np.array([*((t, 2 * VISCOSITY * value) for t, value in ENSTROPHY.items()), PEAK])
axes.plot(*published.T, "ko", fillstyle="none", label="published, 512³")
axes.set(xlabel="t", ylabel="dissipation, 2ν · enstrophy")
axes.grid(alpha=0.3)
axes.legend()
drawing.save(drawn, FIGURES / "vortex.png")
