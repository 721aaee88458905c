"""An exact solve of the same discrete operator, by a transform along one axis after the other."""

import functools
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from parlbm.arrays import Array, Box
from parlbm.errors import InputError
from parlbm.grid.box import along
from parlbm.grid.domain import Domain
from parlbm.grid.layout import Layout, aligned_zeros, extent, within
from parlbm.grid.pencils import Transpose, cut_across, pencils
from parlbm.grid.statements import Action
from parlbm.helmholtz import capacitance
from parlbm.helmholtz.lines import Bands, Cosines, Transform, line_transform, long_axis
from parlbm.helmholtz.operator import Laplacian
from parlbm.kernels.formula import Operand, Parameter, Value, total
from parlbm.kernels.loop import Listing, Loop
from parlbm.parallel.failure import on_root

_CHUNK_CELLS = 2**16
"""In 3D, about this many go through the first two transforms together, while they are in the cache."""
_PIECE_CELLS = 2**18
"""Likewise through the last transposition, the last axis' turn, and back. Smaller pieces only add messages."""


class _Place(NamedTuple):
    """Where an axis has its turn."""

    box: Box
    frame: Box
    """What the array covers."""
    move: tuple[Transpose, Array] | None = None
    """How the values get to another array than that of the axis before, and that array."""


def _transposed(
    domain: Domain, source: list[Box], source_frame: Box, pieces: Sequence[list[Box]], frames: Sequence[Box]
) -> Iterator[_Place]:
    """A place for each of the divisions in `pieces`. They use the same memory, one after the other."""
    boxes, sizes = [piece[domain.comm.rank] for piece in pieces], [math.prod(extent(frame)) for frame in frames]
    memory = aligned_zeros((max(sizes),), first=within(frames[0], boxes[0])[-1].start)
    for piece, box, frame, size in zip(pieces, boxes, frames, sizes, strict=True):
        move = Transpose(domain, source, piece, np.float64, (source_frame, frame))
        yield _Place(box, frame, (move, memory[:size].reshape(extent(frame))))


class _Chunk(NamedTuple):
    box: Box
    there: list[Action]
    back: list[Action]


class _Plan(NamedTuple):
    rows: Array
    """The cells of the array in which the solve begins and ends."""
    chunks: list[_Chunk]
    middle: list[Action]


