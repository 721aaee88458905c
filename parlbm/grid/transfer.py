"""Moving cells between patches with a PETSc star forest, which carries any precision and only the cells named."""

from contextlib import ExitStack

import numpy as np

from parlbm.arrays import Array
from parlbm.grid.layout import Layout
from parlbm.parallel.profile import Profile
from parlbm.parallel.runtime import MPI, Comm, PETSc

_UNITS = {8: MPI.DOUBLE, 4: MPI.FLOAT}


class Transfer:
    """Fills each patch of `target`, and `depth` ghost cells around it, from the owners in `source`.

    Between a layout and itself this is a ghost exchange: the patch is in place already and is left alone.
    An `idle` rank serves its cells, if it has any, and receives none.
    """

    def __init__(
        self,
        comm: Comm,
        profile: Profile,
        cleanup: ExitStack,
        source: Layout,
        target: Layout,
        depth: int,
        *,
        corners: bool = True,
        components: int = 1,
        idle: bool = False,
    ) -> None:
        rows, columns = target.shape(comm.rank)
        j, i = _wanted(rows, columns, depth, corners, patch=source != target)
        if idle:
            j, i = j[:0], i[:0]
        component = np.arange(components)[:, None]
        g, (own_rows, own_columns) = target.ghost, target.slices(comm.rank)
        leaves = ((component * (rows + 2 * g) + j + g) * (columns + 2 * g) + i + g).ravel()
        owners, places = np.broadcast_arrays(*source.locate(j + own_rows.start, i + own_columns.start, component))
        roots = np.stack([owners.ravel(), places.ravel()], axis=1)
        size = components * int(np.prod(np.array(source.shape(comm.rank)) + 2 * source.ghost))

        self._forest = PETSc.SF().create(comm)
        cleanup.callback(self._forest.destroy)
        self._forest.setGraph(size, leaves.astype(PETSc.IntType), roots.astype(PETSc.IntType).ravel())
        self._forest.setUp()
        remote = owners[owners != comm.rank]
        self._messages, self._values = np.unique(remote).size, remote.size
        self._counts, self._phase = profile.counts, profile.phase("exchange")

    def __call__(self, source: Array, target: Array) -> None:
        unit = _UNITS[source.itemsize]
        with self._phase:
            self._forest.bcastBegin(unit, source, target, MPI.REPLACE)
            self._forest.bcastEnd(unit, source, target, MPI.REPLACE)
        if self._messages:
            self._counts["messages"] += self._messages
            self._counts["bytes"] += self._values * source.itemsize


def _wanted(rows: int, columns: int, depth: int, corners: bool, patch: bool) -> tuple[Array, Array]:
    """The cells to fill, counted from the patch's first cell, in memory order."""
    wanted = np.full((rows + 2 * depth, columns + 2 * depth), True)
    inside_y, inside_x = slice(depth, depth + rows), slice(depth, depth + columns)
    wanted[inside_y, inside_x] = patch
    if not corners:
        for band in (wanted[:depth], wanted[depth + rows :]):
            band[:, :depth] = band[:, depth + columns :] = False
    j, i = np.nonzero(wanted)
    return j - depth, i - depth
