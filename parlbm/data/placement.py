"""Laying an array over the box by its coordinates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from parlbm.arrays import Array
from parlbm.data.axes import Axis, find_axes
from parlbm.data.packing import unpack
from parlbm.data.resampling import Sampled
from parlbm.data.variable import Catalogue, Variable
from parlbm.errors import InputError
from parlbm.grid.axis import Axis as GridAxis
from parlbm.grid.box import Grid

_SAME_LENGTH, _EVEN = 1e-6, 1e-5
"""Shares of the box's side, beyond the rounding of the coordinates' type. Six printed digits pass."""
_SAME_VALUE = 1e-6
"""A share of the change from one point to the next."""


@dataclass(frozen=True)
class Span:
    """How one dimension lies along its axis."""

    dimension: int
    points: Array
    """The coordinates, in the stored order."""
    count: int
    """Without a repeated end point."""
    offset: float = 0.0
    """Of the lowest point from the box's low corner, in the data's own cells."""
    falling: bool = False
    stated: bool = False
    """Whether the data gave the coordinates."""
    bounded: bool = False
    """Whether the axis has walls. Then a point at its end repeats none."""
    is_uneven: bool = False


class View:
    """A variable as a plain array of doubles, indexed [z, y, x] along rising axes. It reads only what is sliced."""

    def __init__(self, label: str, variable: Variable, spans: list[Span]) -> None:
        self.label, self.variable, self.spans = label, variable, spans
        self.shape = tuple(span.points.size if span.bounded else span.count for span in spans[::-1])

    def __getitem__(self, slices: tuple[slice, ...]) -> Array:
        """For slices with a start and a stop. A repeated end point lies just beyond `shape`."""
        index = [slice(0, 1)] * len(self.variable.shape)
        for span, part in zip(self.spans, slices[::-1], strict=True):
            size = span.points.size
            index[span.dimension] = slice(size - part.stop, size - part.start) if span.falling else part

        def place(within: tuple[int, ...]) -> str:
            at = [part.start + n for part, n in zip(index, within, strict=True)]
            point = (f"{name} = {s.points[at[s.dimension]]:.6g}" for name, s in zip("xyz", self.spans, strict=False))
            if self.variable.matlab:
                return f"{', '.join(point)} (element {tuple(n + 1 for n in at)})"
            return f"{', '.join(point)} (index {at})"

        values = unpack(self.label, self.variable, self.variable.read(tuple(index)), place)
        values = np.flip(values, tuple(span.dimension for span in self.spans if span.falling))
        values = np.moveaxis(values, [span.dimension for span in self.spans[::-1]], range(len(self.spans)))
        return values.reshape(values.shape[: len(self.spans)])

    def seam(self, axis: int) -> tuple[float, float, float]:
        """Along an axis: how far the last stored layer is from the first, the second from the first, and the last but
        one from the second."""
        size = self.spans[axis].points.size
        first, second, last_but_one, last = (
            self[tuple(slice(at, at + 1) if s is self.spans[axis] else slice(0, s.count) for s in self.spans[::-1])]
            for at in (0, 1, size - 2, size - 1)
        )
        differences = (last - first, second - first, last_but_one - second)
        across, beside, lopsided = (float(np.abs(part).max()) for part in differences)
        return across, beside, lopsided


def without_end_points(fields: Sequence[Sampled], grid: Grid) -> list[Sampled]:
    """Drop the last layers of arrays without coordinates, if they repeat the first along every periodic axis, as those
    of linspace(0, L, n) do. The `fields` belong together."""
    views = [field.data for field in fields if isinstance(field.data, View)]
    lines = [(view, k) for view in views for k, span in enumerate(view.spans) if _may_repeat(span)]
    seams = np.reshape([view.seam(k) for view, k in lines], (-1, 3))
    across, beside, lopsided = seams.max(axis=0, initial=0.0)
    if not across < _SAME_VALUE * beside:
        return list(fields)
    if lopsided < _SAME_VALUE * beside and any(view.spans[k].count != grid.cells[k] + 1 for view, k in lines):
        raise InputError(
            f"{views[0].label} has no coordinates, and its last points repeat its first. Either they are the periodic "
            "end points, as in linspace(0, L, n): then leave them out. Or the field is symmetric, and its points are "
            "the cells' centres: then give their coordinates."
        )

    def shortened(field: Sampled) -> Sampled:
        view = cast(View, field.data)
        spans = [replace(span, count=span.count - 1) if _may_repeat(span) else span for span in view.spans]
        return Sampled(
            View(view.label, view.variable, spans), field.offset, tuple(s.count for s in spans), field.uneven
        )

    return [shortened(field) for field in fields]


def _may_repeat(span: Span) -> bool:
    return not (span.stated or span.bounded) and span.count > 3


def place(label: str, variable: Variable, others: Catalogue, grid: Grid) -> Sampled:
    """Reads coordinates, and none of the values. `label` starts every message."""
    if variable.is_downward:
        raise InputError(
            f'{label} has positive = "down", but the box\'s axes point up. Remove that attribute, and change the sign '
            "of the values if they are a vertical component."
        )
    axes = find_axes(label, variable, others, grid.shape)
    spans = [
        _span(label, name, axis, variable.shape[axis.dimension], own, f"{name}_faces" in others)
        for name, axis, own in zip("xyz", axes, grid.axes, strict=False)
    ]
    shifts = np.ravel(variable.attributes.get("offset", [0] * len(axes)))  # a checkpoint's staggered fields
    if shifts.size != len(axes) or shifts.dtype.kind not in "fiu" or not np.isfinite(shifts).all():
        raise InputError(
            f"{label} has offset = {variable.text('offset')!r:.60}. That attribute shifts the points, by a number of "
            "cells for each axis. Remove it, or name it add_offset if it is to be added to the values."
        )
    offset = tuple(span.offset + float(shift) for span, shift in zip(spans, shifts, strict=True))
    uneven = {k: np.sort(span.points) for k, span in enumerate(spans) if span.is_uneven}
    for k in (k for k in uneven if shifts[k]):
        if (
            shifts[k] != 0.5
            or (name := f"{'xyz'[k]}_faces") not in others
            or others[name]().shape != (uneven[k].size + 1,)
        ):
            raise InputError(f"{label} has an offset along {'xyz'[k]}, where its points are uneven. Remove it.")
        uneven[k] = np.asarray(others[name]().read((slice(1, None),)), float)
    return Sampled(View(label, variable, spans), offset, tuple(span.count for span in spans), uneven)


def _span(label: str, name: str, axis: Axis, size: int, own: GridAxis, is_stretched: bool) -> Span:
    """Uneven points must cover a bounded axis, unless they are known to be those of a run that `is_stretched`."""
    low, length, bounded = own.origin, own.length, own.bounded
    if axis.coordinates is None and own.stretch and size == own.cells:
        return Span(axis.dimension, own.nodes, size, bounded=True, is_uneven=True)
    if axis.coordinates is None:
        return Span(
            axis.dimension, low + (np.arange(size) + bounded / 2) * length / size, size, bounded / 2, bounded=bounded
        )
    label = f"{label}: its coordinate '{axis.coordinates.name}'"
    stored = axis.coordinates.read((slice(None),))
    points = unpack(label, axis.coordinates, stored, lambda index: f"index {index[0]}")
    if axis.coordinates.is_downward:
        label, points = f'{label}, with its sign changed for positive = "down",', 0 - points
    if points.size != size:
        raise InputError(f"{label} has {points.size} values for {size} points. Give one for each.")
    single = stored.dtype.kind == "f" and stored.dtype.itemsize < 8
    rounding = 2 * float(np.finfo(np.float32 if single else np.float64).eps) * np.abs(points).max()
    steps = np.diff(points)
    # Coordinates taken modulo the side, or in an FFT's order, jump back once.
    line = points if (steps > 0).all() or (steps < 0).all() or bounded else np.unwrap(points, period=length)
    step = abs(line[-1] - line[0]) / (size - 1)
    if (np.abs(line - np.linspace(line[0], line[-1], size)) > _EVEN * step * size + rounding).any() or not step:
        steps = np.diff(line)
        if (bounded or is_stretched) and ((steps > 0).all() or (steps < 0).all()):
            _check_cover(label, name, np.sort(points), own)
            return Span(axis.dimension, points, size, 0.0, bool(steps[0] < 0), True, True, True)
        worst = int(np.argmax(np.abs(steps - np.median(steps))))
        raise InputError(
            f"{label} is not evenly spaced: it goes from {points[worst]:.7g} to {points[worst + 1]:.7g} at index "
            f"{worst}, where its usual step is {np.median(steps):.7g}. Interpolate the data to a uniform grid."
        )
    if rounding > 0.1 * step:
        raise InputError(f"{label} is too coarsely rounded to place the data. Store it in double precision.")
    counts = [n for n in (size, size - 1) if n > 1 and abs(n * step - length) <= _SAME_LENGTH * length + 2 * rounding]
    if not counts:
        raise InputError(
            f"{label} runs from {points[0]:.7g} to {points[-1]:.7g}, which makes a side of {size * step:.9g}, or of "
            f"{(size - 1) * step:.9g} if the end point is repeated. But grid.length is {length:.9g} along {name}. "
            "Set grid.length to match, or rescale the coordinate."
        )
    count = min(counts, key=lambda n: abs(n * step - length))
    offset = (line.min() - low) * count / length
    if abs(offset - (half := round(2 * offset) / 2)) * step <= rounding:  # nodes and centres are meant exactly
        offset = half
    if bounded and not -1e-3 <= offset <= count - size + 1 + 1e-3:
        raise InputError(
            f"{label} runs from {points[0]:.7g} to {points[-1]:.7g}, but the walls are at {name} = {low:.7g} and "
            f"{low + length:.7g}. Set grid.origin to match."
        )
    return Span(
        axis.dimension,
        points,
        count,
        float(offset if bounded else offset % count),
        bool(line[-1] < line[0]),
        True,
        bounded,
    )


def _check_cover(label: str, name: str, points: Array, own: GridAxis) -> None:
    """The first and the last point must each lie within a cell of its side."""
    gaps, slack = np.array([points[0] - own.origin, own.origin + own.length - points[-1]]), _EVEN * own.length
    if (gaps < -slack).any() or (gaps > np.diff(points)[[0, -1]] + slack).any():
        raise InputError(
            f"{label} runs unevenly from {points[0]:.7g} to {points[-1]:.7g}, but the box from {name} = "
            f"{own.origin:.7g} to {own.origin + own.length:.7g}. Set grid.origin and grid.length to match."
        )
