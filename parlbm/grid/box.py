"""The grid as the user describes it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parlbm import checks
from parlbm.arrays import Array
from parlbm.errors import InputError

FEWEST_CELLS = 4


@dataclass(frozen=True, init=False)
class Grid:
    """`cells` = (nx, ny) nodes on a doubly periodic box of `length` = (Lx, Ly). One number serves for both."""

    cells: tuple[int, int]
    length: tuple[float, float]

    def __init__(self, cells: int | Sequence[int], length: float | Sequence[float] = 2 * np.pi) -> None:
        counts = tuple(checks.whole("grid.cells", n, FEWEST_CELLS) for n in checks.pair("grid.cells", cells))
        lengths = tuple(checks.positive("grid.length", side) for side in checks.pair("grid.length", length))
        if not 1e-30 <= min(lengths) <= max(lengths) <= 1e30:
            raise InputError(f"grid.length is {list(lengths)}, but must lie between 1e-30 and 1e30. Use other units.")
        object.__setattr__(self, "cells", counts)
        object.__setattr__(self, "length", lengths)

    @property
    def origin(self) -> tuple[float, ...]:
        """The low corner of the box, x first."""
        return (0.0,) * len(self.cells)

    @property
    def spacing(self) -> tuple[float, float]:
        """(hx, hy)."""
        return self.length[0] / self.cells[0], self.length[1] / self.cells[1]

    @property
    def shape(self) -> tuple[int, int]:
        """(ny, nx): the shape of a whole field."""
        return self.cells[1], self.cells[0]

    @property
    def size(self) -> int:
        return self.cells[0] * self.cells[1]

    @property
    def x(self) -> Array:
        """The nodes x_i = i·Lx/nx."""
        return np.arange(self.cells[0]) * self.length[0] / self.cells[0]

    @property
    def y(self) -> Array:
        """The nodes y_j = j·Ly/ny."""
        return np.arange(self.cells[1]) * self.length[1] / self.cells[1]
