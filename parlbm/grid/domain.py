"""One rank's share of the grid: the DMDA, its patch, ghost exchange and reductions."""

import functools
import itertools
from collections.abc import Sequence
from contextlib import ExitStack

import numpy as np

from parlbm.arrays import Array, Offset
from parlbm.errors import InputError
from parlbm.grid.box import Grid
from parlbm.grid.layout import Layout, process_grid
from parlbm.grid.transfer import Transfer
from parlbm.parallel import environment
from parlbm.parallel.failure import together
from parlbm.parallel.profile import Profile
from parlbm.parallel.runtime import MPI, Comm, PETSc


class Domain:
    """Fields made here have `ghost` ghost cells on every side. Closing `cleanup` destroys the PETSc objects."""

    def __init__(self, grid: Grid, ghost: int, comm: Comm, cleanup: ExitStack) -> None:
        self.grid, self.ghost, self.comm, self.cleanup = grid, ghost, comm, cleanup
        self.profile = Profile()
        self.da = PETSc.DMDA().create(
            dim=2,
            sizes=grid.cells,
            proc_sizes=process_grid(grid.cells, comm.size, ghost),
            boundary_type=(PETSc.DM.BoundaryType.PERIODIC,) * 2,
            stencil_type=PETSc.DMDA.StencilType.BOX,
            stencil_width=min(ghost, *grid.cells),
            comm=comm,
        )
        cleanup.callback(self.da.destroy)
        x_edges, y_edges = ((0, *itertools.accumulate(map(int, widths))) for widths in self.da.getOwnershipRanges())
        self.layout = Layout(x_edges, y_edges, ghost)
        self.slices, self.shape = self.layout.slices(comm.rank), self.layout.shape(comm.rank)
        self.transfer = functools.partial(Transfer, comm, self.profile, cleanup)
        # The DMDA's own update would copy the interior too, which costs as much as a stencil.
        self._exchanges = {
            dimensions: self.transfer(self.layout, self.layout, ghost, components=components)
            for dimensions, components in ((2, 1), (3, 2))
        }
        self._waiting = self.profile.phase("exchange")

    def scalar(self) -> Array:
        return self.layout.zeros(self.comm.rank)

    def vector(self) -> Array:
        return self.layout.zeros(self.comm.rank, components=2)

    def interior(self, field: Array) -> Array:
        return self.layout.interior(field)

    def exchange(self, field: Array) -> None:
        """Fill the ghost cells of a scalar or a vector field."""
        self._exchanges[field.ndim](field, field)

    def coordinates(self, offset: Offset = (0, 0)) -> tuple[Array, Array]:
        """x as a row and y as a column, for this patch's points at `offset`."""
        (rows, columns), (hx, hy) = self.slices, self.grid.spacing
        return self.grid.x[None, columns] + offset[0] * hx, self.grid.y[rows, None] + offset[1] * hy

    def sum(self, values: Sequence[float]) -> list[float]:
        return self._reduce(values, MPI.SUM)

    def max(self, values: Sequence[float]) -> list[float]:
        return self._reduce(values, MPI.MAX)

    def mean(self, patch: Array) -> float:
        """The mean over the whole grid of a field given without ghosts."""
        return self.sum([float(patch.sum())])[0] / self.grid.size

    def peak(self, patch: Array) -> float:
        """The largest absolute value, likewise."""
        return self.max([float(np.abs(patch).max())])[0]

    def _reduce(self, values: Sequence[float], operation: MPI.Op) -> list[float]:
        buffer = np.array(values, dtype=np.float64)
        with self._waiting:
            self.comm.Allreduce(MPI.IN_PLACE, buffer, op=operation)
        self.profile.counts["reductions"] += 1
        return list(map(float, buffer))

    def gather(self, patch: Array) -> Array | None:
        """The whole field on rank 0, from patches without ghosts."""
        patches = self.comm.gather(patch)
        if patches is None:
            return None
        whole = np.empty(patch.shape[:-2] + self.grid.shape)
        for rank, piece in enumerate(patches):
            whole[(..., *self.layout.slices(rank))] = piece
        return whole


def check_capacity(grid: Grid, comm: Comm, bytes_per_cell: int) -> None:
    """Refuse a grid that the nodes cannot hold, before any of it is allocated."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    needed = float(grid.cells[0]) * grid.cells[1] * bytes_per_cell * node.size / comm.size
    node.Free()
    with together(comm, "find the free memory", InputError):
        if needed > (available := environment.available_memory()):
            raise InputError(
                f"grid.cells = {list(grid.cells)} needs about {needed / 2**30:.3g} GiB of memory per node, but "
                f"{available / 2**30:.3g} GiB is available. Use fewer cells or more nodes."
            )
    if grid.size > np.iinfo(PETSc.IntType).max:
        raise InputError(f"grid.cells = {list(grid.cells)} needs a PETSc configured --with-64-bit-indices.")
