"""Many banded systems at once, which differ only by what is added to their diagonals."""

import numpy as np

from parlbm.arrays import Array
from parlbm.kernels.jit import add, at, inline, kernel, put

BLOCK = 128
"""Systems that are eliminated side by side."""


@inline
def _take(target: Array, j: int, a: Array, k: int, b: Array, m: int, count: int) -> None:
    for i in range(count):
        add(target, j, i, -at(a, k, i) * at(b, m, i))


@kernel
def solve_bands(x: Array, bands: Array, extents: Array, shifts: Array, sigma: float, gain: float, work: Array) -> None:
    """Replace each column of `x` that has a shift by the solution of gain·(A + σ + that shift), by elimination.

    Row j of `bands` is centred on A's diagonal. `extents` has its first column, and the last that can fill in. A pivot
    that is only round-off leaves its unknown at 0. `work` has BLOCK columns and (rows + 2)·(half the width + 1) rows.
    """
    n, reach = len(bands), bands.shape[1] // 2
    own, upper, row = work[:n], work[n : n * (reach + 1)], work[n * (reach + 1) :]
    for start in range(0, shifts.size, BLOCK):
        count = min(BLOCK, shifts.size - start)
        for j in range(n):
            first, last = extents[j]
            for k in range(first - j + reach, last - j + reach + 1):
                entry = at(bands, j, k)
                for i in range(count):
                    put(row, k, i, entry)
            for i in range(count):
                add(row, reach, i, sigma + shifts[np.uintp(start + i)])
                put(own, j, i, at(x, j, start + i) * (1 / gain))
            for k in range(first, j):
                for m in range(extents[k, 1] - k):
                    _take(row, k - j + reach + 1 + m, row, k - j + reach, upper, m * n + k, count)
                _take(own, j, row, k - j + reach, own, k, count)
            least = 1e-12 * at(bands, j, reach)
            for i in range(count):
                pivot = at(row, reach, i)
                inverse = 1 / pivot if pivot > least else 0.0
                put(row, reach, i, inverse)
                put(own, j, i, at(own, j, i) * inverse)
            for m in range(last - j):
                for i in range(count):
                    put(upper, m * n + j, i, at(row, reach + 1 + m, i) * at(row, reach, i))
        for j in range(n - 1, -1, -1):
            for m in range(extents[j, 1] - j):
                _take(own, j, upper, m * n + j, own, j + 1 + m, count)
            for i in range(count):
                put(x, j, start + i, at(own, j, i))
    x[n:, : shifts.size] = 0.0
