"""Which rank owns which cells: index arithmetic, with no communication."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from parlbm.arrays import Array
from parlbm.errors import InputError

_allocations = itertools.count()


@dataclass(frozen=True)
class Layout:
    """Patches in the DMDA's order, x fastest. Column p owns x_edges[p] ≤ i < x_edges[p + 1], which may be nothing."""

    x_edges: tuple[int, ...]
    y_edges: tuple[int, ...]
    ghost: int

    @property
    def cells(self) -> tuple[int, int]:
        return self.x_edges[-1], self.y_edges[-1]

    def slices(self, rank: int) -> tuple[slice, slice]:
        """The rank's rows and columns of the whole field."""
        row, column = divmod(rank, len(self.x_edges) - 1)
        return slice(*self.y_edges[row : row + 2]), slice(*self.x_edges[column : column + 2])

    def shape(self, rank: int) -> tuple[int, int]:
        rows, columns = self.slices(rank)
        return rows.stop - rows.start, columns.stop - columns.start

    def zeros(self, rank: int, components: int | None = None, dtype: type = np.float64) -> Array:
        """A field with ghosts. Each starts at another place in a page, so that they do not evict each other."""
        rows, columns = (n + 2 * self.ghost for n in self.shape(rank))
        shape = (rows, columns) if components is None else (components, rows, columns)
        skip = next(_allocations) * 40 % 512
        return np.zeros(math.prod(shape) + skip, dtype)[skip:].reshape(shape)

    def interior(self, field: Array) -> Array:
        g = self.ghost
        return field[..., g : field.shape[-2] - g, g : field.shape[-1] - g]

    def locate(self, j: Array, i: Array, component: Array | int = 0) -> tuple[Array, Array]:
        """The owner of each cell, taken periodically, and the cell's place in the owner's flattened field."""
        places = []
        for edges, index in ((np.array(self.y_edges), j), (np.array(self.x_edges), i)):
            wrapped = index % edges[-1]
            patch = np.searchsorted(edges, wrapped, side="right") - 1
            places.append((patch, wrapped - edges[patch] + self.ghost, np.diff(edges)[patch] + 2 * self.ghost))
        (row, local_j, height), (column, local_i, width) = places
        return row * (len(self.x_edges) - 1) + column, (component * height + local_j) * width + local_i


def process_grid(cells: tuple[int, int], ranks: int, narrowest: int) -> tuple[int, int]:
    """(px, py) with the shortest boundary between patches. A tie splits y, which keeps rows long."""
    most = [max(n // narrowest, 1) for n in cells]

    def splits(count: int) -> list[tuple[int, int]]:
        return [(p, count // p) for p in range(1, min(count, most[0]) + 1) if count % p == 0 and count // p <= most[1]]

    if fitting := splits(ranks):
        return min(fitting, key=lambda split: cells[0] * split[1] + cells[1] * split[0])
    largest = most[0] * most[1]
    usable = next(count for count in range(min(ranks, largest), 0, -1) if splits(count))
    raise InputError(
        f"grid.cells = {list(cells)} cannot be split among {ranks} ranks: with this scheme a patch needs {narrowest} "
        f"cells each way, so the grid can take at most {largest} rank{'s' * (largest > 1)} ({most[0]} × {most[1]}). "
        f"Use {usable}, or more cells."
    )
