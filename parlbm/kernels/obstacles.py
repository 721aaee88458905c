"""Holding a field to a value in and beside obstacles. All fields are flat."""

import numpy as np

from parlbm.arrays import Array
from parlbm.kernels.jit import at, kernel, put


@kernel
def resist(field: Array, points: Array, shares: Array, targets: Array, earlier: Array, weights: Array) -> None:
    """At the `points`, for the stage whose implicit `weights` end with its own: take those `shares` of the excess.

    `earlier` has a row for what each stage took, over its weight, and a last one for all that this stage takes.
    """
    stage, last = len(weights) - 1, len(earlier) - 1
    for n in range(len(points)):
        p = np.uintp(points[n])
        known = 0.0
        for j in range(1, stage):
            known += weights[j] * at(earlier, j, n)
        taken = shares[n] * (field[p] - known - targets[n])
        put(earlier, stage, n, taken / weights[stage])
        put(earlier, last, n, known + taken)
        field[p] -= known + taken


@kernel
def differences(out: Array, field: Array, points: Array, ahead: int, factor: float, scales: Array) -> None:
    """`factor` times `scales` times the difference from each of the `points` to the entry `ahead` of it."""
    for n in range(len(points)):
        p = np.uintp(points[n])
        out[n] = factor * scales[n] * (field[p + np.uintp(ahead)] - field[p])


@kernel
def scatter(field: Array, points: Array, values: Array, factor: float) -> None:
    """Add `factor` times the values at the points, which may repeat."""
    for n in range(len(points)):
        field[np.uintp(points[n])] += factor * values[n]


@kernel
def share_out(shares: Array, taken: Array, points: Array) -> None:
    """Make each a share of what `taken` leaves at its point, and add it to that."""
    for n in range(len(points)):
        p = np.uintp(points[n])
        shares[n] *= 1 - taken[p]
        taken[p] += shares[n]
