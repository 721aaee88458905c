"""Copying boxes of cells."""

import numpy as np

from parlbm.arrays import Array
from parlbm.kernels.jit import kernel


@kernel
def copy_boxes(target: Array, source: Array, boxes: Array) -> None:
    """Between flat arrays. A row of `boxes` holds the numbers of planes, rows and columns; and then, for the target
    and for the source, the first entry and the strides of planes and rows."""
    for box in boxes:
        planes, rows, columns, to, to_plane, to_row, start, plane, row = box
        for k in range(planes):
            if columns > 8:
                for j in range(rows):
                    a, b = to + k * to_plane + j * to_row, start + k * plane + j * row
                    for i in range(columns):
                        target[np.uintp(a + i)] = source[np.uintp(b + i)]
            else:  # too short a row to be worth a loop of its own
                for i in range(columns):
                    a, b = to + k * to_plane + i, start + k * plane + i
                    for j in range(rows):
                        target[np.uintp(a + j * to_row)] = source[np.uintp(b + j * row)]
