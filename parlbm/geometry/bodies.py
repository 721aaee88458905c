"""Bodies."""

from collections.abc import Sequence

import numpy as np

from parlbm.arrays import Array
from parlbm.grid.box import Grid

_ROWS = 2**22
"""Pixels that are held as floats at a time."""


def level_of(mask: Array, grid: Grid, slices: Sequence[slice], offset: Sequence[float]) -> Array:
    """At a patch's points, for a mask that is stretched over the box. Beside a flat face it is the distance in cells.

    The sign says whether less than half of the cell around the point is solid.
    """
    near, far = (np.round(0.5 - _covered(mask, grid, slices, offset, width), 9) for width in (1, 2))
    return np.asarray(np.sign(near) * np.maximum(np.abs(near), 2 * far * np.sign(near)))


def _covered(mask: Array, grid: Grid, slices: Sequence[slice], offset: Sequence[float], width: int) -> Array:
    """The solid share of the box of `width` cells around each point."""
    import scipy.sparse

    values = mask
    for axis, own in enumerate(slices[::-1]):
        pixels, bounded = mask.shape[-1 - axis], grid.bounded[axis]
        size = pixels / grid.cells[axis]
        starts = size * (np.arange(own.start, own.stop)[:, None] + offset[axis] + (bounded - width) / 2)
        touched = np.floor(starts).astype(np.int64) + np.arange(int(width * size) + 2)
        shares = np.clip(np.minimum(touched + 1, starts + width * size) - np.maximum(touched, starts), 0, None)
        columns = np.clip(touched, 0, pixels - 1) if bounded else touched % pixels
        rows = np.broadcast_to(np.arange(len(starts))[:, None], touched.shape)
        weights = scipy.sparse.csr_matrix(
            (shares.ravel() / (width * size), (rows.ravel(), columns.ravel())), (len(starts), pixels)
        )
        lines, step = values.reshape(-1, pixels), max(_ROWS // pixels, 1)
        parts = [weights @ lines[first : first + step].T for first in range(0, len(lines), step)]
        values = np.hstack(parts).reshape(len(starts), *values.shape[:-1])  # each axis in turn moves to the front
    return values
