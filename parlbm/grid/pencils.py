"""Dividing a field so that each rank holds whole lines along one axis, as a Fourier transform needs them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from parlbm.arrays import Array, Box
from parlbm.grid.domain import Domain
from parlbm.grid.layout import Layout, extent
from parlbm.parallel.runtime import MPI


def _share(part: slice, index: int, count: int) -> slice:
    length = part.stop - part.start
    return slice(part.start + length * index // count, part.start + length * (index + 1) // count)


def pencils(patches: Layout, axis: int, sizes: Sequence[int]) -> list[Box]:
    """Each rank's box when `axis` is whole, for a field of `sizes` (x first) whose earlier axes have had their turn.

    The ranks that shared an axis share the one before it instead, or y in place of x. So each transposition stays
    within a line or a plane of ranks, and the ranks may outnumber the cells along any axis. A box may be empty.
    """
    boxes, splits = [], patches.splits
    for rank in range(math.prod(splits)):
        place, box = patches.place(rank), list(patches.slices(rank)[::-1])
        box[: axis + 1] = (slice(0, n) for n in sizes[: axis + 1])
        if axis == 0:
            box[1] = _share(box[1], place[0], splits[0])
        else:
            box[0] = _share(box[0], place[1] * splits[0] + place[0], splits[0] * splits[1])
        if axis == 2:
            box[1] = _share(box[1], place[2], splits[2])
        boxes.append(tuple(box[::-1]))
    return boxes


class Transpose:
    """Moves a whole field between two divisions by one MPI_Alltoallw, with no packing on our side.

    The arrays of `source` have `ghost` cells all round, and those of `target` none, which may be `padded` to a shape.
    Without `own`, the part that a rank has in both is not moved.
    """

    def __init__(
        self,
        domain: Domain,
        source: Sequence[Box],
        target: Sequence[Box],
        dtype: type,
        ghost: int = 0,
        own: bool = True,
        padded: Sequence[int] = (),
    ) -> None:
        self._domain, self._phase, self._own = domain, domain.profile.phase("exchange"), own
        self._unit = MPI.DOUBLE if dtype is np.float64 else MPI.C_DOUBLE_COMPLEX
        self._source, self._target = self._blocks(source, target, ghost), self._blocks(target, source, 0, padded)
        counts, _, types = self._source
        remote = [types[rank].size for rank, count in enumerate(counts) if count and rank != domain.comm.rank]
        self._traffic = {"messages": len(remote), "bytes": sum(remote)}

    def _blocks(
        self, mine: Sequence[Box], theirs: Sequence[Box], ghost: int, padded: Sequence[int] = ()
    ) -> tuple[list[int], list[int], list[Any]]:
        """Counts, displacements and datatypes of the parts of this rank's box that each rank has in `theirs`."""
        comm = self._domain.comm
        padded = padded or [n + 2 * ghost for n in extent(mine[comm.rank])]
        counts, types = [0] * comm.size, [self._unit] * comm.size
        for rank in range(comm.size):
            pairs = list(zip(mine[comm.rank], theirs[rank], strict=True))
            sizes = [min(a.stop, b.stop) - max(a.start, b.start) for a, b in pairs]
            if min(sizes) > 0 and (self._own or rank != comm.rank):
                starts = [max(a.start, b.start) - a.start + ghost for a, b in pairs]
                counts[rank], types[rank] = 1, self._unit.Create_subarray(padded, sizes, starts).Commit()
                self._domain.cleanup.callback(types[rank].Free)
        return counts, [0] * comm.size, types

    def forward(self, source: Array, target: Array) -> None:
        self._move([source, *self._source], [target, *self._target])

    def backward(self, target: Array, source: Array) -> None:
        self._move([target, *self._target], [source, *self._source])

    def _move(self, send: list[Any], receive: list[Any]) -> None:
        with self._phase:
            self._domain.comm.Alltoallw(send, receive)
        self._domain.profile.counts.update(self._traffic)
