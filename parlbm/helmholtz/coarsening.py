"""The geometry of multigrid: coarser grids, who owns them, and the weights that lead there and back.

A coarse grid need not share the fine grid's points, so any number of cells coarsens equally well. On a stretched
grid, cells are merged only along the axes in which they are thin. So the widths even out from level to level, and a
point smoother is enough.
"""

import bisect
import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from parlbm.arrays import Array
from parlbm.grid.axis import Axis
from parlbm.grid.interpolation import lagrange
from parlbm.grid.layout import Layout
from parlbm.grid.sides import MOST_POINTS, Ends

RESTRICTION_REACH, PROLONGATION_REACH = 4, 2
"""Ghost cells that the cubic transfers read, and one more between walls."""
DIRECT_CELLS = {2: 64**2, 3: 32**3}
"""By the number of dimensions. A level this small goes to one rank, which solves it exactly."""
SMOOTHED, _SPREAD = 9.0, 12.0
"""On a stretched grid, the smoother is tuned to the eigenvalues within the first factor of the largest nearby. A
coarser grid drops the waves within about the second, as halving a uniform cube does."""
NARROWEST_PATCH = {2: 32, 3: 24}
"""By the number of dimensions. Narrower patches are merged: their messages would cost more than their cells."""


def coarser(axes: Sequence[Axis], fewest: int = MOST_POINTS) -> tuple[Axis, ...]:
    """Double the finest spacing. The others follow only as far as makes the cells square, which Jacobi needs.
    `fewest` cells stay between walls."""
    if any(axis.stretch for axis in axes):
        stiffness = [axis.narrowest**-2 * (axis.cells > 1) for axis in axes]
        return tuple(_widened(axis, sum(stiffness[:k] + stiffness[k + 1 :]), fewest) for k, axis in enumerate(axes))
    spacing = 2 * min(axis.spacing for axis in axes if axis.cells > 1)
    return tuple(_with_spacing(axis, spacing, fewest) for axis in axes)


def _with_spacing(axis: Axis, spacing: float, fewest: int) -> Axis:
    cells = max(math.ceil(axis.length / spacing * (1 - 1e-12)), axis.bounded * fewest)
    return replace(axis, cells=min(axis.cells, cells))


def _widened(axis: Axis, across: float, fewest: int) -> Axis:
    """As far as the smoother damps the waves that are lost, even where the other axes have their largest Σ1/h², which
    is `across`. Cells that it cannot help must stay just as they are, since interpolation loses short waves too."""
    faces, widths = axis.faces, np.diff(axis.faces)
    growths = np.clip(np.sqrt(_SPREAD / (1 + across * widths**2)), 1, 2)
    if not axis.stretch:  # the transfers are fastest for all or nothing
        return _with_spacing(axis, 2 * axis.spacing, fewest) if growths[0] > 1.8 else axis
    is_near = np.convolve(growths > 1.1, np.ones(3), "same") > 0
    counted, kept = np.r_[0, np.cumsum(1 / growths)], [faces[:1]]
    edges = [0, *np.flatnonzero(np.diff(is_near)) + 1, axis.cells]
    for first, last in itertools.pairwise(edges):
        count = max(math.ceil(counted[last] - counted[first] - 0.25), 1) if is_near[first] else last - first
        even = np.interp(np.linspace(counted[first], counted[last], count + 1), counted, faces)
        kept.append((faces[first : last + 1] if count == last - first else even)[1:])
    faces = np.concatenate(kept)
    if faces.size - 1 < fewest:
        return axis
    wider = replace(axis, cells=faces.size - 1, stretch=tuple(faces.tolist()))
    if np.ptp(np.diff(faces)) < 1e-6 * wider.spacing or wider.cells < MOST_POINTS:
        return replace(wider, stretch=None)
    return wider if wider.folds_at is None else replace(wider, difference=(1.0,))


def is_last(axes: Sequence[Axis]) -> bool:
    """Whether to solve exactly: the level is small, or a coarser one would have too few cells between its walls."""
    is_small = math.prod(axis.cells for axis in axes) <= DIRECT_CELLS[len(axes)]
    return is_small or not tuple(axes) != coarser(axes) == coarser(axes, 0)


def inherited(fine: Layout, axes: Sequence[Axis], coarse: Sequence[Axis]) -> Layout:
    """Each coarse point goes to the owner of the fine cell in which it lies."""
    places = (
        _position(np.array(edges, float), a, b, 0.0) for edges, a, b in zip(fine.edges, axes, coarse, strict=True)
    )
    return Layout(tuple(tuple(np.ceil(row - 1e-9).astype(int).tolist()) for row in places), fine.ghost, fine.bounded)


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


def prolongation(fine: slice, coarse: slice, axis: Axis, other: Axis, ends: Ends, ghost: int) -> tuple[Array, Array]:
    """Cubic interpolation from the `other` axis: per owned fine point, the first of four coarse points and weights."""
    first, weights = lagrange(_position(np.arange(fine.start, fine.stop), axis, other, _start(ends)), 4)
    return first - coarse.start + ghost, _reflected(first, weights, other.cells, ends)


def restriction(fine: slice, coarse: slice, axis: Axis, other: Axis, ends: Ends, ghost: int) -> tuple[Array, Array]:
    """Its transpose, scaled to keep the mean: per owned coarse point, the first of eight fine points, and weights."""
    points, start = np.arange(coarse.start, coarse.stop), _start(ends)
    first = np.floor(_position(points, other, axis, start) + 1e-9).astype(np.int64) - 3
    near = (first[:, None] + np.arange(8)).ravel()
    sources, weights = lagrange(_position(near, axis, other, start), 4)
    reaches = sources[:, None] + np.arange(4) == np.repeat(points, 8)[:, None]
    volumes = _volumes(axis, ends)[near + 8].reshape(-1, 8) / _volumes(other, ends)[points + 8, None]
    transposed = (weights * reaches).sum(axis=1).reshape(-1, 8) * volumes
    return first - fine.start + ghost, _reflected(first, transposed, axis.cells, ends)


def _volumes(axis: Axis, ends: Ends) -> Array:
    """Those of the points from the index −8 on. They must be the metric: if the restriction gained or lost a share of a
    short wave, the coarse grid would magnify that in proportion to its cells."""
    on_faces = bool(ends and ends[0].on_faces)
    return np.pad(axis.metric(on_faces), (8 - on_faces, 8), "reflect" if on_faces else "symmetric")


def _start(ends: Ends) -> float:
    """How many cells the point with the index 0 lies from the low side."""
    return 0.0 if ends is None else 1.0 if ends[0].on_faces else 0.5


def _position(points: Array, axis: Axis, other: Axis, start: float) -> Array:
    """Of points on one axis, as indices of the other."""
    if not (axis.stretch or other.stretch):
        return np.asarray((points + start) * other.cells / axis.cells - start)
    faces = np.pad(np.interp(axis.faces, other.faces, np.arange(other.cells + 1)), 8, "reflect", reflect_type="odd")
    return np.asarray(np.round(np.interp(points + start + 8, np.arange(faces.size), faces) - start, 9))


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
