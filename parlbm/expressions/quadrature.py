"""The mean of an expression over each cell of a patch, by adaptive quadrature. Nothing here communicates.

A box is sampled at its centre and its corners, which gives a mean that is exact for cubics. It is halved as long as
those samples disagree, or interval arithmetic shows that something lies between them. Each cell's result depends on
that cell alone, and so not on the ranks.
"""

import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from parlbm.arrays import Array
from parlbm.expressions.expression import Expression
from parlbm.expressions.intervals import Bounds
from parlbm.grid.box import along
from parlbm.grid.points import Points, Scattered

_INSET = 1e-7
"""Corners are sampled this share of a box's width inside it, so that a jump on its edge belongs to neither side."""
_LOOSE = 4
"""Interval bounds may be this many times wider than the samples' range without hiding anything."""
_SURPRISE = 10
"""A cell that was halved without a reason keeps its point value, unless that is off by so many tolerances."""
_MOST_HALVINGS = 24
_MOST_BOXES = 512
"""In one cell at one time."""
_SLAB = 2**16
"""The cells that are worked on together."""
_BLIND_BOXES = 2**13
_MOST_BLIND_HALVINGS = 6
"""A Python function has no bounds, so its cells are halved in any case, until the grid has about so many boxes."""


@dataclass
class Means:
    """Arrays that broadcast to the shape of the points."""

    values: Array
    """The mean where a box was in doubt by more than the tolerance, and elsewhere the value at the point."""
    at_points: Array
    doubt: Array
    """The largest of any box in the cell. For a smooth function it is about h²f″/8."""
    detail: Array
    """The same without the cell as a whole. For a smooth function it is a quarter of that, but a jump keeps it."""
    low: Array
    high: Array
    """The extremes that were seen, or that finite bounds allow."""


class _Look(NamedTuple):
    """What the samples of some boxes tell."""

    mean: Array
    doubt: Array
    low: Array
    high: Array
    varies: list[Array]
    """For each axis that is integrated over: whether halving it will help."""


