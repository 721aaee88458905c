"""Filling the ghost cells beyond walls."""

import numpy as np

from parlbm.arrays import Array
from parlbm.kernels.jit import at, inline, kernel


@inline
def _extend_row(field: Array, lines: Array, weights: Array, values: Array, n: int, j: int) -> None:
    target, first, step, _, row, columns, column, layers, given = lines[n]
    of_value, w0, w1, w2 = at(weights, n, 0), at(weights, n, 1), at(weights, n, 2), at(weights, n, 3)
    for i in range(columns):
        offset = j * row + i * column
        p = first + offset
        total = w0 * field[np.uintp(p)] + w1 * field[np.uintp(p + step)] + w2 * field[np.uintp(p + 2 * step)]
        if layers == 0:  # what a loop has left on the wall need not even be finite
            total = 0.0
        for m in range(3, layers):
            total += at(weights, n, 1 + m) * field[np.uintp(p + m * step)]
        if given >= 0:
            total += of_value * values[np.uintp(given + j * columns + i)]
        field[np.uintp(target + offset)] = total


@kernel
def extend(field: Array, lines: Array, weights: Array, values: Array) -> None:
    """On a flat field. Each row of `lines` fills one layer of cells, from up to six layers further in.

    It holds the layer's first entry, that of the layer nearest to the wall, and the step inwards; the numbers and
    strides of the layer's rows and columns; how many layers count; and where its wall's `values` begin, or −1. The
    same row of `weights` weighs that value and those layers.

    The layers at one wall are filled row by row together, since at a wall across x they share their cache lines.
    """
    start = 0
    while start < len(lines):
        stop = start + 1
        while stop < len(lines) and lines[stop, 1] == lines[start, 1] and lines[stop, 2] == lines[start, 2]:
            stop += 1
        for j in range(lines[start, 3]):
            for n in range(start, stop):
                _extend_row(field, lines, weights, values, n, j)
        start = stop