class Diagonalised:
    """Solves (σ − factor·Δ)x = b for fields of the `layout`, which with `single` are in float32.

    `divisions` are the ranks' boxes with each axis whole in turn. `lines` has a transform for each axis but that of
    the `bands`. If none of them needs a contiguous array, and the patches have whole lines, the work is done in x.
    """

    def __init__(
        self,
        domain: Domain,
        layout: Layout,
        lines: Mapping[int, Transform],
        divisions: Sequence[list[Box]],
        sigma: Value,
        factor: Value = 1.0,
        bands: Bands | None = None,
        single: bool = False,
    ) -> None:
        self._layout, self._rank, self._lines, self._bands = layout, domain.comm.rank, lines, bands
        self._sigma, self._factor, self._drops_mean = sigma, factor, True
        order = [*lines, bands.axis] if bands else list(lines)
        patches, first = [*map(layout.slices, range(domain.comm.size))], divisions[order[0]]
        takes_strides = all(part.takes_strides for part in (*lines.values(), *filter(None, [bands])))
        self._works_in_x = takes_strides and first == patches and not single
        ghosted = layout.frame(self._rank)

        def frame_of(division: list[Box], is_last: bool) -> Box:
            frame = list(division[self._rank])
            # A spare row in each plane keeps a line along z, whose stride is often a power of 2, out of one cache set.
            if takes_strides and len(lines) == 3 and is_last:
                frame[1] = slice(frame[1].start, frame[1].stop + 1)
            if self._works_in_x and all(box[-1] == patches[0][-1] for box in (*patches, *division)):
                frame[-1] = ghosted[-1]  # rows like those of x travel faster
            return tuple(frame)

        frame = ghosted if self._works_in_x else frame_of(first, first == divisions[-1])
        self._own = None if self._works_in_x else aligned_zeros(extent(frame))
        self._to_rows = Transpose(domain, patches, first, np.float64, (ghosted, frame)) if patches != first else None
        self._places = {order[0]: [_Place(first[self._rank], frame)]}
        """For each axis in turn. The last may have several."""
        for before, axis in itertools.pairwise(order):
            (here,), source, target = self._places[before], divisions[before], divisions[axis]
            if source == target:
                self._places[axis] = [here._replace(move=None)]
                continue
            pieces = [target]
            if axis == order[-1] and len(order) == 3:
                count = math.ceil(math.prod(layout.cells) / (_PIECE_CELLS * domain.comm.size))
                pieces = cut_across(target, 1 if axis == 2 else 2, count)
            frames = [frame_of(piece, target == divisions[-1]) for piece in pieces]
            self._places[axis] = list(_transposed(domain, source, here.frame, pieces, frames))
        self._plans: dict[int, _Plan] = {}

    def __call__(self, x: Array, b: Array, drops_mean: bool) -> None:
        """Collective."""
        array, given, found = x if self._own is None else self._own, *map(self._layout.interior, (b, x))
        if (address := x.ctypes.data if self._works_in_x else 0) not in self._plans:
            self._plans[address] = self._plan(array)
        (rows, chunks, middle), self._drops_mean = self._plans[address], drops_mean
        if self._bands:
            self._bands.drops_mean = drops_mean
        if self._to_rows:
            self._to_rows.forward(b, array)
        for box, there, _ in chunks:
            if not self._to_rows:
                rows[box] = given[box]  # faster than a transform that reads from memory itself
            for action in there:
                action()
        for action in middle:
            action()
        for box, _, back in chunks:
            for action in back:
                action()
            if not (self._to_rows or self._works_in_x):
                found[box] = rows[box]
        if self._to_rows:
            self._to_rows.backward(array, x)

    def _plan(self, array: Array) -> _Plan:
        axes, ((first,), *_) = list(self._places), self._places.values()
        early = list(itertools.takewhile(lambda axis: not self._places[axis][0].move, axes[:-1]))
        rows, ghost = array[within(first.frame, first.box)], self._layout.ghost * self._works_in_x
        return _Plan(rows, list(self._chunks(rows, early)), list(self._turns(axes[len(early) :], array, ghost)))

    def _turns(self, axes: Sequence[int], source: Array, ghost: int) -> Iterator[Action]:
        """Along these axes and back, from an array with so many ghost cells."""
        line = self._lines.get(axes[0])
        for place in self._places[axes[0]]:
            move, array = place.move or (None, source)
            cells, margin = array[within(place.frame, place.box)], 0 if move else ghost
            if move:
                yield functools.partial(move.forward, source, array)
            if line:
                yield line.plan(cells, cells, forward=True)
            yield from self._turns(axes[1:], array, margin) if axes[1:] else self._inversion(array, place, margin)
            if line:
                yield line.plan(cells, cells, forward=False)
            if move:
                yield functools.partial(move.backward, array, source)

    def _chunks(self, rows: Array, axes: Sequence[int]) -> Iterator[_Chunk]:
        """For the transforms along these axes. They are cut across z, or else across y."""
        lines, cut = [self._lines[axis] for axis in axes], int(2 in axes)
        can_cut = rows.ndim == 3 and (not cut or (1 not in axes and all(line.takes_strides for line in lines)))
        layers = max(_CHUNK_CELLS * rows.shape[cut] // (rows.size or 1) if can_cut else rows.shape[cut], 1)
        for first in range(0, rows.shape[cut], layers):
            part = rows[box := (*[slice(None)] * cut, slice(first, first + layers))]
            there, back = ([line.plan(part, part, forward) for line in lines] for forward in (True, False))
            yield _Chunk(box, there, back[::-1])

    def _inversion(self, array: Array, place: _Place, ghost: int) -> list[Action]:
        """Once every line has been transformed."""
        modes, own, frame = array[within(place.frame, place.box)], place.box[::-1], place.frame[::-1]
        gain = math.prod(line.gain for line in self._lines.values())
        parts = [along(line.eigenvalues[own[axis]], axis, len(own)) for axis, line in self._lines.items()]
        if self._bands:
            return [self._bands.plan(modes, total(parts), self._sigma / self._factor, float(gain) * self._factor)]
        mean = modes[(slice(0, int(all(part.size and part.flat[0] == 0 for part in parts))),) * modes.ndim]
        shape, values = [n - 2 * ghost for n in array.shape], Operand(array, ghost)
        for k, part in enumerate(parts):  # the loop covers the spare cells too
            spare = (own[k].start - frame[k].start - ghost, frame[k].stop - own[k].stop - ghost)
            parts[k] = along(np.pad(part.ravel(), spare, constant_values=1.0), k, len(own))
        eigenvalue = total([self._sigma, *(self._factor * Operand(part) for part in reversed(parts))])
        return [
            Loop(shape, Listing([(values, values / (gain * eigenvalue))])),
            lambda: mean.fill(0) if self._drops_mean else None,
        ]


class FourierSolver:
    iterative, tightening = False, 1.0

    def __init__(self, domain: Domain, laplacian: Laplacian) -> None:
        self._sigma = Parameter()
        layout, comm, axes = domain.layout, domain.comm, range(domain.grid.dimensions)
        self._fill = laplacian.patch_filler(domain)
        divisions = [pencils(layout, axis, layout.cells) for axis in axes]
        bands: Bands | None
        lines: Mapping[int, Transform]
        if capacitance.pays(laplacian):
            lines = {0: Cosines(laplacian, 0)}
            bands = capacitance.CorrectedBands(domain, laplacian, divisions[1][comm.rank][1])
        else:
            banded = long_axis(laplacian)
            banded = max(laplacian.stretched, default=None) if banded is None else banded
            banded = axes[-1] if banded is None and domain.grid.bounded[-1] else banded
            bands = None if banded is None else Bands(laplacian, banded)
            # On one rank, because all must agree on the eigenvectors' signs.
            lines = on_root(
                comm,
                "diagonalise Δ",
                lambda: {k: line_transform(laplacian, k) for k in axes if k != banded},
                InputError,
            )
        self._solve = Diagonalised(domain, layout, lines, divisions, self._sigma, bands=bands)

    def solve(self, x: Array, b: Array, sigma: float) -> int:
        self._sigma.set(sigma)
        self._solve(x, b, drops_mean=True)
        self._fill(x)
        return 0
