"""Moving cells between patches, in any precision: only the cells named, in one message for each neighbour."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np

from parlbm.arrays import Array
from parlbm.grid.layout import Layout
from parlbm.kernels.boxes import copy_boxes
from parlbm.kernels.formula import Shift
from parlbm.parallel.profile import Profile
from parlbm.parallel.runtime import MPI, Comm

_UNITS = {8: MPI.DOUBLE, 4: MPI.FLOAT}


class Reach(NamedTuple):
    """The ghost cells that are wanted of one component."""

    behind: Shift
    ahead: Shift
    corners: bool

    @classmethod
    def around(cls, depth: int, corners: bool = False) -> "Reach":
        return cls((depth, depth, depth), (depth, depth, depth), corners)

    @classmethod
    def of(cls, shifts: Iterable[Shift]) -> "Reach":
        """For a stencil that reads at these shifts."""
        shifts = [(0, 0, 0), *shifts]
        x, y, z = zip(*shifts, strict=True)
        return cls((-min(x), -min(y), -min(z)), (max(x), max(y), max(z)), any(s.count(0) < 2 for s in shifts))


class Transfer:
    """Fills each patch of `target`, and the ghost cells in each component's reach, from the owners in `source`.

    Between a layout and itself this is a ghost exchange: the patch is in place already and is left alone.
    An `idle` rank serves its cells, if it has any, and receives none. `comm` must carry no other messages. Collective.

    A ghost exchange `along` one axis takes with it the ghost cells of the axes before. One along each in turn so fills
    the corners, with 6 messages and not 26.

    Where a row is a whole period, it travels with the ghost cells at its ends, whether they are wanted or not. A plane
    is then contiguous, which MPI moves two to three times as fast between cores that share no cache.
    """

    def __init__(
        self,
        comm: Comm,
        profile: Profile,
        cleanup: ExitStack,
        source: Layout,
        target: Layout,
        reaches: Sequence[Reach],
        idle: bool = False,
        along: int | None = None,
    ) -> None:
        wanted: dict[int, list[list[int]]] = defaultdict(list)
        for owner, box in () if idle else _boxes(source, target, comm.rank, reaches, along):
            wanted[owner].append(box)
        self._local = np.array(wanted.pop(comm.rank, []), dtype=np.int64).reshape(-1, 9)
        asked = comm.alltoall([wanted.get(rank) for rank in range(comm.size)]) if comm.size > 1 else []
        self._incoming = {owner: [box[:6] for box in boxes] for owner, boxes in wanted.items()}
        self._outgoing = {rank: [box[:3] + box[6:] for box in boxes] for rank, boxes in enumerate(asked) if boxes}
        self._values = sum(math.prod(box[:3]) for boxes in wanted.values() for box in boxes)
        self._comm, self._cleanup, self._counts, self._phase = comm, cleanup, profile.counts, profile.phase("exchange")
        self._datatypes: dict[int, list[dict[int, MPI.Datatype]]] = {}

    def __call__(self, source: Array, target: Array) -> None:
        """The rank first copies the cells that it owns itself, since a message may take some of those along."""
        has_messages = bool(self._incoming or self._outgoing)
        if not (has_messages or len(self._local)):  # one rank in a closed box
            return
        with self._phase:
            copy_boxes(target.ravel(), source.ravel(), self._local)
            if has_messages:
                MPI.Request.Waitall(self._post(source, target))

    def _post(self, source: Array, target: Array) -> list[MPI.Request]:
        comm, (incoming, outgoing) = self._comm, self._datatypes_of(source.itemsize)
        self._counts["messages"] += len(incoming)
        self._counts["bytes"] += self._values * source.itemsize
        receives = [comm.Irecv([target, 1, datatype], rank) for rank, datatype in incoming.items()]
        return receives + [comm.Isend([source, 1, datatype], rank) for rank, datatype in outgoing.items()]

    def _datatypes_of(self, itemsize: int) -> list[dict[int, MPI.Datatype]]:
        """Those of the incoming and the outgoing messages, by the other rank."""
        if itemsize not in self._datatypes:
            self._datatypes[itemsize] = [
                {rank: _datatype(boxes, _UNITS[itemsize], self._cleanup) for rank, boxes in messages.items()}
                for messages in (self._incoming, self._outgoing)
            ]
        return self._datatypes[itemsize]

    def in_place(self, field: Array) -> None:
        self(field, field)


def _boxes(
    source: Layout, target: Layout, rank: int, reaches: Sequence[Reach], along: int | None
) -> Iterator[tuple[int, list[int]]]:
    """The wanted cells, as boxes of one owner each, in the form that `copy_boxes` takes."""
    own, before = target.slices(rank)[::-1], target.before(rank)[::-1]
    has_whole_rows = source == target and target.has_whole_periods
    for component, reach in enumerate(reaches):
        zones = []
        for axis, part in enumerate(own):
            first = part.start - before[axis]
            edges = (min(part.start - reach.behind[axis], first), first, part.stop, part.stop + reach.ahead[axis])
            spans = zip(itertools.pairwise(edges), (True, False, True), strict=True)
            zones.append([(outside, *piece) for span, outside in spans for piece in source.pieces(axis, *span)])
            if along is not None and axis != along:
                start, stop = (edges[0], edges[3]) if axis < along else edges[1:3]
                patch = next(source.pieces(axis, part.start, part.stop))[2]
                zones[axis] = [(False, start, stop - start, patch, start - part.start)]
        for pieces in itertools.product(*zones):
            outside, starts, lengths, place, within = zip(*pieces, strict=True)
            if (source == target and not any(outside)) or (sum(outside) > 1 and not reach.corners):
                continue
            owner, here = source.rank(place), [start - part.start for start, part in zip(starts, own, strict=True)]
            if has_whole_rows and owner != rank:
                if outside[0]:
                    continue
                here[0], within = -target.ghost, (-target.ghost, *within[1:])
                lengths = (target.padded(rank)[-1], *lengths[1:])
            ends = (*_corner(target, rank, component, here), *_corner(source, owner, component, within))
            yield owner, [*(*lengths, 1)[2::-1], *ends]


def _corner(layout: Layout, rank: int, component: int, cell: Sequence[int]) -> tuple[int, int, int]:
    """The cell's place in the rank's flattened field, and the strides of planes and rows."""
    padded = layout.padded(rank)
    strides = (1, padded[-1], padded[-1] * padded[-2])
    first = sum((i + layout.ghost) * stride for i, stride in zip(cell, strides, strict=False))
    return component * math.prod(padded) + first, strides[2], strides[1]


def _datatype(boxes: Sequence[Sequence[int]], unit: MPI.Datatype, cleanup: ExitStack) -> MPI.Datatype:
    """The cells of these boxes, where they lie in a field."""
    faces = [unit.Create_vector(rows, columns, row) for _, rows, columns, _, _, row in boxes]
    solids = [face.Create_hvector(box[0], 1, box[4] * unit.size) for face, box in zip(faces, boxes, strict=True)]
    datatype = MPI.Datatype.Create_struct([1] * len(boxes), [box[3] * unit.size for box in boxes], solids).Commit()
    for part in (*faces, *solids):
        part.Free()
    cleanup.callback(datatype.Free)
    return datatype
