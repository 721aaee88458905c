"""The grid as the user describes it."""

import copy
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from parlbm import checks
from parlbm.arrays import AXES, Array, Weights
from parlbm.errors import GridError, InputError
from parlbm.grid.axis import Axis
from parlbm.grid.sides import Side, Wall
from parlbm.grid.stretching import stretched
from parlbm.names import entries

FEWEST_CELLS = 4
_FARTHEST = 1e6


@dataclass(frozen=True, init=False)
class Grid:
    """`cells` = (nx, ny) or (nx, ny, nz) nodes on a box of `length`, whose low corner is `origin`.

    One number serves for all axes. For `cells`, it means a square. `stretch` is like the case file's table, with a
    function of s for an expression.
    """

    cells: tuple[int, ...]
    length: tuple[float, ...]
    origin: tuple[float, ...]
    axes: tuple[Axis, ...] = field(init=False, repr=False)
    """x first. Those of a simulation's own grid have the sides of its boundaries."""

    stretch: dict[str, Any] = field(init=False, repr=False, compare=False)
    """The table for case.toml."""

    def __init__(
        self,
        cells: int | Sequence[int],
        length: float | Sequence[float] = 2 * np.pi,
        origin: float | Sequence[float] = 0.0,
        stretch: Mapping[str, Any] | None = None,
    ) -> None:
        counts = tuple(checks.whole("grid.cells", n, FEWEST_CELLS) for n in checks.per_axis("grid.cells", cells))
        lengths = tuple(checks.positive("grid.length", x) for x in checks.per_axis("grid.length", length, len(counts)))
        corner = tuple(checks.real("grid.origin", x) for x in checks.per_axis("grid.origin", origin, len(counts)))
        if not 1e-30 <= min(lengths) <= max(lengths) <= 1e30:
            raise InputError(f"grid.length is {list(lengths)}, but must lie between 1e-30 and 1e30. Use other units.")
        if any(abs(x) > _FARTHEST * side for x, side in zip(corner, lengths, strict=True)):
            raise InputError(
                f"grid.origin is {list(corner)}, more than {_FARTHEST:g} times the box's length from 0, so the "
                "coordinates would lose their digits. Measure them from a nearer point."
            )
        object.__setattr__(self, "cells", counts)
        object.__setattr__(self, "length", lengths)
        object.__setattr__(self, "origin", corner)
        axes, records = list(map(Axis, counts, lengths, corner)), {}
        for name, given in entries("grid.stretch", {} if stretch is None else stretch, tuple(AXES), "y = 1.6").items():
            if (k := AXES.index(name)) == len(counts):
                raise InputError("grid.stretch.z is given, but the box is 2D. Three numbers in grid.cells make it 3D.")
            faces, records[name] = stretched(f"grid.stretch.{name}", given, counts[k], corner[k], lengths[k])
            if np.abs(faces - np.linspace(faces[0], faces[-1], faces.size)).max() > 1e-14 * np.abs(faces).max():
                axes[k] = replace(axes[k], stretch=tuple(faces.tolist()))
        object.__setattr__(self, "axes", tuple(axes))
        object.__setattr__(self, "stretch", records)

    def _with(self, axes: Iterable[Axis]) -> "Grid":
        grid = copy.copy(self)
        object.__setattr__(grid, "axes", tuple(axes))
        return grid

    def with_sides(self, sides: Sequence[tuple[Side, Side] | None]) -> "Grid":
        for name, axis, pair in zip(AXES, self.axes, sides, strict=False):
            if axis.stretch and not pair:
                raise InputError(
                    f"grid.stretch.{name} is given, but {name} is periodic, and only a bounded axis can be stretched. "
                    f'Remove it, or add boundaries.{name}, such as "no-slip" or "free-slip".'
                )
        return self._with(replace(axis, sides=pair) for axis, pair in zip(self.axes, sides, strict=True))

    def for_scheme(self, difference: Weights) -> "Grid":
        """With the weights of a first derivative, on which the nodes and the metric of a stretched axis depend."""
        grid = self._with(replace(axis, difference=difference) for axis in self.axes)
        for name, axis in zip(AXES, grid.axes, strict=False):
            if axis.stretch and (place := axis.folds_at) is not None:
                raise GridError(
                    f"grid.stretch.{name}: near {name} = {place:.6g} the cells change their width too fast for this "
                    "scheme, as Chebyshev points do at a wall. Use more cells, a milder map such as the strength 2, "
                    'or scheme.space = "staggered2".'
                )
        return grid

    def each_side(self) -> dict[Wall, Side]:
        return {(k, n): side for k, axis in enumerate(self.axes) for n, side in enumerate(axis.sides or ())}

    @property
    def is_stretched(self) -> bool:
        return any(axis.stretch for axis in self.axes)

    @property
    def bounded(self) -> tuple[bool, ...]:
        """Whether each axis has walls. If so, its nodes are the cell centres."""
        return tuple(axis.bounded for axis in self.axes)

    @property
    def dimensions(self) -> int:
        return len(self.cells)

    @property
    def spacing(self) -> tuple[float, ...]:
        """(hx, hy) or (hx, hy, hz). Along a stretched axis it is the mean width."""
        return tuple(axis.spacing for axis in self.axes)

    @property
    def finest(self) -> tuple[float, ...]:
        """The least width along each axis."""
        return tuple(axis.narrowest for axis in self.axes)

    @property
    def narrowest(self) -> float:
        """The least width of any cell."""
        return min(self.finest)

    @property
    def shape(self) -> tuple[int, ...]:
        """(ny, nx) or (nz, ny, nx): the shape of a whole field."""
        return self.cells[::-1]

    @property
    def size(self) -> int:
        return math.prod(self.cells)

    @property
    def label(self) -> str:
        return " × ".join(map(str, self.cells))

    def nodes(self, axis: int) -> Array:
        """origin + i·h along one axis, 0 being x; between walls, the cell centres."""
        return self.axes[axis].nodes

    @property
    def x(self) -> Array:
        return self.nodes(0)

    @property
    def y(self) -> Array:
        return self.nodes(1)

    @property
    def z(self) -> Array:
        if self.dimensions < 3:
            raise AttributeError("A 2D grid has no z.")
        return self.nodes(2)


def along(values: Array, axis: int, dimensions: int) -> Array:
    """A row of values, shaped to vary along `axis` (0 for x) of a field."""
    return values.reshape([-1 if other == axis else 1 for other in reversed(range(dimensions))])


def shell_of(k: Array, width: float) -> Array:
    """The number of the spectrum's shell that holds each wavenumber."""
    return np.asarray(np.floor(k / width + 0.5 + 1e-9).astype(int))
