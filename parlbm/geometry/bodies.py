"""Bodies: anything that gives a level and a velocity at points."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from parlbm.arrays import Array
from parlbm.expressions.expression import Expression
from parlbm.grid.box import Grid
from parlbm.grid.points import Lattice, Points

_ROWS = 2**22
"""Pixels that are held as floats at a time."""
SAMPLES = {2: 128, 3: 48}
"""Along each axis, in the search for a shape."""


class Body(ABC):
    is_distance = False
    """Whether the level is the distance near the surface. Further out it may then be rough."""

    @abstractmethod
    def level(self, points: Points) -> Array:
        """Negative inside. The surface lies where it crosses 0."""

    def velocity(self, points: Points, axis: int) -> Array | float:
        """One component, in and beside the body."""
        return 0.0

    def arms(self, axis: int, places: Array) -> Array:
        """Along an axis, from the point that its torque is about to these places."""
        return places

    def finely(self, points: Points, factor: int) -> Array | None:
        """The solid share of each part of the cells around the points, `factor` parts along each axis. A part that a
        thinner sheet crosses has a tiny one. None if the surface is nowhere near, or is known to be smooth."""
        coarse = self.level(points)
        steepest = max(np.abs(np.diff(coarse, axis=axis)).max(initial=0.0) for axis in range(coarse.ndim))
        if self.is_distance:
            steepest = points.widths.max()
            if not any(_bends(coarse, axis, steepest) for axis in range(coarse.ndim)):
                return None
        if np.abs(coarse).min() > 2 * steepest > 0:
            return None
        level = self.level(fine := points.refined(factor))
        shares, is_close = solid_share(level), (level <= fine.widths / factor) | (not self.is_distance)
        for axis in range(level.ndim):  # a valley of the level whose two slopes meet below 0
            line, part, close = (np.moveaxis(array, axis, 0) for array in (level, shares, is_close))
            behind, here, ahead = line[:-2], line[1:-1], line[2:]
            is_valley = (here <= behind) & (here <= ahead) & (2 * here <= abs(ahead - behind))
            part[1:-1][is_valley & (part[1:-1] == 0) & close[1:-1]] = 1e-9
        return shares

    def without_noise(self) -> "Body":
        return self

    def extent(self, reach: float, dimensions: int) -> tuple[Array, Array]:
        """The corners of a box around the surface, as far as that lies within `reach` of the origin along each axis."""
        return self._narrowed(Lattice.along, np.full(dimensions, -reach), np.full(dimensions, reach))

    def span(self, grid: Grid) -> Array | None:
        """For each axis of a grid, the least and the greatest index of its part in the box, if it has one."""
        low, high = np.divide(grid.bounded, -2), np.subtract(grid.cells, np.divide(grid.bounded, 2))
        ends = self._narrowed(functools.partial(Points.at, grid), low, high, is_filled=True)
        rows = list(np.linspace(*ends, SAMPLES[grid.dimensions] + 1).T)
        level = self.level(Points.at(grid, rows))
        inside = np.transpose([row[n] for row, n in zip(rows, np.nonzero(level <= 0)[::-1], strict=True)])
        places = np.r_[inside, crossings(rows, level)]
        return np.transpose([places.min(axis=0), places.max(axis=0)]) if places.size else None

    def _narrowed(
        self, points: Callable[[Array], Points], low: Array, high: Array, is_filled: bool = False
    ) -> tuple[Array, Array]:
        """To the surface; or if it `is_filled`, to all that is inside too."""
        dimensions, count = low.size, SAMPLES[low.size]
        for _ in range(12):
            rows = np.linspace(low, high, count + 1).T
            level = self.level(points(rows))
            slopes = (np.abs(np.diff(level, axis=k, append=np.take(level, [-2], k))) for k in range(dimensions))
            near = np.nonzero((level if is_filled else np.abs(level)) <= 2 * sum(slopes))[::-1]
            if not near[0].size:
                break
            ends = [
                row[np.clip([index.min() - 1, index.max() + 1], 0, count)]
                for row, index in zip(rows, near, strict=True)
            ]
            (low, high), before = np.transpose(ends), high - low
            if (high - low > 0.8 * before).all():
                break
        return low, high


class LevelSet(Body):
    """A body from the user's level function."""

    def __init__(self, level: Expression) -> None:
        self._level, self.identity = level, self if level.is_opaque else level.text

    def level(self, points: Points) -> Array:
        return self._level.finite_sample(points)

    def without_noise(self) -> Body:
        return LevelSet(self._level.without_noise())


