"""An exact solve of the same discrete operator by a distributed FFT: patches to rows to columns, and back."""

import itertools
from typing import Any

import numpy as np
import scipy.fft

from parlbm.arrays import Array
from parlbm.grid.domain import Domain
from parlbm.grid.layout import Layout
from parlbm.helmholtz.operator import Laplacian
from parlbm.kernels import helmholtz as kernels
from parlbm.parallel.runtime import MPI


class FourierSolver:
    iterative = False

    def __init__(self, domain: Domain, laplacian: Laplacian) -> None:
        self._domain = domain
        (nx, ny), patches, rank = domain.grid.cells, domain.layout, domain.comm.rank
        modes, across = nx // 2 + 1, len(patches.x_edges) - 1
        # Each row of patches shares out its own rows, so the first exchange stays within it.
        bands = itertools.pairwise(patches.y_edges)
        y_edges = (*(edge for start, stop in bands for edge in _even(start, stop, across)[:-1]), ny)
        rows, row_modes = Layout((0, nx), y_edges, 0), Layout((0, modes), y_edges, 0)
        columns = Layout(_even(0, modes, domain.comm.size), (0, ny), 0)
        self._to_rows = _Transpose(domain, patches, rows, np.float64) if across > 1 else None
        self._to_columns = _Transpose(domain, row_modes, columns, np.complex128) if domain.comm.size > 1 else None
        self._x_part = laplacian.eigenvalues(0, np.arange(modes)[columns.slices(rank)[1]])
        self._y_part = laplacian.eigenvalues(1, np.arange(ny))

    def solve(self, x: Array, b: Array, sigma: float) -> int:
        domain, to_rows, to_columns = self._domain, self._to_rows, self._to_columns
        row_modes = scipy.fft.rfft(to_rows.forward(b) if to_rows else domain.interior(b), axis=1)
        modes = scipy.fft.fft(to_columns.forward(row_modes) if to_columns else row_modes, axis=0, overwrite_x=True)
        kernels.divide_modes(modes, self._x_part, self._y_part, sigma)
        modes = scipy.fft.ifft(modes, axis=0, overwrite_x=True)
        if to_columns:
            to_columns.backward(modes, row_modes)
        rows = scipy.fft.irfft(row_modes if to_columns else modes, domain.grid.cells[0], axis=1)
        if to_rows:
            to_rows.backward(rows, x)
        else:
            domain.interior(x)[...] = rows
        domain.exchange(x)
        return 0


def _even(start: int, stop: int, parts: int) -> tuple[int, ...]:
    return tuple(start + (stop - start) * part // parts for part in range(parts + 1))


class _Transpose:
    """Moves a whole field between two layouts by one MPI_Alltoallw, with no packing on our side."""

    def __init__(self, domain: Domain, source: Layout, target: Layout, dtype: type) -> None:
        self._domain, self._phase = domain, domain.profile.phase("exchange")
        self._buffer = target.zeros(domain.comm.rank, dtype=dtype)
        self._unit = MPI.DOUBLE if dtype is np.float64 else MPI.C_DOUBLE_COMPLEX
        self._source, self._target = self._blocks(source, target), self._blocks(target, source)
        counts, _, types = self._source
        remote = [types[rank].size for rank, count in enumerate(counts) if count and rank != domain.comm.rank]
        self._traffic = {"messages": len(remote), "bytes": sum(remote)}

    def _blocks(self, mine: Layout, theirs: Layout) -> tuple[list[int], list[int], list[Any]]:
        """Counts, displacements and datatypes of the parts of this rank's patch that each rank has in `theirs`."""
        comm = self._domain.comm
        own, padded = mine.slices(comm.rank), [n + 2 * mine.ghost for n in mine.shape(comm.rank)]
        counts, types = [0] * comm.size, [self._unit] * comm.size
        for rank in range(comm.size):
            pairs = list(zip(own, theirs.slices(rank), strict=True))
            sizes = [min(a.stop, b.stop) - max(a.start, b.start) for a, b in pairs]
            if min(sizes) > 0:
                starts = [max(a.start, b.start) - a.start + mine.ghost for a, b in pairs]
                counts[rank], types[rank] = 1, self._unit.Create_subarray(padded, sizes, starts).Commit()
                self._domain.cleanup.callback(types[rank].Free)
        return counts, [0] * comm.size, types

    def forward(self, field: Array) -> Array:
        self._move([field, *self._source], [self._buffer, *self._target])
        return self._buffer

    def backward(self, moved: Array, field: Array) -> None:
        self._move([moved, *self._target], [field, *self._source])

    def _move(self, send: list[Any], receive: list[Any]) -> None:
        with self._phase:
            self._domain.comm.Alltoallw(send, receive)
        self._domain.profile.counts.update(self._traffic)


def faster_cells(n: int) -> int | None:
    """A nearby size whose FFT is several times faster, if `n` has a large prime factor."""
    rest = n
    for factor in range(2, 48):
        while rest % factor == 0:
            rest //= factor
    if rest == 1:
        return None
    return min((m for m in range(n * 9 // 10, n * 11 // 10) if scipy.fft.next_fast_len(m, True) == m),
               key=lambda m: abs(m - n), default=None)  # fmt: skip
