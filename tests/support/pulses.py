"""Forces g(t)·sin y, under which u1 = A(t)·sin y with A' = g − νA."""

import math

import numpy as np

import parlbm

ROOT_PI = math.sqrt(math.pi)
PULSES = [
    ("exp(-((t - 5)/1e-5)^2)", 100, 1e-5 * ROOT_PI),
    ("1/(1 + ((t - 5)/0.01)^2)", 100, 0.01 * (math.atan(500) + math.atan(9500))),
    ("max(0, 1 - abs(t - 5)/0.01)", 100, 0.01),
    ("1/cosh((t - 5)/0.01)^2", 100, 0.02),
    ("(t > 1) - (t > 1.000001)", 20, 1e-6),
    ("where(t > 3, exp(-(t - 3)/0.01), 0)", 20, 0.01),
    ("t*exp(-t/0.01)", 20, 1e-4),
    ("mod(t, 1) < 0.01", 3, 0.03),
    ("sin(t)^100", math.pi, math.pi * math.comb(100, 50) / 2**100),
    ("sin(t) > 0.99999", 3, 2 * math.acos(0.99999)),
    ("(t < 0.01)*sin(100*pi*t)", 50, 0.02 / math.pi),
    ("(t < 1)*(t*(1 - t))^4", 9, 1 / 630),
]
"""g, an end time, and the integral of g."""


def forced(f1, f2="0", cells=(4, 16), **keys):
    tables = {"grid": {"cells": cells}, "initial": {"u1": 0, "u2": 0}, "forcing": {"f1": f1, "f2": f2}}
    keys = {"time_end": 1, "solver_method": "fft", "scheme_dissipation": 0} | keys
    return parlbm.load_case(tables, {key.replace("_", ".", 1): value for key, value in keys.items()}).simulation()


def amplitude(run, until, k=1):
    run.run(until)
    return (
        2 * run.comm.allreduce((run.local("u1", raw=True) * np.sin(k * run.coordinates("u1")[1])).sum()) / run.grid.size
    )