class Mask(Body):
    """A body from a boolean array, which is stretched over the box."""

    def __init__(self, mask: Array) -> None:
        self.mask = mask

    def level(self, points: Points) -> Array:
        """The sign says whether less than half of the cell around a point is solid. Beside a flat face it is the
        distance in cells."""
        near, far = (np.round(0.5 - self._covered(points, width), 9) for width in (1, 2))
        return np.asarray(np.sign(near) * np.maximum(np.abs(near), 2 * far * np.sign(near)))

    def finely(self, points: Points, factor: int) -> Array:
        return self._covered(points.refined(factor), 1 / factor)

    def _covered(self, points: Points, width: float) -> Array:
        """The solid share of the box of `width` cells around each point."""
        import scipy.sparse

        matrices, needed = [], []
        for axis, index, pixels in zip(points.grid.axes, points.indices, self.mask.shape[::-1], strict=True):
            size = np.full((index.size, 1), width * pixels / axis.cells)
            starts = pixels / axis.cells * (index[:, None] + (axis.bounded - width) / 2)
            if axis.stretch:
                starts, stops = (
                    (axis.at(index[:, None] + half) - axis.origin) * pixels / axis.length
                    for half in (-width / 2, width / 2)
                )
                size = stops - starts
            touched = np.floor(starts).astype(np.int64) + np.arange(int(size.max()) + 2)
            shares = np.clip(np.minimum(touched + 1, starts + size) - np.maximum(touched, starts), 0, None) / size
            columns = np.clip(touched, 0, pixels - 1) if axis.bounded else touched % pixels
            rows = np.broadcast_to(np.arange(len(starts))[:, None], touched.shape)
            used, columns = np.unique(columns.ravel(), return_inverse=True)
            matrices.append(scipy.sparse.csr_matrix((shares.ravel(), (rows.ravel(), columns))))
            needed.append(used)
        values = self.mask[np.ix_(*needed[::-1])]
        for weights in matrices:
            lines, step = values.reshape(-1, weights.shape[1]), max(_ROWS // weights.shape[1], 1)
            parts = [weights @ lines[first : first + step].T for first in range(0, len(lines), step)]
            values = np.hstack(parts).reshape(
                weights.shape[0], *values.shape[:-1]
            )  # each axis in turn moves to the front
        return np.asarray(values)


def crossings(rows: list[Array], level: Array) -> Array:
    """The places where the level is 0 between two neighbours."""
    found = []
    for k in range(level.ndim):
        index = list(np.nonzero(np.diff(level <= 0, axis=-1 - k))[::-1])
        places, here = np.transpose([row[i] for row, i in zip(rows, index, strict=True)]), level[tuple(index[::-1])]
        index[k] += 1
        places[:, k] += (rows[k][1] - rows[k][0]) * here / (here - level[tuple(index[::-1])])
        found.append(places)
    return np.concatenate(found)


def solid_share(level: Array) -> Array:
    """That of the cell around each point, if the level is linear between the points."""
    squares = np.zeros(level.shape)
    for axis in (k for k, n in enumerate(level.shape) if n > 1):
        line = level.swapaxes(axis, 0)
        steps = np.square(line[1:] - line[:-1])
        squares.swapaxes(axis, 0)[...] += np.concatenate([steps[:1], np.minimum(steps[:-1], steps[1:]), steps[-1:]])
    with np.errstate(all="ignore"):
        return np.asarray((0.5 - np.where(level, level / np.sqrt(squares), 0.0)).clip(0, 1))


def _bends(distance: Array, axis: int, cell: float) -> bool:
    """Whether it has a ridge near the surface, as it does in an edge, a thin sheet or a narrow gap."""
    line = np.moveaxis(distance, axis, 0)
    slopes = np.abs(np.diff(line, axis=0))
    return bool(
        (
            (np.abs(line[1:-1]) < cell)
            & (np.abs(np.diff(line, 2, axis=0)) > 0.5 * np.maximum(slopes[1:], slopes[:-1]).clip(cell / 2))
        ).any()
    )
