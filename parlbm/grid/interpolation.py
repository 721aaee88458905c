"""Polynomial interpolation between uniform periodic grids."""

import numpy as np

from parlbm.arrays import Array


def lagrange(positions: Array, points: int) -> tuple[Array, Array]:
    """For positions in units of the source's cells: the first of `points` centred sources, and their weights."""
    first = np.floor(positions).astype(np.int64) - (points // 2 - 1)
    distance = (positions - first)[:, None] - np.arange(points)
    weights = np.ones((positions.size, points))
    for m in range(points):
        for other in set(range(points)) - {m}:
            weights[:, m] *= distance[:, other] / (m - other)
    return first, weights
