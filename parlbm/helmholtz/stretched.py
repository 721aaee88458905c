"""−Δ along a stretched axis, whose rows all differ."""

import functools

import numpy as np

from parlbm.arrays import Array
from parlbm.grid.axis import Axis
from parlbm.grid.line import SAMPLE, pair_matrix
from parlbm.grid.sides import End, ghost_weights


class StretchedLine:
    """The difference of a difference, each divided by the metric. `matrix` is on the unknowns."""

    def __init__(self, axis: Axis, ends: tuple[End, End]) -> None:
        import scipy.sparse

        n, on_faces, inner = axis.cells, ends[0].on_faces, (ends[0].differenced, ends[1].differenced)
        first, second = (
            scipy.sparse.diags(1 / axis.metric(not pair[0].on_faces))
            @ pair_matrix(axis.difference, -1, pair, n)[:, :-2]
            for pair in (ends, inner)
        )
        self.matrix = -(second @ first).tocsr()[int(on_faces) : n, int(on_faces) : n]
        self.matrix.eliminate_zeros()
        self.reach = 2 * len(axis.difference) - 1
        self.ghosts = [ghost_weights(end._replace(mirrored=True), self.reach) for end in ends]
        self.rows = self._stencils(n, on_faces)
        """A row for each neighbour from −reach to reach, and a column for each index."""

    def _stencils(self, n: int, on_faces: bool) -> Array:
        """Beside a wall, a row reaches further inwards than the others. The points that it needs from there are copied
        into the ghost cells, which it has no other use for."""
        entries, reach, last = self.matrix.tocoo(), self.reach, n - on_faces - 1
        offsets = entries.col - entries.row
        for side, (ghosts, way) in enumerate(zip(self.ghosts, (1, -1), strict=True)):
            ghosts[1:] = 0
            is_far = way * (entries.col - entries.row) > reach
            for depth, column in enumerate(np.unique(entries.col[is_far])[::-way], start=1):
                ghosts[depth, 1 + on_faces + abs(column - side * last)] = 1
                copied = is_far & (entries.col == column)
                offsets[copied] = side * last - way * (depth + on_faces) - entries.row[copied]
        assert np.abs(offsets).max() <= reach
        rows = np.zeros((2 * reach + 1, n))
        rows[offsets + reach, entries.row] = entries.data
        return rows

    @property
    def bounds(self) -> Array:
        """At each index, one on the eigenvalues of the waves there, by Gershgorin's theorem."""
        return np.asarray(np.abs(self.rows).sum(axis=0))

    @functools.cached_property
    def largest(self) -> float:
        """The largest eigenvalue. Its wave lies at a wall, or in the narrowest cells."""
        centres = {0, self.matrix.shape[0], int(self.matrix.diagonal().argmax())}
        windows = (slice(max(centre - SAMPLE, 0), centre + SAMPLE) for centre in centres)
        return max(float(np.abs(np.linalg.eigvals(self.matrix[part, part].toarray())).max()) for part in windows)


stretched_line = functools.lru_cache(maxsize=256)(StretchedLine)
