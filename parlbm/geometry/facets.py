"""The surface where a level is 0, as one flat facet in each cell that it cuts."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parlbm.arrays import Array


class Facets(NamedTuple):
    """With a row for each, x first."""

    centres: Array
    areas: Array
    """Vectors, towards the positive level. Over a closed surface they sum to 0."""

    def chosen(self, rows: Array) -> "Facets":
        return Facets(self.centres[rows], self.areas[rows])


def facets_of(rows: Sequence[Array], level: Array) -> tuple[Facets, Array]:
    """`level` is given at the corners of the cells, whose coordinates are `rows`. Also returns each facet's cell."""
    d, inside = level.ndim, level <= 0
    corners = np.array(list(itertools.product((0, 1), repeat=d)))
    count = np.zeros(np.subtract(level.shape, 1), np.int8)
    for corner in corners:
        count += inside[tuple(slice(first, first + n) for first, n in zip(corner, count.shape, strict=True))]
    cells = np.argwhere((count > 0) & (count < 2**d))
    values = np.array([level[tuple((cells + corner).T)] for corner in corners], float).reshape(*[2] * d, len(cells))
    cells = cells[:, ::-1]
    low, high = (np.transpose([row[n + more] for row, n in zip(rows, cells.T, strict=True)]) for more in (0, 1))
    areas, places, crossings = np.zeros(low.shape), np.zeros(low.shape), np.zeros(len(cells))
    for k in range(d):
        behind, ahead = np.moveaxis(values, d - 1 - k, 0).reshape(2, 2 ** (d - 1), len(cells))
        areas[:, k] = (_open_share(ahead) - _open_share(behind)) * np.delete(high - low, k, axis=1).prod(axis=1)
        crosses = (behind <= 0) != (ahead <= 0)
        places += crosses.T @ corners[corners[:, d - 1 - k] == 0, ::-1]
        places[:, k] += np.divide(behind, behind - ahead, out=np.zeros(behind.shape), where=crosses).sum(axis=0)
        crossings += crosses.sum(axis=0)
    has_area = np.linalg.norm(areas, axis=1) > 1e-12 * (high - low).min(axis=1) ** (d - 1)
    return Facets(low + (high - low) * places / crossings[:, None], areas).chosen(has_area), cells[has_area]


def _open_share(corners: Array) -> Array:
    """Where the level is positive on a cell's face: on a segment, or on four triangles around a square's middle."""
    if len(corners) == 2:
        return np.asarray(corners.clip(0).sum(axis=0) / np.abs(corners).sum(axis=0).clip(1e-300))
    ring = corners[[0, 1, 3, 2]]
    least, middle, most = np.sort([ring, np.roll(ring, 1, axis=0), np.broadcast_to(ring.mean(0), ring.shape)], axis=0)
    with np.errstate(all="ignore"):
        tip, rest = most**2 / ((most - least) * (most - middle)), 1 - least**2 / ((most - least) * (middle - least))
    return np.asarray(np.select([most <= 0, least >= 0, middle <= 0], [0.0, 1.0, tip], rest).mean(axis=0))


def along_outline(facets: Facets) -> Facets:
    """In 2D: one piece after another, each clockwise around the solid from its open end, or else from its least x."""
    from scipy.spatial import cKDTree

    if facets.centres.shape[1] != 2 or not len(facets.centres):
        return facets
    half = facets.areas[:, ::-1] * [0.5, -0.5]
    gaps, following = cKDTree(facets.centres - half).query(facets.centres + half)
    following[gaps > 1e-3 * np.linalg.norm(half, axis=1).mean()] = -1
    has_before = np.isin(np.arange(following.size), following)
    order: dict[int, None] = {}
    for n in np.lexsort((*facets.centres.T[::-1], has_before)).tolist():
        while n >= 0 and n not in order:
            order[n], n = None, int(following[n])
    return facets.chosen(np.array([*order]))
