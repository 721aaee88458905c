"""Holding a field to a value in and beside obstacles."""

import numpy as np

from parlbm.arrays import Array
from parlbm.kernels.jit import at, kernel, put


@kernel
def resist(
    field: Array,
    pressure: Array,
    ahead: int,
    push: float,
    points: Array,
    rates: Array,
    targets: Array,
    earlier: Array,
    weights: Array,
    dt: float,
) -> None:
    """On flat fields, at the `points`, for the stage whose implicit `weights` end with its own.

    r is the field less `push` times the difference of the pressure to the entry `ahead`. It relaxes implicitly towards
    the `targets`. `earlier` has a row per stage for that rate, and a last one for all that this stage takes away.
    """
    stage, last = len(weights) - 1, len(earlier) - 1
    b = weights[stage] * dt
    for n in range(len(points)):
        p = np.uintp(points[n])
        known = 0.0
        for j in range(1, stage):
            known += dt * weights[j] * at(earlier, j, n)
        excess = field[p] - push * (pressure[p + np.uintp(ahead)] - pressure[p]) - known - targets[n]
        taken = excess - excess / (1 + b * rates[n])
        put(earlier, stage, n, taken / b)
        put(earlier, last, n, known + taken)
        field[p] -= known + taken
