"""Moving cells between patches with a PETSc star forest, which carries any precision and only the cells named."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np

from parlbm.arrays import Array
from parlbm.grid.layout import Layout
from parlbm.kernels.boxes import copy_boxes
from parlbm.kernels.formula import Shift
from parlbm.parallel.profile import Profile
from parlbm.parallel.runtime import MPI, Comm, PETSc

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
    An `idle` rank serves its cells, if it has any, and receives none.

    A ghost exchange `along` one axis takes with it the ghost cells of the axes before. One along each in turn so fills
    the corners, with 6 messages and not 26.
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
        boxes = [] if idle else list(_boxes(source, target, comm.rank, reaches, along))
        self._local = np.array([box for owner, box in boxes if owner == comm.rank], dtype=np.int64).reshape(-1, 9)
        remote = [(owner, box) for owner, box in boxes if owner != comm.rank]
        self._messages, self._values = len({owner for owner, _ in remote}), sum(math.prod(box[:3]) for _, box in remote)
        self._counts, self._phase, self._forest = profile.counts, profile.phase("exchange"), None
        if comm.size > 1:
            leaves, roots = np.empty(self._values, PETSc.IntType), np.empty((self._values, 2), PETSc.IntType)
            done = 0
            for owner, box in remote:
                part = slice(done, done := done + math.prod(box[:3]))
                leaves[part], roots[part, 0], roots[part, 1] = _entries(*box[:6]), owner, _entries(*box[:3], *box[6:])
            self._forest = PETSc.SF().create(comm)
            cleanup.callback(self._forest.destroy)
            self._forest.setGraph(len(reaches) * math.prod(source.padded(comm.rank)), leaves, roots.ravel())
            self._forest.setUp()

    def __call__(self, source: Array, target: Array) -> None:
        """While the messages travel, the rank copies the cells that it owns itself."""
        if (forest := self._forest) is None and not len(self._local):  # one rank in a closed box
            return
        with self._phase:
            if forest is not None:
                forest.bcastBegin(_UNITS[source.itemsize], source, target, MPI.REPLACE)
            copy_boxes(target.ravel(), source.ravel(), self._local)
            if forest is not None:
                forest.bcastEnd(_UNITS[source.itemsize], source, target, MPI.REPLACE)
                self._counts["messages"] += self._messages
                self._counts["bytes"] += self._values * source.itemsize

    def in_place(self, field: Array) -> None:
        self(field, field)


def _boxes(
    source: Layout, target: Layout, rank: int, reaches: Sequence[Reach], along: int | None
) -> Iterator[tuple[int, list[int]]]:
    """The wanted cells, as boxes of one owner each, in the form that `copy_boxes` takes."""
    own, before = target.slices(rank)[::-1], target.before(rank)[::-1]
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
            ends = (*_corner(target, rank, component, here), *_corner(source, owner, component, within))
            yield owner, [*(*lengths, 1)[2::-1], *ends]


def _corner(layout: Layout, rank: int, component: int, cell: Sequence[int]) -> tuple[int, int, int]:
    """The cell's place in the rank's flattened field, and the strides of planes and rows."""
    padded = layout.padded(rank)
    strides = (1, padded[-1], padded[-1] * padded[-2])
    first = sum((i + layout.ghost) * stride for i, stride in zip(cell, strides, strict=False))
    return component * math.prod(padded) + first, strides[2], strides[1]


def _entries(planes: int, rows: int, columns: int, first: int, plane: int, row: int) -> Array:
    k, j, i = np.ogrid[:planes, :rows, :columns]
    return np.ravel(first + k * plane + j * row + i)
