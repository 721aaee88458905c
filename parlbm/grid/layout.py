"""Which rank owns which cells: index arithmetic, with no communication."""

import bisect
import ctypes
import itertools
import math
import mmap
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from parlbm.arrays import Array, Box, trailing
from parlbm.errors import InputError
from parlbm.grid.box import along
from parlbm.kernels.formula import Operand

_allocations = itertools.count()
_HUGE = 2**22
"""From this many bytes an array asks for huge pages, which NumPy 1 does not do for zeros."""


def advise(array: Array, advice: str) -> None:
    """Tell the system how to treat the pages that lie wholly in the array. It may decline, or not know how."""
    if not hasattr(mmap, advice):
        return
    skipped = -array.ctypes.data % mmap.PAGESIZE
    size = max(array.nbytes - skipped, 0) // mmap.PAGESIZE * mmap.PAGESIZE
    ctypes.CDLL(None).madvise(
        ctypes.c_void_p(array.ctypes.data + skipped), ctypes.c_size_t(size), getattr(mmap, advice)
    )


def aligned_zeros(shape: tuple[int, ...], dtype: type = np.float64, first: int = 0) -> Array:
    """The entry `first` starts a cache line, and another in each array, so that arrays do not evict each other."""
    size = np.dtype(dtype).itemsize
    memory: Array = np.zeros(math.prod(shape) + 4096 // size, dtype)
    if memory.nbytes >= _HUGE:
        advise(memory, "MADV_DONTNEED")  # malloc may have reused pages, which would stay even if it is never written
        advise(memory, "MADV_HUGEPAGE")
    skip = ((next(_allocations) * 320 - memory.ctypes.data) // size - first) % (4096 // size)
    return memory[skip : skip + math.prod(shape)].reshape(shape)


def extent(box: Box) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in box)


def overlap(one: Box, other: Box) -> Box:
    """The cells in both, which may be none."""
    spans = ((max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(one, other, strict=True))
    return tuple(slice(start, max(start, stop)) for start, stop in spans)


def within(frame: Box, box: Box) -> Box:
    """Where the box lies in an array that covers the frame."""
    return tuple(slice(part.start - edge.start, part.stop - edge.start) for edge, part in zip(frame, box, strict=True))


@dataclass(frozen=True)
class Layout:
    """Patches in the DMDA's order, x fastest. Along an axis, patch p owns edges[axis][p] ≤ i < edges[axis][p + 1],
    which may be nothing."""

    edges: tuple[tuple[int, ...], ...]
    ghost: int
    bounded: tuple[bool, ...]

    @property
    def cells(self) -> tuple[int, ...]:
        return tuple(edges[-1] for edges in self.edges)

    @property
    def splits(self) -> tuple[int, ...]:
        """The number of patches along each axis."""
        return tuple(len(edges) - 1 for edges in self.edges)

    @property
    def has_whole_periods(self) -> bool:
        """Whether each row is one, so that the ghost cells at its ends come from the row itself."""
        return self.splits[0] == 1 and not self.bounded[0]

    def place(self, rank: int) -> tuple[int, ...]:
        """Which patch along each axis is the rank's."""
        return tuple(rank // math.prod(self.splits[:axis]) % count for axis, count in enumerate(self.splits))

    def rank(self, place: tuple[int, ...]) -> int:
        return sum(p * math.prod(self.splits[:axis]) for axis, p in enumerate(place))

    def slices(self, rank: int) -> Box:
        return tuple(slice(*edges[p : p + 2]) for edges, p in zip(self.edges, self.place(rank), strict=True))[::-1]

    def shape(self, rank: int) -> tuple[int, ...]:
        return extent(self.slices(rank))

    def before(self, rank: int) -> tuple[int, ...]:
        """1 along each axis, x last, where the patch begins at a wall. It then also owns the layer at the index −1."""
        return tuple(
            int(wall and part.start == 0 < part.stop)
            for wall, part in zip(self.bounded[::-1], self.slices(rank), strict=True)
        )

    def frame(self, rank: int) -> Box:
        """The patch with its ghost cells."""
        return tuple(slice(part.start - self.ghost, part.stop + self.ghost) for part in self.slices(rank))

    def padded(self, rank: int) -> tuple[int, ...]:
        return tuple(n + 2 * self.ghost for n in self.shape(rank))

    def zeros(self, rank: int, components: int | None = None, dtype: type = np.float64) -> Array:
        """A field with ghosts."""
        return aligned_zeros((*([] if components is None else [components]), *self.padded(rank)), dtype, self.ghost)

    def line(self, rank: int, axis: int, values: Array, dtype: type = np.float64) -> Operand:
        """For loops: values for each index along one axis, which end with the last. Any before those are 0."""
        padded = np.pad(np.asarray(values, float), (self.cells[axis] + self.ghost - len(values), self.ghost))
        part = self.slices(rank)[-1 - axis]
        own: Array = padded[part.start : part.stop + 2 * self.ghost].astype(dtype)
        return Operand(along(own, axis, len(self.edges)), self.ghost)

    def interior(self, field: Array) -> Array:
        return field[trailing(*(slice(self.ghost, n - self.ghost) for n in field.shape[-len(self.edges) :]))]

    def pieces(self, axis: int, start: int, stop: int) -> Iterator[tuple[int, int, int, int]]:
        """A range of cells, owner by owner: its first cell and its length, the patch, and the first cell's place in
        that patch. It wraps round a periodic axis, and leaves out what is beyond a wall."""
        edges = self.edges[axis]
        if self.bounded[axis]:
            if start <= -1 < stop:
                yield -1, 1, bisect.bisect_right(edges, 0) - 1, -1
            start, stop = max(start, 0), min(stop, edges[-1])
        while start < stop:
            wrapped = start % edges[-1]
            patch = bisect.bisect_right(edges, wrapped) - 1
            length = min(stop - start, edges[patch + 1] - wrapped)
            yield start, length, patch, wrapped - edges[patch]
            start += length


def process_grid(cells: tuple[int, ...], ranks: int, narrowest: int, in_slabs: bool = False) -> tuple[int, ...]:
    """The patches along each axis, with the least surface between them. A tie spares x, which keeps rows long.

    For Fourier transforms, `in_slabs` never divides x, and in 3D divides y as little as it can.
    """
    most = [1 if in_slabs and not axis else max(n // narrowest, 1) for axis, n in enumerate(cells)]

    def splits(count: int, limits: list[int]) -> list[tuple[int, ...]]:
        if len(limits) == 1:
            return [(count,)] * (count <= limits[0])
        factors = (p for p in range(1, min(count, limits[0]) + 1) if count % p == 0)
        return [(p, *rest) for p in factors for rest in splits(count // p, limits[1:])]

    if fitting := splits(ranks, most):
        if in_slabs:
            return fitting[0]
        return min(fitting, key=lambda split: sum(p * math.prod(cells) // n for p, n in zip(split, cells, strict=True)))
    largest = math.prod(most)
    usable = next(count for count in range(min(ranks, largest), 0, -1) if splits(count, most))
    need = "whole rows" if in_slabs else f"{narrowest} cells each way"
    raise InputError(
        f"grid.cells = {list(cells)} cannot be split among {ranks} ranks: with this scheme a patch needs {need}, so "
        f"the grid can take at most {largest} rank{'s' * (largest > 1)} ({' × '.join(map(str, most))}). Use {usable}, "
        "or more cells."
    )
