"""One axis of the grid: where its points lie, and what a difference and a mean along it need."""

import functools
from dataclasses import dataclass

import numpy as np

from parlbm.arrays import Array, Weights
from parlbm.grid.line import SAMPLE, applied_twice, line_matrix, pair_matrix
from parlbm.grid.sides import End, Ends, Side
from parlbm.lattice import Indices


@dataclass(frozen=True)
class Axis:
    """A row of `cells`. An index along it counts cells from the first node, and may be a fraction."""

    cells: int
    length: float
    origin: float = 0.0
    sides: tuple[Side, Side] | None = None
    """None if it is periodic. Otherwise its nodes are the cell centres."""
    difference: Weights = (1.0,)
    """The weights of the scheme's first derivative."""
    stretch: tuple[float, ...] | None = None
    """The faces, unless the cells are equal. Every stencil then acts on the index, and is divided by the metric."""

    @property
    def bounded(self) -> bool:
        return self.sides is not None

    @property
    def spacing(self) -> float:
        """The mean width of a cell."""
        return self.length / self.cells

    @functools.cached_property
    def narrowest(self) -> float:
        return float(np.diff(self.stretch).min()) if self.stretch else self.spacing

    @functools.cached_property
    def _places(self) -> tuple[Array, Array]:
        """The indices and the coordinates of the faces and the nodes in turn, mirrored beyond the sides. The nodes are
        the scheme's average of the faces."""
        places, average = (
            np.repeat(self.stretch or (), 2)[:-1],
            tuple(w * (m + 0.5) for m, w in enumerate(self.difference)),
        )
        places[1::2] = self._applied(average, 1, places[::2])
        places = np.pad(places, 2 * self.cells, "reflect", reflect_type="odd")
        return np.arange(places.size) / 2 - self.cells - 0.5, places

    def _applied(self, weights: Weights, sign: int, x: Array) -> Array:
        """A stencil, on the faces or the nodes. Beyond a side, x continues as the normal velocity does."""
        on_faces, mirrored = x.size > self.cells, [end.mirrored for end in self.ends((0,), True) or ()] or [True] * 2
        ends = End(on_faces, True, mirrored[0]), End(on_faces, True, mirrored[1])
        return np.asarray(
            pair_matrix(weights, sign, ends, self.cells) @ np.r_[x, self.origin, self.origin + self.length]
        )

    def at(self, index: Array) -> Array:
        """The coordinates of these indices."""
        if self.stretch:
            return np.asarray(np.interp(index, *self._places))
        node = np.floor(index)
        return np.asarray(
            self.origin + (node + self.bounded / 2) * self.length / self.cells + (index - node) * self.spacing
        )

    def index(self, coordinates: Array) -> Array:
        if self.stretch:
            return np.asarray(np.interp(coordinates, *self._places[::-1]))
        return np.asarray((coordinates - self.nodes[0]) / self.spacing)

    @property
    def nodes(self) -> Array:
        return self.at(np.arange(self.cells))

    @property
    def faces(self) -> Array:
        """Those of the cells around the nodes, of which there is one more."""
        return self.at(np.arange(self.cells + 1) - 0.5)

    def metric(self, on_faces: bool) -> Array:
        """dx/di on the faces or at the nodes: what a difference that lands there is divided by."""
        return self._metrics[on_faces]

    @functools.cached_property
    def _metrics(self) -> list[Array]:
        if not self.stretch:
            return [np.full(self.cells + more, self.spacing) for more in (0, 1)]
        return [self._applied(self.difference, -1, x) for x in (self.faces, self.nodes)]

    def relative_width(self, index: Array) -> Array:
        """That of the cells around these indices, over the mean width."""
        if not self.stretch:
            return np.ones(np.shape(index))
        return np.asarray(np.interp(index, np.arange(self.cells), self.metric(False)) / self.spacing)

    def image_gaps(self, side: int, count: int) -> Array:
        """How far the first nodes from a side are from their mirror images."""
        if not self.stretch:
            return self.spacing * np.arange(1, 2 * count, 2)
        return 2 * np.abs(self.nodes[:: 1 - 2 * side][:count] - self.stretch[-side])

    @property
    def folds_at(self) -> float | None:
        """A place where the metric is far below the cells' own width, which makes Δ unstable."""
        widths = np.diff(self.faces)
        beside = np.minimum(np.r_[widths[0], widths], np.r_[widths, widths[-1]])
        bad = np.r_[self.nodes[self.metric(False) < 0.2 * widths], self.faces[self.metric(True) < 0.2 * beside]]
        return float(bad[0]) if bad.size else None

    @functools.cached_property
    def weights(self) -> Array | None:
        """For a mean over the nodes, such that a divergence sums to what crosses the sides. None if all are 1."""
        widths = self.metric(False) / self.spacing if self.stretch else None
        if all(end.mirrored for end in self.ends((), False) or ()):
            return widths
        n = min(self.cells, SAMPLE)
        low, high = (end._replace(odd=False) for end in self.ends((), False) or ())
        system = line_matrix(applied_twice(self.difference), (low, high), self.difference, n).toarray().T
        system[n // 2] = 1
        weights = np.linalg.solve(system, n * (np.arange(n) == n // 2))
        return np.insert(weights, n // 2, np.ones(self.cells - n)) * (1.0 if widths is None else widths)

    def ends(self, indices: Indices, on_faces: bool) -> Ends:
        """How the component with these indices continues beyond each side."""
        if self.sides is None:
            return None
        low, high = (side.end(indices, on_faces, len(self.difference) > 1) for side in self.sides)
        return low, high
