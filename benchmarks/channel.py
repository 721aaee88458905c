"""channel.py [DIRECTORY]: the picture of docs/turbulent-channel.md, from a run of that case."""

import sys

import numpy as np
from truth import FIGURES

import parlbm
from parlbm.plotting import drawing
from parlbm.plotting.profiles import draw_wall_units, in_wall_units

# Moser, Kim and Mansour, Phys. Fluids 11, 943 (1999): y⁺, U⁺, the three rms velocities, and the shear stress.
PUBLISHED = np.array([
    (1.93, 1.915, 0.694, 0.025, 0.307, 0.006), (5.34, 5.113, 1.763, 0.130, 0.616, 0.100),
    (10.4, 8.774, 2.540, 0.307, 0.846, 0.373), (17.1, 11.55, 2.633, 0.505, 0.997, 0.614),
    (25.3, 13.28, 2.374, 0.672, 1.069, 0.711), (35.1, 14.35, 2.064, 0.781, 1.087, 0.719),
    (58.5, 15.71, 1.612, 0.833, 1.026, 0.626), (86.5, 16.76, 1.341, 0.775, 0.917, 0.480),
    (118, 17.59, 1.118, 0.692, 0.767, 0.313), (169, 18.29, 0.823, 0.613, 0.594, 0.045),
]).T  # fmt: skip

drawn = drawing.figure(9.5, 3.9)
draw_wall_units(drawn, in_wall_units(parlbm.Results(*sys.argv[1:] or ["output/turbulent-channel"])))
for axes, columns in zip(drawn.axes, (PUBLISHED[1:2], PUBLISHED[2:]), strict=True):
    points = axes.plot(PUBLISHED[0], columns.T, "o", color="k", fillstyle="none")
    points[0].set_label("Moser, Kim and Mansour")
    axes.legend(fontsize="small")
drawing.save(drawn, FIGURES / "law-of-the-wall.png")
