"""The jobs on which solvers are compared, and the way a driver reports. Needs only NumPy.

A driver is started as `DRIVER.py RESULT.npz JOB CELLS [NAME=VALUE ...]`, in the Python that has its solver.
"""

import contextlib
import io
import sys

import numpy as np

THICKNESS, VISCOSITY, END = np.pi / 50, 2e-4 * np.pi, 6.0
"""`layer`: the thin shear layer at Reynolds number 10⁴. The driver returns seconds, steps, and the end's velocity."""
VORTEX_VISCOSITY, VORTEX_STEPS = 1 / 1600, 6
"""`vortex`: the 3D Taylor–Green vortex. The driver returns the median seconds of a step, or the times of all."""
CAVITY_END, CYLINDER_END, ROLLS_END = 50.0, 6.0, 100.0
"""`cavity`, `cylinder` and `rolls` are those of races.py. The driver returns seconds, and what is to be judged."""


def layer(x, y):
    return np.broadcast_arrays(np.tanh((np.pi / 2 - abs(y - np.pi)) / THICKNESS), 0.05 * np.sin(x))


def vortex(x, y, z):
    return np.sin(x) * np.cos(y) * np.cos(z), -np.cos(x) * np.sin(y) * np.cos(z), 0 * (x + y + z)


def rock(n):
    """Overlapping grains of radius 8 in a periodic cube, with a fifth of it left open; true where it is solid. The
    driver returns seconds, and the permeability k along x."""
    random, solid = np.random.default_rng(1), np.zeros((n, n, n), bool)
    while solid.mean() < 0.8:
        z, y, x = np.ix_(*(np.square((np.arange(n) - at + n / 2) % n - n / 2) for at in random.uniform(0, n, 3)))
        solid |= x + y + z < 64
    return solid


def serve(**jobs):
    """A velocity is reported as u1 and u2, each [y, x] with its points as x1, y1 and x2, y2."""
    path, job, cells, *options = sys.argv[1:]
    with contextlib.redirect_stdout(io.StringIO()):
        result = jobs[job](int(cells), **dict(option.split("=") for option in options))
    if result is not None:
        np.savez(path, **result)


def at_nodes(u1, u2):
    nodes = 2 * np.pi * np.arange(len(u1)) / len(u1)
    return {"u1": u1, "u2": u2} | dict.fromkeys(("x1", "y1", "x2", "y2"), nodes)