class Quadrature:
    """Integrates one expression at one time. On a side, the axis `across` it is not integrated over."""

    def __init__(
        self, expression: Expression, points: Points, across: int | None, time: Sequence[float], tolerance: float
    ) -> None:
        self._expression = expression
        self._grid = points.grid
        self._time = time
        self._tolerance = tolerance
        used = [k for k in range(self._grid.dimensions) if expression.uses_axis(k)]
        self._axes = [k for k in used if k != across]
        self._points = _first_along_others(points, used)
        self._blind_halvings = 0
        if expression.is_opaque:
            cells = math.prod(self._grid.cells[k] for k in self._axes)
            affordable = int(math.log2(max(_BLIND_BOXES / cells, 1)) / len(self._axes))
            self._blind_halvings = min(affordable, _MOST_BLIND_HALVINGS)

    @np.errstate(all="ignore")
    def means(self, fields: Mapping[str, Array]) -> Means:
        """The `fields` count as constant within each cell."""
        shape = self._points.shape
        thickness = max(_SLAB // math.prod(shape[1:]), 1)
        slabs = []
        for first in range(0, shape[0], thickness):
            box = (slice(first, first + thickness), *[slice(None)] * (len(shape) - 1))
            own = {name: np.broadcast_to(field, shape)[box] for name, field in fields.items()}
            slabs.append(self._slab(_part(self._points, box), own))
        return Means(*map(np.concatenate, zip(*slabs, strict=True)))

    def _slab(self, points: Points, fields: Mapping[str, Array]) -> list[Array]:
        """The arrays of `Means`. The whole cells are looked at by broadcasting, and their parts as a list."""
        shape = points.shape
        edges: list[Bounds] = [(x, x) for x in points.coordinates]
        for k in self._axes:
            low, high = self._grid.axes[k].cells_around(points.indices[k])
            edges[k] = (along(low, k, len(shape)), along(high, k, len(shape)))
        whole = self._look(points, edges, fields)
        mean, doubt, low, high = (np.broadcast_to(part, shape).flatten() for part in whole[:4])
        detail = np.zeros(mean.size)

        def boxes_of(cells: Array) -> Array:
            return np.array([[np.broadcast_to(end, shape).flat[cells] for end in ends] for ends in edges])

        def look_at(boxes: Array, cells: Array) -> _Look:
            rows = tuple(boxes[:, 0])
            own = {name: field.flat[cells] for name, field in fields.items()}
            look = self._look(Scattered(self._grid, rows, rows), [(a, b) for a, b in boxes], own)
            np.fmin.at(low, cells, look.low)
            np.fmax.at(high, cells, look.high)
            return look

        is_split = np.zeros(shape, bool)
        for k in (k for k in self._axes if not self._grid.bounded[k]):
            is_split |= edges[k][0] < self._grid.origin[k]  # the halves of this cell lie at the two ends of the box
        if (split := np.flatnonzero(is_split)).size:
            doubt[split] = look_at(boxes_of(split), split).doubt

        cells = np.flatnonzero((doubt > self._tolerance) | (self._blind_halvings > 0))
        mean[cells] = 0
        boxes = boxes_of(cells)
        shares = np.ones(cells.size)
        varies = [np.ones(cells.size, bool) for _ in self._axes]

        for halvings in range(1, _MOST_HALVINGS + 1):
            if not cells.size:
                break
            boxes, cells, shares = _halved(boxes, cells, shares, dict(zip(self._axes, varies, strict=True)))
            look = look_at(boxes, cells)
            np.fmax.at(detail, cells, look.doubt)
            is_blind = halvings < self._blind_halvings
            goes_on = look.doubt * shares > self._tolerance
            goes_on &= np.bincount(cells, goes_on)[cells] <= _MOST_BOXES
            goes_on = (goes_on & (halvings < _MOST_HALVINGS)) | is_blind
            mean += np.bincount(cells[~goes_on], (shares * look.mean)[~goes_on], mean.size)
            boxes = boxes[..., goes_on]
            cells = cells[goes_on]
            shares = shares[goes_on]
            varies = [flags[goes_on] | is_blind for flags in look.varies]

        at_points = np.array(self._expression.sample(points, *self._time, **fields), float).ravel()
        is_replaced = (doubt > self._tolerance) | (np.abs(mean - at_points) > _SURPRISE * self._tolerance)
        values = np.where(is_replaced & np.isfinite(mean) & np.isfinite(at_points), mean, at_points)
        doubt = np.fmax(doubt, detail)
        return [part.reshape(shape) for part in (values, at_points, doubt, detail, low, high)]

    def _look(self, like: Points, edges: Sequence[Bounds], fields: Mapping[str, Array]) -> _Look:
        """Sample boxes with these `edges` along each axis. They are arranged `like` those points."""

        def sample(coordinates: Sequence[Array]) -> Array:
            points = type(like)(self._grid, like.indices, tuple(coordinates))
            return np.array(self._expression.evaluate(points, *self._time, **fields), float)

        def wrapped(k: int, x: Array) -> Array:
            return x if self._grid.bounded[k] else x + self._grid.length[k] * (x < self._grid.origin[k])

        inner = [(a + _INSET * (b - a), b - _INSET * (b - a)) for a, b in edges]
        centre = sample([wrapped(k, (a + b) / 2) for k, (a, b) in enumerate(edges)])
        ends = [[wrapped(k, x) for x in pair[: 2 if k in self._axes else 1]] for k, pair in enumerate(inner)]
        corners = np.array([sample(corner) for corner in itertools.product(*ends)])
        low = np.minimum(corners.min(axis=0), centre)
        high = np.maximum(corners.max(axis=0), centre)
        around = corners.mean(axis=0)
        doubt = np.abs(centre - around)

        hidden: Any = 0.0
        if not self._expression.is_opaque:
            images = []
            for k, (a, b) in enumerate(inner):  # in a list, a box across a periodic edge is bounded at both ends
                laps = [wrapped(k, b) - b]
                if isinstance(like, Scattered) and np.any(wrapped(k, a) - a > laps[0] + (b - a)):
                    laps.append(wrapped(k, a) - a)
                images.append([(a + lap, b + lap) for lap in laps])
            times = [(t, t) for t in self._time]
            lows, highs = zip(
                *(self._expression.bounds(box, *times) for box in itertools.product(*images)), strict=True
            )
            least, greatest = functools.reduce(np.minimum, lows), functools.reduce(np.maximum, highs)
            hidden = np.fmax(greatest - least - _LOOSE * (high - low), 0.0)
            low = np.where(np.isfinite(least), least, low)
            high = np.where(np.isfinite(greatest), greatest, high)

        cube = corners.reshape(*[2] * len(self._axes), -1)
        changes = [np.abs(np.diff(cube, axis=n)).reshape(-1, cube.shape[-1]).max(axis=0) for n in range(cube.ndim - 1)]
        greatest_change = functools.reduce(np.maximum, changes)
        is_unseen = np.ravel(hidden > doubt)
        varies = [is_unseen | ~(change < 0.01 * greatest_change) for change in changes]
        return _Look((2 * centre + around) / 3, np.maximum(doubt, hidden), low, high, varies)


def _halved(boxes: Array, cells: Array, shares: Array, chosen: Mapping[int, Array]) -> tuple[Array, Array, Array]:
    """Halve the boxes that are chosen for each axis. `boxes` is indexed by axis, end and box."""
    parents = np.arange(cells.size)
    for k, flags in chosen.items():
        halved = np.flatnonzero(flags[parents])
        upper = boxes[..., halved]
        boxes[k, 1, halved] = upper[k, 0] = upper[k].mean(axis=0)
        shares[halved] /= 2
        boxes = np.concatenate([boxes, upper], axis=-1)
        shares = np.concatenate([shares, shares[halved]])
        parents = np.concatenate([parents, parents[halved]])
    return boxes, cells[parents], shares


def _part(points: Points, box: Sequence[slice]) -> Points:
    """Like `Points.part`, but points on a side stay exactly there."""
    indices = tuple(row[own] for row, own in zip(points.indices, box[::-1], strict=True))
    rows = enumerate(zip(points.coordinates, box[::-1], strict=True))
    return Points(points.grid, indices, tuple(along(x.ravel()[own], k, len(box)) for k, (x, own) in rows))


def _first_along_others(points: Points, axes: Sequence[int]) -> Points:
    """All the points along these axes, and only the first along the others."""
    return _part(points, [slice(None if k in axes else 1) for k in reversed(range(len(points.indices)))])
