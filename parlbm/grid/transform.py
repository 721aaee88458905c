"""Between the kept modes and the nodes, transforming no line that holds only zeros or whose result is not kept.

The ranks never divide x. In 3D the nodes are visited a few planes at a time, so that the transforms along y and x,
and the work between them, stay in the cache, and no field is ever held at all the nodes.
"""

import functools
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from parlbm.arrays import Array, Box
from parlbm.grid.domain import Domain
from parlbm.grid.layout import aligned_zeros, extent
from parlbm.grid.pencils import Transpose, pencils
from parlbm.grid.spectrum import Spectrum
from parlbm.grid.statements import Action
from parlbm.kernels import fft
from parlbm.kernels.modes import collect, spread

_CHUNK_CELLS = 8192


class Amplitudes(NamedTuple):
    array: Array
    turned: bool
    """Whether it holds the amplitudes over i."""


class Transform:
    """For up to `most` components at a time. Collective."""

    def __init__(self, domain: Domain, spectrum: Spectrum, most: int) -> None:
        self._domain, self._is_solid = domain, domain.grid.dimensions == 3
        layout, rank, cells, kept = domain.layout, domain.comm.rank, domain.grid.cells, spectrum.sizes
        self._kept_x, self._kept_y = kept[:2]
        self._shares_y = layout.splits[1] > 1
        planes = domain.shape[0] if self._is_solid else 1
        fitting = [n for n in range(1, planes + 1) if planes % n == 0 and n * math.prod(cells[:2]) <= _CHUNK_CELLS]
        thickness = planes if self._shares_y else max(fitting, default=1)
        self.chunks = [slice(first, first + thickness) for first in range(0, planes, thickness)]
        shape = (thickness,) * self._is_solid + domain.shape[-2:]
        self.given, self.made = aligned_zeros((most, *shape)), aligned_zeros((most, *shape))
        """One chunk at the nodes: what came from the modes, and what is to go back."""

        def buffer(box: tuple[int, ...]) -> Array:
            return aligned_zeros((most, *box), np.complex128)

        self._along_x = [(*box[:-1], slice(0, cells[0] // 2 + 1)) for box in pencils(layout, 0, cells)]
        self._along_y = pencils(layout, 1, (kept[0], *cells[1:]))
        self._x_in, self._x_out = (buffer((*shape[:-1], cells[0] // 2 + 1)) for _ in range(2))
        self._y_in, self._y_out = (buffer(shape[:-2] + extent(self._along_y[rank])[-2:]) for _ in range(2))
        self._first_in, self._first_out = self._y_in, self._y_out
        if self._is_solid:
            self._along_z, self._by_planes = (pencils(layout, axis, (*kept[:2], cells[2])) for axis in (2, 1))
            self._first_in = self._first_out = self._z = buffer(extent(self._along_z[rank]))
            self._planes = buffer(extent(self._by_planes[rank])) if layout.splits[2] > 1 else self._z

        counts = np.zeros(self._first_in.shape[1:-1], np.int64)
        for part, whole in _halves(kept[-1], cells[-1]):
            counts[whole] = spectrum.kept[part].sum(axis=-1)
        self._counts = counts.ravel()
        self._rows_in, self._rows_out = (
            first.view(np.float64).reshape(most, counts.size, 2 * first.shape[-1])
            for first in (self._first_in, self._first_out)
        )
        self._plans: dict[tuple[int, bool], tuple[list[Action], list[list[Action]]]] = {}

    def sweep(self, source: Amplitudes | None, visit: Callable[[int], object], target: Amplitudes | None) -> None:
        """For each chunk: put `source` in `given`, call `visit` with its number, and take `made` to `target`."""
        opening, inwards = self._plan(len(source.array) if source else 0, forward=False)
        closing, outwards = self._plan(len(target.array) if target else 0, forward=True)
        if source:
            spread(self._rows_in, source.array, self._counts, source.turned)
        for action in opening:
            action()
        for n, before in enumerate(inwards):
            for action in before:
                action()
            visit(n)
            for action in outwards[n]:
                action()
        for action in closing:
            action()
        if target:
            collect(target.array, self._rows_out, self._counts, target.turned, 1 / self._domain.grid.size)

    def _plan(self, count: int, forward: bool) -> tuple[list[Action], list[list[Action]]]:
        """The actions on whole fields, and those for each chunk."""
        if (count, forward) not in self._plans:
            order = -1 if forward else 1
            whole = self._pass_z(count, forward) if count and self._is_solid else []
            plane = self._pass_y_and_x(count, forward) if count else []
            chunks = [[*self._widen_y(count, forward, planes), *plane][::order] for planes in self.chunks]
            self._plans[count, forward] = whole[::order], chunks
        return self._plans[count, forward]

    # The actions below are listed on the way to the nodes.

    def _pass_z(self, count: int, forward: bool) -> list[Action]:
        z, planes = self._z[:count], self._planes[:count]
        along_z = fft.plan(z, z, (1,), forward)
        if self._planes is self._z:
            return [along_z]
        return [along_z, self._move(self._along_z, z, self._by_planes, planes, forward, own=False)]

    def _widen_y(self, count: int, forward: bool, planes: slice) -> list[Action]:
        """The rows between the two halves stay zero. Those that this rank transformed along z are taken from there."""
        if not (count and self._is_solid):
            return []
        wide, rank = (self._y_out if forward else self._y_in)[:count], self._domain.comm.rank
        own, others = self._along_z[rank][1], self._planes[:count, planes]
        stretches = [
            (0, others[:, :, : own.start]),
            (own.start, self._z[:count, self._by_planes[rank][0]][:, planes]),
            (own.stop, others[:, :, own.stop :]),
        ]
        pairs = []
        for (part, whole), (first, rows) in itertools.product(_halves(self._kept_y, wide.shape[2]), stretches):
            start, stop = max(part.start, first), min(part.stop, first + rows.shape[2])
            if start < stop:
                half = wide[:, :, whole]
                pairs.append(
                    (half[:, :, start - part.start : stop - part.start], rows[:, :, start - first : stop - first])
                )
        return [functools.partial(np.copyto, *(pair[::-1] if forward else pair)) for pair in pairs]

    def _pass_y_and_x(self, count: int, forward: bool) -> list[Action]:
        y, x, nodes = (self._y_out, self._x_out, self.made) if forward else (self._y_in, self._x_in, self.given)
        y, x, nodes = y[:count], x[:count], nodes[:count]
        transformed = self._y_out[:count] if self._shares_y else x[..., : self._kept_x]
        pairs = [(y, transformed), (x, nodes)]
        along_y, along_x = (
            fft.plan(*(pair[::-1] if forward else pair), (axis,), forward)
            for pair, axis in zip(pairs, (-2, -1), strict=True)
        )
        moves = [self._move(self._along_y, transformed, self._along_x, x, forward)] if self._shares_y else []
        return [along_y, *moves, along_x]

    def _move(
        self, boxes: list[Box], array: Array, new_boxes: list[Box], new: Array, back: bool, own: bool = True
    ) -> Action:
        source, target = ([(slice(0, len(array)), *box) for box in division] for division in (boxes, new_boxes))
        transpose = Transpose(self._domain, source, target, np.complex128, own=own)
        return (
            functools.partial(transpose.backward, new, array)
            if back
            else functools.partial(transpose.forward, array, new)
        )


def _halves(kept: int, n: int) -> list[tuple[slice, slice]]:
    """Where the modes from 0 up, and the negative ones, lie among those kept and among all."""
    up = kept // 2 + 1
    return [(slice(0, up), slice(0, up)), (slice(up, kept), slice(n - kept + up, n))]
