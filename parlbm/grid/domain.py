"""One rank's share of the grid: the DMDA, its patch, ghost exchange and reductions."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np

from parlbm.arrays import Array, Box, Offset, trailing
from parlbm.errors import InputError
from parlbm.grid.box import Grid, along
from parlbm.grid.layout import Layout, extent, process_grid
from parlbm.grid.points import Points
from parlbm.grid.sides import Closure, Wall
from parlbm.grid.transfer import Reach, Transfer
from parlbm.kernels.formula import Operand, Value
from parlbm.lattice import Indices
from parlbm.parallel import environment
from parlbm.parallel.failure import together
from parlbm.parallel.profile import Profile
from parlbm.parallel.runtime import MPI, Comm, PETSc

_LONGEST_MESSAGE = 2**26
"""In numbers. MPI counts in 32 bits, and some libraries count the bytes so."""
_TAG = 7290


class Share(NamedTuple):
    """A rank's part of a dataset."""

    patch: Array
    shape: tuple[int, ...]
    """Of the whole."""
    box: Callable[[int], Box]
    """Where each rank's part lies in it."""
    is_optional: bool = False
    """Whether the patch keeps its values if a checkpoint lacks the dataset."""


class Domain:
    """A rank's patch of the grid. Fields made here have `ghost` ghost cells on every side. Closing
    `cleanup` destroys the PETSc objects."""

    def __init__(self, grid: Grid, ghost: int, comm: Comm, cleanup: ExitStack, in_slabs: bool = False) -> None:
        self.grid, self.ghost, self.comm, self.cleanup = grid, ghost, comm, cleanup
        self.axes = grid.axes
        self.profile = Profile()
        self._create_da = functools.partial(
            PETSc.DMDA().create,
            dim=grid.dimensions,
            sizes=grid.cells,
            proc_sizes=process_grid(grid.cells, comm.size, max(ghost, 1), in_slabs),
            boundary_type=[getattr(PETSc.DM.BoundaryType, "NONE" if wall else "PERIODIC") for wall in grid.bounded],
            stencil_type=PETSc.DMDA.StencilType.BOX,
            stencil_width=min(ghost, *grid.cells),
            comm=comm,
        )
        da = self._create_da()
        edges = tuple((0, *itertools.accumulate(map(int, widths))) for widths in da.getOwnershipRanges())
        da.destroy()  # its index maps take 14 bytes a cell
        self.layout = Layout(edges, ghost, grid.bounded)
        self.slices, self.shape = self.layout.slices(comm.rank), self.layout.shape(comm.rank)
        self.before = self.layout.before(comm.rank)
        self.private = private = comm.Dup()
        """For messages between two ranks, which a user's own receives must not catch."""
        cleanup.callback(private.Free)
        self.transfer = functools.partial(Transfer, private, self.profile, cleanup)
        self._exchanges: dict[tuple[Reach, ...], Transfer] = {}
        self._waiting = self.profile.phase("exchange")

    @functools.cached_property
    def da(self) -> PETSc.DMDA:
        """The DMDA that gave the patches, made again for those who need PETSc's vectors. Collective."""
        da = self._create_da()
        self.cleanup.callback(da.destroy)
        return da

    def zeros(self, components: int | None = None) -> Array:
        return self.layout.zeros(self.comm.rank, components)

    def scalar(self) -> Array:
        return self.zeros()

    def interior(self, field: Array) -> Array:
        return self.layout.interior(field)

    def share(self, patch: Array) -> Share:
        """From a patch without ghosts, which may have further axes in front."""
        leading, slices = patch.shape[: -self.grid.dimensions], self.layout.slices
        return Share(patch, leading + self.grid.shape, lambda rank: (*(slice(0, n) for n in leading), *slices(rank)))

    def ghost_exchange(self, *reaches: Reach) -> Transfer:
        """For a field with a component per reach. The DMDA's own update would copy the interior too, which costs as
        much as a stencil, and would send every ghost cell of every component. Collective."""
        if reaches not in self._exchanges:
            self._exchanges[reaches] = self.transfer(self.layout, self.layout, reaches)
        return self._exchanges[reaches]

    def exchange(self, field: Array, corners: bool = False) -> None:
        """Fill the ghost cells of a field with any number of components."""
        components = math.prod(field.shape[: -self.grid.dimensions])
        self.ghost_exchange(*[Reach.around(self.ghost, corners)] * components)(field, field)

    def points(self, offset: Offset | None = None) -> Points:
        """This patch's nodes, or its points at `offset` from them."""
        return Points.of(self.grid, self.slices, offset or (0.0,) * self.grid.dimensions)

    def closure(self, indices: Indices) -> Closure:
        """How the component with these indices continues beyond the sides."""
        return tuple(axis.ends(indices, indices.count(k) % 2 == 1) for k, axis in enumerate(self.axes))

    @functools.cached_property
    def vents(self) -> list[Wall]:
        """The sides that hold a pressure. The normal velocity on them is an unknown, and θ's mean is not conserved."""
        return [(k, side) for k, ends in enumerate(self.closure(())) for side, end in enumerate(ends or ()) if end.odd]

    def across(self, wall: Wall, first: int, count: int = 1) -> Box:
        """Layers of a field with ghosts, without those along the wall, from the `first` inwards. The 0th holds the
        nodes beside the wall, and the faces ahead of those along the axis."""
        (k, side), box = wall, [slice(self.ghost, self.ghost + n) for n in self.shape]
        start = box[-1 - k].stop - first - count if side else self.ghost + first
        box[-1 - k] = slice(start, start + count)
        return tuple(box)

    def inwards(self, field: Array, wall: Wall, first: int, count: int) -> Array:
        """Those layers of a field, along the first axis of the result, with the one nearest to the wall first."""
        return np.moveaxis(field[self.across(wall, first, count)], -1 - wall[0], 0)[:: 1 - 2 * wall[1]]

    def on_side(self, wall: Wall) -> Box:
        """Likewise, the faces on the wall."""
        return self.across(wall, wall[1] - 1)

    def excess_flow(self, wall: Wall, normal: Array, carried: Array | None = None) -> Array:
        """On a side of this patch: what the divergence counts beyond the `normal` velocity there, along the axis. With
        a field that is `carried`, each cell's part is weighted by that. Both have their ghost cells."""
        k, side = wall
        matrix = self.axes[k].vent_excess
        if wall not in self.vents or not matrix.size:
            return np.zeros(())

        excess = np.tensordot(matrix, self.inwards(normal, wall, side - 1, matrix.shape[1]), 1)
        if carried is not None:
            excess *= self.inwards(carried, wall, 0, len(matrix))
        return np.expand_dims(np.tensordot(self.axes[k].first_weights(side), excess, 1), -1 - k)

    def side_share(self, wall: Wall, layer: Array | None) -> Share:
        """From one layer without ghosts, which only a patch that touches the wall has."""
        (k, side), layout = wall, self.layout

        def box(rank: int) -> Box:
            parts = list(layout.slices(rank))
            touches = (parts[-1 - k].start, parts[-1 - k].stop)[side] == side * layout.cells[k]
            parts[-1 - k] = slice(0, int(touches))
            return tuple(parts)

        shape = tuple(1 if axis == k else n for axis, n in enumerate(self.grid.cells))[::-1]
        return Share(np.zeros(extent(box(self.comm.rank))) if layer is None else layer, shape, box)

    def whole_side(self, wall: Wall, layer: Array | None) -> Array:
        """The same layer over the whole side, on every rank. Collective."""
        share = self.side_share(wall, layer)
        whole = np.zeros(share.shape)
        whole[share.box(self.comm.rank)] = share.patch
        return self.sum_array(whole)

    def metric(self, axis: int, on_faces: bool, back: int = 0) -> Array:
        """The axis' metric at this patch's points, or `back` of them, shaped to broadcast. Past a side it is that on
        the side."""
        own, values = self.slices[-1 - axis], self.axes[axis].metric(on_faces)
        index = np.arange(own.start, own.stop) + on_faces - back
        return along(values.take(index if self.axes[axis].stretch else [0], mode="clip"), axis, len(self.axes))

    def volume(self, indices: Indices = ()) -> Array:
        """That of the cells around this patch's points of a component, shaped to broadcast."""
        return np.asarray(math.prod(self.metric(k, indices.count(k) % 2 == 1) for k in range(len(self.axes))))

    def line(self, axis: int, values: Array) -> Operand:
        return self.layout.line(self.comm.rank, axis, values)

    def weights(self) -> Value:
        """For loops: those of a mean over the nodes. Each is about 1."""
        return math.prod((self.line(k, a.weights) for k, a in enumerate(self.axes) if a.weights is not None), start=1.0)

    def sum(self, values: Sequence[float] | Array) -> list[float]:
        return list(self.sum_array(values).tolist())

    def sum_array(self, values: Sequence[float] | Array) -> Array:
        return self._reduce(values, MPI.SUM)

    def max(self, values: Sequence[float] | Array) -> list[float]:
        return list(self._reduce(values, MPI.MAX).tolist())

    def mean(self, patch: Array) -> float:
        """The mean over the whole grid of a field given without ghosts."""
        return self.sum([self.part_of_mean(patch)])[0]

    def part_of_mean(self, patch: Array, across: int | None = None) -> float:
        """What this rank adds to it; or for one layer `across` an axis, to the mean over that side."""
        return float(self.part_of_profile(patch, across).sum())

    def part_of_profile(self, patch: Array, axis: int | None) -> Array:
        """Likewise for the mean over each of this patch's layers across an axis."""
        for k, (weights, part) in enumerate(zip((a.weights for a in self.axes), self.slices[::-1], strict=True)):
            if k == axis:
                patch = np.moveaxis(patch, -1, 0)
            else:
                patch = patch.sum(axis=-1) if weights is None else np.einsum("...i,i", patch, weights[part])
        return np.asarray(patch * (1 if axis is None else self.grid.cells[axis]) / self.grid.size)

    def peak(self, patch: Array) -> float:
        """The largest absolute value, likewise."""
        return self.max([abs(float(np.maximum(patch.max(), -patch.min())))])[0]

    def _reduce(self, values: Sequence[float] | Array, operation: MPI.Op) -> Array:
        buffer = np.array(values, dtype=np.float64, order="C")
        if self.comm.size > 1:
            with self._waiting:
                self.comm.Allreduce(MPI.IN_PLACE, buffer, op=operation)
        self.profile.counts["reductions"] += 1
        return buffer

    def gather(self, patch: Array) -> Array | None:
        """The whole field on rank 0, from patches without ghosts."""
        comm, leading = self.private, patch.shape[: -self.grid.dimensions]

        def parts(array: Array) -> list[Array]:
            return np.split(array.ravel(), range(_LONGEST_MESSAGE, array.size, _LONGEST_MESSAGE))

        with together(comm, "hold the whole field on rank 0"):
            whole = None if comm.rank else np.empty(leading + self.grid.shape)
        if whole is None:
            for part in parts(np.ascontiguousarray(patch, dtype=np.float64)):
                comm.Ssend(part, dest=0, tag=_TAG)
            return None
        whole[trailing(*self.slices)] = patch
        for rank in range(1, comm.size):
            piece = np.empty(leading + self.layout.shape(rank))
            for part in parts(piece):
                comm.Recv(part, source=rank, tag=_TAG)
            whole[trailing(*self.layout.slices(rank))] = piece
        return whole


def check_memory(comm: Comm, total: float, subject: str, cure: str) -> None:
    """Refuse a job of so many bytes if the nodes cannot hold it. Collective."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    needed = total * node.size / comm.size
    node.Free()
    with together(comm, "find the free memory", InputError):
        if needed > (available := environment.available_memory()):
            raise InputError(
                f"{subject} needs about {needed / 2**30:.3g} GiB of memory per node, but {available / 2**30:.3g} GiB "
                f"is available. {cure}"
            )


def check_capacity(grid: Grid, comm: Comm, bytes_per_cell: float) -> None:
    """Refuse a grid that the nodes cannot hold, before any of it is allocated."""
    total = math.prod(map(float, grid.cells)) * bytes_per_cell
    check_memory(comm, total, f"grid.cells = {list(grid.cells)}", "Use fewer cells or more nodes.")
    check_indices(grid, comm.size)


def check_indices(grid: Grid, ranks: int) -> None:
    """PETSc must be able to count the grid's cells, and the entries of a rank's field: five components, with ghosts."""
    if max(grid.size, 6 * grid.size // ranks) > np.iinfo(PETSc.IntType).max:
        raise InputError(f"grid.cells = {list(grid.cells)} needs a PETSc configured --with-64-bit-indices.")
