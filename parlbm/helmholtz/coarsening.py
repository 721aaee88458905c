"""The geometry of multigrid: coarser grids, who owns them, and the weights that lead there and back.

A coarse grid is uniform but need not share the fine grid's points, so any number of cells coarsens equally well.
"""

import bisect
import math

import numpy as np

from parlbm.arrays import Array
from parlbm.grid.interpolation import lagrange
from parlbm.grid.layout import Layout

RESTRICTION_REACH, PROLONGATION_REACH = 4, 2
"""Ghost cells that the cubic transfers read."""
DIRECT_CELLS = 64 * 64
"""A level this small goes to one rank, which solves it by FFT."""
NARROWEST_PATCH = {2: 32, 3: 8}
"""By the number of dimensions. Narrower patches are merged: their messages would cost more than their cells."""


def coarser_cells(cells: tuple[int, ...], length: tuple[float, ...]) -> tuple[int, ...]:
    """Double the finest spacing. The others follow only as far as makes the cells square, which Jacobi needs."""
    spacing = 2 * min(side / n for n, side in zip(cells, length, strict=True) if n > 1)
    return tuple(min(n, math.ceil(side / spacing * (1 - 1e-12))) for n, side in zip(cells, length, strict=True))


def inherited(fine: Layout, cells: tuple[int, ...]) -> Layout:
    """Each coarse point goes to the owner of the fine cell in which it lies."""
    axes = zip(fine.edges, cells, strict=True)
    return Layout(tuple(tuple(-(-edge * n // edges[-1]) for edge in edges) for edges, n in axes), fine.ghost)


def merged(layout: Layout) -> Layout:
    """The same grid on as many ranks as it can keep busy. The others get empty patches."""
    narrowest = math.inf if math.prod(layout.cells) <= DIRECT_CELLS else NARROWEST_PATCH[len(layout.cells)]

    def merge(edges: tuple[int, ...]) -> tuple[int, ...]:
        kept = sorted(set(edges))
        while len(kept) > 2 and edges[-1] < narrowest * (len(kept) - 1):
            kept = [*kept[:-1:2], kept[-1]]
        return tuple(kept[bisect.bisect_left(kept, edge)] for edge in edges)

    return Layout(tuple(map(merge, layout.edges)), layout.ghost)


def prolongation(fine: slice, coarse: slice, n_fine: int, n_coarse: int, ghost: int) -> tuple[Array, Array]:
    """Cubic interpolation along one axis: per owned fine point, the first of four coarse points and their weights."""
    first, weights = lagrange(np.arange(fine.start, fine.stop) * n_coarse / n_fine, 4)
    return first - coarse.start + ghost, np.ascontiguousarray(weights.T, np.float32)


def restriction(fine: slice, coarse: slice, n_fine: int, n_coarse: int, ghost: int) -> tuple[Array, Array]:
    """Its transpose, scaled to keep the mean: per owned coarse point, the first of eight fine points, and weights."""
    points = np.arange(coarse.start, coarse.stop)
    first = points * n_fine // n_coarse - 3
    sources, weights = lagrange((first[:, None] + np.arange(8)).ravel() * n_coarse / n_fine, 4)
    reaches = sources[:, None] + np.arange(4) == np.repeat(points, 8)[:, None]
    transposed = (weights * reaches).sum(axis=1).reshape(-1, 8) * n_coarse / n_fine
    return first - fine.start + ghost, np.ascontiguousarray(transposed.T, np.float32)
