"""Bodies: anything that gives a level and a velocity at points."""

from abc import ABC, abstractmethod

import numpy as np

from parlbm.arrays import Array
from parlbm.expressions.expression import Expression, jumps_of
from parlbm.grid.box import Grid
from parlbm.grid.points import Points

_ROWS = 2**22
"""Pixels that are held as floats at a time."""


class Body(ABC):
    @abstractmethod
    def level(self, points: Points) -> Array:
        """Negative inside. The surface lies where it crosses 0."""

    def velocity(self, points: Points, axis: int) -> Array | float:
        """One component, in and beside the body."""
        return 0.0

    def cut_edges(self, grid: Grid) -> list[int]:
        """The periodic axes at whose edges the shape does not continue."""
        return list(jumps_of(lambda points: self.level(points) < 0, grid))


class LevelSet(Body):
    """A body from the user's level function."""

    def __init__(self, level: Expression) -> None:
        self._level = level

    def level(self, points: Points) -> Array:
        return self._level.finite_sample(points)

    def cut_edges(self, grid: Grid) -> list[int]:
        return Body.cut_edges(LevelSet(self._level.without_noise()), grid)


class Mask(Body):
    """A body from a boolean array, which is stretched over the box."""

    def __init__(self, mask: Array) -> None:
        self.mask = mask

    def level(self, points: Points) -> Array:
        """The sign says whether less than half of the cell around a point is solid. Beside a flat face it is the
        distance in cells."""
        near, far = (np.round(0.5 - self._covered(points, width), 9) for width in (1, 2))
        return np.asarray(np.sign(near) * np.maximum(np.abs(near), 2 * far * np.sign(near)))

    def cut_edges(self, grid: Grid) -> list[int]:
        return []

    def _covered(self, points: Points, width: int) -> Array:
        """The solid share of the box of `width` cells around each point."""
        import scipy.sparse

        values = self.mask
        for axis, index, pixels in zip(points.grid.axes, points.indices, self.mask.shape[::-1], strict=True):
            size = pixels / axis.cells
            starts = size * (index[:, None] + (axis.bounded - width) / 2)
            touched = np.floor(starts).astype(np.int64) + np.arange(int(width * size) + 2)
            shares = np.clip(np.minimum(touched + 1, starts + width * size) - np.maximum(touched, starts), 0, None)
            columns = np.clip(touched, 0, pixels - 1) if axis.bounded else touched % pixels
            rows = np.broadcast_to(np.arange(len(starts))[:, None], touched.shape)
            weights = scipy.sparse.csr_matrix(
                (shares.ravel() / (width * size), (rows.ravel(), columns.ravel())), (len(starts), pixels)
            )
            lines, step = values.reshape(-1, pixels), max(_ROWS // pixels, 1)
            parts = [weights @ lines[first : first + step].T for first in range(0, len(lines), step)]
            values = np.hstack(parts).reshape(len(starts), *values.shape[:-1])  # each axis in turn moves to the front
        return values
