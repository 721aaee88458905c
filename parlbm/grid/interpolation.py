"""Polynomial interpolation along one axis."""

import itertools

import numpy as np

from parlbm.arrays import Array


def lagrange(positions: Array, points: int, count: int | None = None) -> tuple[Array, Array]:
    """For positions in units of the source's cells: the first of `points` centred sources, and their weights.
    With `count`, they keep to that many from 0 on."""
    first = np.floor(positions).astype(np.int64) - (points // 2 - 1)
    first = first if count is None else np.clip(first, 0, count - points)
    distance = (positions - first)[:, None] - np.arange(points)
    weights = np.ones((positions.size, points))
    for m in range(points):
        for other in set(range(points)) - {m}:
            weights[:, m] *= distance[:, other] / (m - other)
    return first, weights


def lagrange_among(sources: Array, places: Array, points: int) -> tuple[Array, Array]:
    """Likewise for coordinates, among rising `sources` that need not be even."""
    first = np.clip(np.searchsorted(sources, places, "right") - points // 2, 0, sources.size - points)
    near = sources[first[:, None] + np.arange(points)]
    weights = np.ones(near.shape)
    for m, other in itertools.permutations(range(points), 2):
        weights[:, m] *= (places - near[:, other]) / (near[:, m] - near[:, other])
    return first, weights
