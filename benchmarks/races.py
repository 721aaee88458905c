"""The jobs with walls. Each solver runs at the cheapest setting that we found to reach the error."""

import numpy as np
from scipy.interpolate import CubicSpline

from parlbm.studies.validation.published import shedding

ROLLS_NUSSELT = 4.9943
"""What both solvers converge to."""
RACES = {
    ("cavity", 0.006): {"lbmpy": "132 speed=0.2", "parlbm": "72"},
    ("cavity", 0.0035): {"lbmpy": "192 speed=0.1", "parlbm": "88"},
    ("cylinder", 0.01): {"lbmpy": "30 speed=0.05", "parlbm": "24"},
    ("rolls", 0.001): {"Dedalus": "32 step=0.1", "parlbm": "40"},
}
"""By the job and the error to reach: the peer's cells and options, and ours."""


def error(job, result):
    """The largest relative one of the figures that the job is judged by."""
    if job == "cavity":
        n, fine = len(result["up"]), np.linspace(0.05, 0.95, 2000)
        up, across = (CubicSpline((np.arange(n) + 0.5) / n, result[line])(fine) for line in ("up", "across"))
        found, published = (up.min(), across.max(), across.min()), (-0.3885698, 0.3769447, -0.5270771)
    elif job == "cylinder":
        found, published = shedding(*result["history"].T)[::2], (3.2274, 0.3018)
    else:
        found, published = result["nusselt"], ROLLS_NUSSELT
    return float(np.abs(np.divide(found, published) - 1).max())
