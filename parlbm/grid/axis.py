"""One axis of the grid: where its points lie, and what a difference and a mean along it need."""

import functools
from dataclasses import dataclass

import numpy as np

from parlbm.arrays import Array, Weights
from parlbm.grid.line import SAMPLE, applied_twice, line_matrix, pair_matrix
from parlbm.grid.sides import End, Ends, Side, about_itself, ghost_weights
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

    def cells_around(self, index: Array) -> tuple[Array, Array]:
        """The two ends of the cell around each of some nodes, or of some faces. A node's cell is as wide as its weight
        in a mean, so that means over these cells sum to the integral."""
        if self.weights is not None and not (index % 1).any():
            edges = self.origin + self.spacing * np.cumsum([0, *self.weights])
            low, high = edges[index.astype(int)], edges[index.astype(int) + 1]
        else:
            low, high = self.at(index - 0.5), self.at(index + 0.5)
        if self.bounded:
            return np.maximum(low, self.origin), np.minimum(high, self.origin + self.length)
        return low, high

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

    def sloping_ghosts(self, side: int, depth: int) -> Array:
        """Like `ghost_weights`, for a quantity at the nodes whose mirror image is tilted by its own slope at the side.
        That slope is the one of a parabola through the first three nodes, so a linear profile is exact."""
        weights = ghost_weights(End(on_faces=False, odd=False, mirrored=True), depth)
        distances = self.image_gaps(side, 3) / self.image_gaps(side, 1)
        slope = np.linalg.inv(np.vander(distances, increasing=True))[1]
        weights[1:, 1:4] -= np.outer(2 * self.image_gaps(side, depth) / self.image_gaps(side, 1), slope)
        return weights

    @functools.cached_property
    def vent_excess(self) -> Array:
        """On a side that holds a pressure, the divergence mirrors the normal velocity. A wide one then counts more
        flow than the side's own velocity brings. This matrix gives the excess along the axis for each of the first
        cells, from the velocity on the first faces. Both run from the side inwards."""
        weights = self.difference
        matrix = np.zeros((len(weights) - 1, len(weights)))
        for cell, row in enumerate(matrix):
            for ghost, weight in enumerate(weights[cell + 1 :], start=1):
                row[[0, ghost]] += (-2 * weight, 2 * weight)
        return matrix

    def first_weights(self, side: int) -> Array:
        """Those of a mean over the cells' own widths, for the cells at a side whose differences read ghost cells."""
        shares = np.ones(self.cells) if self.weights is None else self.weights * self.spacing / self.metric(False)
        return shares[:: 1 - 2 * side][: len(self.difference) - 1]

    def flux_weights(self, side: int, end: End) -> Array:
        """What a mean of the divergence of a flux counts as passing through a side, from the flux on the first four
        faces. The `weights` make that its value on the side, if it is odd about that. With another `end`, it differs
        by a third difference."""
        counted = np.eye(4)[0]
        if end.odd:
            return counted
        depth = len(self.difference)
        excess = (ghost_weights(end, depth) - about_itself(ghost_weights(end._replace(odd=True), depth)))[:, 1:5]
        for cell, share in enumerate(self.first_weights(side)):
            counted += share * np.dot(self.difference[cell + 1 :], excess[1 : depth - cell])
        return counted

    def kink_shares(self, side: int) -> Array:
        """Where θ is mirrored at a side, a force across that side makes a kink in it, and a wide gradient is wrong on
        the next faces. These are its errors there, as shares of the force on the side."""
        weights = self.difference
        gaps = self.image_gaps(side, len(weights))
        metric = self.metric(True)[:: 1 - 2 * side]
        return np.array([-np.dot(weights[m:], gaps[:-m]) / metric[m] for m in range(1, len(weights))])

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
