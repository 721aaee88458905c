"""The range of a smooth function, from its samples. A peak between two samples counts, but a jump adds nothing.

Differences are combined by minmod, which gives 0 unless neighbouring ones agree in their sign.
"""

import functools
from collections.abc import Sequence

import numpy as np

from parlbm.arrays import Array
from parlbm.grid.sides import Wall

FEWEST_SAMPLES = 5


def _minmod(*arrays: Array) -> Array:
    least = functools.reduce(np.minimum, arrays)
    greatest = functools.reduce(np.maximum, arrays)
    return np.asarray(np.maximum(least, 0) + np.minimum(greatest, 0))


def on_side(values: Array, wall: Wall) -> Array:
    """Extrapolate from the nodes to a side, half a cell beyond the first or the last. The axis keeps one entry.
    It makes no overshoot beside a jump."""
    axis, side = wall
    inwards = np.moveaxis(values, -1 - axis, 0)[:: 1 - 2 * side][:4]
    first = np.diff(inwards, axis=0)
    second = np.diff(first, axis=0)
    value = inwards[0] - _minmod(first[0], first[1], 3 * first[2]) / 2 + 3 / 8 * _minmod(second[0], second[1])
    return np.expand_dims(value, -1 - axis)


def _to_vertex(values: Array, axis: int) -> Array:
    """Twice the way from each sample to the vertex of the parabola there, if that lies within half a cell."""
    line = np.moveaxis(values, -1 - axis, 0)
    second = np.diff(line, 2, axis=0)
    curvature = _minmod(second[:-2], second[1:-1], second[2:])
    curvature = np.pad(curvature, [(2, 2)] + [(0, 0)] * (line.ndim - 1), "edge")
    slope = np.abs(np.gradient(line, axis=0, edge_order=2))
    with np.errstate(all="ignore"):
        way = np.where(slope < np.abs(curvature), np.minimum(slope / np.abs(curvature), 0.5) ** 2, 0.0)
    return np.moveaxis(-curvature * way, 0, -1 - axis)


def smooth_range(values: Array, walls: Sequence[Wall] = (), margins: Sequence[Wall] = ()) -> tuple[float, float]:
    """The least and the greatest value. The function goes on for half a cell to the `walls`. At the ends that are
    `margins`, two samples serve only as neighbours."""
    low = np.array(values, float)
    high = low.copy()
    for axis in range(values.ndim):
        if values.shape[-1 - axis] < FEWEST_SAMPLES:
            continue
        gain = _to_vertex(values, axis)
        for side in (side for k, side in walls if k == axis):
            layer = (..., slice(-1, None) if side else slice(0, 1), *[slice(None)] * axis)
            outwards = on_side(values, (axis, side)) - values[layer]
            gain[layer] = np.where(np.abs(outwards) > np.abs(gain[layer]), outwards, gain[layer])
        low += np.minimum(gain, 0)
        high += np.maximum(gain, 0)
    own = tuple(
        slice(2 if (k, 0) in margins else 0, -2 if (k, 1) in margins else None) for k in reversed(range(values.ndim))
    )
    return float(low[own].min()), float(high[own].max())
