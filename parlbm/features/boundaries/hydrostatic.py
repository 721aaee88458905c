"""The pressure on the open sides that balances the force along them. Each rank works on the whole sides.

The force is integrated by inverting the scheme's own gradient, so a fluid at rest stays so to round-off.
"""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from parlbm.arrays import Array
from parlbm.grid.axis import Axis
from parlbm.grid.box import Grid
from parlbm.grid.line import pair_matrix
from parlbm.grid.sides import Wall


class _SidePressure(NamedTuple):
    at_nodes: Array
    on_edges: dict[Wall, float]
    """Its mean along the edge that it shares with each other side that holds a pressure."""


class Hydrostatics:
    """For the open sides, which are the `walls`."""

    def __init__(self, grid: Grid, walls: Sequence[Wall]) -> None:
        self._grid = grid
        self._walls = walls
        self._lines = [_Line(axis) for axis in grid.axes]
        self._edges = [(one, other) for one, other in itertools.combinations(walls, 2) if one[0] != other[0]]

    def pressures(self, forces: Mapping[Wall, Mapping[int, Array]]) -> dict[Wall, Array]:
        """At the nodes of each side, from the force's components along it, each on its own faces.

        A side by itself has the mean pressure 0. Sides that share an edge agree there.
        """
        sides = {wall: self._integrated(forces[wall]) for wall in self._walls}
        if not self._edges:
            return {wall: side.at_nodes for wall, side in sides.items()}
        joins = [[(wall == one) - (wall == other) for wall in self._walls] for one, other in self._edges]
        gaps = [sides[other].on_edges[one] - sides[one].on_edges[other] for one, other in self._edges]
        levels = np.linalg.lstsq(np.array(joins, float), np.array(gaps), rcond=None)[0]
        # The pressure 0 goes to the sides on which it hardly varies, such as the top of a room.
        variances = np.array([np.var(side.at_nodes) for side in sides.values()])
        levels -= np.average(levels, weights=1 / (variances / (variances.max() or 1.0) + 1e-16))
        return {wall: side.at_nodes + level for (wall, side), level in zip(sides.items(), levels, strict=True)}

    def _integrated(self, forces: Mapping[int, Array]) -> _SidePressure:
        """In 3D, the force is integrated along each axis, and its mean over that axis along the other. The mean of the
        two orders is exact for any gradient."""
        at_nodes = np.zeros(())
        on_edges: dict[Wall, float] = {}
        for k, force in forces.items():
            line = self._lines[k]
            pressure = _along(line.integrated, force, k)
            mean = pressure
            for other in forces.keys() - {k}:
                mean = _along(self._lines[other].mean, pressure, other)
            at_nodes = at_nodes + np.take((pressure + mean) / 2, range(line.cells), -1 - k)
            for n, side in enumerate(line.vents, start=line.cells):
                on_edges[k, side] = float(mean.ravel()[n])
        return _SidePressure(at_nodes, on_edges)


class _Line:
    """Integrates along one axis, from the faces to the nodes and to those of its two ends that hold a pressure."""

    def __init__(self, axis: Axis) -> None:
        self.cells = n = axis.cells
        self._axis = axis
        self._ends = ends = axis.ends((), False)
        self.vents = [side for side, end in enumerate(ends or ()) if end.odd]
        self._weights = axis.metric(False) / axis.metric(False).sum()
        gradient = _difference(axis)[:, [*range(n), *(n + side for side in self.vents)]]
        if ends:
            self._faces = slice(0 if 0 in self.vents else 1, None if 1 in self.vents else -1)
        else:
            self._faces = slice(1, None)  # the others imply the first
        level = scipy.sparse.csr_matrix(np.r_[self._weights, np.zeros(len(self.vents))])
        self._solve = scipy.sparse.linalg.splu(scipy.sparse.vstack([gradient[self._faces], level], "csc")).solve

    def mean(self, values: Array) -> Array:
        return np.asarray(self._weights @ values)[None]

    def integrated(self, force: Array) -> Array:
        """For each column. Along a periodic axis no pressure balances the force's mean."""
        axis = self._axis
        if self._ends is None:
            rises = axis.spacing * (force - force.mean(axis=0))
        else:
            force = force.copy()
            for side in (side for side, end in enumerate(self._ends) if end.mirrored and not end.odd):
                inwards = force[:: 1 - 2 * side]
                shares = axis.kink_shares(side)
                inwards[1 : 1 + shares.size] += np.outer(shares, inwards[0])
            rises = axis.metric(True)[:, None] * force
        return np.asarray(self._solve(np.vstack([rises[self._faces], np.zeros(force.shape[1])])))


def _difference(axis: Axis) -> Any:
    """The scheme's, from the nodes to the faces, as in `pair_matrix`."""
    n = axis.cells
    if ends := axis.ends((), False):
        return pair_matrix(axis.difference, -1, ends, n).tocsr()
    identity = scipy.sparse.eye(n, format="csr")
    index = np.arange(n)
    return sum(w * (identity[(index + 1 + m) % n] - identity[(index - m) % n]) for m, w in enumerate(axis.difference))


def _along(function: Callable[[Array], Array], values: Array, axis: int) -> Array:
    """Apply a function of columns along one axis of a field."""
    moved = np.moveaxis(values, -1 - axis, 0)
    result = function(moved.reshape(len(moved), -1))
    return np.moveaxis(result.reshape(len(result), *moved.shape[1:]), 0, -1 - axis)
