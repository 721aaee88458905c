"""The geometry of multigrid: coarser grids, who owns them, and the weights that lead there and back.

A coarse grid is uniform but need not share the fine grid's points, so any number of cells coarsens equally well.
"""

import bisect
import math
from collections.abc import Sequence

import numpy as np

from parlbm.arrays import Array
from parlbm.grid.axis import Axis
from parlbm.grid.interpolation import lagrange
from parlbm.grid.layout import Layout
from parlbm.grid.sides import MOST_POINTS, Ends

RESTRICTION_REACH, PROLONGATION_REACH = 4, 2
"""Ghost cells that the cubic transfers read, and one more between walls."""
DIRECT_CELLS = 64 * 64
"""A level this small goes to one rank, which solves it exactly."""
NARROWEST_PATCH = {2: 32, 3: 16}
"""By the number of dimensions. Narrower patches are merged: their messages would cost more than their cells."""


def coarser_cells(axes: Sequence[Axis], fewest: int = MOST_POINTS) -> tuple[int, ...]:
    """Double the finest spacing. The others follow only as far as makes the cells square, which Jacobi needs.
    `fewest` cells stay between walls."""
    spacing = 2 * min(axis.spacing for axis in axes if axis.cells > 1)
    return tuple(
        min(axis.cells, max(math.ceil(axis.length / spacing * (1 - 1e-12)), axis.bounded * fewest)) for axis in axes
    )


def is_last(axes: Sequence[Axis]) -> bool:
    """Whether to solve exactly: the level is small, or a coarser one would have too few cells between its walls."""
    return coarser_cells(axes) != coarser_cells(axes, 0) or math.prod(axis.cells for axis in axes) <= DIRECT_CELLS


def inherited(fine: Layout, cells: tuple[int, ...]) -> Layout:
    """Each coarse point goes to the owner of the fine cell in which it lies."""
    axes = zip(fine.edges, cells, strict=True)
    return Layout(
        tuple(tuple(-(-edge * n // edges[-1]) for edge in edges) for edges, n in axes), fine.ghost, fine.bounded
    )


def merged(layout: Layout, on_one: bool) -> Layout:
    """The same grid on as many ranks as it can keep busy. The others get empty patches."""
    narrowest = math.inf if on_one else NARROWEST_PATCH[len(layout.cells)]

    def merge(edges: tuple[int, ...], bounded: bool) -> tuple[int, ...]:
        kept = sorted(set(edges))
        while len(kept) > 2 and (
            edges[-1] < narrowest * (len(kept) - 1) or (bounded and min(np.diff(kept)) < MOST_POINTS)
        ):
            kept = [*kept[:-1:2], kept[-1]]
        return tuple(kept[bisect.bisect_left(kept, edge)] for edge in edges)

    return Layout(tuple(map(merge, layout.edges, layout.bounded)), layout.ghost, layout.bounded)


def prolongation(fine: slice, coarse: slice, n_fine: int, n_coarse: int, ends: Ends, ghost: int) -> tuple[Array, Array]:
    """Cubic interpolation along one axis: per owned fine point, the first of four coarse points and their weights."""
    first, weights = lagrange(_position(np.arange(fine.start, fine.stop), n_fine, n_coarse, ends), 4)
    return first - coarse.start + ghost, _reflected(first, weights, n_coarse, ends)


def restriction(fine: slice, coarse: slice, n_fine: int, n_coarse: int, ends: Ends, ghost: int) -> tuple[Array, Array]:
    """Its transpose, scaled to keep the mean: per owned coarse point, the first of eight fine points, and weights."""
    points = np.arange(coarse.start, coarse.stop)
    first = np.floor(_position(points, n_coarse, n_fine, ends) + 1e-9).astype(np.int64) - 3
    sources, weights = lagrange(_position((first[:, None] + np.arange(8)).ravel(), n_fine, n_coarse, ends), 4)
    reaches = sources[:, None] + np.arange(4) == np.repeat(points, 8)[:, None]
    transposed = (weights * reaches).sum(axis=1).reshape(-1, 8) * n_coarse / n_fine
    return first - fine.start + ghost, _reflected(first, transposed, n_fine, ends)


def _position(points: Array, n: int, n_other: int, ends: Ends) -> Array:
    """Of points on a grid of n cells, as indices of the other."""
    start = 0 if ends is None else 1 if ends[0].on_faces else 0.5
    return np.asarray((points + start) * n_other / n - start)


def _reflected(first: Array, weights: Array, n: int, ends: Ends) -> Array:
    """The weight of a point beyond a wall goes to its mirror image, and one on a wall, which is 0, has none."""
    for side, end in enumerate(ends or ()):
        wall = (n - 1 if end.on_faces else n - 0.5) if side else (-1 if end.on_faces else -0.5)
        for row, m in np.argwhere((first[:, None] + np.arange(weights.shape[1]) - wall) * (2 * side - 1) >= 0):
            weight, image = weights[row, m], round(2 * wall) - 2 * first[row] - m
            weights[row, m] = 0
            if image != m and 0 <= image < weights.shape[1]:
                weights[row, image] += -weight if end.odd else weight
    return np.ascontiguousarray(weights.T, np.float32)
