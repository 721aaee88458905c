"""Dividing a field so that each rank holds whole lines along one axis, as a Fourier transform needs them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from parlbm.arrays import Array, Box
from parlbm.grid.domain import Domain
from parlbm.grid.layout import Layout, extent, overlap, within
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


def cut_across(division: Sequence[Box], axis: int, count: int) -> list[list[Box]]:
    """Divisions that together make up this one, each with a part of every rank's box. Fewer if the boxes are thin."""
    k = len(division[0]) - 1 - axis
    count = min(count, max(extent(box)[k] for box in division))
    return [[(*box[:k], _share(box[k], n, count), *box[k + 1 :]) for box in division] for n in range(count)]


class Transpose:
    """Moves a whole field between two divisions by one MPI_Alltoallw, with no packing on our side.

    `frames` are the boxes that this rank's two arrays cover, if they hold more than its own cells. Rows that are whole
    and framed alike travel with their ends, since MPI is faster with long pieces. Without `own`, the part that a rank
    has in both divisions is not moved.
    """

    def __init__(
        self,
        domain: Domain,
        source: Sequence[Box],
        target: Sequence[Box],
        dtype: type,
        frames: Sequence[Box] = (),
        own: bool = True,
    ) -> None:
        self._domain, self._phase, rank = domain, domain.profile.phase("exchange"), domain.comm.rank
        self._unit = MPI.DOUBLE if dtype is np.float64 else MPI.C_DOUBLE_COMPLEX
        frames = frames or (source[rank], target[rank])
        if (row := frames[0][-1]) == frames[1][-1] and all(box[-1] == source[0][-1] for box in (*source, *target)):
            source, target = ([(*box[:-1], row) for box in division] for division in (source, target))
        sent = [within(frames[0], overlap(source[rank], box)) for box in target]
        received = [within(frames[1], overlap(target[rank], box)) for box in source]
        self._own = (sent[rank], received[rank]) if own else None
        self._source, self._target = self._blocks(frames[0], sent), self._blocks(frames[1], received)
        remote = [datatype.size for count, _, datatype in zip(*self._source, strict=True) if count]
        self._traffic = {"messages": len(remote), "bytes": sum(remote)}

    def _blocks(self, frame: Box, parts: Sequence[Box]) -> tuple[list[int], list[int], list[Any]]:
        """Counts, displacements and datatypes of the array's parts, one for each other rank."""
        counts, types = [0] * len(parts), [self._unit] * len(parts)
        for rank, part in enumerate(parts):
            if 0 not in extent(part) and rank != self._domain.comm.rank:
                starts = [span.start for span in part]
                counts[rank], types[rank] = 1, self._unit.Create_subarray(extent(frame), extent(part), starts).Commit()
                self._domain.cleanup.callback(types[rank].Free)
        return counts, [0] * len(parts), types

    def forward(self, source: Array, target: Array) -> None:
        with self._phase:
            if self._own:
                target[self._own[1]] = source[self._own[0]]
            self._send([source, *self._source], [target, *self._target])

    def backward(self, target: Array, source: Array) -> None:
        with self._phase:
            if self._own:
                source[self._own[0]] = target[self._own[1]]
            self._send([target, *self._target], [source, *self._source])

    def _send(self, send: list[Any], receive: list[Any]) -> None:
        self._domain.comm.Alltoallw(send, receive)
        self._domain.profile.counts.update(self._traffic)
