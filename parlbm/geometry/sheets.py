"""Parts of a shape that are thinner than a cell, such as fins, blades and the tails of foils.

The grid's points would miss most of such a part, and fluid would pass through it. So its middle surface is found from
the valleys of the level, and the part is widened around that until it holds every face that it cuts.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parlbm.arrays import Array
from parlbm.geometry.bodies import Body
from parlbm.grid.domain import Domain
from parlbm.grid.points import Points

_BLOCK = {2: 128, 3: 24}
_MARGIN = 4
"""Cells along each axis that are searched at a time, by the number of dimensions; and those around them."""
_CLEAR = 1.5
"""In cells. A thin part reaches this far from all that is thick, which a corner or a rounded edge does not."""


class Sheets(NamedTuple):
    """Lengths are in cells."""

    places: Array
    """A row for each point on the middle surfaces, x first. They are about half a cell apart."""
    slopes: Array
    """Of the level beside each."""


def smooth_part(body: Body, level: Array, reach: float) -> Array:
    """A distance may be rough beyond two samples from the surface, which would make false valleys."""
    return np.minimum(level, reach) if body.is_distance else level


def sheets_in(rows: Sequence[Array], level: Array) -> Sheets:
    """From a level on a lattice, whose even `rows` are in cells, and at most one apart."""
    from scipy.ndimage import distance_transform_edt, minimum_filter
    from scipy.spatial import KDTree

    spacing = rows[0][1] - rows[0][0]
    found = [_valleys(level, axis) for axis in range(level.ndim)]
    indices, slopes = (np.concatenate(parts) for parts in zip(*found, strict=True))
    places = indices[:, ::-1] * spacing + [row[0] for row in rows]
    is_thick = minimum_filter(level <= 0, 3, mode="nearest")
    away = np.full(len(places), np.inf)
    if len(places) and is_thick.any():
        away = spacing * distance_transform_edt(~is_thick)[tuple(np.rint(indices).astype(np.int64).T)]
    if not (is_clear := away > _CLEAR).any():
        return Sheets(places[:0], slopes[:0])

    is_thin = KDTree(places[is_clear]).query(places)[0] < _CLEAR + 1
    places, slopes, is_clear = places[is_thin], slopes[is_thin], is_clear[is_thin]
    lopsided, thickness, length = _neighbourhoods(places)
    is_speck = np.ptp(places, axis=0).max() < _CLEAR or np.median(length) < 0.3
    if is_speck or np.median(thickness) > 0.25:  # or a mesh of parts that is finer than the grid
        return Sheets(places[:0], slopes[:0])
    is_on_rim = is_clear & (lopsided > 0.36) & (thickness < 0.05)  # widening from there would lengthen the part
    return Sheets(places[~is_on_rim], slopes[~is_on_rim] / spacing)


def _valleys(level: Array, axis: int) -> tuple[Array, Array]:
    """Where the level dips below 0 along an axis for less than four samples: the indices, and its slope there."""
    line = np.moveaxis(level, axis, 0)
    before, behind, here, ahead, beyond = (line[n : len(line) - 4 + n] for n in range(5))
    slopes = np.maximum(behind, ahead) - here
    is_valley = (here <= behind) & (here <= ahead) & (before > 0) & (beyond > 0) & (slopes > 0)
    is_valley &= 2 * here <= np.abs(ahead - behind) + 0.2 * slopes  # its two slopes meet at about 0, or below
    is_valley &= (here <= 0) | (np.minimum(before - behind, beyond - ahead) > 0.3 * slopes)  # and neither is a jump
    behind, ahead, slopes = behind[is_valley], ahead[is_valley], slopes[is_valley]
    first, *others = np.nonzero(is_valley)
    others.insert(axis, first + 2 + (behind - ahead) / (2 * slopes))
    return np.transpose(others), slopes


def _neighbourhoods(places: Array) -> tuple[Array, Array, Array]:
    """For the points within about a cell of each: how far off their middle is, and their least and greatest spread."""
    from scipy.spatial import KDTree

    tree = KDTree(places)
    near = tree.sparse_distance_matrix(tree, 1.15, output_type="ndarray")
    offsets = places[near["j"]] - places[near["i"]]
    counts = np.bincount(near["i"], minlength=len(places))
    firsts, seconds = np.zeros(places.shape), np.zeros((*places.shape, places.shape[1]))
    np.add.at(firsts, near["i"], offsets / counts[near["i"], None])
    np.add.at(seconds, near["i"], offsets[:, None] * offsets[..., None] / counts[near["i"], None, None])
    spreads = np.sqrt(np.linalg.eigvalsh(seconds - firsts[:, None] * firsts[..., None]).clip(0))
    return np.linalg.norm(firsts, axis=1), spreads[:, 0], spreads[:, -1]


def sheets_on_grid(domain: Domain, body: Body) -> Sheets:
    """Those of a fixed body, at the grid's indices. Every rank gets all of them. Collective."""
    grid, size, found = domain.grid, _BLOCK[domain.grid.dimensions], []
    patch = domain.slices[::-1]
    for corner in itertools.product(*(range(own.start, own.stop, size) for own in patch)):
        ends = np.array([(first, min(first + size, own.stop)) for first, own in zip(corner, patch, strict=True)])
        rows = [np.arange(first - _MARGIN, last + _MARGIN, 0.5) - 0.25 for first, last in ends]
        within = [
            np.clip(row, -0.5, axis.cells - 0.5) if axis.bounded else (row + 0.5) % axis.cells - 0.5
            for row, axis in zip(rows, grid.axes, strict=True)
        ]
        points = Points.at(grid, within)
        places, slopes = sheets_in(rows, smooth_part(body, body.level(points), points.widths.min()))
        beyond = 2 * np.transpose([ends[:, 0] == 0, ends[:, 1] == grid.cells])  # a part may cross the box's edge
        is_own = ((places >= ends[:, 0] - 0.5 - beyond[:, 0]) & (places < ends[:, 1] - 0.5 + beyond[:, 1])).all(axis=1)
        found.append((places[is_own], slopes[is_own]))
    everywhere = itertools.chain(*domain.comm.allgather(found))
    return Sheets(*map(np.concatenate, zip(*everywhere, strict=True)))


class Widened(Body):
    """A shape whose `sheets` are a cell thick. They lie at a grid's indices; or at coordinates over the `cell`."""

    def __init__(self, shape: Body, sheets: Sheets, cell: float | None = None) -> None:
        from scipy.spatial import KDTree

        self.shape = shape
        self._cell = cell
        self._tree = KDTree(sheets.places)
        self._slope = float(np.median(sheets.slopes))
        self._radius = math.sqrt(1 / 4 + (sheets.places.shape[1] - 1) / 16)
        """It reaches half a cell from the middle surface, also between that one's points."""

    def level(self, points: Points) -> Array:
        level = self.shape.level(points)
        if self._cell:
            rows = [x / self._cell for x in points.coordinates]
        else:
            rows = [index.reshape(x.shape) for index, x in zip(points.indices, points.coordinates, strict=True)]
        places = np.stack(np.broadcast_arrays(*rows), axis=-1)
        distance = self._tree.query(places, distance_upper_bound=_MARGIN)[0]
        return np.asarray(np.minimum(level, self._slope * (distance - self._radius)))

    def velocity(self, points: Points, axis: int) -> Array | float:
        return self.shape.velocity(points, axis)

    def arms(self, axis: int, places: Array) -> Array:
        return self.shape.arms(axis, places)
