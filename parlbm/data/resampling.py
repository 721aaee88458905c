"""Interpolating data of any resolution to one patch's points."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from parlbm.arrays import Array
from parlbm.grid.interpolation import lagrange, lagrange_among
from parlbm.grid.points import Points

_POINTS = 12
"""The polynomial goes through this many points along each axis."""
_POINTS_BETWEEN_WALLS = 6
"""Beside a wall they all lie to one side, where more would magnify noise."""


@dataclass(frozen=True)
class Sampled:
    """Values on a grid over the box. `data` is anything that can be sliced like an array, as [z, y, x]."""

    data: Any
    offset: tuple[float, ...] = (0.0, 0.0, 0.0)
    """Of its first point from the box's low corner, in its own cells, x first."""
    cells: tuple[int, ...] | None = None
    """How many of those span the box, if that is not its number of points."""
    uneven: Mapping[int, Array] = field(default_factory=dict)
    """The rising coordinates along each axis where they are not evenly spaced."""


def resample(source: Sampled, points: Points) -> Array:
    """The values at the points. Reads only the window that these points need."""
    stencils, pieces = [], []
    for k, (axis, index) in enumerate(zip(points.grid.axes, points.indices, strict=True)):
        given, bounded = source.data.shape[-1 - k], axis.bounded
        cells = source.cells[k] if source.cells else given
        if k in source.uneven:
            first, weights = lagrange_among(source.uneven[k], axis.at(index), min(_POINTS_BETWEEN_WALLS, given))
        else:
            even = (axis.at(index) - axis.origin) / axis.spacing if axis.stretch else index + bounded / 2
            places = even * cells / axis.cells - source.offset[k]
            first, weights = (
                lagrange(places, min(_POINTS_BETWEEN_WALLS, given), given) if bounded else lagrange(places, _POINTS)
            )
        stencils.append((first - first[0], weights))
        pieces.append(_periodic_pieces(int(first[0]), int(first[-1]) + weights.shape[1], given))
    window = np.empty([parts[-1][1].stop for parts in pieces[::-1]])
    for block in itertools.product(*pieces[::-1]):
        stored, within = zip(*block, strict=True)
        window[within] = source.data[stored]
    for k, (first, weights) in enumerate(stencils):
        columns = weights.T.reshape(weights.shape[1], -1, *(1,) * k)
        window = np.asarray(sum(w * window.take(first + m, -1 - k) for m, w in enumerate(columns) if w.any()))
    return window


def _periodic_pieces(start: int, stop: int, n: int) -> list[tuple[slice, slice]]:
    """For each lap of the range around `n` points: its slice of the data, and of the window."""
    ends = [(lap, max(start, lap), min(stop, lap + n)) for lap in range(start // n * n, stop, n)]
    return [(slice(low - lap, high - lap), slice(low - start, high - start)) for lap, low, high in ends]
