"""The points at which a user's function, array or shape is sampled."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parlbm.arrays import Array, Box, Offset
from parlbm.grid.box import Grid, along
from parlbm.grid.sides import Wall


@dataclass(frozen=True)
class Points:
    """Every combination of some places along each axis, such as one component's points on a patch."""

    grid: Grid
    indices: tuple[Array, ...]
    """A rising row for each axis, x first, in cells from its first node."""
    coordinates: tuple[Array, ...]
    """The same places, each shaped to broadcast against the others."""

    @classmethod
    def at(cls, grid: Grid, indices: Sequence[Array]) -> "Points":
        rows = (axis.at(index) for axis, index in zip(grid.axes, indices, strict=True))
        return cls(grid, tuple(indices), tuple(along(row, k, grid.dimensions) for k, row in enumerate(rows)))

    @classmethod
    def of(cls, grid: Grid, slices: Box, offset: Offset) -> "Points":
        return cls.at(
            grid, [np.arange(own.start, own.stop) + half for own, half in zip(slices[::-1], offset, strict=True)]
        )

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(index.size for index in self.indices[::-1])

    def relative_volume(self, but: int | None = None) -> Array:
        """That of the cell around each, over the mean one, shaped to broadcast. The axis `but` does not count."""
        rows = enumerate(zip(self.grid.axes, self.indices, strict=True))
        widths = (along(a.relative_width(row), k, len(self.indices)) for k, (a, row) in rows if a.stretch and k != but)
        return np.asarray(math.prod(widths, start=1.0))

    @property
    def widths(self) -> Array:
        """The greatest of the cell around each, shaped to broadcast."""
        rows = enumerate(zip(self.grid.axes, self.indices, strict=True))
        widths = (along(a.spacing * a.relative_width(row), k, len(self.indices)) for k, (a, row) in rows)
        return np.asarray(functools.reduce(np.maximum, widths))

    def part(self, box: Box) -> "Points":
        return Points.at(self.grid, [index[own] for index, own in zip(self.indices, box[::-1], strict=True)])

    def refined(self, factor: int, but: int | None = None) -> "Points":
        """`factor` points along each axis for the cell around each of these, except along the axis `but`."""
        within = (np.arange(factor) + 0.5) / factor - 0.5
        return Points.at(
            self.grid, [row if k == but else np.add.outer(row, within).ravel() for k, row in enumerate(self.indices)]
        )

    def on(self, wall: Wall) -> "Points":
        """Projected onto a side of the box."""
        (k, side), indices, coordinates = wall, list(self.indices), list(self.coordinates)
        axis = self.grid.axes[k]
        indices[k] = np.array([side * axis.cells - axis.bounded / 2])
        coordinates[k] = np.full([1] * len(indices), axis.origin + side * axis.length)
        return Points(self.grid, tuple(indices), tuple(coordinates))

    def name(self, index: Sequence[int] | Array) -> str:
        """One of them, for a message."""
        at = (np.broadcast_to(axis, self.shape)[tuple(index)] for axis in self.coordinates)
        return ", ".join(f"{name} = {value:.6g}" for name, value in zip("xyz", at, strict=False))


class Scattered(Points):
    """A list of points, such as those of a surface. The rows for the axes are as long as each other."""

    @classmethod
    def at(cls, grid: Grid, indices: Sequence[Array]) -> "Scattered":
        return cls(grid, tuple(indices), tuple(axis.at(index) for axis, index in zip(grid.axes, indices, strict=True)))

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.indices[0].size,)


class Lattice(Points):
    """Every combination of some coordinates, which belong to no grid."""

    @classmethod
    def along(cls, rows: Sequence[Array] | Array) -> "Lattice":
        return cls(None, tuple(rows), tuple(along(row, k, len(rows)) for k, row in enumerate(rows)))  # type: ignore[arg-type]
