"""One axis of the grid: where its points lie, and what a difference and a mean along it need."""

import functools
from dataclasses import dataclass

import numpy as np

from parlbm.arrays import Array, Weights
from parlbm.grid.line import SAMPLE, applied_twice, line_matrix
from parlbm.grid.sides import Ends, Side
from parlbm.lattice import Indices


@dataclass(frozen=True)
class Axis:
    """`cells` equal cells. An index along it counts cells from the first node, and may be a fraction."""

    cells: int
    length: float
    origin: float = 0.0
    sides: tuple[Side, Side] | None = None
    """None if it is periodic. Otherwise its nodes are the cell centres."""
    difference: Weights = (1.0,)
    """The weights of the scheme's first derivative."""

    @property
    def bounded(self) -> bool:
        return self.sides is not None

    @property
    def spacing(self) -> float:
        """The mean width of a cell."""
        return self.length / self.cells

    def at(self, index: Array) -> Array:
        """The coordinates of these indices."""
        node = np.floor(index)
        return np.asarray(
            self.origin + (node + self.bounded / 2) * self.length / self.cells + (index - node) * self.spacing
        )

    def index(self, coordinates: Array) -> Array:
        return np.asarray((coordinates - self.nodes[0]) / self.spacing)

    @property
    def nodes(self) -> Array:
        return self.at(np.arange(self.cells))

    @property
    def faces(self) -> Array:
        """Those of the cells around the nodes, of which there is one more."""
        return self.at(np.arange(self.cells + 1) - 0.5)

    def metric(self, on_faces: bool) -> float:
        """dx/di on the faces or at the nodes: what a difference that lands there is divided by."""
        return self.spacing

    @functools.cached_property
    def weights(self) -> Array | None:
        """For a mean over the nodes, such that a divergence sums to what crosses the sides. None if all are 1."""
        if all(end.mirrored for end in self.ends((), False) or ()):
            return None
        n = min(self.cells, SAMPLE)
        system = line_matrix(applied_twice(self.difference), self.ends((), False), self.difference, n).toarray().T
        system[n // 2] = 1
        weights = np.linalg.solve(system, n * (np.arange(n) == n // 2))
        return np.insert(weights, n // 2, np.ones(self.cells - n))

    def ends(self, indices: Indices, on_faces: bool) -> Ends:
        """How the component with these indices continues beyond each side."""
        if self.sides is None:
            return None
        low, high = (side.end(indices, on_faces, len(self.difference) > 1) for side in self.sides)
        return low, high
